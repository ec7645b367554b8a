"""The six commands of an S-PWM chip, as the LE-width encoder's table."""

from enum import IntEnum
from typing import Annotated

from pydantic import Field

from rxcard.config.families.upload import CHANNELS, WORD_BITS
from rxcard.config.protocol import Edges, Instruction
from rxcard.config.section import Section

Width = Annotated[int, Field(ge=1, le=WORD_BITS)]
Clocks = Annotated[int, Field(ge=1, le=1024)]


class Command(IntEnum):
    """An index into the table."""

    DATA_LATCH = 0
    VSYNC = 1
    PRE_ACT = 2
    WRITE = 3
    PAUSE = 4
    SINGLE_EDGE = 5
    DUAL_EDGE = 6


class Widths(Section):
    """The [commands] table of a chip's file: LE widths, and the idle clocks between commands.

    The gaps are those of board707/DMD_STM32, the longest that any working driver leaves.
    """

    data_latch: Width
    vsync: Width
    pre_act: Width
    write: Width
    single_edge: Width
    dual_edge: Width
    after_vsync: Clocks = 16
    gap: Clocks = 8

    def table(self, outputs: int, dual: bool) -> tuple[Instruction, ...]:
        """The instructions for a chain of `outputs`, in the order of `Command`."""
        edges = Edges.BOTH if dual else Edges.RISING
        bits = outputs // CHANNELS * WORD_BITS
        table = (
            Instruction(self.data_latch, bits, edges=edges),
            Instruction(self.vsync, lead=1, edges=edges),
            Instruction(self.pre_act, lead=self.after_vsync, edges=edges),
            Instruction(self.write, bits, lead=self.gap, edges=edges),
            Instruction(0, lead=self.gap, edges=edges),
            # These two count in their own way, whichever mode the chip is in.
            Instruction(self.single_edge, lead=self.gap, edges=Edges.BOTH),
            Instruction(self.dual_edge, lead=self.gap, edges=Edges.RISING),
        )
        return table if dual else table[: Command.DUAL_EDGE]
