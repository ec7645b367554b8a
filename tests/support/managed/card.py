"""A universal card in Python, written from planner/universal/management.py and not from gateware.

It starts by the boot model, from the flash model. It takes its addresses from the wall file in an
image, so it does not depend on the layout of the parameters.
"""

import json
import random
import tomllib
from ipaddress import IPv4Interface
from zlib import crc32

import numpy as np

from rxcard.boards.records import split_stamp
from rxcard.config.inputs import CONTROL_PORT
from rxcard.planner.capacity import FlashMap, flash_map
from rxcard.planner.control import REPLY_MARK, REQUEST_MARK, Message
from rxcard.planner.universal.boot import first_flash
from rxcard.planner.universal.image import IMAGE_HEADER, ConfigurationImage
from rxcard.planner.universal.management import (
    ANSWER_MARK,
    EVERY_CARD,
    HELLO_BODY,
    KEY_MARK,
    MANAGEMENT_VERSION,
    MOST_DATA_BYTES,
    NO_KEY,
    ORDER_MARK,
    TRIAL_S,
    AddressSource,
    CardFlags,
    Operation,
    Order,
    Outcome,
)
from rxcard.planner.universal.sources import WallFiles, packed_image
from rxcard.sim.models.flash import PARTS, FlashModel, FlashOpcode, FlashState
from support.managed.gateware import FPGA, bitstream

KEY = bytes.fromhex("00112233445566778899aabbccddeeff")
"""That of tests/formats/universal/key.toml."""
SIZE = 64, 32
"""What a card says of any wall in the control protocol."""
_PS, _BYTE_PS = 10**12, 457_000
_ORDER_S, _APPLY_S, _BOOT_S, _LEASE_S, _LINK_LOCAL_S = 50e-6, 0.01, 0.6, 1.5, 8
_ERASES = {
    Operation.ERASE_SECTOR: FlashOpcode.ERASE_4K,
    Operation.ERASE_BLOCK: FlashOpcode.ERASE_64K,
}


def flashed(plan, *, key=KEY, seed=0):
    """The flash as `rxcard flash --persist` leaves it."""
    places = flash_map(plan.target)
    part = next(part for part in PARTS.values() if part.size_bytes == places.size)
    contents = first_flash(places, bitstream("first", plan), packed_image(plan), key)
    return FlashState.erased(part, seed=seed).holding({0: contents})


def cuts(flash, count, seed=0, first=0):
    """What power cuts leave of a `FlashModel`: one before its writes, `count` in them, one after.

    Half of those are in writes to where an image begins. Writes before the `first` are spared.
    """
    rng, writes = random.Random(seed), flash.writes[first:]
    critical = [w for w in writes if w.addresses.start % (1 << 16) < 1024]
    yield flash.cut(writes[0].start_ps - 1)
    for number in range(count):
        write = rng.choice(critical if number % 2 else writes)
        yield flash.cut(rng.randint(write.start_ps, write.end_ps + 1000), number)
    yield flash.cut(writes[-1].end_ps)


class StartUp:
    """What a card makes of its flash: `bitstream` is None if the FPGA starts none."""

    def __init__(self, contents):
        places, booted = FlashMap(len(contents)), FPGA.boot(contents).image
        self.bitstream = booted and booted.stream
        self.is_golden = bool(booted) and booted.address >= places.golden
        self.image, self.flags = None, CardFlags(0)
        if not booted:
            return
        self.stamp = json.loads(split_stamp(contents[places.golden * self.is_golden :][:2048])[0])
        for at, flag in zip(
            places.slots, (CardFlags.SAVED_IN_0, CardFlags.SAVED_IN_1), strict=True
        ):
            image = _image_in(contents[at : at + places.slot_bytes], self.stamp["layout"])
            if image and not self.image:
                self.image, self.flags = image, flag
        record = contents[places.key : places.key + 36]
        is_keyed = record.startswith(KEY_MARK) and _is_whole(record)
        self.key = record[8:24] if is_keyed else NO_KEY
        self.flags |= CardFlags.KEYED * is_keyed


def _is_whole(data):
    return crc32(data) == 0x2144DF1C  # What is left of any data with their own CRC.


def _image_in(memory, layout):
    mark, version, own_layout, words, _, _ = IMAGE_HEADER.unpack_from(memory.ljust(24))
    image = bytes(memory[: 4 * words])
    return (
        image if (mark, version, own_layout) == (b"rxcf", 1, layout) and _is_whole(image) else None
    )


class MockCard:
    """`lease` is the address that a DHCP server has for it, if there is one."""

    def __init__(self, state, lease=None):
        self.lease, self.id = lease, b"\x02" + state.unique_id[:5]
        self.boots, self.done, self.before_order = 0, [], lambda order: None
        self.cut_in_write = None
        """The count of writes after which the power fails for a moment, in the next."""
        self.now_s = -_BOOT_S - _LINK_LOCAL_S
        self._power_on(state)
        self.now_s = 0

    def power_cycle(self, seed=0):
        self._power_on(self.flash.cut(int(self.now_s * _PS), seed))

    def _power_on(self, state):
        self.flash, self.start = FlashModel(state), StartUp(state.contents)
        assert self.start.bitstream, "the card is dead"
        self._places, self._flags = FlashMap(len(state.contents)), self.start.flags
        self.boots += 1
        self._nonce = self.boots << 32 if CardFlags.KEYED in self._flags else 0
        self._staged, self._trial, self.link = bytearray(), None, None
        self._up_s = self._busy_until_s = self.now_s = self.now_s + _BOOT_S
        self._run(self.start.image)

    def _run(self, image):
        sources = image and ConfigurationImage.unpack(image).sources
        wall = WallFiles.of_image(ConfigurationImage.unpack(image)).wall if sources else b""
        link = tomllib.loads(wall.decode()).get("input", {}).get("ethernet", {})
        link.setdefault("address", "dhcp")
        if not self.link or self.link["address"] != link["address"]:
            self._asking_since_s = self.now_s
        self.image, self.link = image, link

    def advance(self, now_s):
        self.now_s = max(self.now_s, now_s)
        if self._trial and self.now_s > self._trial[0]:
            self._run(self._trial[1])
            self._trial, self._flags = None, self._flags | CardFlags.UNDONE

    @property
    def is_on_trial(self):
        return self._trial is not None

    @property
    def address(self):
        """With its source."""
        waited_s, own = self.now_s - self._asking_since_s, self.link["address"]
        if own != "dhcp":
            return IPv4Interface(own if "/" in own else f"{own}/24"), AddressSource.WALL_FILE
        if self.lease and waited_s >= _LEASE_S:
            return IPv4Interface(self.lease), AddressSource.DHCP
        if waited_s >= _LINK_LOCAL_S:
            return IPv4Interface(f"169.254.7.{self.id[-1]}/16"), AddressSource.LINK_LOCAL
        return IPv4Interface("0.0.0.0/0"), AddressSource.NONE

    @property
    def port(self):
        return self.link.get("control_port", CONTROL_PORT)

    def receive(self, message, now_s):
        """The answer and the time at which it leaves, or None."""
        self.advance(now_s)
        if now_s >= self._up_s and (request := Message.unpack(message, REQUEST_MARK)):
            return request._replace(value=SIZE[0] << 16 | SIZE[1]).pack(REPLY_MARK), now_s
        order = Order.unpack(message, ORDER_MARK)
        is_mail = order and len(message) % 8 == 0 and len(order.data) <= MOST_DATA_BYTES
        if not is_mail or now_s < self._busy_until_s:
            return None
        if order.card != self.id and (order.card, order.operation) != (EVERY_CARD, Operation.HELLO):
            return None
        boots = self.boots
        self.before_order(order)
        self.now_s += _ORDER_S
        result = self._checked(order, message) if self.boots == boots else None
        if self.boots != boots:
            return None
        outcome, data = (Outcome.DONE, result) if isinstance(result, bytes) else (result, b"")
        answer = Order(
            order.operation, self.id, order.length, order.address, self._nonce, data, outcome
        )
        self._busy_until_s = self.now_s
        return answer.pack(self.start.key, ANSWER_MARK), self.now_s

    def _checked(self, order, message):
        """The answer's data, or else its outcome."""
        if order.operation == Operation.HELLO:
            return self._hello()
        if order.pack(self.start.key) != message:
            return Outcome.WRONG_KEY
        if order.nonce != self._nonce:
            return Outcome.STALE
        self._nonce += 1
        self.done.append(Operation(order.operation))
        if order.operation in (Operation.APPLY, Operation.CONFIRM):
            return self._apply(order) if order.operation == Operation.APPLY else self._keep(order)
        if order.address % 8 or order.length % 8 or order.length > MOST_DATA_BYTES:
            return Outcome.REFUSED
        end = order.address + order.length
        if order.operation == Operation.STAGE and not self._trial:
            self._staged = self._staged.ljust(end)
            self._staged[order.address : end] = order.data
            return b""
        if order.operation == Operation.RECALL and end <= len(self.image or b""):
            return self.image[order.address : end]
        if order.operation in (Operation.READ, Operation.PROGRAM, *_ERASES):
            return self._use_flash(order) if CardFlags.KEYED in self._flags else Outcome.NO_FLASH
        return Outcome.REFUSED

    def _hello(self):
        (address, source), stamp = self.address, self.start.stamp
        flags = self._flags | CardFlags.CONFIGURED * bool(self.image)
        flags |= CardFlags.ON_TRIAL * self.is_on_trial
        network = source, address.network.prefixlen, address.ip.packed, self.id, self.port
        # The first parameter is the fingerprint, with a byte in each word.
        words = (self.image[-4:], self.image[31:44:4]) if self.image else (b"", b"")
        texts = stamp["board"], stamp["version"], self.link.get("name", "")
        numbers = stamp["layout"], *map(int.from_bytes, words)
        return HELLO_BODY.pack(
            MANAGEMENT_VERSION, flags, *network, *numbers, *map(str.encode, texts)
        )

    def _apply(self, order):
        if self._trial:
            return Outcome.REFUSED
        image = _image_in(self._staged, self.start.stamp["layout"])
        if not image or image[-4:] != order.address.to_bytes(4):
            return Outcome.DAMAGED
        self.now_s += _APPLY_S
        self._trial = self.now_s + TRIAL_S, self.image
        self._staged, self._flags = bytearray(), self._flags & ~CardFlags.UNDONE
        self._run(image)
        return b""

    def _keep(self, order):
        if not self._trial or self.image[-4:] != order.address.to_bytes(4):
            return Outcome.REFUSED
        self._trial = None
        return b""

    def _use_flash(self, order):
        places, at, is_read = self._places, order.address, order.operation == Operation.READ
        unit = 4096 if is_read else 256
        if at % unit + order.length > unit or at >= (places.size if is_read else places.boot_count):
            return Outcome.REFUSED
        if is_read and at - at % unit == places.key:
            return Outcome.REFUSED
        if is_read:
            return self._command(FlashOpcode.READ, at.to_bytes(3) + bytes(order.length))[4:]
        writes = len(self.flash.writes)
        self._command(FlashOpcode.WRITE_ENABLE)
        self._command(
            _ERASES.get(order.operation, FlashOpcode.PROGRAM), at.to_bytes(3) + order.data
        )
        if self.cut_in_write == 0:
            self.cut_in_write = None
            self.power_cycle(seed=at)
        elif len(self.flash.writes) > writes:
            self.cut_in_write = self.cut_in_write and self.cut_in_write - 1
            self.now_s = self.flash.writes[-1].end_ps / _PS
        return b""

    def _command(self, opcode, rest=b""):
        sent, start_ps = bytes([opcode]) + rest, int(self.now_s * _PS) + _BYTE_PS
        self.flash.select(start_ps)
        answer = self.flash.exchange(start_ps + _BYTE_PS * np.arange(1, len(sent) + 1), sent)
        self.flash.deselect(end_ps := start_ps + _BYTE_PS * (len(sent) + 1))
        self.now_s = (end_ps + _BYTE_PS) / _PS
        return answer
