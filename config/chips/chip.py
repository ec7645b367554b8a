"""What every chip's file holds. Each family adds to it."""

from fractions import Fraction
from typing import Annotated, ClassVar

from pydantic import Field

from rxcard.config.chips.envelope import Envelope
from rxcard.config.chips.limits import PinLimits
from rxcard.config.errors import InputError, unwanted
from rxcard.config.section import FirstFormat, Section
from rxcard.config.units import show
from rxcard.config.wall import Timing, Wall

FORMAT = 1
Lines = Annotated[int, Field(ge=1, le=256)]
DMX_KEYS = ("panel.pin", "panel.start_address", "panel.stride", "timing.baud")
UPLOAD_KEYS = ("panel.full_scale", "panel.slot_offset", "timing.passes", "timing.line_clocks")
"""Keys of the wall file for the chips that take a frame channel by channel."""
UPLOAD_FAMILIES = ("spwm", "gclk", "rowpulse")
"""The families that take those keys."""


class Chip(Section):
    """A column driver."""

    outputs_per_chip: ClassVar[int] = 16
    ignores: ClassVar[tuple[str, ...]] = (*DMX_KEYS, *UPLOAD_KEYS)
    """Keys of the wall file that mean nothing to the family, and so are refused."""

    format: FirstFormat = FORMAT
    name: str
    family: str
    description: str
    evidence: str
    markings: tuple[str, ...] = ()
    """Other parts that are driven in the same way."""
    model: str | None = None
    """The chip whose model judges this one, if it has none of its own."""
    scan: tuple[Lines, Lines] | None = None
    """The fewest and the most lines. None for a chip that is not scanned."""
    envelope: Envelope = Envelope()
    limits: PinLimits = PinLimits.model_validate({})
    waive: tuple[str, ...] = ()
    """Rules of the model that do not hold for this chip."""

    def check(self, wall: Wall) -> None:
        """Refuse a wall file that asks this chip for what it does not have."""
        for key in self.ignores:
            if wall.gives(key):
                raise unwanted(key, f"does not apply to the {self.name}")
        white, bits = wall.panel.full_scale, wall.timing.gray_bits
        if white and bits and white < 2**bits - 1:
            raise InputError(
                f"{white} leaves fewer levels than gray_bits = {bits} asks for",
                remedy="Leave one of them out.",
                key="panel.full_scale",
                changes=[{"panel.full_scale": None}, {"timing.gray_bits": None}],
            )
        scan, key = wall.panel.scan, "panel.scan"
        if self.scan is None:
            if scan not in (None, 1):
                raise unwanted(key, f"the {self.name} is not scanned")
            return
        if "W" in wall.panel.color_order:
            raise InputError("only DMX fixtures have a W", key="panel.color_order")
        if scan is None:
            usual = max(wall.panel.height // 2, 1)
            raise InputError(
                "is missing", remedy=f"An indoor panel of this size has {usual}.", key=key
            )
        if not self.scan[0] <= scan <= self.scan[1]:
            raise InputError(
                f"the {self.name} scans {self.scan[0]} to {self.scan[1]} lines, not {scan}",
                remedy="Check the chip's marking and the panel's scan.",
                key=key,
            )


def check_supply(chip_name: str, limits: tuple[Fraction, Fraction] | None, volts: Fraction) -> None:
    if limits and not limits[0] <= volts <= limits[1]:
        low, high = (show(limit, "V") for limit in limits)
        raise InputError(f"the {chip_name} needs {low} to {high}", key="panel.supply")


def refuse_dual_edge(chip_name: str, timing: Timing) -> None:
    """For a chip that has no dual-edge mode."""
    if timing.edge == "dual":
        cause = f"the {chip_name} chip takes data on rising edges only"
        raise unwanted("timing.edge", cause, 'Give edge = "single", or leave it out.')


def check_mode_command(timing: Timing) -> None:
    """For a chip that has a dual-edge mode."""
    if timing.edge == "dual" and timing.mode_command == "never":
        raise unwanted(
            "timing.mode_command",
            '"never" does not suit edge = "dual"',
            "Chips start in single-edge mode, so dual-edge mode must be entered.",
        )
