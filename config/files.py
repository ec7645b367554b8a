"""Where results go: files that appear whole or not at all, and the cache."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from rxcard.config.errors import InputError


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block ends well."""
    if path.is_dir():
        raise InputError("is a folder", remedy="Name a file.", file=path)
    if path.exists() and not path.is_file():
        yield path  # A device or a pipe must be written, never replaced.
        return
    final = path.resolve()
    partial = final.with_name(f".{final.stem}.{os.getpid()}.part{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(final)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def cache_folder() -> Path:
    """The folder for what can be made again. RXCARD_CACHE moves it."""
    return Path(os.environ.get("RXCARD_CACHE") or user_cache_path("rxcard"))
