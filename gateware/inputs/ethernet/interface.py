"""What a universal card's Ethernet link offers its management."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.planner.universal.management import AddressSource

MAILBOX = wiring.Signature(
    {
        "orders": Out(stream.Signature(data.StructLayout({"halfword": 16, "last": 1}))),
        "answers": In(stream.Signature(data.StructLayout({"data": 8, "last": 1}))),
    }
)
"""The payloads of the management's datagrams, as the link sees them.

The link passes on a datagram that begins with `ORDER_MARK` and has a multiple of 8 bytes, from a
header and a tag up to the most data. It does so only if `orders.ready` is high for its first
halfword, and drops it otherwise, so that pixels never wait. So `ready` must not depend on `valid`,
and must then stay high until the last halfword. A halfword's first byte is the high one.

An order gets one answer or none, which goes to the sender of the last order that was passed on. An
answer comes at a byte in every two cycles or faster, since it holds the transmit buffer.
"""

NETWORK_STATE = data.StructLayout(
    {"source": range(len(AddressSource)), "prefix": 6, "ip": 32, "mac": 48, "control_port": 16}
)
"""The addresses that the link is using. The first byte on the wire is the highest."""
