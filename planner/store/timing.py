"""SDRAM and time: the spacing of commands, the phase of the clock, and the cost of traffic.

Each figure of the memory is the slowest among the parts on the boards: M12L64322A at grade 6,
M12L16161A, MT48LC16M16 at grade -75 and AS4C16M16, as LiteDRAM's `modules.py` and the makers give
them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rxcard.config.units import show
from rxcard.planner.store.tiles import Tiles

HIGHEST_HZ = 100_000_000
"""The limit of these parts with a CAS latency of 2."""
CAS_LATENCY = 2
START_REFRESHES = 8
TEST_ROUNDS = 8

_REFRESH_SLACK = 48
"""More cycles than a refresh can wait behind the accesses in the controller."""


def _row_ns(rows: int) -> int:
    return 21 if rows > 4096 else 20


@dataclass(frozen=True)
class SdramTiming:
    """The least cycles from one command to the next, named as in the datasheets."""

    power_up: int
    rcd: int
    rp: int
    ras: int
    wr: int
    rfc: int
    refresh_period: int

    @staticmethod
    def highest_hz(rows: int) -> int:
        """Up to this clock, opening or closing a row takes two cycles."""
        return min(2 * 10**9 // _row_ns(rows), HIGHEST_HZ)

    @classmethod
    def at(cls, clock_hz: Fraction, rows: int) -> Self:
        def cycles(ns: int) -> int:
            return ceil(ns * clock_hz / 10**9)

        row_ns = _row_ns(rows)
        return cls(
            power_up=cycles(200_000),
            rcd=cycles(row_ns),
            rp=cycles(row_ns),
            ras=cycles(46),  # Not 44: with tRP this then covers the 66 ns of tRC.
            wr=cycles(15),
            rfc=cycles(66),
            refresh_period=floor(Fraction(64, 1000) / max(rows, 4096) * clock_hz) - _REFRESH_SLACK,
        )


# The memory's clock edge must come while commands are steady, and the controller's while read data
# are. Both depend on how far the memory's clock leads the controller's, in nanoseconds and not in
# degrees. These figures cover the ECP5's pads from their fastest to their slowest.
LEAD_NS = 3.5
"""The planned lead. It lies between the limits below at every clock up to 100 MHz."""
SWEEP_TURNS = 2
"""Turns of the phase at power-up. A good window that straddles the start of one is whole in two."""
STEP_CYCLES = 8
"""The length of each pulse that moves the PLL's phase, with the pause after it."""

_HOLD_NS, _SETUP_NS = 1.2, 2.6
"""The least lead, and the least lag, at which the memory takes commands."""
_CHANGING_NS = (5.5, 12.4)
"""From the PLL's edge for the memory: read data start to change, and are steady again."""
_FEWEST_POINTS = 24


class PhaseSweep(NamedTuple):
    """The phases that the card tries at power-up: so many points to a turn, so many steps apart."""

    points: int = 1
    steps: int = 0

    @classmethod
    def of(cls, steps_per_turn: int) -> Self:
        """The quickest sweep that has enough points, and whose steps divide a turn exactly."""
        for steps in range(steps_per_turn // _FEWEST_POINTS, 1, -1):
            if steps_per_turn % steps == 0:
                return cls(steps_per_turn // steps, steps)
        return cls(steps_per_turn, 1)


def planned_phase(clock_hz: Fraction) -> int:
    """The degrees by which the memory's clock lags at power-up, before it is trained."""
    return round(360 * (1 - LEAD_NS * clock_hz / 10**9))


def phase_warnings(degrees: int, clock_hz: Fraction) -> list[str]:
    """Warn if the wall file's `memory.phase` samples commands or data while they change."""
    period_ns = float(10**9 / clock_hz)
    lag_ns = period_ns * degrees / 360
    lead_ns = period_ns - lag_ns
    if lead_ns < _HOLD_NS or lag_ns < _SETUP_NS:
        fault = "the SDRAM may take its commands"
    elif any(_CHANGING_NS[0] < ns < _CHANGING_NS[1] for ns in (lead_ns, lead_ns + period_ns)):
        fault = "the card may sample the SDRAM's data"
    else:
        return []
    return [
        f"With memory.phase = {degrees} at {show(clock_hz, 'Hz')}, {fault} while they change. "
        "Remove memory.phase, and the card finds the best phase at power-up."
    ]


QUEUE_DEPTH = 256
"""The depth of the FIFOs between each port and the memory."""
LONGEST_TURN = QUEUE_DEPTH // 2
SHORTEST_TURN = 8

# Cycles that the controller loses at the highest clock. At a slower one it loses no more.
_OTHER_BANK = 2
_SAME_BANK = 5
_SHORTEST_ROW = 6
_CHANGE_OF_PORT = 7
_REFRESH = 20


class PortLoad(NamedTuple):
    """What one port asks of the memory."""

    words_per_s: Fraction
    cycles_per_word: float


def turns(loads: Sequence[PortLoad]) -> tuple[int, ...]:
    """The arbiter's turn for each port, in words. It follows the rates, so that none is starved."""
    most = max(1, *(load.words_per_s for load in loads))
    shares = (ceil(LONGEST_TURN * load.words_per_s / most) for load in loads)
    return tuple(max(share, SHORTEST_TURN) for share in shares)


def round_cycles(shares: Sequence[int], loads: Sequence[PortLoad]) -> float:
    """How long it takes for every port to have its turn."""
    pairs = zip(shares, loads, strict=True)
    return sum(turn * load.cycles_per_word + _CHANGE_OF_PORT for turn, load in pairs)


def clock_needed(tiles: Tiles, loads: Sequence[PortLoad]) -> float:
    """The clock at which every port gets its rate, though none of them ever pauses."""
    shares = turns(loads)
    cycles = round_cycles(shares, loads)
    rounds_per_s = max(load.words_per_s / turn for turn, load in zip(shares, loads, strict=True))
    refreshes_per_s = (
        HIGHEST_HZ / SdramTiming.at(Fraction(HIGHEST_HZ), tiles.part.rows).refresh_period
    )
    return float(rounds_per_s) * cycles + refreshes_per_s * _REFRESH


def cycles_per_pixel(tiles: Tiles, x: NDArray[np.integer], y: NDArray[np.integer]) -> float:
    """The memory's cycles for each of these pixels, on average, if they are accessed in order."""
    bank, row = tiles.place(x.astype(np.int64), y.astype(np.int64))
    lasts = np.append(np.flatnonzero(np.diff(bank) | np.diff(row)), len(x) - 1)
    pixels = np.diff(lasts, prepend=-1)
    open_for = np.maximum(pixels * tiles.beats + _OTHER_BANK, _SHORTEST_ROW)
    same_bank = np.count_nonzero(np.diff(bank[lasts]) == 0)
    return float(open_for.sum() + same_bank * (_SAME_BANK - _OTHER_BANK)) / len(x)


def cycles_per_word(tiles: Tiles, run: int) -> float:
    """The cost of words that come in runs, any of which may begin in the bank just used."""
    return max(run * tiles.beats + _SAME_BANK, _SHORTEST_ROW + 1) / run
