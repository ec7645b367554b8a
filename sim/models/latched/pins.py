"""The timing rules at a latched chip's pins."""

from typing import NamedTuple

from rxcard.sim.models.bus import Bus, Edges
from rxcard.sim.models.limits import check_pulse_widths
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.violations import Violations


class PinLimits(NamedTuple):
    clock_hz: float
    pulse_ps: int
    """The shortest pulse of CLK or LE."""
    oe_pulse_ps: int
    setup_hold_ps: int

    def check(
        self, bus: Bus, edges: Edges | slice, hardware: Hardware, violations: Violations
    ) -> None:
        """`edges` are those on which the chips sample."""
        bus.check_clock_limit(violations, self.clock_hz)
        check_pulse_widths(violations, bus.trace, "clk", self.pulse_ps, "clock-pulse")
        check_pulse_widths(violations, bus.trace, "lat", self.pulse_ps, "latch-pulse", level=1)
        check_pulse_widths(violations, bus.trace, "oe", self.oe_pulse_ps, "oe-pulse")
        pins, margin_ps = ["lat", *hardware.outputs], self.setup_hold_ps
        bus.check_setup_and_hold(violations, pins, edges, setup_ps=margin_ps, hold_ps=margin_ps)
