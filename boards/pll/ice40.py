"""The iCE40 PLL with simple feedback. The limits are those of IceStorm's icepll."""

from fractions import Fraction
from functools import cache
from math import ceil, floor
from typing import NamedTuple

INPUT_HZ = (10_000_000, 133_000_000)
PFD_HZ = (10_000_000, 133_000_000)
VCO_HZ = (533_000_000, 1_066_000_000)
OUTPUT_HZ = (16_000_000, 275_000_000)
_FILTER_STEPS_HZ = (17_000_000, 26_000_000, 44_000_000, 66_000_000, 101_000_000)


class Ice40Dividers(NamedTuple):
    """One setting, with the fields named and coded as on the cell."""

    input_hz: Fraction
    divr: int
    divf: int
    divq: int

    @property
    def pfd_hz(self) -> Fraction:
        return self.input_hz / (self.divr + 1)

    @property
    def vco_hz(self) -> Fraction:
        return self.pfd_hz * (self.divf + 1)

    @property
    def output_hz(self) -> Fraction:
        return self.vco_hz / 2**self.divq

    @property
    def filter_range(self) -> int:
        return 1 + sum(self.pfd_hz >= step for step in _FILTER_STEPS_HZ)


@cache
def settings(input_hz: Fraction, highest_hz: int) -> tuple[Ice40Dividers, ...]:
    """A setting for each rate up to `highest_hz`, ascending, with the fastest phase detector."""
    found: dict[Fraction, Ice40Dividers] = {}
    if not INPUT_HZ[0] <= input_hz <= INPUT_HZ[1]:
        return ()
    for divr in range(min(16, floor(input_hz / PFD_HZ[0]))):
        pfd_hz = input_hz / (divr + 1)
        for divf in range(ceil(VCO_HZ[0] / pfd_hz) - 1, min(128, floor(VCO_HZ[1] / pfd_hz))):
            vco_hz = pfd_hz * (divf + 1)
            for divq in range(1, 7):
                if OUTPUT_HZ[0] << divq <= vco_hz <= min(highest_hz, OUTPUT_HZ[1]) << divq:
                    found.setdefault(vco_hz / 2**divq, Ice40Dividers(input_hz, divr, divf, divq))
    return tuple(found[rate] for rate in sorted(found))
