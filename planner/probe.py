"""What the probe and its host agree on: the words of a program, and the bytes on the serial line.

A program plays steps. A step is one period of the panel's clock, in four equal phases:

    phase              | 0         | 1         | 2         | 3
    data, LAT, A to E  | the run's levels
    CLK                | as it was | CLK                   | CLK_LATE
    OE                 | OE                                | OE_LATE
"""

from binascii import crc_hqx
from collections.abc import Sequence
from enum import IntEnum
from fractions import Fraction
from struct import pack

from rxcard.config.wall import COLOR_PINS
from rxcard.planner.control import CRC_START

CORE_HZ = Fraction(24_000_000)
PHASES, PHASE_CYCLES = 4, 2
STEP_HZ = CORE_HZ / (PHASES * PHASE_CYCLES)
BAUD = 115_200
WATCHDOG_S = Fraction(1)
"""The silence after which a program leaves its loop. A universal card also cuts a program short if,
for so long, it has not moved pins A to E, or has not ended though it was told to."""

MOST_WORDS = 3072
MOST_DEPTH = 8
"""Calls within calls."""
OPERAND_BITS, COUNT_BITS = 16, 14
"""A word is an operand, a count less one, and an `Op`, from its lowest bit up."""

LAT, OE, OE_LATE, CLK, CLK_LATE = (1 << bit for bit in range(6, 11))
"""Bits of a run's operand. The `COLOR_PINS` are below them, and A to E above."""
ADDRESS_BIT = 11
OE_HIGH = OE | OE_LATE
"""With all else low, this is how the pins rest."""


class Op(IntEnum):
    """What a word of the program does."""

    RUN = 0
    """Play the operand's levels for `count` steps."""
    CALL = 1
    """Play the words at the operand `count` times."""
    RETURN = 2
    """Outside any call, this ends the program."""
    AGAIN = 3
    """Jump to the operand while the host wants the program to go on."""


class Request(IntEnum):
    """The first byte of a message from the host."""

    KEEP = ord("K")
    """Go on for another `WATCHDOG_S`."""
    STOP = ord("S")
    """Leave the loop, and end. Any unknown byte has the same effect."""
    HOLD = ord("H")
    """As STOP, but a universal card keeps its wall off the pins for another `WATCHDOG_S`."""
    LOAD = ord("L")
    """Taken only when idle. See `load_message`."""


class Reply(IntEnum):
    """The byte with which the probe answers each request."""

    IDLE = ord("i")
    PLAYING = ord("p")
    DAMAGED = ord("d")


def pin_names(connector: str) -> tuple[str, ...]:
    """The probe's pins, with the data pins of `connector` first."""
    data = (f"{connector.lower()}_{pin}" for pin in COLOR_PINS)
    return (*data, "lat", "oe", "clk", *"abcde")


def load_message(words: Sequence[int]) -> bytes:
    """The number of words, the words, and the CRC-16/CCITT of both, all high byte first."""
    body = pack(f">H{len(words)}I", len(words), *words)
    return bytes([Request.LOAD]) + body + pack(">H", crc_hqx(body, CRC_START))
