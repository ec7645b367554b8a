"""The row guard: what no configuration of a universal card can do to a panel."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter
from rxcard.gateware.driver.row_selector import RowSelector
from rxcard.planner.capacity import LINE_BITS
from rxcard.planner.driver.rows import (
    EXTRA_BLANKING_BITS,
    GUARD_BLANKING_CYCLES,
    GUARD_HOLD_BITS,
    RowParameters,
)

_SWEEP_BITS_BELOW_HOLD = 6


class RowGuard(wiring.Component):
    """The row selector, and the last word on OE and pins A to E. It knows no program.

    Whatever its inputs and its parameters are, tests/proofs/test_row_guard.py proves that:

    1. Once OE has been active, the pins change within `2 ** hold_bits` cycles. If the driver does
       not change them, the guard trips: it ends the light until its reset, and moves the pins on
       by itself, since a chip whose gray clock has stopped may stay lit.
    2. No light begins as the pins change, nor for `GUARD_BLANKING_CYCLES` after they have left a
       lit row. Where OE's level is the light, it is not active at those times at all. Where OE is a
       clock it may stay high, which is how those chips blank.

    A wall of one line has no rows to change. Rule 1 holds for it too, so that no configuration
    escapes by claiming to be one: the guard counts on the unconnected pins, between two lines.

    Members
    -------
    line, extra_cycles, ready, address: as those of `RowSelector`.
    asks: the driver wants OE active: lit for BCM, high for a ROW pulse or a gray clock.
    active: OE is to be so. It follows `asks` in the same cycle, unless that would break a rule.
    between_lines: rises as a line's light has ended, before the driver looks at `ready`.

    The plan keeps clear of both rules: see `check_guarded`.
    """

    line: Signal
    extra_cycles: Signal
    ready: Signal
    address: Signal
    asks: Signal
    active: Signal
    between_lines: Signal
    tripped: Signal

    def __init__(self, rows: RowParameters[Parameter], *, hold_bits: int = GUARD_HOLD_BITS) -> None:
        self._rows, self._hold_bits = rows, hold_bits
        members = {
            "line": In(LINE_BITS),
            "extra_cycles": In(EXTRA_BLANKING_BITS),
            "address": Out(5),
        }
        members |= dict.fromkeys(("asks", "between_lines"), In(1))
        super().__init__(members | dict.fromkeys(("ready", "active", "tripped"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.selector = selector = RowSelector(self._rows, adjustable=True)
        m.d.comb += [selector.line.eq(self.line), selector.extra_cycles.eq(self.extra_cycles)]
        changes = Signal()
        before = Signal.like(self.address)
        m.d.sync += before.eq(self.address)
        m.d.comb += changes.eq(self.address != before)
        sweeps = self._limit_the_hold(m, selector.address, before, changes)

        was_active = Signal()
        row_was_lit = Signal()
        blanking = Signal(GUARD_BLANKING_CYCLES - 1)
        may_begin = ~changes & ~blanking[0]
        may_go_on = was_active & self._rows.oe_is_clock
        m.d.comb += [
            self.active.eq(self.asks & ~self.tripped & (may_begin | may_go_on)),
            self.ready.eq(selector.ready & ~sweeps & may_begin),
        ]
        m.d.sync += [was_active.eq(self.active), blanking.eq(blanking >> 1)]
        with m.If(changes & row_was_lit):
            m.d.sync += [blanking.eq(-1), row_was_lit.eq(0)]
        with m.If(self.active & ~was_active):
            m.d.sync += row_was_lit.eq(1)
        return m

    def _limit_the_hold(
        self, m: Module, selected: Signal, before: Signal, changes: Signal
    ) -> Signal:
        """Drive `address`. Returns the strobe on which the guard takes a step of its own."""
        rows = self._rows
        # It starts ahead by the cycles that a trip takes to reach the pins.
        held = Signal(self._hold_bits + 1, init=3)
        holding = Signal()
        m.d.sync += holding.eq(self.active | self.tripped | holding & ~changes)
        with m.If(changes):
            m.d.sync += held.eq(held.init)
        with m.Elif(holding):
            m.d.sync += [held.eq(held + 1), self.tripped.eq(self.tripped | held[-1])]

        is_due = Signal()
        was_between = Signal()
        is_single = Signal()
        sweeps = Signal()
        m.d.sync += [
            is_due.eq(~changes & held[max(self._hold_bits - _SWEEP_BITS_BELOW_HOLD, 2) :].any()),
            was_between.eq(self.between_lines),
            is_single.eq(rows.last_line == 0),
        ]
        line_ends = self.between_lines & ~was_between
        m.d.comb += sweeps.eq(
            ~changes & (held[-1] | is_due & (self.tripped | is_single & line_ends))
        )

        # Counting would feed a shift register with rows. Clocking it with no data empties it.
        own = Signal.like(self.address)
        no_data = Mux(rows.active_low, 0b1111, rows.idle_address >> 1)
        with m.If(sweeps):
            is_binary = (rows.is_serial | rows.active_low) == 0
            m.d.sync += own.eq(Mux(is_binary, before + 1, Cat(~before[0], no_data)))
        m.d.comb += self.address.eq(Mux(self.tripped | is_single, own, selected))
        return sweeps
