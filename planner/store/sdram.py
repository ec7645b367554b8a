"""Choose the SDRAM's layout, its line buffer and its clock.

Each pairing of a tile shape with a read order is an option, and has a cost in block RAM and in
memory cycles. The plan takes a cheap option and the lowest clock that carries the traffic. If no
clock carries a sender at full speed, it says to what rate the sender must be paced.
"""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import NamedTuple

import numpy as np

from rxcard.config.errors import Advice, InputError, LimitError
from rxcard.config.units import show, show_number
from rxcard.config.wall import MemorySettings
from rxcard.planner.store.tiles import WORD_BITS, ReadOrder, ScanLine, Tiles
from rxcard.planner.store.timing import (
    QUEUE_DEPTH,
    SHORTEST_TURN,
    STEP_CYCLES,
    SWEEP_TURNS,
    TEST_ROUNDS,
    PhaseSweep,
    PortLoad,
    SdramTiming,
    clock_needed,
    cycles_per_pixel,
    cycles_per_word,
    phase_warnings,
    planned_phase,
    turns,
)
from rxcard.planner.target import Target

LOWEST_HZ = 25_000_000
PROVEN_HZ = 60_000_000
"""LiteX runs the Colorlight cards' memory at this rate."""

_HEADROOM = Fraction(101, 100)
"""For the commands between frames, during which nothing is read."""
_DRAWING_ALONE = 1.5
"""A margin on writing a frame while nothing is read, for refreshes and the arbiter's idle ports."""
_ADVISED_LOAD = Fraction(97, 100)
"""A card may run a little faster than the frame rate that it is asked for."""
_PACE_STEP = 100_000
"""In pixels a second, so that the rate that is printed is the rate that is planned."""
SHORT_READ_RUN = 32
_TEST_ROUND_CYCLES = 450
"""With the start-up before it and a refresh within it."""
_WORTH_A_LARGER_BUFFER = 1.1


class UnderrunError(LimitError):
    """The SDRAM is too slow for this frame rate."""

    percent = 0
    """How much of the traffic it would carry."""


class Scratch(NamedTuple):
    """32-bit words of SDRAM that a driver wants for itself.

    It writes `run` of them in a row, and reads `read_run`.
    """

    words: int
    reads_per_s: Fraction
    writes_per_s: Fraction
    run: int = 1
    read_run: int = SHORT_READ_RUN


@dataclass(frozen=True)
class SdramPlan:
    """All that the SDRAM's gateware is built from."""

    tiles: Tiles
    clock_hz: Fraction
    timing: SdramTiming
    turns: tuple[int, ...]
    """The words that a port may move while others wait: frame reads and writes, then scratch.
    A universal card's staging comes last."""
    phase_degrees: int
    """How far the memory's clock lags the controller's at power-up."""
    sweep: PhaseSweep
    scratch_words: int = 0
    load: float = 0.0
    """The share of the cycles that the planned traffic takes at its peak."""
    draw_s: Fraction = Fraction(0)
    """What writing a frame takes while nothing is read."""
    write_limit: Fraction | None = None
    """The pixels a second that it takes within a frame, if the link can bring more."""

    @property
    def ready_s(self) -> Fraction:
        """The time from reset until the memory has started, trained and tested itself."""
        points, steps = self.sweep
        rounds = SWEEP_TURNS * points + TEST_ROUNDS
        stepping = (SWEEP_TURNS + 1) * points * (max(steps, 1) * STEP_CYCLES + 1)
        return (self.timing.power_up + rounds * _TEST_ROUND_CYCLES + stepping) / self.clock_hz

    @property
    def verdict(self) -> str:
        """Whether it keeps up. The load alone says little, since the clock is chosen to fit it."""
        clock = show(self.clock_hz, "Hz")
        if self.write_limit is not None:
            return (
                f"{clock}, too slow for a sender at full speed: pace the sender to "
                f"{show_number(self.write_limit / 1e6, 3)} million pixels a second"
            )
        share = self.load * self.clock_hz / SdramTiming.highest_hz(self.tiles.part.rows)
        return f"{clock}, which is enough; the wall needs {share:.0%} of the highest clock"


class MemoryTraffic(NamedTuple):
    """What a wall asks of the SDRAM. All but `pixels`, a frame's, are in pixels a second."""

    pixels: int
    reads: Fraction
    steady_writes: Fraction
    """On average, which is what a paced sender writes."""
    burst_writes: Fraction
    """Within a frame, from a sender at full speed."""
    scratch: Scratch | None
    is_universal: bool = False
    """The management may then take the shortest turn in every round."""


class SdramOption(NamedTuple):
    """A layout and a read order, with the cycles that a pixel then takes each way."""

    tiles: Tiles
    order: ReadOrder
    block_rams: int
    read_cycles: float
    write_cycles: float

    def loads(self, traffic: MemoryTraffic, writes: Fraction) -> list[PortLoad]:
        loads = [
            PortLoad(traffic.reads * _HEADROOM, self.read_cycles),
            PortLoad(writes, self.write_cycles),
        ]
        if scratch := traffic.scratch:
            loads += [
                PortLoad(scratch.reads_per_s, cycles_per_word(self.tiles, scratch.read_run)),
                PortLoad(
                    scratch.writes_per_s * _HEADROOM, cycles_per_word(self.tiles, scratch.run)
                ),
            ]
        if traffic.is_universal:
            loads.append(PortLoad(Fraction(0), cycles_per_word(self.tiles, SHORTEST_TURN)))
        return loads

    def needs_hz(self, traffic: MemoryTraffic, writes: Fraction) -> float:
        return clock_needed(self.tiles, self.loads(traffic, writes))


def queue_rams(target: Target, tiles: Tiles, pixel_bits: int, live: bool, scratch: bool) -> int:
    """The block RAMs of the queues between the two clocks, with a byte for tags and flags."""
    request = (tiles.words - 1).bit_length() + 8
    widths = [request, pixel_bits + 8, request + pixel_bits, *[pixel_bits] * live]
    widths += [request, WORD_BITS, request + WORD_BITS] * scratch
    return sum(target.block_rams_for(QUEUE_DEPTH, width) for width in widths)


def list_options(
    target: Target, layouts: list[Tiles], line: ScanLine, pixel_bits: int, orders: list[ReadOrder]
) -> list[SdramOption]:
    """Every layout with every read order."""
    found, reads = [], [line.as_read(order) for order in orders]
    for tiles in layouts:
        y, x = np.divmod(np.arange(16 * tiles.wall_width), tiles.wall_width)
        write_cycles = cycles_per_pixel(tiles, x, y)
        for order, places in zip(orders, reads, strict=True):
            depth = order.pieces_held * order.piece_pixels
            block_rams = target.block_rams_for(depth, pixel_bits + line.tag_bits)
            read_cycles = cycles_per_pixel(tiles, *places)
            found.append(SdramOption(tiles, order, block_rams, read_cycles, write_cycles))
    return found


def clock_rates(target: Target, rows: int, settings: MemorySettings) -> list[Fraction]:
    """What the board can give the memory, ascending, and no faster than the budget assumes."""
    highest_hz = SdramTiming.highest_hz(rows)
    rates = [rate for rate in target.memory_rates_hz if LOWEST_HZ <= rate <= highest_hz]
    if not rates:
        raise InputError(f"the {target.name} cannot make a clock for its SDRAM", key="board")
    if settings.clock is None:
        return rates
    if not rates[0] <= settings.clock <= highest_hz:
        raise InputError(
            f"the SDRAM cannot run at {show(settings.clock, 'Hz')}",
            remedy=f"Choose from {ceil(rates[0] / 10**6)} to {highest_hz // 10**6} MHz.",
            key="memory.clock",
        )
    return [max(rate for rate in rates if rate <= settings.clock)]


def plan_sdram(
    target: Target, choices: list[SdramOption], traffic: MemoryTraffic, settings: MemorySettings
) -> tuple[SdramPlan, SdramOption, list[str]]:
    """The smallest line buffer and the lowest clock that carry the traffic, and any warnings."""
    rates = clock_rates(target, choices[0].tiles.part.rows, settings)
    writes, warnings = traffic.burst_writes, []
    option = _cheapest(choices, traffic, rates[-1])
    if option.needs_hz(traffic, writes) > rates[-1]:
        option = min(choices, key=lambda option: option.needs_hz(traffic, traffic.steady_writes))
        if option.needs_hz(traffic, traffic.steady_writes) > rates[-1]:
            raise _underrun(target, option, traffic, rates[-1])
        first = ceil(traffic.steady_writes / _PACE_STEP) * _PACE_STEP
        paces = [Fraction(n) for n in range(first, ceil(writes), _PACE_STEP)]
        served = bisect_left(paces, rates[-1], key=lambda rate: option.needs_hz(traffic, rate))
        writes = paces[served - 1] if served else traffic.steady_writes
        warnings.append(_pacing_warning(target, choices, traffic, writes))
    needs_hz = option.needs_hz(traffic, writes)
    clock_hz = next(rate for rate in rates if rate >= needs_hz)
    if clock_hz > PROVEN_HZ and not traffic.is_universal:  # That has no other clock.
        warnings.append(_unproven_warning(choices, traffic, clock_hz))
    if settings.phase is None:
        phase, sweep = planned_phase(clock_hz), PhaseSweep.of(target.phase_steps(clock_hz))
    else:
        phase, sweep = settings.phase, PhaseSweep()
        warnings += phase_warnings(phase, clock_hz)
    sdram = SdramPlan(
        option.tiles,
        clock_hz,
        SdramTiming.at(clock_hz, option.tiles.part.rows),
        turns(option.loads(traffic, writes)),
        scratch_words=traffic.scratch.words if traffic.scratch else 0,
        phase_degrees=phase,
        sweep=sweep,
        load=needs_hz / float(clock_hz),
        draw_s=ceil(traffic.pixels * option.write_cycles * _DRAWING_ALONE) / clock_hz,
        write_limit=writes if writes < traffic.burst_writes else None,
    )
    return sdram, option, warnings


def _cheapest(
    choices: list[SdramOption], traffic: MemoryTraffic, highest_hz: Fraction
) -> SdramOption:
    """Spend block RAM only where it buys a much lower clock, or one below a limit."""
    needs = [max(option.needs_hz(traffic, traffic.burst_writes), LOWEST_HZ) for option in choices]
    limits = [limit for limit in (PROVEN_HZ, highest_hz) if limit >= min(needs)]
    enough_hz = min(min(needs) * _WORTH_A_LARGER_BUFFER, *limits) if limits else min(needs)
    good = [(option, hz) for option, hz in zip(choices, needs, strict=True) if hz <= enough_hz]
    return min(good, key=lambda pair: (pair[0].block_rams, pair[1]))[0]


def _clock_for(target: Target, option: SdramOption, needs_hz: float) -> str | None:
    """A value of memory.clock that carries so much, if the board has one."""
    highest_hz = SdramTiming.highest_hz(option.tiles.part.rows)
    serving = (ceil(hz / 10**6) for hz in target.memory_rates_hz if hz * _ADVISED_LOAD >= needs_hz)
    return next((f"{mhz} MHz" for mhz in serving if LOWEST_HZ <= mhz * 10**6 <= highest_hz), None)


def pace_advice(bottleneck: str, takes: Fraction) -> str:
    return (
        f"{bottleneck} takes only {show_number(takes / 1e6, 3)} million pixels a second. "
        "A sender that is faster within a frame will lose packets: pace it."
    )


def _pacing_warning(
    target: Target, choices: list[SdramOption], traffic: MemoryTraffic, takes: Fraction
) -> str:
    needs_hz = min(option.needs_hz(traffic, traffic.burst_writes) for option in choices)
    clock = _clock_for(target, choices[0], needs_hz)
    cause = pace_advice("The SDRAM", takes)
    remedy = f'At this frame rate, memory.clock = "{clock}" needs no pacing.'
    return Advice(cause, "pacing", [{"memory.clock": clock}], remedy) if clock else cause


def _unproven_warning(
    choices: list[SdramOption], traffic: MemoryTraffic, clock_hz: Fraction
) -> str:
    needs_hz = min(option.needs_hz(traffic, traffic.steady_writes) for option in choices)
    proven = show(PROVEN_HZ, "Hz")
    cause = (
        f"The SDRAM runs at {show(clock_hz, 'Hz')}, above the {proven} known to work on these "
        "boards."
    )
    if needs_hz > PROVEN_HZ * _ADVISED_LOAD:
        remedy = "If its self-test fails, share the panels among more cards."
        return Advice(cause, "memory clock", remedy=remedy)
    remedy = f'If its self-test fails, set memory.clock = "{proven}".'
    return Advice(cause, "memory clock", [{"memory.clock": proven}], remedy)


def _underrun(
    target: Target, option: SdramOption, traffic: MemoryTraffic, has_hz: Fraction
) -> InputError:
    """The refusal of a wall whose steady traffic is too much for the clock `has_hz`."""

    def needs_hz(percent: int) -> float:
        share = Fraction(percent, 100)
        slower = traffic._replace(reads=traffic.reads * share)
        return option.needs_hz(slower, traffic.steady_writes * share)

    remedies, changes = "use fewer panels", []
    if percent := bisect_left(range(1, 100), has_hz * _ADVISED_LOAD, key=needs_hz):
        remedies = f"lower timing.frame_rate to {percent} % of what it is, or {remedies}"
    if clock := _clock_for(target, option, needs_hz(100)):
        remedies = f'raise memory.clock to "{clock}", {remedies}'
        changes.append({"memory.clock": clock})
    error = UnderrunError(
        f"the SDRAM would underrun: it needs a clock of {show(round(needs_hz(100)), 'Hz')}, and "
        f"has {show(has_hz, 'Hz')}",
        remedy=f"{remedies[0].upper()}{remedies[1:]}.",
        changes=changes,
    )
    error.percent = percent
    return error
