"""Reads a trace's pins as events: commands on LAT, lit rows, and DMX packets.

Commands get the names that the chip's file gives their widths. Nothing is judged here, so a pulse
that is no command is an event too. `timeline` folds the events for people to read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.planner.driver.protocol import OeRole
from rxcard.sim.dialects import DUAL_EDGE, SINGLE_EDGE, Dialect
from rxcard.sim.models.bus import Bus, Pulses
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rows import Masks, select_rows
from rxcard.sim.models.rules import TM512AC, Violations
from rxcard.sim.models.tm512ac.dmx import DmxLimits, receive
from rxcard.sim.trace import Flags, Indices, Times, Trace, index_at

NO_COMMAND = -1
NO_ROW, SEVERAL_ROWS = -1, -2
PAUSE = 1.4
"""A gray clock's period that is this many times the usual one ends a burst."""


class RegisterWrite(NamedTuple):
    address: int
    values: tuple[int, ...]
    """What the nearest chip gets, on each of the first lane's R, G and B pins."""
    digits: int

    def __str__(self) -> str:
        values = self.values if len(set(self.values)) > 1 else self.values[:1]
        return f"reg{self.address:02X}=" + "/".join(f"{n:0{self.digits}X}" for n in values)


class CommandEvents:
    """The whole pulses on LAT, as a chip counts them. The arrays have an entry for each.

    `dual` says that the chips are in dual-edge mode when the trace begins.
    """

    def __init__(self, trace: Trace, dialect: Dialect, dual: bool = False) -> None:
        self._dialect, self._bus = dialect, Bus(trace)
        pulses = self._bus.pulses()
        self._pulses = pulses = pulses.only(pulses.begun & pulses.finished)
        lane = min((name.rpartition("_")[0] for name in trace.names if "_" in name), default="")
        self._pins = [pin for color in "rgb" if (pin := f"{lane}_{color}1") in trace.names]
        self.start_ps, self.end_ps = pulses.start_ps, pulses.end_ps

        both = pulses.stop - pulses.first
        self.dual = self._edge_modes(pulses, dual)
        self.width = np.where(self.dual, both, pulses.widths)
        """In the edges that the chips count."""
        self.key = np.where(np.isin(self.width, list(dialect.names)), self.width, NO_COMMAND)
        """The command's width in the dialect."""
        if (sdr := self._width_of(SINGLE_EDGE)) is not None:
            is_sdr = (self.key == NO_COMMAND) & (both == sdr)
            self.key[is_sdr] = self.width[is_sdr] = sdr
        edges = np.diff(pulses.stop, prepend=0)
        rising = np.diff(self._bus.rising_before(pulses.stop), prepend=0)
        self.bits = np.where(self.dual, edges, rising)
        """Shifted in since the pulse before."""

        self.is_vsync = self.key == dialect.vsync
        is_latch = np.isin(self.key, dialect.latches)
        opens = is_latch & np.roll(self.is_vsync, 1) & (dialect.opens_frame is not None)
        opens[:1] = False
        self.is_latch = is_latch & ~opens
        self.is_write = np.isin(self.key, list(dialect.writes)) | opens

    def name(self, n: int) -> str:
        key = int(self.key[n])
        if self.is_write[n] and key not in self._dialect.writes:
            return "COMMAND"
        return self._dialect.names.get(key, f"LE {self.width[n]} (no command)")

    def write(self, n: int) -> RegisterWrite | None:
        """What a command writes to a register, if the trace has a data pin to show it."""
        if not (self.is_write[n] and self._pins):
            return None
        dialect, key = self._dialect, int(self.key[n])
        bits = WORD_BITS if key in dialect.writes else 2 * WORD_BITS
        words = [self._word(pin, n, bool(self.dual[n]), bits) for pin in self._pins]
        if (address := dialect.writes.get(key, dialect.opens_frame)) is not None:
            return RegisterWrite(address, tuple(words), bits // 4)
        return RegisterWrite(words[0] >> 8, tuple(word & 0xFF for word in words), 2)

    def is_key(self, write: RegisterWrite) -> bool:
        """Whether it is one of the protocol's fixed words, which unlock and lock the registers."""
        return self._dialect.protocol.word(write.address, write.values[0]) in self._dialect.keys

    def _word(self, pin: str, n: int, dual: bool, bits: int) -> int:
        """The last bits that a pin gave before the end of a pulse."""
        bus, stop, back = self._bus, self._pulses.stop[n], np.arange(-bits, 0)
        edges = stop + back if dual else bus.rising_edge(bus.rising_before(stop) + back)
        return int("0" + "".join(map(str, bus.sample(pin, edges[edges >= 0]))), 2)

    def _width_of(self, name: str) -> int | None:
        return next((le for le, other in self._dialect.names.items() if other == name), None)

    def _edge_modes(self, pulses: Pulses, dual: bool) -> Flags:
        """For each pulse, whether both edges count. Only a few of them can change that."""
        widths = pulses.widths, pulses.stop - pulses.first
        switching = [command.le for command in self._dialect.protocol.edge_modes]
        changes, modes = [0], [dual and bool(switching)]
        may_switch = np.isin(widths[0], switching) | (widths[1] == max(switching, default=-1))
        for n in np.flatnonzero(may_switch).tolist():
            changes.append(n + 1)
            modes.append(self._mode_after(n, modes[-1], int(widths[0][n]), int(widths[1][n])))
        return np.array(modes)[index_at(changes, np.arange(len(pulses.start_ps)))]

    def _mode_after(self, n: int, dual: bool, rising: int, both: int) -> bool:
        chip, (to_single, _) = self._dialect.chip, self._dialect.protocol.edge_modes
        width = both if dual else rising
        if isinstance(chip, BcmChip) and chip.registers and chip.edge_field:
            if width != to_single.le or not self._pins:
                return dual
            field = chip.registers.fields[chip.edge_field]
            return bool(self._word(self._pins[0], n, dual, WORD_BITS) >> field.low & field.largest)
        if both == to_single.le and (dual or width not in self._dialect.names):
            return False
        return dual or width == self._width_of(DUAL_EDGE)


@dataclass(frozen=True, eq=False)
class RowEvents:
    """Each time that OE lights a row: a ROW pulse, a burst of the gray clock, or an enable."""

    role: OeRole
    start_ps: Times
    end_ps: Times
    masks: Masks
    """Bit `r` is set if row `r` conducts in the middle of it."""
    size: Indices | Times
    """The clocks of a ROW pulse, the pulses of a burst, or the picoseconds of an enable."""

    @classmethod
    def of(cls, trace: Trace, role: OeRole, hardware: Hardware, vsyncs_ps: Times) -> "RowEvents":
        rows = select_rows(trace, hardware)
        if role is OeRole.ENABLE:
            start, end = trace.lows("oe")
            return cls(role, start, end, rows.at((start + end) // 2)[0], end - start)
        pulses = Bus(trace).pulses("oe")
        pulses = pulses.only(pulses.begun & pulses.finished)
        start, end, gaps = pulses.start_ps, pulses.end_ps, np.diff(pulses.start_ps)
        usual_ps = int(np.median(gaps)) if len(gaps) else 0
        if role is OeRole.ROW_PULSE:
            line_ps = np.minimum(np.append(gaps, usual_ps), usual_ps)[: len(start)]
            return cls(role, start, end, rows.at(start + line_ps // 2)[0], pulses.widths)
        masks = rows.at(start)[0]
        goes_on = (gaps <= PAUSE * usual_ps + trace.resolution_ps) & (masks[1:] == masks[:-1])
        goes_on &= np.diff(np.searchsorted(vsyncs_ps, start)) == 0
        first = np.flatnonzero(np.append(True, ~goes_on)[: len(start)])
        counts = np.diff(first, append=len(start))
        return cls(role, start[first], end[first + counts - 1], masks[first], counts)

    @property
    def row(self) -> Indices:
        """The row's number where just one conducts, or else `NO_ROW` or `SEVERAL_ROWS`."""
        count = np.bitwise_count(self.masks)
        single = np.bitwise_count(self.masks - np.uint64(1)).astype(np.intp)
        return np.select([count == 1, count == 0], [single, NO_ROW], SEVERAL_ROWS)


class PacketEvent(NamedTuple):
    """A break on a DMX line, and the levels that fixtures take from what follows it."""

    pin: str
    start_ps: int
    end_ps: int
    break_ps: int
    mark_ps: int
    levels: NDArray[np.uint8]


def packet_events(trace: Trace, hardware: Hardware) -> Iterator[PacketEvent]:
    """Line after line, each packet whose start code has begun, unless that code is not zero."""
    limits = DmxLimits.of(hardware)
    for pin in (pin for pin in hardware.outputs if pin in trace.names):
        got = receive(trace, pin, limits.slots, Violations(TM512AC), limits)
        falls, rises = trace.lows(pin)
        firsts = np.searchsorted(got.end_ps, np.append(got.breaks, np.iinfo(np.int64).max))
        for n, low in enumerate(np.searchsorted(falls, got.breaks).tolist()):
            if low + 1 < len(falls):
                slots = slice(firsts[n], firsts[n + 1])
                start, risen, code = int(falls[low]), int(rises[low]), int(falls[low + 1])
                end = int(got.end_ps[slots].max(initial=code))
                yield PacketEvent(pin, start, end, risen - start, code - risen, got.value[slots])
