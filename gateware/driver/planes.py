"""Bit planes for the BCM driver. A plane is one bit of every gray word of the picture.

A small wall's lines are read anew for each plane, and `LineSlicer` keeps one bit of each word. That
would outrun a large wall's SDRAM, so `PlaneStore` slices each frame once, and keeps its planes:

    pixels -> frame slicer -> run sorter -> gearbox -> SDRAM -> gearbox -> bits
"""

from math import gcd
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, increment_to, largest, wrapping_increment
from rxcard.gateware.driver.bcm_scan import visit_signature
from rxcard.gateware.driver.words import PINS, FrameRequests
from rxcard.gateware.pixel_path import line_signature, word_signature
from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.streams import fires, forward, has_room
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.planes import RUN, PlaneSourcePlan
from rxcard.planner.store.tiles import WORD_BITS


class PlaneSource(wiring.Component):
    """Gives the BCM driver the bits that it shifts out.

    It answers each of `visits` with that line of that plane. A transfer on `bits` has one bit of
    each color, for a group of pixels.

    Members
    -------
    has_frame: the frame store has a picture.
    has_planes: that picture's planes can be asked for.
    """

    lines: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    visits: stream.Interface
    bits: stream.Interface
    has_planes: Signal

    def __init__(self, plan: BcmPlan, **more: wiring.Member) -> None:
        self._plan = plan
        members = {
            "lines": Out(line_signature(plan.rows.lines)),
            "pixels": In(word_signature(PINS, plan.gray_bits)),
            "has_frame": In(1),
            "visits": In(visit_signature(plan.schedule.lines, plan.schedule.bits)),
            "bits": Out(stream.Signature(plan.plane_source.group_bits)),
            "has_planes": Out(1),
        }
        super().__init__(members | more)


class LineSlicer(PlaneSource):
    """Asks for the whole line at each visit, and keeps one bit of every word. It has no latency.

    When a line's last pixel passes, the payload of `visits` must show the following visit.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        visit, pixel = self.visits.payload, self.pixels.payload
        plane = Signal.like(visit.plane, init=self._plan.schedule.passes[0])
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
        with m.If(fires(self.pixels) & ends_line):
            m.d.sync += plane.eq(visit.plane)
        return m


def plane_word(plane_source: PlaneSourcePlan, planes: int) -> data.StructLayout:
    """One bit of each color of a group of pixels."""
    return data.StructLayout({"bits": plane_source.group_bits, "plane": range(planes)})


class FrameSlicer(wiring.Component):
    """Slices a frame into bit planes, a group of pixels at a time.

    It takes a group's pixels, one a cycle, and then gives its word for each plane, lowest first.
    The last group of a position is filled up with anything where `lanes` do not fill it.
    """

    pixels: stream.Interface
    o: stream.Interface

    def __init__(self, plane_source: PlaneSourcePlan, *, lanes: int, planes: int) -> None:
        self._plane_source = plane_source
        self._lanes = lanes
        self._planes = planes
        super().__init__(
            {
                "pixels": In(word_signature(PINS, planes)),
                "o": Out(stream.Signature(plane_word(plane_source, planes))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        group, steps, word = self._plane_source.group, self._plane_source.steps, self.o.payload
        grays = Signal(data.ArrayLayout(self._planes, group * PINS), reset_less=True)
        member = Signal(range(group))
        lane = Signal(range(group * steps))
        is_spare = lane >= self._lanes
        m.d.comb += [
            word.bits.eq(Cat(gray[0] for gray in grays)),
            self.pixels.ready.eq(~self.o.valid & ~is_spare),
        ]
        with m.If(~self.o.valid & (self.pixels.valid | is_spare)):
            m.d.sync += [
                grays.eq(Cat(grays[PINS:], self.pixels.payload.color)),
                member.eq(wrapping_increment(member, group)),
                lane.eq(wrapping_increment(lane, group * steps)),
                self.o.valid.eq(member == group - 1),
            ]
        with m.If(fires(self.o)):
            m.d.sync += [gray.eq(gray >> 1) for gray in grays]
            m.d.sync += [
                word.plane.eq(wrapping_increment(word.plane, self._planes)),
                self.o.valid.eq(word.plane != self._planes - 1),
            ]
        return m


class RunSorter(wiring.Component):
    """Reorders a slicer's words into runs of `RUN` from one plane, which SDRAM writes quickly.

    One half of a block RAM fills while the other empties, each at a word a cycle.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, plane_source: PlaneSourcePlan, *, planes: int) -> None:
        self._planes = planes
        words = stream.Signature(plane_word(plane_source, planes))
        super().__init__({"i": In(words), "o": Out(stream.Signature(plane_source.group_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, last_plane = self.i.payload, self._planes - 1
        # The halves are counted with one bit to spare, which tells two full ones from none.
        filled = Signal(2)
        emptied = Signal(2)
        in_step = Signal(range(RUN))
        out_step = Signal(range(RUN))
        out_plane = Signal.like(word.plane)
        m.submodules.ram = ram = memory.Memory(
            shape=len(word.bits), depth=2 * RUN << len(word.plane), init=[]
        )
        write, read = ram.write_port(), ram.read_port()
        m.d.comb += [
            self.i.ready.eq((filled ^ emptied) != 0b10),
            write.en.eq(fires(self.i)),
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
                        out_plane.eq(wrapping_increment(out_plane, self._planes)),
                        emptied.eq(Mux(out_plane == last_plane, emptied + 1, emptied)),
                    ]
        return m


class Gearbox(wiring.Component):
    """Changes the width of a stream of bits. The narrower side can move in every cycle."""

    i: stream.Interface
    o: stream.Interface

    def __init__(self, i_bits: int, o_bits: int) -> None:
        super().__init__({"i": In(stream.Signature(i_bits)), "o": Out(stream.Signature(o_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        unit = gcd(len(self.i.payload), len(self.o.payload))
        takes, gives = len(self.i.payload) // unit, len(self.o.payload) // unit
        enough = gives + min(takes, gives)
        level = Signal(range(enough + takes))
        held = Signal((enough + takes - 1) * unit)
        m.d.comb += [
            self.i.ready.eq(level < enough),
            self.o.valid.eq(level >= gives),
            self.o.payload.eq(held),
        ]
        joined = held | Mux(fires(self.i), self.i.payload, 0) << level * unit
        risen = level + Mux(fires(self.i), takes, 0)
        with m.If(fires(self.o)):
            m.d.sync += [held.eq(joined >> gives * unit), level.eq(risen - gives)]
        with m.Else():
            m.d.sync += [held.eq(joined), level.eq(risen)]
        return m


class PlaneBuffers(wiring.Component):
    """Writes each frame's planes into one buffer of `scratch`, while the other is read.

    | State | Until                                              |
    |-------|----------------------------------------------------|
    | START | There is a frame. `split` then asks for it         |
    | SPLIT | Its last word has been sent to the SDRAM           |
    | FLUSH | That word has been written                         |
    | WHOLE | The driver begins a frame, and the buffers change  |

    The two change places at a frame's first visit, and only if the split is whole. Otherwise the
    last frame is shown again. Visits must take the lines in order. Each reads `line_words`, or
    with None the whole plane.

    Members
    -------
    i: a run of `run_words` for each plane in turn, and so on through the frame.
    o: the words of the visits.
    """

    has_frame: Signal
    split: Signal
    i: stream.Interface
    has_planes: Signal
    visits: stream.Interface
    o: stream.Interface
    scratch: Any

    def __init__(
        self,
        visits: stream.Signature,
        *,
        words: int,
        last_plane: Parameter,
        last_word: Parameter,
        run_words: int,
        line_words: int | None,
    ) -> None:
        self._last_plane, self._last_word = last_plane, last_word
        self._run_words, self._line_words = run_words, line_words
        members = {
            "has_frame": In(1),
            "split": Out(1),
            "i": In(stream.Signature(WORD_BITS)),
            "has_planes": Out(1),
            "visits": In(visits),
            "o": Out(stream.Signature(WORD_BITS)),
            "scratch": Out(scratch_signature(words)),
        }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        front = Signal()
        all_sent = self._write(m, ~front)
        self._read(m, front)

        with m.FSM():
            with m.State("START"), m.If(self.has_frame):
                m.d.comb += self.split.eq(1)
                m.next = "SPLIT"
            with m.State("SPLIT"), m.If(all_sent):
                m.next = "FLUSH"
            with m.State("FLUSH"), m.If(self.scratch.written):
                m.d.sync += self.has_planes.eq(1)
                m.next = "WHOLE"
            with m.State("WHOLE"), m.If(fires(self.visits) & self.visits.payload.first):
                m.d.sync += front.eq(~front)
                m.next = "START"
        return m

    def _write(self, m: Module, back: Value) -> Signal:
        """Fill the buffer `back`. Returns a strobe after a frame's last word."""
        writes, run_words = self.scratch.writes, self._run_words
        all_sent = Signal()
        step = Signal(range(run_words))
        plane = Signal.like(self.visits.payload.plane)
        index = Signal(range(largest(self._last_word) + 1))
        run_ends, is_last_plane = step == run_words - 1, plane == self._last_plane
        frame_ends = is_last_plane & (index == self._last_word)
        m.d.comb += [
            writes.valid.eq(self.i.valid),
            writes.payload.word.eq(self.i.payload),
            writes.payload.address.eq(Cat(index, back, plane)),
            self.i.ready.eq(writes.ready),
        ]
        m.d.sync += all_sent.eq(fires(writes) & frame_ends)
        with m.If(fires(writes)):
            # The next plane's run has the same place in its plane.
            stride = Mux(run_ends & ~is_last_plane, 1 - run_words, 1)
            m.d.sync += [
                step.eq(wrapping_increment(step, run_words)),
                index.eq(Mux(frame_ends, 0, index + stride)),
            ]
            with m.If(run_ends):
                m.d.sync += plane.eq(increment_to(plane, self._last_plane))
        return all_sent

    def _read(self, m: Module, front: Signal) -> None:
        reads = self.scratch.reads
        plane = Signal.like(self.visits.payload.plane)
        index = Signal(range(largest(self._last_word) + 1))
        visit_ends = index == self._last_word
        if self._line_words:
            step = Signal(range(self._line_words))
            visit_ends = step == self._line_words - 1
            with m.If(fires(reads)):
                m.d.sync += step.eq(wrapping_increment(step, self._line_words))
        m.d.comb += [
            self.visits.ready.eq(~reads.valid),
            reads.payload.address.eq(Cat(index, front, plane)),
        ]
        with m.If(fires(self.visits)):
            m.d.sync += [reads.valid.eq(1), plane.eq(self.visits.payload.plane)]
        with m.If(fires(reads)):
            m.d.sync += [
                index.eq(increment_to(index, self._last_word)),
                reads.valid.eq(~visit_ends),
            ]
        forward(m, self.scratch.words, self.o)


class PlaneStore(PlaneSource):
    """Slices each frame once, and keeps its planes in `scratch`."""

    scratch: Any

    def __init__(self, plan: BcmPlan) -> None:
        self._words = plan.plane_source.words(plan.gray_bits)
        super().__init__(plan, scratch=Out(scratch_signature(self._words)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, source, planes = self._plan, self._plan.plane_source, self._plan.gray_bits
        m.submodules.requests = requests = FrameRequests(plan.rows.lines)
        m.submodules.slicer = slicer = FrameSlicer(source, lanes=plan.lanes, planes=planes)
        m.submodules.sorter = sorter = RunSorter(source, planes=planes)
        m.submodules.packer = packer = Gearbox(source.group_bits, WORD_BITS)
        m.submodules.buffers = buffers = PlaneBuffers(
            visit_signature(plan.schedule.lines, planes),
            words=self._words,
            last_plane=planes - 1,
            last_word=source.plane_words - 1,
            run_words=source.run_words,
            line_words=source.line_words,
        )
        m.submodules.unpacker = unpacker = Gearbox(WORD_BITS, source.group_bits)
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), slicer.pixels)
        wiring.connect(m, slicer.o, sorter.i)
        wiring.connect(m, sorter.o, packer.i)
        wiring.connect(m, packer.o, buffers.i)
        wiring.connect(m, wiring.flipped(self.visits), buffers.visits)
        wiring.connect(m, buffers.scratch, wiring.flipped(self.scratch))
        wiring.connect(m, buffers.o, unpacker.i)
        forward(m, unpacker.o, self.bits)
        m.d.comb += [
            buffers.has_frame.eq(self.has_frame),
            requests.start.eq(buffers.split),
            self.has_planes.eq(buffers.has_planes),
        ]
        return m


class BitTransposer(wiring.Component):
    """Turns the bits of a few pixels at a time into a bit for every data pin at once.

    It joins `steps` transfers of `width` bits into one, the first lowest, and loses no cycle.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, *, width: int, steps: int) -> None:
        self._width = width
        self._steps = steps
        super().__init__(
            {"i": In(stream.Signature(width)), "o": Out(stream.Signature(width * steps))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal(self._width * self._steps, reset_less=True)
        step = Signal(range(self._steps))
        m.d.comb += [self.o.payload.eq(held), self.i.ready.eq(has_room(self.o))]
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(fires(self.i)):
            m.d.sync += [
                held.eq(Cat(held[self._width :], self.i.payload)),
                step.eq(wrapping_increment(step, self._steps)),
                self.o.valid.eq(step == self._steps - 1),
            ]
        return m
