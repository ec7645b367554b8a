"""A latched chip's commands, as the LE-width encoder's table and the order they are sent in."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from rxcard.config.chips.registers import Address
from rxcard.config.protocol import Edges, Instruction
from rxcard.config.section import Section

WORD_BITS = 16
WORD_LEAD = 2
"""Idle clocks before a register word, in which it comes out of its table."""
_IDLE_CLOCKS = 8

Width = Annotated[int, Field(ge=1, lt=WORD_BITS)]


class Setup(NamedTuple):
    """A register write that comes before a frame."""

    command: int
    word: int
    cleared: int = 0
    """Bits of the word that are sent as zero."""


@dataclass(frozen=True)
class Program:
    """What the card sends. A command is an index into `instructions`."""

    instructions: tuple[Instruction, ...]
    latch: int
    line_marks: tuple[int, int] | None
    """The latches for any line but the last and for the last, while open LEDs are masked."""
    always_masked: bool
    writes: tuple[int, ...]
    """The command for each word in the table of registers."""
    setups: tuple[Setup, ...]
    """Run to their end from `power_up_setup` at first, and from `frame_setup` for each frame."""
    power_up_setup: int
    frame_setup: int
    idle: int | None
    """Keeps the clock running during detection."""
    all_on: int | None
    """Latches ones for detection."""

    def bit_times(self, command: int) -> tuple[int, int]:
        """How long a command lasts before LE rises, and how long after."""
        instruction = self.instructions[command]
        dual = self.instructions[self.latch].edges is Edges.BOTH
        each = 2 if dual and instruction.edges is Edges.RISING else 1
        return each * (instruction.length - instruction.le), each * instruction.le


class EdgeSwitch(NamedTuple):
    """Where dual-edge mode is set, and whether it is entered anew for each frame."""

    word: int
    mask: int
    always: bool


class Widths(Section):
    """The [commands] table of a chip's file: how many of the last data clocks see LE high."""

    latch: int = Field(ge=0, lt=WORD_BITS)
    """With 0, LE is a pulse after the data, with the clock at rest."""
    line_marks: tuple[Width, Width] | None = None
    """In place of `latch` while masking is on: to end a line, and to end the last line."""
    write: dict[Address, Width] = {}
    """By register."""

    def program(
        self,
        outputs: int,
        *,
        addresses: tuple[int, ...] = (),
        ordinary: int = 0,
        dual: EdgeSwitch | None = None,
        always_masked: bool = False,
        detects: bool = False,
    ) -> Program:
        """For a chain of `outputs`. `addresses` and `ordinary` are those of a `WordTable`."""
        table: dict[Instruction, int] = {}
        mode = Edges.BOTH if dual else Edges.RISING

        def command(le: int, lead: int = 0, bits: int = outputs, edges: Edges = mode) -> int:
            trailing = bool(bits) and not le
            instruction = Instruction(le + trailing, bits, lead, edges, trailing=trailing)
            return table.setdefault(instruction, len(table))

        latch = command(self.latch)
        marks = self.line_marks if always_masked or detects else None
        writes = tuple(command(self.write[address], WORD_LEAD) for address in addresses)
        switches = []
        if dual:
            # Chips start in single-edge mode, where they must be told in single-edge form.
            enter = command(self.write[addresses[dual.word]], WORD_LEAD, edges=Edges.RISING)
            leave = [Setup(writes[dual.word], dual.word, cleared=dual.mask)] * dual.always
            switches = [*leave, Setup(enter, dual.word)]
        return Program(
            latch=latch,
            line_marks=marks and (command(marks[0]), command(marks[1])),
            always_masked=always_masked,
            writes=writes,
            setups=(*switches, *(Setup(writes[word], word) for word in range(ordinary))),
            power_up_setup=max(len(switches) - 1, 0),
            frame_setup=0 if dual and dual.always else len(switches),
            idle=command(0, _IDLE_CLOCKS, bits=0) if detects else None,
            all_on=command(self.latch, WORD_LEAD) if detects else None,
            instructions=tuple(table),
        )
