"""A universal card's test patterns and start picture as parameters."""

from dataclasses import dataclass
from typing import Generic

from rxcard.config.layout.placement import Layout
from rxcard.config.wall import LABELS, PATTERNS
from rxcard.planner.capacity import MOST_CONNECTORS, SIDE_BITS
from rxcard.planner.parameters import NumberT, Parameters, Rows, group, number, table
from rxcard.planner.start import FIRST_ARROW, StartPlan, plan_labels, ramp_slope

RAMP_FRACTION_BITS = SIDE_BITS + 2
CONNECTOR_DIGITS = ("first", "second", "third")
_CHOICE_BITS = len(PATTERNS).bit_length()
_PANEL_SIDE_BITS, _MOST_LABELS, _DIGIT_BITS = 11, 512, 4


@dataclass(frozen=True, kw_only=True)
class ChoiceParameters(Parameters, Generic[NumberT]):
    """What can be drawn. The patterns have the first indices, and a picture has the next."""

    patterns: NumberT = number(_CHOICE_BITS, "The test patterns", blank=1)
    start: NumberT = number(_CHOICE_BITS, "The index of what is drawn first")
    first_step: NumberT = number(_CHOICE_BITS, "The pattern that the button begins with, from 1")


@dataclass(frozen=True, kw_only=True)
class LabelAxisParameters(Parameters, Generic[NumberT]):
    """Across or down the first panel, counted from the corner of its label."""

    first: NumberT = number(SIDE_BITS, "A panel's first pixel, which wraps below 0")
    last: NumberT = number(SIDE_BITS, "A panel's last pixel")
    label: NumberT = number(_PANEL_SIDE_BITS, "A label's side")


@dataclass(frozen=True, kw_only=True)
class LabelParameters(Parameters, Generic[NumberT]):
    """The numbers of a `LabelPlan`. Digits are indices into the font.

    A panel is `turned` if its sides are those of the first panel, exchanged.
    """

    x: LabelAxisParameters[NumberT] = group(LabelAxisParameters)
    y: LabelAxisParameters[NumberT] = group(LabelAxisParameters)
    zoom: NumberT = number(3, "The logarithm of the width of a label's dots")
    last_panel: NumberT = number((_MOST_LABELS - 1).bit_length(), "The labels, less one")
    panels: Rows = table(
        _MOST_LABELS,
        {"x": SIDE_BITS, "y": SIDE_BITS, "turned": 1, "heading": 2, "ends_chain": 1}
        | {"tens": _DIGIT_BITS, "ones": _DIGIT_BITS},
        "Each label's corner on the wall, and its text",
    )
    connectors: Rows = table(
        MOST_CONNECTORS,
        dict.fromkeys(CONNECTOR_DIGITS, _DIGIT_BITS),
        "The connector in each chain's labels",
    )


@dataclass(frozen=True, kw_only=True)
class StartParameters(Parameters, Generic[NumberT]):
    """All that the pattern generator and the frame source take from a wall."""

    choices: ChoiceParameters[NumberT] = group(ChoiceParameters)
    kinds: Rows = table(len(PATTERNS), _CHOICE_BITS, "The test patterns, in the button's order")
    last_x: NumberT = number(SIDE_BITS, "A pattern's width, less one")
    last_y: NumberT = number(SIDE_BITS, "A pattern's height, less one")
    red_slope: NumberT = number(SIDE_BITS, 'The rise of red across the pattern "test"')
    green_slope: NumberT = number(SIDE_BITS, 'The rise of green down the pattern "test"')
    ramp_slope: NumberT = number(8 + RAMP_FRACTION_BITS, 'The rise of the pattern "ramp"')
    labels: LabelParameters[NumberT] = group(LabelParameters)


def choice_parameters(start: StartPlan) -> ChoiceParameters[int]:
    patterns = len(start.patterns)
    return ChoiceParameters(
        patterns=patterns,
        start=patterns if start.block_rams or start.runs else 0,
        # Where the start picture is the first pattern, the button need not show it twice.
        first_step=min(2 if start.picture is None else 1, patterns),
    )


def start_parameters(start: StartPlan, layout: Layout) -> StartParameters[int]:
    last_x, last_y = layout.width - 1, layout.height - 1
    slope, fraction_bits = ramp_slope(layout.width)

    def to_the_top(last: int) -> int:
        """The factor that moves a coordinate's bits to the top of `SIDE_BITS`."""
        return (1 << SIDE_BITS) >> max(last.bit_length(), 1)

    return StartParameters(
        choices=choice_parameters(start),
        kinds=[PATTERNS.index(name) for name in start.patterns],
        last_x=last_x,
        last_y=last_y,
        red_slope=to_the_top(last_x),
        green_slope=to_the_top(last_y),
        ramp_slope=slope << RAMP_FRACTION_BITS >> fraction_bits,
        labels=_label_parameters(layout) if LABELS in start.patterns else LabelParameters(),
    )


def _label_parameters(layout: Layout) -> LabelParameters[int]:
    plan = plan_labels(layout)
    first = plan.labels[0]
    labels, panels, connectors = iter(plan.labels), [], []
    for chain in layout.chains:
        for place, label in zip(range(len(chain.panels)), labels, strict=False):
            panel, (tens, ones, arrow, _, _, *digits) = label.panel, label.glyphs
            panels.append(
                {"x": panel.x + label.left, "y": panel.y + label.top}
                | {"turned": panel.width != first.panel.width}
                | {"heading": (arrow - FIRST_ARROW) // 2, "tens": tens, "ones": ones}
                | {"ends_chain": place == len(chain.panels) - 1}
            )
            if not place:
                connectors.append(dict(zip(CONNECTOR_DIGITS, digits, strict=True)))

    def axis(side: int, margin: int, label: int) -> LabelAxisParameters[int]:
        start = -margin % (1 << SIDE_BITS)
        return LabelAxisParameters(first=start, last=side - 1 - margin, label=label)

    # Where any panel is turned, the label is square, so its margins turn with it.
    return LabelParameters(
        x=axis(first.panel.width, first.left, plan.width),
        y=axis(first.panel.height, first.top, plan.height),
        zoom=plan.zoom,
        last_panel=len(panels) - 1,
        panels=panels,
        connectors=connectors,
    )
