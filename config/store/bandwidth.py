"""How many of the SDRAM's cycles a wall's traffic takes."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.store.tiles import Tiles
from rxcard.config.store.timing import HIGHEST_HZ, Timing

QUEUE_DEPTH = 256
"""Of each port's queues."""
_LONGEST_TURN = QUEUE_DEPTH // 2
_SHORTEST_TURN = 8

# Cycles that the controller loses at the highest clock. At a slower one it loses no more.
_OTHER_BANK = 2
_SAME_BANK = 5
_SHORTEST_ROW = 6
_TURN = 7
_REFRESH = 20


class Load(NamedTuple):
    """What one port asks of the memory."""

    words_per_s: Fraction
    cycles_per_word: float


def turns(loads: Sequence[Load]) -> tuple[int, ...]:
    """Turns in proportion to the rates, so that a port in a hurry cannot starve another."""
    most = max(1, *(load.words_per_s for load in loads))
    shares = (ceil(_LONGEST_TURN * load.words_per_s / most) for load in loads)
    return tuple(max(share, _SHORTEST_TURN) for share in shares)


def clock_needed(tiles: Tiles, loads: Sequence[Load]) -> float:
    """The clock at which every port gets its rate, though none of them ever pauses."""
    shares = list(zip(turns(loads), loads, strict=True))
    cycles = sum(turn * load.cycles_per_word + _TURN for turn, load in shares)
    rounds_per_s = max(load.words_per_s / turn for turn, load in shares)
    refreshes_per_s = HIGHEST_HZ / Timing.at(Fraction(HIGHEST_HZ), tiles.part.rows).refresh_period
    return float(rounds_per_s) * cycles + refreshes_per_s * _REFRESH


def cycles_per_pixel(tiles: Tiles, x: NDArray[np.integer], y: NDArray[np.integer]) -> float:
    """The mean cost of visiting these pixels in order."""
    bank, row = tiles.place(x.astype(np.int64), y.astype(np.int64))
    lasts = np.append(np.flatnonzero(np.diff(bank) | np.diff(row)), len(x) - 1)
    pixels = np.diff(lasts, prepend=-1)
    open_for = np.maximum(pixels * tiles.beats + _OTHER_BANK, _SHORTEST_ROW)
    same_bank = np.count_nonzero(np.diff(bank[lasts]) == 0)
    return float(open_for.sum() + same_bank * (_SAME_BANK - _OTHER_BANK)) / len(x)


def cycles_per_word(tiles: Tiles, run: int) -> float:
    """The cost of words that come in runs, any of which may begin in the bank just used."""
    return max(run * tiles.beats + _SAME_BANK, _SHORTEST_ROW + 1) / run
