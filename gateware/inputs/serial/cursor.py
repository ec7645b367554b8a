"""Where the next pixel of a frame belongs."""

from amaranth import Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs.window import Window


class Cursor(wiring.Component):
    """Walk the canvas row by row. The flags follow `restart` and `advance` two cycles later.

    Members
    -------
    x, y: relative to the window.
    inside: the pixel is in the window.
    last: it is the canvas's last.
    """

    restart: Signal
    advance: Signal
    x: Signal
    y: Signal
    inside: Signal
    last: Signal

    def __init__(self, window: Window) -> None:
        self._window = window
        self._columns = range(-window.x, window.canvas_width - window.x)
        self._rows = range(-window.y, window.canvas_height - window.y)
        super().__init__(
            {
                "restart": In(1),
                "advance": In(1),
                "x": Out(self._columns),
                "y": Out(self._rows),
                "inside": Out(1),
                "last": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        x, y, columns, rows = self.x, self.y, self._columns, self._rows
        row_ends, past = Signal(), Signal()
        across = _within(x, columns, self._window.width)
        down = _within(y, rows, self._window.height)
        m.d.sync += [
            row_ends.eq(x == columns[-1]),
            self.last.eq((x == columns[-1]) & (y == rows[-1])),
            self.inside.eq(across & down & ~past),
        ]
        with m.If(self.restart):
            m.d.sync += [x.eq(columns[0]), y.eq(rows[0]), past.eq(0)]
        with m.Elif(self.advance):
            m.d.sync += [x.eq(x + 1), past.eq(past | self.last)]
            with m.If(row_ends):
                m.d.sync += [x.eq(columns[0]), y.eq(y + 1)]
        return m


def _within(place: Signal, span: range, size: int) -> Value:
    not_before = ~place[-1] if span.start < 0 else Const(1)
    return not_before & (place < size if span.stop > size else 1)
