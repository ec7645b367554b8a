"""Open-circuit detection, which works only if section 10.9 of the DP3252 datasheet is followed.

| Step | The card must |
|---|---|
| 2 | Set reg02[7], clear reg03[7] and the knee voltage, and divide the gain by four |
| 3, 4 | Rest on line 0 for 60 ms, then scan the rows once and return to line 0 |
| 5 | Set reg0C[0] in every chip |
| 6, 7 | Hold ROW high for 400 us on each line in turn |
| 8 | Clear reg0C[0], and set reg0C[1] to mask the LEDs that were found |
| 9 | Give each tested line at least 128 clocks, with LE low |
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from rxcard.sim.models.bus import CLOCK_TOLERANCE, Bus, Pulses
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.rules import Violations, show_number
from rxcard.sim.models.spwm.state import SpwmRegisters, SpwmState
from rxcard.sim.trace import PS_PER_S, Flags, index_at

REST_PS = 60 * PS_PER_S // 1_000
HIGH_PS = 400 * PS_PER_S // 1_000_000
LOW_CLOCKS = 16
LINE_CLOCKS = 128
SETTLE_PS = HIGH_PS // 100
"""A line may change as ROW rises, so its row has this long to be the only one on."""


def is_armed(registers: SpwmRegisters) -> bool:
    """Whether a detection is being prepared or run, so that ROW may rest."""
    return bool(registers.flag(0x02, 7).any()) or is_running(registers)


def is_running(registers: SpwmRegisters) -> bool:
    """Whether ROW pulses test a line, instead of showing it."""
    return bool(registers.flag(0x0C, 0).any())


@dataclass(frozen=True, eq=False)
class Detector:
    """Judges each attempt at detection. Only one without a fault finds the open LEDs."""

    bus: Bus
    pulses: Pulses
    rows: RowSelection
    open_leds: Flags
    """Indexed [row, slot, chip]."""
    hardware: Hardware
    violations: Violations

    def apply(self, states: list[SpwmState], end_ps: int) -> list[SpwmState]:
        """The states of one power-up, with the LEDs that each detection marks."""
        result = list(states)
        for running, run in groupby(range(len(states)), lambda n: is_running(states[n].registers)):
            if not running:
                continue
            first, *others = run
            stop = first + len(others) + 1
            fault = next(self._faults(states, first, stop, end_ps), None)
            if fault:
                step, detail = fault
                self.violations.add(f"detection-step-{step}", states[first].time_ps, detail)
            marked = self.open_leds & (fault is None)
            result[stop:] = [
                replace(state, marked=marked, detected=True) for state in states[stop:]
            ]
        return result

    def _faults(
        self, states: list[SpwmState], first: int, stop: int, end_ps: int
    ) -> Iterator[tuple[int, str]]:
        """What is wrong with the attempt from state `first` until state `stop`, step by step.

        Take only the first: each check relies on those before it having passed.
        """
        gains = np.array([state.registers.values[0x08] for state in states])
        gains_written = np.array([state.registers.written[0x08] for state in states])

        def unprepared(state: SpwmState) -> str | None:
            registers = state.registers
            if registers.missing(0x02, 0x03, 0x08, 0x0B):
                return "reg02, reg03, reg08 and reg0B must be written first"
            if not registers.flag(0x02, 7).all() or registers.flag(0x03, 7).any():
                return "reg02[7] must be 1 and reg03[7] must be 0"
            if registers.field(0x0B, 7, 5).any():
                return "the knee voltage, reg0B[7:5], must be 0"
            if not (gains_written & (gains >> 2 == registers.values[0x08])).any(axis=0).all():
                return "reg08 must be its normal value shifted right by two bits"
            return None

        if detail := unprepared(states[first]):
            yield 2, detail
        prepared = first
        while not unprepared(states[prepared - 1]):
            prepared -= 1
        start_ps = states[first].time_ps
        yield from self._rest_and_sweep(states[prepared].time_ps, start_ps)
        if not states[first].registers.flag(0x0C, 0).all():
            yield 5, "reg0C[0] is set in only some of the chips"

        lines, starts = len(self.open_leds), self.pulses.start_ps
        stop_ps = states[stop].time_ps if stop < len(states) else end_ps
        begin, end = np.searchsorted(starts, [start_ps, stop_ps])
        if stop == len(states):
            if end - begin > lines:
                yield 8, "ROW goes on after the last line, but reg0C[0] is still set"
            return
        if end - begin != lines:
            yield 7, f"ROW pulses {end - begin} times for {lines} lines"
        yield from self._probes(slice(begin, end), stop_ps)
        if any(
            unprepared(state) for state in states[first:stop] if state.time_ps < starts[end - 1]
        ):
            yield 2, "the registers are restored before the last line is tested"
        if end < len(starts) and starts[end] < end_ps:
            resumed = next(state for state in reversed(states) if state.time_ps <= starts[end])
            if not resumed.registers.masking.all():
                yield 8, "the display goes on with reg0C[1] clear, so no LED is masked"

    def _rest_and_sweep(self, prepared_ps: int, start_ps: int) -> Iterator[tuple[int, str]]:
        """Check steps 3 and 4, which lie between the two times."""
        rows, pulses = self.rows, self.pulses
        events = np.concatenate([rows.times, pulses.start_ps, pulses.end_ps])
        events = np.unique(np.append(events, [prepared_ps, start_ps]).clip(prepared_ps, start_ps))
        begins = events[:-1]
        on_line_0 = rows.at(begins)[0] == 1
        risen = np.searchsorted(pulses.start_ps, begins, side="right")
        row_low = risen == np.searchsorted(pulses.end_ps, begins, side="right")
        rests = np.diff(events) * (on_line_0 & row_low)
        least_ps = self.hardware.limit_ps("detection_rest", REST_PS)
        long = np.flatnonzero(rests >= least_ps * (1 - CLOCK_TOLERANCE))
        if not len(long):
            longest, least = (show_number(ps / 1e9, 4) for ps in (rests.max(initial=0), least_ps))
            yield 3, f"the lines rest on line 0 for {longest} ms after step 2, not {least} ms"
            return

        begin, end = np.searchsorted(rows.times, [int(begins[long[0]]), start_ps], side="right")
        masks = rows.masks[begin - 1 : end]
        turned_on = iter((masks[1:] & ~masks[:-1]).tolist())
        swept = all(any(on >> row & 1 for on in turned_on) for row in range(1, len(self.open_leds)))
        if not (swept and masks[-1] & 1):
            yield 4, "after the rest, the lines are not scanned to the last and back to line 0"

    def _probes(self, probes: slice, stop_ps: int) -> Iterator[tuple[int, str]]:
        """Check the long ROW pulses, one for each line."""
        starts, ends = self.pulses.start_ps[probes], self.pulses.end_ps[probes]
        least_ps = self.hardware.limit_ps("detection_pulse", HIGH_PS)
        if (high_ps := (ends - starts).min()) < least_ps * (1 - CLOCK_TOLERANCE):
            high, least = (show_number(ps / 1e6, 4) for ps in (high_ps, least_ps))
            yield 6, f"ROW is high for {high} us, not {least} us"
        rising = self.bus.times[self.bus.rising]
        rises = np.searchsorted(rising, np.append(starts, stop_ps), side="right")
        if (low := (rises[1:] - np.searchsorted(rising, ends, side="right")).min()) < LOW_CLOCKS:
            yield 6, f"ROW is low for {max(low, 0)} clocks, not {LOW_CLOCKS}"

        early = index_at(self.rows.times, starts + SETTLE_PS)
        late = np.searchsorted(self.rows.times, ends) - 1
        own = np.uint64(1) << np.arange(len(starts), dtype=np.uint64)
        if len(wrong := np.flatnonzero((early != late) | (self.rows.masks[early] != own))):
            yield 7, f"row {wrong[0]} is not the one selected throughout its ROW pulse"

        if (line := np.diff(rises).min()) < LINE_CLOCKS:
            yield 9, f"a line lasts {line} clocks, not {LINE_CLOCKS}"
        le = self.bus.pulses("lat")
        if ((le.end_ps > starts[0]) & (le.start_ps < ends[-1])).any():
            yield 9, "LE is not low while the lines are tested"
