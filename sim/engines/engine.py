"""What both engines offer."""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.sim.engines.bench import Bench
from rxcard.sim.trace import PS_PER_S, Levels, Times, Trace

Values = NDArray[np.uint64]


class Engine(ABC):
    """A bench, running from power-up. Edge `n` of each clock falls `n` periods after it."""

    name: str

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._periods_ps = [float(PS_PER_S / Fraction(hz)) for hz in bench.clocks_hz.values()]
        self.now_ps = 0

    @property
    def cycles(self) -> int:
        """How many cycles the first clock has made."""
        return int((self.now_ps + 0.5) / self._periods_ps[0])

    def play(self, port: str, values: ArrayLike, cycles: ArrayLike = 1) -> None:
        """Queue values for a port, each for so many clocks (or transfers). The last one stays."""
        queued = np.atleast_1d(np.asarray(values, dtype=np.uint64)).ravel()
        holds = np.broadcast_to(np.asarray(cycles, dtype=np.uint64), queued.shape)
        self._play(list(self._bench.play).index(port), queued[holds > 0], holds[holds > 0])

    def waiting(self, port: str) -> int:
        """How many of a port's values have yet to be played."""
        return self._waiting(list(self._bench.play).index(port))

    def run(self, seconds: Fraction | float) -> None:
        self.now_ps += round(seconds * PS_PER_S)
        self._run_until(self.now_ps)

    def run_cycles(self, cycles: int) -> None:
        """Run for so many cycles of the first clock."""
        self.now_ps = int((self.cycles + cycles) * self._periods_ps[0] + 0.5)
        self._run_until(self.now_ps)

    def collected(self, port: str) -> tuple[Times, Values]:
        """The times and values that a port has taken since the last call."""
        return self._collected(list(self._bench.collect).index(port))

    def trace(self) -> Trace:
        """The watched values from power-up, or from the last `forget`."""
        times, packed = self._recording()
        return Trace(tuple(self._bench.watch), times, packed, self.now_ps)

    @abstractmethod
    def forget(self) -> None:
        """Drop the recording so far, but for its last row."""

    @abstractmethod
    def _play(self, index: int, values: Values, holds: Values) -> None: ...

    @abstractmethod
    def _waiting(self, index: int) -> int: ...

    @abstractmethod
    def _run_until(self, time_ps: int) -> None: ...

    @abstractmethod
    def _collected(self, index: int) -> tuple[Times, Values]: ...

    @abstractmethod
    def _recording(self) -> tuple[Times, Levels]: ...
