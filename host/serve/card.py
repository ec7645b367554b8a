"""Runs the simulated card a frame at a time, and keeps what the web page shows of it."""

import io
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import ceil
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from rxcard.host import changes
from rxcard.host.controller import LIVE, ControlClient
from rxcard.host.ignored import Ignored, read_ignored
from rxcard.host.serve.inbox import PacketKind, QueuedPacket
from rxcard.host.serve.links import Bridge, EthernetBridge, SerialBridge
from rxcard.host.serve.listener import Listener
from rxcard.planner.control import REQUEST_MARK, Code, Message
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import CardRegister
from rxcard.sim.card.monitor import RECENT_FRAMES, Monitor
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.views import to_srgb

SETTING_NAMES = ("brightness", "pattern", "black")
"""Each is a route, and a key of `ControlClient.state`."""


class PendingSettings:
    """The settings that the page has asked for. Each waits here until the card has it."""

    def __init__(self, plan: Plan) -> None:
        self.patterns = (LIVE, *plan.start.patterns)
        self._plan = plan
        self._lock = Lock()
        self._pending: dict[str, tuple[Any, list[Message]]] = {}

    @property
    def pending(self) -> dict[str, Any]:
        with self._lock:
            return {name: value for name, (value, _) in self._pending.items()}

    def ask(self, name: str, value: Any) -> None:
        """From any thread, with a value from JSON. A ValueError says what to send instead."""
        if name == "brightness":
            value = value if type(value) is list else [value] * 3
            if len(value) != 3 or not all(type(v) in (int, float) and 0 <= v <= 1 for v in value):
                raise ValueError("Send a number from 0 to 1, or three for red, green and blue.")
            messages = changes.brightness(value)
        elif name == "pattern":
            if value not in self.patterns:
                raise ValueError(f"Send one of these as a string: {', '.join(self.patterns)}.")
            messages = changes.pattern(self._plan, value)
        else:
            if type(value) is not bool:
                raise ValueError("Send true or false.")
            messages = changes.black(value)
        with self._lock:
            self._pending[name] = (value, messages)

    @contextmanager
    def applying(self) -> Iterator[list[Message]]:
        """The messages to send. Afterwards only what was asked for meanwhile is still pending."""
        with self._lock:
            taken = dict(self._pending)
        yield [message for _, messages in taken.values() for message in messages]
        with self._lock:
            self._pending = {
                name: wish for name, wish in self._pending.items() if wish is not taken.get(name)
            }


PATIENCE_S = 20
_SPEED_OVER_STEPS = 16
_IDLE_POLL_S = 1.5
"""The card's time between reads of its counters. Over a second, so that it can greet Adalight."""
_IDLE_LOOK_FRAMES = 8
_SLICE_CYCLES = 2048
"""Some milliseconds of real time. Shorter slices would cost more than they save."""


@dataclass(frozen=True)
class View:
    """What the page shows. It is replaced whole, so other threads need no lock."""

    state: dict[str, Any] = field(default_factory=dict)
    png: bytes = b""


class LiveCard:
    """Runs a frame of the card's time in each `step`, and never faster than a real card."""

    def __init__(
        self, simulation: Simulation, listener: Listener, mismatches: Sequence[str]
    ) -> None:
        self._simulation, self._listener = simulation, listener
        self._file = simulation.plan.wall.file
        self._take_up(simulation.plan, mismatches)
        self._bridges: list[Bridge] = []
        if self._plan.inputs.ethernet:
            self._bridges.append(EthernetBridge(simulation, listener))
        if self._plan.inputs.serial:
            self._bridges.append(SerialBridge(simulation, listener))
        self._controller = ControlClient(self._bridges[0], PATIENCE_S)
        self._clocks: deque[tuple[float, float]] = deque(maxlen=_SPEED_OVER_STEPS)
        self._standing_notices: dict[str, str] = {}
        self._poll_at_s, self._quiet_frames, self._pictures = 0.0, 0, 0
        self._frames_to_follow = 0
        """The frames until the picture shows the latest change of a setting."""
        self.view = View()
        self._start()

    def _take_up(self, plan: Plan, mismatches: Sequence[str]) -> None:
        """Set up all that depends on the card's wall."""
        self._plan, self._frame_s = plan, float(1 / plan.driver.frame_rate_hz)
        self.has_control = plan.inputs.control
        self.settings = PendingSettings(plan)
        self._frames_judged = RECENT_FRAMES
        self._counters: dict[str, Any] | None = None
        self._ignored: list[Ignored] = []
        self._violations: dict[str, str] = {}
        self._warnings = {"panels": " ".join(mismatches)} if mismatches else {}

    def _start(self) -> None:
        self._simulation.run(self._plan.settle_s)
        self._monitor = Monitor(self._simulation)
        self.step()

    def state(self) -> dict[str, Any]:
        """From any thread: the view's state, and what has happened since."""
        # In this order, since a setting stops being pending only once the view has it.
        pending, state = self.settings.pending, self.view.state
        notices = _about_settings(state["card"]) if state["card"] else {}
        notices |= state["notices"] | self._listener.notices.current()
        return state | {"pending": pending, "notices": notices}

    def step(self) -> None:
        began = time.monotonic()
        self._clocks.append((began, self._simulation.now_s))
        png = self._advance()
        self._simulation.drop_records()
        self._listener.notices.end_step()
        self._publish(png)
        time.sleep(max(began + self._frame_s - time.monotonic(), 0))

    def _advance(self) -> bytes:
        """Run a frame. Returns the picture."""
        self._quiet_frames += 1
        self._frames_to_follow = max(self._frames_to_follow - 1, 0)
        if self.has_control and self._bridges[0].backlog_s < self._frame_s:
            self._use_control()
        self._run_frame()
        self._monitor.frames = self._frames_judged
        self._monitor.record()
        return self._look()

    def _run_frame(self) -> None:
        """Run one frame in short slices, so that a host which waits for a reply gets it soon."""
        slices = ceil(self._frame_s * self._plan.core_hz / _SLICE_CYCLES)
        self._begin_frames()
        for _ in range(slices):
            self._run_slice(self._frame_s / slices)

    def _begin_frames(self) -> None:
        for bridge in self._bridges:
            if bridge.backlog_s < self._frame_s:
                bridge.begin_frame()

    def _run_slice(self, seconds: float) -> None:
        for bridge in self._bridges:
            for packet in bridge.feed(seconds):
                self._expect(packet)
            if bridge.backlog_s > self._frame_s:  # A long frame is still on its way.
                self._quiet_frames = 0
        self._simulation.engine.run(seconds)
        for bridge in self._bridges:
            bridge.pass_replies()

    @property
    def _is_changing(self) -> bool:
        """Whether the last change is so recent that the picture may still be following it."""
        return self._quiet_frames <= self._monitor.frames_kept + RECENT_FRAMES

    @property
    def _is_moving(self) -> bool:
        """Ends a frame before `_is_changing` does, so the last look is at a still picture."""
        return self._quiet_frames < self._monitor.frames_kept + RECENT_FRAMES

    def _use_control(self) -> None:
        with self.settings.applying() as writes:
            if writes:
                self._controller.ask(writes)
                self._quiet_frames, self._frames_to_follow = 0, RECENT_FRAMES
            is_due = self._is_changing or self._simulation.now_s >= self._poll_at_s
            if writes or (is_due and not self._bridges[0].is_answering):
                self._read_counters()
                self._poll_at_s = self._simulation.now_s + _IDLE_POLL_S
                self._publish(self.view.png)

    def _read_counters(self) -> None:
        """Read the card's state, and post a notice for each count of ignored packets that rose."""
        ignored = read_ignored(self._controller, self._plan)
        for each in ignored:
            if each not in self._ignored:
                self._listener.notices.post(each.reason, each.text)
        self._ignored = ignored
        listed = {"ignored": [each._asdict() for each in ignored]}
        self._counters = self._controller.state(self._plan) | listed

    def _expect(self, packet: QueuedPacket) -> None:
        """Watch for what a packet will change: a counter, and perhaps the light."""
        self._poll_at_s = 0
        if packet.kind in (PacketKind.PIXELS, PacketKind.SYNC):
            self._quiet_frames = 0
        message, words = Message.unpack(packet.data, REQUEST_MARK), self._plan.driver.words
        if packet.kind is PacketKind.REQUEST and message and message.code == Code.WRITE:
            if words and message.item == CardRegister.CHIP_WORD:
                # A card rewrites one register a frame, so a changed one needs a longer memory.
                self._frames_judged = RECENT_FRAMES + words.ordinary
            self._quiet_frames, self._frames_to_follow = 0, self._frames_judged

    def _look(self) -> bytes:
        """The wall's picture as a PNG. While nothing changes, it is seldom worked out anew."""
        if not self._is_changing and self._quiet_frames % _IDLE_LOOK_FRAMES:
            return self.view.png
        result, broken_rules = self._monitor.look(moving=self._is_moving)
        for broken in broken_rules:
            listed = self._warnings if broken in result.warnings else self._violations
            listed[broken.rule] = broken.detail
        return png_of(result.light, result.white)

    def _publish(self, png: bytes) -> None:
        self._pictures += png != self.view.png
        plan, (real_s, card_s) = self._plan, self._clocks[0]
        file = self._file
        panels, inboxes = self._simulation.panels, (self._listener.udp, self._listener.serial)
        state = {
            "name": file.name if file else "wall",
            "chip": plan.chip.name,
            "board": plan.target.name,
            "panels": None
            if panels.wall is plan.wall
            else {"name": panels.name, "chip": panels.chip.name},
            "width": panels.layout.width,
            "height": panels.layout.height,
            "listening": self._listener.places,
            "spare": self._listener.spare_places,
            "patterns": self.settings.patterns,
            "catching_up": self._frames_to_follow > 0,
            "picture": self._pictures,
            "time_s": self._simulation.now_s,
            "speed": (self._simulation.now_s - card_s) / (time.monotonic() - real_s),
            "skipped": sum(inbox.dropped for inbox in inboxes),
            "skipped_strays": sum(inbox.dropped_strays for inbox in inboxes),
            "card": self._counters,
            "violations": dict(self._violations),
            "warnings": dict(self._warnings),
            "notices": dict(self._standing_notices),
        }
        self.view = View(state, png)


def png_of(light: NDArray[np.float64], white: NDArray[np.float64]) -> bytes:
    Image.fromarray(to_srgb(light, white)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _about_settings(card: dict[str, Any]) -> dict[str, str]:
    """Notices about settings that keep the wall dark. `card` is from `ControlClient.state`."""
    notices = {
        "pattern": card["pattern"] != LIVE
        and f'The card shows the test pattern "{card["pattern"]}", and ignores all frames. '
        f'Set the pattern to "{LIVE}" to see them.',
        "black": card["black"] and "Blackout is on, so the wall is dark whatever is sent.",
        "brightness": not any(card["brightness"]) and "The brightness is 0, so the wall is dark.",
        "stopped": card["stopped"]
        and "The stream has stopped, and input.when_stopped has blanked the wall.",
        "memory_faulty": card["memory_faulty"] and "The SDRAM has failed its self-test.",
        "guard_tripped": card["guard_tripped"]
        and "A row was lit too long, so the guard ended the light.",
    }
    return {reason: text for reason, text in notices.items() if text}
