"""The single-port RAM of an iCE40 UltraPlus: the one vendor cell that is not a pad or a PLL."""

from amaranth import Array, Cat, ClockSignal, Const, Instance, Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.planner.store.choice import SPRAM_BITS, SPRAM_WORDS


class SinglePortRam(wiring.Component):
    """A RAM that reads or writes in each cycle in which `enable` is high.

    On a platform whose `device` is an iCE40 UltraPlus it is made of SPRAM, which Yosys cannot infer
    from Amaranth's memories, since those always have initial contents. Elsewhere it is a memory.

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

    def elaborate(self, platform: object) -> Module:
        has_spram = str(getattr(platform, "device", "")).startswith("iCE40UP")
        return self._spram() if has_spram else self._memory()

    def _memory(self) -> Module:
        m = Module()
        m.submodules.cells = cells = memory.Memory(shape=self.width, depth=self.depth, init=[])
        read, write = cells.read_port(), cells.write_port()
        # Inverting the output after a write, and the contents throughout, shows up any design
        # that counts on the output being held, or on the RAM starting as zeros.
        after_write = Signal()
        with m.If(self.enable):
            m.d.sync += after_write.eq(self.write_enable)
        m.d.comb += [
            read.addr.eq(self.address),
            read.en.eq(self.enable & ~self.write_enable),
            write.addr.eq(self.address),
            write.data.eq(~self.write_data),
            write.en.eq(self.enable & self.write_enable),
            self.read_data.eq(Mux(after_write, read.data, ~read.data)),
        ]
        return m

    def _spram(self) -> Module:
        """SPRAM cells, side by side for width, and in banks for depth."""
        m = Module()
        columns, banks = -(-self.width // SPRAM_BITS), -(-self.depth // SPRAM_WORDS)
        address = Signal(range(SPRAM_WORDS))
        bank = Signal(range(banks))
        write_data = Signal(columns * SPRAM_BITS)
        m.d.comb += [Cat(address, bank).eq(self.address), write_data.eq(self.write_data)]

        outputs = [Signal.like(write_data, name=f"bank{number}_data") for number in range(banks)]
        for number, output in enumerate(outputs):
            for column in range(columns):
                m.submodules[f"bank{number}_column{column}"] = Instance(
                    "SB_SPRAM256KA",
                    i_CLOCK=ClockSignal(),
                    i_CHIPSELECT=self.enable & (bank == number),
                    i_ADDRESS=address,
                    i_WREN=self.write_enable,
                    i_MASKWREN=Const(0b1111),
                    i_DATAIN=write_data.word_select(column, SPRAM_BITS),
                    o_DATAOUT=output.word_select(column, SPRAM_BITS),
                    i_STANDBY=Const(0),
                    i_SLEEP=Const(0),
                    i_POWEROFF=Const(1),  # Active low, despite its name
                )

        bank_read = Signal.like(bank, reset_less=True)
        with m.If(self.enable):
            m.d.sync += bank_read.eq(bank)
        m.d.comb += self.read_data.eq(Array(outputs)[bank_read])
        return m
