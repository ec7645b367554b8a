"""Bytes on a serial line: 8 data bits from the lowest, no parity, one stop bit."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.trace import PS_PER_S, Levels, Times

BITS = 10


def line_levels(data: bytes) -> Levels:
    """The line's level in each bit time."""
    levels = np.zeros((len(data), BITS), np.uint8)
    levels[:, 1:-1] = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], 1, bitorder="little")
    levels[:, -1] = 1
    return levels.ravel()


def as_runs(levels: Levels, clocks_per_bit: Fraction | float) -> tuple[Levels, NDArray[np.int64]]:
    """Each stretch of one level, and the clock cycles that it lasts."""
    starts = np.flatnonzero(np.diff(levels, prepend=2))
    edges = np.ceil(np.append(starts, len(levels)) * float(clocks_per_bit))
    return levels[starts], np.diff(edges).astype(np.int64)


class LineReader:
    """Reads bytes from a line's changes, as a UART would, in as many portions as they come."""

    def __init__(self, baud: int) -> None:
        self._middles_ps = (np.arange(BITS) + 0.5) * PS_PER_S / baud
        self._times, self._levels = np.zeros(0, np.int64), np.zeros(0, np.uint8)

    def read(self, times: Times, levels: Levels, now_ps: int) -> bytes:
        """The bytes that are complete at `now_ps`. One with a low stop bit is left out."""
        times, levels = np.append(self._times, times), np.append(self._levels, levels)
        data, at = bytearray(), 0
        while at < len(times):
            if levels[at]:
                at += 1
                continue
            samples = times[at] + self._middles_ps
            if samples[-1] > now_ps:
                break
            rows = np.searchsorted(times, samples, side="right") - 1
            bits, at = levels[rows], rows[-1] + 1
            if bits[-1] and not bits[0]:
                data.extend(np.packbits(bits[1:-1], bitorder="little").tobytes())
        self._times, self._levels = times[at:], levels[at:]
        return bytes(data)
