from rxcard.sim.models.panel import Violation
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import PS_PER_S


def test_each_rule_is_one_entry_with_its_first_detail():
    violations = Violations()
    violations.add("often", [5 * PS_PER_S, 7 * PS_PER_S], "later")
    violations.add("never", [], "")
    violations.add("often", 3 * PS_PER_S, "first")
    violations.extend([Violation(1.0, "once", "elsewhere")])
    assert violations.report() == [
        Violation(1.0, "once", "elsewhere"),
        Violation(3.0, "often", "first", count=3, last_s=7.0),
    ]
