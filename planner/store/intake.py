"""How fast a frame store takes pixels, and the FIFO that a source which cannot wait then needs."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil

SMALLEST_FIFO = 256
"""A shorter one would take as many block RAMs."""
_SPARE_WORDS = 16
"""For the cycles that a FIFO's counts take to cross, and that the store takes to end a frame."""


@dataclass(frozen=True)
class Intake:
    """The frame store's write port, as a link sees it."""

    pixels_per_s: Fraction
    """On average, while the display reads too."""
    stall_s: Fraction = Fraction(0)
    """The longest for which it takes none."""
    follows_core: bool = True
    """A faster core clock would let it take more."""


def fifo_depth(words: int, given_per_s: Fraction, intake: Intake, burst: int = 0) -> int:
    """The power of two that holds the worst backlog of a frame.

    The frame has so many `words`, which come at `given_per_s` on average and `burst` at a time.
    `intake` counts in the same words.
    """
    behind = words * max(1 - intake.pixels_per_s / given_per_s, 0)
    backlog = min(ceil(burst + behind + given_per_s * intake.stall_s), words) + _SPARE_WORDS
    return max(1 << (backlog - 1).bit_length(), SMALLEST_FIFO)
