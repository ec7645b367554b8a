"""The whole universal card in simulation, with its owner at the other end of the cable.

It is compiled once for each board, and then started again and again.
"""

from dataclasses import replace

import numpy as np

from rxcard import api
from rxcard.host.controller import ControlClient
from rxcard.host.management.client import ManagementClient
from rxcard.host.management.configuring import configure_card
from rxcard.host.serve.links import EthernetBridge, OrderChannel
from rxcard.planner.universal.sources import packed_image
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.ethernet.frames import ddp_frames
from rxcard.testing import assert_shows
from support.managed.card import KEY, flashed
from support.managed.lossy import LossyChannel
from support.outside import compiler
from support.walls import merged, random_picture

BOARD = "colorlight-5a-75b-v8.0"
_compiled = {}


def universal(tables, **changes):
    """The plan of these tables for a universal card. Without an [input], it uses DHCP."""
    return api.plan(merged(tables, **{"board": BOARD, "gateware": "universal"} | changes))


class WholeCard:
    """A card that has just started from `flash`, by default one flashed with the plan's wall."""

    def __init__(self, plan, flash=None, *, gigabit=False, signals=()):
        flash, key = flash or flashed(plan), (plan.target.name, gigabit, *signals)
        if key in _compiled:
            _compiled[key].power_cycle(plan, flash=flash)
        else:
            compiler()
            options = {"compiled": True, "optimized": True, "gigabit": gigabit}
            _compiled[key] = Simulation(plan, flash=flash, signals=signals, **options)
        self.simulation = _compiled[key]
        self.run, self.flash = self.simulation.universal, self.simulation.universal.flash
        self.bridge = EthernetBridge(self.simulation)
        self.channel = OrderChannel(self.bridge)
        self.control = ControlClient(self.bridge, 60)

    @property
    def plan(self):
        return self.simulation.plan

    def client(self, key=KEY, mishaps=None):
        return ManagementClient(
            LossyChannel(self.channel, mishaps) if mishaps else self.channel, key
        )

    def configure(self, plan, client=None, **options):
        """The panels are changed with it."""
        status = configure_card(client or self.client(), plan, packed_image(plan), **options)
        self.hang(plan)
        return status

    def hang(self, plan):
        self.simulation.plan, self.simulation.panels = plan, type(self.simulation.panels).of(plan)

    def find(self, key=KEY):
        """Wait for the card to have an address, and send all that follows there."""
        client = self.client(key)
        while (status := client.hello()).address is None:
            assert self.simulation.now_s < 1, "the card gets no address"
        self.bridge.link = replace(
            self.plan.inputs.ethernet, address=status.address, mac=status.mac
        )
        return status

    def send(self, picture):
        """As DDP, once the start picture is drawn."""
        plan = self.plan
        self.simulation.run(plan.store.filled_s(plan.start.draw_cycles / plan.core_hz))
        self.simulation.ethernet.send(ddp_frames(self.bridge.link, picture.tobytes()))
        self.simulation.run(self.bridge.backlog_s)

    def settled(self):
        self.simulation.run(self.plan.settle_s)
        return self.simulation.result()

    def shows_a_picture(self, seed=0, key=KEY):
        """From the RGMII pins to the light, with no rule broken."""
        self.find(key)
        self.send(picture := random_picture(self.plan, seed))
        assert_shows(result := self.settled(), picture)
        assert result.broken_rules == []
        assert len(self.simulation.engine.collected("underrun")[0]) == 0
        assert np.isclose(result.frame_rate_hz, float(self.plan.driver.frame_rate_hz), rtol=1e-3)
        return result
