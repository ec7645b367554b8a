"""Where each pixel lies in SDRAM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rxcard.config.target import Sdram

WORD_BITS = 32
"""Each pixel takes one word, so that no write needs a byte mask."""


@dataclass(frozen=True)
class Tiles:
    """Each row of the memory holds a tile of the wall, with all the slots of its pixels.

    So a burst goes on whichever slots its pixels are in. Tiles that touch are in different banks.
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
        rows = -(-wall_height >> self.y_bits) * self.rows_across
        return rows * (self.words // self.part.rows) + other_words <= self.words

    def place(
        self, x: NDArray[np.integer], y: NDArray[np.integer]
    ) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """The bank and the row of each pixel."""
        across, down = x >> self.x_bits, y >> self.y_bits
        bank = (across ^ down) % self.part.banks
        return bank, down * self.rows_across + (across >> self.bank_bits)


def layouts(part: Sdram, width: int, height: int, buffers: int, other_words: int) -> list[Tiles]:
    """The tilings in which a wall fits, from the flattest tile to a square one."""
    flat = Tiles(part, width, (buffers - 1).bit_length(), 0)
    shapes = (Tiles(part, width, flat.slot_bits, bits) for bits in range(flat.x_bits // 2 + 1))
    return [tiles for tiles in shapes if tiles.holds(height, other_words)]
