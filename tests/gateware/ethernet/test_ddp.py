from itertools import pairwise

import numpy as np
import pytest

from support.benches.ethernet import flat
from support.senders import BROADCAST_MAC, DDP, ddp, ddp_picture, ddp_push, udp


@pytest.mark.parametrize("type_", [0x00, 0x01, 0x0B, 0x0D, 0x9C])
def test_the_types_that_senders_use_are_all_8_bit_rgb(card, type_):
    picture = card.picture()
    card.expect(card.send(*ddp_picture(picture, type_=type_)), picture)
    assert card.bad_packets == 0


@pytest.mark.parametrize("size", [1440, 1001, 700, 131])
@pytest.mark.parametrize(
    ("type_", "channels", "depth"), [(0x0B, 3, 1), (0x0C, 3, 2), (0x1B, 4, 1), (0x1C, 4, 2)]
)
def test_any_format_cut_anywhere(card, type_, channels, depth, size):
    samples = card.picture(channels * depth)
    shown = card.send(*ddp_picture(samples, size, type_=type_))
    card.expect(shown, samples[..., ::depth][..., :3])


@pytest.mark.parametrize(
    ("type_", "channels", "depth"), [(0x0B, 3, 1), (0x0C, 3, 2), (0x1B, 4, 1), (0x1C, 4, 2)]
)
def test_packets_shorter_than_a_pixel_make_a_frame_without_a_push(card, type_, channels, depth):
    """The window's first pixels and its last come a few bytes at a time."""
    samples, rng = card.picture(channels * depth), np.random.default_rng(type_)
    start, stop = (
        n * channels * depth for n in (card.window.pixels.start, card.window.pixels.stop)
    )
    cuts = {start, *range(start, stop, 1000), *range(stop - 9, stop + 1)}
    cuts |= {*(start + np.cumsum(rng.integers(1, 9, 30))).tolist()}
    packets = [ddp(a, flat(samples)[a:b].tobytes(), type_=type_) for a, b in pairwise(sorted(cuts))]
    card.expect(card.send(*packets, wait_ms=25), samples[..., ::depth][..., :3])


def test_a_timecode_is_skipped(card):
    picture = card.picture()
    card.expect(card.send(*ddp_picture(picture, flags=0x50)), picture)


def test_after_one_push_frames_wait_for_theirs(card):
    picture = card.picture()
    assert card.send(ddp_push()) == []
    assert card.send(*ddp_picture(picture, push=False), wait_ms=30) == []
    everyone = ddp_push(to="255.255.255.255", mac=BROADCAST_MAC)
    card.expect(card.send(everyone, everyone), picture)


def test_packets_that_are_left_out_keep_their_content(card):
    old, new = card.picture(), card.picture()
    card.send(*ddp_picture(old))
    packets = ddp_picture(new)
    flat(new)[1440:2880] = flat(old)[1440:2880]
    card.expect(card.send(*packets[:1], *packets[2:]), new)


def test_lengths_are_clipped_to_the_packet_and_the_canvas(card):
    picture = card.picture()
    card.send(*ddp_picture(picture))
    at = 3 * (5 * 70 + 20)
    flat(picture)[at : at + 3] = 7
    flat(picture)[at + 30 : at + 33] = 9
    shown = card.send(
        ddp(at, b"\7\7\7", length=1440),  # Its padding is no pixel.
        ddp(at + 30, b"\t" * 60, length=3),
        *(ddp(at + (1 << bit), bytes(300)) for bit in range(13, 32)),
        ddp(0xFFFF_FFFF, bytes(1440)),
        ddp_push(),
    )
    card.expect(shown, picture)


def test_what_is_not_for_the_display_is_not_drawn(card):
    white = np.full(1440, 255, np.uint8).tobytes()
    others = [ddp(1440, white, flags=0x41 | flag) for flag in (0x02, 0x04, 0x08)]
    others += [ddp(1440, white, flags=0x41, device=device) for device in (0, 246, 250, 251, 254)]
    assert card.send(*others, wait_ms=30) == []
    assert card.bad_packets == 0
    assert card.send(ddp(1440, white, flags=0x81), udp(DDP, b"\x41\0\0\1"), wait_ms=30) == []
    assert card.bad_packets == 2
    assert len(card.send(ddp(1440, white, flags=0x41, device=255))) == 1
