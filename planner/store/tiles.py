"""Where each pixel lies in SDRAM, and the order in which it is read."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

from rxcard.planner.target import Sdram

WORD_BITS = 32
"""Each pixel takes one word, so that no write needs a byte mask."""


@dataclass(frozen=True)
class Tiles:
    """A layout of the wall in SDRAM: each row of the memory holds one rectangular tile of the wall.

    A tile has all the slots of its pixels, so a burst goes on whichever slots they are in. Tiles
    that touch are in different banks, so the next row can be opened while this one is read.
    """

    part: Sdram
    wall_width: int
    slot_bits: int
    y_bits: int
    """A tile is 2 ** y_bits pixels high, and as wide as that leaves room for."""

    @property
    def beats(self) -> int:
        """The cycles that one pixel takes on the data pins."""
        return WORD_BITS // self.part.data_bits

    @property
    def words(self) -> int:
        """The size of the whole memory."""
        return self.part.banks * self.part.rows * self.part.columns // self.beats

    @property
    def x_bits(self) -> int:
        return (self.part.columns // self.beats).bit_length() - 1 - self.slot_bits - self.y_bits

    @property
    def bank_bits(self) -> int:
        return self.part.banks.bit_length() - 1

    @property
    def rows_across(self) -> int:
        """The rows of each bank that one band of tiles takes."""
        return -(-self.wall_width // (self.part.banks << self.x_bits))

    def holds(self, wall_height: int, other_words: int) -> bool:
        """Whether the memory has room for a wall of this height, and so many other words."""
        rows = -(-wall_height >> self.y_bits) * self.rows_across
        return rows * (self.words // self.part.rows) + other_words <= self.words

    def place(
        self, x: NDArray[np.integer], y: NDArray[np.integer]
    ) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """The bank and the row of each pixel."""
        across, down = x >> self.x_bits, y >> self.y_bits
        bank = (across ^ down) % self.part.banks
        return bank, down * self.rows_across + (across >> self.bank_bits)


def tilings(part: Sdram, width: int, height: int, buffers: int, other_words: int) -> list[Tiles]:
    """The tilings in which a wall fits, from the flattest tile to a square one."""
    flat = Tiles(part, width, (buffers - 1).bit_length(), 0)
    shapes = (Tiles(part, width, flat.slot_bits, bits) for bits in range(flat.x_bits // 2 + 1))
    return [tiles for tiles in shapes if tiles.holds(height, other_words)]


Counters = tuple[tuple[str, int], ...]
"""The names and radices of nested counters, slowest first."""

_LANE_COUNTERS = ("chain", "lane")
_LEAST_DEPTH = 512


@dataclass(frozen=True)
class ReadOrder:
    """The order in which a scan line is read from SDRAM, which the line buffer then undoes.

    The panels want every lane's pixel before the next position, and those lie far apart in the
    memory. So a line is cut into pieces of `run` neighboring slots, and each piece is read lane by
    lane. To that end the counter "slot" is split into the counters "piece" and "step".
    """

    counters: Counters
    """The line's counters, in the order that the panels want."""
    run: int
    by_panel: bool = False
    """Where the panels count within a slot, each has a piece of its own. The run must be 1."""

    @property
    def outer(self) -> Counters:
        """The counters that step from piece to piece."""
        slot = self._slot
        piece = "piece", self.counters[slot][1] // self.run
        return (*self.counters[:slot], piece, *self.counters[slot + 1 :][: self.by_panel])

    @property
    def wanted(self) -> Counters:
        """The counters within a piece, as it leaves the line buffer."""
        return (("step", self.run), *self.counters[self._slot + 1 + self.by_panel :])

    @property
    def reads(self) -> Counters:
        """The counters within a piece, as it is read from the memory."""
        step, *others = self.wanted
        return (*sorted(others, key=lambda counter: counter[0] not in _LANE_COUNTERS), step)

    @property
    def piece_pixels(self) -> int:
        return prod(radix for _, radix in self.wanted)

    @property
    def pieces_held(self) -> int:
        """Pieces in the line buffer: at least two, and enough to ride out the memory's waits."""
        return max(_LEAST_DEPTH // self.piece_pixels, 2)

    @property
    def jumps(self) -> dict[str, int]:
        """For each wanted counter, how far on in the piece as it was read its next pixel lies."""
        reads, jumps, rewind = self.reads, {}, 0
        strides = {name: prod(r for _, r in reads[n + 1 :]) for n, (name, _) in enumerate(reads)}
        for name, radix in reversed(self.wanted):
            jumps[name] = strides[name] - rewind
            rewind += (radix - 1) * strides[name]
        return jumps

    def as_read(self, line: NDArray[np.integer]) -> NDArray[np.integer]:
        """Put a line's values, which are in the order of `counters`, into that of the reads."""
        pieces = line.reshape(-1, *(radix for _, radix in self.wanted))
        return pieces.transpose(0, *(1 + self.wanted.index(c) for c in self.reads)).ravel()

    @property
    def _slot(self) -> int:
        return [name for name, _ in self.counters].index("slot")


@dataclass(frozen=True, eq=False)
class ScanLine:
    """Where the pixels of a typical scan line lie on the wall, in the order of `counters`."""

    counters: Counters
    x: NDArray[np.integer]
    y: NDArray[np.integer]
    tag_bits: int = 0
    """What the line buffer keeps with each pixel."""
    repeats: NDArray[np.bool_] | None = None
    """The outputs for which the card reads the pixel before once more."""

    def as_read(self, order: ReadOrder) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """The x and y of each read."""
        index = order.as_read(np.arange(len(self.x)))
        if self.repeats is not None:
            own = np.where(self.repeats[index], 0, np.arange(len(index)))
            index = index[np.maximum.accumulate(own)]
        return self.x[index], self.y[index]

    def orders(self) -> list[ReadOrder]:
        """The orders worth trying, from the smallest line buffer up."""
        slots = dict(self.counters)["slot"]
        runs = (1 << bits for bits in range(slots.bit_length()))
        return [ReadOrder(self.counters, run) for run in runs if slots % run == 0]
