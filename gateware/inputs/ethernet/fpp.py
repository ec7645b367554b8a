"""The ping by which FPP and xLights list the players and controllers of a show.

The layout is that of docs/ControlProtocol.txt in FalconChristmas/fpp.
"""

from amaranth import Module

from rxcard.config.inputs import FPP_PORT
from rxcard.gateware.inputs.ethernet.headers import UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.setup import FramePart
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, at_offsets
from rxcard.gateware.streams import delayed

_GROUP = int.from_bytes([239, 70, 80, 80])
_PING, _DISCOVER = b"FPPD\x04", b"\x01"
_HEADER_BYTES, _SHORTEST_BYTES, _PING_BYTES = 7, 9, 301
_VERSION_3, _OTHER_SYSTEM, _BRIDGE = b"\x03", b"\xc0", b"\x01"


class FppPing(ReplyingHandler):
    """Answers a discover with a ping, once the card has a wall.

    The ping goes to FPP's own port, since FPP asks from another and does not listen there.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, udp, fpp = self._setup, self.datagram, HeaderFields(m, self.header, UDP_PAYLOAD)
        for_card = udp.accepted | udp.any_udp & udp.allowed & (udp.destination_ip == _GROUP)
        is_discover = fpp.equal(0, _PING) & fpp.equal(8, _DISCOVER)
        is_whole = delayed(m, (udp.port == FPP_PORT) & (udp.payload_bytes >= _SHORTEST_BYTES))
        asked = delayed(m, for_card & is_discover & is_whole & setup.parameters.has_texts)

        parts: dict[int, FramePart] = {
            0: _PING + (_PING_BYTES - _HEADER_BYTES).to_bytes(2, "little") + _VERSION_3,
            9: _OTHER_SYSTEM + (1).to_bytes(2),
            14: _BRIDGE,
            15: setup.ip,
            19: setup.texts["name"],
            84: b"1",
            125: b"rxcard ",
            132: setup.texts["size"],
            166: setup.texts["channels"],
        }
        mac, address, _ = self._asker
        header = self._udp_header(m, mac=mac, address=address, ports=(FPP_PORT, FPP_PORT))
        ping = [*header, *at_offsets(parts, _PING_BYTES)]
        m.d.comb += self.busy.eq(self._send_when(m, self.header.parsed & asked, ping))
        return m
