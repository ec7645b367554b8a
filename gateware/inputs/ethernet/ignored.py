"""Counts of the pixel packets that were not for this wall. They tell a user why it stays black."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import UDP_PORTS
from rxcard.gateware.inputs.ethernet.artnet import is_art_dmx
from rxcard.gateware.inputs.ethernet.colorlight import is_colorlight_row
from rxcard.gateware.inputs.ethernet.ddp import is_ddp_data
from rxcard.gateware.inputs.ethernet.headers import (
    IGNORED_PACKET,
    UDP_PAYLOAD,
    HeaderFields,
    PacketHandler,
)
from rxcard.gateware.inputs.ethernet.setup import Wipe
from rxcard.gateware.streams import delayed
from rxcard.planner.control import Reason

IGNORED = wiring.Signature({"reason": In(range(len(Reason))), "last": In(1), "number": Out(32)})
"""Within two cycles: how many packets were ignored for `reason`, or the `last` one's number."""


class OtherTraffic(PacketHandler):
    """Reports pixel packets that no other handler takes: of another protocol, address or sender.

    Polls and queries are left out, since any show network is full of them.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        udp, parsed, is_on = self.datagram, self.header.parsed, self._setup.is_on
        payload = HeaderFields(m, self.header, UDP_PAYLOAD)
        has_pixels = {"ddp": is_ddp_data(payload), "artnet": is_art_dmx(payload), "sacn": 1}

        def in_a_protocol(*, on: bool) -> Value:
            matches = Cat(
                (udp.port == port) & has_pixels[name] & (is_on(name) == on)
                for name, port in UDP_PORTS.items()
            )
            return parsed & udp.any_udp & delayed(m, matches.any())

        taken = in_a_protocol(on=True)
        self._ignore(m, taken & ~udp.for_our_ip, Reason.ADDRESS, udp.destination_ip)
        self._ignore(m, taken & udp.for_our_ip & ~udp.accepted, Reason.SENDER, udp.source_ip)

        is_row = is_colorlight_row(HeaderFields(m, self.header))
        other = in_a_protocol(on=False) | parsed & is_row & (is_on("colorlight") == 0)
        self._ignore(m, other, Reason.PROTOCOL, Mux(udp.any_udp, udp.port, 0))
        return m


class IgnoredLog(wiring.Component):
    """Counts the handlers' reports by their `Reason`, and keeps the last number given with each.

    Both are in one LUT RAM, which is smaller than eight counters. Only `wipe` clears it, and
    meanwhile the handlers must be silent. Reports must be two cycles apart, as packets always are.
    """

    i: Any
    o: Any

    def __init__(self, handlers: int, wipe: Wipe | None) -> None:
        self._wipe = wipe
        super().__init__({"i": In(IGNORED_PACKET).array(handlers), "o": Out(IGNORED)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        merged = reduce(or_, (Value.cast(port.payload) for port in self.i))
        report = self.i[0].payload.shape()(merged)
        m.submodules.table = table = memory.Memory(shape=32, depth=2 * len(Reason), init=[])
        read, write = table.read_port(domain="comb"), table.write_port()

        # The number is written as the count is read, and then the count is written, one higher.
        numbering = delayed(m, Cat(port.valid for port in self.i).any())
        counting = delayed(m, numbering)
        reason = Signal.like(report.reason, reset_less=True)
        word = delayed(m, report.number | Mux(numbering, read.data, 0))
        with m.If(~numbering):
            m.d.sync += [reason.eq(report.reason), self.o.number.eq(read.data)]
        m.d.comb += [
            read.addr.eq(Mux(numbering, reason, Cat(self.o.reason, self.o.last))),
            write.en.eq(numbering | counting),
            write.addr.eq(Cat(reason, numbering)),
            write.data.eq(word + counting),
        ]
        if wipe := self._wipe:
            with m.If(wipe.active):
                m.d.comb += [write.en.eq(1), write.addr.eq(wipe.row)]
        return m
