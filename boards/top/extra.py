"""The pins and clocks that a user's design has beyond a card's."""

from fractions import Fraction
from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, Signal
from amaranth.lib import io, wiring
from amaranth.lib.cdc import ResetSynchronizer
from pydantic import TypeAdapter, ValidationError

from rxcard.boards.amaranth_platforms import resolved_balls
from rxcard.boards.board import Board
from rxcard.boards.fpgas import find_package
from rxcard.boards.top.platform import CardPlatform
from rxcard.config.board import Ball, Pins, balls_in
from rxcard.config.errors import InputError, suggest
from rxcard.config.section import quote
from rxcard.gateware.design import KNOWN_PORTS, Design

_FREE_IF_UNUSED = ("spi", "video")
"""Tables of a board file whose pins only lead to a header."""


class ExtraPads(Elaboratable):
    """A plain buffer for each of a design's extra pins, and for each clock that comes in on one.

    The parent module must add `domains`, which are reset while `halted` is high.
    """

    def __init__(self, design: Design, halted: Signal) -> None:
        self._design, self._halted = design, halted
        self.domains: list[Any] = [
            ClockDomain(name) for name in design.clocks_hz if name in design.pads
        ]

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        design = self._design
        balls = _checked_pads(design, platform)
        for number, (name, (flow, value)) in enumerate(design.extra.items()):
            is_input = flow is wiring.In
            port = platform.extra_pad(number, balls[name], "i" if is_input else "o")
            m.submodules[name.replace(".", "_")] = pad = io.Buffer(port.direction, port)
            m.d.comb += value.eq(pad.i) if is_input else pad.o.eq(value)
        for number, domain in enumerate(self.domains, len(design.extra)):
            name = domain.name
            port = platform.extra_pad(number, balls[name], "i", design.clocks_hz[name])
            m.submodules[f"{name}_clock"] = pad = io.Buffer(io.Direction.Input, port)
            m.d.comb += ClockSignal(name).eq(pad.i)
            platform.time_clock(name, design.clocks_hz[name])
            m.submodules[f"{name}_reset"] = ResetSynchronizer(self._halted, domain=name)
        return m


def pll_clocks(design: Design, board: Board) -> dict[str, Fraction]:
    """The design's clocks that neither come in on a pin nor are made by the design itself."""
    made = [*design.pads, *design.own_domains]
    wanted = {name: hz for name, hz in design.clocks_hz.items() if name not in made}
    if wanted and board.family == "ice40":
        _check_names(design)
        raise InputError(
            f"has no pin, and the core's clock takes the PLL of the {board.device}",
            remedy="Give it a pin in `pads`.",
            key=f"clocks.{min(wanted)}",
        )
    return wanted


def _check_names(design: Design) -> None:
    names = [*design.extra, *design.clocks_hz]
    for name in (name for name in design.pads if name not in names):
        remedy = suggest(name, names) if names else "Remove it."
        if name.partition(".")[0] in KNOWN_PORTS:
            remedy = "A member of that name goes to the board's own pins. Rename it to place it."
        cause = "is neither an extra member nor a clock"
        raise InputError(cause, remedy=remedy, key=f"pads.{name}")


def _checked_pads(design: Design, platform: CardPlatform) -> dict[str, tuple[Ball, ...]]:
    """The balls of each extra pin and clock. None is missing, out of the package or taken."""
    board = platform.board
    _check_names(design)
    widths = {name: len(value) for name, (_, value) in design.extra.items()}
    if unplaced := [name for name in widths if name not in design.pads]:
        remedy = f'Add it to the design\'s `pads`, as in pads = {{"{unplaced[0]}": "B11"}}.'
        raise InputError(f"the member {quote(unplaced[0])} has no pin", remedy=remedy, key="pads")
    widths |= dict.fromkeys(design.clocks_hz, 1)

    package = find_package(board.fpga, board.package)
    unused = tuple(f"{name}." for name in _FREE_IF_UNUSED if name not in design.ports)
    users = {ball: key for key, ball in balls_in(board.file) if not key.startswith(unused)}
    found = {}
    for name, written in design.pads.items():
        key = f"pads.{name}"
        found[name] = balls = resolved_balls(_balls(written, key), platform, key)
        if len(balls) != widths[name]:
            raise InputError(f"needs {widths[name]} pins, not {len(balls)}", key=key)
        for ball in balls:
            if ball not in package.balls:
                cause = f"{ball} is not an I/O pin of the {board.device} in {package.name}"
                raise InputError(cause, key=key)
            if ball in users:
                raise InputError(f"pin {ball} is already used by {users[ball]}", key=key)
            users[ball] = key
    return found


def _balls(written: Any, key: str) -> tuple[Ball, ...]:
    """Pins as a board file would give them."""
    reader = TypeAdapter(Pins, config={"arbitrary_types_allowed": True})
    try:
        return reader.validate_python([written] if isinstance(written, int) else written)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(cause, remedy='Write pins like "B11 C11".', key=key) from None
