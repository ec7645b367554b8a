"""Follows a program's calls and loops, and hands on its runs."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.probe import COUNT_BITS, MOST_DEPTH, MOST_WORDS, OPERAND_BITS, Op
from rxcard.gateware.probe.player import RUN

ADDRESS = range(MOST_WORDS)
WORD = data.StructLayout({"operand": OPERAND_BITS, "more": COUNT_BITS, "op": 2})
_CALL = data.StructLayout({"open": 1, "first": ADDRESS, "back": ADDRESS, "more": COUNT_BITS})


class Sequencer(wiring.Component):
    """A word takes three cycles and a step eight, so a queue behind this hides the calls.

    `o` is valid only while it is ready, as a queue allows.

    Members
    -------
    start: strobe; run from word 0.
    wanted: `Op.AGAIN` jumps.
    address, word: a memory's read port, with a latency of one cycle.
    """

    start: Signal
    wanted: Signal
    busy: Signal
    address: Signal
    word: Signal
    o: stream.Interface

    def __init__(self) -> None:
        members = {"start": In(1), "wanted": In(1), "busy": Out(1), "o": Out(stream.Signature(RUN))}
        super().__init__(members | {"address": Out(ADDRESS), "word": In(WORD.size)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word = Signal(WORD)
        stack = [Signal(_CALL, name=f"call_{depth}") for depth in range(MOST_DEPTH)]
        top, last_time = stack[0], Signal()
        m.d.sync += [word.eq(self.word), last_time.eq(top.more == 0)]
        m.d.comb += self.o.payload.eq(word.as_value()[: RUN.size])

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += self.address.eq(0)
                m.next = "ADDRESS"
            with m.State("ADDRESS"):
                m.next = "READ"
            with m.State("READ"):
                m.next = "EXECUTE"
            with m.State("EXECUTE"), m.If(self.o.ready):
                m.d.sync += self.address.eq(self.address + 1)
                m.next = "ADDRESS"
                with m.If(word.op == Op.RUN):
                    m.d.comb += self.o.valid.eq(1)
                with m.Elif(word.op == Op.CALL):
                    m.d.sync += [stack[n].eq(stack[n - 1]) for n in range(1, MOST_DEPTH)]
                    m.d.sync += [
                        top.open.eq(1),
                        top.first.eq(word.operand),
                        top.back.eq(self.address + 1),
                        top.more.eq(word.more),
                        self.address.eq(word.operand),
                    ]
                with m.Elif(word.op == Op.AGAIN):
                    with m.If(self.wanted):
                        m.d.sync += self.address.eq(word.operand)
                with m.Elif(~top.open):
                    m.next = "IDLE"
                with m.Elif(last_time):
                    m.d.sync += [stack[n - 1].eq(stack[n]) for n in range(1, MOST_DEPTH)]
                    m.d.sync += [stack[-1].open.eq(0), self.address.eq(top.back)]
                with m.Else():
                    m.d.sync += [top.more.eq(top.more - 1), self.address.eq(top.first)]
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))
        return m
