"""Traffic at the full rate, a store that stalls, and damage on the wire."""

import numpy as np
import pytest
from scapy.layers.inet import ICMP
from scapy.layers.l2 import ARP, Ether

from rxcard.sim.ethernet.frames import FALLING_CONTROL, sealed, to_cycles
from support import senders
from support.benches.ethernet import flat
from support.noise import noise
from support.senders import arp, ddp_picture, ddp_push, ping

STREAMS = {
    "ddp": lambda picture, n: ddp_picture(picture),
    "artnet": lambda picture, n: [*senders.art_picture(picture), senders.art_sync()],
    "sacn": lambda picture, n: [*senders.sacn_picture(picture, n, sync=1), senders.sacn_sync(1)],
    "colorlight": lambda picture, n: [
        *senders.colorlight_picture(picture),
        senders.colorlight_show(),
    ],
}


@pytest.mark.parametrize("protocol", STREAMS)
def test_back_to_back_frames_lose_nothing_while_arp_and_ping_are_answered(card, protocol):
    """Only the window's rows are sent, so that no packet is cheap to skip."""
    pictures, frames = [card.picture() for _ in range(40)], []
    for n, picture in enumerate(pictures):
        packets = STREAMS[protocol](picture[:24], n)
        frames += [*packets[:2], arp(), ping(bytes(1472 if n % 10 == 5 else 56)), *packets[2:]]
    card.expect(card.send(*frames), *pictures)
    assert card.bad_packets == card.discards == 0
    replies = [Ether(frame) for frame in card.cable.received()]
    assert sum(ARP in reply for reply in replies) == sum(ICMP in reply for reply in replies) == 40


def test_a_flood_of_the_shortest_frames_loses_nothing(card):
    """Each burst is four times the FIFO, and shorter than the `pause` that would end the frame."""
    picture, other = card.picture(), arp("192.0.2.99")
    frames = [frame for packet in ddp_picture(picture) for frame in [*[other] * 270, packet]]
    card.expect(card.send(*frames), picture)
    assert card.bad_packets == 0


def test_short_stalls_of_the_store_are_absorbed(card):
    pictures = [card.picture() for _ in range(5)]
    holds = np.random.default_rng(0).integers(1, [4, 20], size=(2000, 2)).ravel()
    card.engine.play("ready", [1, 0, *[0, 1] * 2000], [1500, 750, *holds])
    frames = [packet for picture in pictures for packet in ddp_picture(picture)]
    card.expect(card.send(*frames), *pictures)


@pytest.mark.parametrize("push", [True, False])
def test_a_frame_that_overran_the_card_is_never_shown(card, push):
    lost, good = card.picture(), card.picture()
    card.engine.play("ready", [0, 1], [4000, 1])
    card.send(*ddp_picture(lost, push=False))
    assert card.send(*[ddp_push()] * push, wait_ms=30) == []
    assert card.discards == 1
    assert card.bad_packets > 0
    card.expect(card.send(*ddp_picture(good)), good)


def test_after_any_long_stall_only_whole_frames_are_shown(card):
    stall_cycles = round(2500 * card.core_hz / card.plan.min_core_hz)
    for stall_at in range(100, 6000, 450):
        card.power_up()
        pictures = [card.picture() for _ in range(5)]
        card.engine.play("ready", [1, 0, 1], [stall_at, stall_cycles, 1])
        shown = card.send(*(packet for picture in pictures for packet in ddp_picture(picture)))
        whole = [card.crop(picture).tobytes() for picture in pictures]
        assert card.bad_packets > 0
        assert {frame.tobytes() for frame in shown} <= set(whole)
        assert shown[-1].tobytes() == whole[-1]


def flipped(frame):
    cycles = to_cycles([sealed(frame)])
    cycles[len(cycles) // 2] ^= 1
    return cycles


def with_error(frame):
    cycles = to_cycles([sealed(frame)])
    cycles[30] ^= FALLING_CONTROL
    return cycles


@pytest.mark.parametrize(
    "damage",
    [
        flipped,
        with_error,
        lambda frame: to_cycles([sealed(frame)[:-1]]),
        lambda frame: to_cycles([sealed(frame.ljust(1515))]),
        lambda frame: to_cycles([sealed(frame.ljust(2048 + 100))]),
        lambda frame: to_cycles([sealed(frame.ljust(9000))]),
    ],
)
def test_a_damaged_packet_counts_as_left_out_and_its_push_is_ignored(card, damage):
    old, new = card.picture(), card.picture()
    card.send(*ddp_picture(old))
    packets = ddp_picture(new, push=False)
    card.cable.send(packets[:1])
    card.cable.send_cycles(damage(packets[1]))
    card.cable.send(packets[2:])
    card.cable.send_cycles(damage(ddp_push()))
    assert card.run() == []
    assert card.bad_packets == 2
    flat(new)[1440:2880] = flat(old)[1440:2880]
    card.expect(card.send(ddp_push()), new)


@pytest.mark.parametrize(
    ("card", "packets"),
    [("fixed", 3000), ("universal", 3000), pytest.param("fixed", 100_000, marks=pytest.mark.slow)],
    indirect=["card"],
)
def test_noise_causes_no_hang_and_no_write_outside_the_frame(card, packets):
    card.engine.play("replies", 0x100, cycles=packets)
    shown = answers = 0
    for cycles in noise(packets, 70, 30):
        card.cable.send_cycles(cycles)
        shown += len(card.run())
        answers += len(card.cable.received())
    assert min(shown, answers) > packets / 100
    assert card.bad_packets > packets / 5

    # Only time frees a universe from a source that the noise has made up.
    for protocol in ["ddp", "artnet", "colorlight"]:
        picture = card.picture()
        card.expect(card.send(*STREAMS[protocol](picture, 0))[-1:], picture)
