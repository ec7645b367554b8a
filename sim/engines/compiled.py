"""The fast engine: the design as C++, driven by harness.cc."""

import ctypes
import weakref
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np

from rxcard.config.errors import ToolError
from rxcard.config.progress import Progress, silent
from rxcard.sim.engines.bench import Bench, Engine, Values
from rxcard.sim.engines.native.library import OPTIMIZED, QUICK, find_compiler, load
from rxcard.sim.engines.native.translation import translate
from rxcard.sim.trace import Times, Trace

COMPILER_HINT = (
    "Install a C++ compiler for the fast simulator: `sudo apt install g++` on Debian or Ubuntu, "
    "`xcode-select --install` on macOS."
)
# Python sees Ctrl-C only between calls into the library.
_CYCLES_PER_CALL = 500_000


class CompiledEngine(Engine):
    """`optimized` pays for its longer compile after some 20 million cycles."""

    name = "compiled"

    def __init__(
        self, bench: Bench, progress: Progress = silent, *, optimized: bool = False
    ) -> None:
        super().__init__(bench)
        compiler = find_compiler()
        if compiler is None:
            raise ToolError("no C++ compiler was found", remedy=COMPILER_HINT)
        source, self._rams = translate(self._harness)
        self._ram_sizes = {ram.name: (ram.width, ram.depth) for ram in self._rams if ram.name}
        self._design = load(source, compiler, progress, OPTIMIZED if optimized else QUICK)
        driver = resources.files("rxcard.sim.engines.native").joinpath("harness.cc")
        self._library = load(driver.read_text("utf-8"), compiler, progress, OPTIMIZED)
        self._library.open_run.restype = ctypes.c_void_p
        self._close: Callable[[], object] = lambda: None
        self.restart()

    def restart(self) -> None:
        """Go back to power-up, with nothing queued or recorded. This costs no elaboration."""
        design, harness = self._design, self._harness
        state = np.zeros(design.state_bytes(), np.uint8)
        rams = [ram.contents() for ram in self._rams]
        places = np.array([ram.ctypes.data for ram in rams], np.uintp)
        arguments = _passed(design.step, design.feed, state, self._row_bytes)
        self._run = ctypes.c_void_p(self._library.open_run(*arguments))
        # The arrays must live as long as the run that points into them.
        self._state, self._memories = state, rams
        self._contents = {ram.name: rows[:, 0] for ram, rows in zip(self._rams, rams, strict=True)}
        self._close()
        self._close = weakref.finalize(self, self._library.close_run, self._run)

        domains = list(harness.domains)
        for period_ps in self._periods_ps:
            self._call("add_clock", np.array([period_ps]))
        for tap in harness.players:
            mask = 2 ** len(tap.data) - 1
            self._call("add_player", domains.index(tap.domain), mask, tap.data.init)
        for tap in harness.takers:
            self._call("add_taker", domains.index(tap.domain))
        self._call("start", design.power_up, places)
        self.now_ps = self._reached_ps = 0

    def _call(self, function: str, *arguments: Any) -> int:
        call = getattr(self._library, function)
        call.restype = ctypes.c_int64
        return call(self._run, *_passed(*arguments))

    def forget(self) -> None:
        self._call("forget")

    def _play(self, port: str, values: Values, holds: Values) -> None:
        self._call("play", list(self._bench.play).index(port), values, holds, len(values))

    def _write_ram(self, name: str, span: slice, rows: Values) -> None:
        self._contents[name][span] = rows
        self._design.wake_all(self._state.ctypes)

    def _read_ram(self, name: str, span: slice) -> Values:
        return self._contents[name][span].astype(np.uint64)

    def waiting(self, port: str) -> int:
        return self._call("waiting", list(self._bench.play).index(port))

    def _run_until(self, time_ps: int) -> None:
        step_ps = int(_CYCLES_PER_CALL * min(self._periods_ps))
        for stop_ps in [*range(self._reached_ps + step_ps, time_ps, step_ps), time_ps]:
            self._call("run_until", stop_ps)
        self._reached_ps = time_ps

    def collected(self, port: str) -> tuple[Times, Values]:
        index = list(self._bench.collect).index(port)
        count = self._call("count_taken", index)
        times, values = np.empty(count, np.int64), np.empty(count, np.uint64)
        self._call("move_taken", index, times, values)
        return times, values

    def trace(self) -> Trace:
        count = self._call("count_rows")
        times, rows = np.empty(count, np.int64), np.empty((count, self._row_bytes), np.uint8)
        self._call("copy_rows", times, rows)
        return Trace(tuple(self._bench.watch), times, rows, self.now_ps)


def _passed(*arguments: Any) -> list[Any]:
    """Arrays as pointers and numbers as 64 bits."""
    wide = (ctypes.c_int64(a) if isinstance(a, int) else a for a in arguments)
    return [a.ctypes if isinstance(a, np.ndarray) else a for a in wide]
