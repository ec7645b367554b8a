"""Compares a wall's light with a picture, and says how the two differ.

A card's pulses are whole clocks, so its duty is never quite the plan's, and a power limit keeps a
margin. Both dim all LEDs alike. So one common scale is fitted first, within narrow bounds, and each
LED is then held to the rounding of its own word.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.section import BadValueError
from rxcard.config.units import parse_quantity, show, show_number
from rxcard.sim.expected import Expectation, Light, as_carried
from rxcard.sim.hookup import COLORS
from rxcard.sim.judge import Result, ShownFrame

DUTY_ERROR = 0.001
WORST = 5
"""So many of the LEDs that differ are named."""
_EXPLAINED = 0.1
"""A hint must leave no more than this share of the differences."""
_COLOR_NAMES = dict(zip(COLORS, ("red", "green", "blue", "white"), strict=True))


class WrongLed(NamedTuple):
    """An LED whose light is not the picture's. Light is given as a share of the wall's white."""

    x: int
    y: int
    color: str
    wanted: float
    seen: float
    tolerance: float


@dataclass(frozen=True)
class Strictness:
    """How closely the light must follow the picture."""

    tolerance: float | None = None
    """For each LED, as a share of the wall's white. None allows only for the wall's gray depth."""
    any_brightness: bool = False
    """All LEDs together may be brighter or darker, as from a driver with another duty."""

    @classmethod
    def of(cls, tolerance: object, any_brightness: bool, key: str = "tolerance") -> "Strictness":
        remedy = 'It is a share of white: write it like 0.01 or "1 %".'
        try:
            share = None if tolerance is None else float(parse_quantity(str(tolerance), ""))
        except BadValueError as error:
            raise InputError(error.cause, remedy=remedy, key=key) from None
        if share is not None and share >= 1:
            raise InputError("is so wide that any light would pass", remedy=remedy, key=key)
        return cls(share, any_brightness)


class _Fit(NamedTuple):
    """The light that is wanted, at the common scale that suits most LEDs, and those that differ."""

    scale: float
    wanted: Light
    allowed: Light
    wrong: NDArray[np.bool_]


class LightCheck:
    """The light of a result, or of one of its frames, beside that which some pixels should give."""

    def __init__(
        self, shown: Result | ShownFrame, pixels: NDArray[np.uint8], strictness: Strictness
    ) -> None:
        self.result = result = shown.result if isinstance(shown, ShownFrame) else shown
        self._shown, self._is_free = shown, strictness.any_brightness
        pixels = as_carried(pixels, result.color_bits)
        self._expected = expected = Expectation(result.plan, pixels, result.panels)
        self._white = np.where(result.white > 0, result.white, result.white.max() or 1)
        if strictness.tolerance is None:
            frames = round(np.ptp(shown.window_s) * result.frame_rate_hz)
            self._tolerance = expected.rounding(max(frames, 1))
        else:
            self._tolerance = np.broadcast_to(strictness.tolerance * self._white, shown.light.shape)
        self._fit = self._fitted(expected.light, self._tolerance, self._is_free)
        self.differing = int(self._fit.wrong.sum())

    def _fitted(self, wanted: Light, allowed: Light, is_free: bool) -> _Fit:
        seen, lit, scale = self._shown.light, wanted > allowed, 1.0
        least, most = self._expected.least_scale * (1 - DUTY_ERROR), 1 + DUTY_ERROR
        if is_free and lit.any():
            # Another driver has the same steps at its own brightness. Darkness is no picture.
            bright = wanted >= wanted.max() / 2
            scale = max(float(np.median(seen[bright] / wanted[bright])), DUTY_ERROR)
            least, most, allowed = scale / 2, scale * 2, allowed * scale
        low, high = ((seen + sign * allowed)[lit] / wanted[lit] for sign in (-1, 1))
        scale = _most_shared(np.maximum(low, least), np.minimum(high, most)) or scale
        return _Fit(scale, wanted * scale, allowed, abs(seen - wanted * scale) > allowed)

    def worst(self) -> list[WrongLed]:
        """The LEDs that are furthest off, the worst first."""
        _, wanted, allowed, wrong = self._fit
        columns = [each / self._white for each in (wanted, self._shown.light, allowed)]
        errors = abs(columns[0] - columns[1])[wrong]
        places = np.argwhere(wrong)[np.argsort(-errors, kind="stable")[:WORST]]
        return [
            WrongLed(x, y, COLORS[color], *(float(each[y, x, color]) for each in columns))
            for y, x, color in places.tolist()
        ]

    @cached_property
    def hint(self) -> str | None:
        """A simple cause that would account for nearly all the differences."""
        return next(self._hints(), None) if self.differing else None

    def _hints(self) -> Iterator[str]:
        result, wanted = self.result, self._expected.light
        if not result.frame_rate_hz:
            yield "The trace holds no whole frame. It may be too short."
        if not self._shown.light.any():
            yield "The wall is dark."
        widest = np.broadcast_to(self._tolerance.max(axis=(0, 1)), wanted.shape)
        for name, moved, compared in _rearranged(wanted):
            wrong = self._fitted(moved, widest, self._is_free).wrong
            if (wrong & compared).sum() <= _EXPLAINED * (self._fit.wrong & compared).sum() > 0:
                yield f"The light is the picture {name}."
        if not (free := self._fitted(wanted, self._tolerance, is_free=True)).wrong.any():
            yield (
                f"The picture is right, at {_percent(free.scale)} of the planned brightness. "
                "For a driver with another duty, allow any brightness."
            )
        if result.hardware.open_leds:
            yield "The wall has open LEDs, which are dark, and may light their row and column."

    def summary(self) -> dict[str, Any]:
        """The key `expect` of the commands' JSON."""
        return {
            "matches": not self.differing,
            "leds": self._fit.wrong.size,
            "differing": self.differing,
            "scale": self._fit.scale,
            "worst": [led._asdict() for led in self.worst()],
            "hint": self.hint,
        }

    def lines(self) -> list[str]:
        """The differences in words. There are no lines if the light is the picture's."""
        if not self.differing:
            return []
        start, end = (show(time_s, "s") for time_s in self._shown.window_s)
        lines = [
            f"The light from {start} to {end} is not the picture: {self.differing} of "
            f"{self._fit.wrong.size} LEDs differ. The worst, as shares of white:"
        ]
        for led in self.worst():
            lines.append(
                f"  x {led.x}, y {led.y}, {_COLOR_NAMES[led.color]}: wanted {_percent(led.wanted)} "
                f"within {_percent(led.tolerance, 2)}, seen {_percent(led.seen)}"
            )
        return [*lines, self.hint] if self.hint else lines


def _most_shared(low: Light, high: Light) -> float | None:
    """The number that lies in most of some intervals, unless that is under half of them."""
    starts, ends = np.sort(low[low <= high]), np.sort(high[low <= high])
    ended = np.searchsorted(ends, starts)
    inside = np.arange(len(starts)) + 1 - ended
    if not len(starts) or 2 * inside.max() < len(low):
        return None
    best = inside.argmax()
    return float(starts[best] + ends[ended[best]]) / 2


def _percent(share: float, digits: int = 4) -> str:
    return f"{show_number(round(100 * share, 6), digits)} %"


def _rearranged(light: Light) -> Iterator[tuple[str, Light, NDArray[np.bool_]]]:
    """The usual ways in which a picture goes wrong, each with the LEDs that it tells about."""
    height, width, _ = light.shape
    everywhere = np.ones(light.shape, np.bool_)
    yield "mirrored left to right", light[:, ::-1], everywhere
    yield "mirrored top to bottom", light[::-1], everywhere
    yield "turned by 180 degrees", light[::-1, ::-1], everywhere
    if height == width:
        yield "turned by 90 degrees clockwise", np.rot90(light, -1), everywhere
        yield "turned by 90 degrees anticlockwise", np.rot90(light), everywhere
        yield "with x and y swapped", light.swapaxes(0, 1), everywhere
    for order in list(permutations(range(3)))[1:]:
        moves = [
            f"{_COLOR_NAMES[COLORS[source]]} shown as {_COLOR_NAMES[COLORS[led]]}"
            for led, source in enumerate(order)
            if led != source
        ]
        swapped = light[..., [*order, *range(3, light.shape[2])]]
        yield f"with its colors swapped: {', '.join(moves)}", swapped, everywhere
    yield "with its upper and lower halves swapped", np.roll(light, height // 2, axis=0), everywhere
    for axis, ways in ((1, ("right", "left")), (0, ("down", "up"))):
        for distance in (n for n in (1, 2, 3, 4, 8, 16) if 2 * n <= light.shape[axis]):
            for way, by in zip(ways, (distance, -distance), strict=True):
                # Whatever comes in at the edge is not compared.
                inside = everywhere.copy()
                inside.swapaxes(0, axis)[np.s_[:by] if by > 0 else np.s_[by:]] = False
                pixels = "1 pixel" if distance == 1 else f"{distance} pixels"
                yield f"shifted {pixels} {way}", np.roll(light, by, axis), inside
