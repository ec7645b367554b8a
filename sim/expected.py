"""The light that a picture should give, worked out from what the wall file means.

    level -> gamma -> brightness, white balance, panel gain -> white (RGBW) -> power limit -> duty

It is all done in floating point, and none of the card's tables is read. So a wrong table shows as
a difference. `rounding` says how far a card with whole gray words may be from the ideal.
"""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.config.errors import InputError
from rxcard.config.gamma import DEFAULT_GAMMA, curves
from rxcard.config.layout.placement import Layout
from rxcard.config.progress import Progress, silent
from rxcard.config.reading.picture import read_picture
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim.hookup import Hookup

Light = NDArray[np.float64]
Picture = str | PathLike[str] | ArrayLike
"""A file, or levels from 0 to 255 that are indexed [y, x, color]."""

SLACK_STEPS = 0.1
"""Beside the rounding of a word: for a gray clock or bit planes whose steps are not quite even."""
FACTOR_ERROR = 2**-12
"""A card scales its words by factors of twelve bits."""
DMX_BASE_SHARE = 3e-4
"""A fixture adds up to this much light to every level above 0."""


def wall_pixels(
    picture: Picture, plan: Plan, panels: Panels | None = None, warn: Progress = silent
) -> NDArray[np.uint8]:
    """The wall's part of a picture that has the size of the wall, or of its canvas.

    A file of any other size is fitted to the canvas, as `sim` and `send` fit it.
    """
    layout = _layout(plan, panels)
    width, height, canvas = layout.width, layout.height, layout.canvas
    if isinstance(picture, str | PathLike):
        path = Path(picture)
        picture, note = read_picture(path, width, height)
        if note and layout.shares_canvas:
            picture, note = read_picture(path, canvas.width, canvas.height)
        if note:
            warn(f"{note}.")
    pixels = _levels(picture)
    sizes = dict.fromkeys([(height, width), (canvas.height, canvas.width)])
    colors = (3, 4) if plan.inputs.window.pixel_bytes == 4 else (3,)
    shapes = [(*size, count) for size in sizes for count in colors]
    if pixels.shape not in shapes:
        raise InputError(
            f"the picture is an array with the shape {pixels.shape}",
            remedy=f"Give one that is indexed [y, x, color]: {' or '.join(map(str, shapes))}.",
        )
    if pixels.shape[:2] == (height, width):
        return pixels
    return pixels[canvas.y : canvas.y + height, canvas.x : canvas.x + width]


def as_carried(pixels: NDArray[np.uint8], bits: tuple[int, ...]) -> NDArray[np.uint8]:
    """Levels after a link with so many bits a color, whose highest then fill the lost places."""
    carried = pixels.copy()
    for color, count in enumerate(bits):
        kept = pixels[..., color].astype(int) >> 8 - count << 8 - count
        carried[..., color] = kept | kept >> count
    return carried


def _levels(picture: object) -> NDArray[np.uint8]:
    remedy = "Give a file, or an array of whole numbers from 0 to 255."
    try:
        levels = np.asarray(picture)
    except ValueError:
        raise InputError("the picture's rows differ in length", remedy=remedy) from None
    if levels.dtype.kind not in "iu":
        raise InputError(f"the picture is an array of {levels.dtype}", remedy=remedy)
    if len(wrong := levels[(levels < 0) | (levels > 255)]):
        raise InputError(f"the picture has the level {wrong[0]}", remedy=remedy)
    return levels.astype(np.uint8)


def _layout(plan: Plan, panels: Panels | None) -> Layout:
    """The card's own, which has its canvas and gains, unless the panels make another shape."""
    own, other = plan.layout, (panels or plan).layout
    return own if (own.width, own.height) == (other.width, other.height) else other


def full_light(plan: Plan) -> Light:
    """The light of a red, green, blue and white LED that is fully on, at a brightness of 1."""
    driver = plan.driver
    gains = (*driver.currents.white_gain, 1)
    return np.array([float(gain * driver.duty / driver.rows.lines) for gain in gains])


class Expectation:
    """What a wall should make of some pixels.

    light: indexed like `Result.light`.
    least_scale: under a power limit, the card may dim the whole frame to this share of `light`.
    """

    def __init__(self, plan: Plan, pixels: NDArray[np.uint8], panels: Panels | None = None) -> None:
        self._plan, self._layout = plan, _layout(plan, panels)
        hookup = Hookup(panels or plan)
        self._full = full_light(plan)[: hookup.shape[2]]
        # Where the chips' current does the dimming, the words keep their depth.
        currents = plan.driver.currents
        pairs = zip((*currents.gain, 1), (*currents.white_gain, 1), strict=True)
        self._current = np.array([float(now / (white or 1)) for now, white in pairs])[
            : len(self._full)
        ]
        self._has_gains = any(gain != 1 for panel in self._layout.panels for gain in panel.gain)

        shares = self._shares(pixels)
        self._is_limited, self.least_scale = False, 1.0
        shares = self._within_power_limit(shares)
        wired = {pin: np.ones(outlet.x.shape) for pin, outlet in hookup.outlets.items()}
        self.light: Light = shares * self._full * hookup.on_the_wall(wired)

    def _shares(self, pixels: NDArray[np.uint8]) -> Light:
        """Each LED's share of its full light."""
        wall, chip_gamma = self._plan.wall, self._plan.driver.chip_gamma
        settings = wall.picture
        shapes = curves(settings.gamma or chip_gamma or DEFAULT_GAMMA, wall.folder)
        shapes = np.vstack([shapes, shapes.mean(axis=0)])
        given = pixels.shape[2]
        shares = np.zeros((*pixels.shape[:2], 4))
        shares[..., :given] = shapes[np.arange(given), pixels]
        shares *= float(settings.brightness) * np.array([*map(float, settings.white_balance), 1])
        gains = np.zeros(shares.shape)
        for panel in self._layout.panels:
            place = np.s_[panel.y : panel.y + panel.height, panel.x : panel.x + panel.width]
            gains[place] = [*map(float, panel.gain), float(min(panel.gain))]
        shares *= gains
        if self._makes_white:
            shares[..., 3] = shares[..., :3].min(axis=2)
            shares[..., :3] -= shares[..., 3:]
        return shares[..., : len(self._full)]

    @property
    def _makes_white(self) -> bool:
        """Whether the card takes the W of RGBW out of the other colors."""
        return len(self._plan.wall.panel.color_order) > self._plan.inputs.window.pixel_bytes

    def _within_power_limit(self, shares: Light) -> Light:
        power, wiring = self._plan.wall.power, self._layout.wiring
        if power is None or power.limit is None:
            return shares
        panel_leds = wiring.width * wiring.height * shares.shape[2]
        allowed = float(power.limit / power.panel_white) * panel_leds
        leds = panel_leds * len(self._layout.panels)
        # The card counts each LED a little high, and every color at the highest current.
        steps = 2**-12 if self._plan.driver.chip_gamma else 2 / (self._plan.driver.gray_levels - 1)
        highest = self._current.max()
        counted = (shares * highest / np.where(self._current, self._current, 1)).sum()
        margin = leds * steps * highest
        if allowed >= leds or not counted or counted + margin <= allowed:
            return shares
        scale = min(allowed / shares.sum(), 1)
        least = max(allowed - margin, 0) / (counted + margin) - 2 * FACTOR_ERROR
        self._is_limited, self.least_scale = True, float(np.clip(least / scale, 0, 1))
        return shares * scale

    def rounding(self, frames: int = 1) -> Light:
        """How far each LED's light may be off, when it is the mean of so many frames."""
        driver, color = self._plan.driver, self._plan.color
        # Each stage rounds to half a step. The power limit always rounds down.
        steps = (0.5 + 0.5 * self._has_gains + self._is_limited) * (1 + self._makes_white)
        factors = FACTOR_ERROR * self._full * self._has_gains
        if gamma := driver.chip_gamma:
            # A fixture's steps grow with its level. Only the last stage rounds to one of them.
            levels = (self.light / self._full) ** (1 / gamma)
            levels += (0.5 + 0.5 * (color.budget is not None) + SLACK_STEPS) / (
                driver.gray_levels - 1
            )
            return (levels**gamma + DMX_BASE_SHARE) * self._full - self.light + factors
        if color.dither_bits:
            # Only a whole round of frames adds up to the finer value.
            steps = steps / color.dither_frames + (frames % color.dither_frames > 0)
        step = self._full * self._current / (driver.gray_levels - 1)
        return np.broadcast_to((steps + SLACK_STEPS) * step + factors, self.light.shape)
