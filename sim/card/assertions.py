"""A design's own `Assert` statements, which the compiled engine cannot run as they are.

Each becomes a signal that is high while it fails, and is reported like a broken rule of a model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from amaranth import ResetSignal, Signal

from rxcard.gateware.design import fragments_in
from rxcard.sim.engines.bench import Engine, Port
from rxcard.sim.models.panel import Violation
from rxcard.sim.trace import PS_PER_S

# Amaranth keeps its statements private. They stay the same in 0.5, to which rxcard is pinned.
_ast: Any = import_module("amaranth.hdl._ast")


@dataclass(frozen=True, eq=False)
class _Assertion:
    fails: Signal
    domain: str
    detail: str


class Assertions:
    """Takes the assertions out of an elaborated design. Add `collect` to its bench.

    One in a clock domain is checked on that clock's edges, and one in `comb` on those of `sync`.

    has_prints: the design has a `Print` too, which no engine shows.
    """

    def __init__(self, fragment: Any, domains: list[str]) -> None:
        self._found: list[_Assertion] = []
        self.has_prints = False
        for each in fragments_in(fragment):
            for domain in list(each.statements):
                statements = each.statements[domain]
                if any(isinstance(s, _ast.Property | _ast.Print) for s in _leaves(statements)):
                    kept, checks = self._split(statements, domain if domain in domains else "sync")
                    del each.statements[domain]
                    each.add_statements(domain, kept)
                    each.add_statements("comb", checks)

    @property
    def collect(self) -> dict[str, Port]:
        return {
            f"assertion {number}": Port(
                each.fails, each.domain, valid=each.fails & ~ResetSignal(each.domain)
            )
            for number, each in enumerate(self._found)
        }

    def violations(self, engine: Engine) -> Iterator[Violation]:
        """Those that have failed since the last call."""
        for port, each in zip(self.collect, self._found, strict=True):
            if len(times_s := engine.collected(port)[0] / PS_PER_S):
                first_s, last_s = float(times_s[0]), float(times_s[-1])
                yield Violation(first_s, "assertion", each.detail, len(times_s), last_s)

    def _split(self, statements: Any, domain: str) -> tuple[Any, Any]:
        """The statements without their checks, and the checks under the same conditions."""
        kept, checks = _ast._StatementList(), _ast._StatementList()
        for statement in statements:
            if isinstance(statement, _ast.Switch):
                cases = [
                    (when, self._split(body, domain), at) for when, body, at in statement.cases
                ]
                for side, out in enumerate((kept, checks)):
                    parts = [(when, halves[side], at) for when, halves, at in cases]
                    out.append(_ast.Switch(statement.test, parts))
            elif isinstance(statement, _ast.Print):
                self.has_prints = True
            elif not isinstance(statement, _ast.Property):
                kept.append(statement)
            elif statement.kind.value != "cover":
                fails = Signal(name="assertion_fails")
                self._found.append(_Assertion(fails, domain, _describe(statement)))
                checks.append(fails.eq(~statement.test.bool()))
        return kept, checks


def _leaves(statements: Any) -> Iterator[Any]:
    for statement in statements:
        if isinstance(statement, _ast.Switch):
            for _, body, _ in statement.cases:
                yield from _leaves(body)
        else:
            yield statement


def _describe(check: Any) -> str:
    """Its place and its message. The values that a message formats are not recorded."""
    file, line = check.src_loc
    chunks = check.message._chunks if check.message else ()
    message = "".join(chunk if isinstance(chunk, str) else "?" for chunk in chunks)
    return f"{Path(file).name}, line {line}" + f": {message}" * bool(message)
