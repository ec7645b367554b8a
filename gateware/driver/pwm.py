"""The driver of chips that store a frame and do the PWM themselves."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring

from rxcard.config.chips.commands import WORD_BITS
from rxcard.gateware.blocks.planned import encoder_for, sequencer_for, shifter_for
from rxcard.gateware.counters import wrapping_increment
from rxcard.gateware.driver.command_engine import CommandEngine
from rxcard.gateware.driver.interface import Driver
from rxcard.gateware.driver.row_selector import RowSelector
from rxcard.gateware.driver.scan_engine import ScanEngine
from rxcard.gateware.driver.words import LATENCY, PINS, FrameRequests, LaneTransposer, RegisterWords
from rxcard.gateware.streams import fires, forward
from rxcard.planner.driver.protocol import OeRole
from rxcard.planner.driver.pwm import PwmPlan
from rxcard.planner.driver.words import DetectionPlan


class PwmDriver(Driver):
    """A command engine for the data pins and a scan engine for the rows, which meet at VSYNC.

        pixels, register words -> lane transposer -+
        command engine -> LE-width encoder -> dual-edge shifter -> CLK, LAT, data
              | frame_ready
        scan engine -+-> row selector ---------------------------> A to E
                     +-------------------------------------------> OE

    The open-circuit sequencer takes over from both between two frames.

    Where CLK feeds the chips' PLL it never stops. A latch then waits for its first word, and the
    rest of its words must follow at a pixel a cycle.
    """

    def __init__(self, plan: PwmPlan, *, tunable: bool = False) -> None:
        super().__init__(plan, tunable=tunable)
        self._plan = plan
        self._engine = CommandEngine(plan.program, plan.words)
        self._registers = RegisterWords(plan.words, tunable=tunable)
        self._selector = RowSelector(plan.rows, adjustable=tunable)
        self._scan = ScanEngine(
            plan.scan,
            gray_clock=plan.oe is OeRole.GRAY_CLOCK,
            own_rate=plan.has_own_gray_clock,
        )
        self._shifter = shifter_for(plan)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._add_commands(m)
        self._add_words(m)
        self._add_scan(m)
        if self._plan.detection:
            self._add_detection(m, self._plan.detection)
        return m

    def _add_commands(self, m: Module) -> None:
        m.submodules.engine = engine = self._engine
        m.submodules.encoder = encoder = encoder_for(self._plan)
        m.submodules.shifter = shifter = self._shifter
        wiring.connect(m, engine.commands, encoder.i)
        wiring.connect(m, encoder.o, shifter.slots)
        m.d.comb += [
            engine.tick.eq(shifter.clock_period),
            self.clk.eq(shifter.clk),
            self.lat.eq(shifter.le),
            self.data.eq(shifter.lanes),
        ]
        # A clock that may rest can wait for a late pixel at no cost.
        clock_stalled = shifter.underrun & (not self._plan.has_own_gray_clock)
        m.d.sync += self.underrun.eq(self._scan.late | clock_stalled)

    def _add_words(self, m: Module) -> None:
        plan, job = self._plan, self._engine.job
        m.submodules.registers = registers = self._registers
        m.submodules.requests = requests = FrameRequests(plan.rows.lines)
        m.submodules.transposer = transposer = LaneTransposer(
            lanes=plan.lanes,
            gray_bits=plan.gray_bits,
            word_bits=WORD_BITS,
            gray_shift=plan.gray_shift,
        )
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), transposer.pixels)
        wiring.connect(m, transposer.words, self._shifter.words)
        if self.tunable:
            wiring.connect(m, wiring.flipped(self.update), registers.update)

        # A register's word needs some cycles to come out of its table.
        looking_up = Signal(LATENCY)
        m.d.sync += looking_up.eq(Mux(fires(self._engine.commands), -1, looking_up >> 1))
        m.d.comb += [
            requests.start.eq(self._engine.fetch),
            registers.index.eq(job.index),
            registers.sample.eq(looking_up[0]),
            transposer.repeating.eq(~job.pixels),
            transposer.clear.eq(~job.pixels & (looking_up[0] | ~job.is_word)),
        ]

        # A register that is wider than the shifter's words goes in parts, the highest first.
        parts = plan.words.bits // WORD_BITS
        part = Signal(range(parts))
        with m.If(transposer.clear):
            m.d.sync += part.eq(0)
        with m.Elif(fires(transposer.words)):
            m.d.sync += part.eq(wrapping_increment(part, parts))
        for pin in range(PINS):
            in_order = data.ArrayLayout(WORD_BITS, parts)(registers.words[pin])[::-1]
            m.d.comb += transposer.repeated[pin].eq(in_order[part])

    def _add_scan(self, m: Module) -> None:
        m.submodules.scan = scan = self._scan
        m.submodules.selector = selector = self._selector
        engine = self._engine
        wiring.connect(m, engine.frame_ready, scan.frame_ready)
        m.d.comb += [
            # Nothing may be lit before a row is selected. Once the scan runs, one always is.
            engine.has_pixels.eq(self.has_frame & selector.ready | scan.running),
            scan.clk_tick.eq(self._shifter.clock_period),
            scan.start.eq(engine.fetch & self._plan.scans_first_upload),
            selector.line.eq(scan.line),
            self.address.eq(selector.address),
            self.oe.eq(scan.oe),
        ]
        if self.tunable:
            m.d.comb += [
                selector.extra_cycles.eq(self.extra_blanking),
                scan.hold.eq(~selector.ready),
            ]

    def _add_detection(self, m: Module, steps: DetectionPlan) -> None:
        m.submodules.detection = detection = sequencer_for(self._plan, steps)
        engine, scan = self._engine, self._scan
        forward(m, detection.writes, engine.writes)
        m.d.comb += [
            detection.tick.eq(self._shifter.clock_period),
            detection.request.eq(self.detect),
            detection.paused.eq(engine.paused),
            engine.conditions.detecting.eq(detection.busy),
            engine.conditions.scan_stopped.eq(scan.stopped),
            scan.pause.eq(detection.busy),
            self._registers.masking.eq(detection.detected),
            self.detecting.eq(detection.busy),
            # Each of the two rests at zero while the other runs.
            self._selector.line.eq(scan.line | detection.line),
            self.oe.eq(scan.oe | detection.pulse),
        ]
