"""ICMP echo (RFC 792)."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import Out

from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.gateware.inputs.ethernet.delay import delayed
from rxcard.gateware.inputs.ethernet.mac.ring import PEEK, READ_LATENCY
from rxcard.gateware.inputs.ethernet.packets.handler import SENDS, Handler
from rxcard.gateware.inputs.ethernet.packets.header import Fields
from rxcard.gateware.inputs.ethernet.packets.internet import ICMP, IP_PAYLOAD, IP_START
from rxcard.gateware.inputs.ethernet.packets.template import ip_header, recite

_REQUEST, _REPLY = b"\x08\x00", b"\x00\x00"
_ECHOED = IP_PAYLOAD + 4


class Ping(Handler):
    """Answer pings to the card's own address, copying their data at two bytes a cycle."""

    answer: stream.Interface
    peek: Any

    def __init__(self, plan: EthernetPlan) -> None:
        super().__init__(plan, answer=SENDS, peek=Out(PEEK))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ip, peek, piece = self.datagram, self.peek, self.answer.payload
        icmp = Fields(m, self.header, IP_PAYLOAD)
        for_card = ip.sound & ip.unicast & ~ip.has_option
        asks = delayed(m, for_card & (ip.protocol == ICMP) & icmp.equal(0, _REQUEST))

        # Only the type changes, so the checksum needs only a correction (RFC 1624).
        raised = icmp.number(2, 2) + int.from_bytes(_REQUEST)
        corrected = delayed(m, (raised + raised[16])[:16])
        header = ip_header(
            m,
            self._plan,
            mac=[ip.source_mac],
            address=[ip.source_ip],
            protocol=ICMP,
            length=ip.ip_bytes,
        )
        length = delayed(m, ip.ip_bytes + IP_START)
        last_address = delayed(m, (length - 1)[1:])
        address, fetched = Signal.like(piece.address), delayed(m, peek.valid, READ_LATENCY)

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(self.header.parsed & asks):
                m.next = "HEADER"
            with m.State("HEADER"):
                m.d.sync += [peek.offset.eq(_ECHOED), address.eq(_ECHOED // 2)]
                with m.If(recite(m, self.answer, [*header, _REPLY, corrected])):
                    m.next = "ECHO"
                m.d.comb += piece.last.eq(0)
            with m.State("ECHO"):
                m.d.sync += [peek.offset.eq(peek.offset + 2), address.eq(address + fetched)]
                m.d.comb += [
                    peek.valid.eq(1),
                    peek.spends.eq(peek.offset < length),
                    self.answer.valid.eq(fetched),
                    piece.half.eq(peek.word[16:]),
                    piece.address.eq(address),
                    piece.last.eq(address == last_address),
                    piece.length.eq(length),
                ]
                with m.If(piece.last):
                    m.next = "IDLE"
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))
        return m
