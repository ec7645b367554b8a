"""Bit planes straight from the color pipeline."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.latched.drive import LatchedDrive
from rxcard.gateware.families.latched.itinerary import visit_signature
from rxcard.gateware.families.registers import PINS
from rxcard.gateware.lines import line_signature, word_signature
from rxcard.gateware.streams import moves


class PlaneSource(wiring.Component):
    """Answer each of `visits` with its line's `bits`: one of each color, for a group of pixels.

    Members
    -------
    has_frame: the frame store has a picture.
    has_planes: so has this, and it may be asked.
    """

    lines: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    visits: stream.Interface
    bits: stream.Interface
    has_planes: Signal

    def __init__(self, drive: LatchedDrive, **more: wiring.Member) -> None:
        self._drive = drive
        members = {
            "lines": Out(line_signature(drive.rows.lines)),
            "pixels": In(word_signature(PINS, drive.gray_bits)),
            "has_frame": In(1),
            "visits": In(visit_signature(drive.schedule)),
            "bits": Out(stream.Signature(drive.feed.group_bits)),
            "has_planes": Out(1),
        }
        super().__init__(members | more)


class PlanePicker(PlaneSource):
    """Ask for the whole line at each visit, and keep one bit of every word. It has no latency.

    When a line's last pixel passes, the payload of `visits` must show the following visit.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        visit, pixel = self.visits.payload, self.pixels.payload
        plane = Signal.like(visit.plane, init=self._drive.schedule.passes[0])
        m.d.comb += [
            self.has_planes.eq(self.has_frame),
            self.lines.valid.eq(self.visits.valid),
            self.lines.payload.line.eq(visit.line),
            self.lines.payload.first.eq(visit.first),
            self.visits.ready.eq(self.lines.ready),
            self.bits.valid.eq(self.pixels.valid),
            self.bits.payload.eq(Cat(word.bit_select(plane, 1) for word in pixel.color)),
            self.pixels.ready.eq(self.bits.ready),
        ]
        ends_line = Value.cast(pixel.tag)
        with m.If(moves(self.pixels) & ends_line):
            m.d.sync += plane.eq(visit.plane)
        return m
