"""The timeline of a trace: its `events` in order of time, with runs of like ones folded.

    commands   one by one -> runs of one command -> groups that repeat    256 x DATA_LATCH
    rows       one by one -> passes over the rows -> passes that repeat   rows 0 to 15, 64 times

The two are folded apart, since an upload and the scan go on at once. No fold reaches across the
VSYNC of a frame.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from rxcard.config.chips.chip import Chip
from rxcard.config.errors import InputError
from rxcard.config.section import BadValueError
from rxcard.config.units import parse_quantity, show
from rxcard.planner.driver.protocol import OeRole
from rxcard.sim.dialects import dialect_of
from rxcard.sim.events import (
    NO_ROW,
    SEVERAL_ROWS,
    CommandEvents,
    PacketEvent,
    RegisterWrite,
    RowEvents,
    packet_events,
)
from rxcard.sim.models.bcm.oe import width_classes
from rxcard.sim.models.panel import Hardware
from rxcard.sim.trace import PS_PER_S, Times, Trace

FEW_EVENTS = 40
"""A span with no more events than this is not folded."""
LONGEST_GROUP = 16
LISTED = 8
"""Of a packet's levels, and of the widths of a run's pulses."""
BEFORE, AFTER = 4, 2
"""The entries of one kind that are shown around a violation, at most."""
NEAR = 5000
"""Runs of commands are looked for among so many pulses on either side."""
_NEVER_PS = np.iinfo(np.int64).max


class TimeSpan(NamedTuple):
    """The part of a trace that a timeline is asked for. By default, all of it."""

    start_ps: int = 0
    end_ps: int = _NEVER_PS

    @classmethod
    def parse(
        cls, start: object, duration: object, keys: tuple[str, str] = ("start", "duration")
    ) -> Self:
        """From seconds, or from texts such as "2 ms". None leaves that end open."""
        times_ps = []
        for key, time, default in zip(keys, (start, duration), (0, _NEVER_PS), strict=True):
            try:
                given_ps = default if time is None else parse_quantity(str(time), "s") * PS_PER_S
            except BadValueError as error:
                raise InputError(error.cause, remedy="Write it like 0.1 or 2ms.", key=key) from None
            times_ps.append(min(round(given_ps), _NEVER_PS))
        return cls(times_ps[0], min(sum(times_ps), _NEVER_PS))


@dataclass(frozen=True)
class TimelineEntry:
    """One event, or `count` like ones, from the start of the first to the end of the last."""

    time_s: float
    end_s: float
    kind: Literal["command", "rows", "packet"]
    name: str
    """Such as "VSYNC", "rows 0 to 15", or the names in a group of commands."""
    count: int = 1
    detail: str = ""
    writes: tuple[RegisterWrite, ...] = ()

    def __str__(self) -> str:
        name = self.name
        if self.count > 1 and self.kind == "rows":
            name = f"{name}, {self.count} times"
        elif self.count > 1:
            name = f"{self.count} x ({name})" if "," in name else f"{self.count} x {name}"
        detail = " ".join([self.detail, *map(str, self.writes)]).strip()
        return f"{show_time(self.time_s)}  {name}" + f": {detail}" * bool(detail)

    def summary(self) -> dict[str, Any]:
        writes = [{"address": each.address, "values": list(each.values)} for each in self.writes]
        return vars(self) | {"writes": writes}


def show_time(time_s: float) -> str:
    """Microseconds in a column, to the nanosecond as in a VCD."""
    return f"{time_s * 1e6:11.3f} us"


class _Track(Protocol):
    """The events of one kind, which are numbered in order of time."""

    starts_ps: Times

    def single(self, n: int) -> TimelineEntry: ...

    def folded(self, numbers: range) -> Iterator[TimelineEntry]: ...

    def around(self, following: int) -> Iterator[TimelineEntry]:
        """Those that lead up to an event, and a few from it on."""
        ...


class Timeline:
    """The events of a trace at the chips' pins. A capture may lack the pins for some kinds."""

    def __init__(self, trace: Trace, chip: Chip, hardware: Hardware, dual: bool = False) -> None:
        self.end_ps = trace.end
        self._tracks: list[_Track] = []
        self._frames_ps = marks_ps = np.zeros(0, np.int64)
        if (dialect := dialect_of(chip)) is None:
            by_pin = groupby(packet_events(trace, hardware), attrgetter("pin"))
            self._tracks += [_PacketTrack(list(packets)) for _, packets in by_pin]
            return
        work_ps = []
        if {"clk", "lat"} <= set(trace.names):
            commands = CommandEvents(trace, dialect, dual)
            self._tracks.append(_CommandTrack(commands))
            marks_ps = commands.start_ps[commands.is_vsync if dialect.vsync else commands.is_write]
            work_ps.append(commands.start_ps[commands.is_latch])
        if {"clk", "oe"} <= set(trace.names):
            rows = RowEvents.of(trace, dialect.role, hardware, marks_ps)
            self._tracks.append(_RowTrack(rows, trace.resolution_ps))
            work_ps.append(rows.start_ps)
        # A frame begins at a VSYNC, or a BCM chip's write, if latches or rows came since the last.
        done = sum((np.searchsorted(times, marks_ps) for times in work_ps), 0 * marks_ps)
        self._frames_ps = marks_ps[np.diff(done, prepend=0) > 0]

    def entries(self, span: TimeSpan) -> list[TimelineEntry]:
        """All that begins within a span, earliest first."""
        cuts = np.unique(np.append(self._frames_ps.clip(*span), span))
        bounds = [np.searchsorted(track.starts_ps, cuts).tolist() for track in self._tracks]
        is_short = sum(each[-1] - each[0] for each in bounds) <= FEW_EVENTS
        found: list[TimelineEntry] = []
        for track, numbers in zip(self._tracks, bounds, strict=True):
            for frame in filter(None, (range(*ends) for ends in pairwise(numbers))):
                found += map(track.single, frame) if is_short else track.folded(frame)
        return sorted(found, key=attrgetter("time_s"))

    def around(self, time_s: float) -> tuple[list[TimelineEntry], list[TimelineEntry]]:
        """A few entries that begin up to a time, and a few that begin after it."""
        time_ps, found = round(time_s * PS_PER_S), []
        for track in self._tracks:
            found += track.around(int(np.searchsorted(track.starts_ps, time_ps, side="right")))
        found.sort(key=attrgetter("time_s"))
        count = sum(entry.time_s <= time_ps / PS_PER_S for entry in found)
        return found[:count][-2 * BEFORE :], found[count:][: 2 * AFTER]


class _CommandTrack:
    def __init__(self, commands: CommandEvents) -> None:
        self._commands, self.starts_ps = commands, commands.start_ps

    def single(self, n: int) -> TimelineEntry:
        commands = self._commands
        write, edges = commands.write(n), " on both edges" * bool(commands.dual[n])
        detail = f"LE {commands.width[n]}{edges}, {commands.bits[n]} bits since the last"
        times, writes = (
            _seconds(commands.start_ps[n], commands.end_ps[n]),
            (write,) if write else (),
        )
        detail += "," * len(writes)
        return TimelineEntry(*times, "command", commands.name(n), 1, detail, writes)

    def folded(self, numbers: range) -> Iterator[TimelineEntry]:
        runs = self._runs(numbers)
        for stretch, period in _repeats([self._label(run) for run in runs]):
            yield self._group(runs[stretch], period)

    def around(self, following: int) -> Iterator[TimelineEntry]:
        last = max(following - 1, 0)
        earlier = self._runs(range(max(last - NEAR, 0), last))[1 - BEFORE :]
        later = self._runs(range(following, min(following + NEAR, len(self.starts_ps))))[:AFTER]
        for run in filter(None, (*earlier, range(last, following), *later)):
            yield self.single(run.start) if len(run) == 1 else self._group([run], 1)

    def _runs(self, numbers: range) -> list[range]:
        """Split where the command changes. Each write is a run of its own."""
        part = slice(numbers.start, numbers.stop)
        is_write, changes = self._commands.is_write[part], np.diff(self._commands.width[part]) != 0
        cuts = numbers.start + 1 + np.flatnonzero(changes | is_write[1:] | is_write[:-1])
        return [range(*ends) for ends in pairwise([numbers.start, *cuts.tolist(), numbers.stop])]

    def _label(self, run: range) -> str:
        """A fixed word belongs to a command's name, and a register's value does not."""
        name, write = self._commands.name(run.start), self._commands.write(run.start)
        if write and self._commands.is_key(write):
            return f"{name} {write.address:02X}{write.values[0]:02X}"
        return f"{len(run)} x {name}" if len(run) > 1 else name

    def _group(self, runs: Sequence[range], period: int) -> TimelineEntry:
        """Runs that repeat with a period, and each different value that they write."""
        commands = self._commands
        name, count = ", ".join(map(self._label, runs[:period])), len(runs) // period
        if len(runs) == 1 and len(runs[0]) > 1:
            name, count = commands.name(runs[0].start), len(runs[0])
        writes = (commands.write(run.start) for run in runs)
        values = dict.fromkeys(each for each in writes if each and not commands.is_key(each))
        times = _seconds(commands.start_ps[runs[0].start], commands.end_ps[runs[-1].stop - 1])
        return TimelineEntry(*times, "command", name, count, writes=tuple(values))


def _repeats(labels: list[str]) -> Iterator[tuple[slice, int]]:
    """Cut labels into stretches that repeat a group, or hold one label. Each has its period."""
    first = 0
    while first < len(labels):
        length, period = 1, 1
        for tried in range(1, LONGEST_GROUP + 1):
            group, stop = labels[first : first + tried], first + tried
            while labels[stop : stop + tried] == group:
                stop += tried
            if stop - first > max(length, tried):
                length, period = stop - first, tried
        yield slice(first, first + length), period
        first += length


class _RowTrack:
    def __init__(self, rows: RowEvents, resolution_ps: int) -> None:
        self._rows, self._row, self.starts_ps = rows, rows.row, rows.start_ps
        self._is_bcm = rows.role is OeRole.ENABLE
        self._plane = width_classes(rows.size, resolution_ps) if self._is_bcm else 0 * rows.size
        """With BCM, the widths tell one bit plane from another."""

    def single(self, n: int) -> TimelineEntry:
        return self._passes(slice(n, n + 1), 1)

    def folded(self, numbers: range) -> Iterator[TimelineEntry]:
        """A pass goes on for as long as the row moves on by one, or with BCM stays."""
        row = self._row[numbers.start : numbers.stop]
        step = np.diff(row)
        goes_on = ((step == 0) & self._is_bcm) | ((step == 1) & (row[:-1] >= 0))
        cuts = (numbers.start + 1 + np.flatnonzero(~goes_on)).tolist()
        for _, alike in groupby(pairwise([numbers.start, *cuts, numbers.stop]), self._look):
            passes = list(alike)
            yield self._passes(slice(passes[0][0], passes[-1][1]), len(passes))

    def around(self, following: int) -> Iterator[TimelineEntry]:
        return map(self.single, _neighbors(following, len(self.starts_ps)))

    def _look(self, ends: tuple[int, int]) -> Hashable:
        first, stop = ends
        return self._row[first], self._row[stop - 1], frozenset(self._plane[first:stop].tolist())

    def _passes(self, part: slice, count: int) -> TimelineEntry:
        first, last = self._row[part][[0, -1]].tolist()
        name = f"rows {first} to {last}" if first != last else f"row {first}"
        name = {NO_ROW: "no row", SEVERAL_ROWS: "several rows"}.get(first, name)
        times = _seconds(self.starts_ps[part.start], self._rows.end_ps[part.stop - 1])
        return TimelineEntry(*times, "rows", name, count, self._pulses(part))

    def _pulses(self, part: slice) -> str:
        """What OE does in some rows."""
        sizes = self._rows.size[part]
        if self._is_bcm:
            plane = self._plane[part]
            means_s = (sizes[plane == each].mean() / PS_PER_S for each in np.unique(plane))
            return f"OE low for {_listed([show(mean_s, 's') for mean_s in means_s])}"
        is_pulse = self._rows.role is OeRole.ROW_PULSE
        what, unit = ("ROW high for", "clocks") if is_pulse else ("gray clock of", "pulses")
        distinct, counts = np.unique(sizes, return_counts=True)
        kinds = [
            f"{size} {unit}" + f" ({count} x)" * (len(distinct) > 1)
            for size, count in zip(distinct.tolist(), counts.tolist(), strict=True)
        ]
        return f"{what} {_listed(kinds)}"


class _PacketTrack:
    """Those of one DMX line."""

    def __init__(self, packets: list[PacketEvent]) -> None:
        self._packets = packets
        self.starts_ps = np.array([packet.start_ps for packet in packets], np.int64)

    def single(self, n: int) -> TimelineEntry:
        return self._alike([self._packets[n]])

    def folded(self, numbers: range) -> Iterator[TimelineEntry]:
        packets = self._packets[numbers.start : numbers.stop]
        for _, alike in groupby(packets, lambda packet: packet.levels.tobytes()):
            yield self._alike(list(alike))

    def around(self, following: int) -> Iterator[TimelineEntry]:
        return map(self.single, _neighbors(following, len(self.starts_ps)))

    def _alike(self, packets: list[PacketEvent]) -> TimelineEntry:
        pin, start_ps, _, break_ps, mark_ps, levels = packets[0]
        detail = f"break {show(break_ps / PS_PER_S, 's')}, mark {show(mark_ps / PS_PER_S, 's')}, "
        listed = [*map(str, levels[:LISTED]), *["..."] * (len(levels) > LISTED)]
        detail += " ".join([f"{len(levels)} slots" + ":" * len(listed[:1]), *listed])
        times = _seconds(start_ps, packets[-1].end_ps)
        return TimelineEntry(*times, "packet", f"packet on {pin}", len(packets), detail)


def _neighbors(following: int, total: int) -> range:
    """The two events before one, and that one."""
    return range(max(following - 2, 0), min(following + 1, total))


def _seconds(start_ps: Any, end_ps: Any) -> tuple[float, float]:
    return int(start_ps) / PS_PER_S, int(end_ps) / PS_PER_S


def _listed(texts: Sequence[str]) -> str:
    if len(texts) > LISTED:
        return f"{texts[0]} to {texts[-1]}, in {len(texts)} sizes"
    return ", ".join(texts)
