"""The register map: every number of a card that a host can read or that can change as it runs.

It is declared once, here. The gateware's register file, the host's reads and writes, and the
manual's table all follow from it. A new setting or counter is one more member of `CardRegister`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, unique
from typing import Any, Generic, NamedTuple, Self
from zlib import crc32

from rxcard.config.gamma import LEVELS
from rxcard.config.wall import PATTERNS
from rxcard.planner.color import UNITY, WORD_BITS
from rxcard.planner.control import VERSION as PROTOCOL_VERSION
from rxcard.planner.control import Reason
from rxcard.planner.driver.rows import EXTRA_BLANKING_BITS
from rxcard.planner.fingerprint import fingerprint
from rxcard.planner.parameters import NumberT, Parameters, Rows, number, table
from rxcard.planner.plan import Plan

STATUS_FLAGS = ("detecting", "memory_faulty", "stopped", "guard_tripped")
"""The bits of `CardRegister.STATUS`, from the lowest."""


class RegisterKind(Enum):
    """What stands behind a register."""

    CONSTANT = "constant"
    STATUS = "status"
    """A value that the card's logic reports."""
    COUNTER = "counter"
    """Counts a strobe from power-up, modulo 2**32."""
    SETTING = "setting"
    """Holds what was written, for the card's logic to use."""
    PORT = "port"
    """Passes each write on to the card's logic, and cannot be read."""


class Span(NamedTuple):
    """What a register takes: values up to `most`, for each of so many colors and positions."""

    most: int = 2**32 - 1
    colors: int = 1
    positions: int = 1


def identity(plan: Plan) -> int:
    """A checksum of all that a host takes from the wall file to work out a message."""
    layout, words = plan.layout, plan.driver.words
    facts = (
        plan.chip.name,
        (layout.width, layout.height),
        str(plan.core_hz),
        plan.start.patterns,
        plan.wall.panel.color_order,
        words and (words.words, words.free),
        [max(table) for table in plan.color.tables],
    )
    return crc32(repr(facts).encode())


def short_fingerprint(plan: Plan) -> int:
    """The first 32 bits of the wall file's fingerprint, which tell two like cards apart."""
    return int(fingerprint(plan)[:8], 16)


_BRIGHTNESS = Span(UNITY, colors=3)
_BLANKING = Span(2**EXTRA_BLANKING_BITS - 1)
_FLAG = Span(1)
_REASONS = Span(positions=len(Reason))


def _reasons(plan: Plan) -> Span | None:
    return _REASONS if plan.capacity.ethernet else None


def _gamma(plan: Plan) -> Span:
    return Span((1 << plan.color.table_bits) - 1, len(plan.color.tables), LEVELS)


def _chip_words(plan: Plan) -> Span | None:
    words = plan.driver.words
    return words and Span((1 << words.bits) - 1, 3, words.ordinary)


class _Entry(NamedTuple):
    item: int
    """Its number in a control message."""
    kind: RegisterKind
    about: str = ""
    """Its line in the manual."""
    widest: Span = Span()
    """What it takes on any card. A universal card's logic has room for this."""
    span: Callable[[Plan], Span | None] | None = None
    """Where that depends on the plan. It gives None if the plan's card does not have the register.
    Such a setting still reads as its first value."""
    first_value: Callable[[Plan], int] | int = 0


_CONSTANT, _STATUS, _COUNTER, _SETTING, _PORT = RegisterKind


@unique
class CardRegister(IntEnum):
    """The registers. Each is its item number, and has the other fields of its `_Entry`.

    No setting can make an LED brighter than it is in the wall file's white. Gamma entries and the
    chips' words are limited further where they are used.
    """

    kind: RegisterKind
    about: str
    widest: Span
    span: Callable[[Plan], Span | None]
    first_value: Callable[[Plan], int]
    fixed_value: int | None
    """The first value, where that is the same for every plan."""

    def __new__(cls, *fields: Any) -> Self:
        item, kind, about, widest, span, first = fields
        register = int.__new__(cls, item)
        register._value_, register.kind, register.about, register.widest = item, kind, about, widest
        register.span = span or (lambda plan: widest)
        register.fixed_value = first if isinstance(first, int) else None
        register.first_value = (lambda plan: first) if isinstance(first, int) else first
        return register

    VERSION = _Entry(0x00, _CONSTANT, "Of the control protocol: 1", first_value=PROTOCOL_VERSION)
    IDENTITY = _Entry(
        0x01,
        _CONSTANT,
        "A checksum of the chip, size, clock, registers, white and patterns",
        first_value=identity,
    )
    SIZE = _Entry(
        0x02,
        _CONSTANT,
        "Width in the high 16 bits, height in the low",
        first_value=lambda plan: plan.layout.width << 16 | plan.layout.height,
    )
    STATUS = _Entry(0x03, _STATUS, "Bit 0 detecting, 1 memory faulty, 2 stopped, 3 guard tripped")
    FRAMES = _Entry(
        0x04, _COUNTER, "Frames that went on show, the start picture and test patterns too"
    )
    DROPPED = _Entry(
        0x05, _COUNTER, "Whole frames that a newer one replaced, or that lost to another link"
    )
    BAD_PACKETS = _Entry(0x06, _COUNTER, "Damaged packets, serial frames and control messages")
    UNDERRUNS = _Entry(0x07, _COUNTER, "Times that pixels reached the driver too late")
    BRIGHTNESS = _Entry(0x08, _SETTING, "For each color, 0 to 4096", _BRIGHTNESS, first_value=UNITY)
    BLANKING = _Entry(
        0x09,
        _SETTING,
        "Extra core cycles at each change of row, 0 to 4095. Not for DMX",
        _BLANKING,
        span=lambda plan: plan.chip.scan and _BLANKING,
    )
    PATTERN = _Entry(
        0x0A,
        _SETTING,
        "0 for the live input; from 1, the patterns in the button's order",
        Span(len(PATTERNS)),
        span=lambda plan: Span(len(plan.start.patterns)),
    )
    BLACK = _Entry(0x0B, _SETTING, "1 turns the picture off", _FLAG)
    DETECT = _Entry(
        0x0C,
        _PORT,
        "A write starts open-circuit detection. Only with `[detect]`",
        _FLAG,
        span=lambda plan: plan.wall.detect and _FLAG,
    )
    GAMMA = _Entry(
        0x0D,
        _PORT,
        "For each color, the gray word of the level at `position`. Color 3 is the W of RGBW",
        Span(2**WORD_BITS - 1, 4, LEVELS),
        span=_gamma,
    )
    CHIP_WORD = _Entry(
        0x0E,
        _PORT,
        "For each pin, the word for the chip register at `position`, counted in order of address",
        Span(colors=3, positions=256),
        span=_chip_words,
    )
    FINGERPRINT = _Entry(
        0x0F,
        _CONSTANT,
        "A hash of the wall file and the files that it names",
        first_value=short_fingerprint,
    )
    IGNORED = _Entry(
        0x10,
        _STATUS,
        "Packets ignored for the reason in `position`. Only with Ethernet",
        _REASONS,
        span=_reasons,
    )
    LAST_IGNORED = _Entry(
        0x11, _STATUS, "The number in the last such packet", _REASONS, span=_reasons
    )

    @property
    def key(self) -> str:
        """Its name in JSON and on the command line."""
        return self.name.lower()


def registers_of(*kinds: RegisterKind) -> list[CardRegister]:
    return [register for register in CardRegister if register.kind in kinds]


COUNTERS = registers_of(_COUNTER)
_ENTRIES = max(registers_of(_CONSTANT, _SETTING, _PORT)) + 1


def writable(plan: Plan) -> dict[CardRegister, Span]:
    """What control messages may write on this card, and how far."""
    if not plan.capacity.control:
        return {}
    return {r: span for r in registers_of(_SETTING, _PORT) if (span := r.span(plan))}


def plain_settings(plan: Plan) -> dict[CardRegister, Span]:
    """The settings that hold one number, and so need no code of their own in the host."""
    spans = writable(plan).items()
    return {r: span for r, span in spans if r.kind is not _PORT and span.colors == 1}


@dataclass(frozen=True, kw_only=True)
class RegisterParameters(Parameters, Generic[NumberT]):
    """What a universal card's registers take from a wall."""

    enabled: NumberT = number(1, "Whether the control protocol is on")
    entries: Rows = table(
        _ENTRIES,
        {"value": 32, "colors": 3, "positions": 9},
        "Each register's constant, or the most that may be written to it",
    )


def register_parameters(plan: Plan) -> RegisterParameters[int]:
    """A register that cannot be written has no colors and no positions."""
    if not plan.capacity.control:
        return RegisterParameters()
    rows = {r.value: {"value": r.first_value(plan)} for r in registers_of(_CONSTANT)}
    for register, (most, colors, positions) in writable(plan).items():
        most = min(most, register.widest.most)
        rows[register] = {"value": most, "colors": colors, "positions": positions}
    return RegisterParameters(enabled=1, entries=[rows.get(n, 0) for n in range(_ENTRIES)])
