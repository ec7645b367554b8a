"""A pin trace: the times and levels of a card's pins. It is all that a chip model may see.

The functions at the end are the array operations that the models and `decode` apply to any list of
events in time.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.config.errors import InputError, suggest
from rxcard.config.section import quote

PS_PER_NS = 1_000
PS_PER_S = 1_000_000_000_000
ROUNDING_PS = 2
"""A trace rounds its times, so a pulse at its limit may seem this much too short."""

Times = NDArray[np.int64]
Levels = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

CONNECTOR_PIN = re.compile(r"clk|lat|oe|[a-e]|j[1-9]\d*_[rgb][12]")


class UnknownPinError(InputError, ValueError):
    """A name that is not among the pins. It suggests the nearest that is."""


def require_pins(names: Iterable[str], known: Collection[str], owner: str = "the trace") -> None:
    """Refuse the first of `names` that is not `known`."""
    for name in names:
        if name not in known:
            cause = f"{owner} has no pin named {quote(name)}"
            raise UnknownPinError(cause, remedy=suggest(str(name), known))


@dataclass(frozen=True, eq=False)
class Trace:
    """The levels of named pins, as one row for each moment at which any of them changes.

    Pins are named as on the connector: `clk`, `lat`, `oe`, `a` to `e`, `j1_r1` and so on.
    """

    names: tuple[str, ...]
    times: Times
    """Picoseconds, strictly rising. The first row is the initial state."""
    packed: Levels
    """Indexed [row, byte]. Pin `n` is bit `n % 8` of byte `n // 8`."""
    end: int
    """The time until which the last row holds."""
    resolution_ps: int = 0
    """A capture's sample period: the time between two changes may be off by up to this."""

    @classmethod
    def from_levels(cls, times: ArrayLike, levels: Mapping[str, ArrayLike], end: int) -> Self:
        """Pack one array of levels for each pin."""
        columns = np.stack([np.asarray(pin, dtype=np.uint8) for pin in levels.values()], axis=1)
        packed = np.packbits(columns, axis=1, bitorder="little")
        return cls(tuple(levels), np.asarray(times, dtype=np.int64), packed, end)

    @property
    def buses(self) -> dict[str, list[str]]:
        """The signals that are not pins, each with its bits: "NAME[0]", "NAME[1]" and so on."""
        buses: dict[str, list[str]] = {}
        for name in self.names:
            if name.endswith("]"):
                buses.setdefault(name.rpartition("[")[0], []).append(name)
        return buses

    def column(self, name: str) -> int:
        """A pin's number, which is its bit in `packed`."""
        require_pins([name], self.names)
        return self.names.index(name)

    def level(self, name: str, rows: NDArray[np.intp] | slice = slice(None)) -> Levels:
        """One pin's level in each of `rows`."""
        byte, bit = divmod(self.column(name), 8)
        return (self.packed[:, byte][rows] >> np.uint8(bit)) & np.uint8(1)

    def changes(self, name: str, to: int | None = None) -> NDArray[np.intp]:
        """The rows in which a pin changes: either way, or only to the level `to`."""
        level = self.level(name)
        rows = np.flatnonzero(level[1:] != level[:-1]) + 1
        return rows if to is None else rows[level[rows] == to]

    def lows(self, name: str) -> tuple[Times, Times]:
        """When each low pulse of a pin begins and ends. The trace's own ends may cut one short."""
        bounds = self.times[self.changes(name)]
        if not self.level(name, slice(1))[0]:
            bounds = np.append(self.times[0], bounds)
        if len(bounds) % 2:
            bounds = np.append(bounds, self.end)
        return bounds[::2], bounds[1::2]

    def mask(self, names: Iterable[str]) -> Levels:
        """A row of `packed` in which just these pins are set. Connector pins may be absent."""
        names = list(names)
        require_pins((name for name in names if not CONNECTOR_PIN.fullmatch(name)), self.names)
        return np.packbits(np.isin(self.names, names), bitorder="little")

    def moving(self, names: Iterable[str]) -> Flags:
        """For each row but the first, whether any of these pins changes in it."""
        mask, changed = self.mask(names), np.zeros(len(self.times) - 1, np.bool_)
        for byte in np.flatnonzero(mask):
            levels = self.packed[:, byte] & mask[byte]
            changed |= levels[1:] != levels[:-1]
        return changed

    def rows_at(self, times: ArrayLike) -> Indices:
        """The row that holds at each time."""
        return index_at(self.times, times)

    def inverted(self, names: Sequence[str]) -> Self:
        """The trace behind an inverter on each of the named pins."""
        if not names:
            return self
        mask = np.zeros(self.packed.shape[1] * 8, dtype=np.uint8)
        mask[[self.column(name) for name in names]] = 1
        packed = self.packed ^ np.packbits(mask, bitorder="little")
        return replace(self, packed=packed)

    def with_low(self, names: Sequence[str]) -> Self:
        """The trace with further pins, which stay low."""
        if not names:
            return self
        every = (*self.names, *names)
        packed = np.zeros((len(self.times), -(-len(every) // 8)), dtype=np.uint8)
        own = np.packbits(np.ones(len(self.names), dtype=np.uint8), bitorder="little")
        packed[:, : len(own)] = self.packed[:, : len(own)] & own
        return replace(self, names=every, packed=packed)

    def only(self, names: Sequence[str]) -> Self:
        """The trace of just these pins, without the rows in which none of them changes."""
        if tuple(names) == self.names:
            return self
        rows = np.flatnonzero(np.append(True, self.moving(names)))
        levels = {name: self.level(name, rows) for name in names}
        kept = self.from_levels(self.times[rows], levels, self.end)
        return replace(kept, resolution_ps=self.resolution_ps)

    def between(self, start: int, end: int) -> Self:
        """The part from `start` to `end`, with its times unchanged."""
        first, last = self.rows_at([start, end - 1])
        times = self.times[first : last + 1].copy()
        times[0] = max(start, times[0])
        packed = self.packed[first : last + 1]
        return replace(self, times=times, packed=packed, end=min(end, self.end))

    def followed_by(self, later: "Trace") -> Self:
        """This trace and then another of the same pins, moved to begin where this one ends."""
        shift = self.end - int(later.times[0])
        skip = int(np.array_equal(self.packed[-1], later.packed[0]))
        times = np.concatenate([self.times, later.times[skip:] + shift])
        packed = np.concatenate([self.packed, later.packed[skip:]])
        return replace(self, times=times, packed=packed, end=later.end + shift)


def index_at(changes: ArrayLike, times: ArrayLike) -> Indices:
    """For each time, the index of the last of `changes` up to then. Earlier times give 0."""
    return np.maximum(np.searchsorted(np.asarray(changes), np.asarray(times), side="right") - 1, 0)


def last_flagged(flags: Flags, before_first: int = 0) -> Indices:
    """For each entry, the index of the last flag up to it: 0 1 0 1 0 gives 0 1 1 3 3."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), before_first))


def unrolled(sizes: Indices) -> tuple[Indices, Indices]:
    """Each item's group and its place in it: groups of 2 and 3 give 0 0 1 1 1 and 0 1 0 1 2."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]


def cut_at(changes: Times, start: Times, end: Times) -> tuple[Times, Times, Indices, Indices]:
    """Cut intervals at each of `changes`.

    Returns each piece's start and end, its interval, and the index of the change that holds in it.
    """
    first = index_at(changes, start)
    sizes = np.where(end > start, np.maximum(np.searchsorted(changes, end) - first, 0), 0)
    interval, place = unrolled(sizes)
    change = first[interval] + place
    since, until = changes[change], np.append(changes[1:], np.iinfo(np.int64).max)[change]
    return np.maximum(start[interval], since), np.minimum(end[interval], until), interval, change
