"""One run in which every counter of a card goes round, and no rule is broken."""

from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np

from rxcard.gateware.counters import Timer
from rxcard.planner.control import Code, Message
from rxcard.planner.register_map import COUNTERS, CardRegister
from rxcard.sim.card.simulation import Rig
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.judge import judge
from support import senders
from support.faults.cards import CARDS, ETHERNET, SERIAL
from support.faults.counters import Counters
from support.faults.host import EthernetHost, SerialHost, stream
from support.walls import merged, random_picture

_BLANKING = SERIAL | {"when_stopped": "blank", "blank_after": "20 ms"}
_EVERY_PROTOCOL = {
    "protocols": ["ddp", "artnet", "sacn", "colorlight"],
    "sync_timeout": "10 ms",
    "pause": "3 ms",
}
SOAKED = {
    name: replace(CARDS[name], input=_BLANKING, picture={"dither": True})
    for name in ("spwm dual always", "my9366", "dmx")
}
SOAKED |= {
    name: replace(CARDS[name], input=_BLANKING) for name in ("plain", "DP3246B", "gclk", "rowpulse")
}
SOAKED["Ethernet"] = replace(CARDS["Ethernet"], input=merged(ETHERNET, ethernet=_EVERY_PROTOCOL))

_MOST_TICKS = {
    "serial.link": 8,
    "ethernet.network": 30,
    "ethernet.colorlight": 10,
    "ethernet.sacn": 2,
}
"""For the timers that wait for seconds, by their module."""
_NEAR_THE_TOP = (
    *(f"{item.name.lower()}_count" for item in COUNTERS),
    "front.beats",
    "colorlight.uptime_ms",
    "colorlight.packets",
)


class Soaked(NamedTuple):
    seconds: float
    counters: int
    idle: list[str]
    left_behind: list[str]
    """Those that moved, but never went round."""
    violations: list
    picture_error: float
    """The largest at the end, as a share of white."""
    counts: dict[CardRegister, int]
    """As the card reports them at the end."""


def soak(card):
    plan = card.plan()
    with ExitStack() as stack:
        for module, most in _MOST_TICKS.items():
            stack.enter_context(mock.patch(f"rxcard.gateware.inputs.{module}.Timer", _short(most)))
        rig = Rig(plan, compiled=True, resettable=False, gigabit=False)
        counters = Counters(rig.bench, _NEAR_THE_TOP)
    engine, picture = CompiledEngine(counters.bench), random_picture(plan)
    host = EthernetHost(engine) if plan.inputs.ethernet else SerialHost(engine, plan)
    frame_s, rng = 1 / float(plan.driver.frame_rate_hz), np.random.default_rng(0)

    engine.play("button", [1, 0], round(0.045 * plan.core_hz))
    host.cable.rest(2 * frame_s)
    host.ask(Message(Code.WRITE, CardRegister.DETECT, value=1))
    for _ in range(4):
        host.drop_within(picture, 0.003, rng)
    # The button's press has chosen the test pattern.
    host.cable.rest(0.11 - host.cable.backlog_s)
    for pattern in (1, 0):
        host.ask(Message(Code.WRITE, CardRegister.PATTERN, value=pattern))
    host.cable.rest(2 * frame_s)
    if plan.inputs.ethernet:
        _use_every_protocol(host, picture)
    else:
        stream(host, 255 - picture, 0, 40)
    test_s = float(plan.walk.duration_s) if plan.walk else 0
    host.cable.rest(max(0.025, test_s + float(plan.settle_s) + 12 * frame_s - host.cable.backlog_s))
    stream(host, picture, frame_s, 5 + plan.color.dither_frames)
    engine.run(host.cable.backlog_s)
    host.replies()
    for item in COUNTERS:
        host.ask(Message(Code.READ, item))
    engine.run(0.001)

    result = judge(engine.trace(), plan)
    if rig.sdram:
        result.violations.extend(rig.sdram.violations(engine, plan.clocks_hz["memory"]))
    return Soaked(
        engine.now_ps / 1e12,
        len(counters.found),
        *counters.sorted_out(engine),
        result.broken_rules,
        float(np.abs(result.light / result.white - (picture / 255) ** 2.2).max()),
        {CardRegister(reply.item): reply.value for reply in host.replies()},
    )


def _use_every_protocol(host, picture):
    cable, data = host.cable, picture.tobytes()
    for packets in (
        [senders.arp(), senders.ping(), senders.art_poll(), senders.colorlight_discover(0)],
        [senders.ping()],
        *(senders.sacn_picture(data, sequence % 256) for sequence in range(180, 320)),
        [senders.ddp(30, data[:30], flags=0x41)],
        [*senders.art_picture(data), senders.art_sync()],
        [*senders.colorlight_picture(picture), senders.colorlight_show()],
        senders.colorlight_picture(picture),
    ):
        cable.send(packets)
        cable.rest(0.0001)


def _short(most):
    class ShortTimer(Timer):
        """It keeps its width. Those that count cycles also keep their times."""

        def __init__(self, m, longest, tick=1, first=1):
            self._most = longest if isinstance(tick, int) else most
            super().__init__(m, longest, tick, min(first, self._most))

        def start(self, ticks, index=0):
            super().start(min(ticks, self._most), index)

    return ShortTimer


def shortfalls(done):
    yield from (f"{name} never went round" for name in done.left_behind)
    yield from (violation.detail for violation in done.violations)
    if done.picture_error > 0.02:
        yield f"the last picture is off by {done.picture_error:.1%} of white"
    for item in (CardRegister.FRAMES, CardRegister.DROPPED, CardRegister.BAD_PACKETS):
        if done.counts[item] > 1000:
            yield f"the card reports {done.counts[item]} for {item.name}"
