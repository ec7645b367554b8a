"""A card from power-up: its MAC address, its key, its boot count and its saved configuration."""

import random
from dataclasses import replace
from importlib import metadata
from zlib import crc32

import pytest

from rxcard.planner.capacity import SECTOR_BYTES, flash_map
from rxcard.planner.universal.boot import first_flash
from rxcard.planner.universal.boot_count import boot_count_sectors, record_place
from rxcard.planner.universal.image import ConfigurationImage, image_id
from rxcard.planner.universal.management import CardFlags, Operation, Outcome, card_mac
from rxcard.sim.models.flash import PARTS, FlashOpcode, FlashPart, FlashState
from support.benches.management import (
    BOARD,
    KEY,
    LAYOUT,
    PLACES,
    SPARE_ID,
    ManagedCard,
    flash_state,
    image,
    target_of,
)

UPPER_HALF = range(PLACES.golden, PLACES.size)
KEY_RECORD_1 = "72786b79000000018f1c7be2a4d9035e66b0c1f7529a3d487370617265206964584c991b"


def protected(card):
    state = card.flash.state()
    return state.part.protected(state.status)


def test_a_new_flash_starts_the_card_with_its_wall():
    wall = image("left wall")
    state = flash_state(key=None).holding({0: first_flash(PLACES, b"gateware", wall, KEY)})
    card = ManagedCard(state, asleep=True, worst=True)
    assert card.hello() == {
        "protocol": 1,
        "flags": CardFlags.KEYED | CardFlags.CONFIGURED | CardFlags.SAVED_IN_0,
        "source": 2,
        "prefix": 23,
        "ip": bytes([192, 0, 2, 7]),
        "mac": bytes.fromhex("021122334455"),
        "port": 4050,
        "layout": LAYOUT,
        "image_id": image_id(wall),
        "fingerprint": 0xF1000009,
        "board": BOARD,
        "version": metadata.version("rxcard"),
        "name": "left wall",
    }
    assert tuple(card.taken("words")) == ConfigurationImage.unpack(wall).parameters
    assert [bits & 5 for _, bits in card.states] == [1] * (len(card.states) - 1) + [4]
    assert card.broken_rules() == set()


@pytest.mark.parametrize("part", ["W25Q32JV", "GD25Q32"])
@pytest.mark.parametrize("key", [KEY, None])
def test_the_mac_address_is_made_from_the_whole_unique_id(part, key):
    card = ManagedCard(state := flash_state(part, key=key, seed=7))
    assert card.mac == card_mac(state.unique_id)
    assert card.mac[0] & 3 == 2
    assert {bits >> 4 for _, bits in card.states if bits & 8} == {int.from_bytes(card.mac)}
    assert card.broken_rules() == set()


@pytest.mark.parametrize(
    ("unique_id", "is_used"),
    [(bytes(8), False), (b"\xff" * 8, False), (bytes(7) + b"\x01", True), (b"\xff\0" * 4, True)],
)
def test_the_spare_id_stands_in_for_one_that_is_none(unique_id, is_used):
    card = ManagedCard(replace(flash_state(), unique_id=unique_id))
    assert card.mac == card_mac(unique_id if is_used else SPARE_ID)
    assert card.states[-1][1] & 8
    card = ManagedCard(replace(flash_state(key=None), unique_id=unique_id))
    assert bool(card.states[-1][1] & 8) == is_used


def test_a_card_with_no_key_takes_a_wall_and_writes_nothing():
    card = ManagedCard(flash_state(key=None, slots=[image("saved")]))
    assert (card.flags, card.nonce) == (CardFlags.CONFIGURED | CardFlags.SAVED_IN_0, 0)
    card.configure(image("new"))
    assert card.hello()["name"] == "new"
    assert card.ask(Operation.READ, 0, length=8) == Outcome.NO_FLASH
    assert card.ask(Operation.PROGRAM, 0, bytes(8)) == Outcome.NO_FLASH
    assert card.ask(Operation.ERASE_SECTOR) == card.ask(Operation.ERASE_BLOCK) == Outcome.NO_FLASH
    assert (card.flash.writes(), card.broken_rules()) == ([], set())


@pytest.mark.parametrize(("at", "resealed"), [(0, True), (7, True), (12, False), (35, False)])
def test_a_damaged_key_record_is_no_key(at, resealed):
    state = flash_state()
    record = bytearray(state.contents[PLACES.key : PLACES.key + 36])
    record[at] ^= 2
    if resealed:
        record[32:] = crc32(record[:32]).to_bytes(4, "little")
    card = ManagedCard(state.holding({PLACES.key: bytes(record)}))
    assert (card.flags, card.flash.writes()) == (0, [])


@pytest.mark.parametrize("part", ["W25Q32JV", "GD25Q32"])
@pytest.mark.parametrize("status", [0, 0x1C, 0x38, 0x58, 0x0200, 0x4218])
def test_the_upper_half_gets_protected_once(part, status):
    card = ManagedCard(flash_state(part, status=status))
    assert (protected(card), card.flags) == (UPPER_HALF, CardFlags.KEYED)
    assert card.flash.state().status >> 8 == status >> 8 & 2
    assert card.broken_rules() == set()
    assert all(write.addresses for write in ManagedCard(card.flash.state()).flash.writes())


def test_the_smallest_flash_has_its_own_map_and_protection():
    board = "colorlight-i5-v7.0"
    places = flash_map(target_of(board))
    state = flash_state("GD25Q16C", status=0x21C, slots=[b"", image()], places=places)
    card = ManagedCard(state, board=board)
    assert protected(card) == range(1 << 20, 2 << 20)
    assert card.flags == CardFlags.KEYED | CardFlags.CONFIGURED | CardFlags.SAVED_IN_1
    assert card.ask(Operation.READ, places.key, length=8) == Outcome.REFUSED
    assert card.ask(Operation.ERASE_BLOCK, places.boot_count) == Outcome.REFUSED
    assert card.ask(Operation.STAGE, places.slot_bytes - 8, bytes(16)) == Outcome.REFUSED
    card.configure(image("new"))
    assert card.broken_rules() == set()


class W25X(FlashPart):
    jedec_id = b"\xef\x30\x16"


@pytest.mark.parametrize(
    "part", [FlashPart(0xC2, PLACES.size, 8), W25X(0xEF, PLACES.size, 8), PARTS["W25Q64JV"]]
)
def test_the_status_of_another_part_is_left_alone(part):
    card = ManagedCard(FlashState.erased(part).holding({0: flash_state().contents}))
    assert (card.flash.state().status, card.flags) == (0, CardFlags.KEYED)


def test_each_power_up_counts_one_and_every_eighth_erases():
    state, counts, erased = flash_state(count=0x00FFFFF4), [], []
    for _ in range(34):
        card = ManagedCard(state)
        state = card.flash.state()
        counts.append(card.nonce >> 32)
        erased += [w.addresses for w in card.flash.writes() if w.addresses and w.page is None]
        assert (card.flags, card.broken_rules()) == (CardFlags.KEYED, set())
    assert counts == [0x00FFFFF5 + n for n in range(34)]
    sectors = [PLACES.boot_count + SECTOR_BYTES, PLACES.boot_count] * 2
    assert erased == [range(start, start + SECTOR_BYTES) for start in sectors]


def test_no_nonce_recurs_whenever_the_power_is_cut():
    rng, state, used, cuts = random.Random(0), flash_state(status=0x18), [], 0
    for seed in range(160):
        card = ManagedCard(state)
        assert card.flags == CardFlags.KEYED
        assert card.broken_rules() <= {"weak-page"}
        if rng.random() < 0.7:
            write = rng.choice(card.flash.writes())
            state = card.flash.cut(rng.randrange(write.start_ps, write.end_ps), seed)
            cuts += bool(state.weak)
        else:
            used.append(card.nonce >> 32)
            state = card.flash.state().later(seed)
    assert used == sorted(set(used))
    assert min(len(used), cuts) > 32


def test_a_reset_during_an_erase_loses_neither_the_key_nor_the_wall():
    card = ManagedCard(flash_state(status=0x18, slots=[image()]), scale=1e-3)
    before, flags = card.nonce, card.flags
    assert card.exchange(card.order(Operation.ERASE_BLOCK).pack(KEY), cycles=2000) is None
    erase, reset_ps = card.flash.writes()[-1], card.engine.now_ps
    card.reset()
    assert erase.start_ps < reset_ps < erase.end_ps
    assert (card.flags, card.nonce >> 32) == (flags, (before >> 32) + 1)
    card.configure(image("new"))


def test_a_weak_last_record_is_made_solid_before_the_other_sector_is_erased():
    page = PLACES.boot_count + record_place(0x107) // 256 * 256
    mask = (bytes(record_place(0x107)) + b"\0\0\x01").ljust(256, b"\0")
    card = ManagedCard(replace(flash_state(count=0x107, status=0x18), weak={page: mask}))
    erase = next(write for write in card.flash.writes() if write.page is None)
    assert card.flash.cut(erase.start_ps - 1).weak == {}


@pytest.mark.parametrize(
    "state",
    [
        lambda: flash_state(count=None),
        lambda: flash_state(count=0x100).holding({PLACES.boot_count + 8: bytes(8)}),
        lambda: flash_state(count=0xFFFFFFFF),
        lambda: replace(flash_state(status=0x1C), part=FlashPart(0xC2, PLACES.size, 8)),
    ],
    ids=["no count", "worn out", "last count", "protected"],
)
def test_a_card_that_cannot_count_shows_its_wall_and_obeys_nothing(state):
    card = ManagedCard(state().holding({PLACES.slots[0]: image()}))
    assert CardFlags.FLASH_FAULT | CardFlags.CONFIGURED in card.flags
    order = card.order(Operation.STAGE, 0, bytes(8))
    answer = card.answer_to(order)
    assert (answer.outcome, answer.nonce) == (Outcome.FLASH_FAULT, order.nonce)


def test_the_first_form_of_the_key_and_the_boot_count_is_still_read():
    pieces = {0x3FE000: KEY_RECORD_1, 0x1F1010: "f5f4f3e5 0a0b0c1a"}
    state = flash_state(key=None).holding({at: bytes.fromhex(text) for at, text in pieces.items()})
    card = ManagedCard(state)
    assert (card.flags, card.nonce) == (CardFlags.KEYED, 0x0A0B0C1B << 32)
    assert card.flash.state().contents[0x1F1018:0x1F1020].hex() == "f5f4f3e40a0b0c1b"


def test_a_new_boot_count_is_random():
    assert len({boot_count_sectors() for _ in range(4)}) == 4
    with pytest.raises(ValueError, match="from 1 to"):
        boot_count_sectors(0)


@pytest.mark.parametrize(
    ("slots", "name", "flags"),
    [
        ([image("0"), image("1")], "0", CardFlags.SAVED_IN_0),
        ([b"", image("1")], "1", CardFlags.SAVED_IN_1),
        ([image("0")[:-1], image("1")], "1", CardFlags.SAVED_IN_1),
        ([image("0", layout=LAYOUT ^ 1), image("1")], "1", CardFlags.SAVED_IN_1),
        ([image("0")[:16], bytes(64)], "", 0),
    ],
)
def test_the_first_whole_slot_of_this_layout_is_loaded(slots, name, flags):
    card = ManagedCard(flash_state(slots=slots))
    assert card.flags == CardFlags.KEYED | flags | CardFlags.CONFIGURED * bool(name)
    assert card.hello()["name"] == name
    expected = ConfigurationImage.unpack(image(name)).parameters if name else ()
    assert tuple(card.taken("words")) == expected


def test_a_card_with_a_faulty_memory_stays_blank_and_can_be_updated():
    card = ManagedCard(flash_state(slots=[image(), image()]), memory_faulty=True)
    assert card.flags == CardFlags.KEYED | CardFlags.MEMORY_FAULTY
    assert card.apply(image()) == Outcome.DAMAGED
    card.do(Operation.PROGRAM, 0, b"gateware")
    assert (card.taken("words"), card.flash.state().contents[:8]) == ([], b"gateware")


def test_a_flash_that_stays_busy_is_given_up():
    card = ManagedCard(flash_state(status=0x18), scale=0.01)
    assert PARTS["W25Q32JV"].busy_times(scale=0.01)[FlashOpcode.ERASE_64K] * 70e6 > 2 * 40_960
    assert card.ask(Operation.ERASE_BLOCK) == Outcome.FLASH_FAULT
    assert card.ask(Operation.READ, length=8) == Outcome.FLASH_FAULT
    assert card.flags == CardFlags.KEYED | CardFlags.FLASH_FAULT
    card.configure(image())
    assert card.broken_rules() == set()
