"""The one frame that waits to be sent."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.mac.receiver import LENGTH_BITS
from rxcard.gateware.inputs.ethernet.mac.transmitter import DEPARTURE
from rxcard.gateware.inputs.ethernet.rgmii import DOMAIN
from rxcard.gateware.streams import link

PIECE = data.StructLayout(
    {"half": 16, "address": LENGTH_BITS - 1, "last": 1, "length": LENGTH_BITS}
)
"""Two bytes of a frame, first byte high. They come in any order; the last gives the length."""


class Outbox(wiring.Component):
    """Written in `sync` by several senders, and read in the "rgmii" domain.

    Once a sender's first piece is taken, its `ready` stays high until its last.
    """

    i: Any
    o: Any

    def __init__(self, senders: int) -> None:
        super().__init__({"i": In(stream.Signature(PIECE)).array(senders), "o": Out(DEPARTURE)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.frame = frame = memory.Memory(shape=16, depth=1 << LENGTH_BITS - 1, init=[])
        write, read = frame.write_port(), frame.read_port(domain=DOMAIN)
        posted, sent = Signal(), Signal()
        m.submodules.posted = FFSynchronizer(posted, self.o.posted, o_domain=DOMAIN)
        m.submodules.sent = FFSynchronizer(self.o.sent, sent)

        owner, taken = Signal(len(self.i)), link(PIECE, "taken")
        asking = Cat(sender.valid for sender in self.i)
        with m.If(~owner.any() & ~taken.valid & (posted == sent)):
            m.d.sync += owner.eq(asking & -asking)
        m.d.sync += taken.valid.eq((owner & asking).any())
        for owns, sender in zip(owner, self.i, strict=True):
            m.d.comb += sender.ready.eq(owns)
            with m.If(owns):
                m.d.sync += taken.payload.eq(sender.payload)
                with m.If(sender.valid & sender.payload.last):
                    m.d.sync += owns.eq(0)

        piece = taken.payload
        with m.If(taken.valid & piece.last):
            m.d.sync += [posted.eq(~posted), self.o.countdown.eq(piece.length - 2)]
        m.d.comb += [
            write.en.eq(taken.valid),
            write.addr.eq(piece.address),
            write.data.eq(piece.half),
            read.en.eq(self.o.enable),
            read.addr.eq(self.o.address),
            self.o.half.eq(read.data),
        ]
        return m
