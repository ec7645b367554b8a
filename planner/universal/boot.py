"""What an ECP5 looks for in its flash at power-up, and what `rxcard flash` puts there."""

import secrets
from collections.abc import Callable

from rxcard.config.errors import InputError
from rxcard.planner.capacity import SECTOR_BYTES, FlashMap
from rxcard.planner.universal.boot_count import boot_count_sectors
from rxcard.planner.universal.management import key_record

PREAMBLE = bytes.fromhex("ffffbdb3")
_PREAMBLE_WITHIN_BYTES = 2048
_ERASED = b"\xff"
_LOAD_CONTROL, _JUMP, _READ = b"\x22", b"\x7e", b"\x03"


def has_preamble(bitstream: bytes) -> bool:
    """Whether it comes before the FPGA gives up."""
    return PREAMBLE in bitstream[:_PREAMBLE_WITHIN_BYTES]


def jump_record(address: int) -> bytes:
    """What sends an ECP5 to its golden image, in the form that Project Trellis documents."""
    commands = _LOAD_CONTROL + bytes(7) + _JUMP + bytes(3) + _READ + address.to_bytes(3)
    return _ERASED * 16 + PREAMBLE + _ERASED * 4 + commands + _ERASED * 18


def has_golden_image(read: Callable[[int, int], bytes], places: FlashMap) -> bool:
    """Whether the jump record and an image's start are there. `read` takes address and length."""
    record = jump_record(places.golden)
    return read(places.jump, len(record)) == record and has_preamble(
        read(places.golden, _PREAMBLE_WITHIN_BYTES)
    )


def first_flash(places: FlashMap, bitstream: bytes, configuration: bytes, key: bytes) -> bytes:
    """The whole flash of a new card: its gateware twice, its wall, and its owner's key.

    All else is erased, since an ECP5 may take any stray image for its golden one.
    """
    parts = [
        ("the bitstream", bitstream, 0, places.slots[0]),
        ("the configuration", configuration, *places.slots),
        ("the boot count", boot_count_sectors(), places.boot_count, places.golden),
        ("the golden image", bitstream, places.golden, places.key),
        ("the key", key_record(key, secrets.token_bytes(8)), places.key, places.key + SECTOR_BYTES),
        ("the jump record", jump_record(places.golden), places.jump, places.size),
    ]
    flash = bytearray(_ERASED * places.size)
    for what, data, start, stop in parts:
        if len(data) > stop - start:
            raise InputError(f"{what} has {len(data):,} bytes, and room for {stop - start:,}")
        flash[start : start + len(data)] = data
    return bytes(flash)
