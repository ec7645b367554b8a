"""A universal card's scan-out as parameters: the counters of a line, and where their pixels lie.

A fixed build has a table of addresses for each way that a panel is turned. Here the wiring stays in
the panel's own coordinates, and the card turns them:

    (x, y) = panel's origin + panel's turn of (start of the lane's line + step at this output)

Lines that differ only in their start share their steps. On every known wiring, all lines do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from rxcard.config.layout.placement import Layout, Placement
from rxcard.config.layout.wiring import Wiring
from rxcard.planner.capacity import LINE_BITS, MOST_STYLES, SIDE_BITS
from rxcard.planner.parameters import (
    FixedOnlyError,
    NumberT,
    Parameters,
    Rows,
    group,
    number,
    table,
)
from rxcard.planner.store.tiles import ReadOrder
from rxcard.planner.store.universal import BUFFER_PIXELS, buffer_room

CHAIN_BITS, LANE_BITS, PANEL_BITS, OUTPUT_BITS, CHIP_SLOT_BITS = 4, 2, 9, 11, 4
UNCONNECTED = 127
"""In place of a step's y."""
_MOST_PIECES = 63
_PLACE_BITS = (BUFFER_PIXELS - 1).bit_length()


class PieceOrder(NamedTuple):
    """A `ReadOrder`, without its radices."""

    outer: tuple[str, ...]
    reads: tuple[str, ...]
    wanted: tuple[str, ...]


_LANES = ("chain", "lane")
PIECE_ORDERS = (
    PieceOrder(("panel", "chip", "piece"), (*_LANES, "step"), ("step", *_LANES)),
    PieceOrder(("piece",), (*_LANES, "panel", "chip", "step"), ("step", "panel", "chip", *_LANES)),
    PieceOrder(("piece", "panel"), (*_LANES, "chip", "step"), ("step", "chip", *_LANES)),
)
"""Along the chain; channel by channel; and that with a piece for each panel."""


@dataclass(frozen=True, kw_only=True)
class RadixParameters(Parameters, Generic[NumberT]):
    """How far each of a line's counters runs. The sign says that it never moves."""

    chain: NumberT = number(CHAIN_BITS + 1, "The chains, less two", signed=True)
    lane: NumberT = number(LANE_BITS + 1, "The lanes of a panel, less two", signed=True)
    panel: NumberT = number(PANEL_BITS + 1, "The panels of a chain, less two", signed=True)
    chip: NumberT = number(OUTPUT_BITS + 1, "The chips on a panel's pin, less two", signed=True)
    piece: NumberT = number(
        CHIP_SLOT_BITS + 1, "The runs in a chip's outputs, less two", signed=True
    )
    step: NumberT = number(CHIP_SLOT_BITS + 1, "The outputs in a run, less two", signed=True)


@dataclass(frozen=True, kw_only=True)
class BufferParameters(Parameters, Generic[NumberT]):
    """The line buffer. A jump is from one pixel's place to that of the next which is wanted."""

    last_pixel: NumberT = number(_PLACE_BITS - 1, "The pixels of a piece, less one")
    pieces_held: NumberT = number(_MOST_PIECES.bit_length(), "The pieces in the line buffer")
    lane_jump: NumberT = number(_PLACE_BITS, "The jump to the next lane")
    chip_jump: NumberT = number(_PLACE_BITS, "The jump to the next chip")
    step_jump: NumberT = number(_PLACE_BITS, "The jump to the next output of a run")
    has_white: NumberT = number(1, "Whether pixels have a fourth color")


@dataclass(frozen=True, kw_only=True)
class ScanOutParameters(Parameters, Generic[NumberT]):
    """`panel_row` gives the index of `panels` and of `styles`."""

    order: NumberT = number(2, "The order of a line's counters")
    radices: RadixParameters[NumberT] = group(RadixParameters)
    run_bits: NumberT = number(3, "The logarithm of the outputs in a run")
    has_slots: NumberT = number(1, "Whether a chip has 16 outputs, and not one")
    slot_offset: NumberT = number(CHIP_SLOT_BITS, "The slots by which a chip stores a word late")
    last_line: NumberT = number(LINE_BITS, "The scan lines, less one")
    buffer: BufferParameters[NumberT] = group(BufferParameters)
    starts: Rows = table(
        1 << LINE_BITS + LANE_BITS,
        {"x": SIDE_BITS, "y": SIDE_BITS, "first_step": OUTPUT_BITS},
        "Where each line of each lane starts in a panel",
    )
    steps: Rows = table(
        1 << OUTPUT_BITS,
        {"x": 11, "y": UNCONNECTED.bit_length()},
        "The way from a line's start to each output's pixel",
    )
    panels: Rows = table(
        1 << PANEL_BITS,
        {"x": SIDE_BITS, "y": SIDE_BITS, "swap": 1, "flip_x": 1, "flip_y": 1, "absent": 1},
        "Where each panel hangs, and how it is turned",
    )
    styles: Rows = table(1 << PANEL_BITS, (MOST_STYLES - 1).bit_length(), "The style of each panel")


def panel_row(chain: int, panel: int) -> int:
    """The panel counts from the lowest bit up, and the chain from the highest down.

    So one table serves few long chains as well as many short ones, with no arithmetic.
    """
    return panel | int(f"{chain:0{PANEL_BITS}b}"[::-1], 2)


def scan_out_parameters(
    layout: Layout,
    order: ReadOrder,
    styles: Sequence[Sequence[int]],
    *,
    slot_offset: int,
    channels: int,
) -> ScanOutParameters[int]:
    """`styles` holds a number for each panel of each chain."""
    wiring = layout.wiring
    if wiring.scan > 1 << LINE_BITS:
        cause = f"a universal card scans at most {1 << LINE_BITS} lines, not {wiring.scan}"
        raise FixedOnlyError(cause, "panel.scan")
    # A step reaches farther in x, so a wiring whose lines run down is kept on its side.
    on_side = _reach(wiring.y) > _reach(wiring.x)
    starts, steps = _wiring_tables(wiring, on_side)
    panels, panel_styles = _panel_tables(layout, styles, on_side)
    parts = order.outer, order.reads, order.wanted
    names = PieceOrder(*(tuple(name for name, _ in counters) for counters in parts))
    jumps = {name: jump % BUFFER_PIXELS for name, jump in order.jumps.items()}
    return ScanOutParameters(
        order=PIECE_ORDERS.index(names),
        radices=RadixParameters(**{name: n - 2 for name, n in (*order.outer, *order.wanted)}),
        run_bits=order.run.bit_length() - 1,
        has_slots=wiring.outputs_per_chip > 1,
        slot_offset=slot_offset,
        last_line=wiring.scan - 1,
        buffer=BufferParameters(
            last_pixel=order.piece_pixels - 1,
            pieces_held=min(buffer_room(channels) // order.piece_pixels, _MOST_PIECES),
            lane_jump=jumps["lane"],
            chip_jump=jumps.get("chip", 0),
            step_jump=jumps["step"],
            has_white=channels > 3,
        ),
        starts=starts,
        steps=steps,
        panels=panels,
        styles=panel_styles,
    )


def _reach(axis: np.ndarray) -> int:
    """How far apart two pixels of one lane's line can lie."""
    return int((axis.max(axis=2) - np.where(axis < 0, axis.max(), axis).min(axis=2)).max())


def _wiring_tables(wiring: Wiring, on_side: bool) -> tuple[Rows, Rows]:
    """The starts, by line and then by lane, and the steps."""
    axes = np.stack([wiring.y, wiring.x] if on_side else [wiring.x, wiring.y], axis=-1)
    corners = np.where(axes < 0, axes.max(), axes).min(axis=2)
    ways = np.where(axes < 0, (0, UNCONNECTED), axes - corners[:, :, None])
    kinds, kind = np.unique(ways.reshape(-1, wiring.outputs, 2), axis=0, return_inverse=True)
    if len(kinds) * wiring.outputs > 1 << OUTPUT_BITS:
        different = f"{len(kinds)} different lines of " * (len(kinds) > 1)
        raise FixedOnlyError(
            f"the panel's wiring has {different}{wiring.outputs:,} outputs, and a universal "
            f"card's table holds {1 << OUTPUT_BITS:,} in all",
            "panel.wiring",
        )
    reach = max(_reach(wiring.x), _reach(wiring.y)), min(_reach(wiring.x), _reach(wiring.y))
    if reach[0] >= 1 << OUTPUT_BITS or reach[1] >= UNCONNECTED:
        raise FixedOnlyError(
            f"one line of a lane spans {reach[0] + 1:,} by {reach[1] + 1:,} pixels, and a "
            f"universal card's limit is {1 << OUTPUT_BITS:,} by {UNCONNECTED}",
            "panel.wiring",
        )
    first_steps = kind.reshape(wiring.lanes, wiring.scan) * wiring.outputs
    starts: list[dict[str, int]] = [{}] * (wiring.scan << LANE_BITS)
    for (lane, line), first_step in np.ndenumerate(first_steps):
        x, y = corners[lane, line].tolist()
        starts[line << LANE_BITS | lane] = {"x": x, "y": y, "first_step": int(first_step)}
    return starts, [{"x": x, "y": y} for x, y in kinds.reshape(-1, 2).tolist()]


def _panel_tables(
    layout: Layout, styles: Sequence[Sequence[int]], on_side: bool
) -> tuple[Rows, Rows]:
    """Panels count from the far end of the longest chain, or on a DMX line from the card."""
    chains, longest = len(layout.chains), max(len(chain.panels) for chain in layout.chains)
    if longest > (most := 1 << PANEL_BITS - (chains - 1).bit_length()):
        raise FixedOnlyError(
            f"a chain has {longest} panels, and a universal card with {chains} "
            f"chain{'s' * (chains > 1)} takes {most} on each",
            "wall",
        )
    found = {}
    for chain_index, chain in enumerate(layout.chains):
        for index, panel in enumerate(chain.panels):
            place = index if layout.wiring.is_dmx else longest - 1 - index
            found[panel_row(chain_index, place)] = _pose(panel, on_side), styles[chain_index][index]
    rows = 1 + max(panel_row(chain, longest - 1) for chain in range(chains))
    entries = [found.get(row, ({"absent": 1}, 0)) for row in range(rows)]
    return [pose for pose, _ in entries], [style for _, style in entries]


def _pose(panel: Placement, on_side: bool) -> dict[str, int]:
    """The card flips a coordinate by inverting its bits, so the origin makes up the one."""
    x, y = panel.to_wall(0, 0)
    flip_x, flip_y = (far < near for far, near in zip(panel.to_wall(1, 1), (x, y), strict=True))
    return {
        "x": (x + flip_x) % (1 << SIDE_BITS),
        "y": (y + flip_y) % (1 << SIDE_BITS),
        "swap": (panel.rotate % 180 != 0) != on_side,
        "flip_x": flip_x,
        "flip_y": flip_y,
    }
