"""The color pipeline's numbers: gamma tables, each panel's gain and order, and the power limit."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import floor, log2

import numpy as np

from rxcard.config.errors import Advice, Change, InputError
from rxcard.config.gamma import DEFAULT_GAMMA, LEVELS, Curve, curves, table
from rxcard.config.layout.placement import Layout, Placement
from rxcard.config.units import show
from rxcard.config.wall import Wall
from rxcard.planner.driver.interface import DriverPlan
from rxcard.planner.inputs import InputPlan
from rxcard.planner.target import Target

FACTOR_BITS = 12
UNITY = 1 << FACTOR_BITS
"""The factor that changes nothing."""
WORD_BITS = 16
MOST_DITHER_BITS = 4
_MERGED_LEVELS_TOLERATED = 8
"""Gamma 2.2 merges seven even at 12 bits, all of them next to black."""
_CHIP_CURVE_ERROR = 3
"""Steps of linear light that an LED may have above the meter's figure, on a chip with a curve."""

Table = tuple[int, ...]


@dataclass(frozen=True)
class PanelStyle:
    """The color order and gain of a panel. Panels that are alike share one style."""

    order: tuple[int, ...]
    """The color that each pin lights."""
    factors: tuple[int, ...]
    """For each color, with `UNITY` as 1."""


@dataclass(frozen=True, kw_only=True)
class ColorPlan:
    """All that the color pipeline is built from. A table is one color's gamma LUT."""

    channels: int
    bits: int
    """The width of the words that the driver gets."""
    styles: tuple[PanelStyle, ...]
    panel_styles: tuple[tuple[int, ...], ...]
    """By chain and panel, an index into `styles`."""
    scales: tuple[float, ...]
    """For each table, the share of full light that its top entry gives."""
    tables: tuple[Table, ...] = ()
    """For red, green and blue, and for white if the input has it."""
    full_scale: int
    """The table entry for full light."""
    dither_bits: int = 0
    """The extra low bits that the tables have, and that dithering removes."""
    chip_gamma: float | None = None
    thresholds: Table = ()
    """For a chip with a curve of its own, where the tables hold linear light: the least light for
    each of the chip's bytes."""
    dimmable: bool = False
    """An input can lower the brightness."""
    writable: bool = False
    """An input can rewrite the tables."""
    budget: int | None = None
    """The most that a frame's table values may add up to; None if nothing is limited."""
    largest_sum: int = 0
    white_amperes: Fraction | None = None
    """What a white picture would draw with no limit."""
    warnings: tuple[str, ...] = ()

    @property
    def table_bits(self) -> int:
        return self.full_scale.bit_length()

    @property
    def dither_frames(self) -> int:
        """So many frames in a row add up to the picture. 1 without dithering."""
        return 1 << self.dither_bits

    @property
    def extracts_white(self) -> bool:
        return self.channels > len(self.scales)

    @property
    def has_panel_gains(self) -> bool:
        return any(factor != UNITY for style in self.styles for factor in style.factors)

    @property
    def gray_tables(self) -> list[Table]:
        """The tables in the driver's own words: with no bits to dither, and no linear light."""
        words = np.array(self.tables) + self.dither_frames // 2 >> self.dither_bits
        if self.thresholds:
            words = np.searchsorted(self.thresholds, words, side="right") - 1
        return [tuple(table) for table in words.tolist()]

    @property
    def levels(self) -> list[Table]:
        """For each table, what the chips get on the dimmest panel, dithering included."""
        found = []
        for color, words in enumerate(self.tables):
            factors = [style.factors[color] for style in self.styles]
            factor = min(filter(None, factors), default=0)
            scaled = (np.array(words) * factor + UNITY // 2) >> FACTOR_BITS
            if self.thresholds:
                scaled = np.searchsorted(self.thresholds, scaled, side="right") - 1
            found.append(tuple(scaled.tolist()))
        return [words for words in found if any(words)] or found

    @property
    def depth_bits(self) -> float:
        """The gray bits that dimming leaves to the weakest color that is lit at all."""
        return log2(min(max(words) for words in self.levels) + 1)

    @property
    def distinct_levels(self) -> int:
        return min(len(set(words)) for words in self.levels)

    def block_rams(self, target: Target) -> int:
        memories = len(self.tables) + (self.channels if self.thresholds else 0)
        return memories * target.block_rams_for(LEVELS, self.table_bits)

    def tables_for(self, shapes: Curve) -> tuple[Table, ...]:
        """What the gamma LUT must hold to give these curves, indexed [color, level]."""
        lights = np.vstack([shapes, shapes.mean(axis=0)])[: len(self.scales)]
        lights = lights * np.array(self.scales)[:, None]
        if self.chip_gamma:
            lights = lights ** (1 / self.chip_gamma)
        if self.chip_gamma and self.thresholds:
            linear = _linear_light(self.chip_gamma) / self.full_scale
            lights = np.interp(lights, np.linspace(0, 1, LEVELS), linear)
        return tuple(tuple(table(light, self.full_scale)) for light in lights)


def needs_power_limit(wall: Wall, layout: Layout) -> bool:
    """Whether the wall could pass the limit with every LED fully on."""
    if wall.power is None or wall.power.limit is None:
        return False
    return wall.power.panel_white * len(layout.panels) > wall.power.limit


def plan_color(wall: Wall, layout: Layout, driver: DriverPlan, inputs: InputPlan) -> ColorPlan:
    """Plan the gamma tables, and whichever of gain, dithering and the power limit are needed."""
    picture, channels = wall.picture, len(wall.panel.color_order)
    # The chip's gain has done what it can of the dimming, and the tables do the rest.
    gains = zip(driver.currents.gain, driver.currents.white_gain, strict=True)
    dimmed = [gain / white if white else Fraction(1) for gain, white in gains]
    shares = zip(picture.white_balance, dimmed, strict=True)
    scales = [picture.brightness * share / done if done else 0 for share, done in shares]
    if inputs.window.pixel_bytes == 4:
        scales.append(picture.brightness)

    styles = {style: n for n, style in enumerate(dict.fromkeys(map(_style, layout.panels)))}
    dithers = picture.dither and not driver.chip_gamma
    dither_bits = min(MOST_DITHER_BITS, WORD_BITS - driver.gray_bits) if dithers else 0
    protocols = inputs.ethernet.protocols if inputs.ethernet else ()
    plan = ColorPlan(
        channels=channels,
        bits=driver.gray_bits,
        styles=tuple(styles),
        panel_styles=tuple(tuple(styles[_style(p)] for p in c.panels) for c in layout.chains),
        scales=tuple(map(float, scales)),
        full_scale=driver.gray_levels - 1 << dither_bits,
        dither_bits=dither_bits,
        chip_gamma=driver.chip_gamma,
        dimmable=inputs.control or "colorlight" in protocols,
        writable=inputs.control,
    )
    limited = needs_power_limit(wall, layout)
    if plan.chip_gamma and (limited or plan.dimmable or plan.has_panel_gains or channels == 4):
        plan = _in_linear_light(plan, _linear_light(plan.chip_gamma), round_down=limited)
    doubts: list[str] = []
    shapes = curves(picture.gamma or driver.chip_gamma or DEFAULT_GAMMA, wall.folder, doubts.append)
    plan = replace(plan, tables=plan.tables_for(shapes))
    plan = _with_power(plan, wall, layout, max(dimmed))
    return replace(plan, warnings=(*doubts, *_warnings(plan, wall, driver, shapes)))


def _style(panel: Placement) -> PanelStyle:
    gains = (*panel.gain, min(panel.gain))[: len(panel.color_order)]
    order = tuple("RGBW".index(color) for color in panel.color_order)
    return PanelStyle(order, tuple(round(gain * UNITY) for gain in gains))


def _linear_light(chip_gamma: float) -> np.ndarray:
    """The light of each of a chip's bytes. No two are alike, so every byte can be found again."""
    level = np.arange(LEVELS)
    return np.maximum(table((level / level[-1]) ** chip_gamma, 2**WORD_BITS - 1), level)


def _in_linear_light(plan: ColorPlan, light: np.ndarray, *, round_down: bool) -> ColorPlan:
    """Make the tables linear, since scaling a chip's bytes does not scale its light alike."""
    midway = np.append(0, (light[:-1] + light[1:] + 1) // 2)
    thresholds = tuple((light if round_down else midway).tolist())
    return replace(plan, full_scale=int(light[-1]), thresholds=thresholds)


def _with_power(plan: ColorPlan, wall: Wall, layout: Layout, current_gain: Fraction) -> ColorPlan:
    """Add what white draws, and the budget if that is over the limit.

    Every LED counts for an equal share of `panel_white`, in proportion to its light.
    """
    if wall.power is None:
        return plan
    pixels = layout.wiring.width * layout.wiring.height
    leds = pixels * plan.channels * len(layout.panels)
    amperes_per_led = wall.power.panel_white / (pixels * plan.channels) * current_gain
    whites = np.array([max(words) / plan.full_scale for words in plan.tables])
    if plan.chip_gamma and not plan.thresholds:
        whites **= plan.chip_gamma
    factors = np.array([plan.styles[n].factors for chain in plan.panel_styles for n in chain])
    lights = whites * factors[:, : len(whites)] / UNITY
    saved = 2 * lights.min(axis=1).sum() if plan.extracts_white else 0
    plan = replace(plan, white_amperes=amperes_per_led * pixels * Fraction(lights.sum() - saved))
    if wall.power.limit is None or not needs_power_limit(wall, layout):
        return plan

    # Dithering may round every LED up at once.
    error = _CHIP_CURVE_ERROR if plan.thresholds else 2**plan.dither_bits - 1
    largest_sum = leds * plan.full_scale
    allowed = wall.power.limit / amperes_per_led * plan.full_scale if current_gain else largest_sum
    budget = floor(allowed) - error * leds
    if budget * UNITY < largest_sum:
        raise InputError(
            f"{show(wall.power.limit, 'A')} leaves no light for {len(layout.panels)} panels "
            f"that draw {show(wall.power.panel_white, 'A')} each",
            remedy="Check the units of both. The limit is for the whole wall.",
            key="power.limit",
        )
    return replace(plan, budget=budget, largest_sum=largest_sum)


def _warnings(plan: ColorPlan, wall: Wall, driver: DriverPlan, shapes: Curve) -> list[str]:
    warnings = []
    merged = min(len(set(shape)) for shape in shapes) - plan.distinct_levels
    if not plan.depth_bits:
        warnings.append("The brightness is so low that the wall stays dark.")
    elif merged > _MERGED_LEVELS_TOLERATED:
        text = f"Dark levels merge: {merged} of the {LEVELS} give the same light as a neighbor."
        warnings.append(Advice(text, "dark levels", _finer(plan, wall)))
    if wall.picture.dither and plan.chip_gamma:
        warnings.append("The chip applies a curve of its own, so nothing is dithered.")
    elif wall.picture.dither and not plan.dither_bits:
        warnings.append(f"The words already have {WORD_BITS} bits, so nothing is dithered.")
    if len(set(driver.currents.gain)) > 1 and len({style.order for style in plan.styles}) > 1:
        warnings.append(
            "The chips' gain is set by pin, so on panels with a color order of their own it "
            "falls on other colors. Use picture.white_balance instead."
        )
    return warnings


def _finer(plan: ColorPlan, wall: Wall) -> list[Change]:
    """Changes that may keep the dark levels apart. Those that are slowest to plan come last."""
    brighter = [{"picture.brightness": 1}] * (wall.picture.brightness < 1)
    if plan.chip_gamma:
        return [*brighter, *[{"picture.gamma": None}] * (wall.picture.gamma is not None)]
    dither = [{"picture.dither": True}] * (plan.table_bits < WORD_BITS and not plan.dither_bits)
    curve = [{"picture.gamma": "cie1931"}] * (wall.picture.gamma not in ("cie1931", "cie"))
    deeper = [{"timing.gray_bits": bits} for bits in (12, 14, 16) if bits > plan.bits]
    return [*brighter, *dither, *curve, *(() if wall.panel.full_scale else deeper)]
