"""The shift registers on every data pin: what they hold after any number of clocks."""

from collections.abc import Iterable, Mapping
from zlib import crc32

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus, Edges
from rxcard.sim.trace import Levels

Counts = NDArray[np.intp]
"""Numbers of bits shifted in since power-up."""


class Chains:
    """Chains of unequal lengths that share a clock, and start with random contents."""

    def __init__(
        self, bus: Bus, edges: Edges, lengths: Mapping[str, int], rng: np.random.Generator
    ) -> None:
        self.edges = edges
        """The clock edges that shift."""
        self.lengths = lengths
        self.longest = max(lengths.values())
        self._names = bus.trace.names
        sampled = bus.sample_packed(edges)
        rubbish = rng.integers(256, size=(2 * self.longest, sampled.shape[1]), dtype=np.uint8)
        self._stream = np.concatenate([rubbish, sampled]).T.copy()

    @property
    def before_power_up(self) -> int:
        """A count whose contents are random, and unrelated to those at count 0."""
        return -self.longest

    def count_before(self, edges: Edges) -> Counts:
        """How many bits were shifted before each of the bus's `edges`."""
        return np.searchsorted(self.edges, edges)

    def bits(self, pin: str, counts: Counts) -> Levels:
        """Indexed [count, position]. Position 0 is the far end, which holds the oldest bit."""
        byte, bit = divmod(self._names.index(pin), 8)
        length = self.lengths[pin]
        windows = sliding_window_view(self._stream[byte], length)
        return np.bitwise_and(windows[counts + 2 * self.longest - length] >> bit, 1, dtype=np.uint8)

    def words(self, pin: str, counts: Counts) -> NDArray[np.uint16]:
        """The same contents as 16-bit words that were sent MSB first."""
        return np.packbits(self.bits(pin, counts), axis=1).view(">u2").astype(np.uint16)

    def any_set(self, counts: Counts) -> NDArray[np.bool_]:
        """Whether any chain holds a 1 at each count."""
        found = np.zeros(len(counts), dtype=np.bool_)
        stop = counts + 2 * self.longest
        for length in set(self.lengths.values()):
            ones = self._ones(pin for pin in self.lengths if self.lengths[pin] == length)
            found |= np.searchsorted(ones, stop) > np.searchsorted(ones, stop - length)
        return found

    def fingerprints(self, counts: Counts) -> NDArray[np.int64]:
        """A number for each count, the same wherever all chains hold the same."""
        distinct, which = np.unique(counts, return_inverse=True)
        held = np.hstack([np.packbits(self.bits(pin, distinct), axis=1) for pin in self.lengths])
        return np.array([crc32(row) for row in held], np.int64)[which]

    def _ones(self, pins: Iterable[str]) -> NDArray[np.intp]:
        mask = np.packbits(np.isin(self._names, list(pins)), bitorder="little")
        return np.flatnonzero((self._stream & mask[:, None]).any(axis=0))
