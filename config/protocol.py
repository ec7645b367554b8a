"""The vocabulary of a chip's protocol, as the blocks take it: instructions and detection steps."""

from dataclasses import dataclass
from enum import Enum


class Edges(Enum):
    """Which clock edges carry a bit, and so count towards an LE width."""

    NONE = 0
    """The clock rests, and widths count bit times."""
    RISING = 1
    BOTH = 2


@dataclass(frozen=True)
class Instruction:
    """One entry of an LE-width table. All lengths count `edges`."""

    le: int
    """The width of the LE pulse."""
    bits: int = 0
    """Data bits to send, with LE over the last of them. With none, LE stands alone."""
    lead: int = 0
    """Idle time before the instruction, with LE and data low."""
    edges: Edges = Edges.RISING
    trailing: bool = False
    """LE follows the data instead, with the clock at rest, as a 74HC595 wants it."""

    def __post_init__(self) -> None:
        if min(self.le, self.bits, self.lead) < 0 or not self.length:
            raise ValueError(f"{self} needs a length, and none that is negative")
        if 0 < self.bits < self.le and not self.trailing:
            raise ValueError(f"LE cannot cover {self.le} of {self.bits} data bits")
        if self.le == self.length:
            raise ValueError(f"{self} needs a lead, or its LE could join the pulse before it")

    @property
    def length(self) -> int:
        return self.lead + (self.bits + self.le if self.trailing else max(self.bits, self.le))


@dataclass(frozen=True)
class Write:
    """A detection step: hand `word` to whatever writes the registers."""

    word: int


@dataclass(frozen=True)
class Wait:
    """A detection step: rest on line 0, with no pulse."""

    ticks: int


@dataclass(frozen=True)
class Scan:
    """A detection step: visit lines 0, 1, ... in turn, `visits` in all, wrapping after `lines`.

    Each visit rests for `setup` ticks, pulses for `pulse` and rests for `hold`. Each of the three
    takes at least a tick, in a `Wait` too.
    """

    lines: int
    visits: int
    setup: int
    pulse: int = 0
    hold: int = 0


Step = Write | Wait | Scan
