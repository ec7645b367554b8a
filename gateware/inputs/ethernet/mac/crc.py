"""The frame check sequence of IEEE 802.3, a byte at a time.

Unlike `amaranth.lib.crc`, this leaves the start value to a register's set input, which keeps a
multiplexer out of the loop that must close at 125 MHz.
"""

from amaranth import Mux, Value

START = 0xFFFF_FFFF
RESIDUE = 0xDEBB_20E3
"""The state after any frame and its own check sequence."""
_POLYNOMIAL = 0xEDB8_8320


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (_POLYNOMIAL if byte & 1 else 0)
    return byte


def advance(state: Value, byte: Value) -> Value:
    """The state after one more byte."""
    leaving = state[:8] ^ byte
    terms = [Mux(leaving[bit], _remainder(1 << bit), 0) for bit in range(8)]
    while len(terms) > 1:
        terms = [a ^ b for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0] ^ state[8:]
