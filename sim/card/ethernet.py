"""An Ethernet cable to a card on a bench."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any

import numpy as np

from rxcard.config.errors import InputError
from rxcard.config.progress import Progress, silent
from rxcard.gateware.inputs.ethernet.mac import DOMAIN
from rxcard.planner.ethernet import RGMII_HZ
from rxcard.planner.plan import Plan, make_plan
from rxcard.sim.card.serial import MOST_PANEL_CLOCKS
from rxcard.sim.engines.bench import Engine, Port
from rxcard.sim.ethernet.dhcp import LEASED
from rxcard.sim.ethernet.frames import (
    GAP_BYTES,
    PREAMBLE,
    Cycles,
    from_cycles,
    idle_cycle,
    sealed,
    to_cycles,
)
from rxcard.sim.ethernet.replay import TimeWindow, Traffic, addressee, read_replay
from rxcard.sim.trace import PS_PER_S

LONGEST_REPLAY_S = Fraction(2)
"""Each second has 125 million RGMII cycles, and takes minutes to simulate."""
_CLOCK_HZ = {True: int(RGMII_HZ), False: int(RGMII_HZ / 5)}
_LONGEST_WAIT_MS = 250
_NEGOTIATION_CYCLES = 64
"""The card needs these to tell the speed. A real PHY takes a second."""


def read_traffic(
    path: Path, plan: Plan, window: TimeWindow | None = None, progress: Progress = silent
) -> Traffic:
    """The frames that `rxcard sim --pcap` replays, timed from 0, with long silences shortened."""
    ethernet = plan.inputs.ethernet
    if ethernet is None:
        remedy = "Add [input.ethernet]."
        raise InputError("the card has no Ethernet input", remedy=remedy, file=plan.wall.file)
    waits_ms = [ethernet.sync_timeout_ms, plan.inputs.blank_after_ms or 0]
    silence_ms = 5 + max([ethernet.pause_ms, *(ms for ms in waits_ms if ms <= _LONGEST_WAIT_MS)])
    longest_s = float(min(MOST_PANEL_CLOCKS / plan.driver.clock_hz, LONGEST_REPLAY_S))
    return read_replay(
        path,
        ethernet,
        window or TimeWindow(),
        longest_s=longest_s,
        silence_s=silence_ms / 1000,
        progress=progress,
    )


def as_captured(plan: Plan, path: Path, warn: Progress) -> Plan:
    """A universal card at the addresses that its capture is sent to, where its file gives none."""
    section, link = plan.wall.input.ethernet, plan.inputs.ethernet
    if not (plan.wall.is_universal and section and link) or (section.mac and not link.uses_dhcp):
        return plan
    known = None if link.uses_dhcp else link.address.ip
    link = replace(link, address=LEASED) if link.uses_dhcp else link
    ip, mac = addressee(path, link, known) or (link.address.ip, link.mac)
    changes: dict[str, Any] = {"mac": section.mac or mac.hex(":")}
    if known is None:
        warn(f"The card is simulated as if DHCP had given it {ip}.")
        changes["address"] = IPv4Interface((ip, LEASED.network.prefixlen))
    inputs = plan.wall.input.model_copy(update={"ethernet": section.model_copy(update=changes)})
    return make_plan(plan.wall.model_copy(update={"input": inputs}), plan.target)


def ethernet_ports(
    rgmii: Any, gigabit: bool = True
) -> tuple[dict[str, int], dict[str, Port], dict[str, Port]]:
    """The clock, and the ports to play and to collect, for an `EthernetCable`."""
    rx, tx = rgmii.rx, rgmii.tx
    return (
        {DOMAIN: _CLOCK_HZ[gigabit]},
        {"rgmii_rx": Port(rx, DOMAIN)},
        {"rgmii_tx": Port(tx, DOMAIN, valid=tx[0].control)},
    )


class EthernetCable:
    """Plays the PHY and the network on the card's RGMII pins. Nothing leaves the simulator."""

    def __init__(self, engine: Engine, gigabit: bool = True) -> None:
        self._engine, self._gigabit = engine, gigabit
        self._clock_hz = _CLOCK_HZ[gigabit]
        self._idle_at_s = 0.0
        self._cycles, self._values = np.zeros(0, np.int64), np.zeros(0, np.uint16)
        self._next_free = 0
        self.rest(Fraction(_NEGOTIATION_CYCLES, self._clock_hz))

    @property
    def backlog_s(self) -> float:
        """How long the card must still run to receive all that was sent."""
        return max(self._idle_at_s - self._engine.now_ps / PS_PER_S, 0)

    def send(self, frames: Iterable[bytes]) -> None:
        """Queue frames, back to back. Each gets its padding and CRC."""
        self.send_cycles(to_cycles(map(sealed, frames), self._gigabit))

    def send_cycles(self, cycles: Cycles) -> None:
        self._engine.play("rgmii_rx", cycles)
        self._extend(len(cycles))

    def rest(self, seconds: Fraction | float) -> None:
        """Queue a silence."""
        cycles = max(round(seconds * self._clock_hz), 0)
        self._engine.play("rgmii_rx", idle_cycle(self._gigabit), cycles)
        self._extend(cycles)

    def replay(self, traffic: Traffic, plan: Plan) -> float:
        """Queue a capture for a card at power-up. Returns the time that it takes to arrive."""
        self.rest(plan.store.filled_s(plan.start.draw_cycles / plan.core_hz))
        start_s = self.backlog_s
        for frame, time_s in zip(traffic.frames, traffic.times_s, strict=True):
            self.rest(start_s + time_s - self.backlog_s)
            self.send([frame])
        self.rest((plan.inputs.ethernet.pause_ms + 2 if plan.inputs.ethernet else 0) / 1000)
        return self.backlog_s

    def received(self) -> list[bytes]:
        """The frames that the card has finished since the last call, without their CRC.

        Raises ValueError if one of them, or the gap before it, breaks IEEE 802.3.
        """
        times, values = self._engine.collected("rgmii_tx")
        period_ps = PS_PER_S // self._clock_hz
        cycles = np.append(self._cycles, times // period_ps)
        values = np.append(self._values, values.astype(np.uint16))
        now = self._engine.now_ps // period_ps
        gap = GAP_BYTES if self._gigabit else 2 * GAP_BYTES

        frames, start = [], 0
        for stop in np.flatnonzero(np.diff(cycles, append=now + 1) > 1) + 1:
            if cycles[start] < self._next_free or stop - start < len(PREAMBLE):
                raise ValueError("the card's frames are cut short, or too close together")
            frames.append(from_cycles(values[start:stop], self._gigabit))
            start, self._next_free = stop, cycles[stop - 1] + 1 + gap
        self._cycles, self._values = cycles[start:], values[start:]
        return frames

    def _extend(self, cycles: int) -> None:
        busy_s = self.backlog_s + cycles / self._clock_hz
        self._idle_at_s = self._engine.now_ps / PS_PER_S + busy_s
