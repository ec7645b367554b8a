"""Identifies the column drivers from the pulses on LAT, and reads what they are sent.

A `Reading` interprets the pulses as one chip would: as commands, registers and gray words.
`best_readings` tries every known chip, and ranks them by how much each leaves unexplained.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log2
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.chips.chip import Chip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.registers import Triple
from rxcard.planner.driver.protocol import OeRole
from rxcard.sim.decode.signals import LatchPulses, any_set, data_pins
from rxcard.sim.dialects import DUAL_EDGE, KEY_ADDRESSES, SINGLE_EDGE, Dialect
from rxcard.sim.models.bus import Bus
from rxcard.sim.trace import PS_PER_S, Flags, Indices, Levels, Times, Trace

UNKNOWN = -1
WIDEST = 255
FEW_TURNS = 4
FEW_PULSES = 16
ORDER_FRAMES = 16
LONGEST_ORDER = 100
COMMON = 0.05
"""A spacing that fewer of the latches have is taken for an accident."""
# What speaks against a chip, on the scale on which one unknown command counts 1.
SLIGHT, CLEAR, STRONG = 0.5, 1.5, 2


class Clues(NamedTuple):
    """What the other pins say about the chip."""

    role: OeRole | None
    scan: int | None = None
    gray_clocks: int | None = None
    from_power_up: bool = False
    expected: Chip | None = None
    """The chip to prefer among those that fit equally well."""


class CommandCount(NamedTuple):
    name: str
    le_width: int
    seen: int


@dataclass(frozen=True, eq=False)
class Reading:
    """The pulses of a capture, in one chip's dialect and one edge mode."""

    dialect: Dialect
    pulses: LatchPulses
    dual: bool
    colors: Sequence[bool]
    """Whether the capture has a pin for each of R, G and B."""
    doubted: frozenset[int] = frozenset()
    """Registers whose value depends on how ties are read, and which are therefore left out."""

    @cached_property
    def widths(self) -> NDArray[np.int32]:
        """Each pulse's key in the dialect's commands, or `UNKNOWN`."""
        names, pulses = self.dialect.names, self.pulses
        widths = np.where(np.isin(pulses.width, list(names)), pulses.width, UNKNOWN)
        both, rising = (pulses.width, pulses.other_width)[:: 1 if self.dual else -1]
        for width, name in names.items():
            if name == SINGLE_EDGE:
                widths[(widths == UNKNOWN) & (both == width)] = width
            # Dual-edge mode is entered in single-edge form.
            elif self.dual and (name == DUAL_EDGE or width in self.dialect.writes):
                widths[(widths == UNKNOWN) & (rising == width)] = width
        return widths

    @cached_property
    def commands(self) -> list[CommandCount]:
        known = np.bincount(self.widths[self.widths != UNKNOWN])
        found = [
            CommandCount(self.dialect.names[w], w, n) for w, n in enumerate(known.tolist()) if n
        ]
        return found + _unknown(self.pulses.width[self.widths == UNKNOWN])

    def unnamed_commands(self) -> list[CommandCount]:
        """The same counts for a capture that fits no known chip."""
        return _unknown(self.pulses.width)

    @cached_property
    def is_latch(self) -> Flags:
        return np.isin(self.widths, self.dialect.latches)

    @cached_property
    def opens_frame(self) -> Flags:
        """The latches that write a register because they follow a VSYNC."""
        follows = np.append(UNKNOWN, self.widths[:-1]) == self.dialect.vsync
        return self.is_latch & follows & (self.dialect.opens_frame is not None)

    @cached_property
    def frame_of(self) -> NDArray[np.int32]:
        """For each pulse, how many VSYNCs have come."""
        return np.cumsum(self.widths == self.dialect.vsync, dtype=np.int32)

    @property
    def syncs_ps(self) -> Times:
        return self.pulses.start_ps[self.widths == self.dialect.vsync]

    @cached_property
    def _is_write(self) -> Flags:
        """The register writes whose whole word is in the capture, in this edge mode."""
        pulses, whole = self.pulses, self.pulses.clocks >= WORD_BITS
        whole[:1] |= pulses.span[:1] >= WORD_BITS
        return (
            np.isin(self.widths, list(self.dialect.writes)) & (self.widths == pulses.width) & whole
        )

    @cached_property
    def _is_sure(self) -> Flags:
        """The writes that repeat one word for every chip. The others may have been misread."""
        pulses = self.pulses
        chips = np.full(len(pulses), (self.outputs or 0) // WORD_BITS)
        if len(pulses) and pulses.clocks[0] < 0:  # The capture may have missed the first words.
            chips[0] = min(chips[0], max(pulses.span[0] // WORD_BITS, 2))
        return self._is_write & (pulses.repeats >= chips)

    @property
    def doubtful_writes(self) -> int:
        """How many writes are not sure, leaving out one that the capture's start cuts short."""
        is_cut = (self.pulses.clocks < 0) & (self.pulses.span < 2 * WORD_BITS)
        return int(np.count_nonzero(self._is_write & ~self._is_sure & ~is_cut))

    @cached_property
    def _written(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each sure write, indexed [write, color]: the address, and the value."""
        dialect, words = self.dialect, self.pulses.words
        # A color that the capture lacks is given the words of one that it has.
        words = words[:, np.where(self.colors, range(3), np.argmax(self.colors))]
        if dialect.opens_frame is not None:
            values = words[self.opens_frame].astype(np.int64)
            return np.full(values.shape, dialect.opens_frame), values
        values = (words[self._is_sure] & 0xFFFF).astype(np.int64)
        addresses = np.zeros_like(values)
        for width, address in dialect.writes.items():
            these = self.widths[self._is_sure] == width
            addresses[these] = values[these] >> 8 if address is None else address
            values[these] &= 0xFF if address is None else 0xFFFF
        return addresses, values

    @cached_property
    def registers(self) -> dict[int, Triple]:
        """The value that each register was given most often, for the R, G and B pins."""
        if not any(self.colors):
            return {}
        addresses, values = self._written
        ordinary = ~np.isin(addresses << 8 | values, self.dialect.keys)
        ordinary &= ~np.isin(addresses, list(self.doubted))
        registers = {}
        for address in np.unique(addresses[ordinary]).tolist():
            given = ordinary & (addresses == address)
            columns = [n if given[:, n].any() else given.any(axis=0).argmax() for n in range(3)]
            registers[address] = tuple(_usual(values[given[:, n], n]) for n in columns)
        return registers

    @cached_property
    def _spacing(self) -> int:
        """The fewest clocks that commonly come before a latch or a write."""
        clocks = self.pulses.clocks[self.is_latch | self._is_write]
        spacings, counts = np.unique(clocks[clocks >= 8], return_counts=True)
        common = spacings[counts >= COMMON * counts.max(initial=0)]
        return int(common[0]) if len(common) else 0

    @cached_property
    def outputs(self) -> int | None:
        """The outputs of the longest chain, from the clocks between latches.

        A card may pad those with idle clocks, so the length of a register write is used too.
        """
        dialect, bits = self.dialect, self._spacing
        whole = self._is_write & (self.pulses.clocks >= 0)
        if span := int(self.pulses.span[whole].max(initial=0)):
            bits = min(bits, -(-span // WORD_BITS) * WORD_BITS)
        per_chip = WORD_BITS * dialect.bits_per_output if dialect.registers else 8
        return bits // per_chip * per_chip // dialect.bits_per_output or None

    @cached_property
    def has_extra_clock(self) -> bool:
        """Whether LE comes on a clock of its own after the data, which shifts in a zero."""
        latches = self.is_latch & (self.widths == 1)
        if not (self.outputs and latches.any() and self.pulses.span[latches].any()):
            return False
        clocks, last_bits = self.pulses.clocks[latches], self.pulses.words[latches] & 1
        return bool(np.mean(clocks == self.outputs + 1) > 0.5 and not last_bits.any())

    @cached_property
    def _frames(self) -> tuple[Times, Indices]:
        """Each VSYNC that bounds a frame, and how many latches came since the VSYNC before."""
        syncs = np.flatnonzero(self.widths == self.dialect.vsync)
        latches = np.diff(np.cumsum(self.is_latch)[syncs], prepend=0)
        whole = latches - (self.dialect.opens_frame is not None)
        whole[:1] = 0
        bounds = latches > 0
        # A capture may start just before a VSYNC. Of more frames the first is left out all the
        # same, since it may be the one after power-up.
        bounds[:1] |= len(syncs) == 2
        return self.pulses.start_ps[syncs[bounds]], whole[bounds]

    @property
    def frames_ps(self) -> Times:
        return self._frames[0]

    @property
    def frame_rate_hz(self) -> float | None:
        times, latches = self._frames
        # The first upload after power-up waits for no frame to end.
        lengths = np.diff(times)[latches[1:] > 0]
        return PS_PER_S / float(np.median(lengths)) if len(lengths) else None

    def upload_ends_ps(self, scan: int) -> Times:
        """The last latch of each upload that a VSYNC follows, or that is whole."""
        times, frame = self.pulses.start_ps[self.is_latch], self.frame_of[self.is_latch]
        lasts = np.flatnonzero(np.diff(frame, append=self.frame_of[-1]))
        latest = np.count_nonzero(frame == self.frame_of[-1])
        is_whole = latest == self.dialect.latches_per_frame(scan)
        return np.append(times[lasts], times[-1:] if is_whole else times[:0])

    @cached_property
    def frame_commands(self) -> tuple[str, ...]:
        """The commands that usually come around a VSYNC, from one upload to the next."""
        latches = np.flatnonzero(self.is_latch)
        following = np.searchsorted(latches, np.flatnonzero(self.widths == self.dialect.vsync))
        orders = Counter[tuple[str, ...]]()
        for n in np.unique(following[following < len(latches)])[::-1][:ORDER_FRAMES].tolist():
            between = range(latches[n - 1] + 1 if n else 0, latches[n])
            orders[tuple(map(self._spelt, between[-LONGEST_ORDER:]))] += 1
        return orders.most_common(1)[0][0] if orders else ()

    def mode_command(self, from_power_up: bool) -> str | None:
        """When the edge mode is sent: "always", "once" or "never". None if that is unknown."""
        modes = {DUAL_EDGE, SINGLE_EDGE} & set(self.dialect.names.values())
        if modes & set(self.frame_commands):
            return "always"
        if modes & {command.name for command in self.commands}:
            return "once"
        return "never" if modes and from_power_up else None

    def _spelt(self, pulse: int) -> str:
        """A command's name. A write is spelt as its word if that is a key, or as "register"."""
        width = int(self.widths[pulse])
        if width not in self.dialect.writes:
            return self.dialect.names.get(width, f"LE {self.pulses.width[pulse]}")
        word = int(self.pulses.words[pulse, np.argmax(self.colors)]) & 0xFFFF
        return f"{word:04X}" if word in self.dialect.keys else "register"

    @cached_property
    def scan(self) -> int | None:
        """The scan in the chips' registers, or else the one that a frame's size implies."""
        lines = self.dialect.lines
        if lines and lines.register_address in self.registers:
            return (self.registers[lines.register_address][0] >> lines.low & lines.largest) + 1
        latches = self._frames[1][self._frames[1] > 0]
        return _usual(latches) // self.dialect.latches_per_line or None if len(latches) else None

    def objections(self, clues: Clues) -> float:
        """How much of the capture this chip cannot explain."""
        dialect, (addresses, values) = self.dialect, self._written
        scan, most_lines = self.scan or clues.scan or 1, max(dialect.chip.scan or (1,))
        seen = {c.le_width: c.seen for c in self.commands if c.name != "unknown"}
        framed = dialect.vsync is not None and seen.get(dialect.vsync, 0) > 1
        # No chip has an ordinary register at the addresses that keys go to.
        has_keys = None in dialect.writes.values() and np.isin(addresses, KEY_ADDRESSES).any()
        its_keys = np.isin(addresses << 8 | values, dialect.keys).any()
        counts = dialect.gray_clocks if clues.gray_clocks else ()
        reserved = dialect.reserved.items()
        against = (
            # A short capture may end among a frame's commands.
            (STRONG if len(self.pulses) > FEW_PULSES else SLIGHT, not self.is_latch.any()),
            (-SLIGHT, its_keys),
            (STRONG, scan > most_lines),
            (STRONG, (len(values) > 2 if dialect.keys else has_keys) and not its_keys),
            (CLEAR, clues.role not in (None, dialect.role)),
            (CLEAR, counts and clues.gray_clocks not in counts),
            (SLIGHT, framed and dialect.each_frame - set(seen)),
            (SLIGHT, clues.from_power_up and self._unseen),
            (SLIGHT, any(v & mask for at, mask in reserved for v in self.registers.get(at, ()))),
        )
        unknown = sum(log2(1 + c.seen) for c in self.commands if c.name == "unknown")
        return unknown + sum(weight for weight, holds in against if holds)

    @property
    def _unseen(self) -> int:
        """How many of the commands that the chip cannot do without are not in the capture."""
        optional = (DUAL_EDGE, SINGLE_EDGE)
        needed = {width for width, name in self.dialect.names.items() if name not in optional}
        return len(needed - set(self.dialect.latches) - {c.le_width for c in self.commands})

    def strangeness(self) -> tuple[int, int]:
        """A tie-breaker between chips: commands never seen, and bits unlike the chip's defaults."""
        defaults = self.dialect.registers.defaults if self.dialect.registers else {}
        distance = 0
        for address, values in self.registers.items():
            # Some cards write zeros to addresses that their chip does not use.
            usual = defaults.get(address, [value and value ^ 0xFF for value in values])
            if address not in self.dialect.timing_registers:
                distance += sum((a ^ b).bit_count() for a, b in zip(values, usual, strict=True))
        # A short capture has only a few turns of the rotation, whichever chip it is for.
        missed = len(defaults.keys() - self.registers.keys()) * (len(self.registers) > FEW_TURNS)
        return self._unseen, distance + missed


def best_readings(readings: Iterable[Reading], clues: Clues) -> tuple[Reading, list[Dialect]]:
    """The likeliest reading, and the dialects that explain as much, the likeliest first."""
    ranks, best = [], None
    for reading in readings:
        is_other = reading.dialect.chip is not clues.expected
        rank = round(reading.objections(clues), 6), is_other, reading.strangeness()
        # A reading holds arrays as long as the capture, so only the best is kept.
        best = reading if all(rank < other for other, _ in ranks) else best
        ranks.append((rank, reading.dialect))
    assert best is not None
    ranks.sort(key=lambda entry: entry[0])
    return best, [dialect for rank, dialect in ranks if rank[0] == ranks[0][0][0]]


def _unknown(widths: NDArray[np.int32]) -> list[CommandCount]:
    counts = np.bincount(np.minimum(widths, WIDEST)).tolist()
    return [CommandCount("unknown", width, count) for width, count in enumerate(counts) if count]


def _usual(values: NDArray[np.integer]) -> int:
    """The commonest value; of several, the one that came last."""
    distinct, from_end, counts = np.unique(values[::-1], return_index=True, return_counts=True)
    return int(distinct[np.lexsort((from_end, -counts))[0]])


def whole_upload(trace: Trace, reading: Reading, outputs: int, scan: int) -> Levels | None:
    """One picture's upload: the data pins at each clock of each latch, packed as in the trace.

    It is the first upload that the trace holds whole. If there is none, the picture is taken to be
    still, and the start of one upload is completed with the end of the one before.
    """
    latches = _Latches(trace, reading, outputs)
    frame, needed = reading.frame_of[latches.pulses], reading.dialect.latches_per_frame(scan)
    if len(whole := np.flatnonzero(np.bincount(frame) == needed)):
        return latches.data(np.flatnonzero(frame == whole[0]))
    if len(frame) < needed or frame[-1] != frame[0] + 1:
        return None
    end, start = (np.flatnonzero(frame == number) for number in frame[[0, -1]])
    if max(len(end), len(start)) > needed:
        return None
    return latches.data(np.append(start, end[len(start) - needed :]))


def largest_word(trace: Trace, reading: Reading) -> int | None:
    """The largest gray word on any data pin in the last two frames."""
    if not reading.outputs or reading.outputs % WORD_BITS or not any(reading.colors):
        return None
    latches = _Latches(trace, reading, reading.outputs)
    frame = reading.frame_of[latches.pulses]
    wanted = np.flatnonzero((frame >= frame[-1:] - 1) & ~reading.opens_frame[latches.pulses])
    if not len(wanted):
        return None
    data = latches.data(wanted).reshape(-1, trace.packed.shape[1])
    pins = (any_set(data, trace.mask([pin])) for pin in data_pins(trace.names))
    return max(int(np.packbits(bits).view(">u2").max()) for bits in pins)


class _Latches:
    """The data latches of a reading whose bits are all in the trace."""

    def __init__(self, trace: Trace, reading: Reading, outputs: int) -> None:
        self._bus, self._dual = Bus(trace), reading.dual
        self._bits = outputs * reading.dialect.bits_per_output
        found, starts = self._bus.pulses(), reading.pulses.start_ps
        inside = np.flatnonzero(reading.is_latch & (starts > trace.times[0]) & (starts < trace.end))
        stops = found.stop[np.searchsorted(found.start_ps, starts[inside])]
        counts = stops if reading.dual else self._bus.rising_before(stops)
        self.pulses, self._counts = inside[counts >= self._bits], counts[counts >= self._bits]

    def data(self, chosen: Indices) -> Levels:
        """Indexed [latch, clock, byte]."""
        bus, numbers = self._bus, self._counts[chosen, None] + np.arange(-self._bits, 0)
        samples = bus.sample_packed(numbers if self._dual else bus.rising_edge(numbers))
        return samples & bus.trace.mask(data_pins(bus.trace.names))
