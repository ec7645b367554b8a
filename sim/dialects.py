"""How each chip of the catalog looks on the wire, by the protocol that our card sends it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.catalog import list_chips
from rxcard.config.chips.chip import Chip
from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.dmx_chips import DmxChip
from rxcard.config.chips.pwm_chips import GatedChip, GclkChip, My9366Chip, SpwmChip
from rxcard.config.chips.registers import Bits, ChipRegisters, Triple
from rxcard.planner.driver.program import Payload
from rxcard.planner.driver.protocol import (
    DATA_LATCH,
    OUTPUTS_PER_CHIP,
    ChipProtocol,
    OeRole,
    protocol_of,
)

DUAL_EDGE, SINGLE_EDGE = "DDR", "SDR"
KEY_ADDRESSES = (0, 1)


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """A chip's protocol, indexed by what a capture shows of each command: its width of LE."""

    chip: Chip
    protocol: ChipProtocol
    names: Mapping[int, str]
    latches: tuple[int, ...]
    """The widths that latch pixels."""
    writes: Mapping[int, int | None]
    """The register that each width writes; None where the word begins with its address."""
    opens_frame: int | None
    """The register that the first latch after VSYNC writes."""
    registers: ChipRegisters | None
    lines: Bits | None = None
    """The field that holds the scan, less one."""
    gray_clocks: tuple[int, ...] = ()
    """The numbers of pulses that the chip may count for a line."""
    timing_registers: tuple[int, ...] = ()
    """Those that each card sets to suit its panel, and that so say nothing of the chip."""
    reserved: Mapping[int, int] = field(default_factory=dict)
    """By register, the bits that must be zero."""
    steps_per_gray_clock: int | None = None
    """Given where the number of gray clocks in a frame sets the depth."""
    even_passes: bool = False
    """Whether the model gives every pass the same light, so that one shows the picture."""

    @property
    def role(self) -> OeRole:
        return self.protocol.oe

    @property
    def vsync(self) -> int | None:
        return self.protocol.vsync.le if self.protocol.vsync else None

    @property
    def each_frame(self) -> set[int]:
        """The commands without a word that come with every VSYNC."""
        return {each.le for each in self.protocol.frame if each.payload is Payload.NOTHING}

    @property
    def dual(self) -> bool:
        return bool(self.protocol.edge_modes)

    @property
    def keys(self) -> tuple[int, ...]:
        """Words that unlock and lock the registers."""
        return self.protocol.constants

    @property
    def bits_per_output(self) -> int:
        return WORD_BITS if self.protocol.latches_whole_lines else 1

    @property
    def latches_per_line(self) -> int:
        return 1 if self.protocol.latches_whole_lines else OUTPUTS_PER_CHIP

    def latches_per_frame(self, scan: int) -> int:
        return scan * self.latches_per_line + (self.opens_frame is not None)

    def set_up(self, registers: Mapping[int, Triple]) -> list[tuple[int, Triple | None]]:
        """The widths and words that give new chips these registers, and ready them for a frame."""
        protocol = self.protocol
        if protocol.vsync and self.opens_frame is not None:
            return [(protocol.vsync.le, None)]  # The captured upload begins with the register.
        if self.keys:  # A word at a key's address would lock out those after it.
            registers = {at: word for at, word in registers.items() if at not in KEY_ADDRESSES}
        commands = tuple(each for each in protocol.frame if each != protocol.vsync)
        return [(each.le, word) for each, word in protocol.set_up(commands, registers)]


def dialects() -> list[Dialect]:
    return [dialect for chip in list_chips() if (dialect := dialect_of(chip))]


def dialect_of(chip: Chip) -> Dialect | None:
    """None for a chip that has no clock."""
    if isinstance(chip, DmxChip):
        return None
    protocol = protocol_of(chip)
    latch, listed = protocol.latch, (*protocol.start, *protocol.frame)
    commands = (latch, *protocol.edge_modes, *protocol.line_marks, *protocol.named, *listed)
    writes = {
        command.le: command.operand if command.payload is Payload.REGISTER else None
        for command in listed
        if command.payload is not Payload.NOTHING
    }
    latches = (latch.le, *(mark.le for mark in protocol.line_marks))
    if protocol.oe is OeRole.ENABLE and not protocol.line_marks:
        latches += (0, 1)  # The ordinary HUB75 pulse, which a chip that counts lines ignores.
    names = dict.fromkeys(latches, DATA_LATCH) | {each.le: each.name for each in commands}
    # On the MY9366 only its place tells the register's latch from those of the pixels.
    opens_frame = writes.pop(latch.le) if protocol.latches_whole_lines else None
    return Dialect(
        chip=chip,
        protocol=protocol,
        names=names,
        latches=latches,
        writes=writes,
        opens_frame=opens_frame,
        **_from_the_file(chip),
    )


def _from_the_file(chip: Chip) -> dict[str, Any]:
    """What tells a chip from others, beside its commands."""
    match chip:
        case BcmChip():
            return {"registers": chip.registers, "reserved": chip.reserved}
        case My9366Chip():
            lines = chip.registers.fields["scan"]
            return {"registers": chip.registers, "lines": lines, "steps_per_gray_clock": 2}
    assert isinstance(chip, SpwmChip | GatedChip)
    fields = chip.registers.fields
    facts: dict[str, Any] = {"registers": chip.registers, "lines": fields["line_set"]}
    if isinstance(chip, SpwmChip):
        timing = (fields[name].register_address for name in ("group_set", "pwm_width"))
        return facts | {"timing_registers": tuple(timing)}
    if isinstance(chip, GclkChip):
        pulses = chip.gray_clock.pulses
        facts["gray_clocks"] = (pulses,) if isinstance(pulses, int) else pulses.values
    return facts | {"even_passes": True}
