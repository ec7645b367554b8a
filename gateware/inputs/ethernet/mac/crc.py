"""The frame check sequence of IEEE 802.3, a byte at a time.

The usual register takes a byte in and then divides. This one divides and then takes the byte in,
so that no bit depends on more than seven others, and the loop closes at 125 MHz. It runs one
division behind the usual one: a further byte of zeros brings it level.
"""

from amaranth import Mux, Value

_POLYNOMIAL = 0xEDB8_8320
_ONES = 0xFFFF_FFFF


def _divided(state: int, bits: int) -> int:
    for _ in range(bits):
        state = state >> 1 ^ (_POLYNOMIAL if state & 1 else 0)
    return state


def _multiplied(state: int, bits: int) -> int:
    for _ in range(bits):
        state = (state ^ _POLYNOMIAL) << 1 | 1 if state >> 31 else state << 1
    return state


START = _multiplied(_ONES, 8)
RESIDUE = _divided(_ONES, 24)
"""The state after any frame and its own check sequence."""


def advance(state: Value, byte: Value) -> Value:
    """The state after one more byte."""
    terms = [Mux(state[bit], _divided(1 << bit, 8), 0) for bit in range(8)]
    while len(terms) > 1:
        terms = [a ^ b for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0] ^ (state[8:] ^ byte)
