"""A queue between two clock domains."""

from amaranth import Cat, DomainRenamer, Module, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.streams import has_room, isolate, link, moves, register

SPARE_PLACES = 4
"""The places that `i.ready` gives up, for being a register that is worked out in two steps."""


class Crossing(wiring.Component):
    """A block RAM with Gray-coded counts. Every output is a register.

    Unlike Amaranth's `AsyncFIFO`, it tells the writer when all that it wrote has been taken.
    Both domains must be reset together.

    Members
    -------
    drained: in `i_domain`; all that has gone into `i` has left `o`.
    """

    i: stream.Interface
    o: stream.Interface
    drained: Signal

    def __init__(self, shape: ShapeLike, *, depth: int, i_domain: str, o_domain: str) -> None:
        if depth.bit_count() != 1 or depth <= SPARE_PLACES:
            raise ValueError(f"the depth must be a power of two from 8 up, not {depth}")
        self._shape = shape
        self._depth = depth
        self._domains = i_domain, o_domain
        port = stream.Signature(shape)
        super().__init__({"i": In(port), "o": Out(port), "drained": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i_domain, o_domain = self._domains
        payload = Value.cast(self.i.payload)
        m.submodules.ram = ram = memory.Memory(shape=len(payload), depth=self._depth, init=[])
        write, read = ram.write_port(domain=i_domain), ram.read_port(domain=o_domain)
        bits = self._depth.bit_length()
        written, fetched, taken = (Signal(bits, name=n) for n in ("written", "fetched", "taken"))

        freed, level = _carry(m, taken, o_domain, i_domain), Signal(bits)
        m.d.comb += [write.addr.eq(written), write.data.eq(payload), write.en.eq(moves(self.i))]
        with m.If(moves(self.i)):
            m.d[i_domain] += written.eq(written + 1)
        m.d[i_domain] += [
            level.eq(written - freed),
            self.i.ready.eq(level < self._depth - SPARE_PLACES),
            self.drained.eq((written == freed) & ~moves(self.i)),
        ]

        reader = Module()
        found, held = link(self._shape, "found"), link(self._shape, "held")
        register(reader, found, held)
        isolate(reader, held, self.o)
        any_left = fetched != _carry(m, written, i_domain, o_domain)
        m.d.comb += [
            read.addr.eq(fetched),
            read.en.eq(has_room(found)),
            found.payload.eq(read.data),
        ]
        with reader.If(has_room(found)):
            reader.d.sync += found.valid.eq(any_left)
            with reader.If(any_left):
                reader.d.sync += fetched.eq(fetched + 1)
        left = Signal()
        reader.d.sync += [left.eq(moves(self.o)), taken.eq(taken + left)]
        m.submodules.reader = DomainRenamer(o_domain)(reader)
        return m


def _carry(m: Module, count: Signal, source: str, target: str) -> Signal:
    """A count as another domain sees it, a few cycles late."""
    sent, received, seen = (
        Signal.like(count, name=f"{count.name}_{step}") for step in ("sent", "received", "seen")
    )
    m.d[source] += sent.eq(count ^ count[1:])
    m.submodules[count.name] = FFSynchronizer(sent, received, o_domain=target, reset_less=False)
    m.d[target] += seen.eq(Cat(received[bit:].xor() for bit in range(len(count))))
    return seen
