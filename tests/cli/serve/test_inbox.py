import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxcard.cli.host.protocols import Encoder
from rxcard.cli.serve.inbox import Inbox, Packet, SerialSplitter, place_of
from rxcard.config.inputs.control import Message
from support.benches.receiver import adalight, tpm2
from support.live import BOTH_WALL, picture_of
from support.walls import plan_of


def deliver(inbox, protocol, datagrams):
    for data in datagrams:
        inbox.add(Packet(data, *place_of(protocol, data)))


def frames_of(protocol):
    encoder = Encoder(plan_of(BOTH_WALL).inputs, protocol)
    return [encoder.packets(picture_of(n)) for n in range(4)]


@pytest.mark.parametrize("protocol", ["ddp", "artnet", "sacn"])
def test_only_the_latest_whole_frame_is_taken(protocol):
    inbox, (a, b, c, d) = Inbox(), frames_of(protocol)
    deliver(inbox, protocol, [*a, b"other", *b, *c, d[0]])
    assert ([packet.data for packet in inbox.take()], inbox.dropped) == ([b"other", *c], 2)
    assert inbox.take() == []
    deliver(inbox, protocol, d[1:])
    assert [packet.data for packet in inbox.take()] == d


def test_a_packet_that_later_frames_leave_out_is_not_lost_with_its_frame():
    inbox, (a, b, *_) = Inbox(), frames_of("artnet")
    deliver(inbox, "artnet", [*a, *b[1:]])
    assert [packet.data for packet in inbox.take()] == [a[0], *b[1:]]


def test_with_no_sync_a_frame_ends_where_the_next_begins():
    inbox, (a, b, *_) = Inbox(), frames_of("artnet")
    deliver(inbox, "artnet", [*a[:-1], *b[:2]])
    assert [packet.data for packet in inbox.take()] == a[:-1]


@given(st.integers(1, 40))
def test_a_serial_stream_is_cut_into_its_messages_however_it_arrives(size):
    pixels = np.frombuffer(b"AdaRx\xc9\xda123", np.uint8)[:9]
    frames = [adalight(pixels), tpm2(pixels), adalight(pixels, count=3)]
    stream = (
        b"Ada123" + frames[0] + Message(0, 4).pack() + frames[1] + b"?" * 20 + frames[2] + b"Ad"
    )
    splitter = SerialSplitter(canvas_pixels=3)
    packets = [
        p for at in range(0, len(stream), size) for p in splitter.feed(stream[at : at + size])
    ]
    assert b"".join(packet.data for packet in packets + splitter.flush()) == stream
    assert [packet.data for packet in packets if packet.place] == frames
