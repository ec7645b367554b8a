"""The BCM parts. Another part of this kind needs only an entry in `PARTS`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rxcard.sim.models.bus import Bus, Edges
from rxcard.sim.models.chip_model import ChipPart
from rxcard.sim.models.limits import (
    BCM_LIMITS,
    DP3246B_LIMITS,
    check_clock_and_latch,
    check_margins,
)
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import PS_PER_NS


class BcmLimits(NamedTuple):
    """The timing that a chip needs at its pins."""

    clock_hz: float
    pulse_ps: int
    """The shortest pulse of CLK or LE."""
    oe_pulse_ps: int
    setup_hold_ps: int

    def check(
        self, bus: Bus, edges: Edges | slice, hardware: Hardware, violations: Violations
    ) -> None:
        """Report each limit that is broken. The chips sample on `edges`."""
        check_clock_and_latch(
            bus, hardware, violations, self.clock_hz, self.pulse_ps, self.pulse_ps
        )
        oe_pulse_ps = hardware.limit_ps("oe_pulse", self.oe_pulse_ps)
        bus.check_pulse_widths(violations, "oe", oe_pulse_ps, "oe-pulse")
        pins = ["lat", *hardware.outputs]
        check_margins(bus, hardware, violations, pins, edges, self.setup_hold_ps)


PLAIN_LIMITS = BcmLimits(
    clock_hz=30e6, pulse_ps=10 * PS_PER_NS, oe_pulse_ps=20 * PS_PER_NS, setup_hold_ps=5 * PS_PER_NS
)
"""Those of the faster plain chips. They also serve for parts whose datasheet was not read."""


@dataclass(frozen=True, kw_only=True)
class BcmPart(ChipPart):
    """A plain shift register, whose output latch follows it while LE is high."""

    settable = BCM_LIMITS

    limits: BcmLimits = PLAIN_LIMITS


@dataclass(frozen=True, kw_only=True)
class RegisterPart(BcmPart):
    """A shift register like the FM6126A, which stays dark until its registers are written.

    A command is a width of LE, in rising clock edges. Commands may come in any order.
    """

    writes: Mapping[int, int]
    """For each register, the width that writes it."""
    latches: tuple[int, ...] = (0, 1, 3)
    """The widths that latch pixels."""
    ignored: tuple[int, ...] = ()
    """Legal widths that change nothing which the model follows."""
    outputs_on: tuple[int, int] = (2, 6)
    """The register and the bit that enable the outputs."""


@dataclass(frozen=True, kw_only=True)
class Dp3246bPart(BcmPart):
    """A chip with the DP3246B's registers. Each field is a width of LE, in sampling edges."""

    settable = DP3246B_LIMITS

    latch: int = 3
    line_end: int = 4
    frame_end: int = 5
    """These two latch pixels too, and step or reset the chip's line counter."""
    write_reg1: int = 11
    write_reg2: int = 12
    ignored: tuple[int, ...] = ()
    """Legal widths that change nothing which the model follows."""

    @property
    def widths(self) -> list[int]:
        return sorted([self.latch, self.line_end, self.frame_end, self.write_reg1, self.write_reg2])


_DP3246B_RULES = ("latch-width", "short-shift", "setup-hold")
_DP3246B_RULES += ("clock-too-fast", "clock-pulse", "latch-pulse", "oe-pulse")
_FM6126A = RegisterPart(writes={1: 11, 2: 12})

PARTS: Mapping[str, BcmPart] = {
    "DP3246B": Dp3246bPart(
        limits=BcmLimits(
            clock_hz=25e6,
            pulse_ps=20 * PS_PER_NS,
            oe_pulse_ps=50 * PS_PER_NS,
            setup_hold_ps=5 * PS_PER_NS,
        ),
        bases=dict.fromkeys(_DP3246B_RULES, "datasheet"),
    ),
    "PLAIN": BcmPart(),
    "FM6124": _FM6126A,
    "FM6126A": _FM6126A,
    "FM6127": RegisterPart(writes={1: 11, 2: 12, 3: 10}),
    "ICN2038S": _FM6126A,
}
