"""What tells the chips apart. All of it comes from working drivers: no datasheet was read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto


class Action(Enum):
    """What an LE pulse asks for."""

    LATCH = auto()
    VSYNC = auto()
    PRE_ACT = auto()
    WRITE = auto()
    """The width of the pulse picks a 16-bit register."""
    WRITE_ADDRESSED = auto()
    """The word is an address and a value."""
    READ = auto()
    OUTPUTS_ON = auto()
    OUTPUTS_OFF = auto()
    RESET = auto()
    PREAMBLE = auto()
    """Every working driver sends it, for a reason that is not published."""


@dataclass(frozen=True, kw_only=True)
class Chip:
    """A chip that stores gray words and does the PWM."""

    commands: Mapping[int, Action]
    """By the number of rising clock edges that see LE high."""
    needed_registers: tuple[int, ...]
    lines_field: tuple[int, int, int]
    """The address, lowest bit and width of the number of lines, less one."""
    gray_bits: int
    needs_clock: bool = False
    """Whether the PWM stops with CLK."""
    whole_passes: bool = False
    """Whether VSYNC must wait for the last line."""


@dataclass(frozen=True, kw_only=True)
class GrayClockChip(Chip):
    """The OE pin is GCLK, and the chip moves to its next line by counting the pulses."""

    addresses: Mapping[int, int]
    """The register that each width of LE writes."""

    def burst(self, register1: int) -> tuple[int, int]:
        """The pulses in a line, and for how many of their periods an output can be on."""
        periods = 1024 >> (register1 >> 4 & 3)
        return periods + 10, periods


class FM6363(GrayClockChip):
    def burst(self, register1: int) -> tuple[int, int]:
        return 74, 64


class MBI5153(GrayClockChip):
    """Its gray words are left-aligned, and it has rules of its own for GCLK."""

    def burst(self, register1: int) -> tuple[int, int]:
        periods = 512 >> (register1 >> 6 & 1)
        return periods + 1, periods


@dataclass(frozen=True, kw_only=True)
class RowPulseChip(Chip):
    """The OE pin is ROW, and each pulse starts a line."""

    wide_clocks: tuple[int, ...] = (12,)
    least_line_clocks: int = 112
    lit_clocks: tuple[int, int] = (12, 84)
    """From the start of a line: the span in which no known driver changes the row."""


_COMMON = {1: Action.LATCH, 3: Action.VSYNC, 14: Action.PRE_ACT}
_ICN_ADDRESSES = {4: 1, 6: 2, 8: 3, 10: 4, 2: 5}
_ICN2053 = GrayClockChip(
    commands=_COMMON
    | dict.fromkeys(_ICN_ADDRESSES, Action.WRITE)
    | dict.fromkeys((5, 7, 9, 11), Action.READ)
    | {12: Action.OUTPUTS_ON, 13: Action.OUTPUTS_OFF},
    addresses=_ICN_ADDRESSES,
    needed_registers=(1, 2, 3, 4, 5),
    lines_field=(1, 8, 5),
    gray_bits=14,
)
_FM6373 = RowPulseChip(
    commands=_COMMON | {5: Action.WRITE_ADDRESSED, 11: Action.PREAMBLE},
    needed_registers=(*range(0x02, 0x13), *range(0x17, 0x23)),
    lines_field=(2, 0, 6),
    gray_bits=14,
    needs_clock=True,
)

CHIPS: Mapping[str, Chip] = {
    "ICN2053": _ICN2053,
    "ICND2153": _ICN2053,
    "FM6353": _ICN2053,
    "FM6363": FM6363(**vars(replace(_ICN2053, gray_bits=13, needs_clock=True))),
    "MBI5153": MBI5153(
        commands=_COMMON | {4: Action.WRITE, 8: Action.WRITE, 10: Action.RESET},
        addresses={4: 1, 8: 2},
        needed_registers=(1, 2),
        lines_field=(1, 8, 5),
        gray_bits=14,
    ),
    "FM6373": _FM6373,
    "ICND2055": replace(_FM6373, gray_bits=13),
    "ICND2065": replace(_FM6373, gray_bits=13),
    "ICND1065L": replace(
        _FM6373,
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
    ),
    "SM16380SH": replace(
        _FM6373,
        commands=_COMMON | {5: Action.WRITE_ADDRESSED},
        gray_bits=13,
        needed_registers=(*range(0x02, 0x20),),
        wide_clocks=(10, 12),
    ),
}
