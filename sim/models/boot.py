"""Which bitstream an ECP5 starts from the contents of its SPI flash.

The format is the one that Project Trellis documents: a preamble, and then commands of an opcode,
three bytes of settings and a payload. A CRC-16 runs over all but the padding between commands, and
is checked after each command or frame whose settings ask for that.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, IntEnum
from itertools import repeat

import numpy as np

PREAMBLE = bytes.fromhex("ffffbdb3")
PATIENCE_BYTES = 16384 // 8
"""How far the FPGA reads in search of a preamble."""
JUMP_RECORD_AT = 0xFFFF00
_READ_OPCODES = (0x03, 0x0B)
_RAM_FRAME_BYTES = 9
_CHECKS, _ONLY_AT_END, _PADDING_BYTES = 0x80, 0x40, 0x0F
"""The first byte of a command's settings."""


@dataclass(frozen=True)
class Ecp5Device:
    idcode: int
    frames: int
    frame_bytes: int


DEVICES = {
    "LFE5U-12F": Ecp5Device(0x21111043, 7562, 74),
    "LFE5U-25F": Ecp5Device(0x41111043, 7562, 74),
    "LFE5U-45F": Ecp5Device(0x41112043, 9470, 106),
    "LFE5U-85F": Ecp5Device(0x41113043, 13294, 142),
}


class _Opcode(IntEnum):
    WRITE_DICTIONARY = 0x02
    CONTROL_0 = 0x22
    CONTROL_1 = 0x23
    RESET_CRC = 0x3B
    FIRST_ADDRESS = 0x46
    DONE = 0x5E
    SPI_MODE = 0x79
    JUMP = 0x7E
    FRAMES = 0x82
    SOFT_ERROR_CRC = 0xA2
    RAM_FRAMES = 0xB2
    COMPRESSED_FRAMES = 0xB8
    USERCODE = 0xC2
    SECURITY = 0xCE
    VERIFY_ID = 0xE2
    RAM_ADDRESS = 0xF6


_PAYLOAD_BYTES: dict[int, int] = {
    **dict.fromkeys((_Opcode.RESET_CRC, _Opcode.FIRST_ADDRESS, _Opcode.SPI_MODE), 0),
    **dict.fromkeys((_Opcode.SECURITY, _Opcode.DONE), 0),
    **dict.fromkeys((_Opcode.CONTROL_0, _Opcode.CONTROL_1, _Opcode.SOFT_ERROR_CRC), 4),
    **dict.fromkeys((_Opcode.JUMP, _Opcode.USERCODE, _Opcode.VERIFY_ID, _Opcode.RAM_ADDRESS), 4),
    _Opcode.WRITE_DICTIONARY: 8,
}


class BootFault(Enum):
    NO_PREAMBLE = "no preamble comes in time"
    CRC = "a CRC is wrong"
    DEVICE = "the bitstream is for another device"
    COMMAND = "a command is unknown or out of place"
    INCOMPLETE = "the bitstream lacks its frames or its end"


DOCUMENTED_FALLBACKS = frozenset({BootFault.NO_PREAMBLE, BootFault.CRC})
"""The faults after which Lattice says that the golden image is tried."""


@dataclass(frozen=True, repr=False)
class BootImage:
    address: int
    """Of its preamble."""
    stream: bytes
    """From the preamble to the last command: a part of the .bit file."""

    def __repr__(self) -> str:
        return f"<a bitstream of {len(self.stream)} bytes at {self.address:#x}>"


@dataclass(frozen=True)
class Boot:
    image: BootImage | None
    """None if the FPGA stays unconfigured."""
    faults: tuple[tuple[BootFault, int], ...] = ()
    """Why each attempt before it failed, and at which address."""


class Ecp5:
    """One FPGA, for any number of power-ups. It parses a good bitstream only once."""

    def __init__(self, device: str) -> None:
        self._device = DEVICES[device]
        self._good: list[bytes] = []

    def boot(self, flash: bytes, falls_back: frozenset[BootFault] = DOCUMENTED_FALLBACKS) -> Boot:
        """By Lattice's rule: address 0, and then once the image that the jump record names."""
        try:
            return Boot(self._load(flash, _find_preamble(flash, 0)))
        except _FaultError as primary:
            first = primary.found
        if first[0] not in falls_back:
            return Boot(None, (first,))
        try:
            record = _Parser(self._device, flash, _find_preamble(flash, JUMP_RECORD_AT))
            return Boot(self._load(flash, _find_preamble(flash, record.jump())), (first,))
        except _FaultError as golden:
            return Boot(None, (first, golden.found))

    def boot_by_scan(self, flash: bytes) -> Boot:
        """By the other account: the first bitstream in the flash that loads, wherever it is."""
        faults: list[tuple[BootFault, int]] = []
        for preamble in re.finditer(re.escape(PREAMBLE), flash):
            try:
                return Boot(self._load(flash, preamble.start()), tuple(faults))
            except _FaultError as error:
                faults.append(error.found)
        return Boot(None, (*faults, (BootFault.NO_PREAMBLE, len(flash))))

    def _load(self, flash: bytes, address: int) -> BootImage:
        stream = next((good for good in self._good if flash.startswith(good, address)), None)
        if stream is None:
            stream = _Parser(self._device, flash, address).bitstream()
            self._good.append(stream)
        return BootImage(address, stream)


class _FaultError(Exception):
    def __init__(self, fault: BootFault, address: int) -> None:
        super().__init__(fault.value)
        self.found = fault, address


def _find_preamble(flash: bytes, start: int) -> int:
    """Addresses wrap at the flash's size, here as in every read."""
    start %= len(flash)
    seen = (flash[start : start + PATIENCE_BYTES] + flash[:PATIENCE_BYTES])[:PATIENCE_BYTES]
    if PREAMBLE not in seen:
        raise _FaultError(BootFault.NO_PREAMBLE, start)
    return (start + seen.index(PREAMBLE)) % len(flash)


def _crc_of_byte(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ 0x8005 * (crc >> 15)) & 0xFFFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]
_COMMAND = re.compile(rb"[^\xff]")
_CODE = rb"(?:\0|\x01\0....|\x01\x01........)"
"""A compressed byte, with a byte for each bit: zero, one of sixteen common bytes, or any byte."""


class _Parser:
    """Reads on from a preamble, for once round the flash at most."""

    def __init__(self, device: Ecp5Device, flash: bytes, address: int) -> None:
        self._device, self._start = device, address
        self._data = flash[address:] + flash[:address]
        self._place, self._crc = len(PREAMBLE), 0
        self._has_dictionary = self._has_frames = False

    def bitstream(self) -> bytes:
        while (opcode := self._command()[0]) != _Opcode.DONE:
            if opcode == _Opcode.JUMP:
                raise self._fault(BootFault.COMMAND)
        if not self._has_frames:
            raise self._fault(BootFault.INCOMPLETE)
        return self._data[: self._place]

    def jump(self) -> int:
        """The address that a jump record names."""
        opcode, payload = self._command()
        while opcode == _Opcode.CONTROL_0:
            opcode, payload = self._command()
        if opcode != _Opcode.JUMP or payload[0] not in _READ_OPCODES:
            raise self._fault(BootFault.COMMAND)
        return int.from_bytes(payload[1:])

    def _command(self) -> tuple[int, bytes]:
        """Carry out the next command. Returns its opcode, and its payload unless that is frames."""
        found = _COMMAND.search(self._data, self._place)
        self._place = found.start() if found else len(self._data)
        opcode, settings, *count = self._take(4)
        if opcode not in _PAYLOAD_BYTES:
            self._frames(opcode, settings, int.from_bytes(count))
            return opcode, b""
        payload = self._take(_PAYLOAD_BYTES[opcode])
        if settings & _CHECKS:
            self._check()
        if opcode == _Opcode.RESET_CRC:
            self._crc = 0
        if opcode == _Opcode.VERIFY_ID and int.from_bytes(payload) != self._device.idcode:
            raise self._fault(BootFault.DEVICE)
        self._has_dictionary |= opcode == _Opcode.WRITE_DICTIONARY
        return opcode, payload

    def _frames(self, opcode: int, settings: int, count: int) -> None:
        if opcode == _Opcode.RAM_FRAMES:
            lengths = repeat(_RAM_FRAME_BYTES)
        elif opcode == _Opcode.FRAMES:
            lengths = repeat(self._device.frame_bytes)
        elif opcode == _Opcode.COMPRESSED_FRAMES and self._has_dictionary:
            lengths = self._compressed_lengths()
        else:
            raise self._fault(BootFault.COMMAND)
        for left in reversed(range(count)):
            self._take(next(lengths))
            if settings & _CHECKS and not (settings & _ONLY_AT_END and left):
                self._check()
            self._take(settings & _PADDING_BYTES)
        self._has_frames |= opcode != _Opcode.RAM_FRAMES and count == self._device.frames

    def _compressed_lengths(self) -> Iterator[int]:
        """The bytes of the frame that comes next. It has a multiple of eight codes."""
        codes = -(-self._device.frame_bytes // 8) * 8
        frame = re.compile(b"%s{%d}" % (_CODE, codes), re.DOTALL)
        while True:
            longest = self._data[self._place : self._place + codes * 10 // 8]
            found = frame.match(np.unpackbits(np.frombuffer(longest, np.uint8)).tobytes())
            if not found:
                raise self._fault(BootFault.INCOMPLETE)
            yield -(-found.end() // 8)

    def _take(self, count: int) -> bytes:
        taken, crc = self._data[self._place : self._place + count], self._crc
        if len(taken) < count:
            raise self._fault(BootFault.INCOMPLETE)
        for byte in taken:
            crc = crc << 8 & 0xFFFF ^ _CRC_TABLE[crc >> 8 ^ byte]
        self._place, self._crc = self._place + count, crc
        return taken

    def _check(self) -> None:
        self._take(2)  # The right CRC brings the register back to zero.
        if self._crc:
            raise self._fault(BootFault.CRC)

    def _fault(self, fault: BootFault) -> _FaultError:
        return _FaultError(fault, (self._start + self._place) % len(self._data))
