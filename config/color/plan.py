"""The color pipeline's numbers: gamma tables, each panel's gain and order, and the power limit."""

from dataclasses import dataclass
from fractions import Fraction
from math import floor, log2

import numpy as np

from rxcard.config.color.gamma import DEFAULT_GAMMA, LEVELS, curves, table
from rxcard.config.layout.wall import Layout, Placement
from rxcard.config.plan.drive import Drive
from rxcard.config.target import Target
from rxcard.config.wall import Wall

FACTOR_BITS = 12
UNITY = 1 << FACTOR_BITS
"""The factor that changes nothing."""
WORD_BITS = 16
MOST_DITHER_BITS = 4
_MERGED_LEVELS_TOLERATED = 8
"""Gamma 2.2 merges seven even at 12 bits, all of them next to black."""


@dataclass(frozen=True)
class Style:
    """What sets a panel's colors apart."""

    order: tuple[int, ...]
    """The color that each pin lights."""
    factors: tuple[int, ...]
    """For each color, with `UNITY` as 1."""


@dataclass(frozen=True)
class ColorPlan:
    tables: tuple[tuple[int, ...], ...]
    """For each color, with `dither_bits` below the word's lowest."""
    bits: int
    dither_bits: int
    styles: tuple[Style, ...]
    panel_styles: tuple[tuple[int, ...], ...]
    """By chain and panel, an index into `styles`."""
    budget: int | None
    """The most that a frame's table values may add up to; None if nothing is limited."""
    white_amperes: Fraction | None
    """What a white picture would draw with no limit."""
    warnings: tuple[str, ...]

    @property
    def depth_bits(self) -> float:
        """What remains of the weakest color after dimming, dithering included."""
        return log2(min(max(words) for words in self.tables) + 1)

    @property
    def distinct_levels(self) -> int:
        return min(len(set(words)) for words in self.tables)

    def block_rams(self, target: Target) -> int:
        return len(self.tables) * target.block_rams_for(LEVELS, self.bits + self.dither_bits)


def needs_power_limit(wall: Wall, layout: Layout) -> bool:
    """Whether white could pass the limit. An input can raise the brightness, so that is ignored."""
    if wall.power is None or wall.power.limit is None:
        return False
    return wall.power.panel_white * len(_panels(layout)) > wall.power.limit


def plan_color(wall: Wall, layout: Layout, drive: Drive) -> ColorPlan:
    picture, currents = wall.picture, drive.currents
    channels = len(wall.panel.color_order)
    full_scale = drive.gray_levels - 1
    bits = full_scale.bit_length()
    dither_bits = min(MOST_DITHER_BITS, WORD_BITS - bits) if picture.dither else 0
    top = full_scale << dither_bits

    # The chip's gain has done what it can of the dimming, and the tables do the rest.
    dimmed = [
        gain / white if white else 1
        for gain, white in zip(currents.gain, currents.white_gain, strict=True)
    ]
    scales = [
        picture.brightness * w / d for w, d in zip(picture.white_balance, dimmed, strict=True)
    ]
    shapes = curves(picture.gamma or DEFAULT_GAMMA, wall.folder)
    tables = [table(shape, float(top * scale)) for shape, scale in zip(shapes, scales, strict=True)]
    if channels == 4:
        tables.append(table(shapes.mean(axis=0), float(top * picture.brightness)))

    styles = list(dict.fromkeys(map(_style, _panels(layout))))
    numbers = {style: number for number, style in enumerate(styles)}
    budget = white_amperes = None
    if wall.power:
        leds = layout.wiring.width * layout.wiring.height * channels
        amperes_per_step = wall.power.panel_white / leds / top * max(dimmed)
        whites = np.array([max(words) for words in tables])
        steps = sum(int(whites @ _style(panel).factors) for panel in _panels(layout))
        white_amperes = amperes_per_step * steps * leds / channels / UNITY
        if wall.power.limit and needs_power_limit(wall, layout):
            # Dithering may round every LED up at once.
            rounding = (2**dither_bits - 1) * leds * len(_panels(layout))
            budget = max(floor(wall.power.limit / amperes_per_step) - rounding, 0)

    return ColorPlan(
        tables=tuple(map(tuple, tables)),
        bits=bits,
        dither_bits=dither_bits,
        styles=tuple(styles),
        panel_styles=tuple(tuple(numbers[_style(p)] for p in c.panels) for c in layout.chains),
        budget=budget,
        white_amperes=white_amperes,
        warnings=tuple(_warnings(wall, drive, tables, shapes, styles, dither_bits)),
    )


def _panels(layout: Layout) -> list[Placement]:
    return [panel for chain in layout.chains for panel in chain.panels]


def _style(panel: Placement) -> Style:
    gains = (*panel.gain, min(panel.gain))[: len(panel.color_order)]
    order = tuple("RGBW".index(color) for color in panel.color_order)
    return Style(order, tuple(round(gain * UNITY) for gain in gains))


def _warnings(
    wall: Wall,
    drive: Drive,
    tables: list[list[int]],
    shapes: np.ndarray,
    styles: list[Style],
    dither_bits: int,
) -> list[str]:
    warnings = []
    pairs = zip(shapes, tables, strict=False)
    merged = max(len(set(shape)) - len(set(words)) for shape, words in pairs)
    if merged > _MERGED_LEVELS_TOLERATED:
        warnings.append(
            f"Dark levels merge: {merged} of the {LEVELS} give the same light as a neighbor. "
            'More gray_bits, gamma = "cie1931" or dither = true would part them.'
        )
    if wall.picture.dither and not dither_bits:
        warnings.append(f"The words already have {WORD_BITS} bits, so nothing is dithered.")
    if len(set(drive.currents.gain)) > 1 and len({style.order for style in styles}) > 1:
        warnings.append(
            "The chips' gain is set by pin, so on panels with a color order of their own it "
            "falls on other colors. Use picture.white_balance instead."
        )
    return warnings
