"""The two kinds of panel that an interview can light.

A real panel hangs on a board that runs the probe, which `ProbeLink` steers over the serial port;
network.py does the same on a universal card. For a `SimulatedPanel`, the probe's pins are worked
out here and handed to the chip models.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache
from threading import Event, Lock, Thread

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError, ToolError
from rxcard.host.channels import Channel
from rxcard.host.identify.program import fields_of
from rxcard.planner import probe
from rxcard.planner.plan import Plan
from rxcard.planner.probe import Op, Reply, Request
from rxcard.planner.serial import BITS_PER_BYTE
from rxcard.sim.judge import judge
from rxcard.sim.trace import PS_PER_S, Trace

_TRIES = 3


class Keeper:
    """A thread that calls `keep`, since the probe stops if it hears nothing for `WATCHDOG_S`.

    It holds `lock` meanwhile, as must anyone else who talks to the probe.
    """

    def __init__(self, keep: Callable[[], None], every_s: float | None = None) -> None:
        self.lock, self._closing = Lock(), Event()
        self._keep, self._every_s = keep, every_s or float(probe.WATCHDOG_S / 4)
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.wait(self._every_s):
            with self.lock:
                self._keep()


class ProbeLink:
    """Loads programs into the serial probe, and keeps each one playing while the user thinks."""

    def __init__(self, channel: Channel, baud: int, patience_s: float = 3) -> None:
        self._channel, self._baud, self._patience_s = channel, baud, patience_s
        self._playing = False
        self._keeper = Keeper(self._keep)

    def show(self, words: Sequence[int]) -> None:
        with self._keeper.lock:
            for _ in range(_TRIES):
                self._stop()
                if self._exchange(probe.load_message(words)) == bytes([Reply.PLAYING]):
                    self._playing = True
                    return
                # The probe takes the rest of a damaged message for requests, until a silence.
                while self._channel.receive(1.2 * float(probe.WATCHDOG_S)):
                    pass
            raise ToolError(
                f"{self._channel.name}: the probe got a damaged program {_TRIES} times",
                remedy="Check the serial cable.",
            )

    def close(self) -> None:
        """Put the panel out. If the link has failed, the probe's watchdog does that."""
        self._keeper.close()
        if self._playing:
            self._stop()

    def _stop(self) -> None:
        self._playing = False
        deadline = time.monotonic() + 2 * self._patience_s
        while self._exchange(bytes([Request.STOP])) != bytes([Reply.IDLE]):
            if time.monotonic() > deadline:
                raise ToolError(
                    f"{self._channel.name}: the probe does not answer",
                    remedy="Check that this is the board's serial port, and the probe is loaded.",
                )
            time.sleep(0.01)

    def _exchange(self, message: bytes) -> bytes:
        self._channel.receive(0)
        self._channel.send(message)
        return self._channel.receive(self._patience_s + len(message) * BITS_PER_BYTE / self._baud)

    def _keep(self) -> None:
        try:
            if self._playing:
                self._exchange(bytes([Request.KEEP]))
        except ToolError:
            self._playing = False  # The next `show` meets the fault, and reports it.


PHASE_PS = float(PS_PER_S / probe.STEP_HZ / probe.PHASES)


def play(words: Sequence[int], frames: int, connector: str = "J1", *, ends: bool = False) -> Trace:
    """The pin trace that the probe makes of a program, worked out far faster than by simulation.

    It has one step at rest, the setup and `frames` turns of the loop; and with `ends`, the ending.
    """

    @cache
    def steps(address: int) -> NDArray[np.uint16]:
        parts, turns = [], 0
        while (word := fields_of(words[address]))[0] != Op.RETURN:
            op, operand, count = word
            address += 1
            if op == Op.RUN:
                parts.append(np.full(count, operand, np.uint16))
            elif op == Op.CALL:
                parts.append(np.tile(steps(operand), count))
            elif (turns := turns + 1) < frames:
                address = operand
            elif not ends:
                break
        return np.concatenate(parts)

    return _trace(np.append(np.uint16(probe.OE_HIGH), steps(0)), connector)


def _trace(steps: NDArray[np.uint16], connector: str) -> Trace:
    """Spread each step over its phases. Pins keep their operand bits; CLK takes `OE_LATE`'s."""
    clk_late = (steps & probe.CLK_LATE) >> 2
    held = steps & 0x7F | steps >> probe.ADDRESS_BIT << 9
    early = held | steps & probe.OE
    rows = np.empty((len(steps), 3), "<u2")
    rows[:, 0] = early | np.append(np.uint16(0), clk_late[:-1])
    rows[:, 1] = early | (steps & probe.CLK) >> 1
    rows[:, 2] = held | (steps & probe.OE_LATE) >> 1 | clk_late
    rows = rows.ravel()
    kept = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
    step, third = np.divmod(kept, 3)
    times = np.rint((probe.PHASES * step + third + third // 2) * PHASE_PS).astype(np.int64)
    end = round(len(steps) * probe.PHASES * PHASE_PS)
    return Trace(probe.pin_names(connector), times, rows[kept].view(np.uint8).reshape(-1, 2), end)


_FRAMES = 3
_GRAY_CLOCK_FRAMES = 8
"""A gray-clock chip may need several of a wrong guess's frames for one of its own."""
_INVISIBLE = 1e-5
"""Light below this counts as dark. Over so few frames, one flash at the start would show."""


def visible(light: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(light < _INVISIBLE, 0, light)


class SimulatedPanel:
    """The one panel of a wall file. Each program finds it fresh from power-up."""

    def __init__(self, plan: Plan) -> None:
        if len(plan.layout.panels) > 1:
            remedy = "Leave out [wall] and [[chain]]."
            raise InputError("must describe one panel", remedy=remedy, file=plan.wall.file)
        if len(plan.layout.connectors) > 1:
            raise InputError(
                "identify drives one connector, and so a panel of at most two lanes",
                remedy="`rxcard sim` shows a panel of more.",
                key="panel.lanes",
                file=plan.wall.file,
            )
        self.plan = plan
        self.light: NDArray[np.float64] = np.zeros((plan.layout.height, plan.layout.width, 3))
        """Indexed [y, x, color]: the share of the time for which each LED is lit."""

    def show(self, words: Sequence[int]) -> None:
        frames = _GRAY_CLOCK_FRAMES if self.plan.chip.family == "gclk" else _FRAMES
        trace = play(words, frames, self.plan.layout.chains[0].connector)
        self.light = visible(judge(trace, self.plan).light)
