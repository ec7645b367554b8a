"""SDRAM timing, in cycles.

Each figure is the slowest among the parts on the boards: M12L64322A at grade 6, M12L16161A,
MT48LC16M16 at grade -75 and AS4C16M16, as LiteDRAM's `modules.py` and the makers give them.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor
from typing import Self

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
class Timing:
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
