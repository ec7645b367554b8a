"""Each operation and each refusal, at the mailbox of a card with a flash and a memory."""

import random
from itertools import pairwise
from struct import pack
from zlib import crc32

import numpy as np
import pytest

from rxcard.gateware.parameters import LOAD_CYCLES
from rxcard.host.management.client import ManagementClient
from rxcard.host.management.configuring import running_image
from rxcard.host.management.flash import CardFlash
from rxcard.planner.capacity import BLOCK_BYTES, SECTOR_BYTES
from rxcard.planner.probe import MOST_WORDS, Reply, Request
from rxcard.planner.universal.image import ConfigurationImage, image_id
from rxcard.planner.universal.management import (
    ANSWER_MARK,
    EVERY_CARD,
    NO_KEY,
    TRIAL_S,
    CardFlags,
    Operation,
    Outcome,
)
from support.benches.management import (
    BOARD,
    KEY,
    LAYOUT,
    MILLISECOND_CYCLES,
    PLACES,
    ManagedCard,
    damaged_orders,
    flash_state,
    image,
    survives,
)

TRIAL_CYCLES = TRIAL_S * 1000 * MILLISECOND_CYCLES
RUNS = tuple(random.Random(1).sample(range(1 << 32), 300))
OLD, NEW = image("old", RUNS[:5]), image("the new wall", RUNS, sources=b"wall file")
SLOT, RUNNING = PLACES.slot_bytes, CardFlags.KEYED | CardFlags.CONFIGURED | CardFlags.SAVED_IN_0


def parameters(whole):
    return list(ConfigurationImage.unpack(whole).parameters)


def resealed(whole, word, value):
    body = whole[: 4 * word] + value.to_bytes(4) + whole[4 * word + 4 : -4]
    return body + crc32(body).to_bytes(4, "little")


SPARE = len(NEW) // 4 - 8 - len(parameters(NEW)) - len(RUNS)
"""The words of its sources and its padding."""


@pytest.fixture
def card():
    card = ManagedCard(flash_state(slots=[OLD], status=0x18))
    card.taken("words")
    yield card
    assert card.broken_rules() == set()


def test_a_wall_is_applied_in_the_dark_and_can_be_read_back(card):
    card.stage(NEW)
    assert card.taken("state") == card.taken("words") == []
    card.engine.play("is_dark", [0, 1], [20_000, 1])
    dark_from = card.engine.cycles + 20_000
    card.do(Operation.APPLY, image_id(NEW))
    (rises, _), (clears, _), (cleared, _), (falls, _) = states = card.taken("state", timed=True)
    cycles, words = zip(*card.taken("words", timed=True), strict=True)
    assert ([bits & 3 for _, bits in states], list(words)) == ([1, 3, 1, 0], parameters(NEW))
    assert rises < dark_from < clears < cleared <= cycles[0]
    assert cycles[-1] + LOAD_CYCLES < falls
    assert card.flags == RUNNING | CardFlags.ON_TRIAL

    card.do(Operation.CONFIRM, image_id(NEW))
    card.engine.run_cycles(TRIAL_CYCLES + 5000)
    status = card.hello()
    assert (status["flags"], status["image_id"]) == (RUNNING, image_id(NEW))
    card.stage(image("staged, and not applied"))
    first = card.do(Operation.RECALL, 0, length=1024)
    assert first + card.do(Operation.RECALL, 1024, length=len(NEW) - 1024) == NEW


@pytest.mark.parametrize("slots", [[OLD], []])
def test_a_trial_that_runs_out_is_undone(slots):
    card = ManagedCard(flash_state(slots=slots))
    before = card.hello()
    assert card.apply(NEW) == Outcome.DONE
    began = card.taken("state", timed=True)[-1][0]
    card.taken("words")
    assert card.ask(Operation.STAGE, 0, bytes(8)) == Outcome.REFUSED
    assert card.ask(Operation.APPLY, image_id(OLD)) == Outcome.REFUSED
    assert card.ask(Operation.CONFIRM, image_id(NEW) ^ 1 << 31) == Outcome.REFUSED
    card.engine.run_cycles(TRIAL_CYCLES + 5000)
    states = card.taken("state", timed=True)
    assert [bits & 3 for _, bits in states] == [1, 3, 1, 0]
    assert TRIAL_CYCLES - MILLISECOND_CYCLES <= states[0][0] - began < TRIAL_CYCLES + 1000
    assert card.taken("words") == (parameters(OLD) if slots else [])
    assert card.hello() == before | {"flags": before["flags"] | CardFlags.UNDONE}
    assert card.ask(Operation.CONFIRM, image_id(NEW)) == Outcome.REFUSED
    assert card.ask(Operation.RECALL, length=8) == (Outcome.DONE if slots else Outcome.REFUSED)
    card.configure(NEW)
    assert CardFlags.UNDONE not in card.flags


def test_an_undo_to_blank_does_not_load_what_earlier_gateware_left_in_the_memory():
    card = ManagedCard(flash_state())
    card.engine.write_ram("staging", np.frombuffer(OLD, ">u4"))
    for wall in (OLD, NEW):
        assert card.apply(wall) == Outcome.DONE
        card.engine.run_cycles(TRIAL_CYCLES + 5000)
        assert card.flags == CardFlags.KEYED | CardFlags.UNDONE


@pytest.mark.parametrize("is_heard", [True, False])
def test_neither_a_flood_nor_a_stalled_link_holds_an_undo_up(card, is_heard):
    assert card.apply(NEW) == Outcome.DONE
    card.taken("words")
    card.engine.play("listening", is_heard)
    for _ in range(500):
        card.post(card.order(Operation.HELLO).pack(NO_KEY))
    card.engine.run_cycles(TRIAL_CYCLES + 5000)
    assert card.engine.waiting("orders")
    assert card.taken("words") == parameters(OLD)


@pytest.mark.parametrize(
    "whole",
    [
        NEW[:100] + b"?" + NEW[101:],
        resealed(NEW, 0, int.from_bytes(b"rxcg")),
        resealed(NEW, 1, 2),
        resealed(NEW, 2, LAYOUT ^ 1 << 31),
        *(resealed(NEW, 3, n) for n in (0, 6, len(NEW) // 4 - 2, SLOT // 4 + 2)),
        resealed(NEW, 3, len(NEW) // 4 + (1 << 17)),
        *(resealed(NEW, 4, n) for n in (len(parameters(NEW)) + SPARE + 1, SLOT // 4, 1 << 31)),
        *(resealed(NEW, 5, n) for n in (len(RUNS) + SPARE + 1, len(RUNS) + (1 << 17), 0xFFFFFFFF)),
    ],
    ids=lambda whole: whole[:24].hex(),
)
def test_an_image_that_is_not_whole_changes_nothing(card, whole):
    assert card.apply(whole) == Outcome.DAMAGED
    assert (card.flags, card.hello()["image_id"]) == (RUNNING, image_id(OLD))
    assert card.taken("state") == card.taken("words") == []


def test_an_image_must_be_the_one_that_is_named(card):
    card.stage(NEW)
    assert card.ask(Operation.APPLY, image_id(NEW) ^ 1) == Outcome.DAMAGED
    assert card.ask(Operation.APPLY, image_id(NEW)) == Outcome.DONE


def test_the_smallest_and_the_largest_image(card):
    card.configure(ConfigurationImage(LAYOUT, ()).pack())
    assert (card.taken("words"), card.hello()["name"]) == ([], "")
    largest = image("n" * 32, sources=bytes(SLOT - len(image("n" * 32))))
    assert len(largest) == SLOT
    # The other half holds OLD, and zeros from there on.
    card.stage(largest[:1024])
    card.do(Operation.STAGE, SLOT - 8, largest[-8:])
    card.do(Operation.APPLY, image_id(largest))
    assert card.do(Operation.RECALL, SLOT - 8, length=8) == largest[-8:]
    assert card.hello()["name"] == "n" * 32


def test_the_picture_starts_over_when_it_is_wanted_and_waits_for_orders(card):
    engine, rng = card.engine, random.Random(2)
    card.configure(NEW)
    assert card.taken("picture") == []
    for cycles in range(40, 60):
        engine.play("picture_wanted", [1, 0], [cycles, 1])
    engine.run_cycles(1100)
    starts = card.taken("picture")
    assert starts.count(RUNS[0]) > 10
    assert all(b in (RUNS[0], RUNS[RUNS.index(a) + 1]) for a, b in pairwise(starts))

    engine.play("picture_wanted", 1)
    engine.play("picture_ready", [*(rng.random() < 0.02 for _ in range(30_000)), 1])
    while engine.waiting("picture_ready"):
        assert card.do(Operation.RECALL, 8, length=16) == NEW[8:24]
        card.stage(OLD)
    engine.run_cycles(2000)
    assert tuple(card.taken("picture")) == RUNS
    card.do(Operation.APPLY, image_id(OLD))
    assert tuple(card.taken("picture")) == RUNS[:5]


def test_the_flash_is_erased_programmed_and_read(card):
    page, top = random.Random(3).randbytes(256), PLACES.boot_count
    for address in (top - 256, top - SECTOR_BYTES - 256, top - BLOCK_BYTES - 256):
        card.do(Operation.PROGRAM, address, page)
    assert card.do(Operation.READ, top - 1024, length=1024) == b"\xff" * 768 + page
    card.do(Operation.ERASE_SECTOR, top - SECTOR_BYTES)
    assert card.flash.state().contents.count(page) == 2
    card.do(Operation.ERASE_BLOCK, top - BLOCK_BYTES)
    card.do(Operation.PROGRAM, 248, page[:8])
    contents = card.flash.state().contents
    assert (contents.count(page), contents[240:264]) == (1, b"\xff" * 8 + page[:8] + b"\xff" * 8)
    for address in (PLACES.key - 8, PLACES.key + SECTOR_BYTES, PLACES.size - 8, top):
        assert card.do(Operation.READ, address, length=8) == contents[address : address + 8]


def test_the_probe_gets_its_words_and_requests(card):
    card.do(Operation.PROBE_WORDS, MOST_WORDS - 256, pack(">256I", *RUNS[:256]))
    card.do(Operation.PROBE_WORDS, 3, pack(">2I", 7, 9))
    cycles, words = zip(*card.taken("probe_words", timed=True), strict=True)
    expected = [*enumerate(RUNS[:256], MOST_WORDS - 256), (3, 7), (4, 9)]
    assert [(each & 0xFFF, each >> 12) for each in words] == expected
    assert min(b - a for a, b in pairwise(cycles)) >= 4
    assert card.do(Operation.PROBE, Request.LOAD, length=8) == bytes([Reply.IDLE]) * 8
    card.engine.play("playing", 1)
    assert card.ask(Operation.PROBE, Request.LOAD) == Outcome.REFUSED
    assert card.ask(Operation.PROBE_WORDS, 0, bytes(8)) == Outcome.REFUSED
    assert card.do(Operation.PROBE, Request.KEEP, length=8) == bytes([Reply.PLAYING]) * 8
    assert card.do(Operation.PROBE, Request.STOP) == b""
    assert (card.taken("requests"), card.taken("probe_words")) == (list(b"LKS"), [])


def out_of_bounds():
    """The operation, the address, the data and the length of each."""
    eight, sixteen, far = bytes(8), bytes(16), [1 << bit for bit in range(22, 32)]
    yield from ((number, 0, b"", 0) for number in (11, 12, 16 + Operation.ERASE_SECTOR, 134, 255))
    for operation in (Operation.STAGE, Operation.PROGRAM, Operation.PROBE_WORDS):
        for data, length in [(b"", 0), (b"", 8), (eight, 0), (eight, 9), (eight, 16), (sixteen, 8)]:
            yield operation, 0, data, length
        yield from [(operation, 0, bytes(1032), 1032), (operation, 0, eight, 8 + 2048)]
        yield from ((operation, address, eight, 8) for address in far)
    for operation in (Operation.RECALL, Operation.READ):
        yield from ((operation, 0, b"", length) for length in (0, 4, 12, 1032, 2056, 0x8008))
        yield from ((operation, address, b"", 8) for address in (1, 4, *far))
        yield operation, 0, eight, 8
    for address in (SLOT - 8, SLOT, 2 * SLOT - 8, 2 * SLOT, 4):
        yield from [(Operation.STAGE, address, sixteen, 16), (Operation.RECALL, address, b"", 16)]
    key = PLACES.key
    for address in (key - 8, key, key + 8, key + 4080, key + PLACES.size, 4088, PLACES.size - 8):
        yield Operation.READ, address, b"", 16
    for address in (PLACES.boot_count, PLACES.golden, PLACES.key, PLACES.size - BLOCK_BYTES, *far):
        yield from [
            (Operation.ERASE_SECTOR, address, b"", 0),
            (Operation.PROGRAM, address, eight, 8),
        ]
        yield Operation.ERASE_BLOCK, address, b"", 0
    yield from [(Operation.ERASE_SECTOR, 2048, b"", 0), (Operation.ERASE_BLOCK, 0x8000, b"", 0)]
    for operation in (Operation.ERASE_SECTOR, Operation.ERASE_BLOCK, Operation.APPLY):
        yield from [(operation, 0, eight, 8), (operation, 0, eight, 0), (operation, 0, b"", 8)]
    for address, length in [(248, 16), (4, 8), (0, 264), (0, 520), (8, 1024)]:
        yield Operation.PROGRAM, address, bytes(length), length
    for address in (MOST_WORDS - 1, 4095, 4096):
        yield Operation.PROBE_WORDS, address, eight, 8
    yield from [(Operation.PROBE, 256, b"", 0), (Operation.PROBE, 0, b"", 1032)]
    yield Operation.CONFIRM, image_id(OLD), b"", 0


def test_what_is_out_of_bounds_is_refused(card):
    writes, memory = len(card.flash.writes()), card.engine.read_ram("staging", 0, SLOT // 2)
    assert [each for each in out_of_bounds() if card.ask(*each) != Outcome.REFUSED] == []
    assert len(card.flash.writes()) == writes
    assert (card.engine.read_ram("staging", 0, SLOT // 2) == memory).all()
    assert card.taken("probe_words") == card.taken("requests") == card.taken("state") == []


def test_an_order_needs_the_key(card):
    order = card.order(Operation.READ, PLACES.slots[0], length=8)
    for key in (NO_KEY, *((int.from_bytes(KEY) ^ 1 << bit).to_bytes(16) for bit in range(128))):
        answer = card.answer_to(order, key)
        assert (answer.outcome, answer.nonce, answer.data) == (Outcome.WRONG_KEY, order.nonce, b"")
    assert card.answer_to(order).data == OLD[:8]


def test_the_tag_is_siphash_for_any_key_and_every_length():
    """The bench makes each order's tag, and checks each answer's, with the siphash24 library."""
    rng = random.Random(5)
    keys = [b"\xff" * 16, bytes(range(16)), *(rng.randbytes(16) for _ in range(6))]
    for first, key in enumerate(keys, 1):
        card = ManagedCard(flash_state(key=key, slots=[OLD]), key=key)
        for length in range(8 * first, 1025, 8 * len(keys)):
            card.do(Operation.STAGE, 0, rng.choice([b"\xff" * length, rng.randbytes(length)]))
            assert card.do(Operation.RECALL, length=length) == OLD.ljust(1024, b"\0")[:length]


def test_the_nonce_carries_into_its_next_byte(card):
    first = card.nonce
    for _ in range(257):
        card.do(Operation.RECALL, length=8)
    assert card.nonce == first + 257


def test_the_hosts_client_saves_a_wall_and_reads_it_back():
    card = ManagedCard(flash_state(slots=[OLD]))
    flash = CardFlash(client := ManagementClient(card, KEY), PLACES)
    assert (client.status.name, client.status.is_board(BOARD)) == ("old", True)
    flash.save(NEW, flash.saved()[0])
    assert card.broken_rules() == set()
    client = ManagementClient(ManagedCard(card.flash.state()), KEY)
    assert CardFlags.SAVED_IN_1 in client.status.flags
    assert running_image(client).pack() == NEW


def test_no_bit_of_an_order_can_change(card):
    whole = card.order(Operation.PROGRAM, 0, bytes(8)).pack(KEY)
    flipped = [(int.from_bytes(whole) ^ 1 << bit).to_bytes(40) for bit in range(320)]
    # The mark and the card take 64 bits, and one more makes it a HELLO.
    assert survives(card, flipped) == {Outcome.WRONG_KEY: 320 - 65}


def test_a_replay_is_stale_also_after_a_power_cut():
    card, heard = ManagedCard(flash_state(slots=[OLD])), []
    for fields in [(Operation.STAGE, 0, bytes(8)), (Operation.ERASE_SECTOR, 0)]:
        heard.append(card.order(*fields).pack(KEY))
        card.do(*fields)
    assert survives(card, heard) == {Outcome.STALE: 2}
    card = ManagedCard(card.flash.cut(card.engine.now_ps))
    assert survives(card, heard) == {Outcome.STALE: 2}


def test_what_is_not_an_order_for_this_card_gets_no_answer(card):
    erase, hello = card.order(Operation.ERASE_SECTOR), card.order(Operation.HELLO)
    other = card.mac[:5] + bytes([card.mac[5] ^ 1])
    orders = [erase._replace(card=EVERY_CARD), *(o._replace(card=other) for o in (erase, hello))]
    for message in (*(order.pack(KEY) for order in orders), erase.pack(KEY, ANSWER_MARK)):
        assert card.exchange(message, cycles=3000) is None
    assert card.answer_to(hello, NO_KEY).nonce == hello.nonce


def test_damaged_orders_change_nothing(card):
    card.stage(image("next"))
    outcomes = survives(card, [*damaged_orders(card, 1000)])
    assert outcomes[Outcome.WRONG_KEY] > 400
    assert outcomes[Outcome.STALE] > 100
    card.do(Operation.APPLY, image_id(image("next")))


def test_an_answer_comes_at_a_byte_in_two_cycles_and_waits_for_the_link(card):
    card.post(hello := card.order(Operation.HELLO).pack(NO_KEY))
    card.engine.run_cycles(3000)
    cycles, heard = zip(*card.taken("answers", timed=True), strict=True)
    assert cycles[-1] - cycles[0] == 2 * (len(heard) - 1)
    card.engine.play("listening", [*random.Random(4).choices([0, 1], k=3000), 1])
    assert card.exchange(hello) == bytes(each & 0xFF for each in heard)
