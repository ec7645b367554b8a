"""The CRC-32 that ends an Ethernet frame, a configuration's image and the key's record."""

from amaranth import Mux, Value

_POLYNOMIAL = 0xEDB8_8320
_ONES = 0xFFFF_FFFF


def _shift_crc(state: int, bits: int) -> int:
    """Run the CRC register on by so many bits of zeros."""
    for _ in range(bits):
        state = state >> 1 ^ (_POLYNOMIAL if state & 1 else 0)
    return state


def _unshift_crc(state: int, bits: int) -> int:
    """The inverse of `_shift_crc`."""
    for _ in range(bits):
        state = (state ^ _POLYNOMIAL) << 1 | 1 if state >> 31 else state << 1
    return state


CRC_START = _unshift_crc(_ONES, 8)
CRC_RESIDUE = _shift_crc(_ONES, 24)
"""The state after any frame and its own check sequence."""


def advance_crc(state: Value, byte: Value) -> Value:
    """The state of the CRC-32 of IEEE 802.3 after one more byte.

    The textbook register takes a byte in and then divides. This one divides and then takes the byte
    in, so that no bit depends on more than seven others, and the loop closes at 125 MHz. It is
    therefore one division behind the textbook's, and a further byte of zeros makes the two equal.
    """
    terms = [Mux(state[bit], _shift_crc(1 << bit, 8), 0) for bit in range(8)]
    while len(terms) > 1:
        terms = [a ^ b for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0] ^ (state[8:] ^ byte)
