"""A chip's open-circuit procedure, from its file to the steps of the sequencer."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, model_validator

from rxcard.config.chips.registers import KEY, RegisterMap, Registers, Triple
from rxcard.config.errors import InputError
from rxcard.config.protocol import Scan, Step, Wait, Write
from rxcard.config.section import BadValueError, Section
from rxcard.config.units import Seconds
from rxcard.config.wall import Detect

Word = tuple[int, Triple]
"""A register's address, and its value on each of the R, G and B pins."""
Count = Annotated[int, Field(ge=0, le=1 << 20)]
Time = Annotated[Seconds, Field(le=60)]


class StepSpec(Section):
    """One step of a chip's file: a change of registers, a wait, or a scan."""

    set: dict[str, NonNegativeInt] = {}
    shift_right: dict[str, Count] = {}
    """By field: divide the whole register that holds it, to lower the current."""
    halve: tuple[str, ...] = ()
    """Fields to halve, leaving the rest of their registers."""
    wait: Time | None = None
    line_clocks: Count | None = None
    """Scan, and rest on each line for this and for `line_time`, before any pulse."""
    line_time: Time = Fraction(0)
    pulse: Time = Fraction(0)
    hold_clocks: Count = 0
    visits: Count | None = None
    """By default, each line once."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.fields and self.wait is None and self.line_clocks is None:
            raise BadValueError("does nothing", remedy="Give set, wait or line_clocks.")
        return self

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.set, *self.shift_right, *self.halve)


class Procedure(Section):
    """The [detection] table of a chip's file."""

    mask: str
    """The field that hides the LEDs that were found."""
    most_lines: int | None = None
    inferred: bool = False
    steps: tuple[StepSpec, ...] = Field(min_length=1, max_length=64)

    @property
    def fields(self) -> set[str]:
        """Those that it changes."""
        return {self.mask, *(name for step in self.steps for name in step.fields)}

    def check_idle(self, registers: Registers) -> None:
        """Refuse registers that would leave the chips detecting, and so dark, for good."""
        for step in self.steps[-1:]:
            for name, value in step.set.items():
                if (
                    name != self.mask
                    and registers.is_given(name)
                    and set(registers[name]) != {value}
                ):
                    raise InputError(
                        f"{name} ({registers.map.fields[name]}) must be {value} to show a picture",
                        remedy="Add a [detect] table to run detection.",
                        key=KEY,
                    )

    def check_against(self, registers: RegisterMap) -> None:
        registers.require(*sorted(self.fields))
        for number, step in enumerate(self.steps):
            for name, value in step.set.items():
                if value > (bits := registers.fields[name]).largest:
                    key = f"detection.steps[{number}].set.{name}"
                    raise BadValueError(f"{value} does not fit {bits}", key=key)


@dataclass(frozen=True)
class DetectionPlan:
    """What the sequencer runs. A `Write` carries an index into the card's table of words."""

    steps: tuple[Step, ...]
    words: tuple[Word, ...]
    """Those that follow the ordinary registers in that table."""
    mask: Word
    """The bits to set in an ordinary register once detection has run."""
    power_up_ticks: int | None

    @property
    def ticks(self) -> int:
        """How long the waits and scans take."""
        return sum(
            step.ticks
            if isinstance(step, Wait)
            else step.visits * (step.setup + step.pulse + step.hold + 4)
            for step in self.steps
            if not isinstance(step, Write)
        )


def plan_detection(
    procedure: Procedure,
    wanted: Detect,
    registers: Registers,
    *,
    lines: int,
    tick_hz: Fraction,
    row_change_ticks: int,
) -> DetectionPlan:
    """Steps counted in ticks of the chip's clock."""

    def ticks(seconds: Fraction) -> int:
        return ceil(seconds * tick_hz)

    fields, now = registers.map.fields, registers
    steps: list[Step] = []
    words: list[Word] = []
    for spec in procedure.steps:
        now = now.with_fields(**spec.set)
        for name in spec.halve:
            r, g, b = (value >> 1 for value in now[name])
            now = now.with_fields(**{name: (r, g, b)})
        for name, places in spec.shift_right.items():
            whole = fields[name].model_copy(update={"high": registers.map.bits - 1, "low": 0})
            r, g, b = (value >> places for value in now.values[whole.register_address])
            now = now.with_bits(whole, (r, g, b))
        for address in dict.fromkeys(fields[n].register_address for n in spec.fields):
            steps.append(Write(len(registers.values) + len(words)))
            words.append((address, now.values[address]))
        # The first tick of a step may come at once, so each time gets one more.
        if spec.wait is not None:
            steps.append(Wait(ticks(spec.wait) + 1))
        if spec.line_clocks is not None:
            setup = max(spec.line_clocks, ticks(spec.line_time), row_change_ticks) + 1
            steps.append(
                Scan(lines, spec.visits or lines, setup, ticks(spec.pulse), spec.hold_clocks)
            )
    mask = fields[procedure.mask]
    return DetectionPlan(
        steps=tuple(steps),
        words=tuple(words),
        mask=(mask.register_address, (mask.mask, mask.mask, mask.mask)),
        power_up_ticks=ticks(wanted.delay) if wanted.at_power_up else None,
    )
