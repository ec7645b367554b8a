"""The file of a ROW-pulse chip. Its PWM is unpublished, so a line is as a working driver has it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rxcard.config.chips.registers import Registers
from rxcard.config.families.scripted.plan import GrayBits, ScriptedChip
from rxcard.config.families.scripted.schedule import Pwm
from rxcard.config.families.scripted.script import Action, Commands, Width
from rxcard.config.section import BadValueError, Section

Clocks = Annotated[int, Field(ge=1, le=2**16)]


class RowPulseCommands(Commands):
    write: Width
    """Over an address and a value. One register is written a frame, each in its turn."""

    def writing_registers(self) -> list[Action]:
        return [Action(self.write, rotates=True)]

    def writing(self, constant: int) -> Action:
        return Action(self.write, constant=constant)


class Line(Section):
    """The [line] table of a chip's file, in clocks."""

    narrow: Clocks
    wide: Clocks
    """The ROW pulse after VSYNC."""
    held: Clocks
    """From the rise of ROW until the row may change."""
    blank: Clocks
    """From then until ROW rises again, at least."""
    on: Clocks
    """For how long full scale is assumed to light an LED."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.narrow <= self.wide < self.held or self.on > self.held:
            raise BadValueError("needs narrow <= wide < held, and on <= held")
        return self


class RowPulseChip(ScriptedChip[RowPulseCommands]):
    register_bits = 8
    unknown = ScriptedChip.unknown | {
        "duty": "the duty, which is an estimate",
        "gray_levels": "whether a frame has the passes to show every gray level",
    }

    gray_bits: GrayBits
    line: Line

    def pwm(self, registers: Registers) -> Pwm:
        return Pwm(
            gray_bits=self.gray_bits,
            pulses=(self.line.narrow, self.line.wide),
            held_clocks=self.line.held,
            blank_clocks=self.line.blank,
            on_clocks=self.line.on,
        )
