"""Where things lie in a universal card's SDRAM, whose logic is the same for every wall.

The wall is cut into blocks of 64 by 8 pixels, which are numbered down each column in turn. A row
of a block is a segment of the triple buffer, so one multiplication gives a pixel's address:

    address = | x: 6 bits | y: 3 bits | block |        from the lowest bit

From there to the word takes only gates. Exchanging bits of x and y gives the tiles their shape,
and the bank is a parity of all the higher bits, so that tiles which touch seldom share one.

    word 0                                     half                                      top
    | frames, in three of each pixel's four slots ->                              <- scratch |
    | staging, in the fourth slots ->           |
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from rxcard.planner.store.tiles import Tiles
from rxcard.planner.target import Sdram

SLOT_BITS = 2
BLOCK_X_BITS, BLOCK_Y_BITS, BLOCK_BITS = 6, 3, 10
"""The widths of the three parts of an address."""
BLOCK_WIDTH, BLOCK_HEIGHT = 1 << BLOCK_X_BITS, 1 << BLOCK_Y_BITS
BLOCK_WORDS = BLOCK_WIDTH * BLOCK_HEIGHT << SLOT_BITS
SPREAD_BITS = 4
"""A chip has 2 ** this many outputs."""
SCRATCH_WORDS = 1 << 20
"""The most that a driver can address."""


@dataclass(frozen=True)
class BlockTiles(Tiles):
    """The tiles of a wall that is cut into blocks."""

    bands: int = 1
    """The blocks from one column to the next. Some at the foot of each may be unused."""
    spread: bool = False
    """A block's rows lie a chip's outputs apart. That suits panels on end whose chips all take the
    same output at once: a fixed build reads them through a far larger line buffer."""

    @property
    def columns(self) -> int:
        return -(-self.wall_width // BLOCK_WIDTH)

    @property
    def blocks(self) -> int:
        return self.columns * self.bands

    def holds(self, wall_height: int, other_words: int) -> bool:
        return (
            self.bands >= bands_for(wall_height, self.spread)
            and self.blocks <= 1 << BLOCK_BITS
            and other_words <= scratch_room(self.part)
            and self.blocks * BLOCK_WORDS + other_words <= self.words
        )

    def place(
        self, x: NDArray[np.integer], y: NDArray[np.integer]
    ) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        if self.spread:
            low = y % (BLOCK_HEIGHT << SPREAD_BITS)
            y = y - low + (low % (1 << SPREAD_BITS) << BLOCK_Y_BITS) + (low >> SPREAD_BITS)
        tile = (x >> BLOCK_X_BITS) * self.bands * BLOCK_HEIGHT + y
        for bit in range(self.y_bits):
            tile = tile & ~(1 << bit) | (x >> BLOCK_X_BITS - 1 - bit & 1) << bit
        tile = (tile << BLOCK_X_BITS + SLOT_BITS) // self.part.columns
        bank = np.zeros_like(tile)
        for shift in range(0, BLOCK_Y_BITS + BLOCK_BITS, self.bank_bits):
            bank ^= (tile >> shift) % self.part.banks
        return bank, tile >> self.bank_bits


def scratch_room(part: Sdram) -> int:
    """The most words that a driver may have: the upper half, where there is no staging."""
    return min(part.banks * part.rows * part.columns // 2, SCRATCH_WORDS)


def bands_for(height: int, spread: bool) -> int:
    """The blocks in a column of the wall."""
    together = 1 << SPREAD_BITS * spread
    return -(-height // (BLOCK_HEIGHT * together)) * together


def block_tilings(part: Sdram, width: int, height: int, other_words: int) -> list[Tiles]:
    """The tilings in which a wall fits.

    Where the columns are a power of two apart, neighbors across differ in fewer bits, and so are
    in different banks more often.
    """
    found: list[Tiles] = []
    for spread, y_bits in product((False, True), range(BLOCK_Y_BITS + 1)):
        least = bands_for(height, spread)
        for bands in sorted({least, 1 << (least - 1).bit_length()}):
            tiles = BlockTiles(part, width, SLOT_BITS, y_bits, bands, spread)
            if tiles.holds(height, other_words) and (y_bits or not spread):
                found.append(tiles)
    return found
