"""What any host on a network must answer: ARP, ping and IGMP."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, is_zero
from rxcard.gateware.inputs.ethernet.buffers import PEEK, READ_LATENCY
from rxcard.gateware.inputs.ethernet.cursor import CURSOR
from rxcard.gateware.inputs.ethernet.headers import (
    BROADCAST_MAC,
    ICMP,
    IGMP,
    IP_HEADER_BYTES,
    IP_PAYLOAD,
    IP_START,
    MULTICAST_MAC,
    SACN_GROUPS,
    HeaderFields,
)
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, QuotedPart, StreamedPart
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, send_frame
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.streams import delayed

IPV4_OVER_ETHERNET = bytes.fromhex("0806 0001 0800 06 04")
ARP_REQUEST, _ARP_REPLY = b"\x00\x01", b"\x00\x02"


class Arp(ReplyingHandler):
    """Answers ARP requests for the card's address. The card only replies, so it needs no cache."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mac, address, is_link_local = self._setup.mac, self._setup.ip, self._setup.is_link_local
        frame = HeaderFields(m, self.header)
        is_request = frame.equal(12, IPV4_OVER_ETHERNET + ARP_REQUEST) & frame.equal(38, address)
        requester_mac = self._asker.mac
        requester_ip = QuotedPart(28, 4) if self._responder else frame.number(28, 4)
        reply = [mac, IPV4_OVER_ETHERNET, _ARP_REPLY, mac, address, requester_mac, requester_ip]
        asked = self.header.parsed & self.datagram.for_our_mac & is_request
        sending = self._send_when(m, asked & (is_link_local == 0), [requester_mac, *reply])
        if not is_zero(is_link_local):
            # So that another host with this address hears of the conflict (RFC 3927, section 2.5).
            sending |= self._send_when(m, asked & is_link_local, [BROADCAST_MAC, *reply])
        m.d.comb += self.busy.eq(sending)
        return m


_ECHO_REQUEST, _ECHO_REPLY = b"\x08\x00", b"\x00\x00"
_ECHOED = IP_PAYLOAD + 4


class Ping(ReplyingHandler):
    """Answers ICMP echo requests to the card's own address."""

    cursor: Any
    peek: Any

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        reads = {"cursor": Out(CURSOR)} if responder else {"peek": Out(PEEK)}
        super().__init__(setup, responder, **reads)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ip, asker = self.datagram, self._asker
        icmp = HeaderFields(m, self.header, IP_PAYLOAD)
        for_card = ip.valid_ip & ip.unicast & ~ip.has_option
        is_request = delayed(m, for_card & (ip.protocol == ICMP) & icmp.equal(0, _ECHO_REQUEST))

        # Only the type changes, so the checksum needs only a correction (RFC 1624).
        corrected = _end_around_sum(m, icmp.number(2, 2), int.from_bytes(_ECHO_REQUEST))
        header = self._ip_header(
            m,
            mac=[asker.mac],
            address=[asker.ip],
            protocol=ICMP,
            length=ip.ip_bytes,
        )
        echo = self._echo_bytes if self._responder else self._echo_halfwords
        echo(m, self.header.parsed & is_request, [*header, _ECHO_REPLY, corrected])
        return m

    def _echo_bytes(self, m: Module, asked: Value, header: list[FramePart]) -> None:
        """Stream the request's data to the responder, whose `ready` stays high until the last."""
        cursor, echoed = self.cursor, MESSAGE.create(path=("echoed",))
        has_more = Signal()
        reads = delayed(m, echoed.ready) & has_more
        m.d.sync += has_more.eq(asked | has_more & ~(reads & cursor.is_last))
        m.d.comb += [
            self.busy.eq(self._send_when(m, asked, [*header, StreamedPart(echoed)])),
            cursor.seek.eq(Mux(asked, _ECHOED, 0)),
            cursor.step.eq(reads),
            cursor.frees.eq(reads),
            echoed.valid.eq(delayed(m, reads, READ_LATENCY)),
            echoed.payload.data.eq(cursor.word[24:]),
            echoed.payload.last.eq(delayed(m, cursor.is_last, READ_LATENCY)),
        ]

    def _echo_halfwords(self, m: Module, asked: Value, header: list[FramePart]) -> None:
        """Write the reply to the transmit buffer.

        IDLE    Wait for a request.
        HEADER  Write the headers.
        ECHO    Copy the request's data after them, two bytes a cycle.
        """
        peek, tx_word = self.peek, self.tx.payload
        length = delayed(m, self.datagram.ip_bytes + IP_START)
        last_address = delayed(m, (length - 1)[1:])
        address = Signal.like(tx_word.address)
        fetched = delayed(m, peek.valid, READ_LATENCY)

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(asked):
                m.next = "HEADER"
            with m.State("HEADER"):
                m.d.sync += [peek.offset.eq(_ECHOED), address.eq(_ECHOED // 2)]
                with m.If(send_frame(m, self.tx, header)):
                    m.next = "ECHO"
                m.d.comb += tx_word.last.eq(0)
            with m.State("ECHO"):
                m.d.sync += [peek.offset.eq(peek.offset + 2), address.eq(address + fetched)]
                m.d.comb += [
                    peek.valid.eq(1),
                    peek.frees.eq(peek.offset < length),
                    self.tx.valid.eq(fetched),
                    tx_word.halfword.eq(peek.word[16:]),
                    tx_word.address.eq(address),
                    tx_word.last.eq(address == last_address),
                    tx_word.length.eq(length),
                ]
                with m.If(tx_word.last):
                    m.next = "IDLE"
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))


REJOIN_MS = 30_000
_QUERY, _REPORT = b"\x11", b"\x16\x00"
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_MESSAGE_BYTES = 8


class Igmp(ReplyingHandler):
    """Joins sACN's multicast groups with IGMPv2 reports, so that switches pass their packets on.

    A round of reports names the group of each universe, and then the sync universe's. It begins at
    power-up, as `link_up` rises, after any query, when the sync universe changes, and
    `REJOIN_MS` after the last round.

        IDLE    Wait until a round is due.
        PAUSE   Wait for the next millisecond. Universe 0 ends the round.
        REPORT  Send the report for `universe`, and move on to the next.
    """

    link_up: Signal
    sync_universe: Signal

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        super().__init__(setup, responder, link_up=In(1), sync_universe=In(16))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ip, parameters = self.datagram, self._setup.parameters
        universes = parameters.sacn_universes
        igmp = HeaderFields(m, self.header, IP_PAYLOAD)
        is_query = Mux(ip.has_option, igmp.equal(len(_ROUTER_ALERT), _QUERY), igmp.equal(0, _QUERY))
        queried = self.header.parsed & delayed(m, ip.valid_ip & (ip.protocol == IGMP) & is_query)

        universe = Signal(16)
        joined_sync = Signal(16)
        group = [SACN_GROUPS, universe]
        header = self._ip_header(
            m,
            mac=[MULTICAST_MAC, b"\x7f", universe],
            address=group,
            protocol=IGMP,
            length=IP_HEADER_BYTES + len(_ROUTER_ALERT) + _MESSAGE_BYTES,
            hops=1,
            option=_ROUTER_ALERT,
        )
        constant = (int.from_bytes(_REPORT) + int.from_bytes(SACN_GROUPS)) % 0xFFFF
        report = [*header, _REPORT, ~_end_around_sum(m, universe, constant), *group]

        due = Signal(init=1)
        is_sync_group = Signal()
        rejoin = Timer(m, REJOIN_MS, self.tick, first=REJOIN_MS)
        is_last = delayed(m, universe == universes.last)
        has_new_sync = delayed(m, joined_sync != self.sync_universe)
        with m.FSM():
            with m.State("IDLE"):
                with m.If((due | has_new_sync) & parameters.multicast):
                    m.d.sync += [due.eq(0), is_sync_group.eq(0), universe.eq(universes.first)]
                    rejoin.start(REJOIN_MS)
                    m.next = "PAUSE"
            with m.State("PAUSE"):
                with m.If(universe == 0):
                    m.next = "IDLE"
                with m.Elif(self.tick):
                    m.next = "REPORT"
            with m.State("REPORT"), m.If(self._send(m, report)):
                m.next = "PAUSE"
                with m.If(is_sync_group):
                    m.d.sync += universe.eq(0)
                with m.Elif(is_last):
                    m.d.sync += is_sync_group.eq(1)
                    m.d.sync += [
                        universe.eq(self.sync_universe),
                        joined_sync.eq(self.sync_universe),
                    ]
                with m.Else():
                    m.d.sync += universe.eq(universe + 1)
        was_up = delayed(m, self.link_up)
        with m.If(queried | rejoin.expires | self.link_up & ~was_up):
            m.d.sync += due.eq(1)
        return m


def _end_around_sum(m: Module, halfword: Value, constant: int) -> Value:
    """The ones' complement sum, a cycle later. The constant's low byte is 0, and needs no adder."""
    assert constant % 256 == 0
    high = halfword[8:] + (constant >> 8)
    return delayed(m, (Cat(halfword[:8], high[:8]) + high[8])[:16])
