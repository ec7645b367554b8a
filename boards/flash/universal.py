"""The whole flash of a new universal card: its gateware twice, its wall, and its owner's key."""

import secrets

from rxcard.config.errors import InputError
from rxcard.planner.capacity import SECTOR_BYTES, FlashMap
from rxcard.planner.universal.boot import jump_record
from rxcard.planner.universal.boot_count import boot_count_sectors
from rxcard.planner.universal.management import key_record

_ERASED = b"\xff"


def first_flash(places: FlashMap, bitstream: bytes, configuration: bytes, key: bytes) -> bytes:
    """All else is erased, since an ECP5 may take any stray image for its golden one."""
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
