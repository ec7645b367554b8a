"""Turns pixels into words of one bit plane each."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.latched.feed import RUN, Feed
from rxcard.gateware.counting import following
from rxcard.gateware.families.registers import PINS
from rxcard.gateware.lines import word_signature
from rxcard.gateware.streams import has_room, moves


def plane_word(feed: Feed, planes: int) -> data.StructLayout:
    """One bit of each color of a group of pixels."""
    return data.StructLayout({"bits": feed.group_bits, "plane": range(planes)})


class PlaneSplitter(wiring.Component):
    """Take a group of pixels, one a cycle, and then give its word for each plane, lowest first.

    The last group of a position is filled up with anything where `lanes` do not fill it.
    """

    pixels: stream.Interface
    o: stream.Interface

    def __init__(self, feed: Feed, *, lanes: int, planes: int) -> None:
        self._feed = feed
        self._lanes = lanes
        self._planes = planes
        super().__init__(
            {
                "pixels": In(word_signature(PINS, planes)),
                "o": Out(stream.Signature(plane_word(feed, planes))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        group, steps, word = self._feed.group, self._feed.steps, self.o.payload
        grays = Signal(data.ArrayLayout(self._planes, group * PINS), reset_less=True)
        member, lane = Signal(range(group)), Signal(range(group * steps))
        is_spare = lane >= self._lanes
        m.d.comb += [
            word.bits.eq(Cat(gray[0] for gray in grays)),
            self.pixels.ready.eq(~self.o.valid & ~is_spare),
        ]
        with m.If(~self.o.valid & (self.pixels.valid | is_spare)):
            m.d.sync += [
                grays.eq(Cat(grays[PINS:], self.pixels.payload.color)),
                member.eq(following(member, group)),
                lane.eq(following(lane, group * steps)),
                self.o.valid.eq(member == group - 1),
            ]
        with m.If(moves(self.o)):
            m.d.sync += [gray.eq(gray >> 1) for gray in grays]
            m.d.sync += [
                word.plane.eq(following(word.plane, self._planes)),
                self.o.valid.eq(word.plane != self._planes - 1),
            ]
        return m


class RunSorter(wiring.Component):
    """Reorder a splitter's words into runs of `RUN` from one plane, which SDRAM writes quickly.

    One half of a block RAM fills while the other empties, each at a word a cycle.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, feed: Feed, *, planes: int) -> None:
        self._planes = planes
        words = stream.Signature(plane_word(feed, planes))
        super().__init__({"i": In(words), "o": Out(stream.Signature(feed.group_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, last_plane = self.i.payload, self._planes - 1
        # The halves are counted with one bit to spare, which tells two full ones from none.
        filled, emptied = Signal(2), Signal(2)
        in_step, out_step = Signal(range(RUN)), Signal(range(RUN))
        out_plane = Signal.like(word.plane)
        m.submodules.ram = ram = memory.Memory(
            shape=len(word.bits), depth=2 * RUN << len(word.plane), init=[]
        )
        write, read = ram.write_port(), ram.read_port()
        m.d.comb += [
            self.i.ready.eq((filled ^ emptied) != 0b10),
            write.en.eq(moves(self.i)),
            write.addr.eq(Cat(in_step, word.plane, filled[0])),
            write.data.eq(word.bits),
            read.en.eq(has_room(self.o)),
            read.addr.eq(Cat(out_step, out_plane, emptied[0])),
            self.o.payload.eq(read.data),
        ]
        with m.If(write.en & (word.plane == last_plane)):
            m.d.sync += Cat(in_step, filled).eq(Cat(in_step, filled) + 1)
        with m.If(read.en):
            m.d.sync += self.o.valid.eq(filled != emptied)
            with m.If(filled != emptied):
                m.d.sync += out_step.eq(out_step + 1)
                with m.If(out_step == RUN - 1):
                    m.d.sync += [
                        out_plane.eq(following(out_plane, self._planes)),
                        emptied.eq(Mux(out_plane == last_plane, emptied + 1, emptied)),
                    ]
        return m
