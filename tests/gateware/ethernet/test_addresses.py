"""DHCP and link-local addresses, against the real dnsmasq and against servers that misbehave."""

import select
import subprocess
import time
from contextlib import contextmanager
from ipaddress import IPv4Interface, IPv4Network
from itertools import pairwise

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Ether

from rxcard.planner.universal.management import AddressSource
from rxcard.sim.ethernet.frames import idle_cycle
from support.benches.ethernet import inputs_of
from support.namespace import INTERFACE, sender_namespace
from support.outside import program
from support.senders import BROADCAST_MAC, CARD_MAC, HOST_IP, HOST_MAC, arp, ddp_picture, ping, udp

FAST = {"millisecond_cycles": 4}
DISCOVER, OFFER, REQUEST, ACK, NAK = 1, 2, 3, 5, 6
NOTHING = (AddressSource.NONE, IPv4Interface("0.0.0.0/0"))
FIRST_LINK_LOCAL = "169.254.2.50"
PATIENCE_S = 60


def wall(**keys):
    return inputs_of((8, 8), address="dhcp", **keys)


def leased(address):
    return AddressSource.DHCP, IPv4Interface(address)


def options_of(frame):
    return dict(option for option in frame[DHCP].options if isinstance(option, tuple))


def messages(heard):
    """For each: its time, its type, and where it went."""
    return [(s, options_of(f)["message-type"], f[IP].dst) for s, f in heard if DHCP in f]


def arps(heard):
    return [(s, frame[ARP].psrc, frame[ARP].pdst) for s, frame in heard if ARP in frame]


def kinds(heard):
    return [kind for _, kind, _ in messages(heard)]


def option(code, value):
    return bytes([code, len(value)]) + value


def reply(frame, kind, address="192.0.2.77", server=1, lease_s=1000, mask=None, more=b"", **bootp):
    """`more` goes before the other options."""
    asked = Ether(frame)[BOOTP]
    fields = {"op": 2, "xid": asked.xid, "chaddr": asked.chaddr, "yiaddr": address}
    options = bootp.pop("cookie", b"\x63\x82\x53\x63") + more + option(53, bytes([kind]))
    options += option(54, bytes([192, 0, 2, server])) if server else b""
    options += option(51, lease_s.to_bytes(4)) if lease_s else b""
    options += option(1, IPv4Network(f"0.0.0.0/{mask}").netmask.packed) if mask else b""
    return udp(68, bytes(BOOTP(**fields | bootp)) + options + b"\xff", 67, to=address)


def serving(offer=None, **ack):
    """A server that answers every message alike."""

    def server(frame):
        if DHCP not in Ether(frame):
            return []
        if options_of(Ether(frame))["message-type"] == DISCOVER:
            return [reply(frame, OFFER, **(ack if offer is None else offer))]
        return [reply(frame, **{"kind": ACK} | ack)]

    return server


def claim(address, target=None, operation=1):
    """Another host's ARP packet."""
    packet = ARP(op=operation, hwsrc=HOST_MAC, psrc=address, hwdst="00:00:00:00:00:00")
    packet.pdst = target or address
    return bytes(Ether(dst=BROADCAST_MAC, src=HOST_MAC) / packet)


@contextmanager
def dnsmasq(inside, cable, folder, address):
    """Yields it as a server for `listen`. It has the one address to give, for two minutes."""
    folder.mkdir()
    command = [*inside, program("dnsmasq"), "--no-daemon", "--conf-file=/dev/null", "--port=0"]
    command += [
        f"--interface={INTERFACE}",
        "--bind-interfaces",
        "--dhcp-authoritative",
        "--no-ping",
    ]
    command += [f"--dhcp-range={address},{address},2m", f"--dhcp-leasefile={folder / 'leases'}"]
    log, deadline = folder / "log", time.monotonic() + PATIENCE_S

    def server(frame):
        cable.send(frame)
        packet = Ether(frame)
        while DHCP in packet or (ARP in packet and packet[ARP].op == 2):
            assert select.select([cable], [], [], PATIENCE_S)[0], log.read_text()
            answer = cable.recv(2048)
            # Its kernel may ask for the card's MAC address first, and send the answer after that.
            if DHCP in Ether(answer) or ARP in Ether(answer):
                return [answer]
        return []

    with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as daemon:
        try:
            while "IP range" not in log.read_text():
                assert daemon.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.02)
            yield server
        finally:
            daemon.terminate()


def test_dnsmasq_gives_a_lease_renews_it_refuses_it_and_goes_away(link, tmp_path):
    link.start(wall(name="Bühne links"), **FAST)
    with sender_namespace(f"{HOST_IP}/26", user=0) as (inside, cable):
        with dnsmasq(inside, cable, tmp_path / "first", "192.0.2.40") as server:
            assert kinds(link.listen(2, server)) == [DISCOVER, REQUEST]
            assert link.address == leased("192.0.2.40/26")
            renewals = messages(link.listen(130, server))
            assert [message[1:] for message in renewals] == [(REQUEST, HOST_IP)] * 2
            assert [s for s, _, _ in renewals] == pytest.approx([60, 120], abs=2.5)
            assert link.address == link.addresses[1][1:]
            assert len(link.addresses) == 2, "the address was never given up"
        lease = (tmp_path / "first" / "leases").read_text().split()
        assert lease[1:4] == [CARD_MAC, "192.0.2.40", "Buhne-links"]

        with dnsmasq(inside, cable, tmp_path / "second", "192.0.2.41") as server:
            assert kinds(link.listen(55, server)) == [REQUEST, DISCOVER, REQUEST]
            assert link.address == leased("192.0.2.41/26")
            assert link.addresses[-2][1:] == NOTHING
        assert "DHCPNAK" in (tmp_path / "second" / "log").read_text()

        def nobody(frame):
            cable.send(frame)
            return []

        granted_s = link.addresses[-1][0]
        unanswered = [(s - granted_s, *rest) for s, *rest in messages(link.listen(130, nobody))]
    assert unanswered[:3] == [
        (pytest.approx(60, abs=1.5), REQUEST, HOST_IP),
        (pytest.approx(105, abs=1.5), REQUEST, "255.255.255.255"),
        (pytest.approx(120.5, abs=1.5), DISCOVER, "255.255.255.255"),
    ]
    assert link.address == (AddressSource.LINK_LOCAL, IPv4Interface(f"{FIRST_LINK_LOCAL}/16"))
    assert link.addresses[-2][1:] == NOTHING
    assert 118 < link.addresses[-2][0] - granted_s <= 120


def test_each_message_has_the_fields_that_its_state_asks_for(link):
    link.start(wall(name="left"), **FAST)
    heard = link.listen(1, serving(lease_s=16)) + link.listen(13.9)
    found = [
        (f.dst, f[IP].src, f[IP].dst, f[BOOTP].ciaddr, options_of(f)) for _, f in heard if DHCP in f
    ]
    everyone, ours = "255.255.255.255", "192.0.2.77"
    always = {"message-type": REQUEST, "param_req_list": [1], "hostname": b"left"}
    chosen = {"requested_addr": ours, "server_id": HOST_IP}
    assert found == [
        (BROADCAST_MAC, "0.0.0.0", everyone, "0.0.0.0", always | {"message-type": DISCOVER}),
        (BROADCAST_MAC, "0.0.0.0", everyone, "0.0.0.0", always | chosen),
        (HOST_MAC, ours, HOST_IP, ours, always),
        (BROADCAST_MAC, ours, everyone, ours, always),
    ]
    assert {(len(f), f[BOOTP].chaddr[:6].hex(":")) for _, f in heard if DHCP in f} == {
        (342, CARD_MAC)
    }
    assert [each[1:] for each in arps(heard)] == [(ours, ours)]


def test_with_no_server_a_blank_card_goes_link_local_and_keeps_asking(link):
    heard = link.start(**FAST).listen(195)
    waits_s = [b - a for (a, _, _), (b, _, _) in pairwise(messages(heard))]
    assert waits_s == pytest.approx([4, 8, 16, 32, 64, 64], abs=1.25)
    assert set(kinds(heard)) == {DISCOVER}
    assert {frame[IP].src for _, frame in heard if DHCP in frame} == {"0.0.0.0"}
    own = FIRST_LINK_LOCAL
    assert [each[1:] for each in arps(heard)] == [("0.0.0.0", own)] * 3 + [(own, own)] * 2
    gaps_s = [b - a for (a, _, _), (b, _, _) in pairwise(arps(heard))]
    assert all(1 <= gap <= 2.125 for gap in gaps_s[:2]) and all(
        2 <= gap < 2.5 for gap in gaps_s[2:]
    )

    link.cable.send([arp(own), ping(to=own)])
    (_, who), (_, echo) = link.listen(1)
    assert (who.dst, who[ARP].op, who[ARP].psrc, echo[ICMP].type) == (BROADCAST_MAC, 2, own, 0)
    link.listen(65, serving())
    assert link.address == leased("192.0.2.77/24")


def test_a_card_with_no_address_answers_for_none(link):
    link.start(wall(), **FAST).listen(0.5)
    link.cable.send([arp("0.0.0.0"), ping(to="0.0.0.0"), arp(FIRST_LINK_LOCAL)])
    assert link.listen(1.5) == []


@pytest.mark.parametrize(
    "conflict", [claim(FIRST_LINK_LOCAL, operation=2), claim("0.0.0.0", FIRST_LINK_LOCAL)]
)
def test_an_address_that_another_has_or_wants_is_not_taken(link, conflict):
    def neighbor(frame):
        packet = Ether(frame)
        return [conflict] * (ARP in packet and packet[ARP].pdst == FIRST_LINK_LOCAL)

    link.start(**FAST).listen(15, neighbor)
    source, address = link.address
    assert source == AddressSource.LINK_LOCAL and len(link.addresses) == 2
    assert address.network == IPv4Network("169.254.0.0/16") and str(address.ip) != FIRST_LINK_LOCAL


def test_its_own_probes_and_plain_questions_are_no_conflict(link):
    link.start(**FAST).listen(
        12, lambda frame: [frame, arp(FIRST_LINK_LOCAL)] * (frame[28:32] == bytes(4))
    )
    assert str(link.address[1].ip) == FIRST_LINK_LOCAL


def test_an_address_is_defended_once_in_ten_seconds(link):
    own = FIRST_LINK_LOCAL
    link.start(**FAST).listen(15)
    for quiet_s in (11, 8):
        link.cable.send([claim(own, operation=2)])
        assert [each[1:] for each in arps(link.listen(quiet_s))] == [(own, own)]
        assert str(link.address[1].ip) == own
    link.cable.send([claim(own, operation=2)])
    link.listen(1)
    assert link.address == NOTHING


def test_after_ten_conflicts_it_tries_once_a_minute(link):
    def greedy(frame):
        return [claim(Ether(frame)[ARP].pdst, operation=2)] if ARP in Ether(frame) else []

    tried = arps(link.start(**FAST).listen(85, greedy))
    gaps_s = [b - a for (a, _, _), (b, _, _) in pairwise(tried)]
    assert len(gaps_s) == 11 and max(gaps_s[:10]) < 1.5 and gaps_s[10] >= 60
    assert len({target for _, _, target in tried}) == 12


@pytest.mark.parametrize("mac", ["02:00:00:00:00:07", "02:00:00:00:ff:07"])
def test_the_reserved_link_local_addresses_are_avoided(link, mac):
    link.start(mac=mac, **FAST).listen(12)
    assert link.address[1].ip.packed[:3] in (b"\xa9\xfe\x01", b"\xa9\xfe\xfe")


@pytest.mark.parametrize(
    "fault",
    [
        {"xid": 1},
        {"chaddr": b"\2\0\xc0\0\2\x33"},
        {"op": 1},
        {"cookie": b"\x63\x82\x53\x64"},
        {"server": 0},
        {"address": "0.0.0.0"},
        {"address": "127.0.0.1"},
        {"address": "224.0.0.9"},
        {"more": b"\xff"},
        {"more": b"\x2b\xc8"},
        {"server": 0, "more": option(54, bytes([0, 192, 0, 2, 1]))},
    ],
    ids=str,
)
def test_a_wrong_offer_is_ignored_and_the_next_is_taken(link, fault):
    assert kinds(link.start(**FAST).listen(1, serving(fault))) == [DISCOVER]
    assert kinds(link.listen(5, serving())) == [DISCOVER, REQUEST]
    assert link.address == leased("192.0.2.77/24")


@pytest.mark.parametrize("prefix", [1, 8, 15, 16, 23, 30, 31, 32])
def test_the_mask_is_found_among_other_options(link, prefix):
    others = bytes(3) + option(80, b"") + option(43, option(1, b"\xff\xff\xff\0") * 40) + bytes(1)
    link.start(**FAST).listen(2, serving(mask=prefix, more=others))
    assert link.address == leased(f"192.0.2.77/{prefix}")


@pytest.mark.parametrize("answer", [{"server": 2}, {"server": 2, "kind": NAK}, {"lease_s": 0}])
def test_a_request_with_no_proper_answer_is_made_four_times(link, answer):
    heard = link.start(**FAST).listen(65, serving({}, **answer))
    assert kinds(heard)[:6] == [DISCOVER, *[REQUEST] * 4, DISCOVER]
    assert link.address[0] == AddressSource.LINK_LOCAL


def test_a_server_that_always_refuses_is_asked_once_a_second(link):
    assert 3 <= kinds(link.start(**FAST).listen(4, serving({}, kind=NAK))).count(DISCOVER) <= 5


def test_a_late_refusal_from_another_server_does_not_end_the_lease(link):
    def two_servers(frame):
        return [*serving()(frame), *serving({"server": 2}, server=2, kind=NAK)(frame)]

    assert kinds(link.start(**FAST).listen(5, two_servers)) == [DISCOVER, REQUEST]
    assert link.address == leased("192.0.2.77/24")


def test_an_answer_that_is_cut_short_in_an_option_changes_nothing(link):
    def cut_short(frame):
        (ack,) = serving(address="192.0.2.78", lease_s=2, mask=8)(frame)
        return [udp(68, ack[42:-3], 67, to="192.0.2.77")]

    link.start(**FAST).listen(1, serving(lease_s=16, mask=20))
    heard = link.listen(14, cut_short)
    assert [to for _, _, to in messages(heard)] == [HOST_IP, "255.255.255.255"]
    assert link.address == leased("192.0.2.77/20") and len(link.addresses) == 2


def test_a_long_lease_is_asked_for_as_its_time_halves(link):
    link.start(millisecond_cycles=2).listen(1.5, serving(lease_s=512))
    asked = messages(link.listen(490))
    assert link.address == leased("192.0.2.77/24")
    granted_s = link.addresses[-1][0]
    assert [to for _, _, to in asked] == [HOST_IP, HOST_IP, "255.255.255.255"]
    assert [s - granted_s for s, _, _ in asked] == pytest.approx([256, 384, 448], abs=1)


def test_an_endless_lease_is_not_taken_for_a_short_one(link):
    link.start(**FAST).listen(1, serving(lease_s=1 << 24 | 4))
    assert messages(link.listen(6)) == []


def test_a_lease_outlasts_a_new_wall_that_asks_for_dhcp(link):
    link.start(**FAST).listen(1, serving(mask=20))
    heard = link.load(wall(name="left")).listen(1)
    assert [message[1:] for message in messages(heard)] == [(REQUEST, HOST_IP)]
    assert [options_of(f)["hostname"] for _, f in heard if DHCP in f] == [b"left"]
    assert link.address == leased("192.0.2.77/20") and len(link.addresses) == 2
    link.set_millisecond(500)
    for to in ({"to": "192.0.2.77"}, {"to": "192.0.15.255", "mac": BROADCAST_MAC}):
        picture = link.picture()
        link.expect(link.send(*ddp_picture(picture, **to)), picture)

    link.set_millisecond(4)
    assert messages(link.load(inputs_of((8, 8))).listen(10)) == []
    assert link.address == (AddressSource.WALL_FILE, IPv4Interface("192.0.2.50/24"))
    heard = link.load(None).listen(1)
    assert link.address == NOTHING
    assert [options_of(f).keys() for _, f in heard if DHCP in f] == [
        {"message-type", "param_req_list"}
    ]


def test_a_cable_that_is_plugged_in_prompts_the_next_step(link):
    def replug():
        link.engine.play("rgmii_rx", [0, idle_cycle(True)], 50)

    link.start(**FAST).listen(18)
    replug()
    heard = link.listen(1.5)
    assert kinds(heard) == [DISCOVER] and ("0.0.0.0", FIRST_LINK_LOCAL) in [
        a[1:] for a in arps(heard)
    ]
    link.listen(5, serving())
    replug()
    assert [message[1:] for message in messages(link.listen(1))] == [(REQUEST, "255.255.255.255")]
    assert link.address == leased("192.0.2.77/24")


def test_cards_that_start_together_do_not_ask_alike(link):
    macs = ["02:00:00:00:01:01", "02:00:00:00:01:02"]
    firsts = [link.start(mac=mac, **FAST).listen(0.5)[0][1] for mac in macs]
    assert firsts[0][BOOTP].xid != firsts[1][BOOTP].xid
