"""The count of a card's power-ups, which keeps its nonces from recurring.

The flash holds the last 9 to 16 counts, each as a record: its complement and then itself, highest
byte first. Counts go round the places of two sectors, so the highest whole record is the latest.
"""

import secrets

from rxcard.planner.capacity import SECTOR_BYTES

RECORD_BYTES, SECTOR_RECORDS = 8, 8
_COUNTS = 1 << 32


def record_place(count: int) -> int:
    """Where that count is kept, from the start of the block."""
    sector, record = divmod(count % (2 * SECTOR_RECORDS), SECTOR_RECORDS)
    return sector * SECTOR_BYTES + record * RECORD_BYTES


def boot_count_sectors(count: int | None = None) -> bytes:
    """What `rxcard flash` puts at the start of the block. The card's first nonces have `count` + 1.

    It is random unless given, so that a card that is flashed again does not repeat its nonces.
    """
    count = 1 + secrets.randbelow(_COUNTS // 2) if count is None else count
    if not 0 < count < _COUNTS:
        raise ValueError(f"a boot count is from 1 to {_COUNTS - 1}, not {count}")
    record = (_COUNTS - 1 - count).to_bytes(4) + count.to_bytes(4)
    return (b"\xff" * record_place(count) + record).ljust(2 * SECTOR_BYTES, b"\xff")
