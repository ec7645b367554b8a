"""The S-PWM driver: two independent halves, one for the data and one for the rows."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring

from rxcard.config.families.spwm.commands import WORD_BITS
from rxcard.config.families.spwm.plan import SpwmDrive
from rxcard.config.families.spwm.schedule import NARROW_ROW, WIDE_ROW
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.blocks.row_generator import RowGenerator
from rxcard.gateware.families.driver import Driver
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.gatherer import Gatherer
from rxcard.gateware.families.registers import PINS, RegisterTable
from rxcard.gateware.families.spwm.sequencer import FrameSequencer
from rxcard.gateware.rows import RowSelector


class SpwmDriver(Driver):
    """The clock never stops, since it feeds the chips' PLL.

    A latch waits for its first word. The rest of its words must then follow at a pixel a cycle.
    """

    def __init__(self, drive: SpwmDrive, *, tunable: bool = False) -> None:
        self._drive = drive
        super().__init__(drive, tunable=tunable)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        drive = self._drive
        m.submodules.sequencer = sequencer = FrameSequencer(drive)
        m.submodules.registers = registers = RegisterTable(drive.words, tunable=self.tunable)
        m.submodules.selector = selector = RowSelector(drive.rows, adjustable=self.tunable)
        shifter = self._add_data_path(m, sequencer, registers)
        rows = self._add_rows(m, sequencer, shifter.clock_period)
        m.d.comb += [
            sequencer.may_start.eq(self.has_frame & selector.ready),
            selector.line.eq(rows.line),
            self.address.eq(selector.address),
            self.oe.eq(rows.row),
        ]
        m.d.sync += self.underrun.eq(sequencer.late | shifter.underrun)

        if self.tunable:
            wiring.connect(m, wiring.flipped(self.update), registers.update)
            m.d.comb += [
                selector.extra_cycles.eq(self.extra_blanking),
                rows.hold.eq(~selector.ready),
            ]

        if drive.detection:
            m.submodules.detection = detection = OpenCircuitSequencer(
                drive.detection.steps,
                restore=range(drive.words.ordinary),
                power_up_ticks=drive.detection.power_up_ticks,
            )
            wiring.connect(m, detection.writes, sequencer.writes)
            m.d.comb += [
                detection.tick.eq(shifter.clock_period),
                detection.request.eq(self.detect),
                detection.paused.eq(sequencer.paused),
                sequencer.pause.eq(detection.busy),
                registers.masking.eq(detection.detected),
                self.detecting.eq(detection.busy),
                # Each of the two rests at zero while the other runs.
                selector.line.eq(rows.line | detection.line),
                self.oe.eq(rows.row | detection.pulse),
            ]
        return m

    def _add_data_path(
        self, m: Module, sequencer: FrameSequencer, registers: RegisterTable
    ) -> DualEdgeShifter:
        drive, clocking = self._drive, self._drive.clocking
        m.submodules.requests = requests = FrameRequests(drive.rows.lines)
        m.submodules.gatherer = gatherer = Gatherer(
            lanes=drive.lanes, gray_bits=drive.gray_bits, word_bits=WORD_BITS
        )
        m.submodules.encoder = encoder = LeWidthEncoder(drive.instructions)
        m.submodules.shifter = shifter = DualEdgeShifter(
            lanes=drive.lanes * PINS,
            word_bits=WORD_BITS,
            dual=clocking.dual,
            free_running=True,
            ticks_per_bit=clocking.ticks_per_bit,
            edge_tick=clocking.edge_tick,
        )
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), gatherer.pixels)
        wiring.connect(m, gatherer.words, shifter.words)
        wiring.connect(m, sequencer.commands, encoder.i)
        wiring.connect(m, encoder.o, shifter.slots)
        m.d.comb += [
            requests.start.eq(sequencer.fetch),
            registers.index.eq(sequencer.index),
            gatherer.repeated.eq(registers.words),
            gatherer.repeating.eq(sequencer.writing),
            gatherer.clear.eq(sequencer.switching),
            self.clk.eq(shifter.clk),
            self.lat.eq(shifter.le),
            self.data.eq(shifter.lanes),
        ]
        return shifter

    def _add_rows(self, m: Module, sequencer: FrameSequencer, tick: Signal) -> RowGenerator:
        schedule = self._drive.schedule
        m.submodules.rows = rows = RowGenerator(
            lines=self._drive.rows.lines,
            groups=schedule.groups,
            line_clocks=schedule.line_clocks,
            blank_clocks=schedule.blank_clocks,
            wide=WIDE_ROW,
            narrow=NARROW_ROW,
        )
        cycle = Signal(range(schedule.cycles))
        with m.If(~rows.running):
            m.d.sync += cycle.eq(0)
        with m.Elif(rows.cycle_start):
            m.d.sync += cycle.eq(Mux(cycle == schedule.cycles - 1, 0, cycle + 1))
        m.d.comb += [
            rows.tick.eq(tick),
            rows.run.eq(sequencer.run),
            sequencer.running.eq(rows.running),
            sequencer.boundary.eq(rows.cycle_start & (cycle == 0)),
        ]
        return rows
