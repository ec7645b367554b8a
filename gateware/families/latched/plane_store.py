"""Bit planes that are made once a frame, and kept in SDRAM."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from rxcard.config.families.latched.drive import LatchedDrive
from rxcard.config.families.latched.feed import RUN
from rxcard.gateware.counting import following
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.latched.picker import PlaneSource
from rxcard.gateware.families.latched.splitter import PlaneSplitter, RunSorter
from rxcard.gateware.stores.scratch import scratch_signature
from rxcard.gateware.stores.stage import forward, moves


class PlaneStore(PlaneSource):
    """Split each frame into one buffer of `scratch`, while the other is shown.

    The two change places at a frame's first visit, and only if the split is whole. Otherwise the
    last frame is shown again. Visits must take the lines in order.
    """

    scratch: wiring.PureInterface

    def __init__(self, drive: LatchedDrive) -> None:
        super().__init__(drive, scratch=Out(scratch_signature(drive.feed.words(drive.gray_bits))))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        front = Signal()
        m.submodules.requests = requests = FrameRequests(self._drive.rows.lines)
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        all_sent = self._write(m, ~front)
        self._read(m, front)

        with m.FSM():
            with m.State("START"), m.If(self.has_frame):
                m.d.comb += requests.start.eq(1)
                m.next = "SPLIT"
            with m.State("SPLIT"), m.If(all_sent):
                m.next = "FLUSH"
            with m.State("FLUSH"), m.If(self.scratch.written):
                m.d.sync += self.has_planes.eq(1)
                m.next = "WHOLE"
            with m.State("WHOLE"), m.If(moves(self.visits) & self.visits.payload.first):
                m.d.sync += front.eq(~front)
                m.next = "START"
        return m

    def _write(self, m: Module, back: Value) -> Signal:
        """Returns a strobe that follows a frame's last word."""
        feed, planes = self._drive.feed, self._drive.gray_bits
        m.submodules.splitter = splitter = PlaneSplitter(
            feed, lanes=self._drive.lanes, planes=planes
        )
        m.submodules.sorter = sorter = RunSorter(feed, planes=planes)
        wiring.connect(m, wiring.flipped(self.pixels), splitter.pixels)
        wiring.connect(m, splitter.o, sorter.i)

        writes, word, runs = self.scratch.writes, sorter.o.payload, feed.plane_steps // RUN
        step, run, all_sent = Signal(range(RUN)), Signal(range(runs)), Signal()
        m.d.comb += [
            writes.valid.eq(sorter.o.valid),
            writes.payload.word.eq(word.bits),
            writes.payload.address.eq(Cat(step, run, back, word.plane)),
            sorter.o.ready.eq(writes.ready),
        ]
        m.d.sync += all_sent.eq(0)
        with m.If(moves(writes)):
            m.d.sync += step.eq(step + 1)
            with m.If((step == RUN - 1) & (word.plane == planes - 1)):
                m.d.sync += [run.eq(following(run, runs)), all_sent.eq(run == runs - 1)]
        return all_sent

    def _read(self, m: Module, front: Signal) -> None:
        feed, reads = self._drive.feed, self.scratch.reads
        plane = Signal.like(self.visits.payload.plane)
        step, index = Signal(range(feed.line_steps)), Signal(range(feed.plane_steps))
        m.d.comb += [
            self.visits.ready.eq(~reads.valid),
            reads.payload.address.eq(Cat(index, front, plane)),
        ]
        with m.If(moves(self.visits)):
            m.d.sync += [reads.valid.eq(1), plane.eq(self.visits.payload.plane)]
        with m.If(moves(reads)):
            m.d.sync += [
                step.eq(following(step, feed.line_steps)),
                index.eq(following(index, feed.plane_steps)),
                reads.valid.eq(step != feed.line_steps - 1),
            ]
        forward(m, self.scratch.words, self.bits)
