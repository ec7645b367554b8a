"""Chooses the lines over which the light of S-PWM chips is averaged."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rxcard.sim.models.pwm import LineWindow, last_frames, whole_frames
from rxcard.sim.models.spwm.detection import is_armed
from rxcard.sim.models.spwm.lines import Lines
from rxcard.sim.models.spwm.state import Cause, SpwmState
from rxcard.sim.trace import Indices, Times


def looks(lines: Lines, states: list[SpwmState]) -> Indices:
    """Number the picture of each line. The number rises whenever the chips show another."""
    changes = [0, *(not new.looks_like(old) for old, new in pairwise(states))]
    return np.cumsum(changes)[lines["state"]]


def averaged_window(
    lines: Lines, states: list[SpwmState], vsyncs: Times, frames: int, end_ps: int
) -> LineWindow | None:
    """The last whole frames since the registers changed, or a detection ran."""
    changes = [0, *(new.registers is not old.registers for old, new in pairwise(states))]
    written = np.array([state.shown.written for state in states])[lines["state"]]
    set_up = np.cumsum(changes)[lines["state"]] + np.cumsum(lines["resumed"])
    starts = lines["start_ps"]
    frame = np.searchsorted(vsyncs, starts, side="right")
    return last_frames(starts, frame, np.where(written, set_up, -1), frames, end_ps)


def frame_windows(lines: Lines, states: list[SpwmState], vsyncs: Times) -> Iterator[LineWindow]:
    """Each frame that shows an upload, and that no detection or loss of power breaks into."""
    shows = np.array([state.shown.written and not is_armed(state.registers) for state in states])
    starts = lines["start_ps"]
    set_up = np.where(shows[lines["state"]], np.cumsum(lines["resumed"]), -1)
    return whole_frames(starts, np.searchsorted(vsyncs, starts, side="right"), set_up)


def choose_window(lines: Lines, states: list[SpwmState], vsyncs: Times, end_ps: int) -> LineWindow:
    """The last whole PWM cycles that show one picture, cut to whole frames if there are any.

    A trace with no whole cycle near its end gives the lines of its last picture.
    """
    if not len(lines):
        return LineWindow(states[0].time_ps, end_ps, slice(0, 0))
    look, starts = looks(lines, states), lines["start_ps"]

    lasts = np.flatnonzero(lines["last"] & (lines["done_ps"] <= end_ps))
    firsts = lasts - lines["count"][lasts]
    known = np.maximum(firsts, 0)
    whole = (firsts >= 0) & (lines["count"][known] == 0) & (look[known] == look[lasts])
    firsts, stops = firsts[whole], lasts[whole] + 1
    if not len(firsts) or _outdated(lines, firsts[-1], stops[-1], states):
        first = int(np.searchsorted(look, look[-1]))
        return LineWindow(int(starts[first]), end_ps, slice(first, len(lines)))

    breaks = np.flatnonzero((firsts[1:] != stops[:-1]) | (look[firsts[1:]] != look[firsts[:-1]]))
    bounds = np.append(firsts[breaks[-1] + 1 if len(breaks) else 0 :], stops[-1])
    times = np.append(starts[bounds[:-1]], _end_ps(lines, bounds[0], bounds[-1], vsyncs))
    if times[-1] > end_ps and len(bounds) > 2:
        bounds, times = bounds[:-1], times[:-1]

    line_before = np.where(bounds > 0, starts[bounds - 1], -1)
    opens_frame = np.searchsorted(vsyncs, times, "right") > np.searchsorted(vsyncs, line_before)
    if opens_frame.sum() >= 2:
        bounds, times = bounds[opens_frame], times[opens_frame]
    return LineWindow(int(times[0]), int(times[-1]), slice(int(bounds[0]), int(bounds[-1])))


def _outdated(lines: Lines, first: int, stop: int, states: list[SpwmState]) -> bool:
    """Whether the cycle `lines[first:stop]` is too old to say what the panels show at the end.

    It may be followed by one cycle that a new picture splits, and one that the trace cuts short.
    """
    since = states[lines["state"][first] + 1 : lines["state"][-1] + 1]
    return len(lines) - stop > 2 * (stop - first) or any(s.cause is Cause.POWER_UP for s in since)


def _end_ps(lines: Lines, first: int, stop: int, vsyncs: Times) -> int:
    """When the line after `lines[first:stop]` starts, or would have started."""
    starts = lines["start_ps"]
    if stop < len(lines) and not lines["resumed"][stop]:
        return int(starts[stop])
    lengths = np.diff(starts[first:stop])
    if not len(lengths):
        return int(lines["done_ps"][first])
    end_ps = int(starts[stop - 1] + np.median(lengths))
    later = vsyncs[vsyncs > starts[stop - 1]]
    if stop == len(lines) and len(later) and later[0] > end_ps:
        # The dark time at the end of a frame belongs to it.
        before = vsyncs[vsyncs <= starts[first]]
        return int(later[0] + (starts[first] - before[-1] if len(before) else 0))
    return end_ps


def frame_rate_hz(window: LineWindow, lines: Lines, vsyncs: Times) -> float:
    """The rate of VSYNC, not counting the gaps that are no frames.

    A gap is none if it has no line, as in a burst of register writes, or if it holds a detection.
    """
    next_lines = np.searchsorted(lines["start_ps"], vsyncs)
    rests = np.searchsorted(np.flatnonzero(lines["resumed"]), next_lines, side="right")
    return window.frame_rate_hz(vsyncs, (np.diff(next_lines) > 0) & (np.diff(rests) == 0))
