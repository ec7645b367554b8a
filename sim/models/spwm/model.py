"""The model of the S-PWM chips.

| Step | From | To | In |
|---|---|---|---|
| 1 | LE pulses and data | Commands and their words | `commands` |
| 2 | Commands | States: the registers and the SRAM | `state` |
| 3 | States and ROW pulses | The LEDs that are marked as open | `detection` |
| 4 | ROW pulses | Lines, each with its group and state | `lines` |
| 5 | Lines | The last whole PWM cycles | `window` |
| 6 | Those lines, and the rows | Light | `light` |
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.chip_model import ChipModel
from rxcard.sim.models.panel import (
    Averaging,
    Flashes,
    FrameLight,
    Hardware,
    Observation,
    in_turn,
    power_ups,
)
from rxcard.sim.models.pwm import LineWindow, check_row_polarity, row_pulses
from rxcard.sim.models.rules import SPWM, show_number
from rxcard.sim.models.spwm.chips import PARTS, SpwmChains, SpwmPart
from rxcard.sim.models.spwm.commands import check_sampling, decode
from rxcard.sim.models.spwm.detection import Detector, is_armed, is_running
from rxcard.sim.models.spwm.light import SpwmPicture
from rxcard.sim.models.spwm.lines import (
    LineCounter,
    check_line_times,
    check_rows,
    lit_until,
    steady_period_ps,
)
from rxcard.sim.models.spwm.state import ADDRESSES, UNIT_CURRENT_A, Cause, SpwmState, execute
from rxcard.sim.models.spwm.window import (
    averaged_window,
    choose_window,
    frame_rate_hz,
    frame_windows,
    looks,
)
from rxcard.sim.trace import PS_PER_S, Trace


class SpwmModel(ChipModel[SpwmPart]):
    """Panels of S-PWM chips, run through one trace."""

    parts, rules = PARTS, SPWM

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        super().__init__(trace, hardware, averaging)
        self.chains = chains = SpwmChains(hardware)
        violations, rng = self.violations, self.rng
        start_ps, *power_cycles = power_ups(trace, hardware)

        bus = Bus(trace, hardware.skew_ps)
        commands = decode(bus, chains, power_cycles, violations)
        check_sampling(bus, chains, commands, violations)
        pulses = row_pulses(bus)
        self.period_ps = steady_period_ps(bus, pulses, violations)
        self.rows = self.run_row_driver()

        detector = Detector(bus, pulses, self.rows, chains.is_open, hardware, violations)
        self.states: list[SpwmState] = []
        lives = pairwise([start_ps, *power_cycles, trace.end])
        bounds = pairwise([0, *np.searchsorted(commands.times, power_cycles), len(commands.names)])
        for (up_ps, down_ps), (first, stop) in zip(lives, bounds, strict=True):
            states = execute(up_ps, commands, range(first, stop), chains, rng, violations)
            self.states += detector.apply(list(states), down_ps)
        vsyncs = [state.time_ps for state in self.states if state.cause is Cause.VSYNC]
        self.vsyncs = np.array(vsyncs, dtype=np.int64)
        # Detection holds ROW high on purpose.
        running = np.array([is_running(state.registers) for state in self.states])
        during = np.searchsorted([state.time_ps for state in self.states], pulses.start_ps) - 1
        check_row_polarity(bus, violations, pulses.start_ps[running[during]])

        lines = LineCounter(chains, pulses, self.period_ps, rng, violations).run(self.states)
        check_line_times(lines, self.states, self.period_ps, trace.resolution_ps, violations)
        check_rows(lines, self.rows, trace, violations)
        self.lines, self.until_ps = lines, lit_until(lines, trace.end)
        self.looks = looks(lines, self.states)

        self.window = (
            averaging
            and averaged_window(lines, self.states, self.vsyncs, averaging.frames, trace.end)
        ) or choose_window(lines, self.states, self.vsyncs, trace.end)
        state = self._state(self.window.lines)
        if lines["judged"][self.window.lines].any() and not is_armed(state.registers):
            self._check_current(state, hardware.rext_ohm)

    def observation(self) -> Observation:
        chains, window, last = self.chains, self.window, self.states[-1]
        values = last.registers.values.astype(np.int64)
        found = [led for led in self.hardware.open_leds if last.marked[chains.index(led)]]
        self.first_light_s = self._first_light_s()
        return self.report(
            window,
            light=self._light(window),
            frame_rate_hz=frame_rate_hz(window, self.lines, self.vsyncs),
            refresh_hz=window.rate_hz(int(self.lines["lit"][window.lines].sum()) / chains.scan),
            words=chains.by_pin(last.shown.words),
            registers=chains.registers_by_pin({address: values[address] for address in ADDRESSES}),
            open_leds=frozenset(found if last.detected else ()),
        )

    def flashes(self) -> Flashes:
        parts = [picture.flashes(self.hardware) for picture in self._pictures(self.window)]
        return in_turn(parts, self.hardware)

    def frames(self) -> Iterator[FrameLight]:
        for window in frame_windows(self.lines, self.states, self.vsyncs):
            yield FrameLight(window.span_s, self._light(window))

    def _light(self, window: LineWindow) -> Mapping[str, NDArray[np.float64]]:
        light_ps = np.zeros(self.chains.shape)
        for picture in self._pictures(window):
            light_ps += picture.light_ps()
        return self.chains.by_pin(light_ps / window.length_ps)

    def _pictures(self, window: LineWindow) -> Iterator[SpwmPicture]:
        """Each picture in a window."""
        return map(self._shown, window.pictures(self.looks))

    def _state(self, part: slice) -> SpwmState:
        return self.states[self.lines["state"][part.start] if len(self.lines) else -1]

    def _shown(self, part: slice) -> SpwmPicture:
        """The picture of a run of lines that all show the same."""
        state, lines, until_ps = self._state(part), self.lines[part], self.until_ps[part]
        return SpwmPicture(state, self.chains, self.period_ps, lines, until_ps, self.rows)

    def _check_current(self, state: SpwmState, rext_ohm: float | None) -> None:
        """Only the window's current is judged: detection takes it below the range on purpose."""
        chip, name = self.chains.chip, self.chains.name
        registers, time_ps = state.registers, self.window.start_ps
        if (gain := registers.gain[~registers.no_resistor].min(initial=1)) < chip.min_gain:
            detail = f"the gain is {gain:.1%}; the {name} goes down to {chip.min_gain:.1%}"
            self.violations.add("gain-range", time_ps, detail)
        scale = np.where(registers.no_resistor, 1, 1000 / rext_ohm if rext_ohm else 0)
        if (current_a := (registers.gain * scale).max() * UNIT_CURRENT_A) > chip.max_current_a:
            given, most = show_number(current_a * 1e3, 3), show_number(chip.max_current_a * 1e3)
            detail = f"an output gives {given} mA, over {most} mA"
            self.violations.add("current-limit", time_ps, detail)

    def _first_light_s(self) -> float | None:
        """The start of the PWM of the first line in which any LED gets a tick."""
        _, firsts = np.unique(self.lines["state"], return_index=True)
        for first, stop in zip(firsts, [*firsts[1:], None], strict=False):
            if len(lit := self._shown(slice(first, stop)).shining_ps()):
                return int(lit.min()) / PS_PER_S
        return None
