"""The slow engine: Amaranth's own simulator, which needs no compiler."""

from array import array
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from amaranth import Cat, Shape
from amaranth.hdl import Fragment, MemoryData, MemoryInstance
from amaranth.sim import Simulator

from rxcard.sim.engines.bench import RAM_NAME, Bench, Engine, Values
from rxcard.sim.trace import PS_PER_S, Times, Trace


class PythonEngine(Engine):
    name = "amaranth"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._queues: dict[str, deque[list[int]]] = {port: deque() for port in bench.play}
        self._taken: dict[str, list[tuple[int, int]]] = {port: [] for port in bench.collect}
        self._times = array("q")
        self._rows = bytearray()
        self._stop_ps = 0
        self._paused = False
        fragment = Fragment.get(self._harness, None)
        self._memories = dict(_named_rams_in(fragment))
        for name, ram in self._memories.items():
            self._ram_sizes[name] = Shape.cast(ram.shape).width, ram.depth
        self._loaded: set[str] = set()
        self._simulator: Any = Simulator(fragment)
        self._simulator.add_testbench(self._conduct)

    async def _conduct(self, ctx: Any) -> None:
        """Make every clock edge by hand, so that edges fall exactly as in the compiled engine."""
        domains = list(self._harness.domains.values())
        clocks = Cat(domain.clk for domain in domains)
        edges = [1] * len(domains)
        last_edge_ps = 0
        while True:
            self._present(ctx)
            self._record(last_edge_ps, ctx.get(self._harness.watched))
            due = [int(n * period + 0.5) for n, period in zip(edges, self._periods_ps, strict=True)]
            now = min(due)
            if now > self._stop_ps:
                self._paused = True
                await ctx.delay(1 / PS_PER_S)
                continue
            rising = [n for n, time in enumerate(due) if time == now]
            self._transfer(ctx, now, {domains[n].name for n in rising})
            ctx.set(clocks, sum(1 << n for n in rising))
            ctx.set(clocks, 0)
            for n in rising:
                edges[n] += 1
            last_edge_ps = now

    def _present(self, ctx: Any) -> None:
        while self._loaded:  # Only a change wakes a RAM's read ports.
            row = self._memories[self._loaded.pop()][0]
            for _ in range(2):
                ctx.set(row, ctx.get(row) ^ 1)
        for tap, queue in zip(self._harness.players, self._queues.values(), strict=True):
            if ctx.get(tap.valid) != bool(queue):
                ctx.set(tap.valid, bool(queue))
            if queue:
                ctx.set(tap.data, queue[0][0])

    def _transfer(self, ctx: Any, now: int, rising: set[str]) -> None:
        for tap, taken in zip(self._harness.takers, self._taken.values(), strict=True):
            if tap.domain in rising and ctx.get(tap.valid):
                taken.append((now, ctx.get(tap.data)))
        for tap, queue in zip(self._harness.players, self._queues.values(), strict=True):
            if queue and tap.domain in rising and ctx.get(tap.ready):
                queue[0][1] -= 1
                if not queue[0][1]:
                    queue.popleft()

    def _record(self, time_ps: int, watched: int) -> None:
        row = watched.to_bytes(self._row_bytes, "little")
        if self._rows.endswith(row):
            return
        if self._times and self._times[-1] == time_ps:
            self._rows[-len(row) :] = row
        else:
            self._times.append(time_ps)
            self._rows += row

    def forget(self) -> None:
        del self._times[:-1], self._rows[: -self._row_bytes]

    def _play(self, port: str, values: Values, holds: Values) -> None:
        self._queues[port].extend(np.stack([values, holds], axis=1).tolist())

    def _contents(self, name: str) -> list[int]:
        """The simulator's own list, since its public way to a row takes a thousand times longer."""
        state = self._simulator._engine._state
        return state.slots[state.get_memory(self._memories[name])].data

    def _write_ram(self, name: str, span: slice, rows: Values) -> None:
        self._contents(name)[span] = rows.tolist()
        self._loaded.add(name)

    def _read_ram(self, name: str, span: slice) -> Values:
        return np.array(self._contents(name)[span], np.uint64)

    def waiting(self, port: str) -> int:
        return len(self._queues[port])

    def _run_until(self, time_ps: int) -> None:
        self._stop_ps, self._paused = time_ps, False
        while not self._paused:
            self._simulator.advance()

    def collected(self, port: str) -> tuple[Times, Values]:
        taken = np.array(self._taken[port], dtype=np.uint64).reshape(-1, 2)
        self._taken[port] = []
        return taken[:, 0].astype(np.int64), taken[:, 1]

    def trace(self) -> Trace:
        rows = np.frombuffer(bytes(self._rows), dtype=np.uint8).reshape(-1, self._row_bytes)
        return Trace(tuple(self._bench.watch), np.array(self._times, np.int64), rows, self.now_ps)


def _named_rams_in(fragment: Any) -> Iterator[tuple[str, MemoryData]]:
    for part, *_ in fragment.subfragments:
        if not isinstance(part, MemoryInstance):
            yield from _named_rams_in(part)
        elif name := vars(part)["_attrs"].get(RAM_NAME):
            yield name, vars(part)["_data"]
