"""ARP (RFC 826)."""

from amaranth import Module
from amaranth.lib import stream

from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.gateware.inputs.ethernet.packets.handler import SENDS, Handler
from rxcard.gateware.inputs.ethernet.packets.header import Fields
from rxcard.gateware.inputs.ethernet.packets.template import recite

_IPV4_OVER_ETHERNET = bytes.fromhex("0806 0001 0800 06 04")
_REQUEST, _REPLY = b"\x00\x01", b"\x00\x02"


class Arp(Handler):
    """Tell whoever asks the card's MAC address. The card never asks, so it needs no cache."""

    answer: stream.Interface

    def __init__(self, plan: EthernetPlan) -> None:
        super().__init__(plan, answer=SENDS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mac, address = self._plan.mac, self._plan.address.ip.packed
        frame = Fields(m, self.header)
        asks = frame.equal(12, _IPV4_OVER_ETHERNET + _REQUEST) & frame.equal(38, address)
        asker_mac, asker_ip = self.datagram.source_mac, frame.number(28, 4)
        reply = [asker_mac, mac, _IPV4_OVER_ETHERNET, _REPLY, mac, address, asker_mac, asker_ip]

        with m.If(self.busy):
            m.d.sync += self.busy.eq(~recite(m, self.answer, reply))
        with m.Else():
            m.d.sync += self.busy.eq(self.header.parsed & self.datagram.heard & asks)
        return m
