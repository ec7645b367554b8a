"""A universal card's color pipeline as parameters.

Every stage is there, for four colors of 16 bits. A wall with no use for one gives it the numbers
with which it changes nothing: a gain of `UNITY`, a white table of zeros, no bits to dither.
"""

from dataclasses import dataclass
from itertools import chain
from typing import Generic

from rxcard.config.gamma import LEVELS
from rxcard.planner.capacity import LINE_BITS, MOST_STYLES
from rxcard.planner.color import FACTOR_BITS, MOST_DITHER_BITS, WORD_BITS, ColorPlan
from rxcard.planner.parameters import FixedOnlyError, NumberT, Parameters, Rows, number, table

COLORS = 4
SUM_BITS = 37
"""Enough for all the words of 524,288 white pixels."""
STYLE_COLUMNS = {"factor": FACTOR_BITS + 1, "lights": 2}
"""In row n of a style: the gain of color n, and the color that pin n lights."""


@dataclass(frozen=True, kw_only=True)
class ColorParameters(Parameters, Generic[NumberT]):
    """`gamma` has `COLORS` rows for each level, and `styles` as many for each style."""

    has_tables: NumberT = number(1, "Whether the color tables are filled")
    gamma: Rows = table(LEVELS * COLORS, WORD_BITS, "The gamma tables")
    largest: Rows = table(COLORS, WORD_BITS, "The largest word of each gamma table")
    styles: Rows = table(MOST_STYLES * COLORS, STYLE_COLUMNS, "The panels' gains and color orders")
    extracts_white: NumberT = number(1, "Whether white is taken out of red, green and blue")
    is_limited: NumberT = number(1, "Whether there is a power limit")
    budget: NumberT = number(SUM_BITS, "The most that a frame's words may add up to")
    last_line: NumberT = number(LINE_BITS, "The lines that the power limit measures, less one")
    dither_bits: NumberT = number(MOST_DITHER_BITS.bit_length(), "The bits that are dithered away")
    has_curve: NumberT = number(1, "Whether linear light is turned into a chip's bytes")
    thresholds: Rows = table(LEVELS, WORD_BITS, "The least light for each of those bytes")


def color_parameters(color: ColorPlan, lines: int) -> ColorParameters[int]:
    if len(color.styles) > MOST_STYLES:
        raise FixedOnlyError(
            f"the panels have {len(color.styles)} different pairs of gain and color order, "
            f"where a universal card's limit is {MOST_STYLES}"
        )
    if color.largest_sum >> SUM_BITS:
        raise FixedOnlyError("a universal card cannot measure so many LEDs", "power.limit")
    tables = [*color.tables, (0,) * LEVELS][:COLORS]
    styles = [
        {"factor": (*style.factors, 0)[n], "lights": (*style.order, COLORS - 1)[n]}
        for style in color.styles
        for n in range(COLORS)
    ]
    return ColorParameters(
        has_tables=1,
        gamma=list(chain.from_iterable(zip(*tables, strict=True))),
        largest=[max(words) for words in tables],
        styles=styles,
        extracts_white=color.extracts_white,
        is_limited=color.budget is not None,
        budget=min(color.budget or 0, color.largest_sum),
        last_line=lines - 1,
        dither_bits=color.dither_bits,
        has_curve=bool(color.thresholds),
        thresholds=color.thresholds,
    )
