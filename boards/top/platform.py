"""Makes an Amaranth platform of a board, with its pins as resources.

The name of every resource starts with `card_`, to stay clear of those of an amaranth-boards
platform.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Literal

from amaranth.build import Attrs, Clock, Pins, Resource, Subsignal
from amaranth.vendor import LatticePlatform, SiliconBluePlatform

from rxcard.boards.amaranth_platforms import default_clock, platform_class
from rxcard.boards.board import Board
from rxcard.config.board import EthernetPins, SdramPins
from rxcard.planner.ethernet import RGMII_HZ

Direction = Literal["i", "o", "io", "oe"]


def resources(board: Board) -> Iterator[Resource]:
    """Every pin in the board's file. Only those that a design requests get a constraint."""
    file = board.file
    yield Resource(
        "card_clock",
        0,
        _pins(board.clock.pin, "i"),
        Clock(float(board.clock.rate)),
        _attributes(board, "clock"),
    )
    for name, ball in board.connector_balls.items():
        yield Resource(f"card_{name}", 0, _pins(ball, "o"), _attributes(board, _panel_group(name)))
    for name, balls in (("low", file.hold_low), ("high", file.hold_high)):
        if balls:
            yield Resource(f"card_hold_{name}", 0, _pins(balls, "o"), _attributes(board))
    if led := file.led:
        yield Resource(
            "card_led", 0, _pins(led.pin, "oe", led.active_low), _attributes(board, "led")
        )
    if button := file.button:
        released = _attributes(board, "button", pull="UP" if button.active_low else "DOWN")
        yield Resource("card_button", 0, _pins(button.pin, "i", button.active_low), released)
    if serial := file.serial:
        yield Resource(
            "card_serial",
            0,
            Subsignal("rx", _pins(serial.rx, "i"), _attributes(board, "serial", pull="UP")),
            Subsignal("tx", _pins(serial.tx, "o"), _attributes(board, "serial")),
        )
    if file.ethernet:
        yield from _ethernet(board, file.ethernet)
    if file.sdram:
        yield _sdram(board, file.sdram)
    if (flash := file.flash) and flash.cs_n and flash.copi and flash.cipo:
        yield Resource(
            "card_flash",
            0,
            Subsignal("cs_n", _pins(flash.cs_n, "o"), _attributes(board, pull="UP")),
            Subsignal("copi", _pins(flash.copi, "o"), _attributes(board)),
            Subsignal("cipo", _pins(flash.cipo, "i"), _attributes(board, pull="UP")),
        )


def _ethernet(board: Board, ethernet: EthernetPins) -> Iterator[Resource]:
    # No pull resistors: a PHY reads its straps from the receive pins.
    plain, fast = (_attributes(board, "ethernet", fast=each) for each in (False, True))
    if ethernet.reset_n:
        yield Resource("card_phy_reset", 0, _pins(ethernet.reset_n, "o", invert=True), plain)
    if ethernet.mdc and ethernet.mdio:
        mdc = Subsignal("mdc", _pins(ethernet.mdc, "o"))
        yield Resource("card_mdio", 0, mdc, Subsignal("mdio", _pins(ethernet.mdio, "io")), plain)
    for number, port in enumerate(ethernet.ports):
        yield Resource(
            "card_rgmii",
            number,
            Subsignal("rx_clk", _pins(port.rx_clk, "i"), Clock(float(RGMII_HZ)), plain),
            Subsignal("rx_ctl", _pins(port.rx_ctl, "i"), plain),
            Subsignal("rx_data", _pins(port.rx_data, "i"), plain),
            Subsignal("tx_clk", _pins(port.tx_clk, "o"), fast),
            Subsignal("tx_ctl", _pins(port.tx_ctl, "o"), fast),
            Subsignal("tx_data", _pins(port.tx_data, "o"), fast),
        )


def _sdram(board: Board, sdram: SdramPins) -> Resource:
    """Commands are active high inside the design: `cs`, `ras`, `cas` and `we`."""
    parts = [
        Subsignal(
            key.removesuffix("_n"),
            _pins(balls, "io" if key == "dq" else "o", invert=key.endswith("_n")),
        )
        for key, balls in sdram
        if balls and not isinstance(balls, int)
    ]
    return Resource("card_sdram", 0, *parts, _attributes(board, "sdram", fast=True))


def _pins(balls: str | tuple[str, ...], direction: Direction, invert: bool = False) -> Pins:
    return Pins(balls if isinstance(balls, str) else " ".join(balls), dir=direction, invert=invert)


def _attributes(board: Board, group: str = "", pull: str = "NONE", fast: bool = False) -> Attrs:
    """For the pins of a group of the board file's [pads]."""
    if board.family == "ice40":
        return Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(pull == "UP"))
    pads = board.file.pads.of(group, "fast" if fast else None)
    drive = {"DRIVE": str(pads.drive * 1000)} if pads.drive else {}
    slew = (pads.slew or "slow").upper()
    return Attrs(IO_TYPE=pads.standard or "LVCMOS33", PULLMODE=pull, SLEWRATE=slew, **drive)


def _panel_group(pin: str) -> str:
    return pin if pin in ("clk", "lat", "oe") else "data" if "_" in pin else "address"


class CardPlatform:
    """What a card asks of a platform, mixed into Amaranth's own or one from amaranth-boards."""

    def __init__(self, board: Board) -> None:
        super().__init__()
        self.board = board
        self.timed_clocks: dict[str, Fraction] = {}
        platform: Any = self
        # A platform's own clock resource knows its I/O standard, and whether it is a pair.
        has_own = (platform.default_clk, 0) in platform.resources
        uses_own = has_own and dict(default_clock(platform)) == dict(board.clock)
        self._oscillator = platform.default_clk if uses_own else "card_clock"
        platform.add_resources(resources(board))

    def pad(self, name: str, number: int = 0) -> Any:
        """The `lib.io` port of one of the board's resources, such as "oe", "led" or "sdram"."""
        platform: Any = self
        resource = self._oscillator if name == "clock" else f"card_{name}"
        return platform.request(resource, number, dir="-")

    def extra_pad(
        self,
        number: int,
        balls: tuple[str, ...],
        direction: Direction,
        rate_hz: Fraction | None = None,
    ) -> Any:
        """The port of pins that the board's file does not list. With a rate, they are a clock."""
        platform: Any = self
        clock = [Clock(float(rate_hz))] if rate_hz else []
        pins = _pins(balls, direction)
        resource = Resource("card_extra", number, pins, *clock, _attributes(self.board, "extra"))
        platform.add_resources([resource])
        return self.pad("extra", number)

    def input_pad(
        self, link: str, pin: str, balls: tuple[str, ...], rate_hz: Fraction | None = None
    ) -> Any:
        """The port of some pins of [video] or [spi]. With a rate, they are its clock."""
        platform: Any = self
        clock = [Clock(float(rate_hz))] if rate_hz else []
        # With no cable, the pins are to rest. An iCE40 can only pull up, which serves a clock too.
        rests_high = pin == "cs_n" or self.board.family == "ice40"
        attributes = _attributes(self.board, link, pull="UP" if rests_high else "DOWN")
        resource = Resource(f"card_{link}_{pin}", 0, _pins(balls, "i"), *clock, attributes)
        platform.add_resources([resource])
        return self.pad(f"{link}_{pin}")

    def time_clock(self, name: str, rate_hz: Fraction) -> None:
        """Have the build prove that a clock meets timing, and report it under `name`.

        nextpnr works out each rate itself, from the pads' constraints and the PLL's dividers.
        The build fails if it finds no clock at this one.
        """
        self.timed_clocks[name] = rate_hz


def platform_for(board: Board) -> Any:
    """A fresh platform, which can prepare one build."""
    vendor: Any = SiliconBluePlatform if board.family == "ice40" else LatticePlatform
    base = platform_class(board.file.platform) if board.file.platform else vendor
    members: dict[str, Any] = {
        "device": board.device,
        "package": board.package,
        "speed": str(board.file.speed),
        "toolchain_prepare": vendor.toolchain_prepare,  # Some boards add options of their own.
    }
    if board.family == "ecp5":
        members["_nextpnr_package_options"] = {board.package: board.package}
    if not board.file.platform:
        members |= {"resources": [], "connectors": []}
    return type("BoardPlatform", (CardPlatform, base), members)(board)
