"""The management protocol's messages and the key's record, as both card and host know them.

A golden image speaks this protocol for as long as its card lives, so it may only be added to.

    | mark | operation | outcome | card | length | address | nonce | data | tag |
       2        1          1        6       2         4        8              8

Numbers go highest byte first. The tag is the SipHash-2-4 of all before it, lowest byte first. A
card with no key uses `NO_KEY`.
"""

from enum import IntEnum, IntFlag
from struct import Struct
from typing import NamedTuple, Self
from zlib import crc32

from siphash24 import siphash24

from rxcard.config.inputs import LONGEST_NAME_BYTES

MANAGEMENT_VERSION = 1
ORDER_MARK, ANSWER_MARK = b"RM", b"rm"
ORDER_HEADER = Struct(">2sBB6sHIQ")
TAG_BYTES, KEY_BYTES = 8, 16
MOST_DATA_BYTES = 1024
"""Data are a multiple of 8 bytes, and so are the addresses of the flash and of an image."""
EVERY_CARD = b"\xff" * 6
NO_KEY = bytes(KEY_BYTES)
TRIAL_S = 20
"""For so long a card waits to hear that a new configuration has left it within reach."""


class Operation(IntEnum):
    """What an order asks. `length` counts the data of the order, or else those of its answer."""

    HELLO = 0
    """Answer with a `HELLO_BODY`. It alone needs no tag or nonce, and may go to `EVERY_CARD`."""
    STAGE = 1
    """Keep the data at `address` of the next image. Refused during a trial."""
    APPLY = 2
    """Run that image on trial, if it is whole and `address` is its `image_id`."""
    CONFIRM = 3
    """End the trial, and keep the image. `address` must be its `image_id`."""
    RECALL = 4
    """Answer with the bytes at `address` of the image that is running."""
    READ = 5
    """Answer with bytes of one sector of the flash, but never of the key's."""
    ERASE_SECTOR = 6
    ERASE_BLOCK = 7
    PROGRAM = 8
    """Write the data within one page. The answer comes once the flash is no longer busy."""
    PROBE_WORDS = 9
    """Keep the data from word `address` of the probe's program."""
    PROBE = 10
    """Give the probe the `Request` in `address`. Each byte of the answer, if `length` asks for
    any, is then its `Reply`. Like PROBE_WORDS, a LOAD is refused while the probe is playing."""


class Outcome(IntEnum):
    """How an order went. One with a right tag and nonce uses that nonce up, whatever it asks."""

    DONE = 0
    WRONG_KEY = 1
    STALE = 2
    """The nonce is not the card's next."""
    REFUSED = 3
    """An unknown operation, a length or an address out of bounds, or the wrong moment."""
    DAMAGED = 4
    """The image is not whole, or is for another layout."""
    NO_FLASH = 5
    """The card has no key, and so leaves its flash alone."""
    FLASH_FAULT = 6
    """The flash stayed busy, or could not keep the boot count."""


class CardFlags(IntFlag):
    """What a card says of itself."""

    KEYED = 1
    CONFIGURED = 2
    ON_TRIAL = 4
    UNDONE = 8
    """The last trial ran out."""
    SAVED_IN_0 = 16
    """At power-up it found a configuration in that slot."""
    SAVED_IN_1 = 32
    FLASH_FAULT = 64
    MEMORY_FAULTY = 128


class AddressSource(IntEnum):
    """Where a card's IP address comes from."""

    NONE = 0
    WALL_FILE = 1
    DHCP = 2
    LINK_LOCAL = 3


HELLO_BODY = Struct(f">BBBB4s6sHIII4x32s16s{LONGEST_NAME_BYTES}s")
"""The protocol's version, `CardFlags`, `AddressSource`, the prefix length, the IP address, the MAC
address, the control port, the layout, the running `image_id` and its wall's short fingerprint. Then
the board, rxcard's version and the card's name, as UTF-8 filled up with zeros."""


class Order(NamedTuple):
    """An order or its answer. That has the next nonce, and the order's length and address."""

    operation: int
    card: bytes = EVERY_CARD
    """The MAC address that the card made from its flash's unique ID."""
    length: int = 0
    address: int = 0
    nonce: int = 0
    """The card's boot count in the high half, and its count of orders in the low."""
    data: bytes = b""
    outcome: int = Outcome.DONE

    def pack(self, key: bytes, mark: bytes = ORDER_MARK) -> bytes:
        fields = self.operation, self.outcome, self.card, self.length, self.address, self.nonce
        body = ORDER_HEADER.pack(mark, *fields) + self.data
        return body + tag(key, body)

    @classmethod
    def unpack(cls, message: bytes, mark: bytes = ANSWER_MARK) -> Self | None:
        """None unless it has the form of one. The tag is not looked at."""
        if len(message) < ORDER_HEADER.size + TAG_BYTES or not message.startswith(mark):
            return None
        _, operation, outcome, card, length, address, nonce = ORDER_HEADER.unpack_from(message)
        data = message[ORDER_HEADER.size : -TAG_BYTES]
        return cls(operation, card, length, address, nonce, data, outcome)


def tag(key: bytes, body: bytes) -> bytes:
    return siphash24(body, key=key).digest()


LOCAL_MAC = 0x02
"""The first byte of a MAC address that is locally administered."""


def card_mac(unique_id: bytes) -> bytes:
    """The address that a card makes from its flash's ID, or from the key record's spare one."""
    return bytes([LOCAL_MAC]) + tag(NO_KEY, unique_id)[-5:]


KEY_MARK, KEY_FORMAT = b"rxky", 1


def key_record(key: bytes, spare_id: bytes) -> bytes:
    """What `rxcard flash` puts in the key's sector. Its CRC is that of an image.

    The eight bytes of `spare_id` stand in for the unique ID of a flash that has none.
    """
    body = KEY_MARK + KEY_FORMAT.to_bytes(4) + key + spare_id
    return body + crc32(body).to_bytes(4, "little")


def key_in(record: bytes) -> bytes:
    """The key that a card finds in the bytes from its key's sector on, or else `NO_KEY`."""
    start = len(KEY_MARK) + 4
    key, spare_id = record[start:][:KEY_BYTES], record[start + KEY_BYTES :][:8]
    return key if record.startswith(key_record(key, spare_id)) else NO_KEY
