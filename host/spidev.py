"""Linux's spidev: an SPI controller as a file, where each write is one select."""

import errno
import os
import platform
import sys
import time
from contextlib import suppress
from pathlib import Path
from struct import pack

from rxcard.config.errors import InputError, ToolError
from rxcard.config.section import quote
from rxcard.planner.spi import SpiPlan

BUFSIZ_FILE = Path("/sys/module/spidev/parameters/bufsiz")
_USUAL_BUFSIZ = 4096
_MODE, _BITS_PER_WORD, _MAX_SPEED_HZ = 1, 3, 4
"""The numbers of the SPI_IOC_WR_ requests."""
_KEY = "--to"


def _request(number: int, size: int) -> int:
    """The kernel's _IOW('k', number, size)."""
    has_wide_direction = platform.machine().startswith(("mips", "ppc", "sparc", "alpha", "parisc"))
    return 1 << (31 if has_wide_direction else 30) | size << 16 | ord("k") << 8 | number


class SpiChannel:
    """Sends whole frames in mode 0, with a silence before each. No other rxcard may meanwhile."""

    def __init__(self, device: str | None, link: SpiPlan) -> None:
        if not sys.platform.startswith("linux"):
            remedy = "Run this on Linux, or save the bytes with --record."
            raise InputError("SPI can be sent only through Linux's spidev", remedy=remedy)
        if not device:
            raise InputError("is needed for an SPI link", remedy=_devices_hint(), key=_KEY)
        self.name, self._gap_s, self._message_bytes = device, float(link.gap_s), _bufsiz()
        self._file = _open(device, int(link.clock_hz))
        self._quiet_since = time.monotonic()  # An earlier sender may have broken off a frame.

    def send(self, data: bytes) -> None:
        size = self._message_bytes
        messages = [data[start : start + size] for start in range(0, len(data), size)]
        time.sleep(max(self._quiet_since + self._gap_s - time.monotonic(), 0))
        try:
            for message in messages:
                if os.write(self._file, message) != len(message):
                    raise OSError(errno.EIO, "a message was cut short")
        except OSError as error:
            cause = f"cannot send to {quote(self.name)}: {error.strerror}"
            raise ToolError(cause, remedy="See the kernel's log, with dmesg.") from None
        self._quiet_since = time.monotonic()

    def close(self) -> None:
        os.close(self._file)


def _open(device: str, clock_hz: int) -> int:
    """The device, set up. A file of another kind is refused before anything is written to it."""
    import fcntl

    file = None
    try:
        file = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        settings = {_MODE: b"\0", _BITS_PER_WORD: b"\10", _MAX_SPEED_HZ: pack("=I", clock_hz)}
        for number, value in settings.items():
            fcntl.ioctl(file, _request(number, len(value)), value)
    except (OSError, ValueError) as error:
        if file is not None:
            os.close(file)
        raise _refusal(device, error) from None
    return file


def _refusal(device: str, error: Exception) -> InputError:
    number, remedy = getattr(error, "errno", None), _devices_hint()
    reason = os.strerror(number) if number else "not a file's name"
    if isinstance(error, PermissionError):
        remedy = "Join the group that owns it, which is spi on a Raspberry Pi, and log in again."
    elif isinstance(error, BlockingIOError):
        reason, remedy = "another program is sending on it", "End that one first."
    elif number == errno.ENOTTY:
        reason = "not an SPI device"
    elif number == errno.EINVAL:
        reason = "not an SPI device that takes mode 0 at this rate"
        remedy = f"Try a lower input.spi.clock. {remedy}"
    return InputError(f"{quote(device)} cannot be opened: {reason}", remedy=remedy, key=_KEY)


def _bufsiz() -> int:
    """The longest message that the driver takes."""
    with suppress(OSError, ValueError):
        return max(int(BUFSIZ_FILE.read_text("ascii")), 1)
    return _USUAL_BUFSIZ


def _devices_hint() -> str:
    if found := sorted(map(str, Path("/dev").glob("spidev*"))):
        return f"This machine has {', '.join(found)}."
    return (
        "Name a device such as /dev/spidev0.0. This machine has none: "
        "a Raspberry Pi needs dtparam=spi=on in its config.txt."
    )
