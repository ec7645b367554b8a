"""Pixels in SDRAM, behind queues that cross into its clock domain."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, DomainRenamer, Module, Mux, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter
from rxcard.gateware.store.addressing import times
from rxcard.gateware.store.interface import PixelMemory, scratch_signature
from rxcard.gateware.store.sdram.core import SdramCore
from rxcard.gateware.store.sdram.interface import (
    DOMAIN,
    access_signature,
    pin_signature,
    response_signature,
)
from rxcard.gateware.streams import (
    fires,
    forward,
    handshake,
    has_room,
    local_stream,
    pipeline_stage,
)
from rxcard.planner.store.choice import SHORTEST_SEGMENT, StorePlan
from rxcard.planner.store.tiles import WORD_BITS
from rxcard.planner.store.timing import QUEUE_DEPTH

SPARE_PLACES = 4
"""`i.ready` follows the FIFO's level two cycles late, so it falls this many places early."""
LUT_RAM_DEPTH = 16


class _GrayCounter:
    """Logic in `m` that counts the cycles of `domain` in which `step` is high.

    `code` is the count in Gray code. `ahead` is one more than the count, in binary, so that the
    next code is only a gate away. Counts are compared as codes, since decoding is slow.
    """

    def __init__(self, m: Module, domain: str, bits: int, step: Value, name: str) -> None:
        self._m = m
        self.ahead = Signal(bits, init=1, name=f"{name}_ahead")
        self.code = Signal(bits, name=name)
        with m.If(step):
            m.d[domain] += [
                self.ahead.eq(self.ahead + 1),
                self.code.eq(self.ahead ^ self.ahead[1:]),
            ]

    def seen_in(self, domain: str) -> Signal:
        """`code` as another domain sees it, a few cycles late."""
        seen = Signal.like(self.code, name=f"{self.code.name}_seen")
        crossing = FFSynchronizer(self.code, seen, o_domain=domain, reset_less=False)
        self._m.submodules[self.code.name] = crossing
        return seen


class CrossingFifo(wiring.Component):
    """A FIFO between two clock domains, with Gray-coded counts.

    Unlike Amaranth's `AsyncFIFO`, it tells the writer when all that it wrote has been taken, and
    every output is a register. Both domains must be reset together. A writer that keeps its own
    account of the room asks for `always_ready`, and may then fill every place.

    Members
    -------
    drained: in `i_domain`; all that has gone into `i` has left `o`.
    """

    i: stream.Interface
    o: stream.Interface
    drained: Signal

    def __init__(
        self,
        shape: ShapeLike,
        *,
        depth: int,
        i_domain: str,
        o_domain: str,
        always_ready: bool = False,
    ) -> None:
        if depth.bit_count() != 1 or depth <= SPARE_PLACES:
            raise ValueError(f"the depth must be a power of two from 8 up, not {depth}")
        self._shape = shape
        self._depth = depth
        self._domains = i_domain, o_domain
        self._always_ready = always_ready
        i, o = stream.Signature(shape, always_ready=always_ready), stream.Signature(shape)
        super().__init__({"i": In(i), "o": Out(o), "drained": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i_domain, o_domain = self._domains
        payload = Value.cast(self.i.payload)
        m.submodules.ram = ram = memory.Memory(shape=len(payload), depth=self._depth, init=[])
        write, read = ram.write_port(domain=i_domain), ram.read_port(domain=o_domain)
        bits = self._depth.bit_length()
        written = _GrayCounter(m, i_domain, bits, fires(self.i), "written")
        m.d.comb += [
            write.addr.eq(written.ahead),
            write.data.eq(payload),
            write.en.eq(fires(self.i)),
        ]

        read_side = Module()
        m.submodules.read_side = DomainRenamer(o_domain)(read_side)
        found = local_stream(self._shape, "found")
        # A block RAM's output is slow.
        join = pipeline_stage if self._depth > LUT_RAM_DEPTH else forward
        join(read_side, found, self.o)
        any_left = Signal()
        fetched = _GrayCounter(m, o_domain, bits, any_left & has_room(found), "fetched")
        m.d.comb += [
            any_left.eq(fetched.code != written.seen_in(o_domain)),
            read.addr.eq(fetched.ahead),
            read.en.eq(has_room(found)),
            found.payload.eq(read.data),
        ]
        with m.If(has_room(found)):
            m.d[o_domain] += found.valid.eq(any_left)

        left = Signal()
        m.d[o_domain] += left.eq(fires(self.o))
        taken = _GrayCounter(m, o_domain, bits, left, "taken").seen_in(i_domain)
        m.d[i_domain] += self.drained.eq((written.code == taken) & ~fires(self.i))
        if not self._always_ready:
            freed, level = Signal(bits), Signal(bits)
            m.d[i_domain] += [
                freed.eq(Cat(taken[bit:].xor() for bit in range(bits))),
                level.eq(written.ahead + ~freed),  # The sum makes up for `ahead`.
                self.i.ready.eq(level < self._depth - SPARE_PLACES),
            ]
        return m


class SdramPort(wiring.Component):
    """One client's way to the SDRAM: a FIFO for its accesses, and another for their responses.

    It takes a read only if there will be room for the response, so the memory never waits for a
    client. One that promises to have no more than `most_reads` under way gets just that much room.
    While `flush` is high, the port takes nothing, and throws its responses away.

    Members
    -------
    accesses, responses, drained: the client's side, in `sync`.
    core_accesses, core_responses: the side of `SdramCore`, in `DOMAIN`.
    is_idle: nothing is under way. It is two cycles late to fall.
    """

    accesses: stream.Interface
    responses: stream.Interface
    drained: Signal
    core_accesses: stream.Interface
    core_responses: stream.Interface

    def __init__(
        self,
        *,
        words: int,
        write_bits: int,
        read_bits: int,
        tag_bits: int = 0,
        depth: int = QUEUE_DEPTH,
        most_reads: int | None = None,
        flush: Value | None = None,
    ) -> None:
        self._reads, self._writes = read_bits > 0, write_bits > 0
        self._depth = depth
        self._most_reads = most_reads
        self._flush = flush
        self.is_idle = Signal()
        accesses = access_signature(words, write_bits, tag_bits)
        super().__init__(
            {
                "accesses": In(accesses),
                "responses": Out(response_signature(read_bits, tag_bits, always_ready=False)),
                "drained": Out(1),
                "core_accesses": Out(accesses),
                "core_responses": In(response_signature(read_bits, tag_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accesses = self.accesses
        m.submodules.access_fifo = access_fifo = CrossingFifo(
            accesses.payload.shape(),
            depth=self._depth,
            i_domain="sync",
            o_domain=DOMAIN,
            always_ready=not self._writes,  # Reads that have room to come back have room to go.
        )
        owed, may_ask = self._add_responses(m) if self._reads else (Const(0), Const(1))
        is_open = may_ask if self._flush is None else may_ask & ~self._flush
        forward(m, access_fifo.o, self.core_accesses)
        m.d.comb += [
            access_fifo.i.valid.eq(accesses.valid & is_open),
            access_fifo.i.payload.eq(accesses.payload),
            accesses.ready.eq(access_fifo.i.ready & is_open),
            self.drained.eq(access_fifo.drained),
            self.is_idle.eq((owed == 0) & (self.drained if self._writes else 1)),
        ]
        return m

    def _add_responses(self, m: Module) -> tuple[Value, Value]:
        """Add their FIFO. Returns how many are owed, and whether there is room for another."""
        accesses, depth = self.accesses, self._most_reads or self._depth
        m.submodules.response_fifo = response_fifo = CrossingFifo(
            self.core_responses.payload.shape(),
            depth=depth,
            i_domain=DOMAIN,
            o_domain="sync",
            always_ready=True,
        )
        m.d.comb += [
            response_fifo.i.valid.eq(self.core_responses.valid),
            response_fifo.i.payload.eq(self.core_responses.payload),
        ]
        forward(m, response_fifo.o, self.responses)
        if self._flush is not None:
            with m.If(self._flush):
                m.d.comb += [response_fifo.o.ready.eq(1), self.responses.valid.eq(0)]

        asked = Signal()
        answered = Signal()
        owed = Signal(range(depth + bool(self._most_reads)))
        m.d.sync += [
            asked.eq(fires(accesses) & ~accesses.payload.write),
            answered.eq(fires(response_fifo.o)),
        ]
        with m.If(asked != answered):
            m.d.sync += owed.eq(owed + Mux(asked, 1, -1))
        may_ask = Signal()
        m.d.sync += may_ask.eq(owed < depth - 2 * SPARE_PLACES)
        return owed, Const(1) if self._most_reads else may_ask


class SdramMemory(PixelMemory):
    """Pixels in SDRAM, laid out in the plan's `Tiles`. The design must have the domain `DOMAIN`.

    No access is carried out until the memory has started and tested itself. A short
    `read_back_depth` saves a block RAM, and makes copying slower.

    Members
    -------
    pins: for the pads, in `DOMAIN`.
    phase_step: for the PLL, in `DOMAIN`. Left unconnected, the clock keeps its phase.
    scratch: if the plan has any; the driver's own words, which lie at the top of the memory.
    """

    def __init__(
        self, plan: StorePlan, *, tag: ShapeLike, read_back_depth: int | None = None
    ) -> None:
        assert plan.sdram
        self._most_read_back = read_back_depth
        self._plan = plan
        self._sdram = plan.sdram
        self._tag_bits = Shape.cast(tag).width
        tiles = plan.sdram.tiles
        super().__init__(
            words=tiles.words,
            channels=plan.channels,
            tag=tag,
            read_back_depth=read_back_depth or SHORTEST_SEGMENT,
        )
        self.pins: Any = pin_signature(tiles.part).create(path=("sdram",))
        self.phase_step = Signal()
        if words := plan.sdram.scratch_words:
            self.scratch: Any = scratch_signature(words).flip().create(path=("scratch",))

    def locate(self, address: Value, slot: Value) -> Value:
        tiles, stride_bits = self._sdram.tiles, self._plan.stride.bit_length() - 1
        x, y = address[:stride_bits], address[stride_bits:]
        across, down = x.shift_right(tiles.x_bits), y.shift_right(tiles.y_bits)
        return Cat(
            _low(slot, tiles.slot_bits),
            _low(x, tiles.x_bits),
            _low(y, tiles.y_bits),
            _low(across ^ down, tiles.bank_bits),
            times(down, tiles.rows_across) + across.shift_right(tiles.bank_bits),
        )

    def join(self, m: Module, located: stream.Interface, port: stream.Interface) -> None:
        """A port's `ready` comes from registers, so it needs no skid buffer."""
        pipeline_stage(m, located, port)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        clients = [(port.core_accesses, port.core_responses) for port in self._add_ports(m)]
        core = SdramCore(self._sdram, clients, self._turns(m))
        m.submodules.core = DomainRenamer(DOMAIN)(core)
        wiring.connect(m, core.pins, wiring.flipped(self.pins))
        m.d.comb += self.phase_step.eq(core.phase_step)
        m.submodules.faulty = FFSynchronizer(core.faulty, self.faulty)
        return m

    def _turns(self, m: Module) -> Sequence[Parameter]:
        return self._sdram.turns

    def _port(self, **options: Any) -> SdramPort:
        return SdramPort(words=self._sdram.tiles.words, **options)

    def _scratch_word(self, address: Value) -> Value:
        return address ^ (self._sdram.tiles.words - 1)

    def _add_ports(self, m: Module) -> list[SdramPort]:
        ports = self._add_frame_ports(m)
        return ports + self._add_scratch_ports(m) if self._sdram.scratch_words else ports

    def _add_frame_ports(self, m: Module) -> list[SdramPort]:
        bits = 8 * self._plan.channels
        m.submodules.fetch = fetch = self._port(
            write_bits=0, read_bits=bits, tag_bits=self._tag_bits
        )
        m.submodules.draw = draw = self._port(
            write_bits=bits, read_bits=bits * self._plan.live, most_reads=self._most_read_back
        )
        handshake(m, self.fetch, fetch.accesses)
        handshake(m, self.draw, draw.accesses)
        forward(m, fetch.responses, self.pixels)
        forward(m, draw.responses, self.read_back_data)
        m.d.comb += [
            fetch.accesses.payload.word.eq(self.fetch.payload.word),
            fetch.accesses.payload.tag.eq(self.fetch.payload.tag),
            self.fetch_drained.eq(fetch.drained),
            draw.accesses.payload.word.eq(self.draw.payload.word),
            draw.accesses.payload.write.eq(~self.draw.payload.read_back),
            draw.accesses.payload.data.eq(self.draw.payload.color),
            self.draw_drained.eq(draw.drained),
        ]
        return [fetch, draw]

    def _add_scratch_ports(self, m: Module) -> list[SdramPort]:
        scratch = self.scratch
        m.submodules.reads = reads = self._port(write_bits=0, read_bits=WORD_BITS)
        m.submodules.writes = writes = self._port(write_bits=WORD_BITS, read_bits=0)
        for client, port in ((scratch.reads, reads), (scratch.writes, writes)):
            handshake(m, client, port.accesses)
            m.d.comb += port.accesses.payload.word.eq(self._scratch_word(client.payload.address))
        forward(m, reads.responses, scratch.words)
        m.d.comb += [
            writes.accesses.payload.write.eq(1),
            writes.accesses.payload.data.eq(scratch.writes.payload.word),
            scratch.written.eq(writes.drained),
        ]
        return [reads, writes]


def _low(value: Value, bits: int) -> Value:
    return Cat(value, Const(0, bits))[:bits]
