"""The row selector: from a line's number to pins A to E, for every kind of row driver."""

from amaranth import Cat, Const, Module, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.rows import SerialRows
from rxcard.gateware.counters import Timer, choose, wrapping_increment
from rxcard.planner.driver.rows import EXTRA_BLANKING_BITS, RowPlan


class RowSelector(wiring.Component):
    """Select `line`, and say when the columns may light.

    Keep the columns dark while `ready` is low. It falls in the very cycle in which `line` changes,
    and rises `plan.dark_cycles` later. A walking token only moves forwards, so each line that it
    has to pass adds `plan.step_cycles`. From reset, line 0 is ready after `plan.start_cycles`.

    A token is put in anew at every line 0, and pushes out whatever was ahead of it. So a panel that
    lost power is right again after one pass over the lines.

    With `plan.offset`, the pins run that many lines behind `line`.

    Members
    -------
    extra_cycles: only if `adjustable`; added to the blanking.
    address: pins A to E, A lowest, from registers.
    """

    line: Signal
    extra_cycles: Signal
    address: Signal
    ready: Signal

    def __init__(self, plan: RowPlan, *, adjustable: bool = False) -> None:
        self._plan = plan
        self._adjustable = adjustable
        members = {
            "line": In(range(plan.lines)),
            "address": Out(5, init=plan.idle_address),
            "ready": Out(1),
        }
        if adjustable:
            members["extra_cycles"] = In(EXTRA_BLANKING_BITS)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        wanted: Value = self.line
        if plan.offset:
            wanted = choose([(n - plan.offset) % plan.lines for n in range(plan.lines)], self.line)
        selected = Signal.like(self.line)
        stale = Signal()  # The pins have yet to start on their way to `line`.
        if plan.scheme.serial:
            begins = self._shift(m, plan.scheme.serial, wanted, selected, stale)
        else:
            begins = self._decode(m, wanted, selected, stale)

        dark = plan.dark_cycles - 2 + (self.extra_cycles if self._adjustable else 0)
        longest = plan.dark_cycles + (2**EXTRA_BLANKING_BITS if self._adjustable else 0)
        left = Signal(range(-1, longest - 1), init=plan.dark_cycles - 2)
        with m.If(begins):
            m.d.sync += left.eq(dark)
        with m.Elif(~left[-1]):
            m.d.sync += left.eq(left - 1)
        m.d.comb += self.ready.eq(left[-1] & ~stale)
        return m

    def _decode(self, m: Module, wanted: Value, selected: Signal, stale: Signal) -> Value:
        """Rows that the pins' levels select. Returns the strobe with which a change begins."""
        plan = self._plan
        m.d.comb += stale.eq(wanted != selected)
        if plan.scheme.active_low:
            levels = [plan.idle_address ^ 1 << line for line in range(plan.lines)]
            m.d.sync += [selected.eq(wanted), self.address.eq(choose(levels, wanted))]
        else:
            m.d.sync += self.address.eq(wanted)
            m.d.comb += selected.eq(self.address)
        return stale

    def _shift(
        self, m: Module, serial: SerialRows, wanted: Value, selected: Signal, stale: Signal
    ) -> Value:
        """Rows behind a shift register. Returns the strobe with which a change begins."""
        plan = self._plan
        timer = Timer(m, max(plan.setup_cycles, plan.pulse_cycles))
        rubbish = Signal(init=1)  # The register may still hold bits from power-up.
        shifting = Signal()
        clock = Signal()
        # The output that the bit on the data pin is bound for. Extra clocks come after output 0.
        first, last = plan.bits - 1 - serial.extra_clocks, -serial.extra_clocks
        place = Signal(signed(first.bit_length() + 1) if last else range(first + 1))

        begins = stale & ~shifting
        m.d.comb += stale.eq((wanted != selected) | rubbish)
        with m.If(~shifting):
            m.d.sync += [shifting.eq(stale), place.eq(first)]
            timer.start(plan.setup_cycles)
        with m.Elif(timer.expires):
            m.d.sync += clock.eq(~clock)
            timer.start([plan.pulse_cycles, plan.setup_cycles], clock)
            with m.If(clock):
                m.d.sync += [place.eq(place - 1), shifting.eq(place != last)]
        with m.If(begins):
            if serial.walks:
                wraps = selected == plan.lines - 1
                m.d.sync += [
                    selected.eq(wrapping_increment(selected, plan.lines)),
                    rubbish.eq(rubbish & ~wraps),
                ]
            else:
                m.d.sync += [selected.eq(wanted), rubbish.eq(0)]

        bank_bit = (serial.length - 1).bit_length() if serial.length else len(selected)
        is_selected = shifting & (place == selected[:bank_bit])
        pins: dict[str, Value] = {"b": Const(0), "c": Const(0)}
        pins[serial.data_pin] = is_selected ^ plan.scheme.active_low
        if serial.blank_pin:
            pins[serial.blank_pin] = shifting
        m.d.sync += self.address.eq(Cat(clock, pins["b"], pins["c"], selected[bank_bit:]))
        return begins
