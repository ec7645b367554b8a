"""How a wall's refresh meets a camera's shutter."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Any

from rxcard.config.units import show

VIDEO_RATES_HZ = (50, 60)
_WHOLE_WITHIN = Fraction(1, 50)
"""Of a scan. So small a rest leaves a thin line here and there, and no bars."""


@dataclass(frozen=True)
class Shutter:
    """One exposure time against one refresh."""

    refresh_hz: Fraction
    exposure_s: Fraction

    @property
    def scans(self) -> Fraction:
        return self.refresh_hz * self.exposure_s

    @property
    def is_whole(self) -> bool:
        """Whether every row gets the same number of scans."""
        return self.scans > Fraction(1, 2) and abs(self.scans - round(self.scans)) <= _WHOLE_WITHIN

    @property
    def bar_depth(self) -> Fraction:
        """The share of white's light that a row loses by getting one scan fewer than another."""
        return Fraction(0) if self.is_whole else Fraction(1, ceil(self.scans))

    @property
    def clean_refresh_hz(self) -> Fraction:
        """The lowest refresh from this one up that fits the exposure a whole number of times."""
        return (round(self.scans) if self.is_whole else ceil(self.scans)) / self.exposure_s

    def describe(self) -> str:
        held = f"{show_exposure(self.exposure_s)} holds {float(self.scans):.2f} scans"
        if self.is_whole:
            return f"{held}, so white has no bars"
        cure = f"a refresh of {float(self.clean_refresh_hz):.6g} Hz would remove them"
        return f"{held}, so bars of up to {float(self.bar_depth):.1%}; {cure}"

    def summary(self) -> dict[str, float]:
        names = ("exposure_s", "scans", "bar_depth", "clean_refresh_hz")
        return {name: float(getattr(self, name)) for name in names}


def show_exposure(seconds: Fraction) -> str:
    """As a camera shows it, where that is exact."""
    return f"{seconds} s" if seconds.numerator == 1 else show(seconds, "s")


def shutters(refresh_hz: Fraction, exposure_s: Fraction | None = None) -> dict[str, Shutter]:
    """Video at 50 and at 60 Hz with the shutter open for half of each frame, and the user's own.

    A refresh that suits half a frame suits a whole one too.
    """
    exposures = {f"{rate} Hz": Fraction(1, 2 * rate) for rate in VIDEO_RATES_HZ}
    exposures |= {"given": exposure_s} if exposure_s else {}
    return {name: Shutter(refresh_hz, exposure) for name, exposure in exposures.items()}


def camera_facts(refresh_hz: Fraction, exposure_s: Fraction | None = None) -> dict[str, str]:
    """Rows for the printed plan."""
    found = shutters(refresh_hz, exposure_s)
    return {f"Camera, {name}": shutter.describe() for name, shutter in found.items()}


def camera_summary(refresh_hz: Fraction, exposure_s: Fraction | None = None) -> dict[str, Any]:
    """The "camera" object of the plan's JSON."""
    return {name: shutter.summary() for name, shutter in shutters(refresh_hz, exposure_s).items()}
