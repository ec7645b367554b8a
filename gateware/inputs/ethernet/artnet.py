"""Art-Net 4: ArtDmx, ArtSync and ArtPoll. Art-Net is a trade mark of Artistic Licence."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import Out

from rxcard.config.inputs import UDP_PORTS
from rxcard.gateware.inputs.ethernet.headers import UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.pixel_streams import place_universe, run_layout
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, big_endian
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, at_offsets
from rxcard.gateware.streams import delayed
from rxcard.planner.control import Reason
from rxcard.planner.ethernet import (
    ARTNET_DMX,
    ARTNET_NAME,
    ARTNET_POLL,
    ARTNET_SYNC,
    LAST_BIND_INDEX,
)

_PORT = UDP_PORTS["artnet"]
_POLL_REPLY = b"\x00\x21"
_SHORTEST_BYTES, _DMX_HEADER_BYTES, _POLL_REPLY_BYTES = 14, 18, 239
_ONE_OUTPUT_PORT = b"\x00\x01\x80"


class ArtNet(ReplyingHandler):
    """Handles Art-Net: makes a run of each ArtDmx and a sync of each ArtSync, and answers ArtPoll.

    A sync counts only if it comes from the sender of the latest ArtDmx.
    """

    runs: stream.Interface

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        super().__init__(setup, responder, runs=Out(stream.Signature(run_layout(setup))))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        udp, run, art = self.datagram, self.runs.payload, HeaderFields(m, self.header, UDP_PAYLOAD)
        is_dmx, is_sync, is_poll = (
            art.equal(8, opcode) for opcode in (ARTNET_DMX, ARTNET_SYNC, ARTNET_POLL)
        )
        room = delayed(m, udp.payload_bytes - _DMX_HEADER_BYTES)
        universe = Cat(art.number(14), art.number(15))
        ours, _ = place_universe(
            m,
            self._setup,
            run,
            universes=self._setup.parameters.artnet_universes,
            universe=universe,
            claimed=art.number(16, 2),
            room=room,
        )
        m.d.comb += run.address.eq(UDP_PAYLOAD + _DMX_HEADER_BYTES)
        m.d.comb += [run.info.sync.eq(is_sync), run.info.empty.eq(is_sync)]

        arrives = self._arrives(m, _PORT, self._setup.parameters.artnet)
        long_enough = Mux(is_dmx, room >= 0, udp.payload_bytes >= _SHORTEST_BYTES)
        well_formed = delayed(m, art.equal(0, ARTNET_NAME) & long_enough)
        taken = arrives & well_formed
        m.d.sync += self.malformed.eq(arrives & ~well_formed)

        controller = Signal(32)
        with m.If(taken & is_dmx & ours):
            m.d.sync += controller.eq(udp.source_ip)
        syncs = is_sync & delayed(m, udp.source_ip == controller)
        self._offer(m, self.runs, taken & (is_dmx & ours | syncs))
        self._ignore(m, taken & is_dmx & ~ours, Reason.ARTNET_UNIVERSE, universe)
        self._answer_polls(m, taken & is_poll)
        return m

    def _answer_polls(self, m: Module, polled: Value) -> None:
        """Send a reply for each universe, since xLights reads only one universe from a reply.

        IDLE   Wait for a poll. Polls that come in the other states are ignored.
        REPLY  Send the reply for `universe`.
        PAUSE  Wait for the next millisecond, unless so many universes need bursts of replies.
        """
        parameters = self._setup.parameters
        universes = parameters.artnet_universes
        accepts = Signal()
        mac, address, _ = self._remember_asker(m, accepts)
        universe = Signal(15)
        bind_index = Signal(8)
        header = self._udp_header(
            m,
            mac=mac,
            address=address,
            ports=(_PORT, _PORT),
            payload_bytes=_POLL_REPLY_BYTES,
        )
        reply = [*header, *self._poll_reply(universe, bind_index)]
        is_last = delayed(m, universe == universes.last)

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += accepts.eq(polled)
                m.d.sync += [universe.eq(universes.first), bind_index.eq(1)]
                with m.If(polled):
                    m.next = "REPLY"
            with m.State("REPLY"), m.If(self._send(m, reply)):
                m.d.sync += universe.eq(universe + 1)
                m.d.sync += bind_index.eq(bind_index + (bind_index != LAST_BIND_INDEX))
                m.next = "PAUSE"
                with m.If(is_last):
                    m.next = "IDLE"
            with m.State("PAUSE"), m.If(self.tick | (universe & parameters.poll_burst).any()):
                m.next = "REPLY"

    def _poll_reply(self, universe: Value, bind_index: Value) -> list[FramePart]:
        setup = self._setup
        parts: dict[int, FramePart] = {
            0: ARTNET_NAME + _POLL_REPLY,
            10: setup.ip,
            14: _PORT.to_bytes(2, "little"),
            18: big_endian(universe[8:], 1),
            19: big_endian(universe[4:8], 1),
            20: b"\x00\xff",  # No OEM code has been assigned.
            23: b"\xd0",  # Indicators are normal, and the universes are set locally.
            26: setup.texts["short_name"],
            44: setup.texts["long_name"],
            108: b"#0001 [0000] OK",
            172: _ONE_OUTPUT_PORT,
            190: universe[:8],  # Art-Net reads the low four bits, and OLA needs the sub-net too.
            201: setup.mac,
            207: setup.ip,
            211: bind_index,
            212: b"\x08",  # Universes have 15 bits.
        }
        return at_offsets(parts, _POLL_REPLY_BYTES)


def is_art_dmx(payload: HeaderFields) -> Value:
    """Whether a datagram to Art-Net's port has pixels."""
    return payload.equal(0, ARTNET_NAME) & payload.equal(8, ARTNET_DMX)
