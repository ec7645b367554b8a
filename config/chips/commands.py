"""The [commands] table of a chip's file: the width of LE for each command, and their order.

These chips have no command bus. They count the clock edges for which LE stays high, and each width
is a command. A list such as `frame` names commands in the order of sending.
"""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from rxcard.config.chips.registers import Address
from rxcard.config.errors import suggest
from rxcard.config.section import BadValueError, Section, quote

WORD_BITS = 16
REGISTERS = "registers"
"""In a list of commands, the place where the registers are written."""

Width = Annotated[int, Field(ge=1, lt=WORD_BITS)]
SpwmWidth = Annotated[int, Field(ge=1, le=WORD_BITS)]
IdleClocks = Annotated[int, Field(ge=1, le=1024)]
Word = Annotated[int, Field(ge=0, lt=2**WORD_BITS)]
CommandList = Annotated[tuple[str | Word, ...], Field(max_length=64)]
"""Names of commands, `REGISTERS`, and constant words, which are sent like a register's."""


def _check_list(listed: CommandList, names: Collection[str], key: str) -> None:
    names = [*names, REGISTERS]
    if wrong := [name for name in listed if isinstance(name, str) and name not in names]:
        remedy = suggest(wrong[0], names)
        raise BadValueError(f"{quote(wrong[0])} is no command", remedy=remedy, key=key)
    if listed.count(REGISTERS) != 1:
        raise BadValueError(f'must have "{REGISTERS}" once', key=key)


def _refuse_twins(table: Section, *keys: str) -> None:
    """Refuse two commands of one width. Each key holds a width, or a table or list of them."""
    owners: dict[int, str] = {}
    for key in keys:
        given = getattr(table, key) or ()
        if isinstance(given, dict):
            name = "{}.{:#04x}" if key == "write" else "{}.{}"
            widths = {name.format(key, entry): width for entry, width in given.items()}
        elif isinstance(given, tuple):
            widths = {f"{key}[{place}]": width for place, width in enumerate(given)}
        else:
            widths = {key: given}
        for name, width in widths.items():
            if (owner := owners.setdefault(width, name)) != name:
                raise BadValueError(
                    f"has an LE width of {width}, as {owner} has, so a chip would confuse them",
                    remedy="Change one, or drop an inherited one with `without`.",
                    key=name,
                )


def _refuse_constants(listed: CommandList) -> None:
    if any(isinstance(entry, int) for entry in listed):
        raise BadValueError("lists a word, but these chips' words have no address")


class SpwmCommands(Section):
    """Of the DP3252 and its kin. The gaps are board707/DMD_STM32's, the longest of any driver."""

    data_latch: SpwmWidth
    vsync: SpwmWidth
    pre_act: SpwmWidth
    write: SpwmWidth
    single_edge: SpwmWidth
    dual_edge: SpwmWidth
    widths: dict[str, SpwmWidth] = {}
    """Further commands that carry no word."""
    frame: CommandList = ("vsync", "pre_act", REGISTERS)
    """What is sent as a frame begins. One register is written a frame, each in its turn."""
    after_vsync: IdleClocks = 16
    gap: IdleClocks = 8

    @model_validator(mode="after")
    def _list_is_whole(self) -> Self:
        fixed = ("data_latch", "vsync", "pre_act", "write", "single_edge", "dual_edge")
        _refuse_twins(self, *fixed, "widths")
        _check_list(self.frame, self.named, "frame")
        # The scan never stops, so VSYNC has only the blanking before the frame's first line.
        if self.frame[0] != "vsync" or self.frame.count("vsync") != 1:
            raise BadValueError('must have "vsync" once, at its start', key="frame")
        return self

    @property
    def named(self) -> dict[str, int]:
        """The widths of the commands that a list may name."""
        return self.widths | {"vsync": self.vsync, "pre_act": self.pre_act}


class GatedCommands(Section):
    """Of a chip whose scan stops between frames, while these are sent."""

    data_latch: Width
    widths: dict[str, Width]
    """The commands that carry no word, by the names that the lists use."""
    frame: CommandList
    """What is sent between two frames."""
    start: CommandList = ()
    """What is sent at power-up, if that differs."""
    gap: int = Field(8, ge=4, le=1024)
    """Idle clocks before each command."""
    scan_after: str | None = None
    """The command of `frame` after which the scan starts again, if not the last."""

    @model_validator(mode="after")
    def _lists_are_whole(self) -> Self:
        for needed in ("vsync", "pre_act"):
            if needed not in self.widths:
                raise BadValueError("is missing", key=f"widths.{needed}")
        _refuse_twins(self, "data_latch", "widths", "write")
        _check_list(self.frame, self.widths, "frame")
        _check_list(self.start or self.frame, self.widths, "start")
        if self.frame.count("vsync") != 1:
            raise BadValueError('must have "vsync" once', key="frame")
        return self

    @property
    def before_scan(self) -> CommandList | None:
        """The part of `frame` that the scan waits for, unless that is all of it.

        Only a command that follows VSYNC counts, since a file may have dropped it from its base.
        """
        after_vsync = self.frame.index("vsync") + 1
        if self.scan_after not in self.frame[after_vsync:]:
            return None
        return self.frame[: self.frame.index(self.scan_after, after_vsync) + 1]


class GclkCommands(GatedCommands):
    """Of the ICN2053 and its kin, which have a width for each register."""

    write: dict[Address, Width]
    """In the order of writing. Each write follows a PRE_ACT of its own."""

    @model_validator(mode="after")
    def _has_no_constants(self) -> Self:
        _refuse_constants(self.start + self.frame)
        return self


class RowPulseCommands(GatedCommands):
    """Of the FM6373 and its kin, whose words begin with a register's address."""

    write: Width
    """One register is written a frame, each in its turn."""


class BcmCommands(Section):
    """Of a chip that only latches. A width is how many of the last data clocks see LE high."""

    latch: int = Field(ge=0, lt=WORD_BITS)
    """With 0, LE is a pulse after the data, with the clock at rest."""
    line_marks: tuple[Width, Width] | None = None
    """In place of `latch` while open LEDs are masked: to end a line, and to end the last line."""
    write: dict[Address, Width] = {}
    """By register."""
    widths: dict[str, Width] = {}
    """Commands that carry no word."""
    frame: CommandList = (REGISTERS,)
    """What is sent before each frame. The write that changes the edge mode comes before it."""

    @model_validator(mode="after")
    def _list_is_whole(self) -> Self:
        _refuse_twins(self, "latch", "line_marks", "write", "widths")
        _check_list(self.frame, self.widths, "frame")
        _refuse_constants(self.frame)
        return self
