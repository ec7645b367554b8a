"""The row selector: from a line's number to pins A to E, for every kind of row driver."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, increment_to, is_zero, largest, widest
from rxcard.gateware.parameters import LoadedTable, look_up
from rxcard.gateware.streams import delayed
from rxcard.planner.driver.rows import (
    BANK_BITS,
    EXTRA_BLANKING_BITS,
    RowParameters,
    RowPlan,
    row_parameters,
)


class RowSelector(wiring.Component):
    """Select `line`, and say when the columns may light.

    Keep the columns dark while `ready` is low. It falls in the very cycle in which `line` changes,
    and rises `RowPlan.dark_cycles` later. A walking token only moves forwards, so each line that it
    has to pass adds `step_cycles`. From reset, line 0 is ready after `start_cycles`.

    A token is put in anew at every line 0, and pushes out whatever was ahead of it. So a panel that
    lost power is right again after one pass over the lines.

    Members
    -------
    extra_cycles: only if `adjustable`; added to the blanking.
    address: pins A to E, A lowest, from registers.
    """

    line: Signal
    extra_cycles: Signal
    address: Signal
    ready: Signal

    def __init__(
        self, rows: RowPlan | RowParameters[Parameter], *, adjustable: bool = False
    ) -> None:
        self._rows = rows = row_parameters(rows) if isinstance(rows, RowPlan) else rows
        self._adjustable = adjustable
        members = {
            "line": In(range(largest(rows.last_line) + 1)),
            "address": Out(5, init=_if_constant(rows.idle_address)),
            "ready": Out(1),
        }
        if adjustable:
            members["extra_cycles"] = In(EXTRA_BLANKING_BITS)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rows = self._rows
        wanted: Value = self.line
        if not isinstance(rows.rows, tuple) or rows.rows[0]:
            wanted = look_up(m, "rows", rows.rows, self.line)
        selected = Signal.like(self.line)
        stale = Signal()  # The pins have yet to start on their way to `line`.
        begins = Signal()
        # The pins may not be those of `selected` yet, and a shift register may hold anything.
        unknown = Signal(init=not is_zero(rows.is_serial))
        differs = wanted != selected
        if isinstance(rows.rows, LoadedTable):
            # A new line means a new row, so `ready` need not wait for the RAM.
            differs = (self.line != delayed(m, self.line)) | (delayed(m, wanted) != selected)
        m.d.comb += [stale.eq(differs | unknown), begins.eq(stale)]
        if not isinstance(rows.is_serial, int) or not rows.is_serial:
            self._decode(m, wanted, selected, unknown)
        if not is_zero(rows.is_serial):
            self._shift(m, wanted, selected, unknown, stale, begins)

        dark = rows.dark_cycles + (self.extra_cycles if self._adjustable else 0)
        longest = largest(rows.dark_cycles) + (2**EXTRA_BLANKING_BITS if self._adjustable else 0)
        left = Signal(range(-1, longest + 1), init=_if_constant(rows.dark_cycles))
        with m.If(begins):
            m.d.sync += left.eq(dark)
        with m.Elif(~left[-1]):
            m.d.sync += left.eq(left - 1)
        m.d.comb += self.ready.eq(left[-1] & ~stale)
        return m

    def _decode(self, m: Module, wanted: Value, selected: Signal, unknown: Signal) -> None:
        """Rows that the pins' levels select."""
        rows = self._rows
        if is_zero(rows.active_low):
            m.d.sync += self.address.eq(wanted)
            m.d.comb += selected.eq(self.address)
            return
        one_low = rows.idle_address ^ Cat(wanted == row for row in range(len(self.address)))
        with m.If(rows.is_serial == 0):
            m.d.sync += [
                selected.eq(wanted),
                unknown.eq(0),
                self.address.eq(Mux(rows.active_low, one_low, wanted)),
            ]

    def _shift(
        self,
        m: Module,
        wanted: Value,
        selected: Signal,
        unknown: Signal,
        stale: Signal,
        begins: Signal,
    ) -> None:
        """Rows behind a shift register."""
        rows = self._rows
        timer = Timer(m, widest(rows.setup_cycles, rows.pulse_cycles), countdowns=True)
        shifting = Signal()
        clock = Signal()
        # The output that the bit on the data pin is bound for. An extra clock comes after output 0.
        place_bits = largest(rows.first_place).bit_length()
        place = Signal(place_bits if is_zero(rows.extra_clock) else signed(place_bits + 1))
        m.d.comb += begins.eq(stale & ~shifting)
        with m.If(~shifting):
            m.d.sync += [shifting.eq(stale & rows.is_serial), place.eq(rows.first_place)]
            timer.start(rows.setup_cycles)
        with m.Elif(timer.expires):
            m.d.sync += clock.eq(~clock)
            timer.start([rows.pulse_cycles, rows.setup_cycles], clock)
            with m.If(clock):
                m.d.sync += [place.eq(place - 1), shifting.eq(place != -rows.extra_clock)]

        in_bank = Mux(rows.has_banks, selected[:BANK_BITS], selected)
        data = (shifting & (place == in_bank)) ^ rows.active_low
        blank = shifting & rows.has_blank_pin
        b_and_c = Mux(rows.data_on_c, Cat(blank[0], data[0]), Cat(data[0], blank[0]))
        bank = Mux(rows.has_banks, selected[BANK_BITS:], 0)
        with m.If(rows.is_serial):
            m.d.sync += self.address.eq(Cat(clock, b_and_c, bank))
            with m.If(begins & rows.walks):
                m.d.sync += [
                    selected.eq(increment_to(selected, rows.last_line)),
                    unknown.eq(unknown & (selected != rows.last_line)),
                ]
            with m.Elif(begins):
                m.d.sync += [selected.eq(wanted), unknown.eq(0)]


def _if_constant(parameter: Parameter) -> int:
    """A register's first value. It cannot be another register's."""
    return parameter if isinstance(parameter, int) else 0
