"""A card with every setting changed, and several cards on one stream."""

from functools import cache

import numpy as np
import pytest
from amaranth.back import rtlil

from rxcard.gateware.inputs.ethernet.link import EthernetLink
from support import senders
from support.benches.ethernet import ALL, LinkBench, common_bench, flat, inputs_of
from support.senders import BROADCAST_MAC, HOST_IP, art_dmx, art_sync, ddp_picture

BASE = 100_001
OWN = {"to": "192.0.2.60", "mac": "02:12:34:56:78:9a"}


@cache
def _other_card():
    plan = inputs_of(
        (9, 30),
        (70, 30),
        (61, 0),
        channels=4,
        control=False,
        address=OWN["to"],
        mac=OWN["mac"],
        protocols=("ddp", "artnet", "colorlight"),
        sender=HOST_IP,
        ddp_offset=BASE,
        first_universe=0,
        channels_per_universe=512,
        colorlight_order="grb",
    )
    return LinkBench(plan)


@pytest.fixture
def other():
    return _other_card().power_up()


def without_white(picture):
    return np.pad(picture, [(0, 0), (0, 0), (0, 1)])


def universes(picture, **addresses):
    parts = senders.chunks(picture, 512)
    return [art_dmx(n, part, **OWN, **addresses) for n, part in enumerate(parts)]


@pytest.mark.parametrize("size", [1440, 1001, 222])
@pytest.mark.parametrize(("type_", "depth"), [(0x1B, 1), (0x1C, 2)])
def test_rgbw_at_an_offset_in_a_longer_show(other, type_, depth, size):
    samples = other.picture(4 * depth)
    show = b"\xee" * 2000 + samples.tobytes()
    packets = ddp_picture(show, size, base=BASE - 2000, type_=type_, **OWN)
    other.expect(other.send(*packets), samples[..., ::depth])


@pytest.mark.parametrize("lacking", [1, 2])
def test_an_rgb_frame_on_an_rgbw_wall_waits_for_all_of_its_last_pixel(other, lacking):
    picture = other.picture()
    body, end = np.split(flat(picture), [-lacking])
    packets = ddp_picture(body, base=BASE, push=False, **OWN)
    packets.append(senders.ddp(BASE + body.size, end.tobytes(), **OWN))
    other.expect(other.send(*packets), without_white(picture))


def test_split_pixels_survive_any_order_and_left_out_universes(other):
    rng, picture = np.random.default_rng(2), other.picture()
    other.expect(other.send(*universes(picture), art_sync()), without_white(picture))
    for _ in range(6):
        new = other.picture()
        chosen = rng.permutation(13)[:7]
        for n in chosen:
            flat(picture)[512 * n : 512 * (n + 1)] = flat(new)[512 * n : 512 * (n + 1)]
        shown = other.send(*(universes(new)[n] for n in chosen), art_sync())
        other.expect(shown, without_white(picture))


def test_other_senders_are_ignored_but_may_ping(other):
    stranger = {"source": "192.0.2.2", **OWN}
    packets = ddp_picture(other.picture(), base=BASE, **stranger)
    packets += universes(other.picture(), source="192.0.2.2")
    assert other.send(*packets, senders.ping(**stranger), wait_ms=30) == []
    assert len(other.cable.received()) == 1


def test_colorlight_in_another_color_order(other):
    picture = other.picture()
    shown = other.send(*senders.colorlight_picture(picture), senders.colorlight_show())
    other.expect(shown, without_white(picture[..., [1, 2, 0]]))


def test_two_cards_take_their_windows_and_swap_on_one_broadcast(other):
    first = common_bench()
    push = senders.ddp_push(to="192.0.2.255", mac=BROADCAST_MAC)
    pictures, stream = [first.picture() for _ in range(3)], [push]
    for picture in pictures:
        stream += ddp_picture(picture, push=False)
        stream += ddp_picture(picture, push=False, base=BASE, **OWN)
        stream += [senders.arp("192.0.2.99"), push]
    first.expect(first.send(*stream), *pictures)
    other.expect(other.send(*stream), *map(without_white, pictures))
    apart_ps = np.subtract(first.shown_at_ps, other.shown_at_ps)
    assert abs(apart_ps).max() < 10_000_000


def test_only_the_listed_protocols_are_built():
    plan = inputs_of((8, 8), protocols=("colorlight",), control=False)
    design = rtlil.convert(EthernetLink(plan, plan.min_core_hz), ports=[])
    built = {line.split(".")[-1] for line in design.splitlines() if line.startswith("module ")}
    assert {"colorlight", "arp", "ping"} <= built
    assert built.isdisjoint({"ddp", "artnet", "sacn", "igmp", "control", "divider"})


@pytest.mark.parametrize(
    ("size", "options"),
    [
        ((1, 1), {}),
        ((1, 300), {"canvas": (3, 301), "at": (2, 1), "channels_per_universe": 100}),
        ((600, 2), {}),
        ((32, 16), {"channels": 4, "rgbw": True}),
        ((33, 9), {"channels": 4, "rgbw": True, "channels_per_universe": 301}),
    ],
)
def test_odd_walls_in_every_protocol(size, options):
    card = LinkBench(inputs_of(size, protocols=ALL, multicast=False, **options))
    channels = card.plan.ethernet.channels_per_universe
    card.send(senders.ddp_push())
    for packets in (
        lambda picture: ddp_picture(picture, type_=0),
        lambda picture: [*senders.art_picture(picture, channels), art_sync()],
        lambda picture: [*senders.sacn_picture(picture, 0, channels, sync=5), senders.sacn_sync(5)],
    ):
        picture = card.picture()
        card.expect(card.send(*packets(picture)), picture)
    picture = card.picture(3)
    shown = card.send(*senders.colorlight_picture(picture), senders.colorlight_show())
    card.expect(shown, without_white(picture)[..., : card.window.channels])
    assert card.cable.received() == []


def test_a_link_for_control_alone():
    card = LinkBench(inputs_of((8, 8), protocols=()))
    assert card.send(*ddp_picture(card.picture()), senders.udp(senders.CONTROL, b"Rx")) == []
    assert card.taken("requests") == [ord("R"), 0x100 | ord("x")]
