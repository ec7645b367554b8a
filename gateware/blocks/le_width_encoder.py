"""The LE-width instruction encoder: commands that a chip tells apart by the width of LE."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.blocks.dual_edge_shifter import SLOT
from rxcard.gateware.counters import choose
from rxcard.gateware.parameters import LoadedTable, depth_of, largest_in, look_up
from rxcard.planner.driver.program import Instruction
from rxcard.planner.driver.tables import SLOT_FLAGS, instruction_runs


class LeWidthEncoder(wiring.Component):
    """Sends instructions: turns each index into `table` into slots for a `DualEdgeShifter`.

    A driver chip counts the clock edges during which LE is high, and that number is the command.

        Instruction(le=3, bits=8, lead=2)    slot  0 1 2 3 4 5 6 7 8 9
                                             data  . . 7 6 5 4 3 2 1 0
                                             LE    ______________/----

    Latency is one cycle, and instructions follow each other with no gap. A stall on `o` holds the
    slot; a stall on `i` can only fall between instructions, so no width ever changes. An index
    past the table is dropped. The next index is taken as the last slot of an instruction leaves.

    On a universal card `table` holds the rows of `instruction_runs`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, table: Sequence[Instruction] | LoadedTable) -> None:
        if not table:
            raise ValueError("the table needs at least one instruction")
        self._runs = table if isinstance(table, LoadedTable) else instruction_runs(table)
        self._indices = depth_of(table)
        super().__init__(
            {"i": In(stream.Signature(range(self._indices))), "o": Out(stream.Signature(SLOT))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        columns = (*SLOT_FLAGS, "left", "ends", "final", "next")
        widths = {name: max(largest_in(self._runs, name).bit_length(), 1) for name in columns}
        now = Signal(data.StructLayout(widths), init={"ends": 1, "final": 1})
        # It counts down to -1, so that its sign bit marks a run's last slot with no comparator.
        left = Cat(now.left, now.ends)
        next_run, is_known = self._next_run(m, now)

        free = self.o.ready | ~self.o.valid
        m.d.comb += [self.o.payload[flag].eq(now[flag]) for flag in SLOT_FLAGS]
        m.d.comb += self.i.ready.eq(free & now.ends & now.final)
        with m.If(free):
            with m.If(~now.ends):
                m.d.sync += [left.eq(left - 1), now.may_wait.eq(0)]
            with m.Elif(~now.final | self.i.valid & is_known):
                m.d.sync += [now.eq(next_run), self.o.valid.eq(1)]
            with m.Else():
                m.d.sync += self.o.valid.eq(0)
        return m

    def _next_run(self, m: Module, now: data.View) -> tuple[Value, Value]:
        """The run after `now`, and whether the index on offer is in the table."""
        index = self.i.payload
        if isinstance(self._runs, LoadedTable):
            return look_up(m, "runs", self._runs, Mux(now.final, index, now.next)), Const(1)
        runs = [now.shape().const(run).as_bits() for run in self._runs]
        entered = choose(runs[: self._indices], index)
        return Mux(now.final, entered, choose(runs, now.next)), index < self._indices
