"""A row driver's timing: how long a change of row takes, in cycles of the core clock."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Generic

from rxcard.config.rows import RowScheme
from rxcard.config.units import show
from rxcard.planner.capacity import LINE_BITS, UNIVERSAL_CORE_HZ
from rxcard.planner.parameters import (
    FixedOnlyError,
    NumberT,
    Parameters,
    Rows,
    countdown,
    number,
    table,
)

EXTRA_BLANKING_BITS = 12
"""The width of the core cycles that a running card can add to each change of row."""
BANK_BITS = 3
"""Where pins D and E pick a bank, it has 2 ** BANK_BITS rows."""
GUARD_BLANKING_CYCLES, GUARD_HOLD_BITS = 7, 20
"""A universal card's guard keeps the rows dark for so long between two of them, and lets none be
lit for longer than 2 ** GUARD_HOLD_BITS cycles."""
_LONGEST_LINE_S = Fraction(14, 1000)


@dataclass(frozen=True, kw_only=True)
class RowParameters(Parameters, Generic[NumberT]):
    """For the row selector and the row guard."""

    last_line: NumberT = number(LINE_BITS, "The last scan line")
    rows: Rows = table(1 << LINE_BITS, LINE_BITS, "The row of each scan line")
    dark_cycles: NumberT = number(19, "The cycles of a change of row, less two")
    idle_address: NumberT = number(5, "Pins A to E while the wall is dark")
    active_low: NumberT = number(1, "Whether a low level selects a row")
    is_serial: NumberT = number(1, "Whether the rows are behind a shift register")
    walks: NumberT = number(1, "Whether one clock of that register moves on by a row")
    data_on_c: NumberT = number(1, "Whether its data are on pin C, and not on B")
    has_blank_pin: NumberT = number(1, "Whether the other of the two is high while it shifts")
    has_banks: NumberT = number(1, "Whether D and E pick a bank of rows")
    first_place: NumberT = number(LINE_BITS, "The output that its first bit is bound for")
    extra_clock: NumberT = number(1, "Whether one more clock follows its last bit")
    setup_cycles: NumberT = number(countdown(8), "The cycles for which its clock is low")
    pulse_cycles: NumberT = number(countdown(13), "The cycles for which its clock is high")
    oe_is_clock: NumberT = number(1, "Whether OE's rising edges bring light, and not its level")


@dataclass(frozen=True)
class RowPlan:
    """A row driver's timing, in cycles of the core clock."""

    scheme: RowScheme
    lines: int
    bits: int
    """Clock pulses for each change of line."""
    setup_cycles: int
    pulse_cycles: int
    dark_cycles: int
    """From asking for a new line until the columns may light: the change and the blanking."""
    offset: int = 0
    """The pins select the row this many before the line."""

    @property
    def step_cycles(self) -> int:
        """Added to `dark_cycles` for each line that a change passes over."""
        walks = self.scheme.serial and self.scheme.serial.walks
        return 1 + self.setup_cycles + self.pulse_cycles if walks else 0

    @property
    def start_cycles(self) -> int:
        """From reset until line 0 may light, at most. A token first walks once round."""
        steps = self.lines - 1 + -self.offset % self.lines
        return self.dark_cycles + bool(self.offset) + steps * self.step_cycles

    @property
    def idle_address(self) -> int:
        """Pins A to E in reset, A lowest. They turn every row off, where the driver can."""
        if serial := self.scheme.serial:
            return 1 << "abcde".index(serial.blank_pin) if serial.blank_pin else 0
        return 2**self.lines - 1 if self.scheme.active_low else 0


@dataclass(frozen=True)
class RowDriver:
    """A panel's row driver, before there is a clock."""

    scheme: RowScheme
    lines: int
    blanking_s: Fraction
    pulse_s: Fraction | None = None
    offset: int = 0

    def at(self, core_hz: Fraction) -> RowPlan:
        blanking, serial = ceil(self.blanking_s * core_hz), self.scheme.serial
        offset = self.offset % self.lines
        # Levels take a cycle to reach the pins, a shift takes two, and the new row gets one more.
        if serial is None:
            return RowPlan(self.scheme, self.lines, 0, 0, 0, 1 + max(blanking, 1), offset)
        setup = ceil(serial.setup_s * core_hz)
        pulse = ceil((self.pulse_s or serial.pulse_s) * core_hz)
        bits = 1 if serial.walks else (serial.length or self.lines) + serial.extra_clocks
        change = bits * (setup + pulse)
        off = {"start": 0, "pulse": setup, "end": change}[serial.dark_from]
        dark = 2 + max(change + 1, off + blanking)
        return RowPlan(self.scheme, self.lines, bits, setup, pulse, dark, offset)


def row_parameters(plan: RowPlan, *, oe_is_clock: bool = False) -> RowParameters[int]:
    serial = plan.scheme.serial
    assert not serial or (serial.length in (None, 1 << BANK_BITS) and serial.extra_clocks <= 1)
    return RowParameters(
        last_line=plan.lines - 1,
        rows=tuple((line - plan.offset) % plan.lines for line in range(plan.lines)),
        dark_cycles=plan.dark_cycles - 2,
        idle_address=plan.idle_address,
        active_low=int(plan.scheme.active_low),
        is_serial=int(bool(serial)),
        walks=int(bool(serial and serial.walks)),
        data_on_c=int(bool(serial and serial.data_pin == "c")),
        has_blank_pin=int(bool(serial and serial.blank_pin)),
        has_banks=int(bool(serial and serial.length)),
        first_place=plan.bits - 1 - serial.extra_clocks if serial else 0,
        extra_clock=serial.extra_clocks if serial else 0,
        setup_cycles=plan.setup_cycles,
        pulse_cycles=plan.pulse_cycles,
        oe_is_clock=int(oe_is_clock),
    )


def check_guarded(plan: RowPlan, longest_line_s: Fraction) -> None:
    """Refuse a scan that a universal card's guard would cut into."""
    if plan.lines == 1 and (plan.scheme.serial or plan.scheme.active_low):
        raise FixedOnlyError("a universal card has no row driver for one line", "panel.row_driver")
    if plan.lines > 1 and plan.dark_cycles <= GUARD_BLANKING_CYCLES:
        least = show(GUARD_BLANKING_CYCLES / UNIVERSAL_CORE_HZ, "s")
        raise FixedOnlyError(f"a universal card blanks for at least {least}", "timing.blanking")
    if longest_line_s > _LONGEST_LINE_S:
        raise FixedOnlyError(
            f"a line lasts {show(longest_line_s, 's')}, and a universal card lights none for more "
            f"than {show(_LONGEST_LINE_S, 's')}",
            "timing.refresh",
        )
