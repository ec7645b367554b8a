"""A wall that stays black says why: from packets at the RGMII pins to the sentences."""

import re
from functools import cache

import pytest
from amaranth import Module

from rxcard.gateware.inputs.receiver import Receiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.host.controller import ControlClient
from rxcard.host.ignored import read_ignored
from rxcard.planner.control import Code, Message
from rxcard.planner.register_map import CardRegister
from rxcard.sim.card.ethernet import EthernetCable, ethernet_ports
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support import senders
from support.outside import compiler
from support.senders import BROADCAST_MAC, art_dmx, ddp, sacn
from support.walls import plan_of, random_picture

WALL = f"""
board = "colorlight-5a-75b-v8.0"
panel = {{ chip = "DP3252", width = 32, height = 8, scan = 4 }}
[input.ethernet]
address = "{senders.CARD_IP}"
"""
EVERYTHING = f"""{WALL}
protocols = ["ddp", "artnet", "sacn", "colorlight"]
sender = "{senders.HOST_IP}"
ddp_offset = 3000
[canvas]
width = 64
height = 16
x = 0
y = 0
"""
EVERYONE = {"to": "255.255.255.255", "mac": BROADCAST_MAC}


class Card:
    """A receiver and its registers on a bench, and the controller's channel to it."""

    name = "the bench"

    def __init__(self, wall):
        compiler()
        self.plan, m = (plan := plan_of(wall)), Module()
        m.submodules.registers = registers = RegisterFile(plan)
        m.submodules.receiver = receiver = Receiver(plan, registers)
        clocks, play, collect = ethernet_ports(receiver.ports["rgmii"], True)
        play["ready"] = Port(receiver.write.ready, init=1)
        bench = Bench(m, {"sync": plan.core_hz, **clocks}, {}, play, collect)
        self.engine = CompiledEngine(bench)

    def send(self, data):
        self.cable.send([senders.udp(senders.CONTROL, data)])

    def receive(self, timeout_s):
        self.engine.run(self.cable.backlog_s + 5e-5)
        return b"".join(frame[42:54] for frame in self.cable.received())

    def ignored(self, frames):
        self.engine.restart()
        self.cable = EthernetCable(self.engine, True)
        self.cable.send(frames)
        return read_ignored(ControlClient(self, 60), self.plan)


card_of = cache(Card)
ROW = random_picture(plan_of(WALL))[0]


@pytest.mark.parametrize(
    ("wall", "frame", "reason", "last", "words"),
    [
        (EVERYTHING, art_dmx(0, bytes(6)), "artnet_universe", 0, "universe 0 .* starts at 1 "),
        (EVERYTHING, art_dmx(300, bytes(6)), "artnet_universe", 300, "and ends at 3."),
        (EVERYTHING, sacn(4, bytes(6), 0), "sacn_universe", 4, "sACN universe 4 "),
        (EVERYTHING, ddp(0, bytes(30)), "ddp_offset", 0, "offset 0 .* starts at 3000 .* 4439"),
        (EVERYTHING, ddp(1 << 31, bytes(30)), "ddp_offset", 1 << 31, "offset 2147483648 "),
        (EVERYTHING, ddp(3096, bytes(96)), "ddp_offset", 3096, "beside the wall"),
        (EVERYTHING, ddp(3000, bytes(3), device=2), "ddp_destination", 2, "destination 2 "),
        (EVERYTHING, senders.colorlight_row(9, 1, ROW), "colorlight_row", 9 << 16 | 1, "row 9,"),
        (EVERYTHING, senders.colorlight_row(0, 32, ROW), "colorlight_row", 32, "columns 0 to 31"),
        (EVERYTHING, ddp(3000, source="192.0.2.7"), "sender", 0xC0000207, "from 192.0.2.7 "),
        (WALL, ddp(0, to="192.0.2.51"), "address", 0xC0000233, "for 192.0.2.51 .* 192.0.2.50/24"),
        (WALL, ddp(0, to="10.0.0.255", mac=BROADCAST_MAC), "address", 0x0A0000FF, "10.0.0.255"),
        (WALL, ddp(0, mac="02:00:00:00:00:09"), "address", 0xC0000232, "MAC address"),
        (WALL, art_dmx(1, bytes(6), **EVERYONE), "protocol", 6454, 'only DDP. Add "artnet"'),
        (WALL, sacn(1, bytes(6), 0), "protocol", 5568, '^sACN .* Add "sacn"'),
        (WALL, senders.colorlight_row(0, 0, ROW), "protocol", 0, "^Colorlight "),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_ignored_packet_is_counted_and_explained(wall, frame, reason, last, words):
    (ignored,) = card_of(wall).ignored([frame] * 3)
    assert ignored[:3] == (reason, 3, last)
    assert re.search(words, ignored.text), ignored.text


def test_each_reason_keeps_its_own_count_and_last_number():
    frames = [art_dmx(9, b"a"), ddp(7, b"a"), art_dmx(0, b"a"), ddp(8, b"a"), ddp(9, b"a")] * 60
    found = [ignored[:3] for ignored in card_of(EVERYTHING).ignored(frames)]
    assert found == [("ddp_offset", 180, 9), ("artnet_universe", 120, 0)]


@pytest.mark.parametrize("wall", [WALL, EVERYTHING], ids=["DDP", "everything"])
def test_pixels_for_the_wall_syncs_and_polls_are_not_counted(wall):
    card = card_of(wall)
    frames = [senders.arp("192.0.2.9"), senders.ping(), senders.art_poll(), senders.art_sync()]
    frames += [senders.udp(53, bytes(20), to="192.0.2.9"), senders.colorlight_discover(0)]
    frames += [ddp(0, flags=0x42, device=251, to="10.0.0.255", mac=BROADCAST_MAC)]
    frames += [ddp(card.plan.inputs.ethernet.ddp_offset, bytes(300)), senders.ddp_push()]
    if wall is EVERYTHING:
        frames += [art_dmx(1, bytes(6)), sacn(3, bytes(6), 0), senders.colorlight_row(7, 0, ROW)]
    assert card.ignored(frames) == []


def test_a_reason_that_the_card_does_not_have_is_refused():
    (card := card_of(WALL)).ignored([])
    reads = [Message(Code.READ, CardRegister.IGNORED, 0, n) for n in (7, 8, 128)]
    assert ControlClient(card, 60).ask_if_known(reads) == [0, None, None]


@pytest.mark.parametrize(
    "change",
    [
        ("scan = 4", 'scan = 4, invert = ["a"]'),
        (senders.CARD_IP, "192.0.2.51"),
        ("[input", "[wall]\nrotate = 180\n[input"),
    ],
)
def test_a_card_does_not_run_the_wall_file_of_its_neighbor(change):
    (card := card_of(WALL)).ignored([])
    controller = ControlClient(card, 60)
    assert controller.runs(plan_of(f"# The same wall, spelt anew.\n{WALL.replace('DP', 'dp')}"))
    assert not controller.runs(plan_of(WALL.replace(*change)))
