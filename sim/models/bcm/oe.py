"""The pulses on OE, which light a BCM chip's outputs while it is low.

Nothing on the pins marks a frame, and the model knows nothing of the card's schedule. It takes a
frame to be the period with which the pulses' rows and widths repeat.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bcm.outputs import OutputStage, widest
from rxcard.sim.models.chip_model import LightWindow
from rxcard.sim.models.panel import Averaging
from rxcard.sim.models.rows import Masks, RowSelection
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import PS_PER_S, ROUNDING_PS, Flags, Indices, Times, Trace, cut_at, index_at

LONGEST_VISIT_SLOTS = 4
SLOWEST_FRAME_PS = PS_PER_S // 30
"""Sets a row's slot where the trace shows no frame."""
JUNK_PS = PS_PER_S // 100_000
"""A logic analyser may end its capture with this much noise."""
LEAST_ROW_CHANGES = 8
UNBLANKED_SHARE = 0.9
SAME_WIDTH = 1.15
"""Widths within this ratio of their neighbors count as one, since a capture's samples jitter."""


def check_blanking(trace: Trace, selected: RowSelection, violations: Violations) -> None:
    """Report an OE that is low at nearly every change of row, as an inverted one is."""
    changes = selected.times[1:]
    lit = ~trace.level("oe", trace.rows_at([changes - 1, changes])).any(axis=0)
    if len(changes) >= LEAST_ROW_CHANGES and lit.mean() > UNBLANKED_SHARE:
        violations.add(
            "never-blanked",
            changes[lit],
            f"OE is low, which lights the columns, at {lit.mean():.0%} of the changes of row; "
            "it is probably inverted, so check panel.invert",
        )


class LitSpans(NamedTuple):
    """Stretches of light, each within one OE pulse and with one content of the latches."""

    start: Times
    end: Times
    pulse: Indices
    latch: Indices


@dataclass(frozen=True, eq=False)
class PulseWindow(LightWindow):
    """A window that is chosen from the pulses on OE."""

    frame_ps: int | None
    """The length of the last frame; None if the trace shows none."""
    frames: int
    """How many whole frames it is made of; 0 if it is some other time."""


class OePulses:
    """The low pulses of OE, from one power-up to the next."""

    def __init__(self, trace: Trace, outputs: OutputStage, selected: RowSelection) -> None:
        self.trace, self.outputs = trace, outputs
        self.falls, self.rises = trace.lows("oe")
        self.state = index_at(outputs.settings.times, self.falls)
        """The settings under which each pulse begins."""
        self.aim = selected.at(self.falls)[0]
        """The rows that the card has selected for each pulse."""

    def lit(self, widening_ps: Times | int | None = None) -> tuple[Times, Times]:
        """When the outputs go on and off; by default, those of the chip that widens most."""
        if widening_ps is None:
            widening_ps = widest(self.outputs.settings.widening_ps)[self.state]
        ends = self.rises + widening_ps
        ends[:-1] = np.minimum(ends[:-1], self.falls[1:])
        return self.falls + self.outputs.oe_delay_ps, ends + self.outputs.oe_delay_ps

    def pieces(self, window: PulseWindow | None = None, widening_ps: int | None = None) -> LitSpans:
        """The light, cut wherever the latches change."""
        start, end = self.lit(widening_ps)
        if window:
            start, end = np.maximum(start, window.start_ps), np.minimum(end, window.end_ps)
        return LitSpans(*cut_at(self.outputs.latches.times, start, end))

    def window(self, averaging: Averaging | None) -> PulseWindow:
        """The last whole frames, or else the time since the frames stopped or since power-up."""
        aim, widths = self._finished()
        frame = self._last_frame(aim, widths, averaging)
        if frame is None:
            return PulseWindow(int(self.trace.times[0]), self.trace.end, None, frames=0)
        dark_from = np.append(self.trace.times[0], self.lit()[1])
        start, end = dark_from[[frame.start, frame.stop]].tolist()
        frame_ps = end - start
        if self.trace.end - end > frame_ps:
            return PulseWindow(end, self.trace.end, frame_ps, frames=0)
        pulses = frame
        if averaging:
            # The planes of two frames make no word: half of 255 and half of 256 may be 0. A card
            # starts with a whole frame, so from power-up it is known where each begins.
            in_step = bool(self.trace.times[0] == 0)
            pulses = last_periods(frame, averaging.frames, aim, widths, in_step=in_step)
        start, end = dark_from[[pulses.start, pulses.stop]].tolist()
        return PulseWindow(start, end, frame_ps, len(pulses) // len(frame))

    def whole_frames(self, averaging: Averaging | None) -> Iterator[PulseWindow]:
        """Each period of the pulses that is like the last frame, counted from where they began.

        A capture begins anywhere, so there a period may hold parts of two frames.
        """
        aim, widths = self._finished()
        if (last := self._last_frame(aim, widths, averaging)) is None:
            return
        period, (ons, offs) = len(last), self.lit()
        frame_ps = int(offs[last.stop - 1] - offs[last.start - 1])
        repeats = (aim[period:] == aim[:-period]) & (widths[period:] == widths[:-period])
        runs = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
        done = 0
        for began, ended in runs.tolist():
            for first in range(began, ended + 1, period) if ended - began >= period else ():
                stop = first + period
                if first >= done and widths[first:stop].sum() == widths[last].sum():
                    # Nothing marks when the dark time after a run's last pulse ends.
                    is_last = stop == ended + period
                    end_ps = offs[stop - 1] + ons[first] - offs[first - 1] if is_last else ons[stop]
                    yield PulseWindow(int(ons[first]), int(end_ps), frame_ps, frames=1)
                    done = stop

    def _finished(self) -> tuple[Masks, Indices]:
        """The row and the class of width of each pulse that ends within the trace."""
        finished = self.rises < self.trace.end
        widths = (self.rises - self.falls)[finished]
        return self.aim[finished], width_classes(widths, self.trace.resolution_ps)

    def _last_frame(self, aim: Masks, widths: Indices, averaging: Averaging | None) -> range | None:
        """The pulses of the last frame, given each finished pulse's row and class of width."""
        count = len(aim)
        junk = int((self.rises[:count] > self.trace.end - JUNK_PS).sum())
        frame = last_period(aim, widths, junk=junk)
        if not frame or np.ptp(aim[frame]) == 0 < np.ptp(aim):
            return None  # At most, one row's pulses repeat.
        if np.ptp(widths[frame]):
            return frame
        # Planes are weighted by repeating them, so only the data tells the passes apart.
        if averaging:
            # It need not repeat either. That leaves counting the passes in a frame's time.
            ends = self.rises[frame.stop - 1 :: -len(frame)]
            passes = int(abs(ends[0] - ends - averaging.frame_ps).argmin())
            return range(frame.stop - max(passes, 1) * len(frame), frame.stop)
        latches = self.outputs.latches
        shown = index_at(latches.times, self.lit()[0][:count])
        data = self.outputs.chains.fingerprints(latches.counts[shown])
        by_data = last_period(aim, data, junk=junk)
        return by_data if by_data and len(by_data) % len(frame) == 0 else frame

    def first_light_s(self) -> float | None:
        """When an output is first on."""
        pieces = self.pieces()
        shining = self.outputs.chains.any_set(self.outputs.latches.counts[pieces.latch])
        return int(pieces.start[shining][0]) / PS_PER_S if shining.any() else None

    def new_visit(self) -> Flags:
        """True for each pulse that goes to another row than the one before."""
        return np.append(True, self.aim[1:] != self.aim[:-1])[: len(self.aim)]

    def refresh_hz(self, window: PulseWindow) -> float:
        """How often the least visited row is lit anew."""
        start, _ = self.lit()
        aim = self.aim[(start >= window.start_ps) & (start < window.end_ps)]
        if not len(aim):
            return 0.0
        new = aim != np.roll(aim, 1)
        _, visits = np.unique(aim[new] if new.any() else aim, return_counts=True)
        return window.rate_hz(int(visits.min()))

    def check(
        self, rows: RowSelection, window: PulseWindow, scan: int, violations: Violations
    ) -> None:
        """Report every broken rule that ties OE to the latches and the rows."""
        if not len(self.falls):
            return
        # No datasheet gives a least delay, so the row must be ready as soon as OE falls.
        violations.extend(rows.check_lit(self.falls, self.lit()[1]))
        pieces = self.pieces()
        latches = self.outputs.latches
        changed = np.append(False, np.diff(pieces.pulse) == 0) & latches.needs_dark[pieces.latch]
        violations.add(
            "latch-while-lit", pieces.start[changed], "new data reaches outputs that are still on"
        )
        self._check_power_up(pieces, window, violations)
        self._check_line_marks(pieces, scan, violations)
        if scan > 1:
            self._check_visits(window, scan, violations)

    def _check_power_up(
        self, pieces: LitSpans, window: PulseWindow, violations: Violations
    ) -> None:
        # After the panels alone lose power, the card cannot know: only the outcome is judged.
        judged = (self.trace.times[0] == 0) | (
            (window.frames > 0) & (pieces.start >= window.start_ps)
        )
        random = self.outputs.latches.counts[pieces.latch] < self.outputs.chains.longest
        violations.add(
            "lit-before-data",
            pieces.start[judged & random],
            "OE is low while the latches still hold their random contents from power-up",
        )
        written = self.outputs.settings.written
        violations.add(
            "configured-late" if written[-1] else "lit-before-registers",
            pieces.start[judged & ~written[self.state[pieces.pulse]]],
            "OE is low before every register has been written",
        )

    def _check_line_marks(self, pieces: LitSpans, scan: int, violations: Violations) -> None:
        settings = self.outputs.settings
        masking = (widest(settings.masking) & settings.written & ~settings.detecting)[self.state]
        # The chips' line count is unknown until the marks have gone once round the rows.
        visit = np.cumsum(self.new_visit())
        judged = visit - np.maximum.accumulate(np.where(masking, 0, visit)) > scan
        judged &= np.bitwise_count(self.aim) == 1
        counted = np.uint64(1) << self.outputs.latches.line[pieces.latch].astype(np.uint64)
        violations.add(
            "line-mark",
            pieces.start[judged[pieces.pulse] & (counted != self.aim[pieces.pulse])],
            "with masking on, the line that LE 4 and LE 5 have counted to is not the lit row",
        )

    def _check_visits(self, window: PulseWindow, scan: int, violations: Violations) -> None:
        """Report a row that stays lit for so long that its LEDs could overheat."""
        first = np.flatnonzero(self.new_visit())
        lit_ps = np.add.reduceat(self.rises - self.falls, first)
        detecting = np.logical_or.reduceat(self.outputs.settings.detecting[self.state], first)
        frame_ps = np.where(detecting, SLOWEST_FRAME_PS, window.frame_ps or SLOWEST_FRAME_PS)
        violations.add(
            "stuck-row",
            self.falls[first[lit_ps * scan > frame_ps * LONGEST_VISIT_SLOTS]],
            f"a row stays lit for more than {LONGEST_VISIT_SLOTS} times its share of a frame",
        )


def width_classes(widths: Times, resolution_ps: int = 0) -> Indices:
    """A number for each pulse, the same for pulses of about the same width."""
    distinct, which = np.unique(widths, return_inverse=True)
    same = np.maximum(distinct[:-1] * SAME_WIDTH, distinct[:-1] + resolution_ps + ROUNDING_PS)
    return np.cumsum(np.append(False, distinct[1:] > same))[which]


def last_period(*columns: NDArray, junk: int = 0) -> range | None:
    """The last entries that form one period of the table with these columns, if it repeats.

    A frame often ends in shorter repeats of its own, such as two passes of equal pulses. So the
    period is the one that explains the longest tail. The last `junk` entries may break it.
    """
    symbols = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        distinct, which = np.unique(column, return_inverse=True)
        symbols = np.unique(symbols * len(distinct) + which, return_inverse=True)[1]
    backwards = symbols[::-1].tolist()
    length, period, skipped = max((*_longest_repeat(backwards[n:]), n) for n in {0, junk})
    stop = len(backwards) - skipped
    return range(stop - period, stop) if length else None


def last_periods(last: range, most: int, *columns: NDArray, in_step: bool) -> range:
    """Extend `last` backwards to at most `most` periods.

    With `in_step` they are counted from where the repetition began, and may end before `last`.
    """
    period, stop = len(last), last.stop
    differs = np.any([each[period:stop] != each[: stop - period] for each in columns], axis=0)
    began = int(np.flatnonzero(differs).max(initial=-1)) + 1
    # The first entry of all has no time at which its period starts.
    if in_step and stop - began >= 2 * period:
        stop -= (stop - began) % period
    whole = (stop - max(began, 1)) // period
    return range(stop - max(min(most, whole), 1) * period, stop)


def _longest_repeat(symbols: list[int]) -> tuple[int, int]:
    """The length and period of the longest prefix that holds its period at least twice."""
    best = (0, 0)
    borders = [0] * len(symbols)  # Knuth, Morris and Pratt's failure function.
    border = 0
    for index in range(1, len(symbols)):
        while border and symbols[index] != symbols[border]:
            border = borders[border - 1]
        border += symbols[index] == symbols[border]
        borders[index] = border
        if 2 * border > index:
            best = (index + 1, index + 1 - border)
    return best
