"""What a driver's planner is asked for, and what it answers."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.envelope import FigureValue
from rxcard.config.chips.registers import RegisterValues
from rxcard.config.layout.placement import Layout
from rxcard.config.layout.sections import LANES_PER_CONNECTOR
from rxcard.config.wall import Wall
from rxcard.planner.driver.gain import Currents
from rxcard.planner.driver.rows import RowDriver, RowPlan
from rxcard.planner.driver.words import DetectionPlan, WordTable
from rxcard.planner.store.sdram import Scratch
from rxcard.planner.target import Target

ALONG_THE_CHAIN = ("panel", "chip", "slot", "chain", "lane")
"""The order of a shift register: position after position, and at each one every lane."""
METER_CYCLES = 96
"""The core cycles that the power limit takes to measure a frame, beside one for each pixel."""
CHIP_CURVE_CYCLES = 18
"""The core cycles that a pixel takes where linear light is turned back into a chip's bytes."""
GROUP_LANES = 8
"""A universal card moves a bit for so many neighboring lanes of the board in each cycle."""


Engine = Literal["pwm", "bcm", "dmx"]
"""The three ways to light an LED: PWM in the chip, binary-coded modulation by the card, DMX512."""


def board_lanes(layout: Layout, target: Target, first_lane: int = 1) -> list[int]:
    """The board's lane that carries each of a wall's. Its connector n has 2n and 2n + 1."""
    own = range(first_lane - 1, first_lane - 1 + layout.wiring.lanes)
    carriers = (chain.carrier(lane) for chain in layout.chains for lane in own)
    return [LANES_PER_CONNECTOR * target.connectors.index(name) + n for name, n in carriers]


@dataclass(frozen=True)
class Requirements:
    """What the driver must do for a wall, and what the rest of the card allows it."""

    wall: Wall
    layout: Layout
    target: Target
    rows: RowDriver
    min_core_hz: Fraction
    metered: bool
    """The power limit reads each frame once through before the first line is delivered."""
    tunable: bool = False
    """Control messages may change registers and blanking."""
    live: bool = False
    """Frames arrive while the card runs, so it matters how soon they are shown."""
    duty: Fraction | None = None
    """What a universal card aims at: that of the fixed build."""
    store_latency_s: Fraction = Fraction(0)
    """How late the store may be with a frame's first pixel."""

    @property
    def lanes(self) -> int:
        """Pixels that are shifted at once, over all connectors."""
        return len(self.layout.chains) * self.layout.wiring.lanes

    @property
    def lane_groups(self) -> int:
        """Those of a universal card that the wall uses. A fixed build has none."""
        lanes = board_lanes(self.layout, self.target) if self.wall.is_universal else ()
        return len({lane // GROUP_LANES for lane in lanes})

    @property
    def slicing_cycles(self) -> int:
        """Core cycles that a universal card takes to cut its first words into bits."""
        return self.lane_groups and (WORD_BITS + 1) * (self.lane_groups + 1)

    @property
    def outputs(self) -> int:
        """Along the longest chain. Shorter ones are padded at their far end."""
        return max(len(chain.panels) for chain in self.layout.chains) * self.layout.wiring.outputs

    @property
    def reads_per_frame(self) -> int:
        return self.lanes * self.outputs * self.layout.wiring.scan

    @property
    def meter_cycles(self) -> int:
        """Core cycles by which the first line of each frame is late."""
        return self.reads_per_frame + METER_CYCLES if self.metered else 0


Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LightPulses:
    """When an LED is lit, as the plan foresees it. The bars that a camera sees follow from this.

    The pulses repeat for ever. Arrays are indexed [line, pulse]. Where all lines are alike but
    for a delay, one stands for them.
    """

    period_s: Fraction
    start_s: Array
    length_s: Array
    height: Array
    """The share of its length for which a pulse is really on."""

    @classmethod
    def of(
        cls,
        tick_hz: Fraction,
        period: Fraction | int,
        starts: ArrayLike,
        lengths: ArrayLike,
        heights: ArrayLike = 1,
    ) -> Self:
        """From times in ticks of a clock."""
        start, length, height = np.broadcast_arrays(np.atleast_2d(starts), lengths, heights)
        return cls(period / tick_hz, start / float(tick_hz), length / float(tick_hz), 1.0 * height)

    def edges_s(self, line: int) -> Array:
        """Each pulse's start and end, in order."""
        starts = self.start_s[line]
        return np.column_stack([starts, starts + self.length_s[line]]).ravel()

    def until(self, line: int, times_s: Array) -> Array:
        """The light that a line has given off by each of these times."""
        totals = np.append(0, np.cumsum(self.length_s[line] * self.height[line]))
        edges_s = self.edges_s(line)
        periods, rest_s = np.divmod(times_s - edges_s[0], float(self.period_s))
        within = np.interp(rest_s, edges_s - edges_s[0], np.repeat(totals, 2)[1:-1])
        return periods * totals[-1] + within


def spread(word: int, groups: int) -> NDArray[np.int64]:
    """The gray steps that each group of a PWM cycle shows.

    No datasheet says which groups get what an equal split leaves over. Bit-reversed order is usual.
    """
    order = sorted(range(groups), key=lambda group: f"{group:016b}"[::-1])
    steps = np.full(groups, word // groups)
    steps[order[: word % groups]] += 1
    return steps


@dataclass(frozen=True, kw_only=True)
class DriverPlan:
    """How the panels are driven. Each family adds what its gateware needs."""

    engine: ClassVar[Engine]

    core_hz: Fraction
    clock_hz: Fraction
    frame_rate_hz: Fraction
    refresh_hz: Fraction
    gray_levels: int
    duty: Fraction
    rows: RowPlan
    lanes: int
    """Pixels that are shifted at once, over all connectors."""
    outputs: int
    """Along the longest chain."""
    channels: int = 3
    first_lane: int = 1
    """The connector's lane that the first pixel goes to. A DMX line may leave on the second."""
    chip_gamma: float | None = None
    """The exponent of a curve that the chip itself applies to its words."""
    registers: RegisterValues | None = None
    words: WordTable | None = None
    detection: DetectionPlan | None = None
    """The chips' own open-circuit detection. Without it, [detect] runs the walk test."""
    currents: Currents = field(default_factory=Currents)
    order: tuple[str, ...] = ALONG_THE_CHAIN
    """The counters that run through a line's pixels, slowest first."""
    reads_per_s: Fraction
    """The rate at which the store must deliver pixels, for each frame to be in time."""
    settle_s: Fraction
    """From power-up with a frame in the store, until the pins have shown it for long enough."""
    idle_high: tuple[str, ...] = ()
    """Connector pins, such as "oe" or "r1", that are high while the wall is dark."""
    block_rams: int = 0
    scratch: Scratch | None = None
    facts: dict[str, str] = field(default_factory=dict)
    """Further rows for the printed plan."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further keys for its JSON."""
    figures: dict[str, FigureValue] = field(default_factory=dict)
    """Further figures for the chip's envelope, beside the clock, the depth and the edge mode."""
    warnings: tuple[str, ...] = ()

    @property
    def scans_per_cycle(self) -> int:
        """The passes after which white's light repeats. In most families that is a whole frame."""
        return round(self.refresh_hz / self.frame_rate_hz)

    def pulses(self, share: float) -> LightPulses:
        """When an LED is lit that is to give this share of full light."""
        raise NotImplementedError

    def word(self, share: float) -> int:
        return round(share * (self.gray_levels - 1))

    @property
    def gray_bits(self) -> int:
        """The width of a gray word."""
        return (self.gray_levels - 1).bit_length()
