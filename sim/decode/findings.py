"""What a capture says about the panel that it was meant for."""

from dataclasses import asdict, dataclass, field
from typing import Any

from rxcard.config.chips.chip import Chip
from rxcard.config.chips.registers import Triple
from rxcard.sim.decode.columns import CommandCount
from rxcard.sim.decode.dmx import DmxLine
from rxcard.sim.decode.lines import LineTiming
from rxcard.sim.decode.rows import Planes
from rxcard.sim.decode.ties import Ties
from rxcard.sim.dialects import KEY_ADDRESSES, Dialect, dialect_of


@dataclass(kw_only=True)
class Findings:
    """All that `recognize` finds. What the capture does not show is None or empty."""

    pins: tuple[str, ...]
    duration_s: float | None
    sample_rate_hz: float | None
    chips: list[Chip] = field(default_factory=list)
    """The chips that fit equally well, the likeliest first."""
    row_drivers: tuple[str, ...] = ()
    """The row drivers that fit equally well, the safest first."""
    outputs: int | None = None
    """The outputs along the longest chain."""
    scan: int | None = None
    dual: bool = False
    inverted: tuple[str, ...] = ()
    clock_hz: float | None = None
    refresh_hz: float | None = None
    frame_rate_hz: float | None = None
    frame_may_be_longer: bool = False
    """The capture ends before its second VSYNC, so both rates are upper limits."""
    passes: int | None = None
    """The passes over the lines in a frame, where the chips do the PWM."""
    line: LineTiming | None = None
    gray_clock_hz: float | None = None
    gray_clocks_per_line: int | None = None
    gray_bits: int | None = None
    """The depth, where it shows in the timing of the pins and not in a register."""
    largest_word: int | None = None
    planes: Planes | None = None
    commands: list[CommandCount] = field(default_factory=list)
    frame_commands: tuple[str, ...] = ()
    """The commands between one upload and the next, in order."""
    mode_command: str | None = None
    """When the chips are told their edge mode, as in a wall file."""
    registers: dict[int, Triple] = field(default_factory=dict)
    """By address, the values for the R, G and B pins."""
    extra_latch_clock: bool = False
    ties: Ties = field(default_factory=Ties)
    dmx: DmxLine | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def family(self) -> str | None:
        return self.chips[0].family if self.chips else None

    @property
    def dialect(self) -> Dialect | None:
        return dialect_of(self.chips[0]) if self.chips else None

    @property
    def edge(self) -> str:
        return "dual" if self.dual else "single"

    @property
    def settable(self) -> dict[int, Triple]:
        """The registers, without the idle words that some cards send to the keys' addresses."""
        skipped = KEY_ADDRESSES if (dialect := self.dialect) and dialect.keys else ()
        return {at: values for at, values in self.registers.items() if at not in skipped}

    def summary(self) -> dict[str, Any]:
        """The keys of `decode --json`."""
        return {
            "pins": list(self.pins),
            "duration_s": self.duration_s,
            "sample_rate_hz": self.sample_rate_hz,
            "family": self.family,
            "chip": self.chips[0].name if self.chips else None,
            "chips": [chip.name for chip in self.chips],
            "row_driver": self.row_drivers[0] if self.row_drivers else None,
            "row_drivers": list(self.row_drivers),
            "chain_length": self.outputs,
            "scan": self.scan,
            "edge": self.edge,
            "invert": list(self.inverted),
            "clock_hz": self.clock_hz,
            "refresh_hz": self.refresh_hz,
            "frame_rate_hz": self.frame_rate_hz,
            "frame_may_be_longer": self.frame_may_be_longer,
            "passes": self.passes,
            "line": self.line and asdict(self.line),
            "gray_clock_hz": self.gray_clock_hz,
            "gray_clocks_per_line": self.gray_clocks_per_line,
            "gray_bits": self.gray_bits,
            "largest_word": self.largest_word,
            "planes": self.planes and self.planes._asdict(),
            "commands": [command._asdict() for command in self.commands],
            "frame_commands": list(self.frame_commands),
            "mode_command": self.mode_command,
            "registers": {f"{at:#04x}": list(values) for at, values in self.registers.items()},
            "extra_latch_clock": self.extra_latch_clock,
            "early_pins": list(self.ties.early),
            "dmx": self.dmx and asdict(self.dmx),
            "warnings": self.warnings,
        }
