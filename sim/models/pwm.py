"""What the S-PWM and the gated models share.

Chips of both kinds hold a frame of gray words in SRAM, and do the PWM themselves. A data latch
stores one word in each chip, and VSYNC puts the new frame on show. Pulses on the OE pin step the
chips from line to line, while the card switches the rows to match.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.sim.models.bus import Bus, Pulses
from rxcard.sim.models.chip_model import LightWindow
from rxcard.sim.models.panel import Hardware, Led
from rxcard.sim.models.rows import RowSelection
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import PS_PER_S, Flags, Indices, Times

CHANNELS = 16
ROW_PIN = "oe"
W4, W12 = 4, 12
"""The clocks for which ROW is high: on most lines, and on the first of a PWM cycle."""


class ChipNumbering:
    """Numbers all chips of a wall, pin after pin, each chain from its far end.

    The model's arrays have this number as their last axis, so chains may differ in length.
    """

    def __init__(self, hardware: Hardware) -> None:
        self.scan, self.slot_offset = hardware.scan, hardware.slot_offset
        self.pins: dict[str, slice] = {}
        self.count = 0
        for pin, outputs in hardware.outputs.items():
            if outputs <= 0 or outputs % CHANNELS:
                raise ValueError(f"{pin} has {outputs} outputs, but each chip has {CHANNELS}")
            self.pins[pin] = slice(self.count, self.count + outputs // CHANNELS)
            self.count += outputs // CHANNELS
        self.longest = max(hardware.outputs.values()) // CHANNELS
        self.shape = (self.scan, CHANNELS, self.count)
        """Of an array with a value for each LED. Slot 0, on the middle axis, is OUT15."""
        self.latches_per_frame = self.scan * CHANNELS
        self._open_leds = hardware.open_leds

    @cached_property
    def is_open(self) -> Flags:
        """An array of `shape` that is true for each open LED."""
        is_open = np.zeros(self.shape, np.bool_)
        for led in self._open_leds:
            is_open[self.index(led)] = True
        return is_open

    def index(self, led: Led) -> tuple[int, int, int]:
        """Where an LED is in an array of `shape`."""
        chips, (chip, slot) = self.pins[led.pin], divmod(led.position, CHANNELS)
        if not (0 <= led.row < self.scan and 0 <= chip < chips.stop - chips.start):
            raise ValueError(f"{led} is not on the panels")
        return led.row, slot, chips.start + chip

    def by_pin(self, leds: NDArray) -> Mapping[str, NDArray]:
        """An array of `shape` as one for each pin, indexed [row, position]."""
        return {pin: by_position(leds[..., chips]) for pin, chips in self.pins.items()}

    def registers_by_pin(self, registers: Mapping[int, NDArray]) -> dict[str, dict[int, NDArray]]:
        """Split each register's values, one for each chip, as `Observation.registers` has them."""
        return {
            pin: {address: values[chips] for address, values in sorted(registers.items())}
            for pin, chips in self.pins.items()
        }


def by_position(leds: NDArray) -> NDArray:
    """Turn [n, slot, chip] into [n, position along the chain]."""
    return np.swapaxes(leds, 1, 2).reshape(len(leds), leds.shape[1] * leds.shape[2])


@dataclass(frozen=True, eq=False)
class SramHalf:
    """One half of the SRAM of all chips."""

    words: NDArray[np.uint16]
    """Indexed [line, slot, chip]."""
    latches: int = 0
    """The most latches that one upload has stored in it since power-up."""

    @property
    def written(self) -> bool:
        """Whether a whole frame has replaced the random contents of power-up."""
        return self.latches == len(self.words) * CHANNELS

    def after(self, latched: NDArray[np.uint16], first_slot: int) -> "SramHalf":
        """The half once `latched`, indexed [latch, chip], is stored from `first_slot` on.

        The slots wrap round. If nothing changes, the result is `self`.
        """
        slots = np.roll(self.words.reshape(-1, self.words.shape[-1]), -first_slot, axis=0)
        latched = latched[: len(slots)]
        if len(latched) <= self.latches and np.array_equal(slots[: len(latched)], latched):
            return self
        slots[: len(latched)] = latched
        words = np.roll(slots, first_slot, axis=0).reshape(self.words.shape)
        return SramHalf(words, max(self.latches, len(latched)))


class Sram:
    """The two halves of every chip's SRAM. One takes the uploads while the other is shown."""

    def __init__(self, numbering: ChipNumbering, rng: np.random.Generator) -> None:
        self._first_slot = numbering.slot_offset
        self.shown, self._hidden = (
            SramHalf(rng.integers(1 << 16, size=numbering.shape, dtype=np.uint16)) for _ in "ab"
        )

    def swap(self, latched: NDArray[np.uint16]) -> SramHalf:
        """At VSYNC, store the words latched since the last one and show that half.

        The result is the same object as before if the picture is the same.
        """
        old, new = self.shown, self._hidden.after(latched, self._first_slot)
        is_same = new.latches == old.latches and np.array_equal(new.words, old.words)
        self.shown, self._hidden = old if is_same else new, old
        return self.shown


class WriteGate:
    """Lets a register be written only directly after certain commands, such as PRE_ACT."""

    def __init__(self, opening: Sequence[Enum]) -> None:
        self._opening = deque(opening)
        self._recent: deque[Enum | None] = deque(maxlen=len(opening))
        self._is_open = not opening

    def __str__(self) -> str:
        return " and then ".join(f"a {action.name}" for action in self._opening)

    def step(self, action: Enum | None, *, holds_open: bool) -> bool:
        """Take the next command, and return whether the gate was open for it."""
        was_open = self._is_open
        self._recent.append(action)
        self._is_open = (was_open and holds_open) or self._recent == self._opening
        return was_open


def row_pulses(bus: Bus) -> Pulses:
    """The pulses on ROW whose rising edge is in the trace."""
    pulses = bus.pulses(ROW_PIN, skewed=False)
    return pulses.only(pulses.begun)


def check_row_polarity(bus: Bus, violations: Violations, excused_ps: ArrayLike = ()) -> None:
    """Report a ROW pin that is high for most of the time, as an inverted one is.

    Pulses that start at `excused_ps` are meant to be long.
    """
    pulses, clocks = bus.pulses(ROW_PIN, skewed=False), len(bus.times[bus.rising])
    widths = pulses.widths
    long = (widths > W12) & ~np.isin(pulses.start_ps, excused_ps)
    if 2 * widths[long].sum() > clocks:
        violations.add(
            "row-always-active",
            pulses.start_ps[long],
            f"ROW, on the OE pin, is high for {widths.sum() / clocks:.0%} of the clocks, but the "
            "chips need short high pulses; OE is probably inverted, so check panel.invert",
        )


def check_own_row(
    rows: RowSelection, lines: NDArray[np.void], lit_ps: Times, violations: Violations
) -> None:
    """Report each of `lines`, lit from `lit_ps` on, that is shown on another line's row."""
    masks, excused = rows.at(lit_ps)
    row, single = np.bitwise_count(masks - np.uint64(1)), np.bitwise_count(masks) == 1
    if len(wrong := np.flatnonzero(single & ~excused & (row != lines["line"]))):
        detail = f"the chips show line {lines['line'][wrong[0]]} on row {row[wrong[0]]}"
        violations.add("wrong-row", lines["start_ps"][wrong], detail)


@dataclass(frozen=True, eq=False)
class LineWindow(LightWindow):
    """A window made of a run of the lines that the chips showed."""

    lines: slice

    def frame_rate_hz(self, vsyncs: Times, is_frame: Flags | bool = True) -> float:
        """The rate of the frames in the window, or else of the last one before it, or else 0.

        `is_frame` says which of the gaps between the VSYNCs count.
        """
        ends, lengths = vsyncs[1:], np.diff(vsyncs)
        counted = is_frame & (ends <= self.end_ps)
        inside = lengths[counted & (ends > self.start_ps)]
        lengths = inside if len(inside) else lengths[counted][-1:]
        return PS_PER_S / float(lengths.mean()) if len(lengths) else 0.0

    def pictures(self, look: Indices) -> list[slice]:
        """Split its lines by picture. `look` numbers the picture of each line in the trace."""
        first, stop = self.lines.start, self.lines.stop
        cuts = first + 1 + np.flatnonzero(np.diff(look[first:stop]))
        return [slice(*part) for part in pairwise([first, *cuts.tolist(), stop])]


def whole_frames(starts: Times, frame: Indices, set_up: Indices) -> Iterator[LineWindow]:
    """Each frame whose lines may be summed together. The arrays are those of `last_frames`."""
    for first, stop in pairwise(np.flatnonzero(np.diff(frame, prepend=0)).tolist()):
        if set_up[first] >= 0 and (set_up[first : stop + 1] == set_up[first]).all():
            yield LineWindow(int(starts[first]), int(starts[stop]), slice(first, stop))


def last_frames(
    starts: Times, frame: Indices, set_up: Indices, most: int, end_ps: int
) -> LineWindow | None:
    """The window for `Averaging`: the last whole frames, at most `most`, whatever they show.

    The arrays have an entry for each line. `frame` counts the VSYNCs before it. `set_up` is equal
    for lines that may be summed together, and negative for those with random contents. The result
    is None if no whole frame comes near the end of the trace.
    """
    if not len(starts) or set_up[-1] < 0:
        return None
    bounds = np.flatnonzero(np.diff(frame, prepend=0))
    bounds = bounds[bounds > np.flatnonzero(set_up != set_up[-1]).max(initial=-1)][-most - 1 :]
    if len(bounds) < 2 or end_ps - starts[bounds[-1]] > 2 * np.ptp(starts[bounds[-2:]]):
        return None
    first, stop = int(bounds[0]), int(bounds[-1])
    return LineWindow(int(starts[first]), int(starts[stop]), slice(first, stop))
