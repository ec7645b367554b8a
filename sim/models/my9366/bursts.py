"""The MY9366's gray clock, GCK: the line and the segment that each burst of it shows.

A PWM cycle has 65536 steps, one for each edge of GCK, in 64 or 256 segments. A burst is the steps
of one segment and one more period. The bursts go round the lines, a segment at a time.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import SupportsInt

import numpy as np

from rxcard.sim.models.chip_model import LightWindow
from rxcard.sim.models.my9366.frames import Frames
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import Indices, Times, Trace, unrolled

GCK = "oe"
CYCLE_STEPS = 65536
LONGEST_VISIT_SLOTS = 4


@dataclass(frozen=True, eq=False)
class BurstWindow(LightWindow):
    """A window within one frame, and the bursts that fall in it."""

    frame: int
    bursts: Indices


class GckBursts:
    """Each burst of GCK, in which the outputs show one segment of one line."""

    def __init__(self, trace: Trace, frames: Frames) -> None:
        self.frames, command = frames, frames.command()
        edges = trace.times[trace.changes(GCK)[int(trace.level(GCK, slice(1))[0]) :]]
        self.edges = np.append(edges, trace.end)
        """All edges of GCK from its first rise on, and the end of the trace."""
        self.ends = np.append(frames.times[1:], trace.end)
        """For each frame, when the next instruction or the end of the trace cuts it off."""
        first_rise = np.searchsorted(edges[::2], frames.times)
        self.rises = np.searchsorted(edges[::2], self.ends) - first_rise
        self.periods = CYCLE_STEPS // command.segments // 2 + 1
        """For each frame, its number of rising edges, and how many of them make a burst."""

        # The rest have an entry for each burst.
        frame, number = unrolled(-(-self.rises // self.periods))
        passes, self.line = np.divmod(number, command.lines[frame])
        self.frame, self.segment = frame, passes % command.segments[frame]
        self.steps = CYCLE_STEPS // command.segments[frame]
        self.first_edge = 2 * (first_rise[frame] + number * self.periods[frame])

    def time_of(self, bursts: Indices, step: Indices | int) -> Times:
        """When so many steps of each burst are over."""
        edge = self.edges.take(self.first_edge[bursts] + step, mode="clip")
        return np.minimum(edge, self.ends[self.frame[bursts]])

    def lit(self, bursts: Indices) -> tuple[Times, Times]:
        """When each burst's light begins and ends: at its first and its last rising edge."""
        return self.time_of(bursts, 0), self.time_of(bursts, self.steps[bursts])

    def _bounds(self) -> Indices:
        """The frames that show anything. An instruction that only opens an upload is none."""
        shown, last = np.unique(self.frame), len(self.frames.times) - 1
        return np.union1d(shown, [last]) if self.frames.fresh[last] else shown

    def _whole_frame(self, frame: int, end_ps: SupportsInt) -> BurstWindow:
        bursts = np.arange(*np.searchsorted(self.frame, [frame, frame + 1]))
        return BurstWindow(int(self.frames.times[frame]), int(end_ps), frame, bursts)

    def whole_frames(self) -> list[BurstWindow]:
        """Each frame that shows an upload, and that the next one ends."""
        times, bounds = self.frames.times, self._bounds()
        bounds = bounds[~self.frames.random[bounds]].tolist()
        return [self._whole_frame(frame, times[then]) for frame, then in pairwise(bounds)]

    def last_frames(self, most: int) -> list[BurstWindow]:
        """Up to so many whole frames that lead up to the trace's end, whatever they show."""
        windows = self.whole_frames()[-most:]
        if windows and self.ends[-1] - windows[-1].end_ps > 2 * windows[-1].length_ps:
            return []
        return windows

    def window(self) -> BurstWindow:
        """The last whole PWM cycles of a frame; failing that, the last whole frame."""
        frames, last = self.frames, len(self.frames.times) - 1
        command, shown, bounds = frames.command(), np.unique(self.frame), self._bounds()
        for frame in shown[::-1][:2].tolist():
            bursts = np.flatnonzero(self.frame == frame)
            cycle = int(command.lines[frame] * command.segments[frame])
            closed = frame < bounds[-1]
            if len(bursts) > cycle and not (closed and len(bursts) % cycle == 0):
                whole = (len(bursts) - 1) // cycle * cycle
                start, end = self.time_of(bursts[[0, whole]], 0).tolist()
                return BurstWindow(start, end, frame, bursts[:whole])
            if closed:
                following = bounds[np.searchsorted(bounds, frame) + 1]
                return self._whole_frame(frame, frames.times[following])
        return self._whole_frame(int(shown[-1]) if len(shown) else last, self.ends[-1])

    def check(self, rows: RowSelection, delay_ps: int, violations: Violations) -> None:
        """Report every broken rule that ties GCK to the instructions and the rows."""
        frames = self.frames
        random = frames.random
        if frames.times[0] == 0:
            violations.add(
                "lit-before-data",
                self.time_of(np.flatnonzero(random[self.frame]), 0),
                "GCK runs before an initial instruction has shown a frame",
            )
        rising = self.edges[:-1:2]
        risen = np.searchsorted(rising, frames.times, side="right")
        during = risen > np.searchsorted(rising, frames.opened)
        during[0] = False
        violations.add("gck-in-instruction", frames.times[during], "GCK rises in an instruction")
        if (cut := np.flatnonzero(((self.rises % self.periods != 0) & ~random)[:-1])).size:
            rises, periods = self.rises[cut[0]], self.periods[cut[0]]
            detail = f"a frame has {rises} periods of GCK: not bursts of {periods}"
            violations.add("gck-count", self.ends[cut], detail)

        bursts = np.flatnonzero(~random[self.frame])
        if not len(bursts):
            return
        start, end = self.lit(bursts)
        violations.extend(rows.check_lit(start, end + delay_ps))
        masks, excused = rows.at((start + end) // 2)
        wrong = masks >> self.line[bursts].astype(np.uint64) & np.uint64(1) == 0
        violations.add(
            "wrong-row",
            start[wrong & ~excused],
            "the row that conducts is not the line that the chips show",
        )
        if len(rising) > 1:
            slot_ps = np.median(np.diff(rising)) * self.steps[bursts] / 2
            violations.add(
                "stuck-row",
                start[end - start > LONGEST_VISIT_SLOTS * slot_ps],
                f"GCK pauses in a burst, which lasts over {LONGEST_VISIT_SLOTS} times its slot",
            )
