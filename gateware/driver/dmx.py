"""The DMX512 transmitter: a line on each connector, all in step."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.chips.dmx_chips import DATA_BITS
from rxcard.gateware.blocks.planned import encoder_for, shifter_for
from rxcard.gateware.counters import Timer, wrapping_increment
from rxcard.gateware.driver.interface import Driver
from rxcard.gateware.driver.words import FrameRequests, LaneTransposer
from rxcard.gateware.streams import fires
from rxcard.planner.driver.dmx import DmxCommand, DmxPacket, DmxPlan


class PacketSequencer(wiring.Component):
    """Send packet after packet: a break, the start code, and the fixtures' slots among zeros.

        MARK -> BREAK -> START_CODE -> LEAD_IN -> FIXTURE -> PADDING -> IDLE -> BREAK ...
                                                   ^   |
                                                   +-GAP

    LEAD_IN, GAP and PADDING are the slots of zero before, between and after the fixtures'.

    Members
    -------
    commands: for the encoder.
    fetch: strobe, as a break begins; ask for a frame.
    """

    commands: stream.Interface
    has_frame: Signal
    fetch: Signal

    def __init__(self, packet: DmxPacket) -> None:
        self._packet = packet
        commands = stream.Signature(range(len(packet.instructions)))
        super().__init__({"commands": Out(commands), "has_frame": In(1), "fetch": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packet, addresses = self._packet, self._packet.addresses
        # Each state repeats one command. Those with nothing to send are left out.
        runs = {
            "BREAK": (DmxCommand.BREAK, 1),
            "START_CODE": (DmxCommand.START_CODE, 1),
            "LEAD_IN": (DmxCommand.ZERO, addresses.start - 1),
            "FIXTURE": (DmxCommand.DATA, addresses.channels),
            "PADDING": (DmxCommand.ZERO, packet.padding),
            "IDLE": (DmxCommand.IDLE, min(packet.idle_bits, 1)),
            "GAP": (DmxCommand.ZERO, addresses.stride - addresses.channels),
        }
        runs = {state: run for state, run in runs.items() if run[1]}
        in_turn = [state for state in runs if state != "GAP"]
        following = dict(zip(in_turn, [*in_turn[1:], "BREAK"], strict=True)) | {"GAP": "FIXTURE"}

        # An instruction lasts many cycles, so the counters may follow a cycle behind.
        taken = Signal()
        fixture_sent = Signal()
        repeats = Timer(m, max(count for _, count in runs.values()), taken)
        fixtures = Timer(m, addresses.fixtures, fixture_sent, first=addresses.fixtures)
        m.d.sync += [taken.eq(fires(self.commands)), self.fetch.eq(0)]

        def enter(state: str) -> None:
            repeats.start(runs[state][1])
            m.next = state

        with m.FSM():
            with m.State("MARK"), m.If(self.has_frame):
                enter("BREAK")
            for state, (command, _) in runs.items():
                with m.State(state):
                    m.d.comb += [self.commands.valid.eq(1), self.commands.payload.eq(command)]
                    with m.If(repeats.expires):
                        enter(following[state])
                        if state == "BREAK":
                            m.d.sync += self.fetch.eq(1)
                            fixtures.start(addresses.fixtures)
                        if state == "FIXTURE":
                            m.d.comb += fixture_sent.eq(1)
                            with m.If(~fixtures.expires):
                                enter("GAP" if "GAP" in runs else "FIXTURE")
        return m


class DmxDriver(Driver):
    """A UART for each line, made of the encoder and the shifter: a slot is an instruction.

    The lines rest at mark: in reset, until there is a picture, and between packets. A late pixel
    only lengthens the mark between two slots, which DMX512 allows.
    """

    def __init__(self, plan: DmxPlan, *, tunable: bool = False) -> None:
        self._plan = plan
        super().__init__(plan, tunable=tunable)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        m.submodules.sequencer = sequencer = PacketSequencer(plan.packet)
        m.submodules.requests = requests = FrameRequests(1)
        m.submodules.transposer = transposer = LaneTransposer(
            lanes=plan.lanes, gray_bits=DATA_BITS, word_bits=DATA_BITS, channels=plan.channels
        )
        m.submodules.encoder = encoder = encoder_for(plan)
        m.submodules.shifter = shifter = shifter_for(plan)
        wiring.connect(m, requests.lines, wiring.flipped(self.lines))
        wiring.connect(m, wiring.flipped(self.pixels), transposer.pixels)
        self._deal_slots(m, transposer.words, shifter.words)
        wiring.connect(m, sequencer.commands, encoder.i)
        wiring.connect(m, encoder.o, shifter.slots)
        m.d.comb += [sequencer.has_frame.eq(self.has_frame), requests.start.eq(sequencer.fetch)]

        for lane, is_space in enumerate(shifter.lanes):
            line = Signal(init=1, name=f"line{lane}")
            m.d.sync += line.eq(~(is_space | shifter.le))
            m.d.comb += self.data[lane][plan.pin].eq(line)
        return m

    def _deal_slots(self, m: Module, fixtures: stream.Interface, slots: stream.Interface) -> None:
        """From a fixture on each line to its slots in turn: the start bit, then the lowest bit."""
        plan = self._plan
        channel = Signal(range(plan.channels))
        last = channel == plan.channels - 1
        layout = data.ArrayLayout(data.ArrayLayout(DATA_BITS, plan.channels), plan.lanes)
        levels = layout(fixtures.payload)
        for lane, word in enumerate(slots.payload):
            m.d.comb += word.eq(~Cat(0, levels[lane][channel])[::-1])
        m.d.comb += [slots.valid.eq(fixtures.valid), fixtures.ready.eq(slots.ready & last)]
        with m.If(fires(slots)):
            m.d.sync += channel.eq(wrapping_increment(channel, plan.channels))
