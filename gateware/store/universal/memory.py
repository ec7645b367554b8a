"""The SDRAM of a universal card, which runs on from one configuration to the next."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import stream

from rxcard.gateware.counters import Parameter
from rxcard.gateware.crossings import SAFE_CROSSING
from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.store.sdram.memory import LUT_RAM_DEPTH, SdramMemory, SdramPort
from rxcard.gateware.store.universal.blocks import block_word
from rxcard.gateware.streams import forward
from rxcard.planner.store.blocks import SLOT_BITS, scratch_room
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.parameters import StoreParameters
from rxcard.planner.store.tiles import WORD_BITS
from rxcard.planner.store.timing import SHORTEST_TURN

_FOURTH_SLOT = Const(3, SLOT_BITS)


class UniversalMemory(SdramMemory):
    """An `SdramMemory` whose layout and turns are loaded, with a port for the management.

    Members
    -------
    staging: the management's words. Its reads and writes are served in one order.
    flush: while it is high, the other ports take no access, and throw their responses away.
    flushed: nothing that they took is under way any more.
    """

    def __init__(
        self,
        capacity: StorePlan,
        parameters: StoreParameters[Parameter],
        *,
        tag: ShapeLike,
        staging_words: int,
    ) -> None:
        super().__init__(capacity, tag=tag, read_back_depth=LUT_RAM_DEPTH)
        self._parameters = parameters
        self.staging: Any = scratch_signature(staging_words).flip().create(path=("staging",))
        self.flush = Signal()
        self.flushed = Signal()

    def locate(self, address: Value, slot: Value) -> Value:
        return block_word(self._sdram.tiles.part, self._parameters.frame.exchanged, address, slot)

    def join(self, m: Module, located: stream.Interface, port: stream.Interface) -> None:
        """`locate` has no sum, so it fits in the cycle in which the FIFO is written."""
        forward(m, located, port)

    def _scratch_word(self, address: Value) -> Value:
        """No address leads out of the upper half, so a driver can never spoil staging."""
        room = scratch_room(self._sdram.tiles.part)
        return super()._scratch_word(address[: (room - 1).bit_length()])

    def _turns(self, m: Module) -> list[Parameter]:
        reason = "it changes only during a flush, and a turn of any length does no harm"
        turns: list[Parameter] = []
        for name, _, turn in self._parameters.turns.items():
            turns.append(
                seen := Signal(len(turn), name=f"{name}_turn", attrs={SAFE_CROSSING: reason})
            )
            m.d.comb += seen.eq(turn)
        return [*turns, SHORTEST_TURN]

    def _port(self, **options: Any) -> SdramPort:
        return super()._port(flush=self.flush, **options)

    def _add_ports(self, m: Module) -> list[SdramPort]:
        ports = super()._add_ports(m)
        m.d.sync += self.flushed.eq(Cat(port.is_idle for port in ports).all())
        return [*ports, self._add_staging_port(m)]

    def _add_staging_port(self, m: Module) -> SdramPort:
        m.submodules.staging = port = SdramPort(
            words=self._sdram.tiles.words,
            write_bits=WORD_BITS,
            read_bits=WORD_BITS,
            depth=LUT_RAM_DEPTH,
        )
        writes, reads, accesses = self.staging.writes, self.staging.reads, port.accesses
        address = Mux(writes.valid, writes.payload.address, reads.payload.address)
        forward(m, port.responses, self.staging.words)
        m.d.comb += [
            accesses.valid.eq(writes.valid | reads.valid),
            accesses.payload.word.eq(Cat(_FOURTH_SLOT, address)),
            accesses.payload.write.eq(writes.valid),
            accesses.payload.data.eq(writes.payload.word),
            writes.ready.eq(accesses.ready),
            reads.ready.eq(accesses.ready & ~writes.valid),
            self.staging.written.eq(1),
        ]
        return port
