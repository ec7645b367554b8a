"""Where the bits of a plane come from: the color pipeline itself, or planes kept in SDRAM."""

from dataclasses import dataclass
from fractions import Fraction

from rxcard.config.plan.drive import Demand

RUN = 16
"""Words of one plane that are written in a row."""
MEMORY_BITS = 32
_COLORS = 3
_FRAME_BITS_PER_PIXEL = 3 * 24
_BLOCK_RAM_FOR_FRAMES = Fraction(3, 4)


@dataclass(frozen=True)
class Feed:
    """A position along the chains is `steps` transfers, each with a bit of `group` pixels."""

    group: int
    steps: int
    line_steps: int
    plane_steps: int
    stored: bool
    """Each frame is split into planes once, and a transfer is a word of SDRAM. Otherwise the
    pipeline delivers every line anew for each pass."""

    @property
    def index_bits(self) -> int:
        """A word's address is its index in the plane, then one of two buffers, then the plane."""
        return (self.plane_steps - 1).bit_length()

    def words(self, planes: int) -> int:
        return 2 * planes << self.index_bits

    def split_cycles(self, planes: int) -> int:
        """How long it takes to split a frame, if no memory stalls."""
        return self.plane_steps * (self.group + planes) if self.stored else 0


def plan_feed(demand: Demand) -> Feed:
    """Store planes wherever the frames are too large for block RAM.

    Reading such frames some 40 times each would outrun both the SDRAM and the pipeline.
    """
    target = demand.target
    block_ram_bits = target.block_rams * max(d * w for d, w in target.block_ram_shapes)
    frame_bits = demand.reads_per_frame * _FRAME_BITS_PER_PIXEL
    stored = bool(target.sdram) and frame_bits > block_ram_bits * _BLOCK_RAM_FOR_FRAMES
    steps = -(-demand.lanes // (MEMORY_BITS // _COLORS)) if stored else demand.lanes
    line_steps = steps * demand.outputs
    return Feed(
        -(-demand.lanes // steps), steps, line_steps, line_steps * demand.rows.lines, stored
    )
