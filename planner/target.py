"""What the plan needs to know of a board. `rxcard.boards` fills it in."""

from dataclasses import dataclass, field
from fractions import Fraction

from rxcard.config.errors import InputError


@dataclass(frozen=True)
class Sdram:
    """The geometry of a board's SDRAM."""

    data_bits: int
    banks: int
    rows: int
    columns: int


@dataclass(frozen=True)
class Target:
    """A board's resources, without its pins."""

    name: str
    connectors: tuple[str, ...]
    """Panel connectors in the board's order, such as "J1"."""
    core_rates_hz: tuple[Fraction, ...]
    """Every core clock that the board can make and a card can be expected to meet, ascending."""
    block_rams: int
    block_ram_shapes: tuple[tuple[int, int], ...]
    """The (depth, width) pairs that one block RAM can take."""
    sprams: int = 0
    """Single-port RAMs of 16,384 words of 16 bits."""
    sdram: Sdram | None = None
    has_serial: bool = False
    has_ethernet: bool = False
    serial_replaces: tuple[str, ...] = ()
    """What gives up its pins to a serial input: "led", "button" or a connector."""
    highest_baud: int | None = None
    """The limit that the board's wiring sets, if it sets one."""
    memory_rates_hz: tuple[Fraction, ...] = ()
    """What a second PLL can give the SDRAM, ascending."""
    memory_phase_steps: tuple[int, ...] = ()
    """For each of those, the steps in which that PLL moves the clock through one period."""
    has_pins: bool = True
    """False for a user's own platform. Their design places the pins, so any port may be had."""
    spi_replaces: tuple[str, ...] | None = None
    """The connectors that give up their pins to an SPI input. None if it has no pins."""
    video_replaces: dict[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """The same, and perhaps "spi", for each video format that has pins."""
    outputs_only: bool = False
    """The connectors lie behind buffers that only drive outwards."""
    free_pins: int | None = None
    """The FPGA's pins that the board's file does not list, if they have been counted."""
    flash_bytes: int | None = None
    """The size of the flash, if the gateware can reach it."""

    def lacks_pins(self, link: str, needed: int) -> InputError:
        """The refusal of "spi" or "video", for which the board's file has no table."""
        cause = f"the file of {self.name} gives this input no pins"
        remedy = f"Add [{link}] to a board file of your own."
        if self.outputs_only:
            cause = (
                f"it needs {needed} pins, and those of {self.name} lie behind 5 V buffers "
                "that only drive outwards, so no signal can come in through them"
            )
            other = "[input.ethernet]" if self.has_ethernet else "[input.serial]"
            remedy = f"Use {other}, or a board without buffers, such as colorlight-i5-v7.0."
        elif self.free_pins is not None and self.free_pins < needed:
            cause = f"it needs {needed} pins, and {self.name} has at most {self.free_pins} free"
            other = "[input.spi], or " * (self.spi_replaces is not None)
            remedy = f"Use {other}a board with more pins, such as ulx3s-25f."
        return InputError(cause, remedy=remedy, key=f"input.{link}")

    def phase_steps(self, memory_hz: Fraction) -> int:
        return self.memory_phase_steps[self.memory_rates_hz.index(memory_hz)]

    def block_rams_for(self, depth: int, width: int) -> int:
        """How many block RAMs a memory takes."""
        return min(-(-depth // d) * -(-width // w) for d, w in self.block_ram_shapes)
