"""The write side of the triple buffer: a free slot for each segment drawn, and copy-forward.

A sender may leave any pixels out of a frame, and they must keep their colors. A segment that is
left out altogether keeps its slot. One that is partly drawn gets a new slot, and the pixels that it
lacks are copied forward from the old one.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, is_less
from rxcard.gateware.pixel_path import color_layout
from rxcard.gateware.store.addressing import addressed_layout
from rxcard.gateware.store.interface import WriteAction
from rxcard.gateware.store.slot_table import BLACK, ENTRY, ROLES, EntryPort, entry_port
from rxcard.gateware.streams import fires, has_room, local_stream, skid_buffer
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.parameters import FrameParameters

_IN_FLIGHT = 8
"""More writes than the allocator holds at once."""


def placed_layout(plan: StorePlan) -> data.StructLayout:
    """A write, and what is known of its segment."""
    return data.StructLayout(
        {
            "write": addressed_layout(plan),
            "opens": 1,  # The pixel before was in another segment.
            "follows": 1,  # It is its segment's first pixel, or next after the pixel before.
            "touched": 1,  # The segment was opened earlier in this frame.
            "slot": 2,
            "source": 2,  # The segment's slot in the latest whole frame.
            "in_tail": 1,  # Only on a universal card: the segment is in the wall's last column.
        }
    )


class SlotAllocator(wiring.Component):
    """Finds a slot that no other frame uses for each segment that the writer enters.

        i -> classify -> read the table -> pick out the slots -> choose one, write it back -> o

    Pixels pass at one a clock, and only the first in each segment uses the table. While the table
    is otherwise idle, a sweep lets each segment that has not been drawn keep its slot from the
    latest frame. So a frame that is mostly left out costs no more than a whole one.

    Members
    -------
    begin: strobe; a new frame is to be drawn. Only when nothing is in flight or `sweeping`.
    """

    i: stream.Interface
    o: stream.Interface
    table: EntryPort
    roles: data.View
    begin: Signal
    sweeping: Signal

    def __init__(
        self,
        plan: StorePlan,
        *,
        first_entry: ValueLike,
        frame: FrameParameters[Parameter] | None = None,
    ) -> None:
        self._last_segment = frame.last_segment if frame else plan.segments.count - 1
        self._frame = frame
        self._plan = plan
        self._first_entry = first_entry
        super().__init__(
            {
                "i": In(stream.Signature(addressed_layout(plan))),
                "o": Out(stream.Signature(placed_layout(plan))),
                "table": Out(entry_port(plan.segments.count)),
                "roles": In(ROLES),
                "begin": In(1),
                "sweeping": Out(1, init=1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout, bits = placed_layout(self._plan), self._plan.segments.bits
        table, roles = self.table, self.roles

        # The bitstream fills the table, so only a later reset has to sweep it clean.
        used = Signal(reset_less=True)
        clearing = Signal(init=1)
        with m.If(fires(self.i)):
            m.d.sync += used.eq(1)
        with m.If(~used | ~self.sweeping):
            m.d.sync += [clearing.eq(0), self.sweeping.eq(0)]

        # An entry takes three steps from being read to being written, and one is in hand at a time.
        asking, placed = local_stream(layout, "asking"), local_stream(layout, "placed")
        self._classify(m, asking, clearing)
        skid_buffer(m, placed, self.o)
        advance = placed.ready
        steps = [local_stream(layout, f"step{n}") for n in range(3)]
        opening = Signal(3)
        sweep = Signal(3)
        opens = asking.valid & asking.payload.opens & ~opening.any()
        sweeps = self.sweeping & used & ~sweep.any() & ~opening.any()
        m.d.comb += asking.ready.eq(advance & ~(asking.payload.opens & opening.any()))
        with m.If(advance):
            m.d.sync += [
                opening.eq(Cat(opens, opening)),
                sweep.eq(Mux(opens, 0, Cat(sweeps, sweep))),  # It gives way, and tries again.
                Cat(step.valid for step in steps).eq(Cat(fires(asking), *(s.valid for s in steps))),
            ]
            for before, step in zip([asking, *steps], steps, strict=False):
                m.d.sync += step.payload.eq(before.payload)

        # The epoch flips with each frame, which outdates every entry's drawing slot at once.
        epoch = Signal()
        entry, old = (Signal(ENTRY, name=name, reset_less=True) for name in ("entry", "old"))
        shown, latest, drawn = (Signal(2, name=name) for name in ("shown", "latest", "drawn"))
        current = Signal()
        with m.If(advance):
            m.d.sync += [entry.eq(table.entry), old.eq(entry)]
            # These then hold for the rest of the segment.
            with m.If(opening[1]):
                m.d.sync += [
                    shown.eq(entry.slots[roles.shown]),
                    latest.eq(entry.slots[roles.latest]),
                    drawn.eq(entry.slots[roles.drawing]),
                    current.eq(entry.epoch == epoch),
                ]
        touched = current & (drawn != latest)
        m.d.comb += [
            placed.valid.eq(steps[2].valid),
            placed.payload.eq(steps[2].payload),
            placed.payload.touched.eq(touched),
            placed.payload.slot.eq(Mux(touched, drawn, _free_slot(shown, latest))),
            placed.payload.source.eq(latest),
        ]
        if self._frame:
            segment, first_tail = placed.payload.write.address[bits:], self._frame.first_tail
            m.d.comb += placed.payload.in_tail.eq(~is_less(segment, Value.cast(first_tail)))
            self._park_colors(m)

        # The table has one port for both: an opening segment has it first, and then the sweep.
        swept = Signal.like(table.segment)
        settles = sweep[2] & ~opens
        kept = old.slots[Mux(old.epoch == epoch, roles.drawing, roles.latest)]
        m.d.comb += [
            table.enable.eq(advance),
            table.write.eq(opening[2] | settles),
            table.new.slots.eq(old.slots),
            table.new.slots[roles.drawing].eq(Mux(opening[2], placed.payload.slot, kept)),
            table.new.epoch.eq(epoch),
        ]
        with m.If(clearing):
            m.d.comb += table.new.eq(self._first_entry)
        with m.If(opening[2]):
            m.d.comb += table.segment.eq(steps[2].payload.write.address[bits:])
        with m.Elif(opens):
            m.d.comb += table.segment.eq(asking.payload.write.address[bits:])
        with m.Else():
            m.d.comb += table.segment.eq(swept)

        with m.If(self.begin):
            m.d.sync += [epoch.eq(~epoch), swept.eq(0), self.sweeping.eq(1)]
        with m.Elif(advance & settles):
            m.d.sync += swept.eq(swept + 1)
            m.d.sync += self.sweeping.eq(swept != self._last_segment)
        return m

    def _park_colors(self, m: Module) -> None:
        """Colors wait in LUT RAM, for a card that is shorter of flip-flops than of LUTs."""
        color = self.i.payload.color
        m.submodules.colors = ram = memory.Memory(shape=color.shape(), depth=_IN_FLIGHT, init=[])
        write, read = ram.write_port(), ram.read_port(domain="comb")
        m.d.comb += [write.en.eq(1), write.data.eq(color), self.o.payload.write.color.eq(read.data)]
        for port, side in ((write, self.i), (read, self.o)):
            with m.If(fires(side)):
                m.d.sync += port.addr.eq(port.addr + 1)

    def _classify(self, m: Module, asking: stream.Interface, clearing: Signal) -> None:
        """Register each write, with how it stands to the one before."""
        bits = self._plan.segments.bits
        write, before = self.i.payload, asking.payload.write
        pixel = write.action == WriteAction.PIXEL
        within_frame = Signal()
        next_offset = Signal(bits + 1)
        offset = write.address[:bits]
        opens = ~within_frame | (write.address[bits:] != before.address[bits:])
        m.d.comb += self.i.ready.eq(has_room(asking) & ~clearing)
        with m.If(self.i.ready):
            m.d.sync += asking.valid.eq(self.i.valid)
        with m.If(fires(self.i)):
            m.d.sync += [
                before.eq(write),
                asking.payload.opens.eq(pixel & opens),
                asking.payload.follows.eq(pixel & Mux(opens, offset == 0, offset == next_offset)),
                next_offset.eq(offset + 1),
                within_frame.eq(pixel),
            ]


def _free_slot(one: Value, other: Value) -> Value:
    """The lowest slot that is neither of these."""
    return Mux((one != 0) & (other != 0), 0, Mux((one != 1) & (other != 1), 1, 2))


class CopyForward(wiring.Component):
    """Writes pixels to their slots, and fills in what the sender skips from the latest whole frame.

    Only the open segment, the one being written, is ever partly drawn. It is up to date below
    `frontier`. A pixel beyond that waits while the gap is copied, and one in another segment waits
    while the rest of this one is.

        PASS        Pixels that follow each other pass at one a clock.
        DECIDE      Any other write: see whether something must be copied first.
        COPY_READ   Read up to `read_back_depth` pixels from the old slot.
        COPY_WRITE  Write them to the new slot, and decide again.
        ADMIT       Nothing is left to copy, so let the waiting pixel pass.
        END         Offer SHOW or DISCARD on `ends`.

    Members
    -------
    o: accesses to the memory. Those with `read_back` set come back as `read_back_data`.
    ends: SHOW and DISCARD, once all before them has gone out.
    """

    i: stream.Interface
    o: stream.Interface
    read_back_data: stream.Interface
    ends: stream.Interface

    def __init__(
        self,
        plan: StorePlan,
        *,
        read_back_depth: int,
        frame: FrameParameters[Parameter] | None = None,
    ) -> None:
        self._frame = frame
        self._segments = plan.segments
        self._run_bits = read_back_depth.bit_length() - 1
        color = color_layout(plan.channels)
        access = data.StructLayout(
            {"address": range(plan.stride * plan.height), "slot": 2, "color": color, "read_back": 1}
        )
        super().__init__(
            {
                "i": In(stream.Signature(placed_layout(plan))),
                "o": Out(stream.Signature(access)),
                "read_back_data": In(stream.Signature(color)),
                "ends": Out(stream.Signature(WriteAction)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = self._segments.bits
        head, write, access = self.i.payload, self.i.payload.write, self.o.payload
        offset = write.address[:bits]

        segment = Signal(len(write.address[bits:]))
        slot = Signal(2)
        source = Signal(2)
        in_tail = Signal()
        frontier = Signal(bits)
        whole = Signal(init=1)  # The open segment lacks nothing.
        enter = [segment.eq(write.address[bits:]), slot.eq(head.slot), source.eq(head.source)]
        enter.append(in_tail.eq(head.in_tail))

        read_offset = Signal(bits)
        last_to_copy = Signal(bits)
        leaving = Signal()  # The waiting write lies outside the open segment, or ends the frame.
        admitted = Signal()
        m.d.comb += self.ends.payload.eq(write.action)

        with m.FSM():
            with m.State("PASS"):
                passes = admitted | (head.follows & (whole | ~head.opens))
                m.d.comb += [
                    access.address.eq(write.address),
                    access.slot.eq(head.slot),
                    access.color.eq(write.color),
                    self.o.valid.eq(self.i.valid & passes),
                    self.i.ready.eq(self.o.ready & passes),
                ]
                with m.If(fires(self.o)):
                    last = offset == self._last_offset(write.address[bits:], head.in_tail)
                    m.d.sync += [*enter, admitted.eq(0)]
                    m.d.sync += whole.eq(Mux(head.opens, head.touched, whole) | last)
                    with m.If(head.opens | (offset == frontier)):
                        m.d.sync += frontier.eq(offset + 1)
                with m.If(self.i.valid & ~passes):
                    m.d.sync += leaving.eq(head.opens | (write.action != WriteAction.PIXEL))
                    m.next = "DECIDE"

            with m.State("DECIDE"):
                m.d.sync += [
                    read_offset.eq(frontier),
                    last_to_copy.eq(Mux(leaving, self._last_offset(segment, in_tail), offset - 1)),
                ]
                with m.If(~leaving):
                    with m.If(whole | (offset <= frontier)):
                        m.next = "ADMIT"
                    with m.Else():
                        m.next = "COPY_READ"
                with m.Elif(~whole & (write.action != WriteAction.DISCARD)):
                    m.next = "COPY_READ"
                with m.Elif(write.action == WriteAction.PIXEL):
                    m.d.sync += [*enter, frontier.eq(0), whole.eq(head.touched), leaving.eq(0)]
                with m.Else():
                    m.next = "END"

            with m.State("ADMIT"):
                m.d.sync += admitted.eq(1)
                m.next = "PASS"

            with m.State("COPY_READ"):
                m.d.comb += [
                    access.address.eq(Cat(read_offset, segment)),
                    access.slot.eq(source),
                    access.read_back.eq(1),
                    self.o.valid.eq(1),
                ]
                with m.If(self.o.ready):
                    with m.If((read_offset == last_to_copy) | read_offset[: self._run_bits].all()):
                        m.next = "COPY_WRITE"
                    with m.Else():
                        m.d.sync += read_offset.eq(read_offset + 1)

            with m.State("COPY_WRITE"):
                m.d.comb += [
                    access.address.eq(Cat(frontier, segment)),
                    access.slot.eq(slot),
                    access.color.eq(Mux(source == BLACK, 0, self.read_back_data.payload)),
                    self.o.valid.eq(self.read_back_data.valid),
                    self.read_back_data.ready.eq(self.o.ready),
                ]
                with m.If(fires(self.o)):
                    m.d.sync += [
                        frontier.eq(frontier + 1),
                        whole.eq(leaving & (frontier == last_to_copy)),
                    ]
                    with m.If(frontier == read_offset):
                        m.next = "DECIDE"

            with m.State("END"):
                m.d.comb += [self.ends.valid.eq(1), self.i.ready.eq(self.ends.ready)]
                m.d.sync += whole.eq(1)
                with m.If(self.ends.ready):
                    m.next = "PASS"
        return m

    def _last_offset(self, segment: Value, in_tail: Value) -> Value:
        """A segment is cut short where it meets the frame's edge."""
        segments = self._segments
        full, short = (Const(n - 1, segments.bits) for n in (segments.length, segments.tail))
        if frame := self._frame:
            return Mux(in_tail, frame.tail_end, full)
        if segments.tail == segments.length:
            return full
        return Mux(segment[: segments.place_bits] == segments.tail_place, short, full)
