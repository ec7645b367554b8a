"""A simulated flash that outlives its process.

FILE is a raw image, as the backup of a real flash is. What such a backup lacks, the chip's unique
ID and its status, is in FILE.chip. So an image that is copied alone is in another chip.
"""

import json
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Self

from rxcard.config.errors import InputError, in_file
from rxcard.config.files import save_texts
from rxcard.config.section import refuse_newer_format
from rxcard.sim.models.flash import FlashState, FlashWrite

_FORMAT, _OWNER_ONLY = 1, 0o600


class FlashFile:
    """Holds a flash's file until it is closed. Give `state` and `write` to the stand-in's `start`.

    A file that does not exist gets the contents of `new`, and a chip that has no record gets its
    status, with a random unique ID. Each write reaches the system at once, so a kill loses none.
    `check` may refuse the contents of a file that exists, which is then left just as it was.
    """

    def __init__(
        self, path: Path, new: FlashState, check: Callable[[bytes], None] = lambda contents: None
    ) -> None:
        self._path = path
        with self._blamed(), ExitStack() as stack:
            place = path.resolve()
            self._record = place.with_name(f"{place.name}.chip")
            self.is_new = not place.exists() and _create(place, new.contents)
            if not place.is_file():
                raise InputError("is not a plain file", remedy="Name another.", file=path)
            self._file = stack.enter_context(place.open("r+b"))
            self._claim(new.part.size_bytes)
            with in_file(path):
                check(contents := self._file.read())
            self.state = self._identified(replace(new, contents=contents))
            """As it was when the file was opened."""
            place.chmod(_OWNER_ONLY)
            self._contents, self._status = bytearray(self.state.contents), self.state.status
            stack.pop_all()

    def write(self, write: FlashWrite) -> None:
        write.apply(self._contents, {})
        self._store(write.addresses.start, write.addresses.stop)
        if write.status != self._status:
            self._status = write.status
            self._save_record(replace(self.state, status=write.status))

    def replace(self, address: int, data: bytes) -> None:
        """Change the file and `state` before the card starts, as a programmer would."""
        self._contents[address : address + len(data)] = data
        self._store(address, address + len(data))
        self.state = replace(self.state, contents=bytes(self._contents))

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _store(self, start: int, stop: int) -> None:
        with self._blamed():
            self._file.seek(start)
            self._file.write(self._contents[start:stop])
            self._file.flush()

    def _claim(self, size_bytes: int) -> None:
        if (found := os.fstat(self._file.fileno()).st_size) != size_bytes:
            raise InputError(
                f"has {found:,} bytes, and this board's flash has {size_bytes:,}",
                remedy="Name an image of this board's flash, or a new file.",
                file=self._path,
            )
        if not _lock(self._file):
            raise InputError(
                "is the flash of another running card",
                remedy="Stop that one, or name another file.",
                file=self._path,
            )

    def _identified(self, state: FlashState) -> FlashState:
        if self.is_new or not self._record.exists():
            state = replace(state, unique_id=os.urandom(state.part.unique_id_bytes))
            self._save_record(state)
            return state
        try:
            record = json.loads(self._record.read_bytes())
            refuse_newer_format(record, _FORMAT, self._record)
            unique_id, status = bytes.fromhex(record["unique_id"]), record["status"]
            return replace(state, unique_id=unique_id, status=status)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                "does not hold the unique ID and the status of this board's flash",
                remedy="Delete it. The card then gets another ID, and so another MAC address.",
                file=self._record,
            ) from None

    def _save_record(self, state: FlashState) -> None:
        record = {"format": _FORMAT, "unique_id": state.unique_id.hex(), "status": state.status}
        save_texts({self._record: json.dumps(record) + "\n"})

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot be used as a flash: {error.strerror or error}"
            raise InputError(cause, file=self._path) from error


def _create(path: Path, contents: bytes) -> bool:
    """The file appears whole, is never open to others, and replaces none that another has made."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=".flash-", suffix=".part")
    try:
        with open(descriptor, "wb") as file:
            file.write(contents)
        os.link(partial, path)
    except FileExistsError:
        return False
    except OSError:
        if os.path.getsize(partial) != len(contents):
            raise
        os.rename(partial, path)  # The file system has no links.
    finally:
        with suppress(OSError):
            os.unlink(partial)
    return True


def _lock(file: BinaryIO) -> bool:
    """Lock the image itself, whatever its name. The system drops the lock with its process."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
