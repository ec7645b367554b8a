"""The model of the gated chips, which are known almost only from drivers.

| Step | From | To | In |
|---|---|---|---|
| 1 | LE pulses and data | States: the registers and the SRAM | `commands` |
| 2 | Pulses on the OE pin | Lines | `lines` |
| 3 | Lines, states and rows | Broken rules | `checks` |
| 4 | The last whole frames | Light | here |

How the chips spread a word over the passes is not published, so each pass gets its mean light.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.chip_model import ChipModel, require_whole_chips
from rxcard.sim.models.gated.checks import check_pins, check_rows, check_states
from rxcard.sim.models.gated.chips import PARTS, GatedPart
from rxcard.sim.models.gated.commands import CommandHistory, GatedState
from rxcard.sim.models.gated.lines import Lines, count_lines, passes_by_frame
from rxcard.sim.models.panel import Averaging, Flashes, FrameLight, Hardware, Observation, in_turn
from rxcard.sim.models.pwm import LineWindow, last_frames, whole_frames
from rxcard.sim.models.rules import GATED
from rxcard.sim.trace import PS_PER_S, Indices, Trace

STOPPED_PS = PS_PER_S // 20
"""A panel that has run no line for this long is dark."""

_Shown = tuple[Flashes, NDArray[np.float64], Indices]
"""A picture's flashes, their patterns as [pattern, slot, chip], and each pattern's row."""


class GatedModel(ChipModel[GatedPart]):
    """Panels of gated chips, run through one trace."""

    parts, rules = PARTS, GATED

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        super().__init__(trace, hardware, averaging)
        require_whole_chips(hardware)
        self.rows, violations = self.run_row_driver(), self.violations
        for bus, running in self.powered_buses():
            history = CommandHistory(
                bus, self.part, hardware, self.rng, violations, running=running
            )
            self.history, self.lines = history, count_lines(bus, history, violations)
            lit = self._lit(self.lines)
            check_pins(bus, history, lit, violations)
            check_states(history, lit, violations)
            check_rows(lit, self.part, self.rows, trace.resolution_ps, violations)
            if self.first_light_s is None:
                self.first_light_s = self._first_light_s(lit)

        # The light comes from the last powered span.
        history, lines = self.history, self.lines
        self.looks = history.at(lines["start_ps"])
        ready = [state.shown.written and not state.lacks(self.part) for state in history.states]
        self.framing = lines["start_ps"], lines["frame"], np.where(ready, 0, -1)[self.looks]
        """The lines as `last_frames` takes them. Those before set-up or an upload do not count."""
        self.window = (
            averaging and last_frames(*self.framing, averaging.frames, trace.end)
        ) or _choose_window(lines, history, trace.end)
        self.passes = passes_by_frame(lines, history)

    def observation(self) -> Observation:
        window, numbering, last = self.window, self.history.numbering, self.history.states[-1]
        vsyncs = np.array([end for _, end in self.history.vsyncs], np.int64)
        return self.report(
            window,
            light=self._light(window),
            frame_rate_hz=window.frame_rate_hz(vsyncs),
            refresh_hz=window.rate_hz(len(self._lit(self.lines[window.lines])) / numbering.scan),
            words=numbering.by_pin(last.shown.words),
            registers=numbering.registers_by_pin(last.registers),
        )

    def flashes(self) -> Flashes:
        return in_turn([shots for shots, _, _ in self._pictures(self.window)], self.hardware)

    def frames(self) -> Iterator[FrameLight]:
        for window in whole_frames(*self.framing):
            yield FrameLight(window.span_s, self._light(window))

    def _light(self, window: LineWindow) -> Mapping[str, NDArray[np.float64]]:
        light = np.zeros(self.history.numbering.shape)
        for shots, patterns, rows in self._pictures(window):
            lit_ps = np.bincount(shots.pattern, shots.end_ps - shots.start_ps, len(rows))
            np.add.at(light, rows, patterns * (lit_ps / window.length_ps)[:, None, None])
        return self.history.numbering.by_pin(light)

    def _lit(self, lines: Lines) -> Lines:
        """Those of `lines` that run while the outputs are enabled."""
        on = np.array([state.on for state in self.history.states])
        return lines[on[self.history.at(lines["start_ps"])]]

    def _first_light_s(self, lit: Lines) -> float | None:
        states = self.history.at(lit["start_ps"])
        for number in np.unique(states):
            lines = lit[states == number]
            shining = self.history.states[number].shown.words.any(axis=(1, 2))[lines["line"]]
            if shining.any():
                return int(lines["lit_ps"][shining][0]) / PS_PER_S
        return None

    def _passes_shown(self, state: GatedState, window: LineWindow) -> int:
        """The passes in a frame of the window, or else in the last whole one.

        With no whole frame, there are taken to be enough for the largest word.
        """
        shown = self._lit(self.lines[window.lines])
        frames, counts = np.unique(shown["frame"], return_counts=True)
        if whole := [self.passes[n] for n in frames.tolist() if n in self.passes]:
            return round(sum(whole) / len(whole))
        seen = int(counts.max(initial=0)) // self.hardware.scan
        if self.passes:
            return max(seen, self.passes[max(self.passes)])
        pass_steps = self.history.chip.steps(state.registers, 1).min()
        return max(seen, int(state.shown.words.max()) // int(pass_steps) + 1)

    def _pictures(self, window: LineWindow) -> Iterator[_Shown]:
        """Each picture in a window."""
        for part in window.pictures(self.looks):
            state = self.history.states[self.looks[part.start] if part.stop > part.start else -1]
            yield self._shown(self._lit(self.lines[part]), state, self._passes_shown(state, window))

    def _shown(self, lines: Lines, state: GatedState, passes: int) -> _Shown:
        history, numbering = self.history, self.history.numbering
        index, row, length_ps = self.rows.overlap(lines["lit_ps"], lines["dark_ps"])
        kinds, pattern = np.unique(lines["line"][index] * numbering.scan + row, return_inverse=True)
        kind_line, kind_row = np.divmod(kinds, numbering.scan)
        patterns = state.drive(history.chip, passes)[kind_line] * ~numbering.is_open[kind_row]
        patterns *= lines["duty"].max(initial=0)
        start_ps, by_pin = lines["lit_ps"][index], numbering.by_pin(patterns.astype(np.float32))
        return Flashes(start_ps, start_ps + length_ps, row, pattern, by_pin), patterns, kind_row


def _choose_window(lines: Lines, history: CommandHistory, end_ps: int) -> LineWindow:
    """The last whole frames that show one picture, or else whole passes, or else any lines."""
    quiet_ps = int(lines["dark_ps"][-1]) if len(lines) else history.states[0].time_ps
    if not len(lines) or end_ps - quiet_ps > STOPPED_PS:
        return LineWindow(quiet_ps, end_ps, slice(0, 0))
    scan, starts, frame = history.numbering.scan, lines["start_ps"], lines["frame"]
    state = history.at(starts)
    lasts = np.flatnonzero(lines["line"] == scan - 1)
    lasts = lasts[state[lasts] == state[lasts - (scan - 1)]]
    look = state[lasts[-1]] if len(lasts) else state[-1]
    first, stop = np.searchsorted(state, [look, look + 1]).tolist()

    bounds = np.flatnonzero(np.diff(frame, prepend=0))
    bounds = bounds[(first <= bounds) & (bounds <= stop)]
    if len(bounds) >= 2:
        first, stop = int(bounds[0]), int(bounds[-1])
    elif len(lasts):
        first, stop = int(lasts[state[lasts] == look][0]) + 1 - scan, int(lasts[-1]) + 1
    if stop < len(lines):
        end_ps = int(starts[stop])
    elif stop - first > 1:
        end_ps = int(starts[-1] + np.median(np.diff(starts[first:])))
    return LineWindow(int(starts[first]), end_ps, slice(first, stop))
