"""The chips' register words on a universal card."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.chips.commands import WORD_BITS
from rxcard.gateware.counters import Parameter, is_less
from rxcard.gateware.driver.words import PINS
from rxcard.gateware.parameters import block_read, look_up, table_memory
from rxcard.gateware.streams import delayed, fires
from rxcard.planner.driver.parameters import WordParameters
from rxcard.planner.driver.tables import WORD_INDEX_BITS

_WIDEST = 2 * WORD_BITS
UPDATE = stream.Signature(
    data.StructLayout({"word": _WIDEST, "pin": range(PINS), "index": WORD_INDEX_BITS}),
    always_ready=True,
)
_READ_CYCLES = 2


class LoadedWords(wiring.Component):
    """Gives a register's word for the R, G and B pins, a bit at a time, over and over.

    It does the work of `RegisterWords` from two block RAMs, for one pin after the other:

        cycle after `start`   1      2     3      4     5     6     7     8
        address               free   R     G      B
        merged                             free   R     G     B           o

    Members
    -------
    start: strobe; the next cycle has a new `index`. Begin with that word's highest bit.
    o: it moves at most in every other cycle.
    masking, update: as those of `RegisterWords`. A load ends every update.
    ones, single_edge: the `Payload`s of those names.
    """

    start: Signal
    index: Signal
    masking: Signal
    ones: Signal
    single_edge: Signal
    update: stream.Interface
    o: stream.Interface

    def __init__(self, words: WordParameters[Parameter]) -> None:
        self._words = words
        members = {
            "index": In(WORD_INDEX_BITS),
            "update": In(UPDATE),
            "o": Out(stream.Signature(PINS)),
        }
        super().__init__(
            members | dict.fromkeys(("start", "masking", "ones", "single_edge"), In(1))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words = self._words
        cycle = Signal(1 + PINS + _READ_CYCLES + 1)  # One-hot.
        m.d.sync += cycle.eq(Mux(self.start, 1, cycle << 1))
        m.d.sync += self.o.valid.eq(~self.start & (self.o.valid | cycle[-1]))
        row = Cat(~cycle[1] & ~cycle[3], ~cycle[1] & ~cycle[2])
        planned, tuned, is_tuned = self._read(m, Cat(row, self.index))

        free = Signal.like(planned, reset_less=True)
        hides = Signal()
        with m.If(cycle[_READ_CYCLES]):
            m.d.sync += [free.eq(planned), hides.eq(self.masking & planned.has_mask)]
        # The limits are applied on the way out, so that nothing stored can pass them.
        pin = cycle[1 + _READ_CYCLES :][:PINS]
        gain = (tuned & words.gain_bits)[:WORD_BITS]
        has_gain = is_tuned & free.has_gain
        takes_gain = has_gain & ~is_less(planned.bits[:WORD_BITS] & words.gain_bits, gain)
        taken = Mux(is_tuned, free.bits, 0) | Mux(takes_gain, words.gain_bits, 0)
        low_below = look_up(m, "low_gains", words.low_gains, pin[1:])
        merged = Signal(data.ArrayLayout(_WIDEST, PINS), reset_less=True)
        is_low = Signal(PINS)
        with m.If(pin.any()):
            m.d.sync += [
                merged.eq(Cat(merged[1:], tuned & taken | planned.bits & ~taken)),
                is_low.eq(Cat(is_low[1:], has_gain & is_less(gain, low_below))),
            ]
        self._send(m, merged, is_low, hides)
        return m

    def _read(self, m: Module, address: Value) -> tuple[data.View, Value, Value]:
        """A row of the table, the last update of it, and whether there was one."""
        table, update = self._words.rows, self.update
        planned = table_memory(m, "planned", table)
        m.submodules.tuned = tuned = memory.Memory(shape=_WIDEST + 1, depth=table.depth, init=[])
        write, updated = tuned.write_port(), Cat(update.payload.pin, update.payload.index)
        m.d.comb += [
            write.en.eq(update.valid | table.writing),
            write.addr.eq(Mux(table.writing, table.index, updated)),
            write.data.eq(Cat(update.payload.word, ~table.writing)),
        ]
        read = tuned.read_port()  # An update may come just as its row is read.
        m.d.comb += read.addr.eq(address)
        row, found = delayed(m, block_read(m, planned, address)), delayed(m, read.data)
        return table.layout(row), found[:-1], found[-1]

    def _send(self, m: Module, merged: data.View, is_low: Signal, hides: Signal) -> None:
        words = self._words
        count = Signal(range(_WIDEST))
        bit = Cat(~count[:-1], ~count[-1] & words.is_wide)
        with m.If(~self.o.valid):
            m.d.sync += count.eq(0)
        with m.Elif(fires(self.o)):
            m.d.sync += count.eq(count + 1)

        flags = words.flags.layout(look_up(m, "flags", words.flags, bit))
        levels = Cat(word.bit_select(bit, 1) for word in merged)
        levels |= Mux(flags.flags_low_current, is_low, 0) | (hides & flags.masks).replicate(PINS)
        left_out = self.single_edge & flags.selects_dual_edge
        m.d.sync += self.o.payload.eq(Mux(self.ones, -1, Mux(left_out, 0, levels)))
