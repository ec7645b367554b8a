"""What goes into a chip model beside the trace, and what comes out of it.

`Hardware` describes the panels. `Observation` is their mean light and the rules that were broken.
`Flashes` is the same light with its timing, from which a camera's picture is worked out.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.trace import PS_PER_S, Indices, Times, Trace, require_pins

Basis = Literal["datasheet", "capture", "guess", "chip-file"]
"""What is behind a rule: a datasheet, what working cards send, our guess, or a user's limit."""


class Led(NamedTuple):
    """An LED, named by how it is wired and not by where it hangs."""

    pin: str
    """The data pin that feeds its chain, such as "j1_r1"."""
    row: int
    position: int
    """Its output's place along the chain. 0 is OUT15 of the farthest chip."""


@dataclass(frozen=True)
class Hardware:
    """What is soldered to the far end of the cables. Nothing here comes from the card's plan."""

    chip: str
    outputs: Mapping[str, int]
    """For each data pin, the number of driver outputs on its chain."""
    scan: int
    row_driver: str = "binary"
    row_off_ps: int = 0
    """How long a row goes on conducting after it is deselected."""
    supply_v: float = 5.0
    rext_ohm: float | None = None
    """The current-setting resistor, where it is known."""
    open_leds: frozenset[Led] = frozenset()
    power_cycles_ps: tuple[int, ...] = ()
    """Times at which the panels alone lose power, and come back with random contents."""
    skew_ps: int = 0
    """How much later than the clock the data and latch lines arrive. May be negative."""
    seed: int = 0
    """For the random contents at power-up."""
    slot_offset: int = 0
    """S-PWM chips store each data latch this many channel slots after its place in the upload.
    That carries into the next line, and wraps round the frame."""
    row_offset: int = 0
    """The row that conducts is this many after the one that the address pins select."""
    limits: Mapping[str, Any] = field(default_factory=dict)
    """In place of the model's own: by the names of a chip file's [limits], in base units."""
    waive: Collection[str] = ()
    """Rules that are reported as waived when they are broken, and not as violations or warnings."""

    def __post_init__(self) -> None:
        require_pins((led.pin for led in self.open_leds), self.outputs, "`outputs`")

    def limit(self, name: str, usual: Any) -> Any:
        """The limit that the user has set, or else the model's own."""
        return self.limits.get(name, usual)

    def limit_ps(self, name: str, usual_ps: int) -> int:
        return round(self.limits[name] * PS_PER_S) if name in self.limits else usual_ps


class Averaging(NamedTuple):
    """Asks for the mean light of the last whole frames, though their words differ.

    Without it, a model sums the last whole PWM cycles that show one picture. A card that dithers,
    or shows video, may never show one picture twice.
    """

    frames: int
    frame_ps: int
    """A frame's rough length. It is used only where nothing on the pins marks a frame."""


@dataclass(frozen=True)
class Violation:
    """A broken rule of the protocol or its timing: the first time, and how often in all."""

    time_s: float
    rule: str
    detail: str
    count: int = 1
    last_s: float | None = None
    """When it was last broken. After a power cycle, this shows when the panels had recovered."""
    basis: Basis = "datasheet"


@dataclass(frozen=True, eq=False)
class Flashes:
    """The light of a window as flashes: spans of time in which one row shows one pattern."""

    start_ps: Times
    end_ps: Times
    row: Indices
    pattern: Indices
    """Each flash's index into `patterns`."""
    patterns: Mapping[str, NDArray[np.float32]]
    """For each data pin, indexed [pattern, position]: the lit share of the flash, times gain."""


@dataclass(frozen=True, eq=False)
class Observation:
    """What the panels made of a trace. Arrays are by data pin, indexed [row, position]."""

    light: Mapping[str, NDArray[np.float64]]
    """The share of the window for which each LED was lit, times its current gain."""
    window_s: tuple[float, float]
    """The last whole PWM cycles in the trace that show one picture, or the frames averaged."""
    frame_rate_hz: float
    refresh_hz: float
    violations: list[Violation]
    words: Mapping[str, NDArray[np.uint16]] = field(default_factory=dict)
    """The gray words on show at the end, where the chip holds words."""
    registers: Mapping[str, Mapping[int, NDArray[np.int64]]] = field(default_factory=dict)
    """By data pin and address, what each chip holds at the end, farthest chip first."""
    open_leds: frozenset[Led] = frozenset()
    """The open LEDs that the chips' own detection found."""
    first_light_s: float | None = None
    """When any LED first lit; None if none did."""
    warnings: list[Violation] = field(default_factory=list)
    """Broken rules that are only guesses. A panel may work all the same."""
    waived: list[Violation] = field(default_factory=list)
    """Broken rules that `Hardware.waive` names."""


class FrameLight(NamedTuple):
    """The `window_s` and `light` that an `Observation` of one frame alone would have."""

    window_s: tuple[float, float]
    light: Mapping[str, NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class LazyPatterns(Mapping[str, NDArray[np.float32]]):
    """The patterns of `Flashes`, worked out for one pin at a time when they are asked for.

    Those of a whole wall could take gigabytes. `drive` gives a pin's patterns, in which the open
    LEDs are then made dark.
    """

    hardware: Hardware
    rows: Indices
    """The row that each pattern lights."""
    drive: Callable[[str], NDArray[np.floating]]

    def __getitem__(self, pin: str) -> NDArray[np.float32]:
        patterns = self.drive(pin).astype(np.float32)
        for led in self.hardware.open_leds:
            if led.pin == pin:
                patterns[self.rows == led.row, led.position] = 0
        return patterns

    def __iter__(self) -> Iterator[str]:
        return iter(self.hardware.outputs)

    def __len__(self) -> int:
        return len(self.hardware.outputs)


def in_turn(parts: Sequence[Flashes], hardware: Hardware) -> Flashes:
    """Join the flashes of several pictures that are shown one after another."""
    if len(parts) == 1:
        return parts[0]
    pin = next(iter(hardware.outputs))
    firsts = np.cumsum([0, *(len(part.patterns[pin]) for part in parts)])
    row = np.concatenate([part.row for part in parts])
    pattern = np.concatenate([part.pattern + n for part, n in zip(parts, firsts, strict=False)])
    rows = np.zeros(firsts[-1], np.intp)
    rows[pattern] = row
    return Flashes(
        np.concatenate([part.start_ps for part in parts]),
        np.concatenate([part.end_ps for part in parts]),
        row,
        pattern,
        LazyPatterns(hardware, rows, lambda pin: np.vstack([part.patterns[pin] for part in parts])),
    )


CROSS_SHARE = 0.02
"""The share of an open LED's drive that shows in its cross. A guess, chosen to be visible."""


def with_open_leds(
    driven: NDArray[np.float64], pin: str, open_leds: Iterable[Led]
) -> NDArray[np.float64]:
    """Apply open LEDs to light indexed [row, position].

    An open LED is dark, and driving it makes the rest of its row and column glow in a cross.
    """
    light = driven.copy()
    places = [(led.row, led.position) for led in open_leds if led.pin == pin]
    for row, position in places:
        light[row, :] += CROSS_SHARE * driven[row, position]
        light[:, position] += CROSS_SHARE * driven[row, position]
    for place in places:
        light[place] = 0
    return light


def power_ups(trace: Trace, hardware: Hardware) -> list[int]:
    """The start of a trace, and each time in it at which the panels lose power and come back."""
    start = int(trace.times[0])
    return sorted({start, *(ps for ps in hardware.power_cycles_ps if start < ps < trace.end)})
