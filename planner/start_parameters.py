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
    """Across or down the wall. A panel is turned if it stands on end."""

    last: NumberT = number(_PANEL_SIDE_BITS, "A panel's side, less one")
    turned_last: NumberT = number(_PANEL_SIDE_BITS, "A turned panel's side, less one")
    margin: NumberT = number(_PANEL_SIDE_BITS, "The way from a panel's edge to its label")
    turned_margin: NumberT = number(
        _PANEL_SIDE_BITS, "The way from a turned panel's edge to its label"
    )
    label: NumberT = number(_PANEL_SIDE_BITS, "A label's side")


@dataclass(frozen=True, kw_only=True)
class LabelParameters(Parameters, Generic[NumberT]):
    """The numbers of a `LabelPlan`. Digits are indices into the font."""

    x: LabelAxisParameters[NumberT] = group(LabelAxisParameters)
    y: LabelAxisParameters[NumberT] = group(LabelAxisParameters)
    zoom: NumberT = number(3, "The logarithm of the width of a label's dots")
    last_panel: NumberT = number((_MOST_LABELS - 1).bit_length(), "The labels, less one")
    panels: Rows = table(
        _MOST_LABELS,
        {"x": SIDE_BITS, "y": SIDE_BITS, "turned": 1, "heading": 2, "ends_chain": 1}
        | {"tens": _DIGIT_BITS, "ones": _DIGIT_BITS},
        "Each panel's corner and label",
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
    labels, panels, connectors = iter(plan.labels), [], []
    for chain in layout.chains:
        for place, label in zip(range(len(chain.panels)), labels, strict=False):
            panel, (tens, ones, arrow, _, _, *digits) = label.panel, label.glyphs
            panels.append(
                {"x": panel.x, "y": panel.y, "turned": panel.rotate % 180 != 0}
                | {"heading": (arrow - FIRST_ARROW) // 2, "tens": tens, "ones": ones}
                | {"ends_chain": place == len(chain.panels) - 1}
            )
            if not place:
                connectors.append(dict(zip(CONNECTOR_DIGITS, digits, strict=True)))

    def axis(side: int, turned_side: int, label: int) -> LabelAxisParameters[int]:
        # A way of hanging that no panel has may leave no room for the label.
        margin, turned_margin = (max(each - label, 0) // 2 for each in (side, turned_side))
        return LabelAxisParameters(
            last=side - 1,
            turned_last=turned_side - 1,
            margin=margin,
            turned_margin=turned_margin,
            label=label,
        )

    width, height = layout.wiring.width, layout.wiring.height
    return LabelParameters(
        x=axis(width, height, plan.width),
        y=axis(height, width, plan.height),
        zoom=plan.zoom,
        last_panel=len(panels) - 1,
        panels=panels,
        connectors=connectors,
    )
