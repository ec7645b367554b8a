"""A parallel video source for a card on a bench, with the timing of an ordinary display mode.

    line:   | HSYNC | back porch | pixels, with DE | front porch |
    frame:  | VSYNC | back porch | lines of pixels | front porch |

The porches and the syncs, which are active low, are those of VGA's 640x480 at any size.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from amaranth import Cat
from numpy.typing import NDArray

from rxcard.planner.video import VideoPlan
from rxcard.sim.engines.bench import Engine, Port

VGA_HZ = Fraction(25_175_000)
_DE, _HSYNC, _VSYNC, _COLOR = range(4)
"""Each pin's place in the played word."""


class Blanking(NamedTuple):
    """In clocks for a line, and in lines for a frame."""

    sync: int
    back_porch: int
    front_porch: int


@dataclass(frozen=True)
class VideoMode:
    """How a source puts a picture on its pins."""

    color_bits: tuple[int, int, int] = (8, 8, 8)
    horizontal: Blanking = Blanking(96, 48, 16)  # noqa: RUF009
    vertical: Blanking = Blanking(2, 33, 10)  # noqa: RUF009
    active_low: tuple[str, ...] = ("hsync", "vsync")

    @property
    def idle(self) -> int:
        """The pins while none is active."""
        places = {"de": _DE, "hsync": _HSYNC, "vsync": _VSYNC}
        return sum(1 << places[name] for name in self.active_low)

    def clocks(self, width: int, height: int) -> int:
        return (width + sum(self.horizontal)) * (height + sum(self.vertical))

    def levels(self, picture: NDArray[np.uint8]) -> NDArray[np.uint32]:
        """The pins in each clock of a frame, indexed [line, clock]. Colors lose their low bits."""
        color = np.zeros(picture.shape[:2], np.uint32)
        for channel, bits in enumerate(self.color_bits):  # Red ends up highest.
            color = color << bits | picture[..., channel] >> 8 - bits
        down, across = self.vertical, self.horizontal
        margins = [(side.sync + side.back_porch, side.front_porch) for side in (down, across)]
        levels = np.pad(color << _COLOR | 1 << _DE, margins)
        levels[:, : across.sync] |= 1 << _HSYNC
        levels[: down.sync] |= 1 << _VSYNC
        return (levels ^ self.idle).astype(np.uint32)


def mode_for(plan: VideoPlan) -> VideoMode:
    """The source that a wall file describes."""
    return VideoMode(plan.color_bits, active_low=("hsync", "vsync", *["de"] * plan.de_active_low))


def video_port(pins: Any, mode: VideoMode) -> Port:
    """The port to play, for a `VideoSource`."""
    return Port(Cat(pins.de, pins.hsync, pins.vsync, pins.color), "video", init=mode.idle)


class VideoSource:
    """Sends pictures of any size. Between them its clock runs, and its other pins rest."""

    def __init__(self, engine: Engine, mode: VideoMode, clock_hz: Fraction) -> None:
        self._engine, self._mode, self._clock_hz = engine, mode, clock_hz

    def sending_s(self, picture: NDArray[np.uint8]) -> Fraction:
        """How long a frame takes, with its blanking."""
        return self._mode.clocks(picture.shape[1], picture.shape[0]) / self._clock_hz

    def send(self, picture: NDArray[np.uint8]) -> None:
        """Queue a frame, indexed [y, x, color]."""
        self.send_levels(self._mode.levels(picture).ravel())

    def send_levels(self, levels: NDArray[np.uint32]) -> None:
        starts = np.flatnonzero(np.diff(levels, prepend=-1))
        self._engine.play("video", levels[starts], np.diff(starts, append=len(levels)))

    def rest(self, seconds: Fraction | float) -> None:
        """Queue a silence."""
        self._engine.play("video", self._mode.idle, ceil(seconds * self._clock_hz))
