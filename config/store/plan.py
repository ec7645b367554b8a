"""Choose the memory that holds a wall's frames."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from rxcard.config.errors import InputError
from rxcard.config.target import Target

SPRAM_WORDS = 16_384
SPRAM_BITS = 16


@dataclass(frozen=True)
class StorePlan:
    """A frame store. The pixel at (x, y) has the address `y * stride + x`."""

    kind: Literal["bram", "spram", "sdram"]
    width: int
    height: int
    stride: int
    channels: int
    buffers: int
    live: bool = False
    block_rams: int = 0
    sprams: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def bits(self) -> int:
        """The size of all the buffers together."""
        return self.buffers * self.width * self.height * self.channels * 8

    @property
    def takes_initial(self) -> bool:
        """Whether the bitstream can carry a frame."""
        return self.kind == "bram"


def plan_store(
    target: Target,
    *,
    width: int,
    height: int,
    channels: int,
    live: bool,
    block_rams_taken: int,
    core_hz: Fraction,
    reads_per_s: Fraction,
    frames_per_s: Fraction,
) -> StorePlan:
    """The simplest store that holds the wall."""
    free = target.block_rams - block_rams_taken

    def fit(rows: int) -> StorePlan | None:
        words, bits = 2 * width * rows, 8 * channels
        sprams = -(-words // SPRAM_WORDS) * -(-bits // SPRAM_BITS)
        if sprams <= target.sprams:
            return StorePlan("spram", width, rows, width, channels, 2, live, sprams=sprams)
        if (block_rams := target.block_rams_for(words, bits)) <= free:
            return StorePlan("bram", width, rows, width, channels, 2, live, block_rams)
        return None

    if plan := fit(height):
        return plan
    rows = next((rows for rows in range(height, 0, -1) if fit(rows)), 0)
    raise InputError(
        f"two frames of {width}x{height} do not fit the memory of the {target.name}",
        remedy=f"At this width it holds {rows} rows. Use fewer panels, or a board with SDRAM.",
    )
