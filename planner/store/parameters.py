"""A universal card's frame store as parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

from rxcard.config.layout.placement import Layout
from rxcard.planner.capacity import SIDE_BITS
from rxcard.planner.parameters import NumberT, Parameters, group, number
from rxcard.planner.store.blocks import (
    BLOCK_BITS,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    BLOCK_X_BITS,
    BLOCK_Y_BITS,
    BlockTiles,
)
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.scan_parameters import ScanOutParameters, scan_out_parameters
from rxcard.planner.store.timing import SHORTEST_TURN

_SEGMENT_BITS = BLOCK_Y_BITS + BLOCK_BITS


@dataclass(frozen=True, kw_only=True)
class FrameParameters(Parameters, Generic[NumberT]):
    """The wall, and its `BlockTiles`."""

    last_x: NumberT = number(SIDE_BITS, "The wall's width, less one")
    last_y: NumberT = number(SIDE_BITS, "The wall's height, less one")
    bands: NumberT = number(BLOCK_BITS, "The blocks from one column to the next")
    spread: NumberT = number(1, "Whether a block's rows lie 16 apart")
    exchanged: NumberT = number(BLOCK_Y_BITS, "The bits of y that lie within a tile")
    last_segment: NumberT = number(_SEGMENT_BITS, "The frame's segments, less one")
    first_tail: NumberT = number(_SEGMENT_BITS, "The first segment of the last column")
    tail_end: NumberT = number(BLOCK_X_BITS, "The width of the last column, less one")


@dataclass(frozen=True, kw_only=True)
class TurnParameters(Parameters, Generic[NumberT]):
    """The ports' turns at the SDRAM, in the order of `SdramPlan.turns`."""

    fetch: NumberT = number(8, "The pixels read in a turn", blank=SHORTEST_TURN)
    draw: NumberT = number(8, "The pixels written in a turn", blank=SHORTEST_TURN)
    scratch_reads: NumberT = number(8, "The scratch words read in a turn", blank=SHORTEST_TURN)
    scratch_writes: NumberT = number(8, "The scratch words written in a turn", blank=SHORTEST_TURN)


@dataclass(frozen=True, kw_only=True)
class StoreParameters(Parameters, Generic[NumberT]):
    """All that the frame store and scan-out take from a wall."""

    frame: FrameParameters[NumberT] = group(FrameParameters)
    turns: TurnParameters[NumberT] = group(TurnParameters)
    scan_out: ScanOutParameters[NumberT] = group(ScanOutParameters)


def store_parameters(
    layout: Layout, store: StorePlan, styles: Sequence[Sequence[int]], slot_offset: int
) -> StoreParameters[int]:
    """For a store that `plan_universal_store` made. `styles` is `ColorPlan.panel_styles`."""
    assert store.sdram
    assert store.order
    tiles = store.sdram.tiles
    assert isinstance(tiles, BlockTiles)
    frame = FrameParameters(
        last_x=store.width - 1,
        last_y=store.height - 1,
        bands=tiles.bands,
        spread=tiles.spread,
        exchanged=(1 << tiles.y_bits) - 1,
        last_segment=tiles.blocks * BLOCK_HEIGHT - 1,
        first_tail=(tiles.blocks - tiles.bands) * BLOCK_HEIGHT,
        tail_end=(store.width - 1) % BLOCK_WIDTH,
    )
    names = (item.name for item in TurnParameters().items())
    turns = dict(zip(names, store.sdram.turns[:-1], strict=False))
    scan_out = scan_out_parameters(
        layout, store.order, styles, slot_offset=slot_offset, channels=store.channels
    )
    return StoreParameters(frame=frame, turns=TurnParameters(**turns), scan_out=scan_out)
