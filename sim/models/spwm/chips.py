"""The S-PWM parts. Another part of this kind needs only an entry in `PARTS`.

The figures are read from the datasheets afresh: the card's own must never be used here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from rxcard.sim.models.chip_model import ChipPart
from rxcard.sim.models.limits import SPWM_LIMITS
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.pwm import ChipNumbering

WORD_BITS = 16
MAX_CLOCK_HZ = 25e6


class SpwmAction(StrEnum):
    """The commands, as the datasheets name them."""

    DATA_LATCH = "DATA_LATCH"
    DDR = "DDR"
    VSYNC = "VSYNC"
    WR_CFG = "WR_CFG"
    PRE_ACT = "PRE_ACT"
    SDR = "SDR"
    IGNORED = "IGNORED"
    """A legal command that changes nothing which the model follows."""
    UNKNOWN = "UNKNOWN"


COMMANDS = {
    1: SpwmAction.DATA_LATCH,
    2: SpwmAction.DDR,
    3: SpwmAction.VSYNC,
    5: SpwmAction.WR_CFG,
    14: SpwmAction.PRE_ACT,
}


@dataclass(frozen=True, kw_only=True)
class SpwmPart(ChipPart):
    """One S-PWM part number. The defaults are those of the DP3369S's sisters."""

    settable = SPWM_LIMITS

    commands: Mapping[int, SpwmAction] = field(default_factory=lambda: COMMANDS)
    """By the number of sampling edges that see LE high."""
    before_write: tuple[SpwmAction, ...] = (SpwmAction.PRE_ACT,)
    """The commands that must come directly before each WR_CFG, in order."""
    write_runs: bool = False
    """Whether those commands also serve for more WR_CFGs that follow the first directly."""
    ignored_addresses: tuple[int, ...] = ()
    """Addresses outside the registers to which a WR_CFG may be sent, such as those of keys."""
    sdr_edges: int = 15
    """The width of LE that enters single-edge mode. It counts both edges, in either mode."""
    long_sdr: bool = True
    """Whether any wider pulse does so too."""
    dual_edge: bool = True
    needed_registers: tuple[int, ...] = (*range(0x02, 0x0E),)
    """Those that must be written before the chip counts as configured."""
    max_lines: int = 64
    max_pwm_ticks: int = 512
    """The most gray clocks in a line."""
    max_levels: int = 1 << WORD_BITS
    min_gain: float = 0.125
    max_current_a: float = 0.025
    pll_boost: bool = False
    """Whether reg14[0] adds 4 to the PLL factor."""
    unbroken_modes: tuple[int, ...] = (2,)
    """The display modes in which ROW must not pause."""


# The sisters are known mostly from drivers, so what is taken from the DP3369S is a guess for them.
_FROM_DP3369S = ("clock-too-fast", "gain-range", "current-limit")
_FROM_DP3369S += ("w12-missing", "w12-misplaced", "row-paused", "vsync-in-cycle")
_SISTER = SpwmPart(bases=dict.fromkeys(_FROM_DP3369S, "guess"))
_DP3252_RULES = ("register-address", "pll-factor", *(f"detection-step-{n}" for n in range(2, 10)))

PARTS = {
    "DP3252": SpwmPart(
        long_sdr=False,
        needed_registers=(*range(0x02, 0x10), 0x11),
        max_lines=16,
        min_gain=0.2,
        max_current_a=0.040,
        unbroken_modes=(2, 3),
        bases=dict.fromkeys(_DP3252_RULES, "datasheet"),
    ),
    "DP3264": replace(_SISTER, dual_edge=False, max_pwm_ticks=256, max_levels=1 << 14),
    "DP3265": _SISTER,
    "DP3364S": _SISTER,
    "DP3369S": SpwmPart(needed_registers=(*range(0x02, 0x10),), pll_boost=True),
}


class SpwmChains(ChipNumbering):
    """The numbering of a wall's chips, with their part, its name and the user's limits."""

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self.hardware, self.name = hardware, hardware.chip.upper()
        part = PARTS[self.name]
        self.chip = replace(
            part,
            max_lines=int(hardware.limit("lines", part.max_lines)),
            max_pwm_ticks=int(hardware.limit("gray_clocks", part.max_pwm_ticks)),
            max_levels=int(hardware.limit("gray_levels", part.max_levels)),
            min_gain=hardware.limit("gain", part.min_gain),
            max_current_a=hardware.limit("current", part.max_current_a),
        )
