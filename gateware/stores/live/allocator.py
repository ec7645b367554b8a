"""Give each segment that is drawn a slot of its own."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store import StorePlan
from rxcard.gateware.stores.addressing import addressed_layout
from rxcard.gateware.stores.interface import Action
from rxcard.gateware.stores.live.table import ENTRY, ROLES, EntryPort, entry_port
from rxcard.gateware.streams import isolate, link, moves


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
        }
    )


class Allocator(wiring.Component):
    """Look up each segment that the writer enters, and find it a slot that no frame uses.

    Pixels pass at one a clock. While the table is otherwise idle, a sweep lets each segment
    that has not been drawn keep its slot from the latest frame. So a frame that is mostly left
    out costs no more than a whole one.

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

    def __init__(self, plan: StorePlan, *, first_entry: ValueLike) -> None:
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
        with m.If(moves(self.i)):
            m.d.sync += used.eq(1)
        with m.If(~used | ~self.sweeping):
            m.d.sync += [clearing.eq(0), self.sweeping.eq(0)]

        # An entry takes three steps from being read to being written, and one is in hand at a time.
        asking, placed = link(layout, "asking"), link(layout, "placed")
        self._classify(m, asking, clearing)
        isolate(m, placed, self.o)
        advance = placed.ready
        steps = [link(layout, f"step{n}") for n in range(3)]
        opening, sweep = Signal(3), Signal(3)
        opens = asking.valid & asking.payload.opens & ~opening.any()
        sweeps = self.sweeping & used & ~sweep.any() & ~opening.any()
        m.d.comb += asking.ready.eq(advance & ~(asking.payload.opens & opening.any()))
        with m.If(advance):
            m.d.sync += [
                opening.eq(Cat(opens, opening)),
                sweep.eq(Mux(opens, 0, Cat(sweeps, sweep))),  # It gives way, and tries again.
                Cat(step.valid for step in steps).eq(Cat(moves(asking), *(s.valid for s in steps))),
            ]
            for before, step in zip([asking, *steps], steps, strict=False):
                m.d.sync += step.payload.eq(before.payload)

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
            m.d.sync += self.sweeping.eq(swept != self._plan.segments.count - 1)
        return m

    def _classify(self, m: Module, asking: stream.Interface, clearing: Signal) -> None:
        """Register each write, with how it stands to the one before."""
        bits = self._plan.segments.bits
        write, before = self.i.payload, asking.payload.write
        pixel = write.action == Action.PIXEL
        within_frame = Signal()
        next_offset = Signal(bits + 1)
        offset = write.address[:bits]
        opens = ~within_frame | (write.address[bits:] != before.address[bits:])
        m.d.comb += self.i.ready.eq((asking.ready | ~asking.valid) & ~clearing)
        with m.If(self.i.ready):
            m.d.sync += asking.valid.eq(self.i.valid)
        with m.If(moves(self.i)):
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
