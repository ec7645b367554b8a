"""The order in which SDRAM is read, which is not the one in which the panels want their pixels."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

Counters = tuple[tuple[str, int], ...]
"""The names and radices of nested counters, slowest first."""

_LANE_COUNTERS = ("chain", "lane")
_LEAST_DEPTH = 512


@dataclass(frozen=True)
class ReadOrder:
    """A scan line, read in pieces that each hold `run` neighboring slots.

    The panels want every lane's pixel before the next position, and those lie far apart. So the
    counter "slot" is split into "piece" and "step", and a piece is read lane by lane.
    """

    counters: Counters
    """As the panels want them."""
    run: int

    @property
    def outer(self) -> Counters:
        """What counts the pieces of a line."""
        return (*self.counters[: self._slot], ("piece", self.counters[self._slot][1] // self.run))

    @property
    def wanted(self) -> Counters:
        """How a piece leaves the line buffer."""
        return (("step", self.run), *self.counters[self._slot + 1 :])

    @property
    def reads(self) -> Counters:
        """How a piece is read."""
        step, *others = self.wanted
        return (*sorted(others, key=lambda counter: counter[0] not in _LANE_COUNTERS), step)

    @property
    def piece_pixels(self) -> int:
        return prod(radix for _, radix in self.wanted)

    @property
    def pieces_held(self) -> int:
        """One is read while another leaves. Small ones come in numbers, to ride out the waits."""
        return max(_LEAST_DEPTH // self.piece_pixels, 2)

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

    def orders(self) -> list[ReadOrder]:
        """The orders worth trying, from the smallest line buffer up."""
        slots = dict(self.counters)["slot"]
        runs = (1 << bits for bits in range(slots.bit_length()))
        return [ReadOrder(self.counters, run) for run in runs if slots % run == 0]
