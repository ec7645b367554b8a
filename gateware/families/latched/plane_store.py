"""Bit planes that are made once a frame, and kept in SDRAM."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from rxcard.config.families.latched.drive import LatchedDrive
from rxcard.config.store.tiles import WORD_BITS
from rxcard.gateware.counting import following
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.latched.gearbox import Gearbox
from rxcard.gateware.families.latched.picker import PlaneSource
from rxcard.gateware.families.latched.splitter import PlaneSplitter, RunSorter
from rxcard.gateware.stores.scratch import scratch_signature
from rxcard.gateware.streams import forward, moves


class PlaneStore(PlaneSource):
    """Split each frame into one buffer of `scratch`, while the other is shown.

    The two change places at a frame's first visit, and only if the split is whole. Otherwise the
    last frame is shown again. Visits must take the lines in order.
    """

    scratch: Any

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
        m.submodules.packer = packer = Gearbox(feed.group_bits, WORD_BITS)
        wiring.connect(m, wiring.flipped(self.pixels), splitter.pixels)
        wiring.connect(m, splitter.o, sorter.i)
        wiring.connect(m, sorter.o, packer.i)

        writes, all_sent = self.scratch.writes, Signal()
        step, plane = Signal(range(feed.run_words)), Signal(range(planes))
        run_start, index = Signal(range(feed.plane_words)), Signal(range(feed.plane_words))
        m.d.comb += [
            index.eq(run_start + step),
            writes.valid.eq(packer.o.valid),
            writes.payload.word.eq(packer.o.payload),
            writes.payload.address.eq(Cat(index, back, plane)),
            packer.o.ready.eq(writes.ready),
        ]
        m.d.sync += all_sent.eq(0)
        with m.If(moves(writes)):
            m.d.sync += step.eq(following(step, feed.run_words))
            with m.If(step == feed.run_words - 1):
                m.d.sync += plane.eq(following(plane, planes))
                with m.If(plane == planes - 1):
                    last_run = run_start == feed.plane_words - feed.run_words
                    m.d.sync += [
                        run_start.eq(Mux(last_run, 0, run_start + feed.run_words)),
                        all_sent.eq(last_run),
                    ]
        return all_sent

    def _read(self, m: Module, front: Signal) -> None:
        feed, reads = self._drive.feed, self.scratch.reads
        plane = Signal.like(self.visits.payload.plane)
        step, index = Signal(range(feed.line_words)), Signal(range(feed.plane_words))
        m.d.comb += [
            self.visits.ready.eq(~reads.valid),
            reads.payload.address.eq(Cat(index, front, plane)),
        ]
        with m.If(moves(self.visits)):
            m.d.sync += [reads.valid.eq(1), plane.eq(self.visits.payload.plane)]
        with m.If(moves(reads)):
            m.d.sync += [
                step.eq(following(step, feed.line_words)),
                index.eq(following(index, feed.plane_words)),
                reads.valid.eq(step != feed.line_words - 1),
            ]
        m.submodules.unpacker = unpacker = Gearbox(WORD_BITS, feed.group_bits)
        forward(m, self.scratch.words, unpacker.i)
        forward(m, unpacker.o, self.bits)
