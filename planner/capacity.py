"""What a universal card is, whatever its wall: its clocks, its flash, and the boards that suit.

The rest of its capacity is the sizes with which its parameters are declared.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from rxcard.config.errors import InputError
from rxcard.config.inputs import MAX_CANVAS_SIDE, CanvasWindow
from rxcard.config.wall import Wall
from rxcard.planner.parameters import FixedOnlyError
from rxcard.planner.target import Target

UNIVERSAL_CORE_HZ = Fraction(70_000_000)
UNIVERSAL_MEMORY_HZ = Fraction(100_000_000)
LINE_BITS, SIDE_BITS = 6, 12
"""The widths of a scan line's number, and of a pixel's x and y."""
MOST_CONNECTORS = 16
MOST_STYLES = 64
"""Pairs of a color order and a gain that the panels of one card can have."""
LARGEST_WINDOW = CanvasWindow(1 << SIDE_BITS, 1 << SIDE_BITS, 4, MAX_CANVAS_SIDE, MAX_CANVAS_SIDE)
"""It gives the streams of pixels their widths."""

PAGE_BYTES, SECTOR_BYTES, BLOCK_BYTES = 256, 4096, 65536
"""What a flash writes at once, and the two sizes that it erases."""
_SMALLEST_FLASH_BYTES = 2 << 20
_BLOCK_RAMS = 56


@dataclass(frozen=True)
class FlashMap:
    """Where things lie in a universal card's flash. Cards keep this for ever: never change it.

        | primary image | slot 0 | slot 1 | boot count | golden image       | key | jump |
        0                                             size / 2                          size

    A host may write below the boot count. The upper half is written only by `rxcard flash`.
    """

    size: int

    @property
    def golden(self) -> int:
        return self.size // 2

    @property
    def boot_count(self) -> int:
        """A block, whose first two sectors the card uses."""
        return self.golden - BLOCK_BYTES

    @property
    def slot_bytes(self) -> int:
        return (2 if self.size == _SMALLEST_FLASH_BYTES else 4) * BLOCK_BYTES

    @property
    def slots(self) -> tuple[int, int]:
        """A card starts with the first of them that holds a whole configuration for it."""
        return self.boot_count - 2 * self.slot_bytes, self.boot_count - self.slot_bytes

    @property
    def key(self) -> int:
        """A sector."""
        return self.size - 2 * SECTOR_BYTES

    @property
    def jump(self) -> int:
        """The page in which an ECP5 looks for the address of its golden image."""
        return self.size - PAGE_BYTES


def flash_map(target: Target) -> FlashMap:
    assert target.flash_bytes
    return FlashMap(target.flash_bytes)


def as_universal(wall: Wall, target: Target) -> Target:
    """The board with only a universal card's clocks. Refuses what that card has no logic for."""
    check_universal_board(target)
    inputs, link = wall.input, wall.input.ethernet
    lacking = {
        "input.serial": inputs.serial and "serial input",
        "input.video": inputs.video and "video input",
        "input.spi": inputs.spi and "SPI input",
        "input.stream": inputs.stream and "stream from a design of your own",
        "input.ethernet.port": link and link.port and "second Ethernet port",
        "memory.frame_store": not wall.memory.frame_store and "way to do without a frame store",
        "memory.clock": wall.memory.clock and "choice of the SDRAM's clock",
        "memory.phase": wall.memory.phase is not None and "choice of the SDRAM's phase",
        "timing.core_clock": wall.timing.core_clock not in (None, UNIVERSAL_CORE_HZ)
        and "choice of the core clock",
    }
    for key, what in lacking.items():
        if what:
            raise FixedOnlyError(f"a universal card has no {what}", key)
    return replace(
        target,
        core_rates_hz=(UNIVERSAL_CORE_HZ,),
        memory_rates_hz=(UNIVERSAL_MEMORY_HZ,),
        memory_phase_steps=(target.phase_steps(UNIVERSAL_MEMORY_HZ),),
    )


def check_universal_board(target: Target, *, by_option: bool = False) -> None:
    clocks = {UNIVERSAL_CORE_HZ, UNIVERSAL_MEMORY_HZ}
    needs = {
        "Ethernet": target.has_ethernet,
        "SDRAM of 32 bits": target.sdram and target.sdram.data_bits == 32,
        "an ECP5 of 25,000 LUTs or more": target.block_rams >= _BLOCK_RAMS,
        "an oscillator from which it can make 70 and 100 MHz": clocks <= {*target.memory_rates_hz},
        "the pins of a flash of 2 to 16 MiB": 1 <= (target.flash_bytes or 0) >> 21 <= 8,
        f"at most {MOST_CONNECTORS} connectors": len(target.connectors) <= MOST_CONNECTORS,
    }
    if missing := [need for need, has in needs.items() if not has]:
        undo = "Leave out --universal" if by_option else 'Set gateware = "fixed"'
        raise InputError(
            f"a universal card needs {missing[0]}, which {target.name} does not have",
            remedy=f"{undo}, or choose a board such as colorlight-5a-75b-v8.0.",
            key="--board" if by_option else "gateware",
        )
