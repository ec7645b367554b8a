"""The driver of ROW-pulse chips."""

from amaranth import Module, Signal

from rxcard.gateware.families.scripted.driver import ScriptedDriver


class RowPulseDriver(ScriptedDriver):
    """OE is the ROW generator's pulse itself."""

    def drive_oe(self, m: Module, pulse: Signal, tick: Signal) -> None:
        m.d.comb += self.oe.eq(pulse)
