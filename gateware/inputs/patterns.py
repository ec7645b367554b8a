"""The test pattern generator, which also draws the start picture.

RasterCounter -> PatternColors, or the picture's ROM -+-> o
PanelLabeler, for the "panels" pattern ---------------+
"""

from collections.abc import Sequence
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.layout.placement import Layout
from rxcard.config.wall import LABELS
from rxcard.gateware.counters import choose
from rxcard.gateware.store.interface import WriteAction, write_layout
from rxcard.gateware.streams import (
    fires,
    forward,
    handshake,
    has_room,
    local_stream,
    pipeline_stage,
)
from rxcard.planner.start import CELL_WIDTH, FONT, LABEL_CYCLES_PER_PIXEL, StartPlan, plan_labels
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

    def __init__(self, m: Module, width: int, height: int) -> None:
        self.width = width
        self.step = Signal()
        self.x = Signal(range(width))
        self.y = Signal(range(height))
        self.right = Signal()
        self.bottom = Signal()
        self.last = Signal()
        m.d.comb += [
            self.right.eq(_count(m, self.x, width, self.step)),
            self.bottom.eq(_count(m, self.y, height, self.step & self.right)),
            self.last.eq(self.right & self.bottom),
        ]


def _count(m: Module, counter: Signal, radix: int, step: Value) -> Value:
    """Count up to `radix` - 1, and over again. Returns whether the counter is at that value.

    Its comparator is smaller than that of `wrapping_increment`, which matters on the smallest card.
    """
    # On the way up, the top value is the first to have all of its own ones.
    at_top = (counter & radix - 1) == radix - 1
    with m.If(step):
        m.d.sync += counter.eq(counter + 1)
        if radix.bit_count() > 1:
            with m.If(at_top):
                m.d.sync += counter.eq(0)
    return at_top


_DIM_BITS = 7
_CHECKER = 8


class PatternColors:
    """Adds logic to `m` for each pattern's color at the raster's pixel, as it is asked for."""

    def __init__(self, m: Module, raster: RasterCounter) -> None:
        self._m = m
        self._raster = raster

    def color(self, name: str) -> Value:
        """Red, green and blue, a byte each."""
        raster = self._raster
        x, y = raster.x, raster.y
        match name:
            case "test":
                blue = (x ^ y) & _CHECKER
                return _rgb(_dim(x), _dim(y), Mux(blue, 0, 1 << _DIM_BITS - 1))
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
        """From 0 at the left edge to 255 at the right."""
        m, raster = self._m, self._raster
        steps = max(raster.width - 1, 1)
        fraction = steps.bit_length() + 2
        level = Signal(8 + fraction)
        with m.If(raster.step):
            m.d.sync += level.eq(Mux(raster.right, 0, level + ceil((255 << fraction) / steps)))
        return level[fraction:]


def _multiple(coordinate: Value, pitch: int) -> Value:
    return (coordinate & pitch - 1) == 0


def _dim(coordinate: Value) -> Value:
    """A coordinate's top bits as a level under half, which takes only wires."""
    return coordinate.shift_left(_DIM_BITS - len(coordinate))


def _gray(level: Value) -> Value:
    return _rgb(level, level, level)


def _rgb(*levels: Value | int) -> Value:
    return Cat((Const(0, 8) | level)[:8] for level in levels)


_BORDER_COLOR, _ARROW_COLOR, _TEXT_COLOR = 0x0000FF, 0x00FF00, 0xFFFFFF


class _Axis(NamedTuple):
    """The labeler's place across or down a panel. All but `position` are a cycle late."""

    position: Signal
    """From the panel's corner."""
    at_end: Signal
    at_edge: Value
    in_label: Signal
    dot: Signal
    """Which of the label's 16 dots."""


class PanelLabeler(wiring.Component):
    """Draws each panel's border and label, which show a user how the wall is cabled.

    While `wanted`, it sweeps every panel once, in four cycles a pixel, and then says `done`. Only
    lit pixels are written, so the frame must have been cleared. planner/start.py lays out the
    labels.
    """

    wanted: Signal
    done: Signal
    o: stream.Interface

    def __init__(self, layout: Layout, write: data.StructLayout) -> None:
        self._plan = plan_labels(layout)
        super().__init__({"wanted": In(1), "done": Out(1), "o": Out(stream.Signature(write))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, write = self._plan, self.o.payload
        labels, panels = plan.labels, [label.panel for label in plan.labels]
        step = Signal()
        panel = Signal(range(len(panels)))
        lefts, tops = [label.left for label in labels], [label.top for label in labels]
        x = self._axis(m, step, panel, [p.width for p in panels], lefts, plan.width)
        y = self._axis(m, step & x.at_end, panel, [p.height for p in panels], tops, plan.height)
        last_pixel = x.at_end & y.at_end
        last_panel = _count(m, panel, len(panels), step & last_pixel)

        # The tables are too slow to be chained, so each has a register, and the sweep waits.
        column, row, cell = x.dot[:2], y.dot[:3], Cat(x.dot[2:], y.dot[3:])
        glyph = Signal(range(len(FONT)))
        dots = Signal(CELL_WIDTH)
        glyphs = [code for label in labels for code in label.glyphs]
        font = [bits for shape in FONT for bits in shape]
        m.d.sync += [
            glyph.eq(choose(glyphs, Cat(cell, panel))),
            dots.eq(choose(font, Cat(row, glyph))),
        ]
        in_border = x.at_edge | y.at_edge
        in_glyph = x.in_label & y.in_label & dots.bit_select(column, 1)
        glyph_color = Mux(x.dot[3] & ~y.dot[3], _ARROW_COLOR, _TEXT_COLOR)

        phase = Signal(LABEL_CYCLES_PER_PIXEL, init=1)
        finished = Signal()
        m.d.comb += self.done.eq(finished & ~self.o.valid)
        with m.If(has_room(self.o)):
            m.d.sync += self.o.valid.eq(0)
            with m.If(self.wanted & ~finished):
                m.d.sync += phase.eq(phase.rotate_left(1))
                m.d.comb += step.eq(phase[-1])
        with m.If(step):
            m.d.sync += [
                self.o.valid.eq(in_border | in_glyph),
                write.x.eq(choose([p.x for p in panels], panel) + x.position),
                write.y.eq(choose([p.y for p in panels], panel) + y.position),
                write.color.as_value().eq(Mux(in_border, _BORDER_COLOR, glyph_color)),
                finished.eq(last_pixel & last_panel),
            ]
        with m.If(~self.wanted):
            m.d.sync += finished.eq(0)
        return m

    def _axis(
        self,
        m: Module,
        step: Value,
        panel: Value,
        sides: Sequence[int],
        margins: Sequence[int],
        label_side: int,
    ) -> _Axis:
        """Count along each panel's side, which differs for those that are turned."""
        position = Signal(range(max(sides)))
        at_end = Signal()
        in_label = Signal()
        dot = Signal(4)
        # Before the label this wraps round, to a number that is past its end.
        along_label = (position - choose(margins, panel))[: len(position)]
        m.d.sync += [
            at_end.eq(position == choose([side - 1 for side in sides], panel)),
            in_label.eq(along_label < label_side),
            dot.eq(along_label >> self._plan.zoom),
        ]
        with m.If(step):
            m.d.sync += position.eq(Mux(at_end, 0, position + 1))
        return _Axis(position, at_end, at_end | (position == 0), in_label, dot)


class PatternGenerator(wiring.Component):
    """Draws test patterns. For each index on `draw`, it writes a whole frame to `o` and then SHOW.

    The index is into `start.patterns`. One more is the start picture, if that is held in a ROM. It
    writes a pixel a cycle.
    """

    draw: stream.Interface
    o: stream.Interface

    def __init__(self, start: StartPlan, store: StorePlan, layout: Layout) -> None:
        self._start = start
        self._layout = layout
        self._size = store.width, store.height
        self._write = write_layout(store)
        self._choices = len(start.patterns) + bool(start.block_rams)
        super().__init__(
            {
                "draw": In(stream.Signature(range(self._choices))),
                "o": Out(stream.Signature(self._write)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        names = self._start.patterns
        raster = RasterCounter(m, *self._size)
        generated = local_stream(self._write, "generated")
        chosen = Signal(range(self._choices))
        busy = generated.valid
        ending = Signal()

        m.d.comb += self.draw.ready.eq(~busy)
        with m.If(fires(self.draw)):
            m.d.sync += [chosen.eq(self.draw.payload), busy.eq(1)]
        m.d.comb += raster.step.eq(fires(generated) & ~ending)
        with m.If(fires(generated)):
            m.d.sync += [ending.eq(raster.last & ~ending), busy.eq(~ending)]

        patterns = PatternColors(m, raster)
        colors = [patterns.color(name) for name in names]
        if self._start.block_rams:
            colors.append(self._read_picture(m, raster))
        m.d.comb += [
            generated.payload.x.eq(raster.x),
            generated.payload.y.eq(raster.y),
            generated.payload.color.as_value().eq(Array(colors)[chosen]),
            generated.payload.action.eq(Mux(ending, WriteAction.SHOW, WriteAction.PIXEL)),
        ]

        if LABELS in names:
            generated = self._add_labels(m, generated, ending & (chosen == names.index(LABELS)))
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

    def _add_labels(self, m: Module, generated: stream.Interface, due: Value) -> stream.Interface:
        """Hold the frame's SHOW back until the labels have been written over it."""
        m.submodules.labels = labels = PanelLabeler(self._layout, self._write)
        labelled = local_stream(self._write, "labelled")
        m.d.comb += [labels.wanted.eq(due), labelled.payload.eq(generated.payload)]
        with m.If(due & ~labels.done):
            forward(m, labels.o, labelled)
        with m.Else():
            handshake(m, generated, labelled)
        return labelled
