"""The pattern "panels": a border and a label on each panel. planner/start.py lays them out."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, choose, count_round, either, is_zero, largest
from rxcard.gateware.parameters import block_read, look_up, table_memory
from rxcard.gateware.streams import delayed, has_room
from rxcard.planner.start import (
    CELL_WIDTH,
    FIRST_ARROW,
    FONT,
    LABEL_CYCLES_PER_PIXEL,
    LETTER_J,
    LabelPlan,
)
from rxcard.planner.start_parameters import CONNECTOR_DIGITS, LabelParameters

_BORDER_COLOR, _ARROW_COLOR, _TEXT_COLOR = 0x0000FF, 0x00FF00, 0xFFFFFF


class _Side(NamedTuple):
    """A panel's pixels along one axis. A universal card counts from the label, with no margin."""

    first: Parameter
    last: Parameter
    margin: Parameter
    label: Parameter


class _Panel(NamedTuple):
    """The panel that is being swept. If it is `turned`, its rows run down the wall."""

    x: Value
    y: Value
    """Where its sides count from."""
    along_rows: _Side
    across_rows: _Side
    turned: Parameter
    glyph: Value


class _Axis(NamedTuple):
    """The labeler's place along a side. All but the first two are a cycle late."""

    position: Signal
    at_start: Signal
    at_end: Signal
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
        number = Signal(range(largest(last) + 1))
        cell = Signal(3)
        last_panel = count_round(m, number, last, ends_panel)
        if isinstance(plan, LabelPlan):
            panel = _planned(plan, number, cell)
        else:
            panel = _loaded(m, plan, number, cell, ends_panel, last_panel)
        fast = self._axis(m, step, panel.along_rows)
        slow = self._axis(m, step & fast.at_end, panel.across_rows)
        last_pixel = fast.at_end & slow.at_end
        x_dot = Signal(4)
        y_dot = Signal(4)
        m.d.comb += [
            Cat(x_dot, y_dot).eq(
                either(panel.turned, Cat(slow.dot, fast.dot), Cat(fast.dot, slow.dot))
            ),
            ends_panel.eq(step & last_pixel),
            cell.eq(Cat(x_dot[2:], y_dot[3:])),
        ]

        # The tables are too slow to be chained, so each has a register, and the sweep waits.
        glyph = Signal(range(len(FONT)))
        m.d.sync += glyph.eq(panel.glyph)
        in_border = fast.at_start | fast.at_end | slow.at_start | slow.at_end
        in_glyph = fast.in_label & slow.in_label & self._is_lit(m, glyph, x_dot[:2], y_dot[:3])
        glyph_color = Mux(x_dot[3] & ~y_dot[3], _ARROW_COLOR, _TEXT_COLOR)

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
                write.x.eq(panel.x + either(panel.turned, slow.position, fast.position)),
                write.y.eq(panel.y + either(panel.turned, fast.position, slow.position)),
                write.color.as_value().eq(Mux(in_border, _BORDER_COLOR, glyph_color)),
                finished.eq(last_pixel & last_panel),
            ]
        with m.If(~self.wanted):
            m.d.sync += finished.eq(0)
        return m

    def _axis(self, m: Module, step: Value, side: _Side) -> _Axis:
        """Count along each panel's side."""
        position = Signal(largest(side.last).bit_length())
        at_start = Signal(init=1)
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
        if is_zero(side.first):
            m.d.comb += at_start.eq(position == 0)
            with m.If(step & at_end):
                m.d.sync += position.eq(0)
        else:
            # This comes a cycle late, but serves a reset too. The first pixel needs no glyph.
            with m.If(step):
                m.d.sync += at_start.eq(at_end)
            with m.Elif(at_start):
                m.d.sync += position.eq(side.first)
        return _Axis(position, at_start, at_end, in_label, dot)

    def _is_lit(self, m: Module, glyph: Value, column: Value, row: Value) -> Value:
        """A dot of the font, a cycle late. A universal card has a block RAM to spare for it."""
        font = [bits for shape in FONT for bits in shape]
        if isinstance(self._plan, LabelPlan):
            dots = Signal(CELL_WIDTH)
            m.d.sync += dots.eq(choose(font, Cat(row, glyph)))
            return dots.bit_select(column, 1)
        each_dot = [bits >> n & 1 for bits in font for n in range(CELL_WIDTH)]
        rom = table_memory(m, "font", each_dot, attrs={"rom_style": "block"})
        return block_read(m, rom, Cat(column, row, glyph))


def _planned(plan: LabelPlan, number: Value, cell: Value) -> _Panel:
    """A panel from logic, with the glyph in a cell of its label."""

    def side(rows: Sequence[tuple[int, int]], label: int) -> _Side:
        last, margin = (choose(column, number) for column in zip(*rows, strict=True))
        return _Side(0, last, margin, label)

    labels = plan.labels
    return _Panel(
        choose([each.panel.x for each in labels], number),
        choose([each.panel.y for each in labels], number),
        side([(each.panel.width - 1, each.left) for each in labels], plan.width),
        side([(each.panel.height - 1, each.top) for each in labels], plan.height),
        0,
        choose([code for label in labels for code in label.glyphs], Cat(cell, number)),
    )


def _loaded(
    m: Module,
    given: LabelParameters[Parameter],
    number: Value,
    cell: Value,
    ends_panel: Value,
    last_panel: Value,
) -> _Panel:
    """The same from a block RAM and a register, two cycles late.

    That is soon enough for a panel's first pixel, which lies in its border and so needs no glyph.
    """
    found = block_read(m, table_memory(m, "panels", given.panels), number)
    row = given.panels.layout(delayed(m, found))

    chain = Signal(range(given.connectors.depth))
    with m.If(ends_panel & row.ends_chain):
        m.d.sync += chain.eq(chain + 1)
    with m.If(ends_panel & last_panel):
        m.d.sync += chain.eq(0)
    connector = given.connectors.layout(look_up(m, "connectors", given.connectors, chain))
    arrow = [FIRST_ARROW + Cat(Const(half, 1), row.heading) for half in (0, 1)]
    glyphs = [row.tens, row.ones, *arrow, LETTER_J, *(connector[n] for n in CONNECTOR_DIGITS)]

    x, y = (_Side(axis.first, axis.last, 0, axis.label) for axis in (given.x, given.y))
    return _Panel(row.x, row.y, x, y, row.turned, choose(glyphs, cell))
