"""The cursor with which a handler reads its packet to the end."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.buffers import PEEK
from rxcard.gateware.inputs.ethernet.headers import DATAGRAM, IP_START, UDP_PAYLOAD
from rxcard.gateware.inputs.ethernet.mac import LENGTH_BITS
from rxcard.gateware.streams import delayed

CURSOR = wiring.Signature(
    {"seek": Out(LENGTH_BITS), "step": Out(2), "frees": Out(1), "word": In(32), "is_last": In(1)}
)
"""A handler's view. It holds its outputs at 0 unless it is reading.

`step` peeks at the cursor, and moves it on by one byte, or by two from an even offset. With it,
`is_last` says that those bytes end the packet. `seek` moves the cursor to that offset instead.
"""


class PacketCursor(wiring.Component):
    """Serves all of `ports`, since no packet is for two handlers.

    A packet ends with its UDP datagram. With `beyond_udp`, any other ends with its IP payload.
    """

    ports: Any
    datagram: Any
    peek: Any

    def __init__(self, ports: int, *, beyond_udp: bool) -> None:
        self._beyond_udp = beyond_udp
        members = {"ports": In(CURSOR).array(ports), "datagram": In(DATAGRAM), "peek": Out(PEEK)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        peek, packet = self.peek, self.datagram
        seek, step, frees = (
            reduce(or_, (getattr(port, name) for port in self.ports))
            for name in ("seek", "step", "frees")
        )
        last = packet.payload_bytes + (UDP_PAYLOAD - 1)
        if self._beyond_udp:
            last = Mux(packet.any_udp, last, packet.ip_bytes + (IP_START - 1))
        last = delayed(m, last[:LENGTH_BITS])

        offset = peek.offset[:LENGTH_BITS]
        with m.If(seek.any()):
            m.d.sync += offset.eq(seek)
        with m.Elif(step.any()):
            m.d.sync += offset.eq((offset | step[1]) + 1)
        m.d.comb += [peek.valid.eq(step.any()), peek.frees.eq(frees)]
        for port in self.ports:
            m.d.comb += [port.word.eq(peek.word), port.is_last.eq((offset | step[1]) == last)]
        return m
