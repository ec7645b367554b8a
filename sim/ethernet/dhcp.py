"""A DHCP server for one simulated card, at the other end of its cable."""

import struct
from ipaddress import IPv4Address, IPv4Interface

from rxcard.sim.ethernet.frames import BROADCAST_MAC, EVERY_IP, datagram_frame, udp_of

LEASED = IPv4Interface("192.0.2.50/24")
"""From the range that RFC 5737 keeps for examples."""
SERVER = IPv4Address("192.0.2.1")

_SERVER_PORT, _CLIENT_PORT = 67, 68
_FIXED_PART = struct.Struct("!BBBB4s2xH4s4s8x16s192x4s")
"""op, htype, hlen, hops, xid, flags, ciaddr, yiaddr, chaddr and the magic cookie."""
_COOKIE = bytes([99, 130, 83, 99])
_PAD, _MASK, _LEASE_TIME, _TYPE, _SERVER, _END = 0, 1, 51, 53, 54, 255
_DISCOVER, _OFFER, _REQUEST, _ACK = 1, 2, 3, 5
_LEASE_S = 86_400


def dhcp_answer(frame: bytes) -> bytes | None:
    """The frame that answers a DISCOVER or a REQUEST. None for any other."""
    _, port, message = udp_of(frame) or (0, 0, b"")
    if port != _SERVER_PORT or len(message) < _FIXED_PART.size:
        return None
    _, _, _, _, xid, flags, own, _, chaddr, cookie = _FIXED_PART.unpack_from(message)
    kind = {_DISCOVER: _OFFER, _REQUEST: _ACK}.get(_type_of(message[_FIXED_PART.size :]))
    if kind is None or cookie != _COOKIE:
        return None
    options = {
        _TYPE: bytes([kind]),
        _SERVER: SERVER.packed,
        _LEASE_TIME: _LEASE_S.to_bytes(4),
        _MASK: LEASED.netmask.packed,
    }
    answer = _FIXED_PART.pack(2, 1, 6, 0, xid, flags, own, LEASED.ip.packed, chaddr, _COOKIE)
    answer += b"".join(bytes([code, len(value)]) + value for code, value in options.items())
    answer = (answer + bytes([_END])).ljust(300, b"\0")
    return datagram_frame(BROADCAST_MAC, (SERVER, _SERVER_PORT), (EVERY_IP, _CLIENT_PORT), answer)


def _type_of(options: bytes) -> int:
    while len(options) > 2 and options[0] not in (_TYPE, _END):
        options = options[1 if options[0] == _PAD else 2 + options[1] :]
    return options[2] if len(options) > 2 and options[0] == _TYPE else 0
