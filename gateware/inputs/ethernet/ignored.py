"""Counts of the pixel packets that were not for this wall. They tell a user why it stays black."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import UDP_PORTS
from rxcard.gateware.counters import either, is_zero
from rxcard.gateware.inputs.ethernet.artnet import is_art_dmx
from rxcard.gateware.inputs.ethernet.colorlight import is_colorlight_row
from rxcard.gateware.inputs.ethernet.ddp import is_ddp_data
from rxcard.gateware.inputs.ethernet.headers import (
    IGNORED_PACKET,
    UDP_PAYLOAD,
    HeaderFields,
    PacketHandler,
)
from rxcard.gateware.inputs.ethernet.setup import (
    Wipe,
)
from rxcard.gateware.streams import delayed
from rxcard.planner.control import Reason

IGNORED = wiring.Signature({"reason": In(range(len(Reason))), "packets": Out(32), "last": Out(32)})
"""A cycle after `reason`: how many packets were ignored for it, and the last one's number."""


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

    The table is in LUT RAM, which is smaller than eight counters. Only `wipe` clears it.
    Reports must be three cycles apart, as packets always are.
    """

    i: Any
    o: Any

    def __init__(self, handlers: int, wipe: Wipe | None) -> None:
        self._wipe = wipe
        super().__init__({"i": In(IGNORED_PACKET).array(handlers), "o": Out(IGNORED)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wiping, wiped = self._wipe or (0, Const(0))
        valid = delayed(m, Cat(port.valid for port in self.i).any() | wiping)
        merged = reduce(or_, (Value.cast(port.payload) for port in self.i))
        layout = self.i[0].payload.shape()
        report = layout(delayed(m, either(wiping, wiped[: layout["reason"].width], merged)))

        m.submodules.counts = counts = memory.Memory(shape=32, depth=len(Reason), init=[])
        m.submodules.numbers = numbers = memory.Memory(shape=32, depth=len(Reason), init=[])
        is_wiped = 0 if is_zero(wiping) else delayed(m, wiping)
        old = counts.read_port(domain="comb")
        count, number = counts.write_port(), numbers.write_port()
        m.d.comb += [
            number.en.eq(valid),
            number.addr.eq(report.reason),
            number.data.eq(report.number),
            old.addr.eq(report.reason),
            count.en.eq(delayed(m, valid)),
            count.addr.eq(delayed(m, report.reason)),
            count.data.eq(delayed(m, either(is_wiped, (1 << 32) - 1, old.data)) + 1),
        ]
        for table, shown in [(counts, self.o.packets), (numbers, self.o.last)]:
            port = table.read_port(domain="comb")
            m.d.comb += port.addr.eq(self.o.reason)
            m.d.sync += shown.eq(port.data)
        return m
