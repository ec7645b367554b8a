"""The driver for latched chips: it shifts the next plane while the last is lit.

itinerary -fetch-> planes -> collector -> shifter -> CLK, LE, data
          -show--> sequencer -> encoder ---^
                      +-> exposure -> OE, and through the row selector A to E
"""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring

from rxcard.config.chips.detection import DetectionPlan
from rxcard.config.chips.words import WordTable
from rxcard.config.families.latched.commands import WORD_BITS
from rxcard.config.families.latched.drive import LatchedDrive
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.counting import following
from rxcard.gateware.families.driver import Driver
from rxcard.gateware.families.latched.collector import Collector
from rxcard.gateware.families.latched.exposure import Exposure
from rxcard.gateware.families.latched.itinerary import Itinerary
from rxcard.gateware.families.latched.picker import PlanePicker
from rxcard.gateware.families.latched.plane_store import PlaneStore
from rxcard.gateware.families.latched.sequencer import CommandSequencer
from rxcard.gateware.families.registers import PINS, RegisterTable
from rxcard.gateware.rows import RowSelector
from rxcard.gateware.streams import forward


class LatchedDriver(Driver):
    """It times itself: LE waits until the outputs are dark, and OE for LE and for the row.

    So a pixel that is late stops the clock and lengthens a dark gap, and nothing wrong is shown.
    """

    def __init__(self, drive: LatchedDrive, *, tunable: bool = False) -> None:
        self._drive = drive
        super().__init__(drive, tunable=tunable)
        clocking = drive.schedule.clocking
        self._planes = planes = PlaneStore(drive) if drive.feed.stored else PlanePicker(drive)
        if isinstance(planes, PlaneStore):
            self.scratch = planes.scratch
        self._sequencer = CommandSequencer(drive)
        self._encoder = LeWidthEncoder(drive.program.instructions)
        self._exposure = Exposure(drive.schedule)
        self._selector = RowSelector(drive.rows, adjustable=tunable)
        self._shifter = DualEdgeShifter(
            lanes=drive.lanes * PINS,
            word_bits=1,
            dual=clocking.dual,
            ticks_per_bit=clocking.ticks_per_bit,
            edge_tick=clocking.edge_tick,
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        collector = self._add_planes(m)
        self._add_commands(m)
        self._add_light(m)
        words, is_visit = self._shifter.words, self._sequencer.job.is_visit
        forward(m, collector.o, words)
        if self._drive.words:
            bits = self._add_registers(m, self._drive.words)
            with m.If(~is_visit):
                m.d.comb += [
                    words.valid.eq(1),
                    words.payload.eq(bits.replicate(self._drive.lanes)),
                    collector.o.ready.eq(0),
                ]
        if self._drive.detection:
            self._add_detection(m, self._drive.detection)
        return m

    def _add_planes(self, m: Module) -> Collector:
        feed = self._drive.feed
        m.submodules.planes = planes = self._planes
        m.submodules.itinerary = itinerary = Itinerary(self._drive.schedule)
        m.submodules.collector = collector = Collector(width=feed.group_bits, steps=feed.steps)
        wiring.connect(m, planes.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), planes.pixels)
        wiring.connect(m, itinerary.fetch, planes.visits)
        wiring.connect(m, itinerary.show, self._sequencer.visits)
        wiring.connect(m, planes.bits, collector.i)
        m.d.comb += [planes.has_frame.eq(self.has_frame), itinerary.run.eq(planes.has_planes)]
        return collector

    def _add_commands(self, m: Module) -> None:
        m.submodules.sequencer = sequencer = self._sequencer
        m.submodules.encoder = encoder = self._encoder
        m.submodules.shifter = shifter = self._shifter
        wiring.connect(m, sequencer.commands, encoder.i)
        forward(m, encoder.o, shifter.slots)
        with m.If(encoder.o.payload.le & ~self._exposure.dark):
            m.d.comb += shifter.slots.valid.eq(0)
        m.d.comb += [
            self.clk.eq(shifter.clk),
            self.lat.eq(shifter.le),
            self.data.eq(shifter.lanes),
            self.underrun.eq(shifter.underrun),
        ]

    def _add_light(self, m: Module) -> None:
        m.submodules.exposure = exposure = self._exposure
        m.submodules.selector = selector = self._selector
        job, encoder = self._sequencer.job, self._encoder
        command_ends = encoder.i.ready & encoder.o.valid
        m.d.comb += [
            exposure.plane.eq(job.plane),
            exposure.latched.eq(command_ends & job.is_visit if self._drive.words else command_ends),
            exposure.settled.eq(selector.ready & ~self._shifter.le),
            selector.line.eq(exposure.line),
            self.address.eq(selector.address),
            self.oe.eq(~exposure.lit),
        ]
        if self.tunable:
            m.d.comb += selector.extra_cycles.eq(self.extra_blanking)

    def _add_registers(self, m: Module, table: WordTable) -> Value:
        """Returns the next bit for the R, G and B pins. A word goes round once for each chip."""
        m.submodules.registers = registers = RegisterTable(table, tunable=self.tunable)
        job = self._sequencer.job
        m.d.comb += [registers.index.eq(job.index), registers.masking.eq(self._sequencer.masking)]
        if self.tunable:
            wiring.connect(m, wiring.flipped(self.update), registers.update)
        rings = [Signal(WORD_BITS, name=f"ring{pin}", reset_less=True) for pin in range(PINS)]
        for pin, ring in enumerate(rings):
            with m.If(~self._encoder.o.payload.data):
                m.d.sync += ring.eq(registers.words[pin] & ~job.cleared)
            with m.Elif(self._shifter.words.ready):
                m.d.sync += ring.eq(ring.rotate_left(1))
        return Cat(ring[-1] | job.ones for ring in rings)

    def _add_detection(self, m: Module, plan: DetectionPlan) -> None:
        m.submodules.detection = detection = OpenCircuitSequencer(
            plan.steps, power_up_ticks=plan.power_up_ticks
        )
        sequencer, exposure = self._sequencer, self._exposure
        forward(m, detection.writes, sequencer.writes)
        # CLK rests while a picture is shown, so it cannot time the delay after power-up.
        period = self._drive.schedule.clocking.cycles_per_clock
        phase = Signal(range(period))
        m.d.sync += [phase.eq(following(phase, period)), detection.tick.eq(phase == 0)]
        m.d.comb += [
            detection.request.eq(self.detect),
            detection.paused.eq(sequencer.paused),
            sequencer.pause.eq(detection.busy),
            sequencer.masking.eq(detection.detected),
            self.detecting.eq(detection.busy),
            # Each of the two rests at zero while the other runs.
            self._selector.line.eq(exposure.line | detection.line),
            self.oe.eq(~(exposure.lit | detection.pulse)),
        ]
