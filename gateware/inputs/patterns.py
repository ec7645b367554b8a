"""The test pattern generator, which also draws the start picture.

RasterCounter -> PatternColors, or the picture's ROM or runs -+-> o
PanelLabeler, for the "panels" pattern -----------------------+
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.layout.placement import Layout
from rxcard.config.wall import LABELS, PATTERNS
from rxcard.gateware.counters import Parameter, count_round, largest
from rxcard.gateware.inputs.labels import PanelLabeler
from rxcard.gateware.parameters import look_up
from rxcard.gateware.store.interface import WriteAction, write_layout
from rxcard.gateware.streams import fires, forward, handshake, local_stream, pipeline_stage
from rxcard.planner.capacity import LARGEST_WINDOW, SIDE_BITS
from rxcard.planner.start import LONGEST_RUN, StartPlan, plan_labels, ramp_slope
from rxcard.planner.start_parameters import RAMP_FRACTION_BITS, StartParameters
from rxcard.planner.store.choice import StorePlan

SOLID_COLORS = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "white": (255, 255, 255),
    "black": (0, 0, 0),
    LABELS: (0, 0, 0),
}
"""The patterns of one color. The panels' labels are drawn on top of theirs."""
DARK_RAMP_BITS = 5
GRID_PITCH = 8
DIAGONAL_PITCH = 16


class RasterCounter:
    """Logic in `m` that counts x and y over a frame, a pixel for each `step`, and starts over.

    `right`, `bottom` and `last` say that it is in the last column, the last row, or both.
    """

    def __init__(self, m: Module, last_x: Parameter, last_y: Parameter) -> None:
        self.step = Signal()
        self.x = Signal(range(largest(last_x) + 1))
        self.y = Signal(range(largest(last_y) + 1))
        self.right = Signal()
        self.bottom = Signal()
        self.last = Signal()
        m.d.comb += [
            self.right.eq(count_round(m, self.x, last_x, self.step)),
            self.bottom.eq(count_round(m, self.y, last_y, self.step & self.right)),
            self.last.eq(self.right & self.bottom),
        ]


_DIM_BITS = 7
_CHECKER = 8


class PatternColors:
    """Adds logic to `m` for each pattern's color at the raster's pixel, as it is asked for.

    `shares` are x and y, in which the top bit is the highest that the wall has use for. `slope` and
    `fraction_bits` are those of `ramp_slope`.
    """

    def __init__(
        self,
        m: Module,
        raster: RasterCounter,
        shares: tuple[Value, Value],
        slope: Parameter,
        fraction_bits: int,
    ) -> None:
        self._m = m
        self._raster = raster
        self._shares = shares
        self._slope, self._fraction_bits = slope, fraction_bits

    def color(self, name: str) -> Value:
        """Red, green and blue, a byte each."""
        raster = self._raster
        x, y = raster.x, raster.y
        match name:
            case "test":
                blue = (x ^ y) & _CHECKER
                return _rgb(*map(_dim, self._shares), Mux(blue, 0, 1 << _DIM_BITS - 1))
            case "ramp":
                return _gray(self._ramp)
            case "dark-ramp":
                return _gray(self._ramp[-DARK_RAMP_BITS:])
            case "grid":
                lines = _multiple(x, GRID_PITCH) | _multiple(y, GRID_PITCH)
                return (lines | raster.right | raster.bottom).replicate(24)
            case "diagonal":
                return _multiple(x ^ y, DIAGONAL_PITCH).replicate(24)
            case _:
                return _rgb(*SOLID_COLORS[name])

    @cached_property
    def _ramp(self) -> Value:
        """From 0 at the left edge to 255 at the right: x times the slope, with no multiplier."""
        m, raster, level = self._m, self._raster, Signal(8 + self._fraction_bits)
        with m.If(raster.step):
            m.d.sync += level.eq(level + self._slope)
        with m.If(raster.step & raster.right):
            m.d.sync += level.eq(0)
        return level[-8:]


def _multiple(coordinate: Value, pitch: int) -> Value:
    return (coordinate & pitch - 1) == 0


def _dim(coordinate: Value) -> Value:
    """A coordinate's top bits as a level under half, which takes only wires."""
    return coordinate.shift_left(_DIM_BITS - len(coordinate))


def _gray(level: Value) -> Value:
    return _rgb(level, level, level)


def _rgb(*levels: Value | int) -> Value:
    return Cat((Const(0, 8) | level)[:8] for level in levels)


class BasePatternGenerator(wiring.Component):
    """Draws test patterns. For each index on `draw`, it writes a whole frame to `o` and then SHOW.

    The index is into `StartPlan.patterns`. One more is the start picture, if the store cannot hold
    that from the start. It writes a pixel a cycle.
    """

    draw: stream.Interface
    o: stream.Interface

    def __init__(self, choices: int, write: data.StructLayout, **members: wiring.Member) -> None:
        self._write = write
        streams = {"draw": In(stream.Signature(range(choices))), "o": Out(stream.Signature(write))}
        super().__init__(streams | members)

    @abstractmethod
    def elaborate(self, platform: object) -> Module: ...

    def _sweep(
        self, m: Module, raster: RasterCounter, color: ValueLike, has_color: ValueLike = 1
    ) -> tuple[stream.Interface, Value]:
        """A frame of `color` for each `draw`, and whether it has come to its SHOW."""
        generated = local_stream(self._write, "generated")
        busy = Signal()
        ending = Signal()
        m.d.comb += [
            self.draw.ready.eq(~busy),
            raster.step.eq(fires(generated) & ~ending),
            generated.valid.eq(busy & has_color),
            generated.payload.x.eq(raster.x),
            generated.payload.y.eq(raster.y),
            generated.payload.color.as_value().eq(color),
            generated.payload.action.eq(Mux(ending, WriteAction.SHOW, WriteAction.PIXEL)),
        ]
        with m.If(fires(self.draw)):
            m.d.sync += busy.eq(1)
        with m.If(fires(generated)):
            m.d.sync += [ending.eq(raster.last & ~ending), busy.eq(~ending)]
        return generated, ending

    def _add_labels(
        self, m: Module, labels: PanelLabeler, generated: stream.Interface, due: Value
    ) -> stream.Interface:
        """Hold the frame's SHOW back until the labels have been written over it."""
        m.submodules.labels = labels
        labelled = local_stream(self._write, "labelled")
        m.d.comb += [labels.wanted.eq(due), labelled.payload.eq(generated.payload)]
        with m.If(due & ~labels.done):
            forward(m, labels.o, labelled)
        with m.Else():
            handshake(m, generated, labelled)
        return labelled


class PatternGenerator(BasePatternGenerator):
    """That of a fixed build. It has only the plan's patterns, and the picture in a ROM."""

    def __init__(self, start: StartPlan, store: StorePlan, layout: Layout) -> None:
        self._start = start
        self._layout = layout
        self._size = store.width, store.height
        self._choices = len(start.patterns) + bool(start.block_rams)
        super().__init__(self._choices, write_layout(store))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        names, (width, height) = self._start.patterns, self._size
        raster = RasterCounter(m, width - 1, height - 1)
        chosen = Signal(range(self._choices))
        with m.If(fires(self.draw)):
            m.d.sync += chosen.eq(self.draw.payload)

        patterns = PatternColors(m, raster, (raster.x, raster.y), *ramp_slope(width))
        colors = [patterns.color(name) for name in names]
        if self._start.block_rams:
            colors.append(self._read_picture(m, raster))
        generated, ending = self._sweep(m, raster, Array(colors)[chosen])
        if LABELS in names:
            labels = PanelLabeler(plan_labels(self._layout), self._write)
            due = ending & (chosen == names.index(LABELS))
            generated = self._add_labels(m, labels, generated, due)
        join = forward if self._choices == 1 and LABELS not in names else pipeline_stage
        join(m, generated, self.o)
        return m

    def _read_picture(self, m: Module, raster: RasterCounter) -> Value:
        """The start picture's pixel under the raster. The ROM is read one step ahead."""
        assert self._start.picture is not None
        pixels = self._start.picture[..., :3].reshape(-1, 3).astype(int) @ [1, 1 << 8, 1 << 16]
        m.submodules.picture = rom = memory.Memory(
            shape=24, depth=len(pixels), init=np.roll(pixels, -1).tolist()
        )
        read = rom.read_port()
        address = Signal(range(len(pixels)))
        m.d.comb += [read.addr.eq(address), read.en.eq(raster.step)]
        moved = Signal()
        with m.If(raster.step):
            m.d.sync += [address.eq(Mux(raster.last, 0, address + 1)), moved.eq(1)]
        return Mux(moved, read.data, Const(int(pixels[0]), 24))


RUN = data.StructLayout({"color": 24, "repeats": range(LONGEST_RUN)})
"""A word of `picture_runs`."""


class UniversalPatternGenerator(BasePatternGenerator):
    """That of a universal card. It has every pattern, and is sent the picture.

    Members
    -------
    picture_wanted: high from when the start picture is due until its last run has been taken.
    picture: its runs, from the first one each time. Each is taken with its last pixel.
    """

    picture_wanted: Signal
    picture: stream.Interface

    def __init__(self, parameters: StartParameters[Parameter]) -> None:
        self._parameters = parameters
        super().__init__(
            len(PATTERNS) + 1,
            write_layout(LARGEST_WINDOW),
            picture_wanted=Out(1),
            picture=In(stream.Signature(RUN.size)),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        given = self._parameters
        raster = RasterCounter(m, given.last_x, given.last_y)
        kind = look_up(m, "kinds", given.kinds, self.draw.payload)
        is_picture = self.draw.payload == given.choices.patterns
        chosen = Signal(len(PATTERNS))  # One-hot, and 0 for the picture.
        with m.If(fires(self.draw)):
            m.d.sync += [
                chosen.eq(Mux(is_picture, 0, 1 << kind)),
                self.picture_wanted.eq(is_picture),
            ]

        shares = (
            (raster.x * given.red_slope)[:SIDE_BITS],
            (raster.y * given.green_slope)[:SIDE_BITS],
        )
        patterns = PatternColors(m, raster, shares, given.ramp_slope, RAMP_FRACTION_BITS)
        color = Mux(self.picture_wanted, self._read_runs(m, raster), 0)
        for index, name in enumerate(PATTERNS):
            color |= Mux(chosen[index], patterns.color(name), 0)
        generated, ending = self._sweep(m, raster, color, self.picture.valid | ~self.picture_wanted)
        labels, due = PanelLabeler(given.labels, self._write), chosen[PATTERNS.index(LABELS)]
        pipeline_stage(m, self._add_labels(m, labels, generated, ending & due), self.o)
        return m

    def _read_runs(self, m: Module, raster: RasterCounter) -> Value:
        """The start picture's pixel under the raster."""
        run = RUN(self.picture.payload)
        repeat = Signal.like(run.repeats)
        step = self.picture_wanted & raster.step
        m.d.comb += self.picture.ready.eq(step & ((repeat == run.repeats) | raster.last))
        with m.If(step):
            m.d.sync += [repeat.eq(repeat + 1), self.picture_wanted.eq(~raster.last)]
        with m.If(self.picture.ready):
            m.d.sync += repeat.eq(0)
        return run.color
