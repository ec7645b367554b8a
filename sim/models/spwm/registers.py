"""The registers of all chips at one moment, and what they mean (DP3252 datasheet, 10.8, 10.10)."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.spwm.chips import Chip

ADDRESSES = range(0x02, 0x18)
UNIT_CURRENT_A = 0.018
"""The current at a gain of 1 with a resistor of 1 kOhm."""

PerChip = NDArray[np.int64]


class Mode(IntEnum):
    """The display modes of reg0C[7:6]."""

    FRAME_SYNCHRONOUS = 0
    LOW_GRAY_HIGH_REFRESH = 1
    INDEPENDENT_SYNCHRONOUS = 2
    INDEPENDENT_ASYNCHRONOUS = 3


@dataclass(frozen=True, eq=False)
class Registers:
    """Both arrays are indexed [address, chip]. Each property has a value for each chip."""

    chip: Chip
    values: NDArray[np.uint8]
    written: NDArray[np.bool_]

    @classmethod
    def at_power_up(cls, chip: Chip, count: int, rng: np.random.Generator) -> Self:
        values = rng.integers(256, size=(ADDRESSES.stop, count), dtype=np.uint8)
        return cls(chip, values, np.zeros(values.shape, dtype=np.bool_))

    def after(self, words: NDArray[np.uint16]) -> Self:
        """The registers once each chip has taken its word: `self`, if that changes nothing."""
        chips = np.flatnonzero(np.isin(words >> 8, ADDRESSES))
        where, new = (words[chips] >> 8, chips), words[chips] & 0xFF
        if self.written[where].all() and (self.values[where] == new).all():
            return self
        values, written = self.values.copy(), self.written.copy()
        values[where], written[where] = new, True
        return type(self)(self.chip, values, written)

    def missing(self, *addresses: int) -> list[int]:
        """Those of `addresses` that some chip has not been given since power-up."""
        return [address for address in addresses if not self.written[address].all()]

    def field(self, address: int, high: int, low: int) -> PerChip:
        """Bits `high` down to `low` of a register."""
        return (self.values[address].astype(np.int64) >> low) & ((2 << (high - low)) - 1)

    def flag(self, address: int, bit: int) -> NDArray[np.bool_]:
        """Where a bit has been written as 1."""
        return self.written[address] & (self.field(address, bit, bit) == 1)

    @property
    def lines(self) -> PerChip:
        return self.field(0x02, 5, 0) + 1

    @property
    def groups(self) -> PerChip:
        return self.field(0x03, 6, 0) + 1

    @property
    def mode(self) -> PerChip:
        return self.field(0x0C, 7, 6)

    @property
    def pwm_ticks(self) -> PerChip:
        """Gray clocks of PWM in a line."""
        return 4 * (self.field(0x04, 6, 0) + 1)

    @property
    def full_scale(self) -> PerChip:
        return self.pwm_ticks * self.groups - 1

    @property
    def pll_factor(self) -> PerChip:
        return self.field(0x06, 2, 0) + 1 + 4 * (self.flag(0x14, 0) & self.chip.pll_boost)

    @property
    def lead_ticks(self) -> PerChip:
        """Gray clocks of de-ghosting before the PWM."""
        return 2 * (self.field(0x05, 7, 4) + 1)

    @property
    def line_clocks(self) -> NDArray[np.float64]:
        """Periods of CLK for which a line keeps the chip busy."""
        tail_ticks = 2 * (self.field(0x05, 3, 0) + 1)
        return (self.lead_ticks + self.pwm_ticks + tail_ticks) / self.pll_factor

    @property
    def no_resistor(self) -> NDArray[np.bool_]:
        return self.field(0x09, 7, 7) == 1

    @property
    def gain(self) -> NDArray[np.float64]:
        """The current gain. Without a resistor, the current over `UNIT_CURRENT_A` (8.4)."""
        gain = (self.field(0x08, 5, 0) + 1) * (self.field(0x08, 7, 6) + 1) / 128
        step_a = 70e-6 + 0.4e-6 * (self.field(0x0F, 6, 0) - 16)
        current_a = step_a * self.field(0x08, 7, 0) * (1 + 0.5 * self.field(0x0B, 5, 5))
        return np.where(self.no_resistor, current_a / UNIT_CURRENT_A, gain)

    @property
    def masking(self) -> NDArray[np.bool_]:
        """Whether LEDs that are marked as open are kept dark."""
        return self.field(0x0C, 1, 1) == 1
