"""The jobs behind `flash`, `backup` and `restore`. A write first saves what it will replace."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rxcard.boards.board import Board
from rxcard.boards.flash import programmer
from rxcard.boards.flash.backups import (
    Backup,
    BackupDestination,
    FlashHistory,
    board_folder,
    holds_key,
    keeping,
    read_backup,
)
from rxcard.boards.flash.bitstream import checked_bitstream
from rxcard.boards.flash.cable import Cable
from rxcard.boards.flash.loader import find_program
from rxcard.boards.flash.programmer import (
    CHECK_WIRING,
    FlashReading,
    MismatchError,
    Programmer,
    UntouchedError,
)
from rxcard.boards.flash.voting import NoiseError, settle
from rxcard.boards.records import read_bytes
from rxcard.config.errors import InputError, RxcardError, ToolError
from rxcard.config.files import alone_in
from rxcard.config.progress import Progress, silent
from rxcard.planner.capacity import FlashMap

_SIZE_VARIES = "the flash gives a different size each time"


@dataclass(frozen=True)
class WriteOptions:
    """The user's choices for a write of the flash."""

    backup: Path | None = None
    """A folder or a new file for the backup, in place of the board's own folder."""
    no_backup: bool = False
    unprotect: bool = False


_USUAL = WriteOptions()


class Flasher:
    """Loads, backs up, writes and restores one board.

    With `dry_run` each job checks its files, touches neither board nor disk, and adds the
    programmer's command lines to `commands`. They name the user's file, where a real job would
    give the programmer a checked copy.
    """

    def __init__(
        self,
        board: Board,
        cable: Cable | None = None,
        *,
        dry_run: bool = False,
        progress: Progress = silent,
        warn: Progress = silent,
    ) -> None:
        self.board = board
        self.commands: list[str] = []
        self._dry_run = dry_run
        self._progress = progress
        self._warn = warn
        self._programmer = Programmer(board, cable or Cable(), progress)
        self._design_file = programmer.DESIGN_FILES[board.family]
        if not dry_run:
            find_program()

    def check_loads_ram(self) -> None:
        if not self.board.file.programmer.loads_ram:
            raise InputError(
                f"{self.board.name} cannot load its FPGA's RAM alone: it only starts from flash",
                remedy="Add --persist to back up the flash and then write it.",
            )

    def load(self, bitstream: Path) -> None:
        """Run a bitstream from the FPGA's RAM. The flash is left alone."""
        self.check_loads_ram()
        data = checked_bitstream(bitstream, self.board)
        if self._dry_run:
            return self._rehearse(programmer.load_arguments(_as_argument(bitstream)))
        self._programmer.check_fpga()
        self._programmer.load(data)

    def back_up(self, place: Path | None = None) -> Backup | None:
        """Read the flash, verify that, and keep it. Only a dry run returns None."""
        if self._dry_run:
            return self._rehearse(*self._reads())
        with self._history() as history:
            return self._back_up(place, history)

    def persist(
        self,
        bitstream: Path,
        options: WriteOptions = _USUAL,
        *,
        whole: Callable[[bytes], bytes] | None = None,
    ) -> Backup | None:
        """Back up the flash, then write a bitstream to it. The result is the backup.

        `whole` makes an image of all the flash from the bitstream, as a universal card needs.
        """
        design = checked_bitstream(bitstream, self.board)
        data, name = (
            (whole(design), programmer.IMAGE_FILE) if whole else (design, self._design_file)
        )
        if self._dry_run:
            return self._rehearse_write(Path(name) if whole else bitstream, options)
        with self._history() as history:
            size, before = self._before_write(options, history)
            if whole and len(data) != size:
                raise InputError(
                    f"the flash has {size >> 10} KiB, and this universal card was built for "
                    f"{len(data) >> 10} KiB",
                    remedy="Give the flash's true size in a board file of your own.",
                )
            if len(data) > size:
                raise InputError(
                    f"has {len(data)} bytes, and the flash only {size}", file=bitstream
                )
            history.note_design(design)
            if not self._write(data, name, before, history, options.unprotect):
                raise ToolError(
                    "the flash was written and verified, but the FPGA did not start from it",
                    remedy=f"Switch the board off and on. {_way_back(before, history)}",
                )
        return before

    def restore(
        self, image: Path, options: WriteOptions = _USUAL, *, raw: bool = False
    ) -> Backup | None:
        """Back up the flash, then give it an earlier image. With `raw` that needs no label."""
        data, label = (read_bytes(image), None) if raw else read_backup(image, self.board)
        if label and label.contents == "suspect":
            self._warn(f"{image} may hold a half-written image.")
        if self._dry_run:
            return self._rehearse_write(image, options)
        with self._history() as history:
            size, before = self._before_write(options, history, warn=False)
            if len(data) != size:
                raise InputError(
                    f"has {len(data)} bytes, but the flash has {size}",
                    remedy="Only an image of this whole flash can be restored.",
                    file=image,
                )
            if not self._write(data, programmer.IMAGE_FILE, before, history, options.unprotect):
                self._warn("The flash equals the image, but the FPGA does not start from it.")
        return before

    def original(self) -> Path:
        """The backup of this board as it was first found, where there is only one."""
        originals = FlashHistory(self.board).originals
        if len(originals) == 1:
            return originals[0]
        if originals:
            raise InputError(
                f"there are {len(originals)} different original backups of a {self.board.name}",
                remedy=f"Name the one for this card: {', '.join(map(str, originals))}",
            )
        raise InputError(
            f"no original backup of a {self.board.name} is known",
            remedy=f"Name the file. Backups are kept in {board_folder(self.board)} by default.",
        )

    @contextmanager
    def _history(self) -> Iterator[FlashHistory]:
        """Lock the board's history, so that no job backs up what another has half written."""
        folder = board_folder(self.board)
        with ExitStack() as stack:
            with keeping(folder, "Set RXCARD_DATA to a folder that can be written."):
                stack.enter_context(alone_in(folder, "flash job", self._progress))
            yield FlashHistory(self.board)

    def _before_write(
        self, options: WriteOptions, history: FlashHistory, *, warn: bool = True
    ) -> tuple[int, Backup | None]:
        """The flash's size, and its backup."""
        if options.no_backup:
            self._programmer.check_fpga()
            return self._flash_bytes(), None
        try:
            backup = self._back_up(options.backup, history, warn=warn)
        except NoiseError as error:
            error.remedy += " --no-backup writes without one, and what the flash holds is lost."
            raise
        return backup.label.size, backup

    def _back_up(self, place: Path | None, history: FlashHistory, *, warn: bool = True) -> Backup:
        destination = BackupDestination(self.board, place)
        destination.check()
        self._programmer.check_fpga()
        reading = self._read_whole()
        backup = destination.keep(reading.data, history.judge(reading.data, starts=reading.starts))
        history.note_backup(backup)
        if warn and backup.label.contents == "suspect":
            cause = "An earlier write did not finish"
            if not history.unfinished:
                cause = "The flash may hold a half-written image"
            self._warn(
                f"{cause}, so {backup.path} is not taken for the factory image. "
                + _way_back(None, history)
            )
        return backup

    def _flash_bytes(self) -> int:
        """The flash's size. The chip outranks the board file, as makers fit what is in stock."""
        stated = self._programmer.read(programmer.PROBE_BYTES, "Finding the flash").stated_bytes
        listed = self.board.flash_bytes
        if stated and listed and stated != listed:
            self._warn(
                f"This flash has {stated >> 10} KiB, but that of a {self.board.name} "
                f"has {listed >> 10} KiB. Check the board's revision."
            )
        if size := stated or listed:
            return size
        raise InputError(
            "neither the flash chip nor the board file gives the flash's size",
            remedy="Put its size in the board file's [flash] table.",
        )

    def _read_verified(self, size: int, what: str) -> FlashReading:
        """The flash's first bytes: from two reads that agree, or else by a vote on each chunk."""
        first = self._programmer.read(size, f"Reading {what}")
        second = self._programmer.read(size, f"Reading {what} again")
        if first.stated_bytes != second.stated_bytes:
            raise NoiseError(_SIZE_VARIES)
        is_counting = holds_key(first.data) or holds_key(second.data)

        def steadied(data: bytes, address: int = 0) -> bytes:
            return _with_boot_count_of(second.data, data, address) if is_counting else data

        if steadied(first.data) == second.data:
            return second

        def read_part(address: int, count: int) -> bytes:
            step = f"Reading {what} again, from {100 * address // size} %"
            return steadied(self._programmer.read(count, step, address).data, address)

        self._warn(
            f"Two reads of {what} differ, so each part is read until three agree. "
            "Shorter wires or a lower --speed would be quicker."
        )
        return replace(second, data=settle((steadied(first.data), second.data), read_part))

    def _read_whole(self) -> FlashReading:
        size = self._flash_bytes()
        try:
            reading = self._read_verified(size, "the flash")
            if reading.stated_bytes not in (size, None):
                raise NoiseError(_SIZE_VARIES)
            if not any(reading.data):
                raise NoiseError("the flash reads as nothing but zeros")
        except NoiseError as error:
            error.cause += ", so nothing was kept or written"
            error.remedy = CHECK_WIRING
            raise
        return reading

    def _write(
        self, data: bytes, name: str, before: Backup | None, history: FlashHistory, unprotect: bool
    ) -> bool:
        was_unfinished = history.unfinished
        history.note_write(unfinished=True)
        advice = "The flash may be half written; the programmer still works without it. "
        advice += "Run the same command again. " + _way_back(before, history)
        try:
            starts = self._write_verified(data, name, unprotect=unprotect)
        except UntouchedError:
            history.note_write(unfinished=was_unfinished)
            raise
        except RxcardError as error:
            error.remedy = f"{error.remedy} {advice}".strip()
            raise
        except (KeyboardInterrupt, SystemExit):
            self._warn(advice)
            raise
        history.note_write(unfinished=False)
        return starts

    def _write_verified(self, data: bytes, name: str, *, unprotect: bool) -> bool:
        """Write the flash, and return whether the FPGA starts from it.

        The programmer verifies with a single read, which noise can spoil after a good write. So a
        mismatch is checked again, by vote.
        """
        with suppress(MismatchError):
            return self._programmer.write(data, name, unprotect=unprotect)
        wanted = programmer.as_written(data, name)
        try:
            found = self._read_verified(len(wanted), "what was written")
        except NoiseError as error:
            cause = f"the write could not be verified: {error.cause}"
            raise ToolError(cause, remedy=CHECK_WIRING) from None
        if holds_key(wanted):
            wanted = _with_boot_count_of(found.data, wanted)
        if found.data != wanted:
            raise MismatchError(next(n for n, byte in enumerate(wanted) if byte != found.data[n]))
        return found.starts

    def _reads(self, no_backup: bool = False) -> list[list[str]]:
        wholes = [] if no_backup else [self.board.flash_bytes or "SIZE"] * 2
        return [programmer.read_arguments(size) for size in (programmer.PROBE_BYTES, *wholes)]

    def _rehearse_write(self, file: Path, options: WriteOptions) -> None:
        write = programmer.write_arguments(_as_argument(file), unprotect=options.unprotect)
        self._rehearse(*self._reads(options.no_backup), write)

    def _rehearse(self, *steps: Sequence[str]) -> None:
        identify = [] if self.board.idcode is None else [programmer.IDENTIFY]
        self.commands += map(self._programmer.command_line, [*identify, *steps])


def _with_boot_count_of(flash: bytes, part: bytes, address: int = 0) -> bytes:
    """Each read ends by starting the FPGA, and a universal card counts its starts in its flash."""
    places = FlashMap(len(flash))
    start, stop = max(places.boot_count, address), min(places.golden, address + len(part))
    if start >= stop:
        return part
    return part[: start - address] + flash[start:stop] + part[stop - address :]


def _as_argument(file: Path) -> str:
    """A path that the programmer cannot take for an option."""
    return f"./{file}" if str(file).startswith("-") else str(file)


def _way_back(before: Backup | None, history: FlashHistory) -> str:
    if before and before.label.contents != "suspect":
        return f"To go back, give `rxcard restore` the backup {before.path}"
    if originals := " or ".join(map(str, history.originals)):
        return f"To go back, give `rxcard restore` the backup {originals}"
    return "No original backup is known."
