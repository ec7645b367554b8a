"""The rules of every model, and the log in which a model records those that are broken.

A model can report only the rules in its table here. Each has a basis:

| Basis | Meaning |
|---|---|
| `datasheet` | The chip's datasheet states it. |
| `capture` | Working cards and drivers are seen to keep it, or are reported to need it. |
| `guess` | Neither, or some working source breaks it. Breaking it is only a warning. |
| `chip-file` | The user has set its limit: see `limits`. |

The tables give the usual basis. A part of which more or less is known says so in its `bases`.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from rxcard.sim.models.panel import Basis, Violation
from rxcard.sim.trace import PS_PER_S

Rules = Mapping[str, Basis]


ROWS: Rules = {
    "no-row": "capture",
    "several-rows": "capture",
    "row-change-while-lit": "capture",
    "rows-uncleared": "guess",
    "row-setup-hold": "capture",
    "row-clock-width": "capture",
    "row-configuration": "guess",
}

SPWM: Rules = {
    "le-width": "datasheet",
    "data-bits": "datasheet",
    "latch-count": "datasheet",
    "pre-act": "datasheet",
    "register-address": "guess",
    "setup-hold": "guess",
    "clock-too-fast": "datasheet",
    "clock-stopped": "capture",
    "clock-rate": "guess",
    "unconfigured": "capture",
    "configured-late": "guess",
    "sram-unwritten": "capture",
    "lit-before-data": "guess",
    "scan-limit": "datasheet",
    "scan-mismatch": "datasheet",
    "chips-differ": "datasheet",
    "pll-factor": "guess",
    "gray-limit": "datasheet",
    "word-range": "datasheet",
    "gain-range": "datasheet",
    "current-limit": "datasheet",
    "row-always-active": "datasheet",
    "row-width": "datasheet",
    "w12-missing": "datasheet",
    "w12-misplaced": "datasheet",
    "line-too-short": "datasheet",
    "row-paused": "datasheet",
    "vsync-in-cycle": "datasheet",
    "wrong-row": "datasheet",
    **{f"detection-step-{step}": "guess" for step in range(2, 10)},
}

GATED: Rules = {
    "le-width": "capture",
    "data-bits": "capture",
    "latch-count": "capture",
    "pre-act": "capture",
    "register-lock": "capture",
    "unconfigured": "capture",
    "configured-late": "guess",
    "sram-unwritten": "capture",
    "lit-before-data": "guess",
    "scan-mismatch": "capture",
    "word-range": "guess",
    "wrong-row": "capture",
    "clock-stopped": "capture",
    "setup-hold": "guess",
    "clock-too-fast": "guess",
    "gclk-too-fast": "guess",
    "gclk-count": "capture",
    "gclk-in-vsync": "capture",
    "chips-differ": "guess",
    "dead-time": "datasheet",
    "gclk-slow": "capture",
    "vsync-early": "capture",
    "row-always-active": "capture",
    "row-width": "capture",
    "wide-missing": "capture",
    "wide-misplaced": "capture",
    "line-too-short": "guess",
    "row-change-early": "guess",
    "vsync-in-pass": "capture",
}

BCM: Rules = {
    "latch-width": "capture",
    "short-shift": "capture",
    "clock-too-fast": "guess",
    "clock-pulse": "guess",
    "latch-pulse": "guess",
    "oe-pulse": "guess",
    "setup-hold": "guess",
    "latch-while-lit": "capture",
    "never-blanked": "capture",
    "lit-before-data": "guess",
    "stuck-row": "guess",
    "lit-before-registers": "capture",
    "configured-late": "guess",
    "reserved-bits": "datasheet",
    "gain": "datasheet",
    "current": "datasheet",
    "supply": "datasheet",
    "mixed-edge-modes": "datasheet",
    "line-mark": "datasheet",
    "detection": "datasheet",
}

MY9366: Rules = {
    "latch-width": "datasheet",
    "short-shift": "datasheet",
    "latch-count": "datasheet",
    "command-copies": "guess",
    "reserved-bits": "guess",
    "scan": "datasheet",
    "mixed-refresh": "datasheet",
    "current": "datasheet",
    "current-range": "datasheet",
    "supply": "datasheet",
    "clock-too-fast": "datasheet",
    "gck-too-fast": "datasheet",
    "clock-pulse": "datasheet",
    "gck-pulse": "datasheet",
    "latch-pulse": "datasheet",
    "setup-hold": "datasheet",
    "instruction-hold": "datasheet",
    "lit-before-data": "guess",
    "gck-in-instruction": "guess",
    "gck-count": "datasheet",
    "stuck-row": "guess",
    "wrong-row": "datasheet",
}

TM512AC: Rules = {
    "idle-low": "guess",
    "break": "guess",
    "mark-after-break": "guess",
    "start-code": "guess",
    "bit-rate": "datasheet",
    "framing": "datasheet",
    "slot-count": "datasheet",
    "missing-slots": "datasheet",
    "packet-length": "datasheet",
    "packet-rate": "datasheet",
    "packet-gap": "datasheet",
}

SDRAM: Rules = {
    "power-up-wait": "guess",
    "start-up": "datasheet",
    "mode": "datasheet",
    "clock-too-fast": "guess",
    "tMRD": "datasheet",
    "bank-open": "datasheet",
    "bank-closed": "datasheet",
    "address": "datasheet",
    **dict.fromkeys(("tRCD", "tRP", "tRAS", "tRC", "tRRD", "tRFC", "tWR", "tRAS-max"), "guess"),
    "auto-precharge": "guess",
    "write-undriven": "datasheet",
    "bus-contention": "guess",
    "refresh-late": "guess",
    "retention": "datasheet",
    **dict.fromkeys(("input-setup", "input-hold", "read-window"), "datasheet"),
}

FLASH: Rules = {
    "busy": "datasheet",
    "asleep": "datasheet",
    "not-enabled": "datasheet",
    "protected": "datasheet",
    "partial-byte": "datasheet",
    "command-length": "datasheet",
    "setup-hold": "datasheet",
    "wrong-answer": "datasheet",
    "deselect-time": "guess",
    "unknown-command": "guess",
    "past-id": "guess",
    "page-wrap": "guess",
    "not-erased": "guess",
    "weak-page": "guess",
}


def show_number(value: SupportsFloat, digits: int = 6) -> str:
    """A number for a violation's detail, to so many significant digits and with no exponent."""
    return np.format_float_positional(float(value), digits, fractional=False, trim="-")


def show_ns(time_ps: SupportsFloat) -> str:
    return f"{show_number(float(time_ps) / 1000)} ns"


class Violations:
    """Collects broken rules, so that a fault that recurs a million times is reported once.

    It keeps one `Violation` for each rule, with its first time and detail, last time and count.
    """

    def __init__(self, rules: Mapping[str, Basis] | None = None) -> None:
        """`rules` are those that `add` takes, each with its basis."""
        self._rules = rules or {}
        self._by_rule: dict[str, Violation] = {}

    def add(self, rule: str, times_ps: ArrayLike, detail: str) -> None:
        """Record one time or an array of them, which may be empty. `detail` is of the first."""
        times, basis = np.asarray(times_ps), self._rules[rule]
        if times.size:
            first_s, last_s = int(times.min()) / PS_PER_S, int(times.max()) / PS_PER_S
            self.extend([Violation(first_s, rule, detail, times.size, last_s, basis)])

    def extend(self, violations: Iterable[Violation]) -> None:
        """Merge in violations that were found elsewhere."""
        for new in violations:
            if old := self._by_rule.get(new.rule):
                new = replace(
                    old if old.time_s <= new.time_s else new,
                    count=old.count + new.count,
                    last_s=max(old.last_s or old.time_s, new.last_s or new.time_s),
                )
            self._by_rule[new.rule] = new

    def report(self) -> list[Violation]:
        """All that was found, earliest first."""
        return sorted(self._by_rule.values(), key=lambda violation: violation.time_s)

    def waive(self, rules: Collection[str]) -> list[Violation]:
        """Take the violations of these rules out, and return them."""
        return [self._by_rule.pop(found.rule) for found in self.report() if found.rule in rules]

    def certain(self) -> list[Violation]:
        """The violations of rules that are more than guesses."""
        return [found for found in self.report() if found.basis != "guess"]

    def guessed(self) -> list[Violation]:
        """The violations of rules that are only guesses, which count as warnings."""
        return [found for found in self.report() if found.basis == "guess"]
