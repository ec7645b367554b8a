"""What the plan needs to know of a board. `rxcard.boards` fills it in."""

from dataclasses import dataclass
from fractions import Fraction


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

    def phase_steps(self, memory_hz: Fraction) -> int:
        return self.memory_phase_steps[self.memory_rates_hz.index(memory_hz)]

    def block_rams_for(self, depth: int, width: int) -> int:
        """How many block RAMs a memory takes."""
        return min(-(-depth // d) * -(-width // w) for d, w in self.block_ram_shapes)
