"""What an ECP5 looks for in its flash at power-up."""

from collections.abc import Callable

from rxcard.planner.capacity import FlashMap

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
