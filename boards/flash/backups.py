"""Keeps backups of a board's flash, and a history of what was read from it and written to it.

A backup is the flash byte for byte, with a JSON label beside it. The history lets the label say
truly whether the image is the factory's. A card has no serial number, so images are recognized by
their contents. A write is recorded before it starts: however it ends, even in a power cut, the next
run knows of it.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal

from platformdirs import user_data_path
from pydantic import BaseModel

from rxcard.boards.board import Board
from rxcard.boards.fpgas import PREAMBLES
from rxcard.boards.records import read_bytes, read_record, sha256
from rxcard.config.errors import InputError
from rxcard.config.files import whole_file
from rxcard.planner.capacity import FlashMap
from rxcard.planner.universal.management import KEY_MARK, NO_KEY, key_in

Contents = Literal["original", "rewritten", "suspect"]
"""As rxcard found it; holding what rxcard wrote; or perhaps left by a write that failed."""


class BackupLabel(BaseModel):
    """The file beside a backup."""

    format: Literal[1] = 1
    board: str
    size: int
    sha256: str
    date: datetime
    contents: Contents


@dataclass(frozen=True)
class Backup:
    """A saved image of the flash, and its label."""

    path: Path
    label: BackupLabel


def board_folder(board: Board) -> Path:
    """The folder that holds a board's backups and its history. RXCARD_DATA moves it."""
    data = Path(os.environ.get("RXCARD_DATA") or user_data_path("rxcard"))
    return data.absolute() / "backups" / re.sub(r"^\.|[^\w.-]", "_", board.name.casefold())[-100:]


def holds_key(image: bytes) -> bool:
    """Whether it is the whole flash of a universal card, which goes on to write there itself."""
    return key_in(image[FlashMap(len(image)).key :]) != NO_KEY


def label_path(backup: Path) -> Path:
    return backup.with_name(f"{backup.name}.json")


def read_label(backup: Path) -> BackupLabel:
    return read_record(label_path(backup), BackupLabel, "To do without this label, give --raw.")


def read_backup(path: Path, board: Board) -> tuple[bytes, BackupLabel]:
    """A backup's contents, if it was taken from this kind of board and is unchanged since."""
    data = read_bytes(path)
    if not label_path(path).exists():
        raise InputError(
            f"has no {label_path(path).name} beside it to say which board it came from",
            remedy=f"If you are sure that it is from a {board.name}, add --raw.",
            file=path,
        )
    label = read_label(path)
    if (len(data), sha256(data)) != (label.size, label.sha256):
        raise InputError("has changed since it was saved", remedy="Use another copy.", file=path)
    if label.board.casefold() != board.name.casefold():
        raise InputError(
            f"was taken from {label.board}, not {board.name}",
            remedy="Another board's image can damage this one.",
            file=path,
        )
    return data, label


class BackupDestination:
    """The place for a new backup: a folder in which it gets a name, or one new file."""

    def __init__(self, board: Board, place: Path | None) -> None:
        self._board = board
        self.place = (place or board_folder(board)).absolute()
        self._is_folder = place is None or os.path.isdir(place) or not place.suffix

    def check(self) -> None:
        """Fail now, and not after minutes of reading, if the backup could not be kept."""
        if not self._is_folder and (taken := _taken(self.place)):
            raise InputError(
                "exists, and a backup is never overwritten", remedy="Name a new file.", file=taken
            )
        folder = self.place if self._is_folder else self.place.parent
        with keeping(folder):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()

    def keep(self, data: bytes, contents: Contents) -> Backup:
        """Save a backup, unless the folder holds the very same one."""
        label = BackupLabel(
            board=self._board.name,
            size=len(data),
            sha256=sha256(data),
            date=datetime.now(UTC).replace(microsecond=0),
            contents=contents,
        )
        if self._is_folder and (twin := self._twin_of(label)):
            return twin
        path = self._new_name(label) if self._is_folder else self.place
        with keeping(path):
            _create(path, data, private=KEY_MARK in data)
            try:
                _create(label_path(path), f"{label.model_dump_json(indent=2)}\n".encode())
            except BaseException:
                path.unlink()  # No write has started, and the name must be free for the next try.
                raise
        return Backup(path, label)

    def _twin_of(self, label: BackupLabel) -> Backup | None:
        for path in sorted(self.place.glob(f"*-{label.contents}*.bin")):
            with suppress(InputError):
                if read_label(path).sha256 == label.sha256:
                    return Backup(path, read_backup(path, self._board)[1])
        return None

    def _new_name(self, label: BackupLabel) -> Path:
        stem = f"{board_folder(self._board).name}-{label.date:%Y%m%d-%H%M%S}-{label.contents}"
        names = (f"{stem}-{number}.bin" if number > 1 else f"{stem}.bin" for number in count(1))
        return next(self.place / name for name in names if not _taken(self.place / name))


def _taken(backup: Path) -> Path | None:
    return next((path for path in (backup, label_path(backup)) if os.path.lexists(path)), None)


def _create(path: Path, data: bytes, *, private: bool = False) -> None:
    """Make a file that did not exist, and have it on the disk before the flash is touched.

    Only its owner may read one that is `private`, as the flash of a card with a key is.
    """
    opener = partial(os.open, mode=0o600 if private else 0o666)
    with open(path, "xb", buffering=0, opener=opener) as file:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except BaseException:
            path.unlink()
            raise


@contextmanager
def keeping(path: Path, remedy: str = "Choose another place.") -> Iterator[None]:
    """Explain a failure to write at `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"the backup cannot be kept here: {error.strerror or error}",
            remedy=f"The flash was not changed. {remedy}",
            file=path,
        ) from error


class _Record(BaseModel):
    format: Literal[1] = 1
    originals: dict[str, list[Path]] = {}
    """Where each original image was saved, by its hash."""
    suspects: list[str] = []
    designs: dict[str, int] = {}
    """The length of each design that was written, by its hash."""
    unfinished: bool = False


class FlashHistory:
    """What has been read from and written to boards of one kind. Each change is saved at once."""

    def __init__(self, board: Board) -> None:
        self._path = board_folder(board) / "history.json"
        self._preamble = PREAMBLES[board.family]
        self._record = _Record()
        if self._path.exists():
            self._record = read_record(self._path, _Record, "Delete it; the backups stay usable.")

    @property
    def originals(self) -> list[Path]:
        """A backup of each image that a board first came with, if its file still exists."""
        kept = ([p for p in paths if p.exists()] for paths in self._record.originals.values())
        return [paths[0] for paths in kept if paths]

    @property
    def unfinished(self) -> bool:
        return self._record.unfinished

    def judge(self, image: bytes, *, starts: bool) -> Contents:
        """Whether an image is the original, one of ours, or perhaps left by a failed write.

        `starts` says whether the FPGA starts from it.
        """
        record, digest, design = self._record, sha256(image), self._design_in(image)
        if digest in record.originals:
            return "original"
        if digest in record.suspects:
            return "suspect"
        if any(sha256(design[:length]) == known for known, length in record.designs.items()):
            return "rewritten"
        if holds_key(image) and starts:  # It has been updated over the network.
            return "rewritten"
        blank = not image.strip(b"\xff")
        return "suspect" if record.unfinished or not (starts or blank) else "original"

    def note_backup(self, backup: Backup) -> None:
        record, label = self._record, backup.label
        if label.contents == "original":
            paths = record.originals.get(label.sha256, [])
            record.originals[label.sha256] = list(dict.fromkeys([*paths, backup.path]))
        elif label.contents == "suspect" and label.sha256 not in record.suspects:
            record.suspects.append(label.sha256)
        self._save()

    def note_design(self, bitstream: bytes) -> None:
        design = self._design_in(bitstream)
        self._record.designs[sha256(design)] = len(design)
        self._save()

    def note_write(self, *, unfinished: bool) -> None:
        self._record.unfinished = unfinished
        self._save()

    def _design_in(self, image: bytes) -> bytes:
        # The programmer drops a bitstream's comments on the way to the flash.
        return image[max(image.find(self._preamble), 0) :]

    def _save(self) -> None:
        with whole_file(self._path) as unfinished, unfinished.open("wb") as file:
            file.write(self._record.model_dump_json(indent=2).encode())
            file.flush()
            os.fsync(file.fileno())
