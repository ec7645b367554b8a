"""Runs a simulated universal card, whose wall may change at any time. Its panels stay."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rxcard.config.errors import InputError
from rxcard.host.controller import ControlClient
from rxcard.host.identify.panels import visible
from rxcard.host.identify.program import count_steps
from rxcard.host.management.client import ManagementClient
from rxcard.host.serve.card import PATIENCE_S, LiveCard, png_of
from rxcard.host.serve.inbox import QueuedPacket
from rxcard.host.serve.links import EthernetBridge, OrderChannel
from rxcard.host.serve.listener import Listener
from rxcard.planner.plan import Plan
from rxcard.planner.probe import MOST_WORDS, STEP_HZ
from rxcard.planner.universal.image import ConfigurationImage, image_id
from rxcard.planner.universal.management import ORDER_MARK, CardFlags, Operation, Order
from rxcard.planner.universal.sources import WallFiles, packed_image
from rxcard.sim.card.monitor import Monitor
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.judge import judge
from rxcard.sim.mismatch import find_mismatches
from rxcard.sim.trace import PS_PER_S

_TRIAL_FRAMES, _LONGEST_TRIAL_S = 10, 0.5
"""So much of a trial of `rxcard identify` is judged. It then only repeats itself."""
_LEASE_S = 0.01
"""The wait for a new wall's address. After that, the card is asked for it once a frame."""
_NO_WALL = "The card has no wall. Give it one with `rxcard configure`."
_CHANGING = "The card is taking a new wall, and the panels are dark meanwhile."
_PROBING = "`rxcard identify` has the panels. Its dim light is shown at full brightness."


class _InterruptedError(Exception):
    """The wall that was being watched, or asked for its state, is no longer on show."""


class _WhileShowing:
    """The page's channel. A card that is changing walls drops its messages."""

    def __init__(self, bridge: EthernetBridge, check: Callable[[], None]) -> None:
        self.name, self.send, self._bridge, self._check = bridge.name, bridge.send, bridge, check

    def receive(self, timeout_s: float) -> bytes:
        self._check()
        return self._bridge.receive(timeout_s)


class LiveUniversalCard(LiveCard):
    """After each load it plans the wall that the card has taken. It gives the card no orders."""

    def __init__(
        self,
        simulation: Simulation,
        listener: Listener,
        key: bytes,
        plan_file: Callable[[Path], Plan],
    ) -> None:
        assert simulation.universal
        self._run, self._served, self._plan_file = simulation.universal, simulation.plan, plan_file
        self._key, self._served_id = key, image_id(packed_image(simulation.plan))
        self._loads, self._has_wall, self._has_address = 0, False, False
        self._folder: TemporaryDirectory[str] | None = None
        self._is_watching, self._watched_ps = False, 0
        self._seen_ps = self._published_ps = 0
        """The start of the last wall or trial whose light has been worked out, and published."""
        self._trial_words = np.zeros(MOST_WORDS, np.uint32)
        """The probe's program as it went by. It only tells for how long to watch."""
        self._run.hurry()
        super().__init__(simulation, listener, ())

    def _start(self) -> None:
        (self._bridge,) = (each for each in self._bridges if isinstance(each, EthernetBridge))
        self._controller = ControlClient(_WhileShowing(self._bridge, self._check), PATIENCE_S)
        self._client = ManagementClient(OrderChannel(self._bridge), self._key)
        self.step()
        while self._has_wall and not self._is_watching and not self._run.phase.is_probing:
            self.step()

    def state(self) -> dict[str, Any]:
        """The picture is also catching up from when the card answers an order that changes it."""
        run = self._run
        is_behind = any(run.phase) and (run.phase.is_loading or run.began_ps != self._published_ps)
        state = super().state()
        return state | {"catching_up": state["catching_up"] or is_behind}

    def step(self) -> None:
        super().step()
        self._published_ps = self._seen_ps

    def _check(self) -> None:
        """Raise unless the wall that the monitor watches is still on show."""
        phase = self._run.update()
        if phase.is_loading or not phase.is_showing or self._run.began_ps != self._watched_ps:
            raise _InterruptedError

    def _advance(self) -> bytes:
        if not self._has_address and not self._run.phase.is_loading:
            self._find_address()
        with suppress(_InterruptedError):
            if self._is_watching or self._begins_watching():
                png, self._seen_ps = super()._advance(), self._watched_ps
                return png
            self._run_frame()
        self._is_watching = False
        return self._look_between_walls()

    @property
    def _age_s(self) -> float:
        """For how long the wall or the trial has had the pins."""
        return self._simulation.now_s - self._run.began_ps / PS_PER_S

    def _begins_watching(self) -> bool:
        """It does once the wall has settled."""
        run = self._run
        is_steady = run.update().is_showing and not run.phase.is_loading
        if not is_steady or run.loads != self._loads or self._age_s < self._plan.settle_s:
            return False
        self._watched_ps = run.began_ps
        self._monitor = Monitor(self._simulation, self._run_watched_frame)
        self._is_watching, self._quiet_frames, self._poll_at_s = True, 0, 0
        self._standing_notices.pop("wall", None)
        return True

    def _use_control(self) -> None:
        if self._has_address:
            super()._use_control()

    def _run_frame(self) -> None:
        super()._run_frame()
        if self._is_watching:
            self._check()

    def _run_watched_frame(self) -> None:
        self._run_frame()
        self._check()

    def _begin_frames(self) -> None:
        """A real card changes walls before a sender can start. Here its frame must wait."""
        if self._is_watching or not self._has_wall or self._run.phase.is_probing:
            super()._begin_frames()

    def _run_slice(self, seconds: float) -> None:
        """A new wall is followed before the host can confirm it, and so before its frames come."""
        super()._run_slice(seconds)
        if self._run.loads != self._loads:
            raise _InterruptedError

    def _look_between_walls(self) -> bytes:
        run, simulation = self._run, self._simulation
        run.update()
        while run.loads != self._loads:
            self._loads = run.loads
            self._follow_the_wall()
            run.update()
        phase = run.phase
        notice = _PROBING if phase.is_probing else _CHANGING if self._has_wall else _NO_WALL
        self._standing_notices["wall"] = notice
        if phase.is_probing and self._seen_ps != run.began_ps:
            if self._age_s > self._trial_s():
                self._seen_ps = run.began_ps
            return self._look_at_the_trial()
        if phase.is_loading or not phase.is_showing:
            simulation.engine.forget()
        layout = simulation.panels.layout
        dark = np.zeros((layout.height, layout.width, 3))
        return self.view.png if phase.is_probing else png_of(dark, np.ones(3))

    def _expect(self, packet: QueuedPacket) -> None:
        super()._expect(packet)
        order = Order.unpack(packet.data, ORDER_MARK)
        if order and order.operation == Operation.PROBE_WORDS:
            room = self._trial_words[order.address :][: len(order.data) // 4]
            room[:] = np.frombuffer(order.data, ">u4", len(room))

    def _trial_s(self) -> float:
        with suppress(RecursionError):
            steps = count_steps(self._trial_words.tolist(), _TRIAL_FRAMES)
            return float(min(steps / STEP_HZ, _LONGEST_TRIAL_S))
        return _LONGEST_TRIAL_S

    def _look_at_the_trial(self) -> bytes:
        panels = self._simulation.panels
        reaching_all = replace(self._served, layout=panels.layout)
        light = visible(judge(self._simulation.trace(), reaching_all, panels=panels).light)
        return png_of(light, np.full(light.shape[2], light.max() or 1))

    def _follow_the_wall(self) -> None:
        status, plan = self._client.hello(), self._served
        self._has_wall = CardFlags.CONFIGURED in status.flags
        self._standing_notices.pop("unknown_wall", None)
        if self._has_wall and status.image_id != self._served_id:
            try:
                plan = self._plan_of(self._run.image(status.image_id) or b"")
            except InputError as error:
                self._standing_notices["unknown_wall"] = (
                    f"The card's wall cannot be planned here ({error.cause}). Frames and settings "
                    "are handled as for the served one."
                )
        self._simulation.plan = plan
        self._listener.follow(plan.inputs)
        self._take_up(plan, find_mismatches(plan, self._simulation.panels))
        end_s = self._simulation.now_s + _LEASE_S
        self._find_address()
        while not self._has_address and self._simulation.now_s < end_s:
            self._find_address()

    def _plan_of(self, image: bytes) -> Plan:
        files = WallFiles.of_image(ConfigurationImage.unpack(image))
        folder = TemporaryDirectory()  # A plan's files are read again for its fingerprint.
        plan = self._plan_file(files.write_alone(Path(folder.name)))
        self._folder = folder
        return plan

    def _find_address(self) -> None:
        """DHCP gives it some time after the wall."""
        status, link = self._client.hello(), self._plan.inputs.ethernet
        assert link
        self._has_address = status.address is not None
        address = status.address or link.address
        self._bridge.link = replace(link, address=address, mac=status.mac)
