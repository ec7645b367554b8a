"""Choose the memory that holds a wall's frames.

SPRAM is tried first, then block RAM, then SDRAM. Live video gets three buffers if any of them has
the room, and otherwise two.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from rxcard.config.errors import LimitError, OversizeError
from rxcard.config.units import show, show_number
from rxcard.config.wall import MemorySettings
from rxcard.planner.store.intake import Intake
from rxcard.planner.store.sdram import (
    MemoryTraffic,
    Scratch,
    SdramPlan,
    list_options,
    plan_sdram,
    queue_rams,
)
from rxcard.planner.store.tiles import ReadOrder, ScanLine, Tiles, tilings
from rxcard.planner.target import Target

ENTRY_BITS = 7
"""The width of the triple buffer's slot table, which has an entry for each segment."""

SHORTEST_SEGMENT = 32
"""It divides the 480 pixels of a DDP packet, so that a packet left out costs no copying."""


@dataclass(frozen=True)
class Segments:
    """How the triple buffer cuts up a frame: into runs of `length` addresses, a power of two.

    Frames share the segments that they have in common. Where rows are padded, no segment spans two
    rows.
    """

    length: int
    width: int
    height: int
    stride: int

    @property
    def bits(self) -> int:
        return self.length.bit_length() - 1

    @property
    def count(self) -> int:
        return -(-self.stride * self.height // self.length)

    @property
    def tail(self) -> int:
        """The pixels in the last segment of a padded row, or else of the frame."""
        return (self._unbroken - 1) % self.length + 1

    @property
    def tail_place(self) -> int:
        """Which segment that is, going by the low `place_bits` of its number."""
        return (self._unbroken - 1) // self.length

    @property
    def place_bits(self) -> int:
        return self.tail_place.bit_length()

    @property
    def _unbroken(self) -> int:
        return self.width * self.height if self.stride == self.width else self.width


SPRAM_WORDS = 16_384
SPRAM_BITS = 16
GIGABIT_PIXELS_PER_S = 40_500_000
"""Full packets back to back, in the leanest protocol."""
_QUEUES_S = Fraction(20, 10**6)
"""To empty the SDRAM's queues for a swap, and fill them again."""


@dataclass(frozen=True)
class StorePlan:
    """A frame store. The pixel at (x, y) has the address `y * stride + x`."""

    kind: Literal["bram", "spram", "sdram", "none"]
    width: int
    height: int
    stride: int
    channels: int
    buffers: int
    live: bool = False
    """An input writes it, so it is a triple buffer, even if there is room for only two
    `buffers`."""
    block_rams: int = 0
    """All that it takes, with the slot table and the SDRAM's FIFOs and line buffer."""
    sprams: int = 0
    segment_length: int = SHORTEST_SEGMENT
    sdram: SdramPlan | None = None
    order: ReadOrder | None = None
    """How to read SDRAM."""
    latency_s: Fraction = Fraction(0)
    """How late a frame's first pixel may come, beyond a few cycles."""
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

    def filled_s(self, draw_s: Fraction) -> Fraction:
        """The time from reset until it holds its first frame, if that takes `draw_s` to draw."""
        return self.sdram.ready_s + max(draw_s, self.sdram.draw_s) if self.sdram else draw_s

    def intake(self, core_hz: Fraction, reads_per_s: Fraction, burst: int) -> Intake:
        """What its write port takes, while the display reads up to `burst` pixels in a row."""
        if self.kind == "spram":  # It has one port for both, and reads go first.
            return Intake(max(core_hz - reads_per_s, Fraction(0)), burst / core_hz)
        if self.sdram:
            takes = min(self.sdram.write_limit or core_hz, core_hz)
            return Intake(takes, _QUEUES_S, follows_core=takes == core_hz)
        return Intake(core_hz)

    @property
    def clocks_hz(self) -> dict[str, Fraction]:
        """The clock domain that SDRAM adds."""
        return {"memory": self.sdram.clock_hz} if self.sdram else {}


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
    scan_line: Callable[[int], ScanLine] | None = None,
    scratch: Scratch | None = None,
    settings: MemorySettings | None = None,
    clocked_per_s: Fraction = Fraction(0),
    packets: bool = True,
) -> StorePlan:
    """The simplest store that holds the wall, with three buffers for `live` video if it can.

    SDRAM is laid out and budgeted for the reads that `scan_line` gives for a stride. A driver that
    wants `scratch` always gets SDRAM. `clocked_per_s` is what video or SPI writes within a frame.
    Without `packets`, there is no other writer.
    """
    if settings and not settings.frame_store:
        unstored = StorePlan("none", width, height, width, channels, buffers=0)
        return replace(unstored, warnings=_unused(settings))
    free = target.block_rams - block_rams_taken
    steady = width * height * frames_per_s if live else Fraction(0)
    # Within a frame, pixels may arrive as fast as the link can bring them.
    is_gigabit = live and target.has_ethernet and packets
    writes_per_s = Fraction(GIGABIT_PIXELS_PER_S) if is_gigabit else steady

    def fit(rows: int) -> StorePlan | None:
        for buffers in (3, 2) if live else (2,):
            plan = StorePlan("bram", width, rows, width, channels, buffers, live)
            on_chip = None if scratch else _on_chip(target, plan, free)
            if found := on_chip or _off_chip(target, plan, free, scratch):
                return found
        return None

    plan = fit(height)
    if plan is None:
        what = f"two frames of {width}x{height}" + " and their bit planes" * bool(scratch)
        rows = bisect_left(range(1, height), True, key=lambda rows: fit(rows) is None)
        board = "a board with more SDRAM" if target.sdram else "a board with SDRAM"
        refusal = LimitError if scratch else OversizeError  # Bit planes shrink with the timing.
        raise refusal(
            f"{what} do not fit the {target.name}'s {_memories(target, free)}",
            remedy=f"At this width it holds {rows} rows. Use fewer panels, or {board}.",
        )

    warnings = []
    if live and plan.buffers == 2:
        warnings.append(
            f"Three frames of {width}x{height} do not fit the {target.name}, so a frame that "
            "begins before the last is on show is dropped. That can halve the frame rate."
        )
    takes = plan.intake(core_hz, reads_per_s, 0).pixels_per_s
    if writes_per_s > takes:
        warnings.append(
            f"At a core clock of {show(core_hz, 'Hz')} the frame store takes at most "
            f"{show_number(takes / 1e6, 3)} million pixels a second. A sender that is "
            "faster within a frame will lose packets: pace it."
        )
    if plan.kind != "sdram" and settings:
        warnings += _unused(settings)
    plan = replace(plan, warnings=tuple(warnings))
    if plan.kind != "sdram":
        return plan
    if scan_line is None:
        raise ValueError("SDRAM can be planned only for a given scan line")
    burst = min(max(writes_per_s, clocked_per_s), core_hz)
    traffic = MemoryTraffic(width * height, reads_per_s, min(steady, burst), burst, scratch)
    settings = settings or MemorySettings()
    return _with_sdram(target, plan, free, core_hz, traffic, scan_line(plan.stride), settings)


def _unused(settings: MemorySettings) -> tuple[str, ...]:
    warning = "[memory] has no effect, since the frames are not kept in SDRAM."
    return (warning,) if settings.model_fields_set & {"clock", "phase"} else ()


def _with_sdram(
    target: Target,
    plan: StorePlan,
    free: int,
    core_hz: Fraction,
    traffic: MemoryTraffic,
    line: ScanLine,
    settings: MemorySettings,
) -> StorePlan:
    """Complete a plan in SDRAM with its layout, line buffer and clock."""
    bits, scratch = 8 * plan.channels, traffic.scratch
    layouts = _layouts(target, plan, scratch)
    taken = plan.block_rams + queue_rams(target, layouts[0], bits, plan.live, bool(scratch))
    options = list_options(target, layouts, line, bits, line.orders())
    if not (affordable := [option for option in options if taken + option.block_rams <= free]):
        raise LimitError(
            f"reading the SDRAM takes {taken + min(option.block_rams for option in options)} "
            f"block RAMs, and {max(free, 0)} are free",
            remedy="Use shorter chains or fewer connectors.",
        )
    memory, option, warnings = plan_sdram(target, affordable, traffic, settings)
    return replace(
        plan,
        sdram=memory,
        order=option.order,
        block_rams=taken + option.block_rams,
        latency_s=first_pixel_s(option.order, min(traffic.reads, core_hz)),
        warnings=(*plan.warnings, *warnings),
    )


def first_pixel_s(order: ReadOrder, reads_per_s: Fraction) -> Fraction:
    """How late SDRAM may be with a frame's first pixel."""
    return order.piece_pixels / reads_per_s + _QUEUES_S


def _layouts(target: Target, plan: StorePlan, scratch: Scratch | None) -> list[Tiles]:
    if not target.sdram:
        return []
    other_words = scratch.words if scratch else 0
    return tilings(target.sdram, plan.width, plan.height, plan.buffers, other_words)


def _on_chip(target: Target, plan: StorePlan, free: int) -> StorePlan | None:
    words, bits = plan.buffers * plan.width * plan.height, 8 * plan.channels
    sprams = -(-words // SPRAM_WORDS) * -(-bits // SPRAM_BITS)
    block_rams = _table_rams(target, plan)
    if sprams <= target.sprams and block_rams <= max(free, 0):
        return replace(plan, kind="spram", sprams=sprams, block_rams=block_rams)
    block_rams += target.block_rams_for(words, bits)
    return replace(plan, block_rams=block_rams) if block_rams <= free else None


def _off_chip(
    target: Target, plan: StorePlan, free: int, scratch: Scratch | None
) -> StorePlan | None:
    if not _layouts(target, plan, scratch):
        return None
    stride = max(1 << (plan.width - 1).bit_length(), SHORTEST_SEGMENT)
    plan = replace(plan, kind="sdram", stride=stride)
    # Longer segments cost more copying, but the line buffer needs most of the block RAM.
    while _table_rams(target, plan) > max(free // 6, 1) and plan.segment_length < stride:
        plan = replace(plan, segment_length=2 * plan.segment_length)
    block_rams = _table_rams(target, plan)
    return replace(plan, block_rams=block_rams) if block_rams <= max(free, 0) else None


def _table_rams(target: Target, plan: StorePlan) -> int:
    """The block RAMs of the slot table. It has two read ports, so an iCE40 needs two copies."""
    two_ports = max(width for _, width in target.block_ram_shapes) > 16
    copies = (1 if two_ports else 2) if plan.live else 0
    return copies * target.block_rams_for(plan.segments.count, ENTRY_BITS)


def _memories(target: Target, free: int) -> str:
    memories = [f"{max(free, 0)} free block RAMs"]
    if target.sprams:
        memories.append(f"{target.sprams} SPRAMs")
    if part := target.sdram:
        memories.append(f"{part.banks * part.rows * part.columns * part.data_bits >> 23} MiB SDRAM")
    return " or ".join(memories)
