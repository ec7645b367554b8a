"""When a frame is shown, for senders that give no sync or stop giving it."""

from support.benches.ethernet import flat
from support.senders import art_picture, colorlight_picture, colorlight_show, ddp_picture, ddp_push


def test_with_no_sync_each_frame_is_shown_at_its_last_pixel(card):
    pictures = [card.picture() for _ in range(3)]
    packets = [packet for picture in pictures for packet in art_picture(picture)]
    card.expect(card.send(*packets), *pictures)


def test_a_frame_out_of_order_is_shown_whole_after_a_pause(card):
    picture = card.picture()
    packets = art_picture(picture)
    assert card.send(*packets[:2], *reversed(packets[2:]), wait_ms=10) == []
    card.expect(card.run(wait_ms=10), picture)


def test_frames_of_only_the_changed_packets_are_told_apart(card):
    first, second = card.picture(), card.picture()
    card.send(*art_picture(first))
    flat(first)[1020:3060] = flat(second)[1020:3060]
    assert card.send(*art_picture(second)[2:6]) == []
    card.expect(card.send(art_picture(card.picture())[4]), first)


def test_a_sender_with_a_smaller_picture_is_shown_when_it_starts_over(card):
    first, second = card.picture(), card.picture()
    assert card.send(*art_picture(first)[:5]) == []
    flat(first)[5 * 510 :] = 0
    card.expect(card.send(*art_picture(second)[:5]), first)


def test_repeated_packets_do_not_tear_a_frame(card):
    picture = card.picture()
    doubled = [packet for packet in ddp_picture(picture, 300, push=False) for _ in range(2)]
    card.expect(card.send(*doubled), picture)


def test_a_card_that_joins_in_mid_frame_falls_into_step(card):
    pictures = [card.picture() for _ in range(3)]
    packets = [packet for picture in pictures for packet in art_picture(picture)]
    card.expect(card.send(*packets[9:])[-2:], *pictures[1:])


def test_when_syncs_stop_frames_are_shown_again(card):
    picture = card.picture()
    assert card.send(ddp_push(), *ddp_picture(picture, push=False), wait_ms=80) == []
    card.expect(card.run(wait_ms=20), picture)
    picture = card.picture()
    card.expect(card.send(*ddp_picture(picture, push=False)), picture)


def test_a_frame_whose_show_packet_never_comes_is_given_up(card):
    assert card.send(*colorlight_picture(card.picture()), wait_ms=110) == []
    assert card.discards == 1
    assert card.send(colorlight_show()) == []
