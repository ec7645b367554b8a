"""The table of words that a driver writes to its chips' registers."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.chips.words import WordTable
from rxcard.gateware.tables import choose

PINS = 3
LATENCY = 2


def update_signature(table: WordTable) -> stream.Signature:
    """A new value for one ordinary word on one of the R, G and B pins."""
    entry = {"word": table.bits, "pin": range(PINS), "index": range(table.ordinary)}
    return stream.Signature(data.StructLayout(entry), always_ready=True)


class RegisterTable(wiring.Component):
    """Gives the word at `index` for each of the R, G and B pins, at most `LATENCY` cycles later.

    Members
    -------
    masking: set the bits that hide open LEDs.
    update: only if `tunable`. It changes only the free bits, and the gain up to the table's own.
        The limits are applied on the way out, so that nothing stored can pass them.
    """

    index: Signal
    masking: Signal
    words: data.View
    update: stream.Interface

    def __init__(self, table: WordTable, *, tunable: bool = False) -> None:
        self._table = table
        self._tunable = tunable
        members = {
            "index": In(range(len(table.words))),
            "masking": In(1),
            "words": Out(data.ArrayLayout(table.bits, PINS)),
        }
        if tunable:
            members["update"] = In(update_signature(table))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        table = self._table
        hidden = Const(0)
        if table.mask:
            hidden = Mux(self.masking & (self.index == table.mask[0]), table.mask[1], 0)
        for pin in range(PINS):
            planned = [words[pin] for words in table.words]
            word = self._tuned(m, pin, planned) if self._tunable else choose(planned, self.index)
            m.d.sync += self.words[pin].eq(word | hidden)
        return m

    def _tuned(self, m: Module, pin: int, planned: list[int]) -> Value:
        table, update = self._table, self.update.payload
        ordinary = planned[: table.ordinary]
        m.submodules[f"tuned{pin}"] = ram = memory.Memory(
            shape=table.bits, depth=max(table.ordinary, 2), init=ordinary
        )
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += [
            read.addr.eq(self.index),
            write.addr.eq(update.index),
            write.data.eq(update.word),
            write.en.eq(self.update.valid & (update.pin == pin)),
        ]
        free = Signal(table.bits, name=f"free{pin}")
        m.d.comb += free.eq(
            choose([*table.free, *[0] * (len(planned) - table.ordinary)], self.index)
        )
        if table.gain:
            index, mask = table.gain
            bits = [bit for bit in range(table.bits) if mask >> bit & 1]
            is_lower = Cat(read.data[bit] for bit in bits) <= (planned[index] & mask) >> bits[0]
            with m.If((self.index == index) & is_lower):
                m.d.comb += free.eq(table.free[index] | mask)
        return read.data & free | choose(planned, self.index) & ~free
