"""Single-port RAM, such as the iCE40 UltraPlus's SPRAM."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out


class SinglePortRam(wiring.Component):
    """A RAM that reads or writes in each cycle in which `enable` is high.

    A platform supplies its own cells through `get_single_port_ram`.

    Members
    -------
    read_data: comes one cycle after a read. It is undefined after a write, and is held while
        `enable` is low.
    """

    address: Signal
    write_data: Signal
    write_enable: Signal
    enable: Signal
    read_data: Signal

    def __init__(self, *, depth: int, width: int) -> None:
        self.depth = depth
        self.width = width
        super().__init__(
            {
                "address": In(range(depth)),
                "write_data": In(width),
                "write_enable": In(1),
                "enable": In(1),
                "read_data": Out(width),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        if hasattr(platform, "get_single_port_ram"):
            return platform.get_single_port_ram(self)

        m = Module()
        m.submodules.cells = cells = memory.Memory(shape=self.width, depth=self.depth, init=[])
        read, write = cells.read_port(), cells.write_port()
        # Inverting the output after a write, and the contents throughout, shows up any design
        # that counts on the output being held, or on the RAM starting as zeros.
        spoiled = Signal()
        with m.If(self.enable):
            m.d.sync += spoiled.eq(self.write_enable)
        m.d.comb += [
            read.addr.eq(self.address),
            read.en.eq(self.enable & ~self.write_enable),
            write.addr.eq(self.address),
            write.data.eq(~self.write_data),
            write.en.eq(self.enable & self.write_enable),
            self.read_data.eq(Mux(spoiled, read.data, ~read.data)),
        ]
        return m
