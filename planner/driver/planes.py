"""Where the bits of a plane come from: the color pipeline itself, or planes kept in SDRAM."""

from dataclasses import dataclass
from fractions import Fraction

from rxcard.config.chips.commands import WORD_BITS as GRAY_BITS
from rxcard.planner.driver.interface import GROUP_LANES, Requirements
from rxcard.planner.store.sdram import SHORT_READ_RUN
from rxcard.planner.store.tiles import WORD_BITS
from rxcard.planner.store.timing import HIGHEST_HZ, LONGEST_TURN

RUN = 16
"""Groups whose bits of one plane are written in a row."""
PLANE_ADDRESS_BITS = 15
"""On a universal card, those of a word's index in its plane."""
LOW_INDEX_BITS = 14
"""The rest of that index lies above the plane, so that all but the largest walls fit in 2 MiB."""
_COLORS = 3
_LARGEST_GROUP = 10
_FRAME_BITS_PER_PIXEL = 3 * 24
_BLOCK_RAM_FOR_FRAMES = Fraction(3, 4)
_USEFUL_CYCLES = Fraction(65, 100)
"""Of the SDRAM's. The rest go on opening rows, refreshing, and changing ports."""


@dataclass(frozen=True)
class PlaneSourcePlan:
    """How a BCM driver gets its bits.

    Each clock of the chains needs a bit for every lane. Those come in `steps` transfers, each with
    one bit of each color of `group` pixels.
    """

    group: int
    steps: int
    outputs: int
    lines: int
    stored: bool
    """Each frame is split into planes once, and they are packed into words of SDRAM. Otherwise
    the pipeline delivers every line anew for each pass."""

    @property
    def fewest_ticks(self) -> int:
        """Core cycles a bit."""
        return max(self.steps, 2)

    @property
    def group_bits(self) -> int:
        return self.group * _COLORS

    @property
    def run_words(self) -> int:
        return RUN * self.group_bits // WORD_BITS

    @property
    def read_run(self) -> int:
        """The words that are read in a row, at a cautious guess."""
        return SHORT_READ_RUN

    @property
    def line_words(self) -> int:
        return self.outputs * self.steps * self.group_bits // WORD_BITS

    @property
    def plane_words(self) -> int:
        return self.line_words * self.lines

    def words(self, planes: int) -> int:
        """An address is the index in the plane, then one of two buffers, and then the plane."""
        return 2 * planes << (self.plane_words - 1).bit_length()

    def split_cycles(self, planes: int) -> int:
        """How long it takes to split a frame, if no memory stalls."""
        return self.stored * self.lines * self.outputs * self.steps * (self.group + planes)

    def most_bit_hz(
        self, requirements: Requirements, planes: int, frame_hz: Fraction
    ) -> Fraction | None:
        """How fast the SDRAM can feed the chains beside its other work, by a cautious estimate.

        None if that sets no limit. Where the file gives the clock, the store's own budget decides.
        """
        if not (self.stored and requirements.target.sdram) or requirements.wall.timing.clock:
            return None
        words_per_s = HIGHEST_HZ * _USEFUL_CYCLES * requirements.target.sdram.data_bits / WORD_BITS
        frame_words = requirements.reads_per_frame * (1 + requirements.metered + requirements.live)
        others = (frame_words + self.plane_words * planes) * frame_hz
        return (words_per_s - others) * self.outputs / self.line_words


@dataclass(frozen=True)
class UniversalPlaneSourcePlan(PlaneSourcePlan):
    """A universal card always stores planes, with a step for each group of lanes that is in use.

    It shifts no faster than the `fixed` build of the wall, so that the two give the same light.
    """

    fixed: PlaneSourcePlan

    @property
    def fewest_ticks(self) -> int:
        return max(self.steps, self.fixed.fewest_ticks)

    @property
    def read_run(self) -> int:
        """It reads a whole plane at once."""
        return min(self.plane_words, LONGEST_TURN)

    def words(self, planes: int) -> int:
        skipped = (self.plane_words - 1 >> LOW_INDEX_BITS) * GRAY_BITS
        return 2 * (skipped + planes) << LOW_INDEX_BITS

    def split_cycles(self, planes: int) -> int:
        """It takes a group's pixels while it slices those of the last."""
        return self.lines * self.outputs * self.steps * max(self.group + 1, planes)


def plan_plane_source(requirements: Requirements) -> PlaneSourcePlan:
    fixed = _fixed_plane_source(requirements)
    if not (steps := requirements.lane_groups):
        return fixed
    return UniversalPlaneSourcePlan(GROUP_LANES, steps, fixed.outputs, fixed.lines, True, fixed)


def _fixed_plane_source(requirements: Requirements) -> PlaneSourcePlan:
    """Store planes wherever the frames are too large for block RAM.

    Reading such frames some 40 times each would outrun both the SDRAM and the pipeline.
    """
    target, shape = requirements.target, (requirements.outputs, requirements.rows.lines)
    block_ram_bits = target.block_rams * max(d * w for d, w in target.block_ram_shapes)
    frame_bits = requirements.reads_per_frame * _FRAME_BITS_PER_PIXEL
    if not target.sdram or frame_bits <= block_ram_bits * _BLOCK_RAM_FOR_FRAMES:
        return PlaneSourcePlan(1, requirements.lanes, *shape, stored=False)
    steps = -(-requirements.lanes // _LARGEST_GROUP)
    # With an even group, each run fills whole words.
    return PlaneSourcePlan(2 * -(-requirements.lanes // (2 * steps)), steps, *shape, stored=True)
