"""The two buffers between the PHY's clock and the core's: one for receiving, one for sending."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer, PulseSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.mac import (
    DOMAIN,
    LENGTH_BITS,
    RX_FRAME,
    TX_FRAME,
    count_in_digits,
)
from rxcard.gateware.streams import delayed, local_stream

ADDRESS_BITS = 12
READ_LATENCY = 3
DESCRIPTOR_OFFSET = -2
DESCRIPTOR = data.StructLayout({"length": LENGTH_BITS, "after_loss": 1})
"""The two bytes that the FIFO puts before each frame. `length` includes the CRC. `after_loss` says
that a good frame before this one found no room."""

PEEK = wiring.Signature(
    {"valid": Out(1), "offset": Out(ADDRESS_BITS), "frees": Out(1), "word": In(32)}
)
"""A read at any byte `offset` of the FIFO's oldest frame.

`word` comes `READ_LATENCY` cycles later, first byte highest: four bytes from an even offset, and
three from an odd one. `frees` hands all that lies before the offset back to the writer.
"""

_HALFWORD_BITS = ADDRESS_BITS - 1
_BLOCK_BITS = 6
"""Room is handed back to the writer in 64 blocks."""
_COUNT_BITS = 7
"""Enough to count more frames than the FIFO can hold."""


def _gray(binary: Value) -> Value:
    return binary ^ binary[1:]


class PacketFifo(wiring.Component):
    """Keeps received frames, in 4 KiB, until their CRC has checked and the handlers have read them.

        ... | descriptor | oldest frame | descriptor | next frame | reserved | frame arriving ...

    It is written in the "rgmii" domain. A frame that ends well is committed by filling in its
    descriptor, and any other is dropped by winding the write pointer back. The oldest frame is read
    in `sync`, in any order. Even and odd halfwords lie in two block RAMs, so that a pixel at any
    offset takes one read.

    Members
    -------
    peeks: a read port for each user. Only one may be valid at a time.
    available: there is a frame to read.
    release: strobe; done with that frame, whose descriptor gave `length`. Read nothing in the
        next cycle.
    starved: the FIFO is empty, and the last good frame found no room in it.
    rejected: strobe; a frame was damaged, or found no room.
    """

    i: Any
    peeks: Any
    available: Signal
    release: Signal
    length: Signal
    starved: Signal
    rejected: Signal

    def __init__(self, read_ports: int) -> None:
        super().__init__(
            {
                "i": In(RX_FRAME),
                "peeks": In(PEEK).array(read_ports),
                "available": Out(1),
                "release": In(1),
                "length": In(LENGTH_BITS),
                "starved": Out(1),
                "rejected": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        banks = [memory.Memory(shape=16, depth=1 << _HALFWORD_BITS - 1, init=[]) for _ in range(2)]
        m.submodules.even, m.submodules.odd = banks

        # Both counts step by one, so that they can cross in Gray code.
        freed = Signal(_BLOCK_BITS, name="freed_gray")
        freed_seen = Signal(_BLOCK_BITS)
        stored = Signal(_COUNT_BITS, name="stored_gray")
        stored_seen = Signal(_COUNT_BITS)
        lost = Signal(name="frame_lost")
        lost_seen = Signal()
        m.submodules.freed = FFSynchronizer(freed, freed_seen, o_domain=DOMAIN)
        m.submodules.stored = FFSynchronizer(stored, stored_seen)
        m.submodules.lost = FFSynchronizer(lost, lost_seen)
        self._write(m, banks, freed_seen, stored, lost)
        self._read(m, banks, freed, stored_seen)
        m.d.comb += self.starved.eq(lost_seen & ~self.available)
        return m

    def _write(
        self, m: Module, banks: list[memory.Memory], freed: Signal, stored: Signal, lost: Signal
    ) -> None:
        """The PHY's side. `stored` counts frames, and `lost` says that a good one found no room."""
        i, rgmii = self.i, m.d[DOMAIN]
        descriptor_at = Signal(_HALFWORD_BITS)
        head = Signal(_HALFWORD_BITS, init=1)
        next_block = Signal(_BLOCK_BITS, init=1)  # In Gray code
        full = Signal()
        overflowed = Signal()
        rgmii += next_block.eq(_gray((head[-_BLOCK_BITS:] + 1)[:_BLOCK_BITS]))
        rgmii += full.eq(next_block == freed)

        # The last byte of a frame of odd length is never written. It is part of the CRC.
        first = Signal(8, reset_less=True)
        second = Signal()
        with m.If(i.valid):
            rgmii += [first.eq(i.byte), second.eq(~second), overflowed.eq(overflowed | full)]
        writes = Signal()  # Two more bytes go in at `head`.
        commits = Signal()  # The frame was good, and its descriptor goes in before it.
        drops = Signal()  # It was not, and `head` goes back.
        steps = Signal()  # `head` moves on: with a write, or after those two over a descriptor.
        halfword = Signal(16, reset_less=True)
        has_pair = i.valid & second & ~overflowed
        rgmii += [
            writes.eq(has_pair),
            commits.eq(i.ended & i.good & ~overflowed),
            drops.eq(i.ended & ~(i.good & ~overflowed)),
            steps.eq(has_pair | commits | drops),
            halfword.eq(Mux(i.ended, Cat(i.length, lost), Cat(i.byte, first))),
        ]
        with m.If(i.ended):
            rgmii += [second.eq(0), overflowed.eq(0), lost.eq(Mux(i.good, overflowed, lost))]

        count = Signal(_COUNT_BITS)
        rgmii += stored.eq(_gray(count))
        with m.If(commits):
            rgmii += [descriptor_at.eq(head), count.eq(count + 1)]
        rgmii += count_in_digits(head, steps, loads=drops, start=descriptor_at)

        address = Mux(commits, descriptor_at, head)
        for parity, bank in enumerate(banks):
            port = bank.write_port(domain=DOMAIN)
            rgmii += [
                port.en.eq((writes | commits) & (address[0] == parity)),
                port.addr.eq(address[1:]),
                port.data.eq(halfword),
            ]

        rejected: Any = PulseSynchronizer(DOMAIN, "sync")
        m.submodules.rejected = rejected
        m.d.comb += [rejected.i.eq(drops), self.rejected.eq(rejected.o)]

    def _read(self, m: Module, banks: list[memory.Memory], freed: Signal, stored: Signal) -> None:
        """The core's side. `freed` follows the oldest block that is still needed."""
        offset = Signal(ADDRESS_BITS)
        frees = Signal()
        m.d.comb += offset.eq(self.peeks[-1].offset)
        for peek in self.peeks:
            with m.If(peek.valid):
                m.d.comb += [offset.eq(peek.offset), frees.eq(peek.frees)]
        frame_at = Signal(_HALFWORD_BITS, init=1)
        address = delayed(m, (2 * frame_at + offset)[:ADDRESS_BITS])

        # Both banks are read at once, and their bytes are then rotated into place.
        even, odd = (bank.read_port() for bank in banks)
        m.d.comb += [even.addr.eq(address[2:] + address[1]), odd.addr.eq(address[2:])]
        odd_byte, odd_halfword = delayed(m, address[:2])
        halfwords = Mux(odd_halfword, Cat(even.data, odd.data), Cat(odd.data, even.data))
        word = delayed(m, Mux(odd_byte, Cat(halfwords[:8], halfwords[:24]), halfwords))
        m.d.comb += [peek.word.eq(word) for peek in self.peeks]

        count = Signal(_COUNT_BITS)
        needed = Signal(_BLOCK_BITS)
        free = Signal(_BLOCK_BITS)
        m.d.comb += self.available.eq(_gray(count) != stored)
        with m.If(delayed(m, frees)):
            m.d.sync += needed.eq(address[-_BLOCK_BITS:])
        # A release steps over the frame, and a cycle later over the next one's descriptor.
        at_descriptor = Signal()
        m.d.sync += at_descriptor.eq(self.release)
        with m.If(self.release | at_descriptor):
            m.d.sync += frame_at.eq(frame_at + Mux(at_descriptor, 1, self.length[1:]))
        with m.If(self.release):
            m.d.sync += count.eq(count + 1)
        with m.If(at_descriptor):
            m.d.sync += needed.eq(frame_at[-_BLOCK_BITS:])
        m.d.sync += [free.eq(free + (free != needed)), freed.eq(_gray(free))]


TX_WORD = data.StructLayout(
    {"halfword": 16, "address": LENGTH_BITS - 1, "last": 1, "length": LENGTH_BITS}
)
"""Two bytes of a frame to send, first byte high, and their place in it. The words may come in any
order, and the `last` one gives the frame's length."""


class TransmitBuffer(wiring.Component):
    """Holds the one frame that is being put together or sent, and arbitrates among the handlers.

    It is written in `sync` and read in the "rgmii" domain. While it is empty, the first of `i` that
    is valid gets it. That sender's `ready` then stays high until its last word.
    """

    i: Any
    o: Any

    def __init__(self, senders: int) -> None:
        super().__init__({"i": In(stream.Signature(TX_WORD)).array(senders), "o": Out(TX_FRAME)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.frame = frame = memory.Memory(shape=16, depth=1 << LENGTH_BITS - 1, init=[])
        write, read = frame.write_port(), frame.read_port(domain=DOMAIN)
        posted = Signal(name="posted_toggle")
        sent = Signal()
        m.submodules.posted = FFSynchronizer(posted, self.o.posted, o_domain=DOMAIN)
        m.submodules.sent = FFSynchronizer(self.o.sent, sent)
        # Its bits may arrive a cycle apart, but all are there long before the preamble is over.
        near_end = Signal.like(self.o.near_end)
        m.submodules.length = FFSynchronizer(near_end, self.o.near_end, o_domain=DOMAIN)

        owner = Signal(len(self.i))
        taken = local_stream(TX_WORD, "taken")
        asking = Cat(sender.valid for sender in self.i)
        with m.If(~owner.any() & ~taken.valid & (posted == sent)):
            m.d.sync += owner.eq(asking & -asking)
        # A lone sender has no multiplexer in its way, and so needs no register after it.
        stage = m.d.sync if len(self.i) > 1 else m.d.comb
        stage += [taken.valid.eq((owner & asking).any()), taken.payload.eq(self.i[0].payload)]
        for owns, sender in zip(owner, self.i, strict=True):
            m.d.comb += sender.ready.eq(owns)
            with m.If(owns):
                stage += taken.payload.eq(sender.payload)
                with m.If(sender.valid & sender.payload.last):
                    m.d.sync += owns.eq(0)

        tx_word = taken.payload
        with m.If(taken.valid & tx_word.last):
            m.d.sync += [posted.eq(~posted), near_end.eq(tx_word.length - 3)]
        m.d.comb += [
            write.en.eq(taken.valid),
            write.addr.eq(tx_word.address),
            write.data.eq(tx_word.halfword),
            read.en.eq(self.o.enable),
            read.addr.eq(self.o.address),
            self.o.halfword.eq(read.data),
        ]
        return m
