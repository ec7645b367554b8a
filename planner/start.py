"""What the card shows until a frame arrives: the start picture, or a test pattern.

The second half of this file lays out the pattern "panels", which has a label on each panel.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError, LimitError, suggest
from rxcard.config.layout.placement import Layout, Placement
from rxcard.config.section import fold, quote
from rxcard.config.wall import LABELS, PATTERNS, Wall
from rxcard.planner.capacity import flash_map
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.target import Target

_KEY = "picture.start"
_CYCLES_PER_PIXEL = 3
"""The most that drawing a pixel takes, while the store also serves the display."""
RUN_BYTES, LONGEST_RUN = 4, 256
_CYCLES_PER_RUN = 160
"""The allowance for a universal card, which fetches each run from SDRAM by itself."""


@dataclass(frozen=True, eq=False)
class StartPlan:
    """The test patterns that the card can draw, and the picture that it starts with, if any."""

    patterns: tuple[str, ...]
    """In the order of the button. Without a picture, the first is drawn at power-up."""
    picture: NDArray[np.uint8] | None
    """Indexed [y, x, channel]."""
    draw_cycles: int
    block_rams: int = 0
    """Those of the ROM that holds the picture, where the store itself cannot."""
    warnings: tuple[str, ...] = ()
    runs: tuple[int, ...] = ()
    """The picture as a universal card keeps it; see `picture_runs`."""


def plan_start(wall: Wall, store: StorePlan, target: Target, free_block_rams: int) -> StartPlan:
    """Plan `picture.start`, which names a test pattern or a file."""
    start, patterns = wall.picture.start, tuple(dict.fromkeys(wall.picture.patterns))
    pixels = store.width * store.height
    draw_cycles = _CYCLES_PER_PIXEL * pixels
    if first := next((name for name in PATTERNS if fold(name) == fold(start)), None):
        if first == LABELS:  # They sweep every panel, over a cleared frame.
            draw_cycles *= 1 + LABEL_CYCLES_PER_PIXEL
        return StartPlan((first, *(name for name in patterns if name != first)), None, draw_cycles)

    path = wall.start_file
    if not any(mark in start for mark in "./\\") and not os.path.isfile(path):
        cause = f"{quote(start)} is neither a test pattern nor a file"
        raise InputError(cause, remedy=suggest(start, PATTERNS), key=_KEY)
    has_rom = not (store.takes_initial or wall.is_universal)
    block_rams = has_rom * target.block_rams_for(pixels, 24)
    if block_rams > free_block_rams:
        raise InputError(
            f"the picture needs {block_rams} block RAMs, and {free_block_rams} are free",
            remedy="Start with a test pattern, and send the picture through an input.",
            changes=[{_KEY: None}],
            key=_KEY,
        )
    from rxcard.config.reading.picture import read_picture  # It imports Pillow.

    picture, note = read_picture(path, store.width, store.height)
    picture = np.pad(picture, ((0, 0), (0, 0), (0, store.channels - picture.shape[2])))
    warnings = (f"{note}.",) if note else ()
    runs = picture_runs(picture) if wall.is_universal else ()
    if runs:
        check_room_for_picture(runs, flash_map(target).slot_bytes)
    draw_cycles += _CYCLES_PER_RUN * len(runs)
    return StartPlan(patterns, picture, draw_cycles, block_rams, warnings, runs)


def picture_runs(picture: NDArray[np.uint8]) -> tuple[int, ...]:
    """A word for each run of equal pixels: red in its lowest byte, the length less one in its top.

    Runs go on from the end of one row into the next.
    """
    colors = picture[..., :3].reshape(-1, 3).astype(np.int64) @ [1, 1 << 8, 1 << 16]
    places = np.arange(len(colors))
    last_change = np.maximum.accumulate(places * (np.diff(colors, prepend=-1) != 0))
    starts = np.flatnonzero((places - last_change) % LONGEST_RUN == 0)
    lengths = np.diff(starts, append=len(colors))
    return tuple((colors[starts] | lengths - 1 << 24).tolist())


def check_room_for_picture(runs: Sequence[int], free_bytes: int) -> None:
    if RUN_BYTES * len(runs) > free_bytes:
        raise LimitError(
            f"the picture takes {RUN_BYTES * len(runs):,} bytes, and a universal card's flash has "
            f"room for {max(free_bytes, 0):,}",
            remedy=f"Each change of color along a row takes {RUN_BYTES}. Use a plainer picture, or "
            "start with a test pattern and send the picture through an input.",
            changes=[{_KEY: None}],
            key=_KEY,
        )


def ramp_slope(width: int) -> tuple[int, int]:
    """What each pixel adds to the level of the pattern "ramp", and the bits of its fraction."""
    steps = max(width - 1, 1)
    fraction_bits = steps.bit_length() + 2
    return ceil((255 << fraction_bits) / steps), fraction_bits


CELL_WIDTH, _CELL_HEIGHT = 4, 8
_LABEL_DOTS = 16
LABEL_CYCLES_PER_PIXEL = 4

_LETTERS = "0123456789J "
FIRST_ARROW, LETTER_J = len(_LETTERS), _LETTERS.index("J")
"""Indices into `FONT`."""
_LETTER_ART = """
.... .... .... .... .... .... .... .... .... .... .... ....
.### ..#. .### .### .#.# .### .### .### .### .### ...# ....
.#.# .##. ...# ...# .#.# .#.. .#.. ...# .#.# .#.# ...# ....
.#.# ..#. .### ..## .### .### .### ...# .### .### ...# ....
.#.# ..#. .#.. ...# ...# ...# .#.# ..#. .#.# ...# .#.# ....
.### .### .### .### ...# .### .### ..#. .### .### .### ....
.... .... .... .... .... .... .... .... .... .... .... ....
.... .... .... .... .... .... .... .... .... .... .... ....
"""
_ARROW_ART = """
..#..
.###.
#.#.#
..#..
..#..
"""
_HEADINGS = ((0, -1), (-1, 0), (0, 1), (1, 0))
"""Up, and then each a quarter turn to the left."""


def _dots(art: str) -> np.ndarray:
    return np.array(
        [[dot == "#" for dot in row.replace(" ", "")] for row in art.split("\n") if row]
    )


def _font() -> tuple[tuple[int, ...], ...]:
    up = _dots(_ARROW_ART)
    arrows = [np.pad(np.rot90(up, turns), ((1, 2), (2, 1))) for turns in range(len(_HEADINGS))]
    strip = np.hstack([_dots(_LETTER_ART), *arrows]).reshape(_CELL_HEIGHT, -1, CELL_WIDTH)
    return tuple(map(tuple, (strip @ (1 << np.arange(CELL_WIDTH))).T.tolist()))


FONT = _font()
"""By glyph and row, the dots, with the leftmost lowest. Each arrow takes two glyphs."""


@dataclass(frozen=True)
class PanelLabel:
    """The label in the middle of a panel: two rows of four `glyphs`.

    The first row has the panel's place in its chain, counted from 1 at the card, and an arrow that
    points the way that data run through it. The second has the connector, or the first of a pair.
    """

    panel: Placement
    left: int
    top: int
    """From the panel's corner on the wall to the label's."""
    glyphs: tuple[int, ...]


@dataclass(frozen=True)
class LabelPlan:
    """The labels of all the panels, and the size that they share."""

    labels: tuple[PanelLabel, ...]
    width: int
    height: int
    """Panels under 16 pixels a side cut their labels short."""
    zoom: int
    """A dot is `2 ** zoom` pixels wide."""


def plan_labels(layout: Layout) -> LabelPlan:
    panels = layout.panels
    room = min(panel.width for panel in panels), min(panel.height for panel in panels)
    zoom = max((min(room) // _LABEL_DOTS).bit_length() - 1, 0)
    width, height = (min(side, _LABEL_DOTS << zoom) for side in room)
    labels = [
        PanelLabel(
            panel,
            (panel.width - width) // 2,
            (panel.height - height) // 2,
            _glyphs(panel, place, chain.connector, layout.wiring.is_dmx),
        )
        for chain in layout.chains
        for place, panel in enumerate(chain.panels, start=1)
    ]
    return LabelPlan(tuple(labels), width, height, zoom)


def _glyphs(panel: Placement, place: int, connector: str, is_dmx: bool) -> tuple[int, ...]:
    # A shift register is fed from the right, and a DMX line is numbered from the left.
    start, end = (panel.to_wall(x, 0) for x in ((0, 1) if is_dmx else (1, 0)))
    arrow = FIRST_ARROW + 2 * _HEADINGS.index((end[0] - start[0], end[1] - start[1]))
    number = "".join(letter for letter in connector if letter in _LETTERS[:10])
    text = [_LETTERS.index(letter) for letter in f"{place % 100:2}J{number[-3:]:3}"]
    return (*text[:2], arrow, arrow + 1, *text[2:])
