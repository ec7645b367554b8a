"""The management's orders and answers, over UDP."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib.wiring import Out

from rxcard.config.inputs import CONTROL_PORT
from rxcard.gateware.inputs.ethernet.buffers import READ_LATENCY
from rxcard.gateware.inputs.ethernet.cursor import CURSOR
from rxcard.gateware.inputs.ethernet.headers import (
    BROADCAST_MAC,
    IP_PAYLOAD,
    IP_START,
    UDP_PAYLOAD,
    HeaderFields,
)
from rxcard.gateware.inputs.ethernet.interface import MAILBOX
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import LinkSetup, QuotedPart, StreamedPart
from rxcard.gateware.inputs.ethernet.templates import (
    EVERY_IP,
    NO_IP,
    ReplyingHandler,
    quoted_source,
)
from rxcard.gateware.streams import delayed
from rxcard.planner.universal.management import MOST_DATA_BYTES, ORDER_HEADER, ORDER_MARK, TAG_BYTES

_SHORTEST_BYTES = ORDER_HEADER.size + TAG_BYTES
_DESTINATION = (IP_START + 16, 4), (IP_PAYLOAD + 2, 2)
"""The offsets and sizes of an order's IP address and port."""


class MailboxPort(ReplyingHandler):
    """Passes orders to `mailbox`, and sends its answers to whoever gave the last.

    No wall file can shut the owner out. An order is heard at the default control port as well as
    the wall's, from any sender, and at any IP address if its frame is a broadcast.

    An order to the card's own address is answered from that address and port, even if it has just
    changed them. A broadcast is answered by one, from 0.0.0.0: a host that checks the route back to
    a datagram's source lets that through, where it would drop an address of another subnet.
    """

    cursor: Any
    mailbox: Any

    def __init__(self, setup: LinkSetup, responder: Responder) -> None:
        super().__init__(setup, responder, cursor=Out(CURSOR), mailbox=Out(MAILBOX))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        udp, frame, size = self.datagram, HeaderFields(m, self.header), self.datagram.payload_bytes
        is_broadcast = frame.equal(0, BROADCAST_MAC)
        at_port = delayed(m, (udp.port == CONTROL_PORT) | (udp.port == self._setup.control_port))
        for_card = udp.any_udp & (udp.for_our_mac & udp.unicast | is_broadcast) & at_port
        arrives = self.header.parsed & delayed(m, for_card & frame.equal(UDP_PAYLOAD, ORDER_MARK))
        in_bounds = (size >= _SHORTEST_BYTES) & (size <= _SHORTEST_BYTES + MOST_DATA_BYTES)
        fits = delayed(m, in_bounds & (size[:3] == 0))
        m.d.sync += self.malformed.eq(arrives & ~fits)

        answering = Signal()
        is_taken = self._pass_on(m, arrives & fits, answering)
        with m.If(is_taken):
            by_broadcast = delayed(m, is_broadcast)
        assert self._responder
        keeper = self._responder.keep(is_taken)
        mac, address, port = quoted_source(keeper)
        source, source_port = (QuotedPart(*field, keeper) for field in _DESTINATION)
        answers, ports = self.mailbox.answers, (source_port, port)
        direct = self._udp_header(m, mac=mac, address=address, ports=ports, source=source)
        to_all = self._udp_header(m, mac=BROADCAST_MAC, address=EVERY_IP, ports=ports, source=NO_IP)
        for chosen, header in [(~by_broadcast, direct), (by_broadcast, to_all)]:
            template = [*header, StreamedPart(answers)]
            with m.If(self._send_when(m, answers.valid & chosen, template, needs_address=False)):
                m.d.comb += answering.eq(1)
        return m

    def _pass_on(self, m: Module, arrives: Value, answering: Value) -> Value:
        """Read an order, a halfword a cycle. Returns a strobe if it is taken.

        That is decided as its first halfword comes, so `ready` has no time in which to fall.
        """
        cursor, orders = self.cursor, self.mailbox.orders
        reading = Signal()
        passing = Signal()
        is_first = delayed(m, arrives, READ_LATENCY + 1)
        is_taken = is_first & orders.ready & ~answering & ~self.mailbox.answers.valid
        m.d.comb += [
            self.busy.eq(reading),
            cursor.seek.eq(Mux(arrives, UDP_PAYLOAD, 0)),
            cursor.step.eq(2 * reading),
            cursor.frees.eq(reading),
            orders.valid.eq(is_taken | passing),
            orders.payload.halfword.eq(cursor.word[16:]),
            orders.payload.last.eq(delayed(m, cursor.is_last, READ_LATENCY)),
        ]
        m.d.sync += [
            reading.eq(arrives | reading & ~cursor.is_last),
            passing.eq(orders.valid & ~orders.payload.last),
        ]
        return is_taken
