"""Compile C++ into a shared library, through the cache."""

import ctypes
import os
import platform
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from rxcard.config.errors import ToolError
from rxcard.config.processes import run
from rxcard.config.progress import Progress
from rxcard.sim.engines.native import shelf

FLAGS = ("-std=c++17", "-shared", "-fPIC", "-fvisibility=hidden", "-fwrapv", "-w")
QUICK, OPTIMIZED = "-Og", "-O1"
"""The second takes twice as long to compile, and runs half as fast again."""


class LoadError(ToolError):
    """The compiler made a library that the system will not load."""


def find_compiler() -> list[str] | None:
    """The command of a C++ compiler: $CXX if that is set, or else the first usual one."""
    text = os.environ.get("CXX", "")
    try:
        named = [text] if shutil.which(text) else shlex.split(text)
    except ValueError as error:
        raise ToolError(f"is not a command: {str(error).lower()}", key="CXX") from None
    commands = [named] if named else [["g++"], ["clang++"], ["c++"]]
    return next((command for command in commands if shutil.which(command[0])), None)


def load(source: str, compiler: list[str], progress: Progress, level: str = QUICK) -> ctypes.CDLL:
    """The compiled source, from the cache if it has been seen before."""
    command = [*compiler, level, *FLAGS]
    if sys.platform == "win32" or "mingw" in Path(compiler[0]).name:
        # Python does not search PATH for a library's DLLs, so it would miss MinGW's runtime.
        command.append("-static")
    key = shelf.digest(repr((source, command, platform.machine())).encode())
    if kept := shelf.find(key):
        with suppress(OSError):  # Another run may be pruning it.
            return _opened(kept.path)

    progress("Compiling the simulator")
    with shelf.workspace() as work:
        return _opened(shelf.put(key, _compile(source, command, work)))


def _opened(library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        if not library.exists():
            raise
        raise LoadError(
            f"the compiled simulator cannot be loaded: {error}",
            remedy="Set CXX to a compiler for the same system and processor as this Python, and "
            "RXCARD_CACHE to a folder whose programs may run.",
        ) from error


def _compile(source: str, command: list[str], work: Path) -> Path:
    (work / "design.cc").write_text(source, "utf-8")
    program = os.path.abspath(shutil.which(command[0]) or command[0])
    arguments = [*command[1:], "design.cc", "-o", "design.so"]
    status, said = run([program, *arguments], work, has_children=True)
    if status:
        last_lines = [line[:200] for line in said if line][-8:]
        raise ToolError("the C++ compiler failed:\n" + "\n".join(last_lines))
    return work / "design.so"
