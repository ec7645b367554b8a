"""The pads of the panel connectors."""

from collections.abc import Mapping

from amaranth import (
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    Module,
    ResetSignal,
    Signal,
)
from amaranth.lib import io

from rxcard.boards.description.board import Board
from rxcard.boards.top.platform import CardPlatform

# Project Trellis lacks the I/O register of one pad of the 12F and 25F die.
_NO_IO_REGISTER = {("CABGA256", "M9"), ("CABGA381", "T3")}


class PanelPads(Elaboratable):
    """Sends `pins` out through one more register each, which `halted` forces to its `init` level.

    The force is asynchronous, so the wall goes dark even if the clock has stopped. On ECP5 the
    registers are in the pads, which keeps the pins' skew out of the placer's hands. Pins that the
    card does not use are held low, except those that the serial port may share.
    """

    def __init__(self, pins: Mapping[str, Signal], halted: Signal) -> None:
        self._pins = pins
        self._halted = halted

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        board = platform.board
        balls = board.connector_balls
        if missing := self._pins.keys() - balls.keys():
            raise ValueError(f"{board.name} has no pin {', '.join(sorted(missing))}")
        m.domains.pad = ClockDomain(async_reset=True, local=True)
        m.d.comb += [ClockSignal("pad").eq(ClockSignal()), ResetSignal("pad").eq(self._halted)]

        serial = board.file.serial
        for name, ball in balls.items():
            if name not in self._pins and serial and ball in (serial.rx, serial.tx):
                continue
            m.submodules[name] = pad = io.Buffer(io.Direction.Output, platform.pad(name))
            if name not in self._pins:
                m.d.comb += pad.o.eq(0)
                continue
            idle = self._pins[name].init
            level = Signal(init=idle, name=f"{name}_level")
            m.d.comb += pad.o.eq(level)
            if _has_io_register(board, ball):
                m.submodules[f"{name}_register"] = Instance(
                    "OFS1P3BX" if idle else "OFS1P3DX",
                    ("i", "PD" if idle else "CD", self._halted),
                    i_SCLK=ClockSignal(),
                    i_SP=Const(1),
                    i_D=self._pins[name],
                    o_Q=level,
                )
            else:
                m.d.pad += level.eq(self._pins[name])
        return m


def _has_io_register(board: Board, ball: str) -> bool:
    """iCE40 pads have registers too, but those cannot be reset."""
    return board.family == "ecp5" and (board.package, ball) not in _NO_IO_REGISTER
