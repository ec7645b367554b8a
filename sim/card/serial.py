"""A serial cable to a card on a bench: 8 data bits from the lowest, no parity, one stop bit."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from amaranth import Module, Signal
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.reading.text import read_bytes
from rxcard.planner.plan import Plan
from rxcard.sim.engines.bench import Engine, Port
from rxcard.sim.trace import PS_PER_S, Levels, Times

BITS = 10


def line_levels(data: bytes) -> Levels:
    """The line's level in each bit time."""
    levels = np.zeros((len(data), BITS), np.uint8)
    levels[:, 1:-1] = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], 1, bitorder="little")
    levels[:, -1] = 1
    return levels.ravel()


def as_runs(levels: Levels, clocks_per_bit: Fraction | float) -> tuple[Levels, NDArray[np.int64]]:
    """Each stretch of one level, and the clock cycles that it lasts."""
    starts = np.flatnonzero(np.diff(levels, prepend=2))
    edges = np.ceil(np.append(starts, len(levels)) * float(clocks_per_bit))
    return levels[starts], np.diff(edges).astype(np.int64)


class LineReader:
    """Reads bytes from a line's changes, as a UART would, in as many portions as they come."""

    def __init__(self, baud: int) -> None:
        self._middles_ps = (np.arange(BITS) + 0.5) * PS_PER_S / baud
        self._times, self._levels = np.zeros(0, np.int64), np.zeros(0, np.uint8)

    def read(self, times: Times, levels: Levels, now_ps: int) -> bytes:
        """The bytes that are complete at `now_ps`. One with a low stop bit is left out."""
        times, levels = np.append(self._times, times), np.append(self._levels, levels)
        data, at = bytearray(), 0
        while at < len(times):
            if levels[at]:
                at += 1
                continue
            samples = times[at] + self._middles_ps
            if samples[-1] > now_ps:
                break
            rows = np.searchsorted(times, samples, side="right") - 1
            bits, at = levels[rows], rows[-1] + 1
            if bits[-1] and not bits[0]:
                data.extend(np.packbits(bits[1:-1], bitorder="little").tobytes())
        self._times, self._levels = times[at:], levels[at:]
        return bytes(data)


MOST_PANEL_CLOCKS = 30_000_000
"""In one replay. Every edge is kept for the chip models, at some tens of bytes each."""


def read_recording(path: Path, plan: Plan) -> bytes:
    """The bytes that `rxcard sim --serial` replays."""
    if plan.inputs.serial is None:
        raise InputError(
            "the card has no serial input", remedy="Add [input.serial].", file=plan.wall.file
        )
    longest_s = MOST_PANEL_CLOCKS / plan.driver.clock_hz
    try:
        data = read_bytes(path, int(longest_s * plan.inputs.serial.baud / BITS))
    except InputError as error:
        if path.is_file() and "limit" in error.cause:
            error.remedy = "Keep its last frames only, or raise input.serial.baud."
        raise
    if not data:
        raise InputError("is empty", remedy="Record with `rxcard send --record`.", file=path)
    return data


def serial_ports(m: Module, pins: Any) -> tuple[dict[str, Port], dict[str, Port]]:
    """The ports to play and to collect, for a `SerialCable` on a UART's pins."""
    before = Signal(init=1, reset_less=True)
    m.d.sync += before.eq(pins.tx)
    play = {"serial_rx": Port(pins.rx, init=1)}
    return play, {"serial_tx": Port(pins.tx, valid=pins.tx != before)}


class SerialCable:
    """A host's UART, whose `baud` need not be quite the card's."""

    def __init__(self, engine: Engine, core_hz: Fraction, baud: int) -> None:
        self._engine, self._core_hz, self._baud = engine, core_hz, baud
        self._reader = LineReader(baud)
        self._idle_at_s = 0.0

    @property
    def backlog_s(self) -> float:
        """How long the card must still run to receive all that was sent."""
        return max(self._idle_at_s - self._engine.now_ps / PS_PER_S, 0)

    def send(self, data: bytes) -> None:
        """Queue bytes, back to back."""
        self.send_levels(line_levels(data))

    def send_levels(self, levels: Levels) -> None:
        self._play(*as_runs(levels, self._core_hz / self._baud))

    def rest(self, seconds: Fraction | float) -> None:
        """Queue a silence."""
        self._play(np.array([1]), np.array([round(seconds * self._core_hz)]))

    def replay(self, data: bytes, plan: Plan) -> float:
        """Queue a recording for a card at power-up. Returns the time that it takes to arrive."""
        self.rest(plan.store.filled_s(plan.start.draw_cycles / plan.core_hz))
        self.send(data)
        self.rest(plan.inputs.serial.pause_s if plan.inputs.serial else 0)
        return self.backlog_s

    def received(self) -> bytes:
        """What the card has sent since the last call."""
        times, levels = self._engine.collected("serial_tx")
        return self._reader.read(times, levels.astype(np.uint8), self._engine.now_ps)

    def _play(self, levels: np.ndarray, cycles: np.ndarray) -> None:
        self._engine.play("serial_rx", levels, cycles)
        busy_s = self.backlog_s + int(cycles.sum()) / float(self._core_hz)
        self._idle_at_s = self._engine.now_ps / PS_PER_S + busy_s
