"""Following a wall file, and the files that it names, as they are edited.

The files are polled by name. That works on any file system, and whether an editor writes into a
file, or puts another in its place.
"""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from rxcard.planner.universal.sources import named_paths

_POLL_S = 0.04

Stamps = dict[Path, tuple[int, ...] | None]


def edits(wall: Path, sleep: Callable[[float], None] = time.sleep) -> Iterator[None]:
    """Yield at once, and then whenever the files have changed and have come to rest.

    They are looked at before each yield, so an edit is not missed while the last is being applied.
    """
    while True:
        seen = _stamps([wall])
        seen = _stamps(named_paths(wall)) | seen
        yield
        while (now := _stamps(list(seen))) == seen:
            sleep(_POLL_S)
        while now != seen:
            sleep(_POLL_S)
            seen, now = now, _stamps(list(seen))


def _stamps(paths: list[Path]) -> Stamps:
    return {path: _stamp(path) for path in paths}


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
