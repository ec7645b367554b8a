"""Keeping two runs out of one folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rxcard.config.progress import Progress


@contextmanager
def alone_in(folder: Path, job: str, progress: Progress) -> Iterator[None]:
    """Make the folder, and wait until no other `job` is at work there.

    The system drops the lock with its process, so a killed run blocks nobody.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        claim = lock.acquire(timeout=0)
    except Timeout:
        progress(f"Waiting for another {job} in {folder}")
        claim = lock.acquire()
    with claim:
        yield
