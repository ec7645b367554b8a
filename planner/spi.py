"""The plan of the SPI input: mode 0, and the canvas's bytes with nothing around them."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from rxcard.config.errors import InputError
from rxcard.config.inputs import CanvasWindow, Spi
from rxcard.planner.store.intake import SMALLEST_FIFO, Intake, fifo_depth
from rxcard.planner.target import Target

FIFO_BITS = 10
"""A byte and two flags."""
_GAP_IN_PAUSES = Fraction(6, 5)


@dataclass(frozen=True)
class SpiPlan:
    """The SPI input's settings and sizes."""

    window: CanvasWindow
    clock_hz: Fraction
    """The highest rate of SCK."""
    pause_s: Fraction
    """The silence that ends an unfinished frame."""
    fifo_depth: int = SMALLEST_FIFO
    fifo_bits: int = FIFO_BITS

    @property
    def frame_bytes(self) -> int:
        return self.window.canvas_pixels * self.window.pixel_bytes

    @property
    def gap_s(self) -> Fraction:
        """What a sender leaves between frames, so that the card is sure to see a pause."""
        return self.pause_s * _GAP_IN_PAUSES

    @property
    def frame_rate_hz(self) -> Fraction:
        """Of a sender that leaves that gap."""
        return 1 / (8 * self.frame_bytes / self.clock_hz + self.gap_s)

    @property
    def pixels_per_s(self) -> Fraction:
        return self.clock_hz / (8 * self.window.pixel_bytes)

    @property
    def core_cycles_per_s(self) -> Fraction:
        """What the link needs of the core to keep up: two cycles a byte, and one more a pixel."""
        return self.pixels_per_s * (2 * self.window.pixel_bytes + 1)

    def queued_for(self, intake: Intake) -> Self:
        """With a FIFO that loses no byte of a frame. The link waits whenever the store does."""
        bytes_per_s = self.clock_hz / 8
        takes = intake.pixels_per_s * bytes_per_s / self.core_cycles_per_s
        depth = fifo_depth(self.frame_bytes, bytes_per_s, replace(intake, pixels_per_s=takes))
        return replace(self, fifo_depth=depth)


def plan_spi(section: Spi, window: CanvasWindow) -> SpiPlan:
    """The plan with the smallest FIFO, since the store is not yet known."""
    return SpiPlan(window, section.clock, section.pause)


def check_spi_pins(target: Target, used: tuple[str, ...]) -> None:
    """Refuse a board that lacks the pins, or shares them with a connector in `used`."""
    if not target.has_pins:
        return
    if target.spi_replaces is None:
        raise target.lacks_pins("spi", 3)
    if shared := [name for name in used if name in target.spi_replaces]:
        raise InputError(
            f"the SPI input of {target.name} shares its pins with {shared[0]}",
            key="input.spi",
            remedy=f"Move the panels of {shared[0]} to another connector.",
        )
