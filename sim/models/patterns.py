"""The patterns of `Flashes`, worked out pin by pin: those of a whole wall could take gigabytes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.panel import Hardware


@dataclass(frozen=True, eq=False)
class LazyPatterns(Mapping[str, NDArray[np.float32]]):
    """What `drive` gives for each data pin, with the open LEDs dark."""

    hardware: Hardware
    rows: NDArray[np.intp]
    """The row that each pattern lights."""
    drive: Callable[[str], NDArray[np.float64]]

    def __getitem__(self, pin: str) -> NDArray[np.float32]:
        patterns = self.drive(pin).astype(np.float32)
        for led in self.hardware.open_leds:
            if led.pin == pin:
                patterns[self.rows == led.row, led.position] = 0
        return patterns

    def __iter__(self) -> Iterator[str]:
        return iter(self.hardware.outputs)

    def __len__(self) -> int:
        return len(self.hardware.outputs)
