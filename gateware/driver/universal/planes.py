"""BCM on a universal card: slices go to SDRAM as bit planes, and come back pass by pass."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.chips.commands import WORD_BITS as GRAY_BITS
from rxcard.gateware.counters import Parameter, Timer
from rxcard.gateware.driver.bcm_scan import visit_signature
from rxcard.gateware.driver.planes import PlaneBuffers
from rxcard.gateware.driver.universal.slices import SLICE
from rxcard.gateware.parameters import block_read, table_memory
from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.streams import delayed, fires, local_stream, pipeline_stage
from rxcard.planner.driver.parameters import PlaneParameters
from rxcard.planner.driver.planes import LOW_INDEX_BITS, PLANE_ADDRESS_BITS, RUN
from rxcard.planner.parameters import Rows
from rxcard.planner.store.tiles import WORD_BITS

PLANE_WORDS = 2 * GRAY_BITS << PLANE_ADDRESS_BITS
_VISITS = visit_signature(1, GRAY_BITS)


class PassScheduler(wiring.Component):
    """As `PlaneScheduler`, but it fetches a whole pass at once, while the one before is shown.

    So even the shortest lines do not wait for the SDRAM. A visit has no `line`.
    """

    run: Signal
    fetch: stream.Interface
    show: stream.Interface

    def __init__(self, passes: Rows, lines: Parameter) -> None:
        self._passes, self._lines = passes, lines
        super().__init__({"run": In(1), "fetch": Out(_VISITS), "show": Out(_VISITS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fetch, show = self.fetch, self.show
        number = Signal(range(self._passes.depth))
        ram = table_memory(m, "passes", self._passes)
        row = self._passes.layout(delayed(m, block_read(m, ram, number)))
        first = Signal(init=1)
        looking_up = Signal(2, init=0b11)
        fetched = Signal()
        ends_frame = Signal()
        lines = Timer(m, self._lines, fires(show), first=self._lines, countdowns=True)
        m.d.comb += [
            fetch.valid.eq(self.run & ~fetched & ~looking_up[0]),
            fetch.payload.plane.eq(row.plane),
            fetch.payload.first.eq(first),
            show.payload.last_line.eq(lines.is_last),
            show.payload.last.eq(lines.is_last & ends_frame),
        ]
        plane = Signal.like(row.plane)
        m.d.comb += show.payload.plane.eq(plane)
        m.d.sync += looking_up.eq(looking_up >> 1)
        with m.If(fires(fetch)):
            m.d.sync += fetched.eq(1)
        with m.If(fetched & ~show.valid):
            m.d.sync += [show.valid.eq(1), plane.eq(row.plane), ends_frame.eq(row.is_last)]
            m.d.sync += [fetched.eq(0), looking_up.eq(-1), first.eq(row.is_last)]
            m.d.sync += number.eq(Mux(row.is_last, 0, number + 1))
        with m.If(lines.expires):
            m.d.sync += show.valid.eq(0)
            lines.start(self._lines)
        return m


class SlicePlanes(wiring.Component):
    """Keeps a frame's slices in `scratch`, four in three words, and gives those of each visit.

    Members
    -------
    has_frame, split, scratch: as those of `PlaneBuffers`.
    i: runs of slices from each plane in turn.
    visits: those whose slices come on `o`, in the order in which they are to be shown.
    """

    has_frame: Signal
    split: Signal
    i: stream.Interface
    visits: stream.Interface
    o: stream.Interface
    scratch: Any

    def __init__(self, planes: PlaneParameters[Parameter], *, last_plane: Parameter) -> None:
        self._planes, self._last_plane = planes, last_plane
        members = {
            "has_frame": In(1),
            "split": Out(1),
            "i": In(stream.Signature(SLICE)),
            "visits": Out(_VISITS),
            "o": Out(stream.Signature(SLICE)),
            "scratch": Out(scratch_signature(PLANE_WORDS)),
        }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.scheduler = scheduler = PassScheduler(self._planes.passes, self._planes.lines)
        m.submodules.buffers = buffers = PlaneBuffers(
            _VISITS,
            words=PLANE_WORDS,
            last_plane=self._last_plane,
            last_word=self._planes.last_word,
            run_words=RUN * SLICE.size // WORD_BITS,
            line_words=None,
        )
        wiring.connect(m, scheduler.fetch, buffers.visits)
        wiring.connect(m, scheduler.show, wiring.flipped(self.visits))
        wiring.connect(m, buffers.scratch, wiring.flipped(self.scratch))
        for port in ("writes", "reads"):
            own, shared = (getattr(side.scratch, port).payload.address for side in (buffers, self))
            index, above = own[:PLANE_ADDRESS_BITS], own[PLANE_ADDRESS_BITS:]
            m.d.comb += shared.eq(Cat(index[:LOW_INDEX_BITS], above, index[LOW_INDEX_BITS:]))
        m.d.comb += [
            buffers.has_frame.eq(self.has_frame),
            self.split.eq(buffers.split),
            scheduler.run.eq(buffers.has_planes),
        ]
        pipeline_stage(m, self._pack(m), buffers.i)
        self._unpack(m, buffers.o)
        return m

    def _pack(self, m: Module) -> stream.Interface:
        """Each slice but the first of four completes a word. A `Gearbox` would cost far more."""
        words = local_stream(WORD_BITS, "packed")
        before = Signal(SLICE.size, reset_less=True)
        phase = Signal(2)
        joined = Cat(before, self.i.payload)
        m.d.comb += [
            words.valid.eq(self.i.valid & (phase != 0)),
            words.payload.eq(Mux(phase[1], Mux(phase[0], joined[16:], joined[8:]), joined)),
            self.i.ready.eq(words.ready),
        ]
        with m.If(fires(self.i)):
            m.d.sync += [before.eq(self.i.payload), phase.eq(phase + 1)]
        return words

    def _unpack(self, m: Module, words: stream.Interface) -> None:
        """Each slice but the last of four takes a word."""
        before = Signal(SLICE.size, reset_less=True)
        phase = Signal(2)
        joined = Cat(before, words.payload)
        m.d.comb += [
            self.o.valid.eq(words.valid | (phase == 3)),
            self.o.payload.eq(joined.bit_select(Cat(0, 0, 0, ~phase), SLICE.size)),
            words.ready.eq(self.o.ready & (phase != 3)),
        ]
        with m.If(fires(self.o)):
            m.d.sync += [before.eq(words.payload[-SLICE.size :]), phase.eq(phase + 1)]
