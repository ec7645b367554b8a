"""The fast engine: the design as C++ from CXXRTL, driven by harness.cc."""

import ctypes
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from rxcard.config.errors import ToolError
from rxcard.sim.engines.bench import Bench, Harness
from rxcard.sim.engines.cxxrtl import find_compiler, library_for
from rxcard.sim.engines.engine import Engine, Values
from rxcard.sim.trace import Levels, Times

COMPILER_HINT = (
    "Install a C++ compiler for the fast simulator: `sudo apt install g++` on Debian or Ubuntu, "
    "`xcode-select --install` on macOS."
)
# Python sees Ctrl-C only between calls into the library.
_CYCLES_PER_CALL = 500_000


class CompiledEngine(Engine):
    name = "cxxrtl"

    def __init__(self, bench: Bench, progress: Callable[[str], None] = lambda _: None) -> None:
        super().__init__(bench)
        compiler = find_compiler()
        if compiler is None:
            raise ToolError("no C++ compiler was found", remedy=COMPILER_HINT)
        harness = Harness(bench)
        self._row_bytes = -(-len(harness.watched) // 8)
        self._library = ctypes.CDLL(str(library_for(harness, compiler, progress)))
        self._library.open_run.restype = ctypes.c_void_p
        self.restart()

    def restart(self) -> None:
        """Go back to power-up, with nothing queued or recorded. This costs no elaboration."""
        self._run = ctypes.c_void_p(self._library.open_run(np.array(self._periods_ps).ctypes))
        self.now_ps = self._reached_ps = 0
        weakref.finalize(self, self._library.close_run, self._run)

    def _call(self, function: str, *arguments: Any) -> int:
        call = getattr(self._library, function)
        call.restype = ctypes.c_int64
        passed = (a.ctypes if isinstance(a, np.ndarray) else ctypes.c_int64(a) for a in arguments)
        return call(self._run, *passed)

    def forget(self) -> None:
        self._call("forget")

    def _play(self, index: int, values: Values, holds: Values) -> None:
        self._call("play", index, values, holds, len(values))

    def _waiting(self, index: int) -> int:
        return self._call("waiting", index)

    def _run_until(self, time_ps: int) -> None:
        step_ps = int(_CYCLES_PER_CALL * min(self._periods_ps))
        for stop_ps in [*range(self._reached_ps + step_ps, time_ps, step_ps), time_ps]:
            self._call("run_until", stop_ps)
        self._reached_ps = time_ps

    def _collected(self, index: int) -> tuple[Times, Values]:
        count = self._call("count_taken", index)
        times, values = np.empty(count, np.int64), np.empty(count, np.uint64)
        self._call("move_taken", index, times, values)
        return times, values

    def _recording(self) -> tuple[Times, Levels]:
        count = self._call("count_rows")
        times, rows = np.empty(count, np.int64), np.empty((count, self._row_bytes), np.uint8)
        self._call("copy_rows", times, rows)
        return times, rows
