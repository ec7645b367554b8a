"""The frame store of a universal card: always three buffers in SDRAM, laid out in blocks."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil

import numpy as np

from rxcard.config.wall import MemorySettings
from rxcard.planner.capacity import SIDE_BITS, UNIVERSAL_CORE_HZ, UNIVERSAL_MEMORY_HZ, flash_map
from rxcard.planner.parameters import FixedOnlyError
from rxcard.planner.store.blocks import (
    BLOCK_BITS,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    SCRATCH_WORDS,
    SLOT_BITS,
    BlockTiles,
    block_tilings,
)
from rxcard.planner.store.choice import GIGABIT_PIXELS_PER_S, StorePlan, first_pixel_s
from rxcard.planner.store.sdram import (
    MemoryTraffic,
    Scratch,
    SdramOption,
    SdramPlan,
    UnderrunError,
    list_options,
    pace_advice,
    plan_sdram,
)
from rxcard.planner.store.tiles import ReadOrder, ScanLine, Tiles
from rxcard.planner.store.timing import (
    PhaseSweep,
    SdramTiming,
    cycles_per_pixel,
    planned_phase,
    round_cycles,
)
from rxcard.planner.target import Target

BUFFER_PIXELS = 4096
STORE_BLOCK_RAMS = 23
_BUFFERS = 3
_SEGMENT_CYCLES = 4
"""The least from the first pixel of one segment to that of the next."""
_ABSORBED_PIXELS = 480
"""A backlog that the link's packet FIFO can always hold."""


class UniversalUnderrunError(FixedOnlyError, UnderrunError):
    """A fixed build can have a larger line buffer, and so may do with fewer of the cycles."""

    def __init__(self, underrun: UnderrunError) -> None:
        super().__init__(underrun.cause)
        self.remedy = f'{underrun.remedy} Or set gateware = "fixed".'
        self.percent = underrun.percent


def buffer_room(channels: int) -> int:
    """The pixels that the line buffer holds. One with white takes two places."""
    return BUFFER_PIXELS // (1 + (channels > 3))


def staging_words(target: Target) -> int:
    """The management's room, for two configurations."""
    return 2 * flash_map(target).slot_bytes // 4


def universal_sdram(target: Target) -> SdramPlan:
    """The SDRAM of a board's universal card: all that its PLL, pads and model need.

    A wall's own `SdramPlan` differs only in its tiles, its turns and its traffic.
    """
    part, clock_hz = target.sdram, UNIVERSAL_MEMORY_HZ
    assert part
    tiles = BlockTiles(part, BLOCK_WIDTH, SLOT_BITS, 0)
    least_words = 2 * staging_words(target) << SLOT_BITS
    if tiles.words < least_words or SdramTiming.highest_hz(part.rows) < clock_hz:
        raise FixedOnlyError(
            f"a universal card needs an SDRAM of {least_words >> 18} MiB or more, with at most "
            f"4,096 rows, which {target.name} does not have"
        )
    timing, sweep = SdramTiming.at(clock_hz, part.rows), PhaseSweep.of(target.phase_steps(clock_hz))
    phase = planned_phase(clock_hz)
    return SdramPlan(tiles, clock_hz, timing, (), phase, sweep, scratch_words=SCRATCH_WORDS)


def store_capacity(target: Target) -> StorePlan:
    """What the triple buffer is built for. It sees any wall as one tall column of segments."""
    size = BLOCK_WIDTH, BLOCK_HEIGHT << BLOCK_BITS, BLOCK_WIDTH
    sdram = universal_sdram(target)
    return StorePlan("sdram", *size, 4, _BUFFERS, True, segment_length=BLOCK_WIDTH, sdram=sdram)


def plan_universal_store(
    target: Target,
    *,
    width: int,
    height: int,
    channels: int,
    live: bool,
    reads_per_s: Fraction,
    frames_per_s: Fraction,
    scan_lines: Callable[[int], Sequence[ScanLine]],
    scratch: Scratch | None,
) -> StorePlan:
    """As `plan_store`. Without a `live` input, the budget has no writes."""
    burst = Fraction(GIGABIT_PIXELS_PER_S * live)
    steady = min(width * height * frames_per_s, burst)
    traffic = MemoryTraffic(width * height, reads_per_s, steady, burst, scratch, is_universal=True)
    layouts = _layouts(target, width, height, scratch)
    stride = max(1 << (width - 1).bit_length(), BLOCK_WIDTH)  # Only the planner uses it.
    lines = scan_lines(stride)
    options = list_options(target, layouts, lines[0], 8 * channels, _orders(lines[0], channels))
    memory, option, warnings = _plan_memory(target, options, traffic, lines, height)
    takes = UNIVERSAL_CORE_HZ * width / _SEGMENT_CYCLES  # Each row has a segment of its own.
    if takes < (memory.write_limit or burst) and (
        width * height * (1 - takes / burst) > _ABSORBED_PIXELS
    ):
        memory = replace(memory, write_limit=takes)
        warnings = [pace_advice("A wall this narrow", takes)]
    return StorePlan(
        "sdram",
        width,
        height,
        stride,
        channels,
        _BUFFERS,
        live=True,
        block_rams=STORE_BLOCK_RAMS,
        segment_length=BLOCK_WIDTH,
        sdram=memory,
        order=option.order,
        latency_s=first_pixel_s(option.order, _first_reads_per_s(memory, option, traffic)),
        warnings=tuple(warnings),
    )


def _first_reads_per_s(memory: SdramPlan, option: SdramOption, traffic: MemoryTraffic) -> Fraction:
    """How fast the line buffer first fills. A small wall's turn brings far more than it needs.

    Half of that is counted, since the first piece may lie worse than the frame's average.
    """
    cycles = ceil(round_cycles(memory.turns, option.loads(traffic, traffic.burst_writes)))
    assured = memory.clock_hz * memory.turns[0] / cycles / 2
    return min(max(traffic.reads, assured), UNIVERSAL_CORE_HZ)


def _plan_memory(
    target: Target,
    options: list[SdramOption],
    traffic: MemoryTraffic,
    lines: Sequence[ScanLine],
    height: int,
) -> tuple[SdramPlan, SdramOption, list[str]]:
    """An option's cost is that of one line, which may be lucky. The winner's is a whole frame's."""
    settled = []
    while True:
        try:
            memory, option, warnings = plan_sdram(target, options, traffic, MemorySettings())
        except UnderrunError as underrun:
            raise UniversalUnderrunError(underrun) from None
        if option in settled:
            return memory, option, warnings
        reads = np.concatenate([line.as_read(option.order) for line in lines], axis=1)
        y, x = np.indices((height, option.tiles.wall_width)).reshape(2, -1)
        costed = option._replace(
            read_cycles=cycles_per_pixel(option.tiles, *reads),
            write_cycles=cycles_per_pixel(option.tiles, x, y),
        )
        settled.append(costed)
        options = [costed if each is option else each for each in options]


def _layouts(target: Target, width: int, height: int, scratch: Scratch | None) -> list[Tiles]:
    part, side = universal_sdram(target).tiles.part, 1 << SIDE_BITS
    if max(width, height) > side:
        cause = f"the wall spans {width}x{height} pixels, and a universal card {side:,} a side"
        raise FixedOnlyError(cause, "wall")

    def layouts(rows: int) -> list[Tiles]:
        return block_tilings(part, width, rows, scratch.words if scratch else 0)

    if found := layouts(height):
        return found
    rows = bisect_left(range(1, height), True, key=lambda rows: not layouts(rows))
    what = f"three frames of {width}x{height}" + " and their bit planes" * bool(scratch)
    raise FixedOnlyError(
        f"{what} do not fit a universal {target.name}, which holds {rows} rows at this width",
        "wall",
    )


def _orders(line: ScanLine, channels: int) -> list[ReadOrder]:
    """The orders of which the line buffer holds two pieces."""
    most = buffer_room(channels) // 2
    orders = line.orders()
    if line.counters[0][0] == "slot":
        orders.append(ReadOrder(line.counters, 1, by_panel=True))
    if fitting := [order for order in orders if order.piece_pixels <= most]:
        return fitting
    chips = min(order.piece_pixels for order in orders)
    raise FixedOnlyError(
        f"one panel of each chain makes {chips:,} chips of a color, and a universal card's "
        f"line buffer serves {most:,}",
        "panel",
    )
