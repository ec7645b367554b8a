"""The serial port's pins."""

from typing import Protocol

from amaranth import Elaboratable, Module, Signal
from amaranth.lib import io

from rxcard.boards.top.platform import CardPlatform


class SerialPort(Protocol):
    rx: Signal
    tx: Signal


class SerialPads(Elaboratable):
    """Plain buffers, since the link has registers of its own.

    Whatever the board lists in `serial.replaces` must be left without pads.
    """

    def __init__(self, link: SerialPort) -> None:
        self._link = link

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        port = platform.pad("serial")
        m.submodules.rx = rx = io.Buffer(io.Direction.Input, port.rx)
        m.submodules.tx = tx = io.Buffer(io.Direction.Output, port.tx)
        m.d.comb += [self._link.rx.eq(rx.i), tx.o.eq(self._link.tx)]
        return m
