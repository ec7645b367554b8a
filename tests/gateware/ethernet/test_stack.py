"""ARP, ping, IGMP, ArtPoll and the control port, with Scapy and tshark as the judges."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_Router_Alert
from scapy.layers.l2 import ARP, Ether

from support.benches.ethernet import common_bench
from support.dissector import tshark
from support.senders import (
    BROADCAST_MAC,
    CARD_IP,
    CARD_MAC,
    CONTROL,
    DDP,
    HOST_IP,
    HOST_MAC,
    arp,
    art_poll,
    ddp,
    ddp_picture,
    ip,
    ping,
    sacn,
    udp,
)

GROUPS = [f"239.255.0.{universe}" for universe in range(2, 11)]


def answers(card):
    """All that the card sent but its IGMP reports."""
    return [Ether(frame) for frame in card.cable.received() if frame[0] != 1]


def joined(card):
    return [Ether(frame)[IP].dst for frame in card.cable.received()]


def test_tshark_finds_no_fault_in_what_the_card_sends(card, tmp_path):
    card.send(arp(), ping(), art_poll(), wait_ms=25)
    fields = ["_ws.col.Protocol", "_ws.expert.message", "_ws.malformed", "arp.src.hw_mac"]
    fields += [f"{name}.checksum.status" for name in ("ip", "icmp", "igmp")]
    fields += ["igmp.maddr", "ip.ttl", "ip.opt.ra", "eth.dst"]
    poll = ["ip_address", "num_ports", "swout_1", "bind_index", "long_name", "mac"]
    fields += [f"artnet.poll_reply.{name}" for name in poll]
    rows = tshark(card.cable.received(), tmp_path, "frame", *fields)

    def column(protocol, *names):
        chosen = [row for row in rows if row["_ws.col.Protocol"].upper().startswith(protocol)]
        return [tuple(row[name] for name in names) for row in chosen]

    assert set(column("", "_ws.expert.message", "_ws.malformed")) == {("", "")}
    assert column("ARP", "arp.src.hw_mac") == [(CARD_MAC,)]
    assert column("ICMP", "ip.checksum.status", "icmp.checksum.status") == [("1", "1")]
    report = ("ip.checksum.status", "igmp.checksum.status", "ip.ttl", "ip.opt.ra")
    assert set(column("IGMPV2", *report)) == {("1", "1", "1", "0")}
    assert column("IGMPV2", "igmp.maddr", "eth.dst")[-9:] == [
        (group, f"01:00:5e:7f:00:{n:02x}") for n, group in enumerate(GROUPS, 2)
    ]
    assert column("ART", "ip.checksum.status", *fields[-len(poll) :]) == [
        ("1", CARD_IP, "1", f"{universe:#04x}", f"{index:#04x}", "rxcard 50x20", CARD_MAC)
        for index, universe in enumerate(range(2, 11), 1)
    ]


@pytest.mark.parametrize("gigabit", [True, False])
def test_arp_ping_and_pixels_at_both_speeds(gigabit):
    card = common_bench(gigabit)
    picture, payloads = card.picture(), [bytes(range(256))[:n] for n in (0, 1, 17, 18, 19, 56)]
    payloads.append(picture.tobytes()[:1472])
    pings = [ping(data, identifier=n, sequence=0) for n, data in enumerate(payloads)]
    card.expect(card.send(arp(), *pings, *ddp_picture(picture), wait_ms=10), picture)

    who, *echoes = answers(card)
    reply = ARP(op=2, hwsrc=CARD_MAC, psrc=CARD_IP, hwdst=HOST_MAC, pdst=HOST_IP)
    back = Ether(dst=HOST_MAC, src=CARD_MAC)
    assert bytes(who) == bytes(back / reply).ljust(60, b"\0")
    back /= IP(src=CARD_IP, dst=HOST_IP, id=0, flags="DF")
    assert [bytes(echo) for echo in echoes] == [
        bytes(back / ICMP(type=0, id=n, seq=0) / data).ljust(60, b"\0")
        for n, data in enumerate(payloads)
    ]


def test_an_echos_checksum_carries_end_around(card):
    numbers = [1, 0x100, 0xF7FE, 0xF800, 0xFF00, 0xFFFE]
    card.send(*(ping(b"", identifier=n, sequence=0) for n in numbers), wait_ms=10)
    assert [echo[ICMP].chksum for echo in answers(card)] == [0xFFFF - n for n in numbers]


def test_the_card_answers_only_for_itself(card):
    card.send(
        arp("192.0.2.51"),
        arp(operation=2),
        ping(to="192.0.2.51"),
        ping(mac="02:00:c0:00:02:33"),
        ping(to="192.0.2.255", mac=BROADCAST_MAC),
        bytes(ip() / ICMP(type=0)),
    )
    assert answers(card) == []


@pytest.mark.parametrize(
    ("addresses", "shown", "bad"),
    [
        ({}, 1, 0),
        ({"to": "192.0.2.255", "mac": BROADCAST_MAC}, 1, 0),
        ({"to": "192.0.3.255", "mac": BROADCAST_MAC}, 0, 0),
        ({"to": "192.0.2.51"}, 0, 0),
        ({"mac": "02:00:c0:00:02:33"}, 0, 0),
        ({"flags": "MF"}, 0, 0),
        ({"frag": 1}, 0, 0),
        ({"options": [IPOption_Router_Alert()]}, 0, 0),
        ({"proto": 6}, 0, 0),
        ({"chksum": 0x1234}, 0, 1),
        ({"len": 339}, 0, 1),
        ({"len": 337}, 0, 1),
        ({"len": 27}, 0, 1),
    ],
)
def test_the_rules_of_ipv4(card, addresses, shown, bad):
    assert len(card.send(udp(DDP, ddp(1440, bytes(300), flags=0x41)[42:], **addresses))) == shown
    assert card.bad_packets == bad


def test_every_header_checksum_is_judged_rightly(card):
    """Sums that carry, and sums that do not."""
    payload = ddp(1440, bytes(30), flags=0x41)[42:]
    good = [udp(DDP, payload, id=n * 2111, ttl=n * 8) for n in range(32)]
    wrong = [
        frame[:25] + bytes([frame[25] ^ 1 << n % 8]) + frame[26:] for n, frame in enumerate(good)
    ]
    assert len(card.send(*good, *wrong)) == card.bad_packets == 32


def test_groups_are_joined_at_the_start_on_queries_and_for_the_sync(card):
    card.run(wait_ms=30)
    assert joined(card)[-9:] == GROUPS
    for options in ([], [IPOption_Router_Alert()]):
        everyone = ip("224.0.0.1", "01:00:5e:00:00:01", proto=2, ttl=1, options=options)
        card.send(bytes(everyone / bytes.fromhex("1164ee9b00000000")), wait_ms=15)
        assert joined(card) == GROUPS
    card.send(sacn(3, bytes(3), 0, sync=63999), wait_ms=30)
    assert joined(card) == [*GROUPS, "239.255.249.255"]


def test_a_request_is_passed_on_and_its_reply_goes_to_its_sender(card):
    requests = [b"Rx" + bytes(range(10)), b"Rx" + bytes(range(201))]
    card.engine.play("asks", [0, 1, 1] * 300)
    card.send(*(udp(CONTROL, request, 4000 + n) for n, request in enumerate(requests)))
    for n, (request, reply) in enumerate(zip(requests, [b"rx, twelve..", b"odd"], strict=True)):
        assert card.taken("requests") == [*request[:-1], 0x100 | request[-1]]
        card.engine.play("replies", [*reply[:-1], 0x100 | reply[-1]])
        card.run()
        back = Ether(dst=HOST_MAC, src=CARD_MAC) / IP(src=CARD_IP, dst=HOST_IP, id=0, flags="DF")
        expected = back / UDP(sport=CONTROL, dport=4000 + n, chksum=0) / reply
        assert [bytes(frame) for frame in answers(card)] == [bytes(expected).ljust(60, b"\0")]


def test_a_reply_is_never_taken_for_a_request(card):
    card.send(udp(CONTROL, b"rx" + bytes(10)), udp(CONTROL, b""), udp(CONTROL, b"R") + b"x")
    assert card.taken("requests") == []
    assert card.bad_packets == 3
