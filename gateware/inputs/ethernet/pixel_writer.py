"""The pixel writer: the pipeline from a packet's pixel data to the frame store's write port."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, bytes_of, choose, is_less
from rxcard.gateware.inputs.ethernet.buffers import PEEK, READ_LATENCY
from rxcard.gateware.inputs.ethernet.frame_delimiter import FrameDelimiter
from rxcard.gateware.inputs.ethernet.pixel_streams import (
    EventKind,
    event_layout,
    pixel_number_bits,
    run_layout,
    span_layout,
    unpacked_layout,
)
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.parameters import block_read
from rxcard.gateware.pixel_path import color_layout
from rxcard.gateware.store.interface import write_signature
from rxcard.gateware.streams import delayed, fires, forward, has_room, skid_buffer
from rxcard.planner.ethernet import SPLIT_TAG_BITS


class OffsetDivider(wiring.Component):
    """Turns a run into a span: divides its byte offset into a row, a column and a remainder.

    Two long divisions go on at once, a bit a cycle, and the first one's quotient feeds the second:

        offset -> by the samples of a pixel -> by the canvas's width -> y
                          `-> missing                  `-> x

    That takes a cycle to load, and one for each of the `pixel_number_bits`, which are never more
    than `limits.seek_steps`. The run is taken only with its span.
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
        run, span = self.i.payload, self.o.payload
        bits = pixel_number_bits(self._setup.limits)
        steps = Timer(m, bits)

        # The offset leaves `digits` at the top, as the row comes in at the bottom. With 16-bit
        # samples it is taken a bit higher up, which halves it.
        digits = Signal(bits + 1, reset_less=True)
        samples = Signal(2, reset_less=True)
        x = Signal.like(span.x, reset_less=True)
        rgbw, sixteen_bit = delayed(m, run.info.rgbw), delayed(m, run.info.sixteen_bit)
        empty = Signal(reset_less=True)

        more_samples = Cat(Mux(sixteen_bit, digits[-1], digits[-2]), samples)
        fills_pixel = more_samples[2] | ~rgbw & more_samples[:2].all()
        more_x = Cat(fills_pixel, x)
        to_spare = self._setup.parameters.window.last_column - more_x
        fills_row = to_spare[-1]

        with m.FSM():
            with m.State("IDLE"):
                top = Mux(run.info.sixteen_bit, run.offset[bits + 1 :], run.offset[bits:])
                m.d.sync += [digits.eq(run.offset), Cat(samples, empty).eq(top), x.eq(0)]
                steps.start(bits)
                with m.If(self.i.valid):
                    m.next = "DIVIDE"
            with m.State("DIVIDE"):
                m.d.sync += [
                    samples.eq(more_samples + (fills_pixel & ~rgbw)),  # Less 3, modulo 4.
                    x.eq(Mux(fills_row, ~to_spare, more_x)),
                    digits.eq(Cat(fills_row, digits)),
                ]
                # An RGB offset that begins with three whole samples lies beyond every window.
                with m.If(samples.all() & ~rgbw | ~run.count.any()):
                    m.d.sync += empty.eq(1)
                with m.If(steps.expires):
                    m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += [self.o.valid.eq(1), self.i.ready.eq(self.o.ready)]
                with m.If(self.o.ready):
                    m.next = "IDLE"
        m.d.comb += [
            span.x.eq(x),
            span.y.eq(digits),
            span.missing.eq(Mux(sixteen_bit, Cat(digits[-1], samples), samples)),
            span.address.eq(run.address),
            span.count.eq(run.count),
            span.info.eq(run.info),
            span.info.rgbw.eq(rgbw),
            span.info.sixteen_bit.eq(sixteen_bit),
            span.info.empty.eq(run.info.empty | empty | digits[len(span.y) : bits].any()),
        ]
        return m


_QUEUE_DEPTH = 16
_FORMAT = data.StructLayout({"rgbw": 1, "sixteen_bit": 1, "colorlight": 1, "two_reads": 1})


class PixelUnpacker(wiring.Component):
    """Reads a span's pixels from the packet FIFO, and queues those that lie in the window.

        IDLE    Queue a pending LOSS or NEW_SENDER, or else start on the next span.
        REWIND  Step back over the `missing` bytes, to where the first pixel would begin.
        READ    Read a pixel a cycle. At the span's end, queue its SYNC if any, and take the span.
        REST    Read the rest of a pixel that has 16-bit samples, or is RGBW at an odd address.

    A read cannot be stalled. So an event takes its place in the queue as the read begins, and its
    color is filled in when that comes back. `o` comes straight from the queue's LUT RAM.

    Members
    -------
    loss, new_sender: strobes; put an event of that kind before the next span.
    missed: as a span is taken, none of its pixels lay in the window.
    """

    i: stream.Interface
    peek: Any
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
                "loss": In(1),
                "new_sender": In(1),
                "missed": Out(1),
                "o": Out(stream.Signature(self._unpacked)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        window, span, peek = self._setup.parameters.window, self.i.payload, self.peek
        info = span.info
        x, y, missing, address = (
            Signal.like(span[name], name=name, reset_less=True)
            for name in ("x", "y", "missing", "address")
        )
        left = Signal(signed(len(span.count) + 1), reset_less=True)  # The bytes after `address`
        stride = Signal(signed(4), reset_less=True)
        form = Signal(_FORMAT, reset_less=True)
        ended = Signal()  # No more of the span can lie in the window.
        hollow = Signal()  # The packet has only the low byte of one of this pixel's samples.
        lost = Signal()
        sender_changed = Signal()
        room = Signal()
        emits = Signal()

        unpacked = Signal(self._unpacked)
        event = unpacked.event
        starts = [Mux(form.sixteen_bit, 2 * n, n) for n in range(4)]
        reached = [left[3:].any() | (left[:3] >= start) for start in starts]
        carried = [(missing <= start) & each for start, each in zip(starts, reached, strict=True)]
        has_white = form.rgbw & window.has_white
        wall_x, wall_y, is_below = x - window.left, y - window.top, is_less(window.last_y, y)
        inside = ~Cat(wall_x[-1], wall_y[-1], is_less(window.last_x, x), is_below, hollow).any()
        m.d.comb += [
            event.x.eq(wall_x),
            event.y.eq(wall_y),
            event.in_last_column.eq(x == window.last_x),
            event.in_last_row.eq(y == window.last_y),
            event.sync_mode.eq(info.sync_mode),
            event.first_of_packet.eq(self.missed),
            event.unfinished.eq(~Mux(form.rgbw, reached[3], reached[2])),
            event.is_universe.eq(info.is_universe),
            event.block.eq(info.block),
            event.samples.eq(sum(carried[:3]) + (carried[3] & form.rgbw)),
            unpacked.present.eq(Cat(*carried[:3], carried[3] | ~has_white)),
            unpacked.blocks_on.eq(Mux(missing.any(), 0, info.blocks_on)),
            peek.offset.eq(address),
        ]

        def first_stride(of: Any, two_reads: Value) -> Value:
            return Mux(two_reads, Mux(of.sixteen_bit, 4, 2), Mux(of.rgbw, 4, 3))

        with m.FSM() as fsm:
            with m.State("IDLE"):
                m.d.sync += [
                    Cat(x, y, missing, address).eq(Cat(span.x, span.y, span.missing, span.address)),
                    left.eq(span.count),
                    stride.eq(-span.missing),
                    ended.eq(info.empty),
                    self.missed.eq(1),
                ]
                with m.If(lost):
                    m.d.comb += [event.kind.eq(EventKind.LOSS), emits.eq(room)]
                    m.d.sync += lost.eq(~room)
                with m.Elif(sender_changed):
                    m.d.comb += [event.kind.eq(EventKind.NEW_SENDER), emits.eq(room)]
                    m.d.sync += sender_changed.eq(~room)
                with m.Elif(self.i.valid):
                    m.next = "REWIND"
            with m.State("REWIND"):
                is_odd = address[0] ^ missing[0]
                two_reads = info.sixteen_bit | info.rgbw & window.has_white & is_odd
                is_last_byte = (missing[1:] == Mux(info.rgbw, 3, 2)) | (left == 1)
                m.d.sync += [
                    form.eq(Cat(info.rgbw, info.sixteen_bit, info.colorlight, two_reads)),
                    stride.eq(first_stride(info, two_reads)),
                    hollow.eq(info.sixteen_bit & missing[0] & is_last_byte),
                    ended.eq(ended | is_below),
                ]
                m.next = "READ"
            with m.State("READ"), m.If(room):
                with m.If(left[-1] | ended):
                    m.d.comb += [event.kind.eq(EventKind.SYNC), emits.eq(info.sync)]
                    m.d.comb += self.i.ready.eq(1)
                    m.next = "IDLE"
                with m.Else():
                    m.d.comb += [peek.valid.eq(1), peek.frees.eq(1), emits.eq(inside)]
                    m.d.sync += [missing.eq(0), hollow.eq(0), self.missed.eq(self.missed & ~inside)]
                    m.d.sync += [x.eq(x + 1), ended.eq(is_below)]
                    with m.If(x == window.last_column):
                        m.d.sync += [x.eq(0), y.eq(y + 1), ended.eq(is_below | form.colorlight)]
                    with m.If(form.two_reads):
                        m.d.sync += stride.eq(Mux(form.sixteen_bit & form.rgbw, 4, 2))
                        m.next = "REST"
            with m.State("REST"):
                m.d.comb += peek.valid.eq(1)
                m.d.sync += stride.eq(first_stride(form, form.two_reads))
                m.next = "READ"
        rewinds, reads_rest = fsm.ongoing("REWIND"), fsm.ongoing("REST")
        with m.If(rewinds | peek.valid):
            # The borrow turns the span's count into the bytes after the first.
            m.d.sync += address.eq(address + stride)
            m.d.sync += left.eq((Cat(0, left) - Cat(rewinds, stride).as_signed())[1:])
        with m.If(self.loss):
            m.d.sync += lost.eq(1)
        with m.If(self.new_sender):
            m.d.sync += sender_changed.eq(1)

        m.d.sync += room.eq(self._queue(m, unpacked, emits, reads_rest, self._color(form)))
        return m

    def _color(self, form: data.View) -> Value:
        """The channels in the word that has come back. Of two reads, each has a pair."""
        parameters = self._setup.parameters
        octets = bytes_of(self.peek.word)
        order = Value.cast(parameters.colorlight_order)
        second = Mux(form.sixteen_bit, 2, 1)
        places = [
            Mux(form.colorlight, order.shift_right(2 * n)[:2], place)
            for n, place in enumerate([0, second, Mux(form.two_reads, 0, 2)])
        ]
        colors = [Mux(at[1], octets[2], choose(octets[:2], at[0])) for at in places]
        white = Mux(form.two_reads, Mux(form.sixteen_bit, octets[2], octets[1]), octets[3])
        return Cat(*colors, Mux(form.rgbw & parameters.window.has_white, white, 0))

    def _queue(
        self, m: Module, unpacked: data.View, emits: Value, reads_rest: Value, color: Value
    ) -> Value:
        """Returns whether there is room for two more events. One place always stays free."""
        queued, filled, taken = (
            Signal(range(_QUEUE_DEPTH), name=name) for name in ("queued", "filled", "taken")
        )
        color_bits = color_layout(self._setup.limits.channels).size
        rest_returns = delayed(m, reads_rest, READ_LATENCY)
        columns = {
            "first_pair": (color[:16], filled, ~rest_returns),
            "second_pair": (color[16:color_bits], filled, 1),
            "events": (unpacked.as_value()[color_bits:], queued, 1),
        }
        heads = []
        for name, (value, place, enable) in columns.items():
            m.submodules[name] = ram = memory.Memory(shape=len(value), depth=_QUEUE_DEPTH, init=[])
            write, read = ram.write_port(), ram.read_port(domain="comb")
            m.d.comb += [write.en.eq(enable), write.addr.eq(place), write.data.eq(value)]
            m.d.comb += read.addr.eq(taken)
            heads.append(read.data)
        m.d.comb += [self.o.valid.eq(taken != filled), self.o.payload.eq(Cat(heads))]

        # A bit for each cycle of the reads under way. A pixel with a second read waits a cycle.
        under_way = Signal(READ_LATENCY)
        m.d.sync += under_way.eq(Cat(emits, under_way))
        with m.If(reads_rest):
            m.d.sync += under_way[:2].eq(Cat(under_way[0], 0))
        for pointer, steps in [(queued, emits), (filled, under_way[-1]), (taken, fires(self.o))]:
            with m.If(steps):
                m.d.sync += pointer.eq(pointer + 1)
        return (queued - taken)[: len(taken)] < _QUEUE_DEPTH - 2


class PixelJoiner(wiring.Component):
    """Completes pixels that are split over two packets, since the store takes only whole ones.

    A small table keeps the channels that have come for each split pixel, under a tag made of its x
    and y. The pixel is whole whenever a part arrives and all of it is known, and `partial`
    otherwise. So the two packets may come in either order, and either may be left out of a later
    frame.

        PASS   Pass an event a cycle, but hold a split pixel.
        READ   Read the slot of the block in which it is split.
        MERGE  Take from that the channels which this packet lacks.
        WRITE  Write back all that is known.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        super().__init__(
            {
                "i": In(stream.Signature(unpacked_layout(setup))),
                "o": Out(stream.Signature(event_layout(setup))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channels, slots = self._setup.limits.channels, self._setup.split_slots
        held = Signal.like(self.i.payload, reset_less=True)
        event, coming = held.event, self.i.payload
        m.d.comb += self.o.payload.eq(event)

        slot = data.StructLayout(
            {"color": color_layout(channels), "known": channels, "tag": SPLIT_TAG_BITS}
        )
        m.submodules.table = table = memory.Memory(shape=slot.size, depth=slots, init=[])
        write = table.write_port()
        address = (event.block + held.blocks_on)[: len(write.addr)]
        old = slot(block_read(m, table, address))
        y = event.y[:SPLIT_TAG_BITS]
        tag = Cat(event.x ^ Cat(y[::-1], y), y)[:SPLIT_TAG_BITS]
        is_another = delayed(m, old.tag ^ tag).any()
        known = held.present | Mux(is_another, 0, delayed(m, old.known))
        m.d.comb += [write.addr.eq(address), write.data.eq(Cat(event.color, known, tag))]

        with m.FSM():
            with m.State("PASS"), m.If(has_room(self.o)):
                is_split = (coming.event.kind == EventKind.PIXEL) & ~coming.present.all()
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [held.eq(coming), self.o.valid.eq(self.i.valid & ~is_split)]
                with m.If(self.i.valid & is_split):
                    m.next = "READ"
            with m.State("READ"):
                m.next = "MERGE"
            with m.State("MERGE"):
                for n in range(channels):
                    with m.If(~held.present[n]):
                        m.d.sync += event.color[n].eq(old.color[n])
                m.next = "WRITE"
            with m.State("WRITE"):
                m.d.comb += write.en.eq(1)
                m.d.sync += [event.partial.eq(~known.all()), self.o.valid.eq(1)]
                m.next = "PASS"
        if wipe := self._setup.wipe:
            with m.If(wipe.active):
                m.d.comb += [write.en.eq(1), write.addr.eq(wipe.row)]
                m.d.comb += slot(write.data).known.eq(0)
        return m


class PixelWriter(wiring.Component):
    """Writes the pixels that the protocol handlers point out, at up to one a cycle.

        runs -> OffsetDivider -+-> PixelUnpacker -> PixelJoiner -> FrameDelimiter -> write
        spans -----------------+        ^ peek

    At most one of `runs` and `spans` may be valid at a time. The link connects the `unpacker`'s
    `peek`, `loss`, `new_sender` and `missed`.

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
        setup, spans, offers = self._setup, list(self.spans), list(self.spans)
        m.submodules.unpacker = unpacker = self.unpacker
        m.submodules.joiner = joiner = PixelJoiner(setup)
        m.submodules.delimiter = delimiter = FrameDelimiter(setup)
        if self.runs:
            m.submodules.divider = divider = OffsetDivider(setup)
            _merge(m, self.runs, divider.i)
            spans.insert(0, divider.o)
            offers.append(divider.i)
        _merge(m, spans, unpacker.i)
        # Colorlight splits no pixel and has no universes, so this needs no multiplexer.
        m.d.comb += unpacker.i.payload.info.block.eq(spans[0].payload.info.block)

        wiring.connect(m, unpacker.o, joiner.i)
        wiring.connect(m, joiner.o, delimiter.i)
        # A fixed build's store is late to say that it is ready. A universal one has a skid buffer.
        join = forward if setup.wipe else skid_buffer
        join(m, delimiter.o, self.write)
        m.d.comb += delimiter.tick.eq(self.tick)
        m.d.sync += self.draws.eq(
            Cat(o.valid & ~o.payload.info.empty & o.payload.count.any() for o in offers).any()
        )
        return m


def _merge(m: Module, sources: Sequence[stream.Interface], sink: stream.Interface) -> None:
    """Join streams that are never valid together."""
    first, *others = sources
    forward(m, first, sink)
    for source in others:
        with m.If(source.valid):
            forward(m, source, sink)
