"""The DMX512 transmitter: a line on each connector, all in step."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring

from rxcard.config.families.dmx.packet import DATA_BITS, WORD_BITS
from rxcard.config.families.dmx.plan import DmxDrive
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.counting import following
from rxcard.gateware.families.dmx.sequencer import PacketSequencer
from rxcard.gateware.families.driver import Driver
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.gatherer import Gatherer
from rxcard.gateware.streams import moves


class DmxDriver(Driver):
    """The lines rest at mark: in reset, until there is a picture, and between packets.

    A late pixel only lengthens the mark between two slots, which DMX512 allows.
    """

    def __init__(self, drive: DmxDrive, *, tunable: bool = False) -> None:
        self._drive = drive
        super().__init__(drive, tunable=tunable)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        drive = self._drive
        m.submodules.sequencer = sequencer = PacketSequencer(drive.packet)
        m.submodules.requests = requests = FrameRequests(1)
        m.submodules.gatherer = gatherer = Gatherer(
            lanes=drive.lanes, gray_bits=DATA_BITS, word_bits=DATA_BITS, channels=drive.channels
        )
        m.submodules.encoder = encoder = LeWidthEncoder(drive.packet.instructions)
        m.submodules.shifter = shifter = DualEdgeShifter(
            lanes=drive.lanes, word_bits=WORD_BITS, ticks_per_bit=drive.ticks_per_bit
        )
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), gatherer.pixels)
        self._deal_slots(m, gatherer.words, shifter.words)
        wiring.connect(m, sequencer.commands, encoder.i)
        wiring.connect(m, encoder.o, shifter.slots)
        m.d.comb += [sequencer.has_frame.eq(self.has_frame), requests.start.eq(sequencer.fetch)]

        for lane, is_space in enumerate(shifter.lanes):
            line = Signal(init=1, name=f"line{lane}")
            m.d.sync += line.eq(~(is_space | shifter.le))
            m.d.comb += self.data[lane][drive.pin].eq(line)
        return m

    def _deal_slots(self, m: Module, fixtures: stream.Interface, slots: stream.Interface) -> None:
        """From a fixture on each line to its slots in turn: the start bit, then the lowest bit."""
        drive = self._drive
        channel = Signal(range(drive.channels))
        last = channel == drive.channels - 1
        layout = data.ArrayLayout(data.ArrayLayout(DATA_BITS, drive.channels), drive.lanes)
        levels = layout(fixtures.payload)
        for lane, word in enumerate(slots.payload):
            m.d.comb += word.eq(~Cat(0, levels[lane][channel])[::-1])
        m.d.comb += [slots.valid.eq(fixtures.valid), fixtures.ready.eq(slots.ready & last)]
        with m.If(moves(slots)):
            m.d.sync += channel.eq(following(channel, drive.channels))
