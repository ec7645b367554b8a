"""The model of the BCM chips, for which the card does the PWM with bit planes and OE.

| Step | From | To | In |
|---|---|---|---|
| 1 | LE pulses and data | The output latches and settings | `outputs`, `dp3246b` |
| 2 | Pulses on OE | Lit spans, and the last whole frames | `oe` |
| 3 | Those spans, and the rows | Light, in whole picoseconds | here |
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bcm.chips import PARTS, BcmPart, Dp3246bPart, RegisterPart
from rxcard.sim.models.bcm.dp3246b import decode_dp3246b
from rxcard.sim.models.bcm.oe import OePulses, PulseWindow, check_blanking
from rxcard.sim.models.bcm.outputs import (
    FULL_GAIN,
    OutputStage,
    decode_plain,
    decode_with_registers,
)
from rxcard.sim.models.bus import Bus
from rxcard.sim.models.chip_model import ChipModel
from rxcard.sim.models.panel import (
    Averaging,
    Flashes,
    FrameLight,
    Hardware,
    LazyPatterns,
    Observation,
    with_open_leds,
)
from rxcard.sim.models.rows import RowSelection, select_rows
from rxcard.sim.models.rules import BCM
from rxcard.sim.trace import Indices, Times, Trace


class BcmModel(ChipModel[BcmPart]):
    """Panels of BCM chips, run through one trace."""

    parts, rules = PARTS, BCM

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        super().__init__(trace, hardware, averaging)
        self.rows = rows = selected = self.run_row_driver()
        if hardware.row_off_ps:  # A row then conducts for longer than the card selects it.
            selected = select_rows(trace, replace(hardware, row_off_ps=0))
        check_blanking(trace, selected, self.violations)
        for bus, running in self.powered_buses():
            self.enables = OePulses(bus.trace, self._decode(bus, running), selected)
            self.window = self.enables.window(averaging)
            self.enables.check(rows, self.window, hardware.scan, self.violations)
            if self.first_light_s is None:
                self.first_light_s = self.enables.first_light_s()
        self.lit = list(_exposures(self.enables, rows, self.window))

    def _decode(self, bus: Bus, running: bool) -> OutputStage:
        if isinstance(self.part, Dp3246bPart):
            return decode_dp3246b(self, self.part, bus, running=running)
        if isinstance(self.part, RegisterPart):
            return decode_with_registers(self, self.part, bus, running=running)
        return decode_plain(self, self.part, bus)

    def observation(self) -> Observation:
        return self.report(
            self.window,
            light={pin: self._light(pin, self.lit, self.window) for pin in self.hardware.outputs},
            frame_rate_hz=self.window.rate_hz(self.window.frames),
            refresh_hz=self.enables.refresh_hz(self.window),
            registers=self.enables.outputs.registers,
            open_leds=self.enables.outputs.found_open,
        )

    def frames(self) -> Iterator[FrameLight]:
        for window in self.enables.whole_frames(self.averaging):
            lit = list(_exposures(self.enables, self.rows, window))
            light = {pin: self._light(pin, lit, window) for pin in self.hardware.outputs}
            yield FrameLight(window.span_s, light)

    def _light(self, pin: str, lit: list["_Exposures"], window: PulseWindow) -> NDArray[np.float64]:
        """Each LED's lit share of a window, times its gain."""
        hardware = self.hardware
        total = np.zeros((hardware.scan, hardware.outputs[pin]), np.int64)
        for group in lit:
            drive = group.drive(pin)
            bounds = np.searchsorted(group.row, np.arange(hardware.scan + 1))
            for row, entries in enumerate(map(slice, bounds, bounds[1:])):
                total[row] += np.einsum("i,ij->j", group.ps[entries], drive[entries])
        return with_open_leds(total / (FULL_GAIN * window.length_ps), pin, hardware.open_leds)

    def flashes(self) -> Flashes:
        """The same light, flash by flash. Open LEDs are dark, and their crosses are left out."""
        lit, hardware = self.lit, self.hardware

        def joined(arrays: Iterator[NDArray], *shape: int) -> NDArray:
            return np.concatenate([np.empty((0, *shape), np.int64), *arrays])

        start, end = joined(group.start for group in lit), joined(group.end for group in lit)
        row = joined(group.row for group in lit)
        share = joined(group.ps for group in lit) / (end - start) / FULL_GAIN

        def pattern(pin: str) -> NDArray[np.float64]:
            drive = joined((group.drive(pin) for group in lit), hardware.outputs[pin])
            return drive * share[:, None]

        order = np.argsort(start, kind="stable")
        patterns = LazyPatterns(hardware, row, pattern)
        return Flashes(start[order], end[order], row[order], order, patterns)


class _Exposures(NamedTuple):
    """The light of all chips that widen OE by the same time, for each lit span and row."""

    outputs: OutputStage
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
        settings, latches = self.outputs.settings, self.outputs.latches
        bits = self.outputs.chains.bits(pin, latches.counts[self.latch])
        gain = settings.gain[pin][self.state].astype(np.uint16)
        gain *= settings.widening_ps[pin][self.state] == self.widening_ps
        per_chip = bits.shape[1] // gain.shape[1]
        for led in self.outputs.found_open:
            if led.pin == pin:
                masking = settings.masking[pin][self.state, led.position // per_chip]
                bits[masking & (latches.line[self.latch] == led.row), led.position] = 0
        return np.multiply(np.repeat(gain, per_chip, axis=1), bits, dtype=np.uint16)


def _exposures(enables: OePulses, rows: RowSelection, window: PulseWindow) -> Iterator[_Exposures]:
    """All that is lit in the window, sorted by row."""
    states = np.unique(enables.state[enables.pieces(window).pulse])
    widenings = [ps[states].ravel() for ps in enables.outputs.settings.widening_ps.values()]
    for widening_ps in np.unique(np.concatenate(widenings)).tolist():
        pieces = enables.pieces(window, widening_ps)
        piece, row, ps = rows.overlap(pieces.start, pieces.end)
        order = np.argsort(row, kind="stable")
        start, end, pulse, latch = (column[piece[order]] for column in pieces)
        row, ps, state = row[order], ps[order], enables.state[pulse]
        yield _Exposures(enables.outputs, widening_ps, start, end, row, ps, latch, state)
