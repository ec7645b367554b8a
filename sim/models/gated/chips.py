"""The gated parts. Another part of this kind needs only an entry in `PARTS`.

A part is a `GrayClockPart` or a `RowPulsePart`, by what its OE pin does. Their subclasses are for
parts whose registers change what a gray word means. Nearly all figures come from working cards and
drivers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.chip_model import ChipPart
from rxcard.sim.models.limits import GRAY_CLOCK_LIMITS, MBI5153_LIMITS, ROW_PULSE_LIMITS

WORD_VALUES = 1 << 16
UNWRITTEN = -1
USUAL_REGISTER1 = 0x30
"""A GCLK chip is taken to hold this until the trace writes its register 1."""

PerChip = NDArray[np.int64]
Registers = Mapping[int, PerChip]
"""By address, a value for each chip, which may be `UNWRITTEN`."""


def held(registers: Registers, address: int, otherwise: int) -> PerChip:
    """What each chip holds at an address, or `otherwise` if that has not been written."""
    values = np.atleast_1d(registers.get(address, UNWRITTEN))
    return np.where(values == UNWRITTEN, otherwise, values)


class GatedAction(Enum):
    """What an LE pulse asks for."""

    LATCH = auto()
    VSYNC = auto()
    PRE_ACT = auto()
    WRITE = auto()
    """The width of the pulse picks a 16-bit register."""
    WRITE_ADDRESSED = auto()
    """The word is an address and a value."""
    IGNORED = auto()
    """A legal command that changes nothing which the model follows, such as a read."""
    OUTPUTS_ON = auto()
    OUTPUTS_OFF = auto()
    RESET = auto()
    PREAMBLE = auto()
    """It must come once before the chip counts as set up. What it does is not published."""


@dataclass(frozen=True, kw_only=True)
class GatedPart(ChipPart):
    """One gated part number."""

    commands: Mapping[int, GatedAction]
    """By the number of rising clock edges that see LE high."""
    needed_registers: tuple[int, ...]
    lines_field: tuple[int, int, int]
    """The register field that holds the scan less one: address, lowest bit and width."""
    gray_bits: int
    """The most that a gray word can have."""
    before_write: tuple[GatedAction, ...] = (GatedAction.PRE_ACT,)
    """The commands that must come directly before a write, or a run of addressed ones, in order."""
    keys: Mapping[int, int] = field(default_factory=dict)
    """By address, the values that must be held for other addressed writes to take effect."""
    needs_clock: bool = False
    """Whether the PWM stops with CLK."""
    whole_passes: bool = False
    """Whether VSYNC must wait for the last line."""

    def steps(self, registers: Registers, passes: int) -> PerChip:
        """The word that keeps an output on throughout its lines, in a frame of `passes`."""
        return np.array([1 << self.gray_bits])

    def full_scale(self, registers: Registers, passes: int) -> PerChip:
        """The largest legal word."""
        return self.steps(registers, passes) - 1

    def unused_bits(self, registers: Registers) -> PerChip:
        """A mask of the bits below the gray value."""
        return np.array([0])

    def gain(self, registers: Registers) -> NDArray[np.float64]:
        return np.ones(1)


@dataclass(frozen=True, kw_only=True)
class GrayClockPart(GatedPart):
    """The OE pin is GCLK, and the chip moves to its next line by counting the pulses."""

    settable = GRAY_CLOCK_LIMITS

    addresses: Mapping[int, int]
    """The register that each width of LE writes."""
    dark_pulses: int = 10
    """A line has this many more pulses than it has lit periods."""
    lead_pulses: int = 0
    """The extra pulses that the first line after VSYNC may have."""

    def lit_periods(self, registers: Registers) -> PerChip:
        """For how many periods of GCLK in a line an output can be on."""
        return np.array([64])


class ICN2053(GrayClockPart):
    """A word counts periods of GCLK in a frame, so more passes allow larger words."""

    def lit_periods(self, registers: Registers) -> PerChip:
        return 1024 >> (held(registers, 1, USUAL_REGISTER1) >> 4 & 3)

    def steps(self, registers: Registers, passes: int) -> PerChip:
        return np.minimum(self.lit_periods(registers) * passes, WORD_VALUES)

    def full_scale(self, registers: Registers, passes: int) -> PerChip:
        return self.steps(registers, passes)


class MBI5153(GrayClockPart):
    """Its gray words are left-aligned, and it has rules of its own for GCLK."""

    settable = MBI5153_LIMITS
    UNIT_GAIN = 0x2B

    def counts_both_edges(self, registers: Registers) -> PerChip:
        return held(registers, 1, 0) >> 6 & 1

    def lit_periods(self, registers: Registers) -> PerChip:
        return 512 >> self.counts_both_edges(registers)

    def steps(self, registers: Registers, passes: int) -> PerChip:
        return np.array([WORD_VALUES])

    def unused_bits(self, registers: Registers) -> PerChip:
        return (WORD_VALUES >> self.gray_bits << (held(registers, 1, 0) >> 7 & 1)) - 1

    def gain(self, registers: Registers) -> NDArray[np.float64]:
        def current(code: PerChip | int) -> NDArray[np.float64]:
            step = 3 * (code & 31)
            return np.where(code & 32, (step + 33) / 65, (step + 32) / 256)

        return current(held(registers, 1, self.UNIT_GAIN)) / current(self.UNIT_GAIN)


@dataclass(frozen=True, kw_only=True)
class RowPulsePart(GatedPart):
    """The OE pin is ROW, and each pulse starts a line."""

    settable = ROW_PULSE_LIMITS

    wide_clocks: tuple[int, ...] = (12,)
    """The legal widths of the wide pulse, which starts line 0."""
    least_line_clocks: int = 84
    """The shortest line that a working card is known to send."""
    lit_clocks: tuple[int, int] = (8, 72)
    """The clocks of a line that are taken to be lit. No known card changes the row in them."""


class FM6373(RowPulsePart):
    """Register 03 holds the passes of a PWM cycle, less one."""

    PASS_STEPS = 128

    def steps(self, registers: Registers, passes: int) -> PerChip:
        return np.minimum(self.PASS_STEPS * (held(registers, 3, passes - 1) + 1), WORD_VALUES)


_COMMON = {1: GatedAction.LATCH, 3: GatedAction.VSYNC, 14: GatedAction.PRE_ACT}
_ICN_ADDRESSES = {4: 1, 6: 2, 8: 3, 10: 4, 2: 5}
_ICN2053 = ICN2053(
    commands=_COMMON
    | dict.fromkeys(_ICN_ADDRESSES, GatedAction.WRITE)
    | dict.fromkeys((5, 7, 9, 11), GatedAction.IGNORED)
    | {12: GatedAction.OUTPUTS_ON, 13: GatedAction.OUTPUTS_OFF},
    addresses=_ICN_ADDRESSES,
    needed_registers=(1, 2, 3, 4, 5),
    lines_field=(1, 8, 5),
    gray_bits=16,
)
_FM6373 = FM6373(
    commands=_COMMON | {5: GatedAction.WRITE_ADDRESSED, 11: GatedAction.PREAMBLE},
    needed_registers=(*range(0x02, 0x08), *range(0x0C, 0x13), *range(0x17, 0x23)),
    lines_field=(2, 0, 6),
    keys={0x00: 0xAA, 0x01: 0xAA},
    gray_bits=16,
    needs_clock=True,
    bases={"word-range": "capture"},
)
_ROW_PULSE = replace(RowPulsePart(**vars(_FM6373)), bases={})

PARTS: Mapping[str, GatedPart] = {
    "ICN2053": _ICN2053,
    "ICND2153": _ICN2053,
    "FM6353": _ICN2053,
    "FM6363": replace(
        GrayClockPart(**vars(_ICN2053)),
        lines_field=(1, 8, 6),
        gray_bits=13,
        needs_clock=True,
        lead_pulses=4,
    ),
    "MBI5153": MBI5153(
        commands=_COMMON | {4: GatedAction.WRITE, 8: GatedAction.WRITE, 10: GatedAction.RESET},
        addresses={4: 1, 8: 2},
        needed_registers=(1, 2),
        lines_field=(1, 8, 5),
        gray_bits=14,
        dark_pulses=1,
        bases={"gclk-too-fast": "datasheet"},
    ),
    "FM6373": _FM6373,
    "ICND2055": _FM6373,
    "ICND2065": _FM6373,
    "ICND1065L": replace(
        _ROW_PULSE,
        gray_bits=12,
        needed_registers=(
            *range(0x02, 0x08),
            *range(0x0C, 0x17),
            *(0x18, 0x19),
            *range(0x1C, 0x28),
            *range(0x70, 0x75),
        ),
        whole_passes=True,
        least_line_clocks=52,
        lit_clocks=(12, 48),
        bases={"wide-missing": "guess"},
    ),
    "SM16380SH": replace(
        _ROW_PULSE,
        commands=_COMMON | {5: GatedAction.WRITE_ADDRESSED},
        gray_bits=13,
        needed_registers=(*range(0x02, 0x20),),
        wide_clocks=(10, 12),
        least_line_clocks=112,
    ),
}
