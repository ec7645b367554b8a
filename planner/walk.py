"""The plan of the walk test, in which a person watches for dead LEDs that the chips cannot find.

Each color sweeps over the scan lines, and then over the positions along a line.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, prod
from typing import Generic, NamedTuple

from rxcard.config.layout.placement import Layout
from rxcard.config.wall import Wall
from rxcard.planner.driver.interface import DriverPlan
from rxcard.planner.driver.program import DetectionStep, Scan, Write
from rxcard.planner.driver.tables import PLACE_BITS, SequencerParameters, sequencer_parameters
from rxcard.planner.parameters import NumberT, Parameters, Rows, number, table
from rxcard.planner.scan_order import ScanPlan

BRIGHTEST = Fraction(1, 4)
"""The most light that the test gives: plain to see, and bearable from close by."""
_REST_FRAMES = 2
"""What the sequencer adds to each visit."""


class WalkSweep(NamedTuple):
    """One color on its way over the lines, or over the positions along a line."""

    pin: int
    by_line: bool
    places: int


@dataclass(frozen=True)
class WalkPlan:
    """The walk test's steps. Times are in frames.

    Along a line, `group` pixels in a row share a position, and the `positions` repeat to its end.
    """

    sweeps: tuple[WalkSweep, ...]
    lines: int
    positions: int
    group: int
    channels: int
    bits: int
    word: int
    """The gray word of a lit LED."""
    step_frames: int
    power_up_frames: int | None
    frame_rate_hz: Fraction

    @property
    def steps(self) -> list[DetectionStep]:
        """For the open-circuit sequencer. A `Write` carries an index into `sweeps`."""
        rest = self.step_frames - _REST_FRAMES
        return [
            step
            for index, sweep in enumerate(self.sweeps)
            for step in (Write(index), Scan(sweep.places, sweep.places, rest))
        ]

    @property
    def sequencer(self) -> SequencerParameters[int]:
        return sequencer_parameters(self.steps, self.power_up_frames)

    @property
    def duration_s(self) -> Fraction:
        return sum(sweep.places for sweep in self.sweeps) * self.step_frames / self.frame_rate_hz


_MOST_SWEEPS = 8


@dataclass(frozen=True, kw_only=True)
class WalkParameters(Parameters, Generic[NumberT]):
    """The numbers of a `WalkPlan`. Its steps are for the driver's sequencer."""

    enabled: NumberT = number(1, "Whether detection is a walk test")
    last_position: NumberT = number(PLACE_BITS, "The walk test's positions, less one")
    last_member: NumberT = number(14, "The pixels that share one of those, less one")
    word: NumberT = number(16, "The gray word of an LED that the walk test lights")
    sweeps: Rows = table(_MOST_SWEEPS, {"pin": 2, "by_line": 1}, "The walk test's sweeps")


def walk_parameters(walk: WalkPlan | None, *, low_bit: int = 0) -> WalkParameters[int]:
    """Gray words begin at `low_bit`."""
    if walk is None:
        return WalkParameters()
    return WalkParameters(
        enabled=1,
        last_position=walk.positions - 1,
        last_member=walk.group - 1,
        word=walk.word << low_bit,
        sweeps=[{"pin": sweep.pin, "by_line": sweep.by_line} for sweep in walk.sweeps],
    )


def plan_walk(wall: Wall, layout: Layout, driver: DriverPlan, scan: ScanPlan) -> WalkPlan | None:
    """The test, if the wall file asks for detection and the chips have none."""
    if wall.detect is None or driver.detection:
        return None
    positions, group = _positions(scan, whole_chain=layout.wiring.is_dmx)
    axes = [(True, scan.lines)] * (scan.lines > 1) + [(False, positions)]
    pins = [wall.panel.color_order.index(color) for color in "RGBW"[: driver.channels]]
    frame_hz = driver.frame_rate_hz
    return WalkPlan(
        sweeps=tuple(WalkSweep(pin, *axis) for pin in pins for axis in axes),
        lines=scan.lines,
        positions=positions,
        group=group,
        channels=driver.channels,
        bits=driver.gray_bits,
        word=_word(wall, layout, driver, positions),
        step_frames=max(round(wall.detect.step * frame_hz), _REST_FRAMES + 1),
        power_up_frames=ceil(wall.detect.delay * frame_hz) if wall.detect.at_power_up else None,
        frame_rate_hz=frame_hz,
    )


def _positions(scan: ScanPlan, whole_chain: bool) -> tuple[int, int]:
    """How many positions can be told apart, and how many pixels in a row share one.

    Panels all show the same, which keeps the test short. Fixtures do not, or a wrong address could
    pass. Where a line is sent channel by channel, the chips all show the same too.
    """
    names, radices = zip(*scan.counters, strict=True)
    start = stop = names.index("slot") + 1
    for name in ("slot", "chip", "panel")[: 2 + whole_chain]:
        if not start or names[start - 1] != name:
            break
        start -= 1
    return prod(radices[start:stop]), prod(radices[stop:])


def _word(wall: Wall, layout: Layout, driver: DriverPlan, positions: int) -> int:
    """The gray word of a lit LED: no brighter than the picture, and within the power limit."""

    def word_for(light: Fraction) -> int:
        level = float(light) ** (1 / driver.chip_gamma) if driver.chip_gamma else light
        return floor(level * (driver.gray_levels - 1))

    word = max(word_for(min(BRIGHTEST, wall.picture.brightness)), 1)
    if wall.power is None or wall.power.limit is None:
        return word
    wiring = layout.wiring
    connected, panels = wiring.x >= 0, len(layout.panels)
    if wiring.is_dmx:
        lit = len(layout.chains)
    else:
        in_a_line = connected.sum(axis=(0, 2)).max() if wiring.scan > 1 else 0
        lit = panels * int(max(in_a_line, connected.reshape(-1, positions).sum(axis=0).max()))
    amperes = wall.power.panel_white * lit / (wiring.width * wiring.height * driver.channels)
    return min(word, word_for(wall.power.limit / amperes))
