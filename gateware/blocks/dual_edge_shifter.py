"""The dual-edge shifter: words and LE onto the pins, with the clock that samples them."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, either, is_zero, largest, steady

SLOT = data.StructLayout({"le": 1, "data": 1, "clocked": 1, "both_edges": 1, "may_wait": 1})
"""One bit time.

le: the level of LE.
data: the lanes carry their next bit; otherwise they are low.
clocked: the slot has a sampling edge.
both_edges: that edge may be a falling one.
may_wait: idle clocks before this slot do no harm.
"""


class DualEdgeShifter(wiring.Component):
    """Drives CLK, LE and the data pins: a word on each lane, MSB first, with no gap between words.

    `slots` says what each bit time carries, and `words` supplies the data.

        slot         |   0   |   1   |   2   |   3   |
        lanes, le    X=======X=======X=======X=======X
        clk          ____####____####____####____####_    single edge
        clk          ____########________########_____    dual edge, with `both_edges`

    A slot lasts `ticks_per_bit` cycles, with its sampling edge `edge_tick` cycles in. Every pin is
    an ordinary register, and data and LE never change on a sampling edge.

    With `dual`, the clock toggles once a slot, and a slot that needs a rising edge is held for
    two. Otherwise it makes a whole period in each slot, or half of one where both edges count.
    If a run of those leaves the clock high, it falls in an idle slot of its own.

    With `free_running`, the clock goes on while there is nothing to send. If a word is late in
    the middle of an instruction, the clock waits for it, since an extra edge would shift the whole
    chain, and `underrun` pulses.

    `dual`, `free_running` and the two times may be signals that change only in reset.

    Members
    -------
    clock_period: strobe; a period of the clock begins. Registers that change on it are steady at
        the clock's next rising edge.
    """

    slots: stream.Interface
    words: stream.Interface
    clk: Signal
    le: Signal
    lanes: Signal
    clock_period: Signal
    underrun: Signal

    def __init__(
        self,
        *,
        lanes: int,
        word_bits: int = 16,
        dual: Parameter = False,
        free_running: Parameter = False,
        ticks_per_bit: Parameter = 2,
        edge_tick: Parameter | None = None,
    ) -> None:
        edge_tick = ticks_per_bit >> 1 if edge_tick is None else edge_tick
        if lanes < 1 or word_bits < 1:
            raise ValueError(f"cannot shift {lanes} lanes of {word_bits} bits")
        if isinstance(edge_tick, int) and not 0 < edge_tick < largest(ticks_per_bit):
            raise ValueError(f"an edge at tick {edge_tick} is not inside {ticks_per_bit} ticks")
        self._word_bits = word_bits
        self._dual = dual
        self._free_running = free_running
        self._ticks_per_bit = ticks_per_bit
        self._edge_tick = edge_tick
        super().__init__(
            {
                "slots": In(stream.Signature(SLOT)),
                "words": In(stream.Signature(data.ArrayLayout(word_bits, lanes))),
                "clk": Out(1),
                "le": Out(1),
                "lanes": Out(lanes),
                "clock_period": Out(1),
                "underrun": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slot = self.slots.payload
        at_start, at_edge = self._count_ticks(m)

        clocked = Signal()  # The slot on the pins has an edge.
        held = Signal()  # The slot on the pins is in the first of its two halves.
        spent = Signal(init=1)  # The last word has no bits left.
        halved = Signal()  # The slot on the pins is half a period of a single-edge clock.
        shifts = Signal()  # The lanes take their next bit.
        rests = Signal()  # The lanes go low.
        counts_both = self.slots.valid & slot.both_edges
        must_fall = halved & self.clk & ~counts_both
        begin = at_start & ~held & ~must_fall
        at_hand = self.slots.valid & ~(slot.data & spent & ~self.words.valid)
        m.d.comb += [
            self.slots.ready.eq(begin & at_hand),
            self.words.ready.eq(begin & self.slots.valid & slot.data & spent),
            self.clock_period.eq(either(self._dual, at_start & ~self.clk, at_start)),
        ]

        m.d.sync += self.underrun.eq(0)
        with m.If(at_edge & clocked):
            m.d.sync += self.clk.eq(~self.clk)
        with m.If(at_start):
            m.d.sync += held.eq(0)
        with m.If(at_start & must_fall):
            m.d.sync += [self.le.eq(0), clocked.eq(1), halved.eq(0)]
            m.d.comb += rests.eq(1)
        with m.If(begin):
            with m.If(self._dual == 0):
                m.d.sync += halved.eq(counts_both)
                with m.If(~counts_both):
                    m.d.sync += self.clk.eq(0)
            with m.If(at_hand):
                m.d.sync += [self.le.eq(slot.le), clocked.eq(slot.clocked)]
                if not is_zero(self._dual):
                    m.d.sync += held.eq(self._dual & slot.clocked & ~slot.both_edges)
                m.d.comb += [shifts.eq(slot.data), rests.eq(~slot.data)]
            with m.Elif(self.slots.valid & ~slot.may_wait):
                m.d.sync += [clocked.eq(0), self.underrun.eq(1)]
            with m.Else():
                m.d.sync += [self.le.eq(0), clocked.eq(self._free_running)]
                m.d.comb += rests.eq(1)
        # Said in one place, these become the enable and the reset of each lane's flip-flop.
        with m.If(shifts):
            self._shift(m, spent)
        with m.If(rests):
            m.d.sync += self.lanes.eq(0)
        return m

    def _count_ticks(self, m: Module) -> tuple[Signal, Signal]:
        """Strobes for the cycles before a slot's start and before its edge."""
        at_start = Signal()
        at_edge = Signal()
        tick = Signal(range(largest(self._ticks_per_bit)))
        last = tick == steady(m, self._ticks_per_bit - 1)
        m.d.sync += [
            tick.eq(Mux(last, 0, tick + 1)),
            at_start.eq(tick == 0),
            at_edge.eq(tick == self._edge_tick),
        ]
        return at_start, at_edge

    def _shift(self, m: Module, spent: Signal) -> None:
        """Put each lane's next bit on its pin, from a new word if the last is spent."""
        for lane, word in enumerate(self.words.payload):
            rest = Signal(self._word_bits - 1, name=f"rest{lane}", reset_less=True)
            m.d.sync += Cat(rest, self.lanes[lane]).eq(Mux(spent, word, rest << 1))
        if self._word_bits > 1:
            sent = Signal(range(self._word_bits))
            last = sent == self._word_bits - 1
            m.d.sync += [sent.eq(Mux(last, 0, sent + 1)), spent.eq(last)]
