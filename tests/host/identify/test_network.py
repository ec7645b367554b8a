"""`rxcard identify` on a universal card."""

import io
import os
import random
import shlex
from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np
import pytest

from rxcard import api
from rxcard.cli import interviewing
from rxcard.config.errors import ToolError
from rxcard.host.identify.network import NetworkProbeLink
from rxcard.host.management import network
from rxcard.host.management.client import ManagementClient
from rxcard.host.management.network import UdpNetwork
from rxcard.planner.probe import MOST_WORDS, Request
from rxcard.planner.universal.management import Operation
from support.benches.probe import NetworkProbeBench
from support.command import rxcard
from support.identify import BOARD, ScriptedUser, assert_same_panel, light_of, unknown_panel
from support.managed.card import KEY, flashed
from support.managed.lossy import Mishaps
from support.managed.network import MockNetwork, on_loopback
from support.managed.probe import ProbedCard, ProbeStandIn
from support.managed.walls import KEY_FILE, universal_wall
from support.walls import plan_of

NEVER_S = 3600
DMX_ANSWERS = "1x1 dmx\nred\ngreen\nblue\nnone\n" + "0 0\nyes\n" * 9


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """It has the user's key, which is the card's, and another. No socket is opened unasked."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RXCARD_CONFIG", str(tmp_path))
    monkeypatch.setattr(network, "UdpNetwork", MockNetwork)
    Path("key.toml").touch(0o600)
    Path("key.toml").write_bytes(KEY_FILE.read_bytes())
    Path("other.toml").write_text("12" * 16)


def probed_card(probe=None, lease=None, **link):
    state = flashed(api.plan(universal_wall(Path("old.toml"), board=BOARD, **link)))
    return ProbedCard(state, probe or ProbeStandIn(), lease)


def plug(monkeypatch, card):
    lan = MockNetwork(card)
    monkeypatch.setattr(network, "UdpNetwork", lambda: lan)


def linked(lan, keep_every_s=NEVER_S):
    return closing(NetworkProbeLink(ManagementClient(lan.channel(), KEY), keep_every_s))


class ProbeWithPanel:
    """The probe's gateware, with a panel on its pins. Its time passes only when it is asked."""

    def __init__(self, plan):
        self._plan, self.bench = plan, NetworkProbeBench()
        self.light = np.zeros((plan.layout.height, plan.layout.width, 3))
        self.write, self.playing = self.bench.write, False

    def request(self, request, now_s):
        self.bench.engine.forget()
        self.bench.request(request)
        if request != Request.KEEP:
            self.bench.engine.run(0.01 if request == Request.LOAD else 0.003)
        if request == Request.LOAD:
            self.light = light_of(self.bench.trace(), self._plan)
        self.playing = self.bench.level("runs")


def test_a_panel_is_found_over_udp_and_its_wall_is_then_configured(monkeypatch):
    options = {"scan": 2, "row_driver": "token", "wiring": "lower8", "color_order": "BGR"}
    plan = plan_of(unknown_panel("plain", 16, 8, **options))
    probe = ProbeWithPanel(plan)
    card = probed_card(probe, name="left")
    monkeypatch.setattr(network, "UdpNetwork", UdpNetwork)
    monkeypatch.setenv("RXCARD_CONFIG", os.path.abspath("elsewhere"))
    monkeypatch.setattr(interviewing, "TerminalUser", lambda: ScriptedUser(lambda: probe.light))
    with on_loopback(card) as address:
        finished = rxcard("identify", "--to", address, "--key-file", "key.toml", "-o", "a b.toml")
        assert finished.status == 0, finished.err
        assert "Connect one panel to J1 of the card left" in finished.err
        probe.bench.engine.run(0.01)
        assert not probe.bench.level("has_pins")
        program, *arguments = shlex.split(finished.out.partition("Next: ")[2])
        assert (program, arguments[0]) == ("rxcard", "configure")
        configured = rxcard(*arguments)
    assert configured.status == 0, configured.err
    assert_same_panel(found := plan_of(Path("a b.toml")), plan)
    assert (found.wall.board, found.wall.is_universal) == (BOARD, True)
    assert card.link == {"address": "192.0.2.50/24", "name": "left"}


@pytest.mark.parametrize(
    ("link", "arguments"),
    [
        ({"address": "192.0.2.9/25", "control_port": 4000}, f"--to 192.0.2.9 --board {BOARD}"),
        ({"address": "dhcp", "name": 'a "b" # c'}, "--to 192.0.2.77"),
        ({"address": "192.0.2.50/24", "name": "left"}, "--to left"),
    ],
)
def test_the_wall_file_keeps_the_cards_place(link, arguments, monkeypatch):
    plug(monkeypatch, probed_card(lease="192.0.2.77/24", **link))
    monkeypatch.setattr("sys.stdin", io.StringIO(DMX_ANSWERS))
    finished = rxcard("identify", *arguments.split())
    assert finished.status == 0, finished.err
    old, new = (plan_of(Path(name)).wall for name in ("old.toml", "wall.toml"))
    assert (new.board, new.input.ethernet) == (old.board, old.input.ethernet)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("--to 192.0.2.50 --key-file other.toml", 1, "has another key"),
        ("--to 192.0.2.51", 1, "no card answers"),
        (f"--to 192.0.2 --board {BOARD}", 2, "no host"),
        ("--to 192.0.2.50 --key-file missing.toml", 2, "missing.toml"),
        ("--to 192.0.2.50 --board icebreaker", 2, f"is a {BOARD}"),
        ("--to 192.0.2.50 --persist", 2, "does not go with a universal card"),
        ("--to 192.0.2.50 --loaded", 2, "does not go with a universal card"),
    ],
)
def test_bad_arguments_leave_the_card_alone(arguments, status, words, monkeypatch):
    plug(monkeypatch, card := probed_card())
    finished = rxcard("identify", *arguments.split())
    assert (finished.status, card.done) == (status, [])
    assert words in finished.err


def test_a_board_that_is_not_built_in_must_be_named(monkeypatch):
    plug(monkeypatch, card := probed_card())
    card.start.stamp["board"] = "my-own"
    assert "--board: is needed, since" in rxcard("identify", "--to", "192.0.2.50").err


def test_quitting_gives_the_pins_back_and_writes_nothing(monkeypatch):
    plug(monkeypatch, card := probed_card())
    monkeypatch.setattr("sys.stdin", io.StringIO("32x16\nq\n"))
    assert rxcard("identify", "--to", "192.0.2.50").status == 1
    first, *between, last = card.probe.requests
    assert (first, last) == (Request.HOLD, Request.STOP)
    assert Request.LOAD in between
    assert Request.STOP not in between
    assert not os.path.exists("wall.toml")


@pytest.mark.parametrize("slowness", [1, 300])
def test_each_program_arrives_whole_and_once_over_a_bad_link(slowness):
    rng, card = random.Random(slowness), probed_card(ProbeStandIn(ending_s=0.2))
    sizes = [1, 255, 256, 257, MOST_WORDS - 1, MOST_WORDS, *[2] * 12]
    programs = [[rng.getrandbits(32) for _ in range(size)] for size in sizes]
    with linked(MockNetwork(card, mishaps=Mishaps(1), slowness=slowness)) as link:
        for words in programs:
            link.show(words)
            link.keep()
            assert card.probe.playing
    assert card.probe.started == [words + [0] * (len(words) % 2) for words in programs]


def test_a_thread_keeps_the_trial_playing():
    card, kept = probed_card(), Event()
    card.before_order = lambda order: order.address == Request.KEEP and kept.set()
    with linked(MockNetwork(card), keep_every_s=0.001) as link:
        link.show([1, 2])
        assert kept.wait(30)


@pytest.mark.parametrize("outage", ["silence", "restart"])
def test_a_trial_is_played_again_after_an_outage(outage):
    lan = MockNetwork(card := probed_card())
    with linked(lan) as link:
        link.show([1, 2])
        if outage == "silence":
            lan.cards = []
            link.keep()
            lan.cards = [card]
        else:
            card.power_cycle()
            card.probe.power_cycle()
        link.keep()
        link.keep()
        assert card.probe.started == [[1, 2]] * 2


def test_a_program_that_the_guard_has_cut_is_not_played_again():
    with linked(MockNetwork(card := probed_card())) as link:
        link.show([1, 2])
        card.probe.playing = False
        link.keep()
    assert card.probe.started == [[1, 2]]


def test_a_program_is_sent_anew_if_the_card_restarts_meanwhile():
    card, words = probed_card(), list(range(600))

    def restart(order):
        if (order.operation, order.address, card.boots) == (Operation.PROBE_WORDS, 256, 1):
            card.power_cycle()
            card.probe.power_cycle()

    card.before_order = restart
    with linked(MockNetwork(card)) as link:
        link.show(words)
    assert (card.boots, card.probe.started) == (2, [words])


def test_a_lost_card_or_an_endless_program_is_reported():
    lan = MockNetwork(probed_card(ProbeStandIn(ending_s=NEVER_S)))
    with linked(lan) as link:
        link.show([1, 2])
        with pytest.raises(ToolError, match="does not stop"):
            link.show([3, 4])
        lan.cards = []
        with pytest.raises(ToolError, match="no answer from the card"):
            link.show([3, 4])
        lost_s = lan.now_s
    assert lan.now_s == lost_s
