"""Choose the memory that holds a wall's frames."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from rxcard.config.errors import InputError
from rxcard.config.store.order import ReadOrder, ScanLine
from rxcard.config.store.sdram import MemorySettings, SdramPlan, Traffic, plan_sdram
from rxcard.config.store.segments import ENTRY_BITS, SHORTEST, Segments
from rxcard.config.store.tiles import layouts
from rxcard.config.target import Target
from rxcard.config.units import show

SPRAM_WORDS = 16_384
SPRAM_BITS = 16
GIGABIT_PIXELS_PER_S = 40_500_000
"""Full packets back to back, in the leanest protocol."""


@dataclass(frozen=True)
class StorePlan:
    """A frame store. The pixel at (x, y) has the address `y * stride + x`."""

    kind: Literal["bram", "spram", "sdram"]
    width: int
    height: int
    stride: int
    channels: int
    buffers: int
    live: bool = False
    block_rams: int = 0
    """With those of the line buffer, if there is an `order`."""
    sprams: int = 0
    segment_length: int = SHORTEST
    sdram: SdramPlan | None = None
    order: ReadOrder | None = None
    """How to read SDRAM, if a scan line was given."""
    warnings: tuple[str, ...] = ()

    @property
    def bits(self) -> int:
        """The size of all the buffers together."""
        return self.buffers * self.width * self.height * self.channels * 8

    @property
    def segments(self) -> Segments:
        return Segments(self.segment_length, self.width, self.height, self.stride)

    @property
    def takes_initial(self) -> bool:
        """Whether the bitstream can carry a frame."""
        return self.kind == "bram"

    @property
    def memory_hz(self) -> Fraction | None:
        """The rate of the "memory" clock domain, which only SDRAM has."""
        return self.sdram.clock_hz if self.sdram else None


def plan_store(
    target: Target,
    *,
    width: int,
    height: int,
    channels: int,
    live: bool,
    block_rams_taken: int,
    core_hz: Fraction,
    reads_per_s: Fraction,
    frames_per_s: Fraction,
    writes_per_s: Fraction | None = None,
    scan_line: ScanLine | None = None,
    settings: MemorySettings | None = None,
) -> StorePlan:
    """The simplest store that holds the wall, with three buffers for `live` video if it can.

    `writes_per_s` is the rate at which pixels arrive within a frame. Left out, it is a gigabit
    link's if the store is live and the board has one. `scan_line` lets SDRAM be laid out and
    budgeted for the reads that it will really get.
    """
    free = target.block_rams - block_rams_taken
    steady = width * height * frames_per_s if live else Fraction(0)
    if writes_per_s is None:
        writes_per_s = Fraction(GIGABIT_PIXELS_PER_S) if live and target.has_ethernet else steady

    def fit(rows: int) -> StorePlan | None:
        for buffers in (3, 2) if live else (2,):
            plan = StorePlan("bram", width, rows, width, channels, buffers, live)
            if found := _on_chip(target, plan, free) or _off_chip(target, plan, free):
                return found
        return None

    plan = fit(height)
    if plan is None:
        raise _too_large(target, width, height, free, fit)

    warnings = []
    if live and plan.buffers == 2:
        warnings.append(
            f"Three frames of {width}x{height} do not fit the {target.name}, so a frame that "
            "begins before the last is on show is dropped. That can halve the frame rate."
        )
    # SPRAM has one port for both, and reads go first.
    takes = core_hz - reads_per_s if plan.kind == "spram" else core_hz
    if writes_per_s > takes:
        warnings.append(
            f"At a core clock of {show(core_hz, 'Hz')} the frame store takes at most "
            f"{float(max(takes, 0)) / 1e6:.3g} million pixels a second. A sender that is faster "
            "within a frame will lose packets: pace it, or raise the clock."
        )
    if plan.kind == "sdram":
        burst = min(writes_per_s, core_hz)
        traffic = Traffic(width, height, reads_per_s, min(steady, burst), burst)
        choice = plan_sdram(
            target,
            traffic,
            buffers=plan.buffers,
            pixel_bits=8 * channels,
            block_rams=free - plan.block_rams,
            scan_line=scan_line,
            settings=settings or MemorySettings(),
        )
        block_rams = plan.block_rams + choice.block_rams
        plan = replace(plan, sdram=choice.sdram, order=choice.order, block_rams=block_rams)
        warnings += choice.warnings
    return replace(plan, warnings=tuple(warnings))


def _on_chip(target: Target, plan: StorePlan, free: int) -> StorePlan | None:
    words, bits = plan.buffers * plan.width * plan.height, 8 * plan.channels
    sprams = -(-words // SPRAM_WORDS) * -(-bits // SPRAM_BITS)
    block_rams = _table_rams(target, plan)
    if sprams <= target.sprams and block_rams <= max(free, 0):
        return replace(plan, kind="spram", sprams=sprams, block_rams=block_rams)
    block_rams += target.block_rams_for(words, bits)
    return replace(plan, block_rams=block_rams) if block_rams <= free else None


def _off_chip(target: Target, plan: StorePlan, free: int) -> StorePlan | None:
    if not target.sdram or not layouts(target.sdram, plan.width, plan.height, plan.buffers):
        return None
    stride = max(1 << (plan.width - 1).bit_length(), SHORTEST)
    plan = replace(plan, kind="sdram", stride=stride)
    # Longer segments cost more copying, but the line buffer needs most of the block RAM.
    while _table_rams(target, plan) > max(free // 6, 1) and plan.segment_length < stride:
        plan = replace(plan, segment_length=2 * plan.segment_length)
    block_rams = _table_rams(target, plan)
    return replace(plan, block_rams=block_rams) if block_rams <= max(free, 0) else None


def _table_rams(target: Target, plan: StorePlan) -> int:
    """The table of segments is read twice over, which takes two copies on an iCE40."""
    two_ports = max(width for _, width in target.block_ram_shapes) > 16
    copies = (1 if two_ports else 2) if plan.live else 0
    return copies * target.block_rams_for(plan.segments.count, ENTRY_BITS)


def _too_large(
    target: Target, width: int, height: int, free: int, fit: Callable[[int], StorePlan | None]
) -> InputError:
    memories = [f"{max(free, 0)} free block RAMs"]
    if target.sprams:
        memories.append(f"{target.sprams} SPRAMs")
    if part := target.sdram:
        memories.append(f"{part.banks * part.rows * part.columns * part.data_bits >> 23} MiB SDRAM")
    rows = bisect_left(range(1, height), True, key=lambda rows: fit(rows) is None)
    board = "a board with more SDRAM" if target.sdram else "a board with SDRAM"
    return InputError(
        f"two frames of {width}x{height} do not fit the {target.name}'s {' or '.join(memories)}",
        remedy=f"At this width it holds {rows} rows. Use fewer panels, or {board}.",
    )
