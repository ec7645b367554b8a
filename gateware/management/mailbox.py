"""The buffer that holds an order, and then the answer that is written over it."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import enum, memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management.interface import MAILBOX
from rxcard.planner.universal.management import MOST_DATA_BYTES, ORDER_HEADER, TAG_BYTES

UNIT_BYTES = 8
"""All parts of a message are multiples of this."""
HEADER_UNITS = ORDER_HEADER.size // UNIT_BYTES
INDEX_BITS = (ORDER_HEADER.size + MOST_DATA_BYTES + TAG_BYTES).bit_length()


class MessagePart(enum.Enum, shape=2):
    HEADER = 0
    DATA = 1
    TAG = 2
    END = 3


class Mailbox(wiring.Component):
    """Fills from `orders`. Once it is `full`, a cursor goes through it, as often as needed.

    Members
    -------
    index: the cursor. `part` and `stored` follow it a cycle later, and are then `fresh`.
    step: move on. With `writes`, the byte at the cursor becomes `written`.
    rewind: go back to the first byte.
    tag_unit: where the tag lies. `moves_tag` sets it to `new_tag_unit`.
    at_tag: the cursor is there, with no delay.
    release: make room for the next order.
    """

    orders: Any
    full: Signal
    index: Signal
    part: Any
    stored: Signal
    fresh: Signal
    step: Signal
    writes: Signal
    written: Signal
    rewind: Signal
    tag_unit: Signal
    moves_tag: Signal
    new_tag_unit: Signal
    at_tag: Signal
    release: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "orders": MAILBOX.members["orders"].flip(),
                "full": Out(1),
                "index": Out(INDEX_BITS),
                "part": Out(MessagePart),
                "stored": Out(8),
                "fresh": Out(1),
                "step": In(1),
                "writes": In(1),
                "written": In(8),
                "rewind": In(1),
                "tag_unit": Out(INDEX_BITS - 3),
                "moves_tag": In(1),
                "new_tag_unit": In(INDEX_BITS - 3),
                "at_tag": Out(1),
                "release": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        orders, index, unit = self.orders, self.index, self.index[3:]
        m.submodules.ram = ram = memory.Memory(shape=16, depth=1 << INDEX_BITS - 1, init=[])
        write, read = ram.write_port(granularity=8), ram.read_port()
        arrives = orders.valid & ~self.full
        byte_lanes = Mux(self.step & self.writes, Cat(index[0], ~index[0]), 0)
        m.d.comb += [
            orders.ready.eq(~self.full),
            write.addr.eq(index[1:]),
            write.data.eq(Mux(self.full, self.written.replicate(2), orders.payload.halfword)),
            write.en.eq(arrives.replicate(2) | byte_lanes),
            read.addr.eq(index[1:]),
            self.stored.eq(Mux(index[0], read.data[:8], read.data[8:])),
            self.at_tag.eq(unit == self.tag_unit),
        ]

        is_last = arrives & orders.payload.last
        is_rewound = self.rewind | self.release | is_last
        with m.If(self.step | arrives):
            m.d.sync += index.eq(index + Mux(self.full, 1, 2))
        m.d.sync += self.fresh.eq(~self.step & ~is_rewound)
        with m.If(self.step & (self.part == MessagePart.TAG) & index[:3].all()):
            m.d.sync += self.part.eq(MessagePart.END)
        with m.Elif(self.at_tag):
            m.d.sync += self.part.eq(MessagePart.TAG)
        with m.Elif(unit == HEADER_UNITS):
            m.d.sync += self.part.eq(MessagePart.DATA)
        with m.If(is_rewound):
            m.d.sync += [index.eq(0), self.part.eq(MessagePart.HEADER)]

        with m.If(is_last):
            m.d.sync += self.tag_unit.eq(unit)
            m.d.sync += self.full.eq(index[1:3].all() & (unit[2:].any() | unit[:2].all()))
        with m.If(self.moves_tag):
            m.d.sync += self.tag_unit.eq(self.new_tag_unit)
        with m.If(self.release):
            m.d.sync += self.full.eq(0)
        return m
