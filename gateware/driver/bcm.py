"""The BCM driver, for chips that only latch a bit for each output and leave the PWM to the card."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from rxcard.config.chips.commands import WORD_BITS
from rxcard.gateware.blocks.planned import encoder_for, sequencer_for, shifter_for
from rxcard.gateware.counters import wrapping_increment
from rxcard.gateware.driver.bcm_scan import OeTimer, PlaneScheduler
from rxcard.gateware.driver.command_engine import CommandEngine
from rxcard.gateware.driver.interface import Driver
from rxcard.gateware.driver.planes import BitTransposer, LineSlicer, PlaneStore
from rxcard.gateware.driver.row_selector import RowSelector
from rxcard.gateware.driver.words import PINS, RegisterWords
from rxcard.gateware.streams import forward
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.words import DetectionPlan, WordTable


class BcmDriver(Driver):
    """Binary-coded modulation: shifts the next line of a bit plane while the last one is lit.

        plane scheduler -fetch-> plane source -> bit transposer -> shifter -> CLK, LAT, data
                        -show--> command engine -> LE-width encoder --^
                                    +-> OE timer -> OE, and through the row selector A to E

    It times itself: LE waits until the outputs are dark, and OE for LE and for the row. So a pixel
    that is late stops the clock and lengthens a dark gap, and nothing wrong is shown.
    """

    def __init__(self, plan: BcmPlan, *, tunable: bool = False) -> None:
        self._plan = plan
        super().__init__(plan, tunable=tunable)
        self._planes = planes = PlaneStore(plan) if plan.plane_source.stored else LineSlicer(plan)
        if isinstance(planes, PlaneStore):
            self.scratch = planes.scratch
        self._scheduler = PlaneScheduler(plan.schedule)
        self._engine = CommandEngine(plan.program, plan.words)
        self._encoder = encoder_for(plan)
        self._oe_timer = OeTimer(plan.schedule)
        self._selector = RowSelector(plan.rows, adjustable=tunable)
        self._shifter = shifter_for(plan)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        transposer = self._add_planes(m)
        self._add_commands(m)
        self._add_light(m)
        words = self._shifter.words
        forward(m, transposer.o, words)
        if self._plan.words:
            bits = self._add_registers(m, self._plan.words)
            with m.If(~self._engine.job.pixels):
                m.d.comb += [
                    words.valid.eq(1),
                    words.payload.eq(bits.replicate(self._plan.lanes)),
                    transposer.o.ready.eq(0),
                ]
        if self._plan.detection:
            self._add_detection(m, self._plan.detection)
        return m

    def _add_planes(self, m: Module) -> BitTransposer:
        plane_source = self._plan.plane_source
        m.submodules.planes = planes = self._planes
        m.submodules.scheduler = scheduler = self._scheduler
        m.submodules.transposer = transposer = BitTransposer(
            width=plane_source.group_bits, steps=plane_source.steps
        )
        wiring.connect(m, planes.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), planes.pixels)
        wiring.connect(m, scheduler.fetch, planes.visits)
        wiring.connect(m, planes.bits, transposer.i)
        m.d.comb += [planes.has_frame.eq(self.has_frame), scheduler.run.eq(planes.has_planes)]
        return transposer

    def _add_commands(self, m: Module) -> None:
        m.submodules.engine = engine = self._engine
        m.submodules.encoder = encoder = self._encoder
        m.submodules.shifter = shifter = self._shifter
        visits = self._scheduler.show
        wiring.connect(m, engine.commands, encoder.i)
        forward(m, encoder.o, shifter.slots)
        with m.If(encoder.o.payload.le & ~self._oe_timer.dark):
            m.d.comb += shifter.slots.valid.eq(0)
        m.d.comb += [
            engine.has_pixels.eq(visits.valid),
            engine.conditions.last_line.eq(visits.payload.last_line),
            engine.conditions.last_of_frame.eq(visits.payload.last),
            visits.ready.eq(engine.takes_pixels),
            self.clk.eq(shifter.clk),
            self.lat.eq(shifter.le),
            self.data.eq(shifter.lanes),
            self.underrun.eq(shifter.underrun),
        ]

    def _add_light(self, m: Module) -> None:
        m.submodules.oe_timer = oe_timer = self._oe_timer
        m.submodules.selector = selector = self._selector
        encoder = self._encoder
        with m.If(self._engine.takes_pixels):
            visit = self._scheduler.show.payload
            m.d.sync += [oe_timer.plane.eq(visit.plane), oe_timer.ends_frame.eq(visit.last)]
        command_ends = encoder.i.ready & encoder.o.valid
        m.d.comb += [
            oe_timer.latched.eq(command_ends & self._engine.job.pixels),
            oe_timer.settled.eq(selector.ready & ~self._shifter.le),
            selector.line.eq(oe_timer.line),
            self.address.eq(selector.address),
            self.oe.eq(~oe_timer.lit),
        ]
        if self.tunable:
            m.d.comb += selector.extra_cycles.eq(self.extra_blanking)

    def _add_registers(self, m: Module, table: WordTable) -> Value:
        """Returns the next bit for the R, G and B pins. A word goes round once for each chip."""
        m.submodules.registers = registers = RegisterWords(table, tunable=self.tunable)
        job = self._engine.job
        m.d.comb += [
            registers.index.eq(job.index),
            registers.masking.eq(self._engine.conditions.masking),
        ]
        if self.tunable:
            wiring.connect(m, wiring.flipped(self.update), registers.update)
        rings = [Signal(WORD_BITS, name=f"ring{pin}", reset_less=True) for pin in range(PINS)]
        left_out = Mux(job.single_edge, Const(table.dual_edge_bits, WORD_BITS), 0)
        for pin, ring in enumerate(rings):
            with m.If(~self._encoder.o.payload.data):
                m.d.sync += ring.eq(registers.words[pin] & ~left_out)
            with m.Elif(self._shifter.words.ready):
                m.d.sync += ring.eq(ring.rotate_left(1))
        return Cat(ring[-1] | job.ones for ring in rings)

    def _add_detection(self, m: Module, steps: DetectionPlan) -> None:
        m.submodules.detection = detection = sequencer_for(self._plan, steps)
        engine, oe_timer = self._engine, self._oe_timer
        forward(m, detection.writes, engine.writes)
        # CLK rests while a picture is shown, so it cannot time the delay after power-up.
        period = self._plan.schedule.clocking.cycles_per_clock
        phase = Signal(range(period))
        m.d.sync += [phase.eq(wrapping_increment(phase, period)), detection.tick.eq(phase == 0)]
        m.d.comb += [
            detection.request.eq(self.detect),
            detection.paused.eq(engine.paused),
            engine.conditions.detecting.eq(detection.busy),
            engine.conditions.masking.eq(detection.detected),
            self.detecting.eq(detection.busy),
            # Each of the two rests at zero while the other runs.
            self._selector.line.eq(oe_timer.line | detection.line),
            self.oe.eq(~(oe_timer.lit | detection.pulse)),
        ]
