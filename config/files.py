"""Finding a file that another names, writing files safely, locking a folder, and the cache."""

import os
import shutil
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from rxcard.config.errors import InputError
from rxcard.config.progress import Progress


def named_file(folder: Path, name: str) -> Path:
    """The file that a file in `folder` names, though that was written on another system.

    Windows has backslashes and ignores letter case, and macOS may store accents apart.
    """
    if "\0" in name:
        return folder / name  # No file has such a name, as its reader will say.
    path = folder
    for part in Path(os.path.expanduser(name.strip().replace("\\", "/"))).parts:
        alike = []
        if not os.path.lexists(path / part):
            with suppress(OSError):
                alike = [
                    other for other in os.listdir(path) if plain_name(other) == plain_name(part)
                ]
        path /= alike[0] if len(alike) == 1 else part
    return path


def plain_name(name: str) -> str:
    """Names that give the same here may be one file on some system."""
    return unicodedata.normalize("NFC", name).casefold()


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block ends well."""
    if path.is_dir():
        raise InputError("is a folder", remedy="Name a file.", file=path)
    if path.exists() and not path.is_file():
        yield path  # A device or a pipe must be written, never replaced.
        return
    final = path.resolve()
    partial = final.with_name(f".{final.stem[:40]}.{os.urandom(4).hex()}.part{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with suppress(OSError):
            shutil.copymode(final, partial)
        partial.replace(final)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def save_bytes(path: Path, data: bytes) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(data)


def save_texts(texts: Mapping[Path, str]) -> None:
    """Files that belong together: none appears until all are written."""
    with ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(whole_file(path)).write_text(text, encoding="utf-8")


def check_outputs(*paths: Path | None, inputs: tuple[Path | None, ...] = ()) -> None:
    """Before a long step: refuse a place that cannot be written, or that would lose a file."""
    read = [path for path in inputs if path and os.path.isfile(path)]
    taken = {path.resolve(): "is read by this command" for path in read}
    for path in filter(None, paths):
        if path.is_dir():
            raise InputError("is a folder", remedy="Name a file.", file=path)
        if path.exists() and not path.is_file():
            continue
        if (place := path.resolve()) in taken:
            raise InputError(taken[place], remedy="Name another file to write.", file=path)
        taken[place] = "is named for two outputs"
        folder = next(parent for parent in place.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot be written in {folder}", file=path)


def refuse_existing(*paths: Path, remedy: str = "Name another file, or add --force.") -> None:
    """Refuse to write over a file that the user may have edited."""
    for path in paths:
        if path.is_file():
            raise InputError("exists already", remedy=remedy, file=path)


def cache_folder() -> Path:
    """The folder for what can be made again. RXCARD_CACHE moves it."""
    return Path(os.environ.get("RXCARD_CACHE") or user_cache_path("rxcard"))


@contextmanager
def alone_in(folder: Path, job: str, progress: Progress) -> Iterator[None]:
    """Make the folder, and wait until no other `job` is at work there.

    The system drops the lock with its process, so a killed run blocks nobody.
    """
    from filelock import FileLock, Timeout  # It is slow to import, and few commands need it.

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        claim = lock.acquire(timeout=0)
    except Timeout:
        progress(f"Waiting for another {job} in {folder}")
        claim = lock.acquire()
    with claim:
        yield


def file_and_name(text: str) -> tuple[Path, str]:
    """The parts of "FILE.py:NAME". The name may be left out, and is then empty."""
    file, _, name = text.rpartition(":")
    is_named = file and name.isidentifier() and not os.path.isfile(text)
    return (Path(file), name) if is_named else (Path(text), "")
