"""The order of a DMX512 packet's parts."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.dmx.packet import Command, Packet
from rxcard.gateware.streams import moves
from rxcard.gateware.timer import Timer


class PacketSequencer(wiring.Component):
    """Send packet after packet: a break, the start code, and the fixtures' slots among zeros.

    Members
    -------
    commands: for the encoder.
    fetch: strobe, as a break begins; ask for a frame.
    """

    commands: stream.Interface
    has_frame: Signal
    fetch: Signal

    def __init__(self, packet: Packet) -> None:
        self._packet = packet
        commands = stream.Signature(range(len(packet.instructions)))
        super().__init__({"commands": Out(commands), "has_frame": In(1), "fetch": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packet, addresses = self._packet, self._packet.addresses
        # Each state repeats one command. Those with nothing to send are left out.
        runs = {
            "BREAK": (Command.BREAK, 1),
            "START_CODE": (Command.START_CODE, 1),
            "LEAD_IN": (Command.ZERO, addresses.start - 1),
            "FIXTURE": (Command.DATA, addresses.channels),
            "PADDING": (Command.ZERO, packet.padding),
            "IDLE": (Command.IDLE, min(packet.idle_bits, 1)),
            "GAP": (Command.ZERO, addresses.stride - addresses.channels),
        }
        runs = {state: run for state, run in runs.items() if run[1]}
        in_turn = [state for state in runs if state != "GAP"]
        following = dict(zip(in_turn, [*in_turn[1:], "BREAK"], strict=True)) | {"GAP": "FIXTURE"}

        # An instruction lasts many cycles, so the counters may follow a cycle behind.
        taken, fixture_sent = Signal(), Signal()
        repeats = Timer(m, max(count for _, count in runs.values()), taken)
        fixtures = Timer(m, addresses.fixtures, fixture_sent, first=addresses.fixtures)
        m.d.sync += [taken.eq(moves(self.commands)), self.fetch.eq(0)]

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
