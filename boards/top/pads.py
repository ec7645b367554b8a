"""The I/O cells between the card and the board: one module for each group of pins.

They cover the HUB75 connectors, the LED and button, the serial port, the flash, the SDRAM and the
Ethernet PHY. Keeping them here leaves `rxcard.gateware` free of vendor cells.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    Module,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from rxcard.boards.board import Board
from rxcard.boards.top.platform import CardPlatform
from rxcard.config.board import DELAY_STEP_S
from rxcard.config.errors import InputError, suggest
from rxcard.config.section import quote
from rxcard.gateware.inputs.ethernet.mac import DOMAIN as RGMII_DOMAIN
from rxcard.gateware.store.sdram.interface import DOMAIN as SDRAM_DOMAIN
from rxcard.gateware.store.sdram.interface import Pins
from rxcard.planner.ethernet import RGMII_HZ

# Project Trellis lacks the I/O register of one pad of the 12F and 25F die.
_NO_IO_REGISTER = {("CABGA256", "M9"), ("CABGA381", "T3")}


class PanelPads(Elaboratable):
    """Sends `pins` out through one more register each, which `halted` forces to its `init` level.

    The force is asynchronous, so the wall goes dark even if the clock has stopped. The pins' skew
    is kept out of the placer's hands: on ECP5 the registers are in the pads, and on iCE40 each is
    fixed in the logic tile beside its pad. Pins that the card does not use are held low, except
    those that the serial port may share.
    """

    def __init__(self, pins: Mapping[str, Signal], halted: Value) -> None:
        self._pins = pins
        self._halted = halted

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        board = platform.board
        balls = board.connector_balls
        if missing := self._pins.keys() - balls.keys():
            cause = f"{board.name} has no panel pin {quote(min(missing))}"
            raise InputError(cause, remedy=suggest(min(missing), balls), key="pins")
        m.domains.pad = ClockDomain(async_reset=True, local=True)
        m.d.comb += [ClockSignal("pad").eq(ClockSignal()), ResetSignal("pad").eq(self._halted)]

        serial, sites = board.file.serial, _register_sites(board)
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
            elif ball in sites:
                # An iCE40's register powers up low, so it holds whether the pin is not idle.
                active = Signal(name=f"{name}_active")
                m.submodules[f"{name}_register"] = Instance(
                    "SB_DFFR",
                    a_BEL=sites[ball],
                    a_keep=1,  # Or two pins that carry one signal would share a register.
                    i_C=ClockSignal(),
                    i_R=self._halted,
                    i_D=self._pins[name] ^ idle,
                    o_Q=active,
                )
                m.d.comb += level.eq(active ^ idle)
            else:
                m.d.pad += level.eq(self._pins[name])
        return m


def _has_io_register(board: Board, ball: str) -> bool:
    """iCE40 pads have registers too, but those cannot be reset."""
    return board.family == "ecp5" and (board.package, ball) not in _NO_IO_REGISTER


def _register_sites(board: Board) -> dict[str, str]:
    """For each panel pin's ball, a logic cell of its own beside the pad, where that is known."""
    tables = tomllib.loads(Path(__file__).with_name("ice40_tiles.toml").read_text("utf-8"))
    listed = tables.get(board.fpga.die, {}).get(board.package, "")
    sites, taken = {}, Counter[str]()
    for ball, x, y in re.findall(r"(\w+):(\d+),(\d+)", listed):
        if ball in board.connector_balls.values():
            tile = f"X{x}/Y{y}"
            sites[ball] = f"{tile}/lc{taken[tile]}"
            taken[tile] += 1
    return sites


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
    """The button's pin. `pressed` is neither synchronized nor debounced."""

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


class SerialPort(Protocol):
    rx: Signal
    tx: Signal


class SerialPads(Elaboratable):
    """The serial port's two pins. They are plain buffers, since the UART has its own registers.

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


class FlashPads(Elaboratable):
    """The pins of an ECP5's own flash. Its clock is no user pin, and takes a cell of its own."""

    def __init__(self, pins: Any) -> None:
        self._pins = pins

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        ports, pins = platform.pad("flash"), self._pins
        m.submodules.clk = Instance("USRMCLK", i_USRMCLKI=pins.clk, i_USRMCLKTS=Const(0))
        m.submodules.out = outputs = io.Buffer(io.Direction.Output, ports.cs_n + ports.copi)
        m.submodules.cipo = cipo = io.Buffer(io.Direction.Input, ports.cipo)
        m.d.comb += [outputs.o.eq(Cat(pins.cs_n, pins.copi)), pins.cipo.eq(cipo.i)]
        return m


PIN_DOMAIN = "memory_pin"
"""The memory's clock, shifted in phase. It drives only the clock pin."""


class SdramPads(Elaboratable):
    """The SDRAM's pins. Each uses the register in its pad, so routing cannot change its timing."""

    def __init__(self, pins: Pins) -> None:
        self._pins = pins

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        ports, pins = platform.pad("sdram"), self._pins
        clk: Any = io.DDRBuffer(io.Direction.Output, ports.clk, o_domain=PIN_DOMAIN)
        m.submodules.clk = clk
        m.d.comb += [clk.o[0].eq(1), clk.o[1].eq(0)]

        outputs = ports.ras + ports.cas + ports.we + ports.ba + ports.a
        m.submodules.command = command = io.FFBuffer(
            io.Direction.Output, outputs, o_domain=SDRAM_DOMAIN
        )
        m.d.comb += command.o.eq(Cat(pins.command, pins.ba, pins.a))

        m.submodules.dq = dq = io.FFBuffer(
            io.Direction.Bidir, ports.dq, i_domain=SDRAM_DOMAIN, o_domain=SDRAM_DOMAIN
        )
        m.d.comb += [dq.o.eq(pins.dq_o), dq.oe.eq(pins.dq_oe), pins.dq_i.eq(dq.i)]

        # Colorlight cards tie these off themselves.
        for name, level in (("cke", 1), ("cs", 1), ("dm", 0)):
            if (port := getattr(ports, name, None)) is not None:
                m.submodules[name] = pad = io.Buffer(io.Direction.Output, port)
                m.d.comb += pad.o.eq(Const(level).replicate(len(port)))
        return m


class RgmiiPads(Elaboratable):
    """Joins `rgmii` to one PHY, whose receive clock also times what is sent.

    The board's `rx_delay` goes on the receive data and its `tx_delay` on the transmit clock, as in
    LiteEth. The PHY is left to its straps: `HeldPads` keeps it out of reset, and MDIO is unused.
    The parent module must add `domain`, which is reset while `halted` is high.
    """

    def __init__(self, rgmii: Any, port: int, halted: Signal) -> None:
        self._rgmii = rgmii
        self._port = port
        self._halted = halted
        self.domain = ClockDomain(RGMII_DOMAIN)

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        board, phys = platform.board, platform.board.file.ethernet
        if phys is None or self._port >= len(phys.ports):
            raise InputError(
                f"{board.name} has no Ethernet port {self._port}",
                key="input.ethernet.port",
                remedy="Ports count from 0.",
            )
        pads, rx, tx = platform.pad("rgmii", self._port), self._rgmii.rx, self._rgmii.tx

        m.submodules.rx_clock = rx_clock = io.Buffer(io.Direction.Input, pads.rx_clk)
        m.d.comb += ClockSignal(RGMII_DOMAIN).eq(rx_clock.i)
        m.submodules.reset = ResetSynchronizer(self._halted, domain=RGMII_DOMAIN)
        platform.time_clock(RGMII_DOMAIN, RGMII_HZ)

        m.submodules.rx = rx_pins = io.Buffer(io.Direction.Input, pads.rx_data + pads.rx_ctl)
        rising, falling = (Signal(len(rx_pins.i), name=name) for name in ("rising", "falling"))
        m.d.comb += rx.eq(Cat(rising, falling))
        for bit, pin in enumerate(rx_pins.i):
            m.submodules[f"rx_ddr{bit}"] = Instance(
                "IDDRX1F",
                i_SCLK=ClockSignal(RGMII_DOMAIN),
                i_RST=Const(0),
                i_D=_delayed(m, pin, phys.rx_delay),
                o_Q0=rising[bit],
                o_Q1=falling[bit],
            )

        tx_port = pads.tx_data + pads.tx_ctl
        tx_pins: Any = io.DDRBuffer(io.Direction.Output, tx_port, o_domain=RGMII_DOMAIN)
        m.submodules.tx = tx_pins
        m.d.comb += tx_pins.o.eq(tx)

        clock = Signal()
        m.submodules.tx_ddr = Instance(
            "ODDRX1F",
            i_SCLK=ClockSignal(RGMII_DOMAIN),
            i_RST=Const(0),
            i_D0=Const(1),
            i_D1=Const(0),
            o_Q=clock,
        )
        m.submodules.tx_clock = tx_clock = io.Buffer(io.Direction.Output, pads.tx_clk)
        m.d.comb += tx_clock.o.eq(_delayed(m, clock, phys.tx_delay))
        return m


def _delayed(m: Module, level: Value, delay_s: Fraction) -> Value:
    """The level after a pad's delay line. The board file's checks keep the delay in range."""
    steps = round(delay_s / DELAY_STEP_S)
    if not steps:
        return level
    late = Signal()
    m.submodules += Instance(
        "DELAYG", p_DEL_MODE="USER_DEFINED", p_DEL_VALUE=steps, i_A=level, o_Z=late
    )
    return late
