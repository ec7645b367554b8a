"""The order in which SDRAM is read, which is not the one in which the panels want their pixels."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Counter(NamedTuple):
    """One of several nested counters, which runs from 0 to `radix` - 1."""

    name: str
    radix: int


@dataclass(frozen=True)
class ReadOrder:
    """A scan line, read in pieces that each hold `run` neighbouring slots of every chip.

    The panels want one slot of all chips before the next. Where they simply want one position
    after another, the whole chain counts as a single chip.

        position = chip * slots + piece * run + step
    """

    lanes: int
    chips: int
    slots: int
    run: int

    def __post_init__(self) -> None:
        if self.slots % self.run:
            raise ValueError(f"a run of {self.run} does not divide {self.slots} slots")

    @property
    def reads(self) -> tuple[Counter, ...]:
        """How the scan order counts through a line, outermost first."""
        return self._counters("piece", "lane", "chip", "step")

    @property
    def wanted(self) -> tuple[Counter, ...]:
        """How the line leaves the line buffer."""
        return self._counters("piece", "step", "chip", "lane")

    @property
    def piece_pixels(self) -> int:
        return prod(counter.radix for counter in self.reads[1:])

    def as_read(self, line: NDArray[np.integer]) -> NDArray[np.integer]:
        """Flatten values that are indexed [lane, position] in the order of `reads`."""
        return line.reshape(self.lanes, self.chips, -1, self.run).transpose(2, 0, 1, 3).ravel()

    def _counters(self, *names: str) -> tuple[Counter, ...]:
        radix = {
            "piece": self.slots // self.run,
            "lane": self.lanes,
            "chip": self.chips,
            "step": self.run,
        }
        return tuple(Counter(name, radix[name]) for name in names)


@dataclass(frozen=True, eq=False)
class ScanLine:
    """Where the pixels of a typical scan line lie on the wall, indexed [lane, position]."""

    x: NDArray[np.integer]
    y: NDArray[np.integer]
    slots: int | None = None
    """A chip's outputs, if they are sent slot by slot, as an S-PWM chip's 16 are."""
    tag_bits: int = 0
    """What the line buffer keeps with each pixel."""

    def orders(self) -> list[ReadOrder]:
        """The orders worth trying, from the smallest line buffer up."""
        lanes, positions = self.x.shape
        slots = self.slots or positions
        runs = [run for run in (1, 2, 4, 8, 16, 32, 64) if slots % run == 0]
        return [ReadOrder(lanes, positions // slots, slots, run) for run in runs]
