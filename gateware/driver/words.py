"""The words on a driver's data pins: registers from their table, and pixels for every lane."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, choose, increment_to, wrapping_increment
from rxcard.gateware.pixel_path import line_signature, word_signature
from rxcard.gateware.streams import fires
from rxcard.planner.driver.words import WordTable

PINS = 3
"""Of a lane: R, G and B."""
LATENCY = 2


def update_signature(table: WordTable) -> stream.Signature:
    """A new value for one ordinary word on one of the R, G and B pins."""
    entry = {"word": table.bits, "pin": range(PINS), "index": range(table.ordinary)}
    return stream.Signature(data.StructLayout(entry), always_ready=True)


class RegisterWords(wiring.Component):
    """Gives the word at `index` for each of the R, G and B pins, at most `LATENCY` cycles later.

    Members
    -------
    sample: while it is low, `words` hold still, so that all chips of a chain get the same one.
    masking: set the bits that hide open LEDs.
    update: only if `tunable`. It changes only the free bits, and the gain up to the table's own.
        The limits are applied on the way out, so that nothing stored can pass them.
    """

    index: Signal
    sample: Signal
    masking: Signal
    words: data.View
    update: stream.Interface

    def __init__(self, table: WordTable, *, tunable: bool = False) -> None:
        self._table = table
        self._tunable = tunable
        members = {
            "index": In(range(len(table.words))),
            "sample": In(1, init=1),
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
            with m.If(self.sample):
                m.d.sync += self.words[pin].eq(word | hidden)
        return m

    def _tuned(self, m: Module, pin: int, planned: list[int]) -> Value:
        """The planned word, with its free bits taken from a RAM that control messages write."""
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
        word = Signal(table.bits, name=f"word{pin}")
        m.d.comb += word.eq(read.data & free | choose(planned, self.index) & ~free)
        if table.gain:
            index, mask = table.gain
            bits = [bit for bit in range(table.bits) if mask >> bit & 1]
            gain, planned_gain = Cat(read.data[n] for n in bits), (planned[index] & mask) >> bits[0]
            with m.If((self.index == index) & (gain <= planned_gain)):
                m.d.comb += free.eq(table.free[index] | mask)
            if low := table.low_current:
                with m.If(gain < low.below[pin]):
                    m.d.comb += word[low.flag.low].eq(1)
        return word


class LaneTransposer(wiring.Component):
    """Turns pixels, which come one at a time, into a word for every data pin at once.

    It is a shift register with a stage for each of `lanes`, and refills in `lanes + 1` cycles,
    which must be less than a word takes to shift. Gray values get `gray_shift` zeros below them.

    Members
    -------
    repeating: take `repeated` for every lane, over and over, and leave `pixels` waiting.
    clear: forget what has been collected. Give it before `repeated` or `repeating` changes.
    """

    pixels: stream.Interface
    repeated: data.View
    repeating: Signal
    clear: Signal
    words: stream.Interface

    def __init__(
        self,
        *,
        lanes: int,
        gray_bits: int,
        word_bits: int,
        channels: int = PINS,
        gray_shift: int = 0,
    ) -> None:
        self._gray_shift = gray_shift
        self._lanes = lanes
        self._lane = data.ArrayLayout(word_bits, channels)
        super().__init__(
            {
                "pixels": In(word_signature(channels, gray_bits)),
                "repeated": In(self._lane),
                "repeating": In(1),
                "clear": In(1),
                "words": Out(stream.Signature(data.ArrayLayout(word_bits, lanes * channels))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arriving = Signal(self._lane)
        for pin, gray in enumerate(self.pixels.payload.color):
            word = gray.shift_left(self._gray_shift)
            m.d.comb += arriving[pin].eq(Mux(self.repeating, self.repeated[pin], word))

        held = Signal(self._lanes * self._lane.size, reset_less=True)
        count = Signal(range(self._lanes))
        full = self.words.valid
        m.d.comb += [self.words.payload.eq(held), self.pixels.ready.eq(~full & ~self.repeating)]
        with m.If(~full & (self.repeating | self.pixels.valid)):
            last = count == self._lanes - 1
            m.d.sync += [
                held.eq(Cat(held[self._lane.size :], arriving)),
                count.eq(wrapping_increment(count, self._lanes)),
                full.eq(last),
            ]
        with m.If(fires(self.words) | self.clear):
            m.d.sync += [full.eq(0), count.eq(0)]
        return m


class FrameRequests(wiring.Component):
    """After the strobe `start`, requests each line of a frame once, as fast as they are taken.

    `last_line` is for a frame that may have fewer than `lines`.
    """

    start: Signal
    lines: stream.Interface

    def __init__(self, lines: int, last_line: Parameter | None = None) -> None:
        self._last_line = lines - 1 if last_line is None else last_line
        super().__init__({"start": In(1), "lines": Out(line_signature(lines))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request = self.lines.payload
        with m.If(fires(self.lines)):
            last = request.line == self._last_line
            m.d.sync += [
                request.line.eq(increment_to(request.line, self._last_line)),
                request.first.eq(0),
                self.lines.valid.eq(~last),
            ]
        with m.If(self.start):
            m.d.sync += [request.first.eq(1), self.lines.valid.eq(1)]
        return m
