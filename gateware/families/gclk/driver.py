"""The driver of chips with an outside gray clock."""

from amaranth import Module, Signal

from rxcard.gateware.families.scripted.driver import ScriptedDriver
from rxcard.gateware.timer import Timer


class GclkDriver(ScriptedDriver):
    """OE makes a period of the gray clock for each clock of the ROW generator's pulse."""

    def drive_oe(self, m: Module, pulse: Signal, tick: Signal) -> None:
        high_cycles = self.drive.clocking.ticks_per_bit // 2
        timer = Timer(m, high_cycles)
        with m.If(tick & pulse):
            m.d.sync += self.oe.eq(1)
            timer.start(high_cycles)
        with m.Elif(timer.expires):
            m.d.sync += self.oe.eq(0)
