"""The test patterns, as logic."""

from functools import cached_property
from math import ceil

from amaranth import Cat, Const, Module, Mux, Signal, Value

from rxcard.config.patterns import DARK_RAMP_BITS, DIAGONAL_PITCH, GRID_PITCH, SOLID_COLORS
from rxcard.gateware.picture.raster import Raster

_DIM_BITS = 7
_CHECKER = 8


class Patterns:
    """Logic in `m` for the color under a raster. Only what is asked for is built."""

    def __init__(self, m: Module, raster: Raster) -> None:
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
