"""The frame of every chip model: its parts, its power cycles, its window and its report."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from rxcard.config.errors import InputError, suggest
from rxcard.sim.models.bus import Bus
from rxcard.sim.models.limits import RuleOfLimit, check_limits
from rxcard.sim.models.panel import (
    Averaging,
    Basis,
    Flashes,
    FrameLight,
    Hardware,
    Observation,
    power_ups,
)
from rxcard.sim.models.rows import RowSelection, select_rows
from rxcard.sim.models.rules import ROWS, Rules, Violations, show_number
from rxcard.sim.trace import PS_PER_S, Trace, UnknownPinError


@dataclass(frozen=True, kw_only=True)
class ChipPart:
    """What sets one part number apart from the others of its kind."""

    settable: ClassVar[RuleOfLimit]
    """The limits that a user may set."""
    bases: Rules = field(default_factory=dict)
    """The rules whose basis differs for this part from that in the model's table."""


@dataclass(frozen=True, eq=False)
class LightWindow:
    """The span of time over which a model averages the light."""

    start_ps: int
    end_ps: int

    @property
    def length_ps(self) -> int:
        return max(self.end_ps - self.start_ps, 1)

    @property
    def span_s(self) -> tuple[float, float]:
        return self.start_ps / PS_PER_S, self.end_ps / PS_PER_S

    def rate_hz(self, events: float) -> float:
        """The rate of something that happens so many times in the window."""
        return events * PS_PER_S / self.length_ps


AnyPart = TypeVar("AnyPart", bound=ChipPart)


class ChipModel(ABC, Generic[AnyPart]):
    """Panels of one kind of chip, run through one trace.

    A subclass does the work in `__init__`. It logs the broken rules of the whole trace in
    `violations`, and chooses a window near the end for `observation` and `flashes`.
    """

    parts: Mapping[str, AnyPart]
    """The part numbers that the model serves, in capitals."""
    rules: Rules
    control_pins: tuple[str, ...] = ("clk", "lat", "oe")

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        needed = (*self.control_pins, *hardware.outputs)
        if missing := [pin for pin in needed if pin not in trace.names]:
            spare = [pin for pin in trace.names if pin not in needed]
            nearest = suggest(missing[0], spare)
            raise UnknownPinError(
                f"the trace has no pin named {', '.join(missing)}",
                remedy=f"{nearest} " * nearest.endswith("?")
                + f"Its pins are {', '.join(trace.names)}.",
            )
        self.trace, self.hardware, self.averaging = trace, hardware, averaging
        self.part = self.parts[hardware.chip.upper()]
        self.violations = Violations(self.rules_for(hardware))
        self.rng = np.random.default_rng(hardware.seed)
        """For what the chips hold at power-up."""
        self.first_light_s: float | None = None
        if "supply" in hardware.limits:
            self._check_supply(int(trace.times[0]), *hardware.limits["supply"])

    @classmethod
    def rules_for(cls, hardware: Hardware) -> Rules:
        """The basis of each rule on these panels. Refuses limits and waivers that do not apply."""
        part = cls.parts[hardware.chip.upper()]
        check_limits(hardware, part.settable)
        rules: dict[str, Basis] = {**(ROWS if cls.control_pins else {}), **cls.rules, **part.bases}
        for name in hardware.limits:
            rules[part.settable[name]] = "chip-file"
        if isinstance(hardware.waive, str):
            raise InputError("must be a list of rules", key="waive")
        if wrong := [name for name in hardware.waive if name not in rules]:
            cause = f"the model of the {hardware.chip} has no rule {wrong[0]!r}"
            raise InputError(cause, remedy=suggest(str(wrong[0]), rules), key="waive")
        return rules

    @abstractmethod
    def observation(self) -> Observation:
        """The mean light of the window, the rates in it, and the broken rules."""

    @abstractmethod
    def flashes(self) -> Flashes:
        """The same light, with the times at which it is given off."""

    @abstractmethod
    def frames(self) -> Iterator[FrameLight]:
        """The light of each whole frame that shows an uploaded picture, oldest first."""

    def run_row_driver(self) -> RowSelection:
        """Find which rows conduct when, and log the rules of the row driver that are broken."""
        rows = select_rows(self.trace, self.hardware)
        self.violations.extend(rows.violations)
        return rows

    def powered_spans(self) -> list[Trace]:
        """The trace, cut wherever the panels lose power."""
        trace, starts = self.trace, power_ups(self.trace, self.hardware)
        if len(starts) == 1:
            return [trace]
        return [trace.between(start, end) for start, end in pairwise([*starts, trace.end])]

    def powered_buses(self) -> Iterator[tuple[Bus, bool]]:
        """The bus in each powered span, and whether the chips were set up before the span began.

        They were if it is the first span of a capture of a running panel, which starts after 0.
        """
        for span in self.powered_spans():
            yield Bus(span, self.hardware.skew_ps), bool(0 < span.times[0] == self.trace.times[0])

    def check_supply(self, time_ps: int, least_v: float, most_v: float) -> None:
        """Hold the supply to the model's own limits, unless the user has set others."""
        if "supply" not in self.hardware.limits:
            self._check_supply(time_ps, least_v, most_v)

    def _check_supply(self, time_ps: int, least_v: float, most_v: float) -> None:
        if not least_v <= self.hardware.supply_v <= most_v:
            given, least, most = map(show_number, (self.hardware.supply_v, least_v, most_v))
            detail = f"the supply is {given} V; the chip needs {least} to {most} V"
            self.violations.add("supply", time_ps, detail)

    def report(self, window: LightWindow, **seen: Any) -> Observation:
        """An observation, from those of its fields that each model finds in its own way."""
        waived = self.violations.waive(self.hardware.waive)
        return Observation(
            window_s=window.span_s,
            waived=waived,
            violations=self.violations.certain(),
            warnings=self.violations.guessed(),
            first_light_s=self.first_light_s,
            **seen,
        )


def require_whole_chips(hardware: Hardware) -> None:
    """Refuse a chain that does not consist of 16-output chips."""
    for pin, outputs in hardware.outputs.items():
        if outputs < 16 or outputs % 16:
            raise InputError(f"{pin} has {outputs} outputs, but each {hardware.chip} has 16")
