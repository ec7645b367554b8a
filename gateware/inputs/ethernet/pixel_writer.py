"""The pixel writer: the pipeline from a packet's pixel data to the frame store's write port."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, fifo, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, choose, either
from rxcard.gateware.inputs.ethernet.buffers import PEEK, READ_LATENCY
from rxcard.gateware.inputs.ethernet.frame_delimiter import FrameDelimiter
from rxcard.gateware.inputs.ethernet.pixel_streams import (
    RUN_INFO,
    EventKind,
    event_layout,
    run_layout,
    span_layout,
    unpacked_layout,
)
from rxcard.gateware.inputs.ethernet.setup import (
    LinkSetup,
)
from rxcard.gateware.pixel_path import color_layout
from rxcard.gateware.store.interface import write_signature
from rxcard.gateware.streams import delayed, forward, skid_buffer
from rxcard.planner.ethernet import SPLIT_TAG_BITS

_MOST_SPLIT_SHIFT = 9
"""That of a full universe."""


class OffsetDivider(wiring.Component):
    """Turns a run into a span: divides its byte offset into a row, a column and a remainder.

        IDLE    Wait for a run, and convert its offset and count from bytes to samples.
        ROW     Long division by the samples of a row, one bit of y a cycle.
        COLUMN  Long division of the rest by the samples of a pixel, one bit of x a cycle.
        SETTLE  Work out the span's other fields. The remainder is its `missing` samples.
        OFFER   Hold the span until it is taken. Only then is the run taken.

    That takes `limits.seek_steps` cycles and two more. An offset beyond the window gives a row
    below it.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        super().__init__(
            {
                "i": In(stream.Signature(run_layout(setup))),
                "o": Out(stream.Signature(span_layout(setup))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        limits, run, span = self._setup.limits, self.i.payload, self.o.payload
        parameters, info = self._setup.parameters, run.info

        # From here on the unit is a sample. Of a 16-bit one, only the first byte counts.
        odd = info.sixteen_bit & run.offset[0]
        remainder = Signal(len(run.offset) + 1)
        count = Signal.like(run.count)
        row_samples = Mux(
            info.rgbw, parameters.window.rgbw_row_samples, parameters.window.rgb_row_samples
        )
        row_unit = limits.canvas_width << limits.row_bits - 1
        column_unit = 1 << limits.column_bits - 1
        divisor = Signal(range(4 * max(row_unit, column_unit) + 1))
        quotient = Signal(limits.seek_steps)
        reduced = remainder - divisor
        steps = Timer(m, max(limits.row_bits, limits.column_bits))

        def divide() -> None:
            m.d.sync += [quotient.eq(Cat(~reduced[-1], quotient)), divisor.eq(divisor >> 1)]
            with m.If(~reduced[-1]):
                m.d.sync += remainder.eq(reduced)

        def slot_at(offset: Value) -> Value:
            return offset[: _MOST_SPLIT_SHIFT + len(span.split_slots[0])] >> parameters.split_shift

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [
                    remainder.eq(Mux(info.sixteen_bit, run.offset[1:] + odd, run.offset)),
                    count.eq(Mux(info.sixteen_bit, (run.count + ~odd)[1:], run.count)),
                    divisor.eq(row_samples.shift_left(limits.row_bits - 1)),
                ]
                steps.start(limits.row_bits)
                with m.If(self.i.valid):
                    m.next = "ROW"
            with m.State("ROW"):
                divide()
                with m.If(steps.expires):
                    m.d.sync += divisor.eq(Mux(info.rgbw, 4 * column_unit, 3 * column_unit))
                    steps.start(limits.column_bits)
                    m.next = "COLUMN"
            with m.State("COLUMN"):
                divide()
                with m.If(steps.expires):
                    m.next = "SETTLE"
            with m.State("SETTLE"):
                m.d.sync += [
                    span.address.eq(run.address + odd - (span.missing << info.sixteen_bit)),
                    span.samples.eq(Mux(count.any(), count + span.missing, 0)),
                    span.split_slots[0].eq(slot_at(run.offset)),
                    span.split_slots[1].eq(slot_at(run.offset + run.count)),
                ]
                m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += [self.o.valid.eq(1), self.i.ready.eq(self.o.ready)]
                with m.If(self.o.ready):
                    m.next = "IDLE"
        m.d.comb += [
            Cat(span.x, span.y).eq(quotient),
            span.missing.eq(remainder),
            span.info.eq(info),
        ]
        return m


UNPACKER_LATENCY = READ_LATENCY + 1


class PixelUnpacker(wiring.Component):
    """Reads a span's pixels from the packet FIFO, and passes on those that lie in the window.

        IDLE    Pass on a pending LOSS or NEW_SENDER, or else start on the next span.
        UNPACK  Read a pixel a cycle. At the span's end, pass on its SYNC if any, and take the span.

    A pixel that one read cannot cover takes two cycles: one of 16-bit samples, or RGBW at an odd
    address.

    Members
    -------
    room: go on. When it falls, what is under way still comes out, for `UNPACKER_LATENCY` cycles.
    loss, new_sender: strobes; put an event of that kind before the next span.
    missed: as a span is taken, none of its pixels lay in the window.
    """

    i: stream.Interface
    peek: Any
    room: Signal
    loss: Signal
    new_sender: Signal
    missed: Signal
    o: stream.Interface

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        self._unpacked = unpacked_layout(setup)
        super().__init__(
            {
                "i": In(stream.Signature(span_layout(setup))),
                "peek": Out(PEEK),
                "room": In(1),
                "loss": In(1),
                "new_sender": In(1),
                "missed": Out(1),
                "o": Out(stream.Signature(self._unpacked, always_ready=True)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        window, span, peek = self._setup.parameters.window, self.i.payload, self.peek
        info = span.info
        x = Signal.like(span.x)
        y = Signal.like(span.y)
        missing = Signal(2)
        address = Signal.like(span.address)
        left = Signal(signed(len(span.samples) + 1))  # The samples after this pixel's first
        outside = Signal()
        first_of_packet = Signal()
        lost = Signal()
        sender_changed = Signal()
        two_reads = Signal()
        second_read = Signal()
        samples = Signal(3)
        size = Signal(4)

        unpacked = Signal(self._unpacked)
        emits = Signal()
        event, has_white = unpacked.event, info.rgbw & window.has_white
        present = [(missing <= n) & (left >= n) for n in range(3)] + [(left >= 3) | ~has_white]
        inside = (x >= window.left) & (x < window.right) & (y >= window.top)
        m.d.comb += [
            event.x.eq(x - window.left),
            event.y.eq(y - window.top),
            event.sync_mode.eq(info.sync_mode),
            event.first_of_packet.eq(first_of_packet),
            event.unfinished.eq(~Mux(window.has_white, present[3], present[2])),
            event.is_universe.eq(info.is_universe),
            event.universe.eq(info.universe),
            event.samples.eq(sum(present[:3]) + either(window.takes_rgbw, present[3], 0)),
            unpacked.present.eq(Cat(*present)),
            unpacked.split_slot.eq(Mux(missing.any(), span.split_slots[0], span.split_slots[1])),
            peek.offset.eq(address + Mux(second_read, Mux(info.sixteen_bit, 4, 2), 0)),
            peek.frees.eq(~second_read),
            self.missed.eq(first_of_packet),
        ]

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [
                    Cat(x, y, missing, address).eq(Cat(span.x, span.y, span.missing, span.address)),
                    left.eq(span.samples - 1),
                    outside.eq(span.y >= window.bottom),
                    first_of_packet.eq(1),
                    two_reads.eq(info.sixteen_bit | has_white & span.address[0]),
                    samples.eq(3 + info.rgbw),
                    size.eq(3 + info.rgbw << info.sixteen_bit),
                ]
                with m.If(lost):
                    m.d.comb += [event.kind.eq(EventKind.LOSS), emits.eq(self.room)]
                    m.d.sync += lost.eq(~self.room)
                with m.Elif(sender_changed):
                    m.d.comb += [event.kind.eq(EventKind.NEW_SENDER), emits.eq(self.room)]
                    m.d.sync += sender_changed.eq(~self.room)
                with m.Elif(self.i.valid):
                    m.next = "UNPACK"
            with m.State("UNPACK"), m.If(self.room | second_read):
                with m.If(left[-1] | outside):
                    m.d.comb += [
                        event.kind.eq(EventKind.SYNC),
                        emits.eq(info.sync),
                        self.i.ready.eq(1),
                    ]
                    m.next = "IDLE"
                with m.Elif(two_reads & ~second_read):
                    m.d.comb += peek.valid.eq(1)
                    m.d.sync += second_read.eq(1)
                with m.Else():
                    m.d.comb += [peek.valid.eq(1), emits.eq(inside)]
                    m.d.sync += [
                        second_read.eq(0),
                        missing.eq(0),
                        first_of_packet.eq(first_of_packet & ~inside),
                    ]
                    m.d.sync += [address.eq(address + size), left.eq(left - samples), x.eq(x + 1)]
                    with m.If(x == window.last_column):
                        m.d.sync += [x.eq(0), y.eq(y + 1)]
                        m.d.sync += outside.eq(info.colorlight | (y == window.last_row))
        with m.If(self.loss):
            m.d.sync += lost.eq(1)
        with m.If(self.new_sender):
            m.d.sync += sender_changed.eq(1)

        m.d.sync += [
            self.o.valid.eq(delayed(m, emits, READ_LATENCY)),
            self.o.payload.eq(delayed(m, unpacked, READ_LATENCY)),
            self.o.payload.event.color.eq(self._color(m, two_reads)),
        ]
        return m

    def _color(self, m: Module, two_reads: Signal) -> Value:
        """The pixel whose last read has just come back."""
        info: Any = RUN_INFO(delayed(m, self.i.payload.info, READ_LATENCY))
        octets = [self.peek.word[n - 8 : n] for n in (32, 24, 16, 8)]
        pair = Cat(octets[0], Mux(info.sixteen_bit, octets[2], octets[1]))
        color = Mux(delayed(m, two_reads, READ_LATENCY), Cat(delayed(m, pair), pair), Cat(*octets))
        parameters = self._setup.parameters
        order = Value.cast(parameters.colorlight_order)
        reordered = Cat(choose(octets[:3], order.shift_right(2 * n)[:2]) for n in range(3))
        white = Mux(info.rgbw & parameters.window.has_white, color[24:], Const(0, 8))
        return Cat(Mux(info.colorlight, reordered, color[:24]), white)


JOINER_LATENCY = 3


class PixelJoiner(wiring.Component):
    """Completes pixels that are split over two packets, since the store takes only whole ones.

    A small table keeps the channels that have come for each split pixel, under a tag made of its x
    and y. The pixel passes whenever a part arrives and all of it is known, and is marked PARTIAL
    otherwise. So the two packets may come in either order, and either may be left out of a later
    frame.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        super().__init__(
            {
                "i": In(stream.Signature(unpacked_layout(setup), always_ready=True)),
                "o": Out(stream.Signature(event_layout(setup), always_ready=True)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channels, slots = self._setup.limits.channels, self._setup.split_slots
        slot = data.StructLayout(
            {"color": color_layout(channels), "known": channels, "tag": SPLIT_TAG_BITS}
        )
        m.submodules.table = table = memory.Memory(shape=slot.size, depth=slots, init=[])
        read, write = table.read_port(), table.write_port()
        m.d.comb += read.addr.eq(self.i.payload.split_slot)

        old = slot(delayed(m, read.data))
        unpacked = self.i.payload.shape()(delayed(m, self.i.payload, 2))
        event, valid = unpacked.event, delayed(m, self.i.valid, 2)
        place = self.i.payload.event
        y = place.y[:SPLIT_TAG_BITS]
        tag = delayed(m, Cat(place.x ^ Cat(y[::-1], y), y)[:SPLIT_TAG_BITS], 2)
        known = unpacked.present | Mux(old.tag == tag, old.known, 0)
        color = Cat(Mux(unpacked.present[n], event.color[n], old.color[n]) for n in range(channels))

        is_pixel = event.kind == EventKind.PIXEL
        m.d.comb += [
            write.en.eq(valid & is_pixel & ~unpacked.present.all()),
            write.addr.eq(unpacked.split_slot),
            write.data.eq(Cat(color, known, tag)),
        ]
        if wipe := self._setup.wipe:
            with m.If(wipe.active):
                m.d.comb += [write.en.eq(1), write.addr.eq(wipe.row)]
                m.d.comb += slot(write.data).known.eq(0)
        m.d.sync += [
            self.o.valid.eq(valid),
            self.o.payload.eq(event),
            self.o.payload.color.eq(color),
        ]
        with m.If(is_pixel & ~known.all()):
            m.d.sync += self.o.payload.kind.eq(EventKind.PARTIAL)
        return m


_QUEUE_EVENTS = 16
_UNDER_WAY = UNPACKER_LATENCY + JOINER_LATENCY + 2


class PixelWriter(wiring.Component):
    """Writes the pixels that the protocol handlers point out, at up to one a cycle.

        runs -> OffsetDivider -+-> PixelUnpacker -> PixelJoiner -> queue -> FrameDelimiter -> write
        spans -----------------+        ^ peek

    At most one of `runs` and `spans` may be valid at a time. The unpacker's reads and the joiner
    cannot be stalled, so a stall of `write` stops at the queue, which has room for all that is
    under way. The link connects the `unpacker`'s `peek`, `loss`, `new_sender` and `missed`.

    Members
    -------
    draws: the run or span on offer has pixels, and is not a bare sync.
    """

    runs: Any
    spans: Any
    tick: Signal
    draws: Signal
    write: stream.Interface

    def __init__(self, setup: LinkSetup, *, runs: int, spans: int) -> None:
        self._setup = setup
        self.unpacker = PixelUnpacker(setup)
        super().__init__(
            {
                "runs": In(stream.Signature(run_layout(setup))).array(runs),
                "spans": In(stream.Signature(span_layout(setup))).array(spans),
                "tick": In(1),
                "draws": Out(1),
                "write": Out(write_signature(setup.limits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, spans = self._setup, list(self.spans)
        if self.runs:
            m.submodules.divider = divider = OffsetDivider(setup)
            _merge(m, self.runs, divider.i)
            spans.append(divider.o)
        m.submodules.unpacker = unpacker = self.unpacker
        m.submodules.joiner = joiner = PixelJoiner(setup)
        event_bits = event_layout(setup).size
        queue: Any = fifo.SyncFIFOBuffered(width=event_bits, depth=_QUEUE_EVENTS + 1)
        m.submodules.queue = queue
        m.submodules.delimiter = delimiter = FrameDelimiter(setup)

        _merge(m, spans, unpacker.i)
        wiring.connect(m, unpacker.o, joiner.i)
        forward(m, queue.r_stream, delimiter.i)
        skid_buffer(m, delimiter.o, self.write)
        offers = [run.valid & run.payload.count.any() for run in self.runs]
        offers += [span.valid & span.payload.samples.any() for span in self.spans]
        m.d.sync += self.draws.eq(Cat(offers).any())
        m.d.sync += unpacker.room.eq(queue.level <= _QUEUE_EVENTS - _UNDER_WAY)
        m.d.comb += [
            queue.w_en.eq(joiner.o.valid),
            queue.w_data.eq(joiner.o.payload),
            delimiter.tick.eq(self.tick),
        ]
        return m


def _merge(m: Module, sources: Sequence[stream.Interface], sink: stream.Interface) -> None:
    """Join streams that are never valid together."""
    first, *others = sources
    forward(m, first, sink)
    for source in others:
        with m.If(source.valid):
            forward(m, source, sink)
