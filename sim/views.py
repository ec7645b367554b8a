"""The wall as people see it: round LEDs on dark panels, with a little glow."""

import numpy as np
from numpy.typing import NDArray

from rxcard.config.layout.wall import Layout

_LARGEST_PITCH, _SMALLEST_PITCH = 24, 3
_SIDE = 1280
"""Of the view, unless the wall has so many pixels that its LEDs would not be round."""
_RADIUS, _GLOW_RADIUS = 0.36, 0.45
"""In pitches."""
_GLOW = 0.3
_UNLIT, _PANEL, _HOLE = 26, 10, 64


def round_leds(pixels: NDArray[np.uint8], layout: Layout) -> NDArray[np.uint8]:
    """Enlarge an sRGB picture of the wall. The middle of a lit LED has exactly its pixel's color.

    An LED that is off shows as dark gray, and a hole in the wall as a lighter gray.
    """
    height, width, _ = pixels.shape
    pitch = int(np.clip(_SIDE // max(width, height), _SMALLEST_PITCH, _LARGEST_PITCH))
    offsets = (np.arange(pitch) + 0.5) / pitch - 0.5
    distance = np.hypot(offsets[:, None], offsets)
    disc = np.clip((_RADIUS - distance) * pitch + 0.5, 0, 1)
    glow = _GLOW * np.exp(-((distance / _GLOW_RADIUS) ** 2))

    hangs = np.zeros((height, width, 1), dtype=bool)
    for panel in layout.panels:
        hangs[panel.y : panel.y + panel.height, panel.x : panel.x + panel.width] = True
    lens = np.where(pixels.any(axis=-1, keepdims=True), pixels, _UNLIT)
    view = np.empty((height, pitch, width, pitch, 3), dtype=np.uint8)
    for row, column in np.ndindex(pitch, pitch):
        around = np.maximum(pixels * glow[row, column], _PANEL)
        shade = around + (lens - around) * disc[row, column]
        view[:, row, :, column] = np.where(hangs, np.rint(shade), _HOLE)
    return view.reshape(height * pitch, width * pitch, 3)
