"""A camera with a rolling shutter, pointed at the wall."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.judge import Result
from rxcard.sim.models.panel import Flashes
from rxcard.sim.trace import PS_PER_S

Light = NDArray[np.float64]


@dataclass(frozen=True)
class Camera:
    """The wall fills its picture from top to bottom, with a line of the sensor for each row."""

    exposure_s: float
    readout_s: float
    """How much later than at the wall's top edge the exposure begins at its bottom edge."""
    start_s: float = 0.0
    """When it begins at the top, from the start of the result's window."""

    def __post_init__(self) -> None:
        if not self.exposure_s > 0 or not self.readout_s >= 0:
            raise ValueError(f"{self} needs an exposure above 0, and a readout of 0 or more")

    def photograph(self, result: Result, flashes: Flashes | None = None) -> Light:
        """Like `result.light`, but with each row's own exposure in place of the window.

        The window holds whole PWM cycles of a still picture, so it is taken to repeat for ever.
        Give `result.flashes()` to save working them out for each of several photographs.
        """
        hookup = result.hookup
        begin_s, end_s = result.window_s
        if end_s <= begin_s:
            return np.zeros(hookup.shape)
        flashes = flashes or result.flashes()
        height = hookup.shape[0]
        opens_s = begin_s + self.start_s + self.readout_s * np.arange(height) / height

        rows = [np.flatnonzero(flashes.row == row) for row in range(result.hardware.scan)]
        seen = [self._seen(flashes, some, opens_s, end_s - begin_s) for some in rows]
        by_pin = {}
        for pin, outlet in hookup.outlets.items():
            patterns = flashes.patterns[pin]
            by_pin[pin] = np.array(
                [
                    np.einsum("pf,fp->p", shares[y], patterns[flashes.pattern[some]])
                    for some, shares, y in zip(rows, seen, outlet.y, strict=True)
                ]
            )
        return hookup.on_the_wall(by_pin)

    def _seen(
        self, flashes: Flashes, some: NDArray[np.intp], opens_s: Light, period_s: float
    ) -> Light:
        """The share of each line's exposure that each of some flashes takes up."""
        start_s = flashes.start_ps[some] / PS_PER_S
        length_s = (flashes.end_ps[some] - flashes.start_ps[some]) / PS_PER_S

        def lit_until(times_s: Light) -> Light:
            repeats, rest_s = np.divmod(times_s[:, None] - start_s, period_s)
            return repeats * length_s + np.minimum(rest_s, length_s)

        return (lit_until(opens_s + self.exposure_s) - lit_until(opens_s)) / self.exposure_s


def bar_depth(photograph: Light, light: Light) -> float:
    """How much darker the darkest row came out than the brightest, each against its true light."""
    true = light.sum(axis=(1, 2))
    ratios = photograph.sum(axis=(1, 2))[true > 0] / true[true > 0]
    return float(1 - ratios.min() / ratios.max()) if ratios.any() else 0.0
