"""Compile C++ into a shared library, through a cache of bounded size."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from rxcard.config.errors import ToolError
from rxcard.config.files import cache_folder
from rxcard.config.progress import Progress

CACHE_BYTES = 256 << 20
FLAGS = ("-std=c++17", "-O1", "-shared", "-fPIC", "-fvisibility=hidden", "-fwrapv", "-w")
_ABANDONED_AFTER_S = 24 * 3600


def find_compiler() -> list[str] | None:
    """The command of a C++ compiler: $CXX if that is set, or else the first usual one."""
    named = shlex.split(os.environ.get("CXX", ""))
    commands = [named] if named else [["g++"], ["clang++"], ["c++"]]
    return next((command for command in commands if shutil.which(command[0])), None)


def load(source: str, compiler: list[str], progress: Progress) -> ctypes.CDLL:
    """The compiled source, from the cache if it has been seen before."""
    key = _digest(repr((source, compiler, FLAGS, platform.machine())).encode())
    shelf = _shelf()
    # The name ends in the digest of the contents, so a damaged library is never loaded.
    for library in shelf.glob(f"{key}-*.so"):
        with suppress(OSError):  # Another run may be pruning it.
            if library.stem.endswith(_digest(library.read_bytes())):
                os.utime(library)
                return ctypes.CDLL(str(library))
            library.unlink()

    progress("Compiling the simulator")
    with tempfile.TemporaryDirectory(dir=shelf) as name:
        work = Path(name)
        (work / "design.cc").write_text(source, "utf-8")
        command = [*compiler, *FLAGS, "design.cc", "-o", "design.so"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, errors="replace")
        if done.returncode:
            last_lines = [line[:200] for line in done.stderr.strip().splitlines()[-8:]]
            raise ToolError("the C++ compiler failed:\n" + "\n".join(last_lines))
        built = work / "design.so"
        library = built.replace(shelf / f"{key}-{_digest(built.read_bytes())}.so")
    loaded = ctypes.CDLL(str(library))
    _prune(shelf)
    return loaded


def _shelf() -> Path:
    shelf = cache_folder() / "simulators"
    try:
        shelf.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=shelf).close()
    except OSError as error:
        remedy = "Set RXCARD_CACHE to a folder that can be."
        raise ToolError("the cache cannot be written", remedy=remedy, file=shelf) from error
    return shelf


def _prune(shelf: Path) -> None:
    """Drop the libraries that were used longest ago, and what a killed run has left."""
    with suppress(OSError):  # Another run may be pruning too.
        total_bytes = 0
        for path in sorted(shelf.iterdir(), key=lambda path: -path.stat().st_mtime):
            total_bytes += path.stat().st_size
            if path.is_dir() and time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(path)
            elif path.is_file() and total_bytes > CACHE_BYTES:
                path.unlink()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
