"""Adds up the light of a window, in whole picoseconds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.faults import with_open_leds
from rxcard.sim.models.latched.outputs import FULL_GAIN
from rxcard.sim.models.latched.timing import Enables, Window
from rxcard.sim.models.panel import Flashes, Hardware
from rxcard.sim.models.patterns import LazyPatterns
from rxcard.sim.models.rows import Indices, RowSelection
from rxcard.sim.trace import Times


class Exposures(NamedTuple):
    """The light of the chips that widen OE by one amount: an entry for each piece and row."""

    enables: Enables
    widening_ps: int
    start: Times
    end: Times
    row: Indices
    ps: Times
    """For how much of the piece the row conducts."""
    latch: Indices
    state: Indices

    def drive(self, pin: str) -> NDArray[np.uint16]:
        """The current of each output in parts of `FULL_GAIN`, indexed [entry, position]."""
        outputs = self.enables.outputs
        settings, latches = outputs.settings, outputs.latches
        bits = outputs.chains.bits(pin, latches.counts[self.latch])
        gain = settings.gain[pin][self.state].astype(np.uint16)
        gain *= settings.widening_ps[pin][self.state] == self.widening_ps
        per_chip = bits.shape[1] // gain.shape[1]
        for led in outputs.found_open:
            if led.pin == pin:
                masking = settings.masking[pin][self.state, led.position // per_chip]
                bits[masking & (latches.line[self.latch] == led.row), led.position] = 0
        return np.multiply(np.repeat(gain, per_chip, axis=1), bits, dtype=np.uint16)


def exposures(enables: Enables, rows: RowSelection, window: Window) -> Iterator[Exposures]:
    """All that is lit in the window, sorted by row."""
    states = np.unique(enables.state[enables.pieces(window).pulse])
    widenings = [ps[states].ravel() for ps in enables.outputs.settings.widening_ps.values()]
    for widening_ps in np.unique(np.concatenate(widenings)).tolist():
        pieces = enables.pieces(window, widening_ps)
        piece, row, ps = rows.overlap(pieces.start, pieces.end)
        order = np.argsort(row, kind="stable")
        start, end, pulse, latch = (column[piece[order]] for column in pieces)
        yield Exposures(
            enables, widening_ps, start, end, row[order], ps[order], latch, enables.state[pulse]
        )


def light(
    lit: list[Exposures], window: Window, hardware: Hardware
) -> dict[str, NDArray[np.float64]]:
    """Each LED's lit share of the window, times its gain."""
    shares = {}
    for pin, length in hardware.outputs.items():
        total = np.zeros((hardware.scan, length), np.int64)
        for group in lit:
            drive = group.drive(pin)
            bounds = np.searchsorted(group.row, np.arange(hardware.scan + 1))
            for row, entries in enumerate(map(slice, bounds, bounds[1:])):
                total[row] += np.einsum("i,ij->j", group.ps[entries], drive[entries])
        driven = total / (FULL_GAIN * max(window.end - window.start, 1))
        shares[pin] = with_open_leds(driven, pin, hardware.open_leds)
    return shares


def flashes(lit: list[Exposures], hardware: Hardware) -> Flashes:
    """The same light, flash by flash. Open LEDs are dark, and their crosses are left out."""

    def joined(arrays: Iterator[NDArray], *shape: int) -> NDArray:
        return np.concatenate([np.empty((0, *shape), np.int64), *arrays])

    start, end = joined(group.start for group in lit), joined(group.end for group in lit)
    row = joined(group.row for group in lit)
    share = joined(group.ps for group in lit) / (end - start) / FULL_GAIN

    def pattern(pin: str) -> NDArray[np.float64]:
        return joined((group.drive(pin) for group in lit), hardware.outputs[pin]) * share[:, None]

    order = np.argsort(start, kind="stable")
    patterns = LazyPatterns(hardware, row, pattern)
    return Flashes(start[order], end[order], row[order], order, patterns)
