"""The driver of a universal card."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.layout.sections import LANES_PER_CONNECTOR
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.counters import Parameter, Timer
from rxcard.gateware.driver.bcm_scan import OeTimer
from rxcard.gateware.driver.command_engine import CommandEngine
from rxcard.gateware.driver.row_guard import RowGuard
from rxcard.gateware.driver.scan_engine import ScanEngine
from rxcard.gateware.driver.universal.planes import PLANE_WORDS, SlicePlanes
from rxcard.gateware.driver.universal.slices import (
    CHANNELS,
    SLICE,
    GroupSlicer,
    LaneGatherer,
    SliceRing,
)
from rxcard.gateware.driver.universal.words import UPDATE, LoadedWords
from rxcard.gateware.driver.words import PINS, FrameRequests
from rxcard.gateware.pixel_path import line_signature, word_signature
from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.streams import delayed, fires, forward, local_stream, pipeline_stage
from rxcard.planner.capacity import LINE_BITS
from rxcard.planner.driver.parameters import DriverParameters
from rxcard.planner.driver.rows import EXTRA_BLANKING_BITS

_BITS = data.StructLayout({"is_own": 1, "common": PINS})
"""What the shifter carries: the same bits for every lane, or a flag that each pin has its own."""


class UniversalDriver(wiring.Component):
    """Drives any chip, on any of a board's connectors. Hold it in reset while parameters change.

        pixels -> group slicer -> slice ring -+-> bit planes (BCM) -+-> lane gatherer -+
                                              +---------------------+                  v
        command engine -> LE-width encoder -> dual-edge shifter ---------> CLK, LAT, data
            |                  register words ----^
        scan engine, OE timer (BCM), open-circuit sequencer -> row guard -> OE, A to E

    Whichever of the last three has nothing to do rests at zero.

    Members
    -------
    pixels: gray words from the `low_bit` of `driver_parameters` up, with zeros around them.
    data: indexed [lane][pin]. Connector n has the lanes 2n and 2n + 1. Unused pins rest low.
    sequencer: the open-circuit sequencer, for a walk test. It is lent unless the chips detect.
    tripped: the row guard has ended the light.

    The others are those of a `Driver` that is tunable.
    """

    lines: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    detect: Signal
    detecting: Signal
    underrun: Signal
    tripped: Signal
    update: stream.Interface
    extra_blanking: Signal
    clk: Signal
    lat: Signal
    oe: Signal
    address: Signal
    data: data.View
    scratch: Any
    sequencer: Any

    def __init__(self, parameters: DriverParameters[Parameter], connectors: int) -> None:
        self._parameters = parameters
        lanes, shift = connectors * LANES_PER_CONNECTOR, parameters.shift
        self._sequencer = OpenCircuitSequencer(
            parameters.sequencer.steps, power_up_ticks=parameters.sequencer.power_up_ticks
        )
        members = {
            "sequencer": Out(self._sequencer.signature),
            "lines": Out(line_signature(1 << LINE_BITS)),
            "pixels": In(word_signature(CHANNELS, WORD_BITS)),
            "update": In(UPDATE),
            "extra_blanking": In(EXTRA_BLANKING_BITS),
            "address": Out(5),
            "data": Out(data.ArrayLayout(data.ArrayLayout(1, PINS), lanes)),
            "scratch": Out(scratch_signature(PLANE_WORDS)),
        }
        members |= dict.fromkeys(("has_frame", "detect"), In(1))
        outputs = ("detecting", "underrun", "tripped", "clk", "lat", "oe")
        super().__init__(members | dict.fromkeys(outputs, Out(1)))

        self._engine = CommandEngine(parameters.program)
        self._encoder = LeWidthEncoder(shift.runs)
        self._shifter = DualEdgeShifter(
            lanes=_BITS.size,
            word_bits=1,
            dual=shift.dual,
            free_running=shift.free_running,
            ticks_per_bit=shift.ticks_per_bit,
            edge_tick=shift.edge_tick,
        )
        self._planes = SlicePlanes(parameters.planes, last_plane=parameters.slices.last_slice)
        self._gatherer = LaneGatherer(parameters.lanes, lanes)
        self._scan = ScanEngine(
            parameters.scan, gray_clock=parameters.has_gray_clock, own_rate=parameters.has_own_tick
        )
        self._oe_timer = OeTimer(parameters.oe, parameters.rows.last_line)
        self._detection = self._sequencer.signature.create()
        self._guard = RowGuard(parameters.rows)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._add_commands(m)
        self._add_pixels(m)
        self._add_words(m)
        self._add_scan(m)
        self._add_oe_timer(m)
        self._add_detection(m)
        self._add_guard(m)
        self._drive_pins(m)
        return m

    def _add_commands(self, m: Module) -> None:
        m.submodules.engine = engine = self._engine
        m.submodules.encoder = encoder = self._encoder
        m.submodules.shifter = shifter = self._shifter
        parameters, visits = self._parameters, self._planes.visits
        forward(m, engine.commands, encoder.i)
        forward(m, encoder.o, shifter.slots)
        with m.If(encoder.o.payload.le & ~self._oe_timer.dark):
            m.d.comb += shifter.slots.valid.eq(0)

        # A slot lasts many cycles, so its count may be a cycle late.
        slot_sent = Signal()
        data_slots = Timer(m, parameters.data_slots, slot_sent, countdowns=True)
        with m.If(engine.fetch):
            data_slots.start(parameters.data_slots)
        # Nothing may be lit before a row is selected. Once the scan runs, one always is.
        may_upload = Signal()
        m.d.sync += [
            slot_sent.eq(engine.takes_pixels),
            may_upload.eq(self.has_frame & self._guard.ready | self._scan.running),
        ]
        is_bcm = parameters.is_bcm
        m.d.comb += [
            engine.tick.eq(shifter.clock_period),
            engine.has_pixels.eq(Mux(is_bcm, visits.valid, may_upload)),
            engine.conditions.last_line.eq(visits.payload.last_line),
            engine.conditions.last_of_frame.eq(
                Mux(is_bcm, visits.payload.last, data_slots.is_last)
            ),
            visits.ready.eq(engine.takes_pixels),
        ]
        # Where the chips have a gray clock of their own, CLK can wait for a late pixel at no cost.
        clock_stalled = shifter.underrun & (is_bcm | parameters.shift.free_running)
        m.d.sync += self.underrun.eq(self._scan.late | clock_stalled)

    def _add_pixels(self, m: Module) -> None:
        parameters = self._parameters
        is_bcm, is_dmx = parameters.is_bcm, parameters.is_dmx
        m.submodules.requests = requests = FrameRequests(1 << LINE_BITS, parameters.rows.last_line)
        m.submodules.slicer = slicer = GroupSlicer(parameters.lanes, parameters.slices, is_dmx)
        m.submodules.ring = ring = SliceRing(parameters.slices, is_dmx)
        m.submodules.planes = planes = self._planes
        m.submodules.gatherer = gatherer = self._gatherer
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), slicer.pixels)
        wiring.connect(m, slicer.o, ring.i)
        wiring.connect(m, planes.scratch, wiring.flipped(self.scratch))

        slices = local_stream(SLICE, "slices")
        pipeline_stage(m, slices, gatherer.i)
        m.d.comb += [
            requests.start.eq(self._engine.fetch | planes.split),
            slicer.has_room.eq(ring.has_room),
            ring.begins.eq(slicer.begins),
            ring.o.ready.eq(Mux(is_bcm, planes.i.ready, slices.ready)),
            planes.has_frame.eq(self.has_frame & is_bcm),
            planes.i.valid.eq(ring.o.valid & is_bcm),
            planes.i.payload.eq(ring.o.payload),
            planes.o.ready.eq(slices.ready),
            slices.valid.eq(Mux(is_bcm, planes.o.valid, ring.o.valid)),
            slices.payload.eq(Mux(is_bcm, planes.o.payload, ring.o.payload)),
        ]

    def _add_words(self, m: Module) -> None:
        m.submodules.registers = registers = LoadedWords(self._parameters.registers)
        job, words = self._engine.job, self._shifter.words
        wiring.connect(m, wiring.flipped(self.update), registers.update)
        # A DMX slot waits for its data with the start bit, which is its first and takes none.
        is_start_bit = self._encoder.o.payload.may_wait & self._parameters.is_dmx
        bits = _BITS(words.payload)
        m.d.comb += [
            registers.start.eq(fires(self._engine.commands)),
            registers.index.eq(job.index),
            registers.ones.eq(job.ones),
            registers.single_edge.eq(job.single_edge),
            registers.masking.eq(self._detection.detected),
            bits.is_own.eq(job.pixels & ~is_start_bit),
            bits.common.eq(Mux(job.pixels, is_start_bit.replicate(PINS), registers.o.payload)),
            words.valid.eq(Mux(job.pixels, self._gatherer.is_coming, registers.o.valid)),
            registers.o.ready.eq(words.ready),
        ]
        # A pin's own bit goes round the shifter, and is taken as the shifter's output changes.
        m.d.sync += self._gatherer.o.ready.eq(fires(words) & bits.is_own)

    def _add_scan(self, m: Module) -> None:
        m.submodules.scan = scan = self._scan
        engine, parameters = self._engine, self._parameters
        wiring.connect(m, engine.frame_ready, scan.frame_ready)
        m.d.comb += [
            scan.clk_tick.eq(self._shifter.clock_period),
            scan.start.eq(engine.fetch & parameters.scans_first_upload),
            scan.hold.eq(~self._guard.ready & parameters.waits_for_rows),
        ]

    def _add_oe_timer(self, m: Module) -> None:
        m.submodules.oe_timer = oe_timer = self._oe_timer
        engine, encoder = self._engine, self._encoder
        with m.If(engine.takes_pixels):
            visit = self._planes.visits.payload
            m.d.sync += [oe_timer.plane.eq(visit.plane), oe_timer.ends_frame.eq(visit.last)]
        command_ends = encoder.i.ready & encoder.o.valid
        m.d.comb += [
            oe_timer.latched.eq(command_ends & engine.job.pixels & self._parameters.is_bcm),
            oe_timer.settled.eq(self._guard.ready & ~self._shifter.le),
        ]

    def _add_detection(self, m: Module) -> None:
        m.submodules.sequencer = sequencer = self._sequencer
        engine, scan, detection = self._engine, self._scan, self._detection
        with m.If(self._parameters.detects):
            wiring.connect(m, wiring.flipped(detection), sequencer)
        with m.Else():
            wiring.connect(m, wiring.flipped(self.sequencer), sequencer)
        # A payload means nothing by itself, and so needs no gate.
        m.d.comb += [
            self.sequencer.line.eq(sequencer.line),
            self.sequencer.writes.payload.eq(sequencer.writes.payload),
            detection.writes.payload.eq(sequencer.writes.payload),
        ]
        forward(m, detection.writes, engine.writes)
        m.d.comb += [
            detection.tick.eq(scan.tick),
            detection.request.eq(self.detect),
            detection.paused.eq(engine.paused),
            engine.conditions.detecting.eq(detection.busy),
            engine.conditions.scan_stopped.eq(scan.stopped),
            engine.conditions.masking.eq(detection.detected),
            scan.pause.eq(detection.busy),
            self.detecting.eq(detection.busy),
        ]

    def _add_guard(self, m: Module) -> None:
        m.submodules.guard = guard = self._guard
        scan, oe_timer, detection = self._scan, self._oe_timer, self._detection
        # Outside a scan the dark may last for long, so the guard is told of it over and over.
        again = Signal()
        m.d.sync += again.eq(~again)
        is_pulsed = oe_timer.lit | detection.pulse
        m.d.comb += [
            guard.line.eq(scan.line | oe_timer.line | detection.line),
            guard.asks.eq(scan.oe | is_pulsed),
            guard.between_lines.eq(Mux(scan.running, scan.blank, ~is_pulsed & again)),
            guard.extra_cycles.eq(self.extra_blanking),
            self.tripped.eq(guard.tripped),
        ]

    def _drive_pins(self, m: Module) -> None:
        """One more register for every pin. It has no reset, since the dark levels are not fixed."""
        parameters, shifter = self._parameters, self._shifter
        is_dmx, pins = Value.cast(parameters.is_dmx), Value.cast(parameters.lanes.pins)
        bits, own = _BITS(shifter.lanes), self._gatherer.o
        # A DMX line is at mark, unless it has data, a start bit or LE.
        is_mark = ~(bits.is_own | bits.common[0] | shifter.le)
        takes_own = pins & bits.is_own.replicate(PINS)
        common = pins & Mux(is_dmx, is_mark.replicate(PINS), bits.common)
        lanes = (
            Mux(used, own.payload.word_select(lane, PINS) & takes_own | common, 0)
            for lane, used in enumerate(Value.cast(parameters.lanes.used)[: len(self.data)])
        )
        with m.If(own.ready | ~bits.is_own):
            levels = delayed(m, Cat(lanes))
        m.d.comb += [
            self.data.eq(levels),
            self.clk.eq(delayed(m, shifter.clk & ~is_dmx)),
            self.lat.eq(delayed(m, shifter.le & ~is_dmx)),
            self.oe.eq(delayed(m, self._guard.active ^ parameters.oe_rests_high)),
            self.address.eq(delayed(m, self._guard.address)),
        ]
