"""The LED, the button, and the pins that only keep a level."""

from amaranth import Elaboratable, Module, Signal
from amaranth.lib import io

from rxcard.boards.top.platform import CardPlatform


class LedPad(Elaboratable):
    """Lights the LED while `lit` is high. An open-drain pad floats at other times."""

    def __init__(self, lit: Signal, open_drain: bool) -> None:
        self._lit = lit
        self._open_drain = open_drain

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer(io.Direction.Output, platform.pad("led"))
        if self._open_drain:
            m.d.comb += [pad.o.eq(1), pad.oe.eq(self._lit)]
        else:
            m.d.comb += pad.o.eq(self._lit)
        return m


class ButtonPad(Elaboratable):
    """Drives `pressed`, neither synchronized nor debounced."""

    def __init__(self, pressed: Signal) -> None:
        self._pressed = pressed

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer(io.Direction.Input, platform.pad("button"))
        m.d.comb += self._pressed.eq(pad.i)
        return m


class HeldPads(Elaboratable):
    """Holds `hold_low` and `hold_high`, and keeps the PHYs out of reset.

    On Colorlight cards a PHY makes the FPGA's clock, and stops it while in reset. An unused ECP5
    pin is pulled low, so the reset must be driven, and by no logic that needs that clock.
    """

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        file = platform.board.file
        for name, is_present, level in (
            ("hold_low", file.hold_low, 0),
            ("hold_high", file.hold_high, 1),
            ("phy_reset", file.ethernet and file.ethernet.reset_n, 0),
        ):
            if is_present:
                m.submodules[name] = pad = io.Buffer(io.Direction.Output, platform.pad(name))
                m.d.comb += pad.o.eq(-level)
        return m
