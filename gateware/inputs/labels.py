"""The pattern "panels": a border and a label on each panel. planner/start.py lays them out."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, choose, count_round, largest
from rxcard.gateware.parameters import block_read, look_up, table_memory
from rxcard.gateware.streams import has_room
from rxcard.planner.start import (
    CELL_WIDTH,
    FIRST_ARROW,
    FONT,
    LABEL_CYCLES_PER_PIXEL,
    LETTER_J,
    LabelPlan,
)
from rxcard.planner.start_parameters import CONNECTOR_DIGITS, LabelAxisParameters, LabelParameters

_BORDER_COLOR, _ARROW_COLOR, _TEXT_COLOR = 0x0000FF, 0x00FF00, 0xFFFFFF


class _Side(NamedTuple):
    """The panel that is being swept, across or down the wall."""

    origin: Value
    last: Value
    margin: Value
    label: Parameter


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
    lit pixels are written, so the frame must have been cleared.
    """

    wanted: Signal
    done: Signal
    o: stream.Interface

    def __init__(
        self, plan: LabelPlan | LabelParameters[Parameter], write: data.StructLayout
    ) -> None:
        self._plan = plan
        super().__init__({"wanted": In(1), "done": Out(1), "o": Out(stream.Signature(write))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, write = self._plan, self.o.payload
        last = len(plan.labels) - 1 if isinstance(plan, LabelPlan) else plan.last_panel
        step = Signal()
        ends_panel = Signal()
        panel = Signal(range(largest(last) + 1))
        cell = Signal(3)
        last_panel = count_round(m, panel, last, ends_panel)
        if isinstance(plan, LabelPlan):
            across, down, cell_glyph = _planned(plan, panel, cell)
        else:
            across, down, cell_glyph = _loaded(m, plan, panel, cell, ends_panel, last_panel)
        x = self._axis(m, step, across)
        y = self._axis(m, step & x.at_end, down)
        last_pixel = x.at_end & y.at_end
        m.d.comb += [ends_panel.eq(step & last_pixel), cell.eq(Cat(x.dot[2:], y.dot[3:]))]

        # The tables are too slow to be chained, so each has a register, and the sweep waits.
        column, row = x.dot[:2], y.dot[:3]
        glyph = Signal(range(len(FONT)))
        dots = Signal(CELL_WIDTH)
        font = [bits for shape in FONT for bits in shape]
        m.d.sync += [glyph.eq(cell_glyph), dots.eq(choose(font, Cat(row, glyph)))]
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
                write.x.eq(across.origin + x.position),
                write.y.eq(down.origin + y.position),
                write.color.as_value().eq(Mux(in_border, _BORDER_COLOR, glyph_color)),
                finished.eq(last_pixel & last_panel),
            ]
        with m.If(~self.wanted):
            m.d.sync += finished.eq(0)
        return m

    def _axis(self, m: Module, step: Value, side: _Side) -> _Axis:
        """Count along each panel's side, which differs for those that are turned."""
        position = Signal(len(side.last))
        at_end = Signal()
        in_label = Signal()
        dot = Signal(4)
        # Before the label this wraps round, to a number that is past its end.
        along_label = (position - side.margin)[: len(position)]
        m.d.sync += [
            at_end.eq(position == side.last),
            in_label.eq(along_label < side.label),
            dot.eq(along_label >> self._plan.zoom),
        ]
        with m.If(step):
            m.d.sync += position.eq(position + 1)
        with m.If(step & at_end):
            m.d.sync += position.eq(0)
        return _Axis(position, at_end, at_end | (position == 0), in_label, dot)


def _planned(plan: LabelPlan, panel: Value, cell: Value) -> tuple[_Side, _Side, Value]:
    """A panel's two sides, and the glyph in a cell of its label."""

    def side(rows: Sequence[tuple[int, int, int]], label: int) -> _Side:
        origin, last, margin = (choose(column, panel) for column in zip(*rows, strict=True))
        return _Side(origin, last, margin, label)

    labels = plan.labels
    return (
        side([(each.panel.x, each.panel.width - 1, each.left) for each in labels], plan.width),
        side([(each.panel.y, each.panel.height - 1, each.top) for each in labels], plan.height),
        choose([code for label in labels for code in label.glyphs], Cat(cell, panel)),
    )


def _loaded(
    m: Module,
    given: LabelParameters[Parameter],
    panel: Value,
    cell: Value,
    ends_panel: Value,
    last_panel: Value,
) -> tuple[_Side, _Side, Value]:
    """The same from a block RAM and a register, two cycles late.

    That is soon enough for a panel's first pixel, which lies in its border and so needs no glyph.
    """
    row = given.panels.layout(block_read(m, table_memory(m, "panels", given.panels), panel))
    turned = Signal()
    m.d.sync += turned.eq(row.turned)

    chain = Signal(range(given.connectors.depth))
    with m.If(ends_panel & row.ends_chain):
        m.d.sync += chain.eq(chain + 1)
    with m.If(ends_panel & last_panel):
        m.d.sync += chain.eq(0)
    connector = given.connectors.layout(look_up(m, "connectors", given.connectors, chain))
    arrow = [FIRST_ARROW + Cat(Const(half, 1), row.heading) for half in (0, 1)]
    glyphs = [row.tens, row.ones, *arrow, LETTER_J, *(connector[n] for n in CONNECTOR_DIGITS)]

    def side(origin: Value, axis: LabelAxisParameters[Parameter]) -> _Side:
        last = Mux(turned, axis.turned_last, axis.last)
        return _Side(origin, last, Mux(turned, axis.turned_margin, axis.margin), axis.label)

    return side(row.x, given.x), side(row.y, given.y), choose(glyphs, cell)
