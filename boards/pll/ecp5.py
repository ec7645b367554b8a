"""The ECP5 PLL. The limits are those of Project Trellis's ecppll.

CLKOP only closes the loop. That leaves three outputs, each the VCO over any whole number, and many
more rates than an output inside the loop could have.
"""

from bisect import bisect_left
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from math import ceil, floor
from typing import NamedTuple

INPUT_HZ = (8_000_000, 400_000_000)
PFD_HZ = (3_125_000, 400_000_000)
VCO_HZ = (400_000_000, 800_000_000)
OUTPUT_HZ = (10_000_000, 400_000_000)
LARGEST_DIVIDER = 128
LARGEST_FEEDBACK_DIVIDER = 80

_STEADY_PFD_HZ = 10_000_000  # A slower phase detector jitters more: use it only to fill a gap.
_WIDEST_GAP = 1.005
_SAME_HZ = 1e-3


class Ecp5Dividers(NamedTuple):
    """One setting, with the fields named as on the cell."""

    input_hz: Fraction
    clki_div: int
    clkfb_div: int
    clkop_div: int
    clkos_div: int

    @property
    def pfd_hz(self) -> Fraction:
        return self.input_hz / self.clki_div

    @property
    def vco_hz(self) -> Fraction:
        return self.pfd_hz * self.clkfb_div * self.clkop_div

    @property
    def output_hz(self) -> Fraction:
        return Fraction(  # In one step, since planning asks this of every setting
            self.input_hz.numerator * self.clkfb_div * self.clkop_div,
            self.input_hz.denominator * self.clki_div * self.clkos_div,
        )


@cache
def settings(input_hz: Fraction, highest_hz: int) -> tuple[Ecp5Dividers, ...]:
    """A setting for each rate up to `highest_hz`, ascending, with the fastest phase detector."""
    if not INPUT_HZ[0] <= input_hz <= INPUT_HZ[1]:
        return ()
    found: list[Ecp5Dividers] = []
    rates: list[float] = []
    for clki_div in range(1, min(LARGEST_DIVIDER, floor(input_hz / PFD_HZ[0])) + 1):
        pfd_hz = input_hz / clki_div
        steady = pfd_hz >= _STEADY_PFD_HZ
        for clkfb_div, clkop_div in _loops(pfd_hz):
            vco_hz = pfd_hz.numerator * clkfb_div * clkop_div / pfd_hz.denominator
            for clkos_div in range(ceil(vco_hz / highest_hz), floor(vco_hz / OUTPUT_HZ[0]) + 1):
                rate = vco_hz / clkos_div
                place = bisect_left(rates, rate - _SAME_HZ)
                above = rates[place] if place < len(rates) else highest_hz + 1
                below = rates[place - 1] if place else OUTPUT_HZ[0]
                if above - rate > _SAME_HZ and (steady or above > below * _WIDEST_GAP):
                    rates.insert(place, rate)
                    found.insert(
                        place, Ecp5Dividers(input_hz, clki_div, clkfb_div, clkop_div, clkos_div)
                    )
    return tuple(found)


def _loops(pfd_hz: Fraction) -> Iterator[tuple[int, int]]:
    """A legal (CLKFB_DIV, CLKOP_DIV) for each VCO rate, from the fastest down."""
    least = ceil(OUTPUT_HZ[0] / pfd_hz)
    most = min(LARGEST_FEEDBACK_DIVIDER, floor(OUTPUT_HZ[1] / pfd_hz))
    for product in range(floor(VCO_HZ[1] / pfd_hz), ceil(VCO_HZ[0] / pfd_hz) - 1, -1):
        for clkfb_div in range(least, most + 1):
            if product % clkfb_div == 0 and product // clkfb_div <= LARGEST_DIVIDER:
                yield clkfb_div, product // clkfb_div
                break
