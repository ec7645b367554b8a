"""The pins of the video and SPI inputs, each of which brings a clock of its own."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, Signal, Value
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from rxcard.boards.board import Board
from rxcard.boards.top.platform import CardPlatform
from rxcard.gateware.clocked_ports import clocked_ports
from rxcard.gateware.design import Design
from rxcard.gateware.inputs.spi import SPI_DOMAIN
from rxcard.gateware.inputs.video import VIDEO_DOMAIN
from rxcard.planner.plan import Plan
from rxcard.planner.spi import check_spi_pins
from rxcard.planner.video import check_video_pins


class InputPads(Elaboratable):
    """Plain buffers for a design's `video` and `spi`, since both links register their own pins.

    The parent module must add `domains`. That of video is reset while `halted` is high. That of SPI
    has no reset, whose release would cost a transfer its first bits. A clock for which the design
    has a rate or a domain of its own is left to it.
    """

    def __init__(self, design: Design, plan: Plan | None, board: Board, halted: Signal) -> None:
        self._ports, self._halted = clocked_ports(design, plan), halted
        self._balls: dict[str, dict[str, tuple[str, ...]]] = {}
        self._rates_hz: dict[str, Fraction] = {}
        used = tuple({name.partition("_")[0].upper() for name in design.pins})
        if plan and SPI_DOMAIN in self._ports:
            check_spi_pins(board.target, used)
            spi = board.file.spi
            assert spi
            self._balls[SPI_DOMAIN] = {"clk": (spi.sck,), "copi": (spi.copi,), "cs_n": (spi.cs_n,)}
            self._rates_hz[SPI_DOMAIN] = plan.spi.clock_hz
        if plan and VIDEO_DOMAIN in self._ports:
            used += tuple(self._balls)
            check_video_pins(plan.video, board.target, used)
            self._balls[VIDEO_DOMAIN] = _video_balls(board, sum(plan.video.color_bits), used)
            self._rates_hz[VIDEO_DOMAIN] = plan.video.clock_hz
        self.domains: list[Any] = [
            ClockDomain(name, reset_less=name == SPI_DOMAIN)
            for name in self._ports
            if name not in (*design.clocks_hz, *design.own_domains)
        ]

    def rest_of(self, board: Board) -> Board:
        """The board without the connectors that give up pins, lest those be held low."""
        taken = {ball for pins in self._balls.values() for each in pins.values() for ball in each}
        if not (shared := board.sharing(taken)):
            return board
        left = {name: own for name, own in board.file.connectors.items() if name not in shared}
        return replace(board, file=board.file.model_copy(update={"connectors": left}))

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        for name, port in self._ports.items():
            for pin, balls in self._balls[name].items():
                if pin != "clk":
                    level = _buffered(m, platform, name, pin, balls)
                    m.d.comb += Value.cast(getattr(port, pin)).eq(level)
        for domain in self.domains:
            name, rate_hz = domain.name, self._rates_hz[domain.name]
            clock = _buffered(m, platform, name, "clk", self._balls[name]["clk"], rate_hz)
            m.d.comb += ClockSignal(name).eq(clock)
            platform.time_clock(name, rate_hz)
            if domain.rst is not None:
                m.submodules[f"{name}_reset"] = ResetSynchronizer(self._halted, domain=name)
        return m


def _video_balls(board: Board, bits: int, used: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    video = board.file.video
    assert video
    balls: dict[str, tuple[str, ...]] = {
        "clk": (video.clk,),
        "de": (video.de,),
        "vsync": (video.vsync,),
        "color": video.data[:bits],
    }
    if video.hsync:
        others = [*board.sharing([video.hsync]), *["spi"] * (video.hsync in board.spi_balls)]
        if set(others).isdisjoint(used):
            balls["hsync"] = (video.hsync,)
    return balls


def _buffered(
    m: Module,
    platform: CardPlatform,
    link: str,
    pin: str,
    balls: tuple[str, ...],
    rate_hz: Fraction | None = None,
) -> Any:
    port = platform.input_pad(link, pin, balls, rate_hz)
    m.submodules[f"{link}_{pin}"] = pad = io.Buffer(io.Direction.Input, port)
    return pad.i
