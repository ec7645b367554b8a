"""Budget the SDRAM's cycles, and choose its layout and its clock."""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rxcard.config.errors import InputError
from rxcard.config.section import Section
from rxcard.config.store.order import ReadOrder, ScanLine
from rxcard.config.store.tiles import Tiles, layouts
from rxcard.config.store.timing import HIGHEST_HZ, Timing
from rxcard.config.target import Target
from rxcard.config.units import Hertz, show

LOWEST_HZ = 25_000_000
PROVEN_HZ = 60_000_000
"""LiteX runs the Colorlight cards' memory at this rate."""
QUEUE_DEPTH = 64
"""Of each port's queue, and so the longest turn that a port gets."""

# Cycles lost, at the highest clock. A slower one loses no more.
_OTHER_BANK = 2
_SAME_BANK = 5
_SHORTEST_ROW = 5
_TWO_TURNS = 12
_REFRESH = 16

_UNKNOWN_RUN = 8
_WORTH_A_LARGER_BUFFER = 1.1


class MemorySettings(Section):
    """The wall file's [memory] table, for boards with SDRAM."""

    clock: Hertz | None = None
    """The nearest at or below this that the board can make. Left out, the lowest that serves."""
    phase: Annotated[int, Field(ge=0, lt=360)] = 180
    """Degrees by which the memory's clock pin lags the controller's clock."""
    pad_latency: Annotated[int, Field(ge=1, le=4)] = 2
    """Cycles that the pads and the board add to a read."""


@dataclass(frozen=True)
class SdramPlan:
    """All that the SDRAM's gateware is built from."""

    tiles: Tiles
    clock_hz: Fraction
    timing: Timing
    fetch_turn: int = QUEUE_DEPTH
    draw_turn: int = QUEUE_DEPTH
    """The pixels that each port may move while the other waits."""
    phase_degrees: int = 180
    pad_latency: int = 2
    load: float = 0.0
    """The share of the cycles that the planned traffic takes at its peak."""

    @property
    def ready_s(self) -> Fraction:
        """By when, from reset, the memory has started and tested itself."""
        return (self.timing.power_up + 2500 * self.tiles.beats) / self.clock_hz


class Traffic(NamedTuple):
    """A wall, and its pixels a second: read, written on average, and written within a frame."""

    width: int
    height: int
    reads: Fraction
    steady_writes: Fraction
    burst_writes: Fraction


class Choice(NamedTuple):
    sdram: SdramPlan
    order: ReadOrder | None
    block_rams: int
    warnings: list[str]


class _Option(NamedTuple):
    """A layout and a read order, with the cycles that a pixel then takes each way."""

    tiles: Tiles
    order: ReadOrder | None
    block_rams: int
    read_cycles: float
    write_cycles: float

    def needs_hz(self, reads: Fraction, writes: Fraction) -> float:
        """The clock at which both ports get their rates though neither ever pauses."""
        fetch_turn, draw_turn = _turns(reads, writes)
        cycles = fetch_turn * self.read_cycles + draw_turn * self.write_cycles + _TWO_TURNS
        rounds_per_s = float(max(reads / fetch_turn, writes / draw_turn))
        return rounds_per_s * cycles + _REFRESH * max(self.tiles.part.rows, 4096) / 0.064


def plan_sdram(
    target: Target,
    traffic: Traffic,
    *,
    buffers: int,
    pixel_bits: int,
    block_rams: int,
    scan_line: ScanLine | None,
    settings: MemorySettings,
) -> Choice:
    """The smallest line buffer and the lowest clock that carry the traffic."""
    rates = _rates(target, settings)
    options = _options(target, traffic, buffers, pixel_bits, scan_line)
    if not (affordable := [option for option in options if option.block_rams <= block_rams]):
        raise InputError(
            f"the SDRAM's line buffer needs {min(option.block_rams for option in options)} block "
            f"RAMs, and {max(block_rams, 0)} are free",
            remedy="Use shorter chains or fewer connectors.",
        )
    reads, writes = traffic.reads, traffic.burst_writes
    option = _thriftiest(affordable, reads, writes, rates[-1])

    warnings = []
    if option.needs_hz(reads, writes) > rates[-1]:
        if (needs_hz := option.needs_hz(reads, traffic.steady_writes)) > rates[-1]:
            raise _underrun(option, traffic, needs_hz, rates[-1])
        steps = range(ceil(traffic.steady_writes), ceil(writes), 100_000)
        served = bisect_left(steps, rates[-1], key=lambda w: option.needs_hz(reads, Fraction(w)))
        writes = Fraction(steps[served - 1]) if served else traffic.steady_writes
        warnings.append(
            f"The SDRAM takes only {float(writes) / 1e6:.3g} million pixels a second. A sender "
            "that is faster within a frame will lose packets: pace it."
        )
    needs_hz = option.needs_hz(reads, writes)
    clock_hz = next(rate for rate in rates if rate >= needs_hz)
    if clock_hz > PROVEN_HZ:
        warnings.append(
            f"The SDRAM runs at {show(clock_hz, 'Hz')}, above the {show(PROVEN_HZ, 'Hz')} known to "
            "work on these boards. If its self-test fails, try other values of memory.phase and "
            "memory.pad_latency."
        )
    sdram = SdramPlan(
        option.tiles,
        clock_hz,
        Timing.at(clock_hz, option.tiles.part.rows),
        *_turns(reads, writes),
        phase_degrees=settings.phase,
        pad_latency=settings.pad_latency,
        load=needs_hz / float(clock_hz),
    )
    return Choice(sdram, option.order, option.block_rams, warnings)


def _rates(target: Target, settings: MemorySettings) -> list[Fraction]:
    rates = [rate for rate in target.core_rates_hz if LOWEST_HZ <= rate <= HIGHEST_HZ]
    if not rates:
        raise InputError(f"the {target.name} cannot make a clock for its SDRAM", key="board")
    if settings.clock is None:
        return rates
    if not rates[0] <= settings.clock <= HIGHEST_HZ:
        raise InputError(
            f"the SDRAM cannot run at {show(settings.clock, 'Hz')}",
            remedy=f"Choose from {show(rates[0], 'Hz')} to {show(HIGHEST_HZ, 'Hz')}.",
            key="memory.clock",
        )
    return [max(rate for rate in rates if rate <= settings.clock)]


def _options(
    target: Target, traffic: Traffic, buffers: int, pixel_bits: int, line: ScanLine | None
) -> list[_Option]:
    assert target.sdram
    options = []
    y, x = np.divmod(np.arange(traffic.width * min(traffic.height, 16)), traffic.width)
    for tiles in layouts(target.sdram, traffic.width, traffic.height, buffers):
        write_cycles = _cycles_per_pixel(tiles, x, y)
        if line is None:
            # Straight runs, along or down the wall, that may each start in the bank just used.
            run = min(_UNKNOWN_RUN, 1 << tiles.y_bits)
            lost = _OTHER_BANK if target.sdram.banks > 2 and run == _UNKNOWN_RUN else _SAME_BANK
            read_cycles = max(tiles.beats + lost / run, (_SHORTEST_ROW + 2) / run)
            options.append(_Option(tiles, None, 0, read_cycles, write_cycles))
            continue
        for order in line.orders():
            block_rams = target.block_rams_for(2 * order.piece_pixels, pixel_bits + line.tag_bits)
            read_cycles = _cycles_per_pixel(tiles, order.as_read(line.x), order.as_read(line.y))
            options.append(_Option(tiles, order, block_rams, read_cycles, write_cycles))
    return options


def _cycles_per_pixel(tiles: Tiles, x: NDArray[np.integer], y: NDArray[np.integer]) -> float:
    bank, row = tiles.place(x.astype(np.int64), y.astype(np.int64))
    lasts = np.append(np.flatnonzero(np.diff(bank) | np.diff(row)), len(x) - 1)
    pixels = np.diff(lasts, prepend=-1)
    open_for = np.maximum(pixels * tiles.beats + _OTHER_BANK, _SHORTEST_ROW)
    same_bank = np.count_nonzero(np.diff(bank[lasts]) == 0)
    return float(open_for.sum() + same_bank * (_SAME_BANK - _OTHER_BANK)) / len(x)


def _turns(reads: Fraction, writes: Fraction) -> tuple[int, int]:
    """Turns in proportion to the rates, so that a port in a hurry cannot starve the other."""
    most = max(reads, writes, 1)
    fetch_turn, draw_turn = (max(ceil(QUEUE_DEPTH * rate / most), 4) for rate in (reads, writes))
    return fetch_turn, draw_turn


def _thriftiest(
    options: list[_Option], reads: Fraction, writes: Fraction, highest_hz: Fraction
) -> _Option:
    """Spend block RAM only where it buys a much lower clock, or one below a limit."""
    needs = [max(option.needs_hz(reads, writes), LOWEST_HZ) for option in options]
    limits = [limit for limit in (PROVEN_HZ, highest_hz) if limit >= min(needs)]
    enough_hz = min(min(needs) * _WORTH_A_LARGER_BUFFER, *limits) if limits else min(needs)
    good = [(option, hz) for option, hz in zip(options, needs, strict=True) if hz <= enough_hz]
    return min(good, key=lambda pair: (pair[0].block_rams, pair[1]))[0]


def _underrun(option: _Option, traffic: Traffic, needs_hz: float, has_hz: Fraction) -> InputError:
    def too_much(percent: int) -> bool:
        share = Fraction(percent, 100)
        return option.needs_hz(traffic.reads * share, traffic.steady_writes * share) > has_hz

    return InputError(
        f"the SDRAM would underrun: it needs {show(needs_hz, 'Hz')} and has {show(has_hz, 'Hz')}",
        remedy=f"It can carry {bisect_left(range(1, 100), True, key=too_much)} % of this frame "
        "rate. Lower timing.frame_rate, or use fewer panels"
        + (", or raise memory.clock." if needs_hz <= HIGHEST_HZ else "."),
    )
