"""A 25-series SPI NOR flash: what it answers, what it stores, and what a power cut leaves of it.

It is told only what happens at its pins. WP and HOLD are taken to be high, as the Colorlight cards
wire them, and the data output to read as ones while nothing drives it.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.rules import FLASH, Violations, show_ns
from rxcard.sim.trace import PS_PER_S, Times

KIB, MIB = 1 << 10, 1 << 20
PAGE_BYTES = 256
DESELECT_PS = 50_000
"""How long CS must stay high after a command that writes."""

Octets = NDArray[np.uint8]


class FlashOpcode(IntEnum):
    WRITE_STATUS = 0x01
    PROGRAM = 0x02
    READ = 0x03
    WRITE_DISABLE = 0x04
    READ_STATUS = 0x05
    WRITE_ENABLE = 0x06
    FAST_READ = 0x0B
    ERASE_4K = 0x20
    WRITE_STATUS_2 = 0x31
    READ_STATUS_2 = 0x35
    UNIQUE_ID = 0x4B
    ERASE_32K = 0x52
    ERASE_ALL_TOO = 0x60
    JEDEC_ID = 0x9F
    RELEASE = 0xAB
    POWER_DOWN = 0xB9
    ERASE_ALL = 0xC7
    ERASE_64K = 0xD8
    MODE_RESET = 0xFF


_Op = FlashOpcode
_KNOWN = frozenset(FlashOpcode)
_ERASED_BYTES = {_Op.ERASE_4K: 4 * KIB, _Op.ERASE_32K: 32 * KIB, _Op.ERASE_64K: 64 * KIB}
_LENGTHS: dict[int, range] = {
    **dict.fromkeys((_Op.WRITE_ENABLE, _Op.WRITE_DISABLE, _Op.POWER_DOWN), range(1, 2)),
    **dict.fromkeys((_Op.ERASE_ALL, _Op.ERASE_ALL_TOO), range(1, 2)),
    **dict.fromkeys(_ERASED_BYTES, range(4, 5)),
    _Op.WRITE_STATUS: range(2, 4),
    _Op.WRITE_STATUS_2: range(2, 3),
    _Op.PROGRAM: range(5, 1 << 62),
}
"""The commands that act as CS rises, and how many bytes each may have."""

# The two status registers as one number, with the second in the high byte.
_BUSY, _ENABLED, _BOTTOM, _SECTORS = 1 << 0, 1 << 1, 1 << 5, 1 << 6
_LOCKED, _QUAD, _COMPLEMENT = 1 << 8, 1 << 9, 1 << 14
_WRITABLE = 0xFC | _LOCKED | _QUAD | _COMPLEMENT


@dataclass(frozen=True)
class FlashPart:
    maker: int
    size_bytes: int
    unique_id_bytes: int
    has_write_status_2: bool = True
    """Without that command, WRITE_STATUS with one byte clears the second register."""

    @property
    def jedec_id(self) -> bytes:
        return bytes([self.maker, 0x40, self.size_bytes.bit_length() - 1])

    def protected(self, status: int) -> range:
        """The addresses that a status protects."""
        level, size = status >> 2 & 7, self.size_bytes
        length = min(max(64 * KIB, size // 64) << level >> 1, size) if level else 0
        if status & _SECTORS and 0 < length < size:
            length = min(2 * KIB << level, 32 * KIB)
        is_low = bool(status & _BOTTOM)
        if status & _COMPLEMENT:
            length, is_low = size - length, not is_low
        return range(length) if is_low else range(size - length, size)

    def busy_times(self, *, worst: bool = False, scale: float = 1) -> dict[int, float]:
        """The seconds that each command takes. `scale` shortens all but the waking."""
        mib = self.size_bytes / MIB
        typical_and_worst = {
            _Op.PROGRAM: (0.0004, 0.003),
            _Op.ERASE_4K: (0.045, 0.4),
            _Op.ERASE_32K: (0.12, 1.6),
            _Op.ERASE_64K: (0.15, 2),
            **dict.fromkeys((_Op.ERASE_ALL, _Op.ERASE_ALL_TOO), (2.5 * mib, 12.5 * mib)),
            **dict.fromkeys((_Op.WRITE_STATUS, _Op.WRITE_STATUS_2), (0.01, 0.015)),
        }
        times = {int(opcode): both[worst] * scale for opcode, both in typical_and_worst.items()}
        return times | {_Op.RELEASE: 20e-6 if worst else 3e-6}


PARTS = {
    "W25Q16JV": FlashPart(0xEF, 2 * MIB, 8),
    "W25Q32JV": FlashPart(0xEF, 4 * MIB, 8),
    "W25Q64JV": FlashPart(0xEF, 8 * MIB, 8),
    "W25Q128JV": FlashPart(0xEF, 16 * MIB, 8),
    "GD25Q16C": FlashPart(0xC8, 2 * MIB, 16, has_write_status_2=False),
    "GD25Q32": FlashPart(0xC8, 4 * MIB, 16),
}


@dataclass(frozen=True)
class FlashState:
    """All that a flash keeps without power."""

    part: FlashPart
    contents: bytes = field(repr=False)
    unique_id: bytes
    status: int = 0
    """Both registers, with the second in the high byte."""
    weak: Mapping[int, bytes] = field(default_factory=dict[int, bytes], repr=False)
    """The bits that a cut write has left between 0 and 1, as a mask for each page's address."""

    def __post_init__(self) -> None:
        if len(self.contents) != self.part.size_bytes:
            raise ValueError(f"the flash has {self.part.size_bytes} bytes: {len(self.contents)}")
        if len(self.unique_id) != self.part.unique_id_bytes:
            raise ValueError(f"the flash's unique ID has {self.part.unique_id_bytes} bytes")
        if self.status & ~_WRITABLE:
            raise ValueError(f"the flash cannot keep the status {self.status:#x}")

    @classmethod
    def erased(cls, part: FlashPart, *, seed: int = 0, status: int = 0) -> Self:
        """A new chip, whose unique ID follows from the seed."""
        unique_id = np.random.default_rng(seed).bytes(part.unique_id_bytes)
        return cls(part, b"\xff" * part.size_bytes, unique_id, status)

    def holding(self, pieces: Mapping[int, bytes]) -> Self:
        """The same chip, with other bytes at these addresses."""
        contents = bytearray(self.contents)
        for address, piece in pieces.items():
            if not 0 <= address <= len(contents) - len(piece):
                raise ValueError(f"{len(piece)} bytes at {address:#x} do not fit the flash")
            contents[address : address + len(piece)] = piece
        return replace(self, contents=bytes(contents))

    def later(self, seed: int) -> Self:
        """The same chip at another power-up, when each weak bit may read the other way."""
        rng, pages = np.random.default_rng(seed), dict[int, bytes]()
        for address, mask in self.weak.items():
            flips = _octets(mask) & _octets(rng.bytes(PAGE_BYTES))
            pages[address] = bytes(_octets(self.contents[address : address + PAGE_BYTES]) ^ flips)
        return self.holding(pages) if pages else self


@dataclass(frozen=True)
class FlashWrite:
    """A program, an erase or a status write that the flash has carried out."""

    start_ps: int
    end_ps: int
    status: int
    """The status that it leaves."""
    addresses: range = range(0)
    page: bytes | None = field(default=None, repr=False)
    """The page that was programmed, with ones where no data came. None for an erase."""

    def apply(self, contents: bytearray, weak: dict[int, bytes]) -> None:
        first, end = self.addresses.start, self.addresses.stop
        if self.page is None:
            contents[first:end] = b"\xff" * (end - first)
            for address in [address for address in weak if first <= address < end]:
                del weak[address]
        else:
            contents[first:end] = _both(contents[first:end], self.page)
            if first in weak and any(mask := _both(weak.pop(first), self.page)):
                weak[first] = mask

    def interrupt(
        self, contents: bytearray, weak: dict[int, bytes], rng: np.random.Generator
    ) -> None:
        """Leave it half done. It may look untouched or finished, and still have weak bits."""
        cells = np.frombuffer(contents, np.uint8)[self.addresses.start : self.addresses.stop]
        if self.page is not None:
            moving = cells & ~_octets(self.page)
        else:
            if rng.integers(2):  # An erase begins by programming every cell.
                cells[: rng.integers(2 * len(cells) + 1)] = 0
            moving = ~cells
        chance = _some_bits(rng, len(cells), int(rng.choice([1, 3, 8])))
        outcomes = (0, chance, ~chance, 0xFF)
        cells ^= moving & outcomes[rng.integers(len(outcomes))]
        masks = (moving & _some_bits(rng, len(cells), 5)).reshape(-1, PAGE_BYTES)
        for address, mask in zip(self.addresses[::PAGE_BYTES], masks, strict=True):
            if mask.any():
                weak[address] = bytes(mask | _octets(weak.get(address, bytes(PAGE_BYTES))))


class FlashModel:
    """A flash from power-up. Tell it of the pins in order: `select`, `exchange`, `deselect`.

    A byte's time is that of its last rising clock edge. What the flash answers in a byte is
    settled at the time of the one before.
    """

    def __init__(
        self, state: FlashState, busy_s: Mapping[int, float] | None = None, *, asleep: bool = False
    ) -> None:
        self._first, self._part = state, state.part
        self._busy_s = busy_s or state.part.busy_times()
        self.contents = bytearray(state.contents)
        """With every write so far carried to its end."""
        self.writes: list[FlashWrite] = []
        self.violations = Violations(FLASH)
        self._weak, self._status = dict(state.weak), state.status & ~_LOCKED
        self._is_enabled, self._is_asleep = False, asleep
        self._busy_until_ps = self._awake_from_ps = self._last_byte_ps = 0
        self._sent, self._is_heard = bytearray(), False

    def select(self, time_ps: int) -> None:
        """CS falls."""
        self._sent, self._is_heard = bytearray(), False
        if self.writes and (high_ps := time_ps - self.writes[-1].start_ps) < DESELECT_PS:
            detail = f"CS is high for only {show_ns(high_ps)} after a write"
            self.violations.add("deselect-time", time_ps, detail)

    def exchange(self, times_ps: Times, sent: bytes) -> bytes:
        """Whole bytes go in. Returns those that come out meanwhile."""
        if not sent:
            return b""
        first, before_ps = len(self._sent), self._last_byte_ps
        self._sent += sent
        self._last_byte_ps = int(times_ps[-1])
        if first == 0:
            self._is_heard = self._hears(sent[0], int(times_ps[0]))
        answer = b""
        if self._is_heard and self._sent[0] == _Op.READ_STATUS:
            idle = self._status & 0xFF | _ENABLED * self._is_enabled
            busy = int(before_ps < self._busy_until_ps)
            busy += int(times_ps[:-1].searchsorted(self._busy_until_ps))
            answer = bytes([idle | _BUSY | _ENABLED]) * busy + bytes([idle]) * (len(sent) - busy)
            answer = answer[first == 0 :]
        elif self._is_heard:
            answer = self._answer(first)
        return answer.rjust(len(sent), b"\xff")

    def deselect(self, time_ps: int, stray_bits: int = 0) -> None:
        """CS rises, after so many bits of an unfinished byte."""
        sent, is_heard, self._is_heard = self._sent, self._is_heard, False
        if stray_bits and (not sent or (is_heard and sent[0] in _LENGTHS)):
            self._ignore("partial-byte", time_ps, f"CS rises after {stray_bits} bits of a byte")
        elif is_heard and sent[0] == _Op.RELEASE and self._is_asleep:
            self._is_asleep, self._awake_from_ps = False, self._end_ps(time_ps)
        elif is_heard and sent[0] in _LENGTHS:
            if len(sent) in _LENGTHS[sent[0]]:
                self._act(time_ps)
            else:
                self._ignore("command-length", time_ps, f"it has {len(sent)} bytes")

    def cut(self, time_ps: int, seed: int = 0) -> FlashState:
        """What the next power-up finds, had the power failed at this time."""
        rng = np.random.default_rng([seed, time_ps])
        first = self._first.later(int(rng.integers(1 << 32)))
        contents, weak, status = bytearray(first.contents), dict(first.weak), first.status
        for write in self.writes[: bisect_right(self.writes, time_ps, key=lambda w: w.start_ps)]:
            changed = status ^ write.status
            if write.end_ps <= time_ps:
                write.apply(contents, weak)
            else:
                write.interrupt(contents, weak, rng)
                changed &= int(rng.integers(1 << 16))
            status ^= changed
        return replace(first, contents=bytes(contents), status=status & ~_LOCKED, weak=weak)

    def state(self) -> FlashState:
        """What the flash keeps once the write under way has ended."""
        kept = {"status": self._status & ~_LOCKED, "weak": dict(self._weak)}
        return replace(self._first, contents=bytes(self.contents), **kept)

    def _hears(self, opcode: int, time_ps: int) -> bool:
        if time_ps < self._awake_from_ps:
            self._ignore("asleep", time_ps, "the flash is still waking")
        elif self._is_asleep and opcode not in (_Op.RELEASE, _Op.MODE_RESET):
            self._ignore("asleep", time_ps, "the flash is powered down")
        elif time_ps < self._busy_until_ps and opcode not in (_Op.READ_STATUS, _Op.READ_STATUS_2):
            self._ignore("busy", time_ps, "the flash is busy")
        elif opcode not in _KNOWN or (
            opcode == _Op.WRITE_STATUS_2 and not self._part.has_write_status_2
        ):
            self._ignore("unknown-command", time_ps, "the model of this part does not have it")
        else:
            return True
        return False

    def _answer(self, first: int) -> bytes:
        """What the flash drives, from byte `first` of the command or from when it starts to."""
        opcode, end = self._sent[0], len(self._sent)

        def after(lead: int) -> range:
            return range(max(first - lead, 0), max(end - lead, 0))

        match opcode:
            case _Op.READ | _Op.FAST_READ:
                places = after(4 if opcode == _Op.READ else 5)
                addresses = np.arange(places.start, places.stop) + self._address()
                return np.frombuffer(self.contents, np.uint8).take(addresses, mode="wrap").tobytes()
            case _Op.READ_STATUS_2:
                return bytes([self._status >> 8]) * len(after(1))
            case _Op.RELEASE:
                return bytes([self._part.jedec_id[2] - 1]) * len(after(4))
            case _Op.JEDEC_ID:
                return self._identity(self._part.jedec_id, after(1))
            case _Op.UNIQUE_ID:
                return self._identity(self._first.unique_id, after(5))
            case _:
                return b""

    def _identity(self, whole: bytes, places: range) -> bytes:
        if places.start <= len(whole) < places.stop:
            detail = f"command {self._sent[0]:02X} is read past its {len(whole)} bytes"
            self.violations.add("past-id", self._last_byte_ps, detail)
        return whole[places.start : places.stop].ljust(len(places), b"\xff")

    def _act(self, time_ps: int) -> None:
        opcode = self._sent[0]
        if opcode in (_Op.WRITE_ENABLE, _Op.WRITE_DISABLE):
            self._is_enabled = opcode == _Op.WRITE_ENABLE
        elif opcode == _Op.POWER_DOWN:
            self._is_asleep = True
        elif not self._is_enabled:
            self._ignore("not-enabled", time_ps, "no write enable came before it")
        elif opcode in (_Op.WRITE_STATUS, _Op.WRITE_STATUS_2):
            self._write_status(time_ps)
        else:
            self._write_cells(time_ps)

    def _write_status(self, time_ps: int) -> None:
        opcode, *given = self._sent
        if self._status & _LOCKED:
            return self._ignore("protected", time_ps, "the status is locked until power-up")
        if opcode == _Op.WRITE_STATUS_2:
            given.insert(0, self._status & 0xFF)
        elif len(given) == 1 and self._part.has_write_status_2:
            given.append(self._status >> 8)
        self._status = int.from_bytes(given, "little") & _WRITABLE
        return self._begin(FlashWrite(time_ps, self._end_ps(time_ps), self._status))

    def _write_cells(self, time_ps: int) -> None:
        opcode, address = self._sent[0], self._address()
        spans: dict[int, int] = {_Op.PROGRAM: PAGE_BYTES, **_ERASED_BYTES}
        span = spans.get(opcode, self._part.size_bytes)
        cells = range(address - address % span, address - address % span + span)
        protected = self._part.protected(self._status)
        if max(cells.start, protected.start) < min(cells.stop, protected.stop):
            detail = f"{protected.start:#x} to {protected.stop - 1:#x} is protected"
            return self._ignore("protected", time_ps, f"it is for {address:#x}, and {detail}")
        page = self._page(time_ps, cells) if opcode == _Op.PROGRAM else None
        return self._begin(FlashWrite(time_ps, self._end_ps(time_ps), self._status, cells, page))

    def _page(self, time_ps: int, cells: range) -> bytes:
        """The page buffer, in which a later byte takes the place of an earlier one."""
        address, given = self._address(), _octets(self._sent[4:])
        page = np.full(PAGE_BYTES, 0xFF, np.uint8)
        page[(address + np.arange(len(given)))[-PAGE_BYTES:] % PAGE_BYTES] = given[-PAGE_BYTES:]
        what = f"a program of {len(given)} bytes at {address:#x}"
        if address + len(given) > cells.stop:
            self.violations.add("page-wrap", time_ps, f"{what} wraps within its page")
        if (page & ~_octets(self.contents[cells.start : cells.stop]))[page != 0xFF].any():
            self.violations.add("not-erased", time_ps, f"{what} needs ones where there are zeros")
        if cells.start in self._weak:
            self.violations.add("weak-page", time_ps, f"{what} follows a cut write, with no erase")
        return page.tobytes()

    def _begin(self, write: FlashWrite) -> None:
        write.apply(self.contents, self._weak)
        self.writes.append(write)
        self._is_enabled, self._busy_until_ps = False, write.end_ps

    def _address(self) -> int:
        return int.from_bytes(self._sent[1:4]) % self._part.size_bytes

    def _end_ps(self, start_ps: int) -> int:
        return start_ps + round(self._busy_s[self._sent[0]] * PS_PER_S)

    def _ignore(self, rule: str, time_ps: int, reason: str) -> None:
        command = f"command {self._sent[0]:02X}" if self._sent else "a command"
        self.violations.add(rule, time_ps, f"{command} is ignored: {reason}")


def _octets(data: bytes | bytearray) -> Octets:
    return np.frombuffer(data, np.uint8)


def _both(one: bytes | bytearray, other: bytes) -> bytes:
    return (int.from_bytes(one) & int.from_bytes(other)).to_bytes(len(one))


def _some_bits(rng: np.random.Generator, count: int, rarity: int) -> Octets:
    """So many bytes, in which one bit in `2 ** rarity` is set."""
    return np.bitwise_and.reduce(_octets(rng.bytes(rarity * count)).reshape(rarity, count))
