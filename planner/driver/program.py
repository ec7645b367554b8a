"""What the planner hands to the blocks and the command engine: instructions and programs.

An instruction is one entry of the LE-width encoder's table. A program is a list of steps that say
which instruction to send when, and with what data. Open-circuit detection has steps of its own.
"""

from dataclasses import dataclass
from enum import Enum, Flag, auto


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


class Payload(Enum):
    """What the data pins carry during an instruction."""

    NOTHING = auto()
    PIXELS = auto()
    REGISTER = auto()
    """A given register's word, once for every chip of a chain."""
    CONSTANT = auto()
    """Likewise, a word that belongs to no register, such as a key."""
    ROTATION = auto()
    """The word of each register in its turn."""
    DETECTION = auto()
    """The word that open-circuit detection asks for."""
    SINGLE_EDGE = auto()
    """A given register's word, without the bits that select dual-edge mode."""
    ONES = auto()


class Until(Flag):
    """What a step waits for. It ends in the first cycle in which all that it names hold."""

    NOW = 0
    ENCODER = auto()
    """The encoder has sent all that it was given. It then takes the step's instruction, if any."""
    PIXELS = auto()
    """There is a picture to send."""
    TIMER = auto()
    BOUNDARY = auto()
    """The scan is between two frames. Waiting for that also tells it that a frame is uploaded."""


class Effect(Flag):
    """What a step does, beside sending its instruction."""

    NONE = 0
    SET_LOOP = auto()
    """`When.LOOPING` will hold for all but the last of the next `count` steps that test it."""
    SET_TIMER = auto()
    """`Until.TIMER` holds from `count` clocks after this step. This ends any loop."""
    FETCH = auto()
    """Ask the frame store for a frame."""
    PAUSED = auto()
    """Tell open-circuit detection that it may begin."""
    WRITTEN = auto()
    """Tell it that its word has reached the chips."""


class When(Flag):
    """The conditions of a branch."""

    NEVER = 0
    LOOPING = auto()
    DETECTING = auto()
    """Open-circuit detection wants the chips, or has them."""
    WRITE_WANTED = auto()
    """It has a word to write."""
    SCAN_STOPPED = auto()
    """The scan has stopped for it."""
    MASKING = auto()
    """It has run, so the chips mask the open LEDs."""
    LAST_LINE = auto()
    """BCM: the next line to be sent ends a pass."""
    LAST_OF_FRAME = auto()
    """BCM: it ends the frame. DMX: the next slot with data is the packet's last."""


@dataclass(frozen=True, kw_only=True)
class ProgramStep:
    """Wait, send an instruction, and go on to `then`, or to `target` if `when` holds."""

    until: Until
    effects: Effect
    instruction: int | None = None
    """An index into the program's instructions."""
    payload: Payload = Payload.NOTHING
    word: int = 0
    """For a given register or a constant, an index into the `WordTable`."""
    count: int = 0
    """An index into the program's counts."""
    when: When = When.NEVER
    target: int
    then: int


@dataclass(frozen=True)
class Program:
    """What the command engine runs, from its first step on and for ever."""

    steps: tuple[ProgramStep, ...]
    instructions: tuple[Instruction, ...]
    """The LE-width encoder's table."""
    counts: tuple[int, ...] = ()
    """The lengths of its loops and waits."""
    detection_writes: tuple[int, ...] = ()
    """For each word that detection may ask for, the instruction that writes it."""
    commands: tuple[tuple[str, int], ...] = ()
    """The instruction of each command that it sends, by the protocol's name for that."""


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


DetectionStep = Write | Wait | Scan
