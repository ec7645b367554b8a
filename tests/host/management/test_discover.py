"""Finding cards, and choosing the one that is meant."""

import json
import socket
import subprocess
import sys
import threading
from ipaddress import IPv4Interface
from types import SimpleNamespace

import pytest

from rxcard import api
from rxcard.config.errors import RxcardError
from rxcard.host.management import finding
from rxcard.host.management.network import EVERYONE
from rxcard.planner.universal.sources import packed_image
from support.command import rxcard
from support.managed.lossy import Mishaps
from support.managed.network import on_loopback
from support.managed.walls import BOARD, card_with, universal_wall
from support.namespace import sender_namespace


@pytest.fixture
def cards(tmp_path, card):
    def another(seed, lease=None, **link):
        return card_with(universal_wall(tmp_path / f"{seed}.toml", **link), seed=seed, lease=lease)

    return [
        card,
        another(1, name="Bühne [b]1", address="198.51.100.7/25"),
        another(2, address="dhcp", lease="192.0.2.99/24"),
    ]


def fixed_card(like):
    """It knows only the control protocol."""
    return SimpleNamespace(
        address=(IPv4Interface("192.0.2.9/24"), None),
        link={},
        now_s=0,
        port=like.port,
        advance=like.advance,
        receive=lambda data, now_s: like.receive(data, now_s) if data[:2] == b"Rx" else None,
    )


@pytest.mark.parametrize("seed", range(5))
def test_every_card_is_listed_once_whatever_its_subnet(plug, cards, seed):
    lan = plug(*cards, fixed_card(cards[0]), mishaps=Mishaps(seed))
    macs = [card.id.hex(":") for card in cards]
    found = rxcard("discover", "--json").json["cards"]
    assert [[each[key] for key in ("name", "address", "mac", "board")] for each in found] == [
        ["Bühne [b]1", "198.51.100.7", macs[1], BOARD],
        ["left", "192.0.2.50", macs[0], BOARD],
        [f"rxcard-{cards[2].id[3:].hex()}", "192.0.2.99", macs[2], BOARD],
        [None, "192.0.2.9", None, None],
    ]
    assert lan.sent_to == {EVERYONE}


def test_the_table(plug, cards):
    cards[0].link["name"] = "a\x1b[2J\nb"
    plug(*cards)
    lines = rxcard("discover").out.splitlines()
    assert len(lines) == 4 and "\x1b" not in "".join(lines)
    assert lines[1].startswith("Bühne [b]1") and "198.51.100.7/25" in lines[1]
    assert "192.0.2.99/24 by DHCP" in lines[3] and lines[3].endswith("64x32")


def test_no_card_is_no_error(plug):
    done = rxcard("discover")
    assert (done.status, done.out) == (0, "") and "No card answers" in done.err
    assert rxcard("discover", "--json", "--to", "192.0.2.50").json == {"cards": []}


def test_a_card_is_named_as_people_type_it(plug, cards):
    mac = cards[0].id.hex()
    macs = [cards[0].id.hex(":"), cards[0].id.hex("-").upper(), cards[0].id.hex(".", 2), mac]
    for to in ("192.0.2.50", " 192.0.2.50:29304 ", "left", " LEFT", *macs):
        lan = plug(*cards)
        assert [(each["name"], each["width"]) for each in api.discover(to)] == [("left", 64)], to
        assert (EVERYONE in lan.sent_to) == ("192." not in to)


def test_a_name_is_the_same_however_its_accents_and_spaces_are_stored(plug, cards, tmp_path):
    plug(*cards)
    typed = "Bu\u0308hne\xa0[b]1"
    assert [each["address"] for each in api.discover(typed)] == ["198.51.100.7"]
    wall = api.plan(universal_wall(tmp_path / "wall.toml", name=typed)).wall
    assert wall.input.ethernet.name == cards[1].link["name"]


@pytest.mark.parametrize(
    "to", ["", "192.0.2", "192.0.2.500", "192.0.2.50:", "192.0.2.50:x", "::1", "192.0.2.50/24"]
)
def test_a_mistyped_address_is_refused_and_nothing_is_sent(lan, to):
    done = rxcard("discover", "--to", to)
    assert (done.status, lan.sent_to) == (2, set()) and "--to" in done.err


@pytest.mark.parametrize(
    ("present", "link", "meant"),
    [
        ([0, 1, 2], {"name": "LEFT", "address": "dhcp"}, 0),
        ([0, 1, 2], {"name": "new name"}, 0),
        ([0, 1, 2], {"address": "198.51.100.7"}, 1),
        ([0, 1, 2], {"address": "dhcp"}, 2),  # It runs that very wall.
        ([2], {"name": "right", "address": "192.0.2.7"}, 2),
        ([0, 1, 2], {"address": "192.0.2.7"}, "3 cards answer"),
        ([0, 1, 2], {"name": "left", "address": "192.0.2.99"}, "2 cards answer"),
        ([0], {"name": "right", "address": "192.0.2.7"}, 'no card is called "right"'),
        ([], {}, "no card answers"),
        ([3], {}, "has a fixed build"),
    ],
)
def test_a_wall_finds_its_card_and_never_a_neighbor(plug, cards, tmp_path, present, link, meant):
    cards.append(fixed_card(cards[0]))
    lan, plan = plug(*(cards[n] for n in present)), api.plan(universal_wall(tmp_path / "w", **link))
    if isinstance(meant, int):
        assert finding.find_card(lan, None, plan).status.card == cards[meant].id
    else:
        with pytest.raises(RxcardError, match=meant):
            finding.find_card(lan, None, plan)


def test_pixels_and_settings_go_to_the_address_that_dhcp_gave(plug, cards, old, tmp_path):
    plug(*cards)
    plan = api.plan(tmp_path / "2.toml")
    assert finding.destination(plan, None) == "192.0.2.99:29304"
    assert finding.destination(plan, None, 4048) == "192.0.2.99:4048"
    assert finding.destination(plan, "192.0.2.3") == "192.0.2.3"
    assert finding.destination(api.plan(old), None) is None


def test_on_loopback_nothing_goes_anywhere_else(card, tmp_path, monkeypatch):
    wall = universal_wall(tmp_path / "wall.toml", name="moved", address="198.51.100.7")
    with on_loopback(card) as to:
        send = socket.socket.sendto

        def send_to_loopback(own, data, peer):
            assert peer[0] == "127.0.0.1"
            return send(own, data, peer)

        monkeypatch.setattr(socket.socket, "sendto", send_to_loopback)
        assert rxcard("configure", wall, "--to", to, "--save").status == 0
        (found,) = api.discover(to.replace("127.0.0.1", "localhost"))
    assert (found["name"], found["address"], found["on_trial"]) == ("moved", "198.51.100.7", False)


def test_real_broadcasts_fetch_a_card_from_another_subnet(tmp_path, old):
    """The namespace has no route to the card's subnet. A broadcast is answered by a broadcast."""
    from dpkt import arp, ethernet, ip, udp

    card = card_with(universal_wall(tmp_path / "away.toml", name="left", address="198.51.100.7"))

    def answer(frame, now_s):
        asked, own = frame.data, card.address[0].ip.packed
        if isinstance(asked, arp.ARP) and asked.tpa == own:
            return arp.ARP(op=arp.ARP_OP_REPLY, sha=card.id, spa=own, tha=asked.sha, tpa=asked.spa)
        is_udp = isinstance(asked, ip.IP) and isinstance(asked.data, udp.UDP)
        is_ours = is_udp and asked.dst in (own, b"\xff" * 4)
        if said := is_ours and card.receive(asked.data.data, now_s):
            ports = {"sport": asked.data.dport, "dport": asked.data.sport}
            datagram = udp.UDP(**ports, ulen=8 + len(said[0]), data=said[0])
            source, place = (own, asked.src) if asked.dst == own else (bytes(4), asked.dst)
            return ip.IP(src=source, dst=place, p=ip.IP_PROTO_UDP, data=datagram)
        return None

    def serve(cable):
        for number in range(1 << 20):
            try:
                frame = ethernet.Ethernet(cable.recv(2048))
            except TimeoutError:
                if ended.is_set():
                    return
                continue
            if reply := answer(frame, number * 0.02):
                is_to_all = getattr(reply, "dst", None) == b"\xff" * 4
                macs = {"src": card.id, "dst": frame.dst if is_to_all else frame.src}
                cable.send(bytes(ethernet.Ethernet(**macs, type=frame.type, data=reply)))

    script = (
        "import json, sys; from rxcard import api; print(json.dumps(api.configure(sys.argv[1])))"
    )
    ended = threading.Event()
    with sender_namespace("192.0.2.1/24") as (inside, cable):
        cable.settimeout(0.05)
        (thread := threading.Thread(target=serve, args=[cable])).start()
        try:
            command = [*inside, sys.executable, "-c", script, old]
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        finally:
            ended.set()
            thread.join()
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["card"]["address"] == "192.0.2.50"
    assert (card.image, card.is_on_trial) == (packed_image(api.plan(old)), False)
