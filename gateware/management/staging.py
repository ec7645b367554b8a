"""The two images in SDRAM: the one that runs, and the next. They change halves at each load."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.streams import fires
from rxcard.planner.parameters import WORD_BITS

_READ_AHEAD = 16


def image_port(image_words: int) -> wiring.Signature:
    """A client's view. Bytes move from word `start` of an image while it is `reading` or `writing`.

    The image is the running one, unless `of_next`. Between two runs both must be low for a cycle.
    """
    return wiring.Signature(
        {
            "reading": Out(1),
            "writing": Out(1),
            "of_next": Out(1),
            "start": Out(range(image_words)),
            "written": Out(stream.Signature(8)),
            "read": In(stream.Signature(8)),
        }
    )


class ImageMemory(wiring.Component):
    """Serves `port`, and reads the picture whenever that is idle.

        Idle -> Read | Write | Picture -> Drain -> Idle

    Members
    -------
    running: the half that holds the running image.
    picture: its words from `picture_start` to `picture_end`, anew whenever `picture_wanted` rises.
    """

    port: Any
    memory: Any
    running: Signal
    picture_wanted: Signal
    picture_start: Signal
    picture_end: Signal
    picture: stream.Interface

    def __init__(self, image_words: int) -> None:
        super().__init__(
            {
                "port": In(image_port(image_words)),
                "memory": Out(scratch_signature(2 * image_words)),
                "running": In(1),
                "picture_wanted": In(1),
                "picture_start": In(range(image_words)),
                "picture_end": In(range(image_words)),
                "picture": Out(stream.Signature(WORD_BITS)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, memory = self.port, self.memory
        writes, reads, words = memory.writes, memory.reads, memory.words
        half = Signal()
        address = Signal.like(port.start, reset_less=True)
        word = Signal(WORD_BITS, reset_less=True)
        place = Signal(2)
        asked = Signal(range(_READ_AHEAD + 1))
        reads_ahead = Signal()
        m.d.comb += [
            reads.payload.address.eq(Cat(address, half)),
            writes.payload.address.eq(Cat(address, half)),
            writes.payload.word.eq(word),
            port.read.payload.eq(words.payload.word_select(~place, 8)),
        ]
        m.d.sync += [
            reads.valid.eq(Mux(reads.valid, ~reads.ready, reads_ahead & ~asked[-1])),
            writes.valid.eq(writes.valid & ~writes.ready),
        ]
        with m.If(fires(reads) ^ fires(words)):
            m.d.sync += asked.eq(Mux(fires(words), asked - 1, asked + 1))
        with m.If(fires(reads) | fires(writes)):
            m.d.sync += address.eq(address + 1)

        takes_run = Signal()
        position, has_runs, has_room = self._add_picture(m, takes_run)
        is_called = port.reading | port.writing
        with m.FSM():
            with m.State("Idle"):
                m.d.sync += [address.eq(Mux(is_called, port.start, position)), place.eq(0)]
                m.d.sync += half.eq(self.running ^ port.of_next)
                with m.If(port.reading):
                    m.next = "Read"
                with m.Elif(port.writing):
                    m.next = "Write"
                with m.Elif(has_runs):
                    m.next = "Picture"
            with m.State("Read"):
                m.d.comb += [reads_ahead.eq(1), port.read.valid.eq(words.valid)]
                m.d.comb += words.ready.eq(port.read.ready & place.all())
                with m.If(fires(port.read)):
                    m.d.sync += place.eq(place + 1)
                with m.If(~port.reading):
                    m.next = "Drain"
            with m.State("Write"):
                m.d.comb += port.written.ready.eq(~writes.valid)
                with m.If(fires(port.written)):
                    m.d.sync += [word.eq(Cat(port.written.payload, word)), place.eq(place + 1)]
                    m.d.sync += writes.valid.eq(place.all())
                with m.If(~port.writing):
                    m.next = "Drain"
            with m.State("Picture"):
                m.d.comb += [reads_ahead.eq(1), words.ready.eq(has_runs & has_room)]
                m.d.comb += takes_run.eq(fires(words))
                with m.If(is_called | ~has_runs):
                    m.next = "Drain"
            with m.State("Drain"):
                m.d.comb += words.ready.eq(1)
                with m.If((asked == 0) & ~reads.valid & ~writes.valid & memory.written):
                    m.next = "Idle"
        return m

    def _add_picture(self, m: Module, takes_run: Value) -> tuple[Value, Value, Value]:
        """Returns the next run's address, whether that is wanted, and whether it has room."""
        position = Signal.like(self.picture_start)
        is_held = Signal()
        has_more = Signal()
        m.d.sync += has_more.eq(self.picture_wanted & (position != self.picture_end))
        m.d.comb += self.picture.valid.eq(is_held & self.picture_wanted)
        with m.If(~is_held):
            m.d.sync += self.picture.payload.eq(self.memory.words.payload)
        with m.If(~self.picture_wanted):
            m.d.sync += [position.eq(self.picture_start), is_held.eq(0)]
        with m.Elif(takes_run):
            m.d.sync += [position.eq(position + 1), is_held.eq(1)]
        with m.Elif(self.picture.ready):
            m.d.sync += is_held.eq(0)
        return position, has_more, ~is_held
