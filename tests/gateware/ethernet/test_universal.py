"""What only a universal card's link does: take one wall after another, and carry orders.

The tests that use the fixture `card` hold it to the fixed link's behaviour.
"""

import json
import select
import subprocess
import sys
from ipaddress import IPv4Interface

import numpy as np
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from rxcard.planner.control import Reason
from rxcard.planner.link_parameters import link_parameters
from rxcard.planner.universal.management import AddressSource
from rxcard.sim.ethernet.dhcp import dhcp_answer
from support import senders
from support.benches.ethernet import ALL, COMMON_PLAN, flat, inputs_of
from support.dissector import tshark
from support.namespace import sender_namespace
from support.senders import BROADCAST_MAC, CARD_IP, CARD_MAC, CONTROL, HOST_IP, HOST_MAC, udp

EVERYONE = {"to": "255.255.255.255", "mac": BROADCAST_MAC}
FPP = 32320
DISCOVER = b"FPPD\x04\x26\x01\x03\x01".ljust(301, b"\0")


def datagrams(link):
    frames = (Ether(frame) for frame in link.cable.received())
    return [frame for frame in frames if UDP in frame and frame.dport != 67]


def part_of(canvas, window, size, unit):
    """The numbered packets' worth of a canvas that reach a window."""
    start, stop = (pixel * size for pixel in (window.pixels.start, window.pixels.stop))
    data = flat(canvas)
    return [(n, data[n * unit :][:unit].tobytes()) for n in range(start // unit, -(-stop // unit))]


def check_every_protocol(link, rng):
    plan, window = link.plan.ethernet, link.window
    size, channels, firsts = window.pixel_bytes, plan.channels_per_universe, plan.first_universe_of
    link.send(senders.ddp_push())
    for name in ALL:
        picture = link.picture(3 if name == "colorlight" else None)
        universes = part_of(picture, window, size, channels)
        universes = [universes[n] for n in rng.permutation(len(universes))]
        if name == "ddp":
            parts = part_of(picture, window, size, 1001)
            packets = [senders.ddp(plan.ddp_offset + 1001 * n, part, type_=0) for n, part in parts]
            packets.append(senders.ddp_push())
        elif name == "artnet":
            packets = [senders.art_dmx(firsts[name] + n, part) for n, part in universes]
        elif name == "sacn":
            packets = [senders.sacn(firsts[name] + n, part, 0) for n, part in universes]
        else:
            sent = picture[..., ["rgb".index(color) for color in plan.colorlight_order[::-1]]]
            rows = senders.colorlight_picture(sent)
            packets = [*rows, senders.colorlight_show()]
        shown = link.send(*packets, wait_ms=2)
        whole = np.pad(picture, [(0, 0), (0, 0), (0, 1)])[..., : window.channels]
        link.expect(shown, *[whole] * (name in plan.protocols))
    assert link.bad_packets == 0


def random_wall(rng):
    size, at, margin = (tuple(map(int, rng.integers(low, 24, 2))) for low in (1, 0, 0))
    channels = int(rng.choice([3, 3, 4]))
    return inputs_of(
        size,
        tuple(map(sum, zip(size, at, margin, strict=True))),
        at,
        channels=channels,
        rgbw=bool(channels == 4 and rng.integers(2)),
        protocols=tuple(name for name in ALL if rng.random() < 0.8),
        pause="0.2 s",
        ddp_offset=int(rng.choice([0, 1, 2**31 - 1])),
        artnet_first_universe=int(rng.integers(30_000)),
        sacn_first_universe=int(rng.integers(1, 60_000)),
        channels_per_universe=int(rng.choice([100, 301, 510, 512])),
        colorlight_order="".join(rng.permutation([*"rgb"])),
    )


def test_one_link_shows_wall_after_wall(link):
    rng = np.random.default_rng(16)
    link.start(millisecond_cycles=1000)
    for plan in [inputs_of((1, 1), protocols=ALL), *(random_wall(rng) for _ in range(10))]:
        check_every_protocol(link.load(plan), rng)


def test_the_far_corner_of_the_largest_canvas(link):
    side, at = 16384, 16384 - 4096
    link.start(inputs_of((4096, 4096), (side, side), (at, at), protocols=("ddp", "colorlight")))
    pixel = np.array([[1, 2, 3]], np.uint8)
    for y, x in [(at, at), (side - 1, side - 1), (at - 1, at), (side - 1, at - 1), (side, at)]:
        link.cable.send([senders.ddp(3 * (y * side + x), pixel.tobytes())])
        link.cable.send([senders.colorlight_row(y, x, pixel)])
    link.engine.run_cycles(2000)
    pixels = [word for word in link.taken("write") if not word >> 56]
    assert pixels == [0x030201] * 2 + [0xFFF_FFF << 32 | 0x030201] * 2


def test_the_most_universes_make_a_frame_without_a_sync(link):
    """On a wide canvas, a narrow wall has a pixel in only a few of its universes."""
    for name, rows in [("sacn", 24), ("artnet", 192)]:
        width, last = 170 * 89 if name == "sacn" else 170 * 85, rows - 1
        plan = inputs_of((1, rows), (width, rows), protocols=(name,), pause="1 s", multicast=False)
        assert link_parameters(plan).checked().last_universe_index == last * width // 170
        link.start(plan, millisecond_cycles=60_000)
        for sequence in range(2):
            packet = senders.art_dmx if name == "artnet" else senders.sacn
            more = () if name == "artnet" else (sequence,)
            order = reversed(range(rows))
            packets = [packet(1 + y * width // 170, bytes([y, sequence, 9]), *more) for y in order]
            (shown,) = link.send(*packets)
            assert shown.tolist() == [[[y, sequence, 9]] for y in range(rows)]


def test_nothing_of_the_last_wall_is_remembered(link):
    """Neither its sACN source, nor half of a split pixel, nor its syncs, nor its counts."""
    plan = inputs_of((171, 1), protocols=("sacn",), channels_per_universe=512)
    old = link.start(plan).picture()
    packets = senders.sacn_picture(old, 0, 512, priority=200, sync=9)
    link.expect(link.send(*packets, senders.sacn_sync(9), senders.sacn(77, bytes(3), 0)), old)
    assert link.ignored == {Reason.SACN_UNIVERSE: (1, 77)}

    new = link.load(plan).picture()
    assert link.ignored == {}
    first, _ = senders.sacn_picture(new, 0, 512, cid=2)
    new[0, 170] = 0
    link.expect(link.send(first, wait_ms=25), new)


def test_a_load_may_come_at_any_moment(link):
    rng, small = np.random.default_rng(3), inputs_of((3, 2), protocols=ALL, name="small")
    link.start(COMMON_PLAN)
    asks = [senders.art_poll(), senders.ddp(0, flags=0x42, device=251), udp(FPP, DISCOVER)]
    asks += [senders.colorlight_discover(0), udp(CONTROL, b"Rx" + bytes(300)), senders.ping()]
    pixels = senders.ddp_picture(link.picture())[1:3] + senders.sacn_picture(link.picture(), 0)[3:5]
    for _ in range(25):
        traffic = [*asks, *pixels]
        link.load(COMMON_PLAN).cable.send(traffic[n] for n in rng.permutation(len(traffic)))
        link.engine.run_cycles(int(rng.integers(3000)))
        link.taken("write"), link.taken("requests")
        link.load(small)
        link.engine.run_cycles(3000)
        link.taken("write"), link.taken("requests")
        sent = [Ether(frame) for frame in link.cable.received()]
        assert sum(IP in frame and frame[IP].proto == 1 for frame in sent) == 1, "the ping's echo"
        for packet in (frame[IP] for frame in sent if IP in frame):
            rebuilt = packet.copy()
            del rebuilt.chksum
            assert packet.chksum == IP(bytes(rebuilt)).chksum
        picture = link.load(small).picture()
        link.expect(link.send(*senders.ddp_picture(picture), udp(CONTROL, b"Rx")), picture)
        assert link.taken("requests") == [ord("R"), 0x100 | ord("x")]


def test_during_a_load_no_pixel_is_written_and_the_card_can_be_reached(link):
    link.start(COMMON_PLAN).cable.send(senders.ddp_picture(link.picture()))
    link.engine.run_cycles(2000)
    assert link.taken("write")
    link.engine.play("loading", 1)
    link.engine.play("clearing", [1, 0])
    link.engine.run_cycles(1)
    link.taken("write"), link.cable.received()
    link.cable.send([senders.arp(), udp(CONTROL, b"Rx"), udp(CONTROL, order())])
    link.engine.run_cycles(5000)
    assert link.taken("write") == link.taken("requests") == []
    assert orders(link) == [order()]
    assert [Ether(frame)[ARP].psrc for frame in link.cable.received()] == [CARD_IP]


def test_nothing_is_sent_until_the_card_has_settled(link):
    link.start(COMMON_PLAN, settled=False).send(senders.arp(), senders.colorlight_discover(0))
    assert link.cable.received() == []
    link.engine.play("settled", 1)
    link.run()
    assert Ether(link.cable.received()[0])[ARP].psrc == CARD_IP


@pytest.mark.parametrize(
    ("flash", "wall", "used"),
    [
        ("02:aa:00:00:00:01", None, "02:aa:00:00:00:01"),
        ("02:aa:00:00:00:01", "02:bb:00:00:00:02", "02:bb:00:00:00:02"),
        (None, None, CARD_MAC),
    ],
)
def test_whose_mac_address_is_used(link, flash, wall, used):
    link.start(inputs_of((8, 8), mac=wall, control_port=4000), mac=flash)
    assert link.station == (used, 4000)
    assert link.address == (AddressSource.WALL_FILE, IPv4Interface(f"{CARD_IP}/24"))
    link.send(*(senders.ping(mac=mac) for mac in {flash or used, used, CARD_MAC}))
    assert [Ether(frame).src for frame in link.cable.received()] == [used] * 2


@pytest.mark.parametrize(
    ("address", "protocol"),
    [
        ("10.1.2.3/24", "artnet"),
        ("10.1.2.3/24", "ddp"),
        ("2.1.2.3/15", "artnet"),
        ("10.1.2.2/31", "ddp"),
        ("10.1.2.1/30", "ddp"),
        ("11.1.2.3/24", "artnet"),
    ],
)
def test_the_broadcasts_taken_are_those_of_the_plan(link, address, protocol):
    link.start(inputs_of((1, 1), address=address, protocols=(protocol,)))
    tried = ["255.255.255.255", "10.255.255.255", "2.255.255.255", "11.255.255.255"]
    tried += ["10.1.2.255", "11.1.2.255", "2.1.255.255", "10.1.2.3", "239.255.0.1"]
    pictures = senders.art_picture if protocol == "artnet" else senders.ddp_picture
    taken = {to for to in tried if link.send(*pictures(b"rgb", to=to, mac=BROADCAST_MAC))}
    plan = link.plan.ethernet
    assert taken == {*map(str, plan.broadcasts), str(plan.address.ip)} & {*tried}


def test_packets_for_another_wall_are_counted_by_their_reason(link):
    link.start(inputs_of((8, 8), protocols=("artnet",), sender=HOST_IP))
    strays = [senders.art_dmx(1, bytes(3), source="192.0.2.9"), senders.art_dmx(9, bytes(3))]
    strays += [senders.art_dmx(1, bytes(3), to="192.0.2.51"), senders.sacn(1, bytes(3), 0)]
    strays += [senders.colorlight_row(0, 0, np.ones((1, 3), np.uint8)), senders.ddp(0, bytes(3))]
    assert link.send(*strays, wait_ms=25) == []
    assert link.ignored == {
        Reason.PROTOCOL: (3, senders.DDP),
        Reason.ADDRESS: (1, 0xC000_0233),
        Reason.SENDER: (1, 0xC000_0209),
        Reason.ARTNET_UNIVERSE: (1, 9),
    }


def order(size=32):
    return b"RM" + bytes(n % 251 for n in range(size - 2))


def orders(link):
    found, halfwords = [], b""
    for word in link.taken("orders"):
        halfwords += (word & 0xFFFF).to_bytes(2)
        if word >> 16:
            found, halfwords = [*found, halfwords], b""
    assert not halfwords
    return found


def answer(link, data):
    """Returns the frames that carry it."""
    link.engine.play("answers", [*data[:-1], 0x100 | data[-1]])
    link.run()
    return datagrams(link)


def expected(data, mac, source, to, port):
    headers = Ether(dst=mac, src=CARD_MAC) / IP(src=source, dst=to, id=0, flags="DF")
    return bytes(headers / UDP(sport=port, dport=50000, chksum=0) / data)


@pytest.mark.parametrize("port", [CONTROL, 4000])
def test_no_wall_file_shuts_out_orders(link, port):
    link.start(inputs_of((8, 8), control=False, control_port=4000, sender="192.0.2.9"))
    for size in (32, 1056):
        link.send(udp(port, order(size)), udp(port, b"Rx", source="192.0.2.9"))
        assert orders(link) == [order(size)] and link.taken("requests") == []
        data = b"rm" + order(size)[:1:-1]
        assert [*map(bytes, answer(link, data))] == [
            expected(data, HOST_MAC, CARD_IP, HOST_IP, port)
        ]
    assert link.bad_packets == 0


@pytest.mark.parametrize(
    "plan", [None, inputs_of((8, 8), address="10.0.0.5/8")], ids=["blank", "far"]
)
@pytest.mark.parametrize("to", ["255.255.255.255", "192.0.2.255"])
def test_a_broadcast_order_is_answered_by_broadcast(link, plan, to):
    link.start(plan).send(udp(CONTROL, order(), to=to, mac=BROADCAST_MAC))
    assert orders(link) == [order()]
    frame = expected(bytes(32), BROADCAST_MAC, "0.0.0.0", "255.255.255.255", CONTROL)
    assert [*map(bytes, answer(link, bytes(32)))] == [frame]


def test_what_is_no_order_for_this_card_is_not_passed_on(link):
    link.start(COMMON_PLAN)
    link.send(*(udp(CONTROL, order(size)) for size in (2, 24, 36, 1064)))
    assert link.bad_packets == 4
    elsewhere = [{"to": "192.0.2.51"}, {"mac": "02:00:c0:00:02:33"}, {"chksum": 1}]
    link.send(udp(CONTROL + 1, order()), *(udp(CONTROL, order(), **each) for each in elsewhere))
    link.send(udp(CONTROL, b"rm" + order()[2:]))
    assert orders(link) == []


def test_an_order_that_finds_the_management_busy_is_dropped_and_gets_no_answer(link):
    picture = link.start(COMMON_PLAN).picture()
    link.send(udp(CONTROL, order()))
    link.engine.play("takes_orders", 0)
    stranger = udp(CONTROL, order(40), 123, source="192.0.2.9")
    link.expect(link.send(stranger, *senders.ddp_picture(picture)), picture)
    assert orders(link) == [order()]
    assert [(frame[IP].dst, frame.dport) for frame in answer(link, bytes(32))] == [(HOST_IP, 50000)]


def test_the_order_that_moves_a_card_is_answered_from_where_it_was(link):
    link.start(inputs_of((8, 8), control_port=4000)).send(udp(4000, order()))
    link.load(inputs_of((8, 8), address="10.0.0.5"))
    frame = expected(bytes(32), HOST_MAC, CARD_IP, HOST_IP, 4000)
    assert [*map(bytes, answer(link, bytes(32)))] == [frame]


_ASKER = """
import pathlib, socket, sys

pathlib.Path("/proc/sys/net/ipv4/conf/all/rp_filter").write_text("1")
asker = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
asker.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
asker.settimeout(60)
asker.sendto(b"RM".ljust(32), ("192.0.2.255", 29304))
print(asker.recv(99).decode())
"""


def test_linux_hears_a_card_on_another_subnet_even_if_it_checks_routes(link):
    link.start(inputs_of((8, 8), address="198.51.100.5"))
    with (
        sender_namespace(f"{HOST_IP}/24", user=0) as (inside, cable),
        subprocess.Popen([*inside, sys.executable, "-c", _ASKER], stdout=subprocess.PIPE) as asker,
    ):
        while not orders(link):
            assert select.select([cable], [], [], 60)[0]
            link.send(cable.recv(2048))
        for frame in answer(link, b"rm, from afar"):
            cable.send(bytes(frame))
        assert asker.communicate()[0] == b"rm, from afar\n"


NAME = 'Bühne "links" 灯灯灯灯灯'


def text_at(data, offset):
    return data[offset:].partition(b"\0")[0].decode()


@pytest.mark.parametrize("to", [{}, EVERYONE, {"to": "239.70.80.80", "mac": "01:00:5e:46:50:50"}])
def test_fpp_and_xlights_list_the_card(link, to):
    """As FPP's ProcessPingPacket reads it."""
    link.start(inputs_of((64, 32), name=NAME, ddp_offset=300)).send(udp(FPP, DISCOVER, **to))
    (frame,) = datagrams(link)
    ping = bytes(frame[UDP].payload)
    assert (frame.dst, frame[IP].dst, frame.dport) == (HOST_MAC, HOST_IP, FPP)
    assert len(ping) == 7 + int.from_bytes(ping[5:7], "little") == 301
    assert (ping[:5], [*ping[7:10]], [*ping[14:19]]) == (
        b"FPPD\4",
        [3, 0, 0xC0],
        [1, 192, 0, 2, 50],
    )
    assert [text_at(ping, at) for at in (19, 84, 125, 166)] == [
        NAME,
        "1",
        "rxcard 64x32",
        "300-6443",
    ]


def test_only_a_discover_gets_a_ping_and_only_from_a_card_with_a_wall(link):
    link.start(inputs_of((8, 8), sender=HOST_IP))
    others = [DISCOVER[:8] + bytes(293), b"FPPD\1" + DISCOVER[5:], DISCOVER[:8]]
    group = {"to": "239.70.80.80", "mac": "01:00:5e:46:50:50", "source": "192.0.2.9"}
    link.send(*(udp(FPP, each) + b"\1" for each in others), udp(FPP, DISCOVER, **group))
    link.load(None).send(udp(FPP, DISCOVER, **EVERYONE))
    assert datagrams(link) == []


def test_tshark_reads_the_name_in_every_reply(link, tmp_path):
    link.start(inputs_of((20, 10), address="dhcp", name="left", protocols=ALL))
    asks = [senders.art(0x2000, bytes(2), **EVERYONE), udp(FPP, DISCOVER, **EVERYONE)]
    frames = []
    for _ in range(3):
        frames += (sent := link.cable.received())
        link.send(*filter(None, map(dhcp_answer, sent)))
    link.send(*asks, udp(CONTROL, order(), **EVERYONE), wait_ms=5)
    link.engine.play("answers", [*b"rm", 0x100])
    link.run()
    fields = ["_ws.expert.message", "_ws.malformed", "ip.checksum.status", "dhcp.option.hostname"]
    fields += ["artnet.poll_reply.short_name", "artnet.poll_reply.long_name", "igmp.maddr"]
    rows = tshark(frames + link.cable.received(), tmp_path, "ip", *fields)
    assert {tuple(row.values())[:3] for row in rows} == {("", "", "1")}
    assert {tuple(row.values())[3:] for row in rows} == {
        ("left", "", "", ""),
        ("", "left", "rxcard 20x10 left", ""),
        ("", "", "", "239.255.0.1"),
        ("", "", "", "239.255.0.2"),
        ("", "", "", ""),
    }


def test_the_longest_texts_fit(link):
    name = '"' * 32
    link.start(inputs_of((4096, 4096), (16384, 16384), name=name, ddp_offset=2**31 - 1))
    link.send(*(senders.ddp(0, flags=0x42, device=n) for n in (251, 250)), udp(FPP, DISCOVER))
    status, config, ping = (bytes(frame[UDP].payload) for frame in datagrams(link))
    assert json.loads(status[10:])["status"]["name"] == text_at(ping, 19) == name
    assert json.loads(config[10:])["config"]["ports"][0]["l"] == "984263339"
    assert text_at(ping, 166) == "2147483647-2952790014"
