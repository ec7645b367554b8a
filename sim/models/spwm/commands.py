"""Turns LE pulses into commands, with the word that each chip's shift register holds at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus, Edges
from rxcard.sim.models.limits import check_clock_and_latch, check_margins
from rxcard.sim.models.pwm import ROW_PIN
from rxcard.sim.models.rules import Violations
from rxcard.sim.models.spwm.chips import MAX_CLOCK_HZ, WORD_BITS, SpwmAction, SpwmChains, SpwmPart
from rxcard.sim.trace import PS_PER_NS, Flags, Indices, Times, index_at

MARGIN_PS = 2 * PS_PER_NS
"""Set-up and hold time. The datasheets give none."""
WITH_DATA = (SpwmAction.DATA_LATCH, SpwmAction.WR_CFG)
BITS_PER_BATCH = 1 << 16
"""Words are gathered a batch at a time, so that the unpacked bits stay small."""


@dataclass(frozen=True, eq=False)
class SpwmCommandTable:
    """The LE pulses of a trace, as the chips read them."""

    names: list[SpwmAction]
    times: Times
    """The last clock edge that sees LE high."""
    le_widths: Indices
    """In sampling edges: rising ones, or both in dual-edge mode. SDR always counts both."""
    clocks: Indices
    """Sampling edges since the last one of the previous command, this command's own included."""
    words: NDArray[np.uint16]
    """Indexed [command, chip]."""
    sampling: Flags
    """For each edge of the clock, whether the chips take a bit on it."""
    counted: Edges
    """The edges at both ends of each SDR of the least width, which LE must not miss."""


def decode(
    bus: Bus, chains: SpwmChains, power_cycles_ps: Sequence[int], violations: Violations
) -> SpwmCommandTable:
    """Read the LE pulses one by one, since DDR and SDR change how the next one is counted."""
    pulses = bus.pulses("lat")
    power_ups = np.array([bus.trace.times[0], *sorted(power_cycles_ps)])
    # For each pulse, the power-up that it follows; for each power-up, its first edge.
    lives = index_at(power_ups, pulses.end_ps)
    awake = np.searchsorted(bus.times, [*power_ups, np.iinfo(np.int64).max])
    firsts = np.maximum(pulses.first, awake[lives])
    rising_widths = bus.rising_before(pulses.stop) - bus.rising_before(firsts)

    names: list[SpwmAction] = []
    kept, widths, counted = [], [], []
    switches = dict.fromkeys(awake.tolist(), False)  # From each edge on: is it dual-edge mode?
    dual, life = False, 0
    for n in np.flatnonzero(pulses.finished).tolist():
        first, stop = int(firsts[n]), int(pulses.stop[n])
        if lives[n] != life:
            dual, life = False, lives[n]
        name, width = _read(chains.chip, int(rising_widths[n]), stop - first, dual)
        if name is SpwmAction.UNKNOWN:
            if pulses.start_ps[n] <= power_ups[life]:
                continue  # The chips saw only the end of it.
            edges = "edges in dual-edge mode" if dual else "rising edges"
            detail = f"LE is high for {width} {edges}, which is no command"
            if chains.chip.commands.get(width) is SpwmAction.DDR:
                detail += f": the {chains.name} has no dual-edge mode"
            violations.add("le-width", pulses.end_ps[n], detail)
        elif name is SpwmAction.SDR:
            dual = switches[stop] = False
            if width == chains.chip.sdr_edges:
                counted += [first - 1, first, stop - 1, stop]
        elif name is SpwmAction.DDR and not dual:
            # The chips learn that the pulse is over at the next rising edge.
            start = int(bus.rising_edge(bus.rising_before(pulses.stop[n])))
            dual = switches[min(start, int(awake[life + 1]))] = True
        names.append(name)
        kept.append(n)
        widths.append(width)
    switches.update(dict.fromkeys(awake.tolist(), False))

    sampling = np.zeros(len(bus.times), dtype=np.bool_)
    sampling[bus.rising] = True
    bounds = sorted(switches)
    for start, stop in pairwise(bounds):
        sampling[start:stop] |= switches[start]
    sampled = np.flatnonzero(sampling)
    bits = np.searchsorted(sampled, pulses.stop[kept])  # How many have been shifted in by then.
    times = pulses.end_ps[kept]
    seen = np.flatnonzero(np.array(widths) > 0)
    times[seen] = bus.times[sampled[bits[seen] - 1]]
    commands = SpwmCommandTable(
        names,
        np.maximum.accumulate(times),
        np.array(widths, dtype=np.intp),
        np.diff(bits, prepend=0),
        _shift_registers(bus, chains, sampled, bits),
        sampling,
        np.unique(np.clip(np.array(counted, dtype=np.intp), 0, len(bus.times) - 1)),
    )
    _check_data_bits(commands, chains, violations)
    return commands


def _read(chip: SpwmPart, rising: int, both: int, dual: bool) -> tuple[SpwmAction, int]:
    """The command and the width of a pulse that is seen by so many rising edges, and by `both`."""
    width = both if dual else rising
    action = chip.commands.get(width)
    if action and (chip.dual_edge or action is not SpwmAction.DDR):
        return action, width
    if both == chip.sdr_edges or (chip.long_sdr and both > chip.sdr_edges):
        return SpwmAction.SDR, both
    return SpwmAction.UNKNOWN, width


def _shift_registers(
    bus: Bus, chains: SpwmChains, sampled: Edges, bits: Indices
) -> NDArray[np.uint16]:
    """What each chip holds once each number of `bits` has been shifted in.

    Unlike `ShiftRegisters`, this keeps no copy of the data pins, which is large on a full wall.
    """
    words = np.zeros((len(bits), chains.count), dtype=np.uint16)
    if not len(sampled):
        return words
    # The last word sent stays in the nearest chip, so a short chain loses the first ones.
    lengths = [chips.stop - chips.start for chips in chains.pins.values()]
    place = np.concatenate([np.arange(chains.longest - n, chains.longest) for n in lengths])
    pin = np.repeat([bus.trace.names.index(pin) for pin in chains.pins], lengths)
    back = np.arange(-chains.longest * WORD_BITS, 0).reshape(-1, WORD_BITS).T
    batch = max(BITS_PER_BATCH // back.size, 1)
    for start in range(0, len(bits), batch):
        numbers = bits[start : start + batch, None] + back[:, None, :]  # [bit, command, place]
        packed = bus.sample_packed(sampled.take(numbers, mode="clip"))
        levels = np.unpackbits(packed, bitorder="little").reshape(*numbers.shape, -1)
        shifted = np.zeros(levels.shape[1:], dtype=np.uint16)
        for level in levels:
            shifted <<= 1
            shifted |= level
        words[start : start + batch] = shifted[:, place, pin]
    return words


def _check_data_bits(
    commands: SpwmCommandTable, chains: SpwmChains, violations: Violations
) -> None:
    needed = chains.longest * WORD_BITS
    with_data = np.array([name in WITH_DATA for name in commands.names], dtype=np.bool_)
    short = np.flatnonzero(with_data & (commands.clocks < needed))
    if len(short):
        violations.add(
            "data-bits",
            commands.times[short],
            f"{commands.names[short[0]]} comes after {commands.clocks[short[0]]} bits; "
            f"the longest chain holds {needed}",
        )


def check_sampling(
    bus: Bus, chains: SpwmChains, commands: SpwmCommandTable, violations: Violations
) -> None:
    """Report pins that change at an edge that samples them, and a clock over its limit."""
    check_clock_and_latch(bus, chains.hardware, violations, MAX_CLOCK_HZ)
    for pins, edges in (
        ([*chains.pins, "lat"], commands.sampling),
        (["lat"], commands.counted[~commands.sampling[commands.counted]]),
        ([ROW_PIN], bus.rising),
    ):
        check_margins(bus, chains.hardware, violations, pins, edges, MARGIN_PS)
