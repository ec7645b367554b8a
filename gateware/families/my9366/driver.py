"""The MY9366 driver: two independent halves, one for the data and one for GCK and the rows."""

from collections.abc import Sequence

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from rxcard.config.families.my9366.plan import My9366Drive
from rxcard.config.families.my9366.schedule import WORD_BITS
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.families.driver import Driver
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.gatherer import Gatherer
from rxcard.gateware.families.my9366.gray_clock import GrayClock
from rxcard.gateware.families.my9366.sequencer import FrameSequencer
from rxcard.gateware.families.registers import PINS, RegisterTable
from rxcard.gateware.rows import RowSelector
from rxcard.gateware.streams import moves


class My9366Driver(Driver):
    """DCK is `clk`, and GCK is `oe`. DCK waits for late pixels; a late frame is an underrun."""

    def __init__(self, drive: My9366Drive, *, tunable: bool = False) -> None:
        self._drive = drive
        super().__init__(drive, tunable=tunable)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        drive = self._drive
        m.submodules.sequencer = sequencer = FrameSequencer(drive)
        m.submodules.gray = gray = GrayClock(drive.schedule)
        m.submodules.selector = selector = RowSelector(drive.rows, adjustable=self.tunable)
        gatherer = self._add_data_path(m, sequencer)
        self._add_command(m, sequencer, gatherer)
        m.d.comb += [
            sequencer.has_frame.eq(self.has_frame),
            sequencer.boundary.eq(gray.boundary),
            gray.run.eq(sequencer.run),
            gray.row_ready.eq(selector.ready),
            selector.line.eq(gray.line),
            self.address.eq(selector.address),
            self.oe.eq(gray.gck),
            self.underrun.eq(sequencer.late),
        ]
        if self.tunable:
            m.d.comb += selector.extra_cycles.eq(self.extra_blanking)
        return m

    def _add_data_path(self, m: Module, sequencer: FrameSequencer) -> Gatherer:
        drive, clocking = self._drive, self._drive.schedule.clocks.data
        m.submodules.requests = requests = FrameRequests(drive.rows.lines)
        # Part of a PWM cycle shows only a word's high bits, so that is where the gray value goes.
        m.submodules.gatherer = gatherer = Gatherer(
            lanes=drive.lanes,
            gray_bits=drive.gray_bits,
            word_bits=WORD_BITS,
            gray_shift=WORD_BITS - drive.gray_bits,
        )
        m.submodules.encoder = encoder = LeWidthEncoder(drive.instructions)
        m.submodules.shifter = shifter = DualEdgeShifter(
            lanes=drive.lanes * PINS,
            word_bits=WORD_BITS,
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
            gatherer.repeating.eq(sequencer.writing),
            gatherer.clear.eq(sequencer.switching),
            self.clk.eq(shifter.clk),
            self.lat.eq(shifter.le),
            self.data.eq(shifter.lanes),
        ]
        return gatherer

    def _add_command(self, m: Module, sequencer: FrameSequencer, gatherer: Gatherer) -> None:
        """Fill the chain with copies of the command, high half first.

        The datasheet does not say whether it passes through 32 or 256 stages of each chip. This is
        right for both.
        """
        low_half = Signal()
        with m.If(sequencer.switching):
            m.d.sync += low_half.eq(0)
        with m.Elif(moves(gatherer.words)):
            m.d.sync += low_half.eq(~low_half)
        words = self._drive.words
        commands: Sequence[Value] = [Const(word, words.bits) for word in words.words[0]]
        if self.tunable:
            commands = self._tuned_commands(m, sequencer)
        for pin, command in enumerate(commands):
            half = Mux(low_half, command[:WORD_BITS], command[WORD_BITS:])
            m.d.comb += gatherer.repeated[pin].eq(half)

    def _tuned_commands(self, m: Module, sequencer: FrameSequencer) -> list[Signal]:
        """The table's words, held still while they are sent, so that all chips get the same."""
        words, low = self._drive.words, self._drive.low_current
        m.submodules.registers = registers = RegisterTable(words, tunable=True)
        wiring.connect(m, wiring.flipped(self.update), registers.update)
        commands = []
        for pin, planned in enumerate(words.words[0]):
            command, word = Signal(words.bits, init=planned), registers.words[pin]
            commands.append(command)
            with m.If(~sequencer.writing):
                m.d.sync += command.eq(word)
                if low:
                    gain = word[low.gain.low : low.gain.high + 1]
                    m.d.sync += command[low.flag.low].eq(gain < low.below[pin])
        return commands
