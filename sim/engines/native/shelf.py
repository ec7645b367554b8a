"""The simulators' folder in the cache, which is kept to a bounded size.

A file's name is its key and then the digest of its contents, so a damaged one is never used.
"""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rxcard.config.errors import ToolError
from rxcard.config.files import cache_folder

CACHE_BYTES = 256 << 20
_ABANDONED_AFTER_S = 24 * 3600


class Shelved(NamedTuple):
    path: Path
    content: bytes


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def find(key: str) -> Shelved | None:
    for path in _folder().glob(f"{key}-*"):
        with suppress(OSError):  # Another run may be pruning it.
            if path.stem.endswith(digest(content := path.read_bytes())):
                os.utime(path)
                return Shelved(path, content)
            path.unlink()
    return None


@contextmanager
def workspace() -> Iterator[Path]:
    """A folder in which to make a file for `put`."""
    shelf = _folder()
    try:
        shelf.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=shelf) as work:
            yield Path(work)
    except OSError as error:
        raise ToolError(
            f"the cache cannot be used: {error.strerror or error}",
            remedy="Make room there, or set RXCARD_CACHE to another folder.",
            file=shelf,
        ) from error
    finally:
        _prune(shelf)


def put(key: str, made: Path) -> Path:
    return made.replace(_folder() / f"{key}-{digest(made.read_bytes())}{made.suffix}")


def _folder() -> Path:
    return cache_folder().absolute() / "simulators"


def _prune(shelf: Path) -> None:
    """Drop the files that were used longest ago, and what a killed run has left."""
    with suppress(OSError):  # Another run may be pruning too.
        total_bytes = 0
        for path in sorted(shelf.iterdir(), key=lambda path: -path.stat().st_mtime):
            total_bytes += path.stat().st_size
            if path.is_dir() and time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(path)
            elif path.is_file() and total_bytes > CACHE_BYTES:
                path.unlink()
