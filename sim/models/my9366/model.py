"""The model of the MY9366, after MY-Semi's datasheet, version 0.3.

| Step | From | To | In |
|---|---|---|---|
| 1 | DCK (`clk`), LAT and data | Frames: a command and gray words | `frames` |
| 2 | GCK (`oe`) | Bursts, and the last whole PWM cycles | `bursts` |
| 3 | Those bursts, and the rows | Light | here |

The datasheet does not say how a word is spread over the segments. Here each gets an equal share of
the steps, and those left over go to the segments in bit-reversed order. So the first half of a
cycle shows the top 15 bits, the first quarter the top 14, and so on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.chip_model import ChipModel, ChipPart, LightWindow, require_whole_chips
from rxcard.sim.models.limits import MY9366_LIMITS, check_clock_and_latch
from rxcard.sim.models.my9366.bursts import CYCLE_STEPS, GCK, BurstWindow, GckBursts
from rxcard.sim.models.my9366.frames import Frames, read_frames
from rxcard.sim.models.panel import (
    Averaging,
    Flashes,
    FrameLight,
    Hardware,
    LazyPatterns,
    Observation,
    in_turn,
    with_open_leds,
)
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.rules import MY9366, Violations, show_ns
from rxcard.sim.trace import PS_PER_NS, PS_PER_S, ROUNDING_PS, Indices, Times, Trace, index_at


class SupplyLimits(NamedTuple):
    """The figures that depend on the supply."""

    dck_hz: float
    gck_hz: float
    gck_pulse_ps: int
    current_a: float
    output_delay_ps: int


AT_5V = SupplyLimits(30e6, 16e6, 30 * PS_PER_NS, 0.030, 35_700)
AT_3V3 = SupplyLimits(25e6, 12e6, 40 * PS_PER_NS, 0.020, 57_000)
LOWEST_5V = 4.5
SUPPLY_V = (3.0, 5.5)
DCK_PULSE_PS = 20 * PS_PER_NS
LAT_PULSE_PS = 50 * PS_PER_NS
LAT_SETUP_PS, LAT_HOLD_PS = 5 * PS_PER_NS, 20 * PS_PER_NS
DATA_SETUP_PS, DATA_HOLD_PS = 3 * PS_PER_NS, 4 * PS_PER_NS
INSTRUCTION_HOLD_PS = 20 * PS_PER_NS
_BIT_REVERSED = np.array([int(f"{number:08b}"[::-1], 2) for number in range(256)])


class My9366Part(ChipPart):
    """The only part of its kind."""

    settable = MY9366_LIMITS


class My9366Model(ChipModel[My9366Part]):
    """Panels of MY9366 chips, run through one trace. A chip's command is reported as register 0."""

    parts, rules = {"MY9366": My9366Part()}, MY9366

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        super().__init__(trace, hardware, averaging)
        require_whole_chips(hardware)
        limits = AT_5V if hardware.supply_v >= LOWEST_5V else AT_3V3
        self.rows, self.delay_ps = self.run_row_driver(), limits.output_delay_ps
        self.check_supply(int(trace.times[0]), *SUPPLY_V)
        current_a = hardware.limit("current", limits.current_a)
        for bus, _ in self.powered_buses():
            frames = read_frames(bus, hardware, current_a, self.rng, self.violations)
            _check_timing(bus, frames, limits, hardware, self.violations)
            self.bursts = GckBursts(bus.trace, frames)
            self.bursts.check(self.rows, self.delay_ps, self.violations)
            if self.first_light_s is None:
                self.first_light_s = self._first_light_s()
        averaged = self.bursts.last_frames(averaging.frames) if averaging else []
        self.windows = averaged or [self.bursts.window()]
        """One for each frame whose light is summed."""

    def observation(self) -> Observation:
        hardware, frames, windows = self.hardware, self.bursts.frames, self.windows
        whole = LightWindow(windows[0].start_ps, windows[-1].end_ps)
        shown = frames.times[frames.fresh]
        lines = int(frames.command().lines[windows[-1].frame])
        visited = self.bursts.line[np.concatenate([window.bursts for window in windows])]
        return self.report(
            whole,
            light=self._light(windows, whole),
            frame_rate_hz=PS_PER_S / int(shown[-1] - shown[-2]) if len(shown) > 1 else 0.0,
            refresh_hz=whole.rate_hz(int(np.bincount(visited, minlength=lines).min())),
            words={pin: frames.words(pin, -1)[: hardware.scan] for pin in hardware.outputs},
            registers={pin: {0: frames.commands(pin)[-1, 7::8]} for pin in hardware.outputs},
        )

    def flashes(self) -> Flashes:
        return in_turn([self._flashes(window) for window in self.windows], self.hardware)

    def frames(self) -> Iterator[FrameLight]:
        for window in self.bursts.whole_frames():
            yield FrameLight(window.span_s, self._light([window], window))

    def _light(
        self, windows: list[BurstWindow], whole: LightWindow
    ) -> dict[str, NDArray[np.float64]]:
        """The light of some frames, as a share of the time that they take together."""
        hardware, frames = self.hardware, self.bursts.frames
        total = {pin: np.zeros((hardware.scan, n)) for pin, n in hardware.outputs.items()}
        for window in windows:
            for pin, ps in self._lit_ps(window).items():
                total[pin] += ps * frames.command(pin).gain[window.frame]
        return {
            pin: with_open_leds(ps / whole.length_ps, pin, hardware.open_leds)
            for pin, ps in total.items()
        }

    def _lit_ps(self, window: BurstWindow) -> dict[str, Times]:
        """Each LED's on-time in a window, by pin and indexed [row, position]."""
        bursts, rows, delay_ps, hardware = self.bursts, self.rows, self.delay_ps, self.hardware
        start, end = bursts.lit(window.bursts)
        index, row, _ = rows.overlap(start + delay_ps, end + delay_ps)
        met = window.bursts[index]
        words = {pin: bursts.frames.words(pin, window.frame) for pin in hardware.outputs}
        total = {pin: np.zeros((hardware.scan, n), np.int64) for pin, n in hardware.outputs.items()}
        for line, lit_row in np.unique(np.stack([bursts.line[met], row], axis=1), axis=0).tolist():
            which = met[(bursts.line[met] == line) & (row == lit_row)]
            edges = bursts.time_of(which[:, None], np.arange(int(bursts.steps[which[0]]) + 1))
            conducted_ps = _conducted_ps(rows, lit_row, edges + delay_ps)
            by_word = _ps_by_word(conducted_ps, _turns(bursts, which))
            for pin in total:
                total[pin][lit_row] += by_word[words[pin][line]]
        return total

    def _flashes(self, window: BurstWindow) -> Flashes:
        """The light of a window burst by burst, with all steps taken as equally long."""
        bursts, frames = self.bursts, self.bursts.frames
        start, end = (times + self.delay_ps for times in bursts.lit(window.bursts))
        index, row, ps = self.rows.overlap(start, end)
        met = window.bursts[index]
        steps = bursts.steps[met, None]
        segments = CYCLE_STEPS // steps
        rounding = segments - 1 - _turns(bursts, met)[:, None]
        share = (ps / (end - start)[index])[:, None] / steps

        def pattern(pin: str) -> NDArray[np.float64]:
            words = frames.words(pin, window.frame)[bursts.line[met]]
            return (words + rounding) // segments * share * frames.command(pin).gain[window.frame]

        patterns = LazyPatterns(self.hardware, row, pattern)
        return Flashes(start[index], end[index], row, np.arange(len(row)), patterns)

    def _first_light_s(self) -> float | None:
        """When an output is first on."""
        bursts, frames, pins = self.bursts, self.bursts.frames, self.hardware.outputs
        for frame in np.unique(bursts.frame).tolist():
            which = np.flatnonzero(bursts.frame == frame)
            largest = np.max([frames.words(pin, frame).max(axis=1) for pin in pins], axis=0)
            if (shining := which[largest[bursts.line[which]] > _turns(bursts, which)]).size:
                return (int(bursts.time_of(shining, 0)[0]) + self.delay_ps) / PS_PER_S
        return None


def _check_timing(
    bus: Bus, frames: Frames, limits: SupplyLimits, hardware: Hardware, violations: Violations
) -> None:
    limit_ps, gck_hz = hardware.limit_ps, hardware.limit("gray_clock", limits.gck_hz)
    check_clock_and_latch(bus, hardware, violations, limits.dck_hz, DCK_PULSE_PS, LAT_PULSE_PS)
    Bus(bus.trace, clock=GCK).check_clock_limit(violations, gck_hz, "gck-too-fast")
    gck_pulse_ps = limit_ps("gray_clock_pulse", limits.gck_pulse_ps)
    bus.check_pulse_widths(violations, GCK, gck_pulse_ps, "gck-pulse")
    latch_hold_ps = limit_ps("latch_hold", LAT_HOLD_PS - ROUNDING_PS)
    for pins, setup_ps, hold_ps in (
        (frames.chains.lengths, limit_ps("setup", DATA_SETUP_PS), limit_ps("hold", DATA_HOLD_PS)),
        (["lat"], limit_ps("latch_setup", LAT_SETUP_PS), latch_hold_ps),
    ):
        bus.check_setup_and_hold(violations, pins, bus.rising, setup_ps=setup_ps, hold_ps=hold_ps)
    rising, done = bus.times[bus.rising], frames.times[1:]
    least_ps = limit_ps("instruction_hold", INSTRUCTION_HOLD_PS)
    hurried = np.searchsorted(rising, done + least_ps - ROUNDING_PS)
    violations.add(
        "instruction-hold",
        done[hurried > np.searchsorted(rising, done)],
        f"DCK rises less than {show_ns(least_ps)} after an initial instruction ends",
    )


def _turns(bursts: GckBursts, which: Indices) -> Indices:
    """Each burst's place in the queue for a left-over step."""
    return _BIT_REVERSED[bursts.segment[which]] * (CYCLE_STEPS // bursts.steps[which]) // 256


def _conducted_ps(rows: RowSelection, row: int, times: Times) -> Times:
    """For how long a row has conducted in all, at each time."""
    on = (rows.masks >> np.uint64(row) & np.uint64(1)).astype(np.int64)
    before = np.append(0, np.cumsum(on[:-1] * np.diff(rows.times)))
    state = index_at(rows.times, times)
    return before[state] + on[state] * (times - rows.times[state])


def _ps_by_word(conducted_ps: Times, turn: Indices) -> Times:
    """The on-time of every possible word, from a row's conduction at each [burst, edge]."""
    step_ps = np.diff(conducted_ps, axis=1)
    by_turn = np.zeros((CYCLE_STEPS // step_ps.shape[1], step_ps.shape[1]), np.int64)
    np.add.at(by_turn, turn, step_ps)
    # Each unit of a word adds one step: the first of every segment in turn, then the second.
    return np.append(0, np.cumsum(by_turn.T))
