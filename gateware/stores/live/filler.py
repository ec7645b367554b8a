"""Fill what the sender leaves out of a segment from the latest whole frame."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store import StorePlan
from rxcard.gateware.stores.interface import Action, color_layout
from rxcard.gateware.stores.live.allocator import placed_layout
from rxcard.gateware.stores.live.table import BLACK
from rxcard.gateware.streams import moves


class Filler(wiring.Component):
    """Write pixels so that no segment but the open one is ever partly drawn.

    The open segment is up to date below `mark`. A pixel beyond the mark waits while the gap is
    copied, and one in another segment waits while the rest of this one is. Pixels that follow
    each other pass at one a clock.

    Members
    -------
    o: accesses to the memory. Those with `recall` set come back as `recalled`.
    ends: SHOW and DISCARD, once all before them has gone out.
    """

    i: stream.Interface
    o: stream.Interface
    recalled: stream.Interface
    ends: stream.Interface

    def __init__(self, plan: StorePlan, *, recall_depth: int) -> None:
        self._segments = plan.segments
        self._run_bits = recall_depth.bit_length() - 1
        color = color_layout(plan.channels)
        access = data.StructLayout(
            {"address": range(plan.stride * plan.height), "slot": 2, "color": color, "recall": 1}
        )
        super().__init__(
            {
                "i": In(stream.Signature(placed_layout(plan))),
                "o": Out(stream.Signature(access)),
                "recalled": In(stream.Signature(color)),
                "ends": Out(stream.Signature(Action)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = self._segments.bits
        head, write, access = self.i.payload, self.i.payload.write, self.o.payload
        offset = write.address[:bits]

        segment = Signal(len(write.address[bits:]))
        slot, source = Signal(2), Signal(2)
        mark = Signal(bits)
        whole = Signal(init=1)
        enter = [segment.eq(write.address[bits:]), slot.eq(head.slot), source.eq(head.source)]

        asked, final = Signal(bits), Signal(bits)
        leaving = Signal()
        cleared = Signal()
        m.d.comb += self.ends.payload.eq(write.action)

        with m.FSM():
            with m.State("PASS"):
                passes = cleared | (head.follows & (whole | ~head.opens))
                m.d.comb += [
                    access.address.eq(write.address),
                    access.slot.eq(head.slot),
                    access.color.eq(write.color),
                    self.o.valid.eq(self.i.valid & passes),
                    self.i.ready.eq(self.o.ready & passes),
                ]
                with m.If(moves(self.o)):
                    last = offset == self._last_offset(write.address[bits:])
                    m.d.sync += [*enter, cleared.eq(0)]
                    m.d.sync += whole.eq(Mux(head.opens, head.touched, whole) | last)
                    with m.If(head.opens | (offset == mark)):
                        m.d.sync += mark.eq(offset + 1)
                with m.If(self.i.valid & ~passes):
                    m.d.sync += leaving.eq(head.opens | (write.action != Action.PIXEL))
                    m.next = "SURVEY"

            with m.State("SURVEY"):
                m.d.sync += [
                    asked.eq(mark),
                    final.eq(Mux(leaving, self._last_offset(segment), offset - 1)),
                ]
                with m.If(~leaving):
                    with m.If(whole | (offset <= mark)):
                        m.next = "CLEAR"
                    with m.Else():
                        m.next = "RECALL"
                with m.Elif(~whole & (write.action != Action.DISCARD)):
                    m.next = "RECALL"
                with m.Elif(write.action == Action.PIXEL):
                    m.d.sync += [*enter, mark.eq(0), whole.eq(head.touched), leaving.eq(0)]
                with m.Else():
                    m.next = "END"

            with m.State("CLEAR"):
                m.d.sync += cleared.eq(1)
                m.next = "PASS"

            with m.State("RECALL"):
                m.d.comb += [
                    access.address.eq(Cat(asked, segment)),
                    access.slot.eq(source),
                    access.recall.eq(1),
                    self.o.valid.eq(1),
                ]
                with m.If(self.o.ready):
                    with m.If((asked == final) | asked[: self._run_bits].all()):
                        m.next = "RESTORE"
                    with m.Else():
                        m.d.sync += asked.eq(asked + 1)

            with m.State("RESTORE"):
                m.d.comb += [
                    access.address.eq(Cat(mark, segment)),
                    access.slot.eq(slot),
                    access.color.eq(Mux(source == BLACK, 0, self.recalled.payload)),
                    self.o.valid.eq(self.recalled.valid),
                    self.recalled.ready.eq(self.o.ready),
                ]
                with m.If(moves(self.o)):
                    m.d.sync += [mark.eq(mark + 1), whole.eq(leaving & (mark == final))]
                    with m.If(mark == asked):
                        m.next = "SURVEY"

            with m.State("END"):
                m.d.comb += [self.ends.valid.eq(1), self.i.ready.eq(self.ends.ready)]
                m.d.sync += whole.eq(1)
                with m.If(self.ends.ready):
                    m.next = "PASS"
        return m

    def _last_offset(self, segment: Value) -> Value:
        """A segment is cut short where it meets the frame's edge."""
        segments = self._segments
        full, short = (Const(n - 1, segments.bits) for n in (segments.length, segments.tail))
        if segments.tail == segments.length:
            return full
        return Mux(segment[: segments.place_bits] == segments.tail_place, short, full)
