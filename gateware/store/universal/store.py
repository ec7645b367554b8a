"""A universal card's frame store and scan-out, as one component."""

from typing import Any

from amaranth import Module, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter
from rxcard.gateware.pixel_path import line_signature, source_signature
from rxcard.gateware.store.interface import scratch_signature, write_signature
from rxcard.gateware.store.slot_table import tag_with_black
from rxcard.gateware.store.triple_buffer import TripleBuffer
from rxcard.gateware.store.universal.blocks import BlockAddresser
from rxcard.gateware.store.universal.memory import UniversalMemory
from rxcard.gateware.store.universal.scan_out import (
    READ_TAG,
    LoadedAddressGenerator,
    LoadedLineBuffer,
)
from rxcard.gateware.streams import forward
from rxcard.planner.capacity import LARGEST_WINDOW, LINE_BITS, MOST_STYLES
from rxcard.planner.store.blocks import SCRATCH_WORDS
from rxcard.planner.store.parameters import StoreParameters
from rxcard.planner.store.universal import staging_words, store_capacity
from rxcard.planner.target import Target


class UniversalStore(wiring.Component):
    """Keeps the frames of any wall, and gives their scan lines. Do not reset it for `loading`.

        write -> BlockAddresser ---------> TripleBuffer <-> UniversalMemory <-> sdram
        lines -> LoadedAddressGenerator ->      |              |       |
        pixels <- LoadedLineBuffer <------------+           scratch  staging

    While `loading` is high, for four cycles or more, all but the memory is held in reset. It stays
    there until the old wall's last accesses are past, and meanwhile `write`, `lines` and `scratch`
    wait. Then `write` waits on while the slot table is cleared, at four cycles a segment.

    Members
    -------
    write, patient, has_frame, shown, dropped, memory_faulty: as those of a `FrameStore`.
    lines, pixels: as those of `ScanOut`. White is 0 on a wall that has none.
    scratch, staging: the driver's words of SDRAM, and the management's, which are always at hand.
    sdram, phase_step: for the pads and the PLL, in the domain "memory".
    """

    write: stream.Interface
    lines: stream.Interface
    pixels: stream.Interface
    scratch: Any
    staging: Any
    sdram: Any
    loading: Signal
    patient: Signal
    has_frame: Signal
    shown: Signal
    dropped: Signal
    memory_faulty: Signal
    phase_step: Signal

    def __init__(self, parameters: StoreParameters[Parameter], target: Target) -> None:
        self._parameters = parameters
        self._capacity = store_capacity(target)
        words = staging_words(target)
        self._memory = UniversalMemory(
            self._capacity, parameters, tag=tag_with_black(READ_TAG), staging_words=words
        )
        members = {
            "write": In(write_signature(LARGEST_WINDOW)),
            "lines": In(line_signature(1 << LINE_BITS)),
            "pixels": Out(source_signature(4, MOST_STYLES)),
            "scratch": In(scratch_signature(SCRATCH_WORDS)),
            "staging": In(scratch_signature(words)),
            "sdram": Out(self._memory.pins.signature),
        }
        members |= dict.fromkeys(("loading", "patient"), In(1))
        outputs = ("has_frame", "shown", "dropped", "memory_faulty", "phase_step")
        super().__init__(members | dict.fromkeys(outputs, Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = memory = self._memory
        wiring.connect(m, wiring.flipped(self.scratch), memory.scratch)
        wiring.connect(m, wiring.flipped(self.staging), memory.staging)
        wiring.connect(m, memory.pins, wiring.flipped(self.sdram))

        held = Signal(init=1)
        m.d.sync += held.eq(self.loading | held & ~memory.flushed)
        m.d.comb += [memory.flush.eq(held), self.phase_step.eq(memory.phase_step)]
        m.submodules.wall = ResetInserter(held)(self._wall(held))
        return m

    def _wall(self, held: Signal) -> Module:
        """All that belongs to one configuration."""
        m = Module()
        capacity, frame, scan = self._capacity, self._parameters.frame, self._parameters.scan_out
        m.submodules.addresser = addresser = BlockAddresser(capacity, frame)
        m.submodules.store = store = TripleBuffer(capacity, self._memory, tag=READ_TAG, frame=frame)
        m.submodules.addresses = addresses = LoadedAddressGenerator(
            scan, frame, capacity.stride * capacity.height
        )
        m.submodules.buffer = buffer = LoadedLineBuffer(scan)
        forward(m, self.write, addresser.i)
        forward(m, self.lines, addresses.lines)
        with m.If(held):
            m.d.comb += [self.write.ready.eq(0), self.lines.ready.eq(0)]
        wiring.connect(m, addresser.o, store.write)
        wiring.connect(m, addresses.reads, store.reads)
        wiring.connect(m, store.pixels, buffer.i)
        wiring.connect(m, buffer.o, wiring.flipped(self.pixels))
        m.d.comb += [
            store.patient.eq(self.patient),
            self.has_frame.eq(store.has_frame),
            self.shown.eq(store.shown),
            self.dropped.eq(store.dropped),
            self.memory_faulty.eq(store.memory_faulty),
        ]
        return m
