"""The order in which a frame's lines and planes are shown."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.latched.schedule import Schedule
from rxcard.gateware.counting import following
from rxcard.gateware.streams import moves
from rxcard.gateware.tables import choose


def visit_signature(schedule: Schedule) -> stream.Signature:
    """One plane of one line. `first` begins a frame, and `last_line` ends a pass."""
    fields = {"line": range(schedule.lines), "plane": range(schedule.bits)}
    return stream.Signature(data.StructLayout(fields | {"first": 1, "last_line": 1}))


class Itinerary(wiring.Component):
    """Offer each visit on `fetch`, and once that has taken it, on `show`.

    So the bits of the next visit are asked for as soon as this one begins to be shifted, and no
    memory's latency is ever waited for. Both payloads always hold the visit that is next shown.
    """

    run: Signal
    fetch: stream.Interface
    show: stream.Interface

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        visits = visit_signature(schedule)
        super().__init__({"run": In(1), "fetch": Out(visits), "show": Out(visits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lines, passes = self._schedule.lines, self._schedule.passes
        visit = self.show.payload
        number = Signal(range(len(passes)))
        first = Signal(init=1)
        m.d.comb += [
            visit.plane.eq(choose(passes, number)),
            visit.first.eq(first),
            visit.last_line.eq(visit.line == lines - 1),
            self.fetch.payload.eq(visit),
            self.fetch.valid.eq(self.run & ~self.show.valid),
        ]
        with m.If(moves(self.fetch)):
            m.d.sync += self.show.valid.eq(1)
        with m.If(moves(self.show)):
            m.d.sync += [
                self.show.valid.eq(0),
                visit.line.eq(following(visit.line, lines)),
                first.eq(visit.last_line & (number == len(passes) - 1)),
            ]
            with m.If(visit.last_line):
                m.d.sync += number.eq(following(number, len(passes)))
        return m
