"""Takes from a platform of the amaranth-boards package what a board file or a plan needs.

A file that names a `platform` need only say where the panels are plugged in. The FPGA, the
oscillator, the LED, the button and the serial port come from the platform.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from importlib import import_module
from typing import Any

from amaranth.build import DiffPairs, Platform

from rxcard.boards.fpgas import BLOCK_RAM_SHAPES, FPGAS, installed_folder
from rxcard.config.board import Ball, BoardFile, ButtonPin, Clock, LedPin, SerialPins, balls_in
from rxcard.config.errors import InputError, suggest
from rxcard.config.section import Section, quote
from rxcard.planner.target import Target

_PLAIN_STANDARDS = (None, "LVCMOS33", "LVTTL33", "SB_LVCMOS", "SB_LVCMOS33", "SB_LVTTL")
_MOST_CONNECTORS = 16
_ENOUGH_BLOCK_RAMS = 4096


@cache
def platform_modules() -> dict[str, str]:
    """The module of every platform class, found in the text since importing all is slow."""
    return {
        name: f"amaranth_boards.{source.stem}"
        for source in sorted(installed_folder("amaranth_boards").glob("*.py"))
        for name in re.findall(r"^class ([A-Za-z]\w*Platform)\(", source.read_text("utf-8"), re.M)
    }


def platform_class(name: str) -> Any:
    """The class called `name`, with or without its module and its "Platform"."""

    def short(text: str) -> str:
        return re.split(r"[.:]", text.strip())[-1].casefold().removesuffix("platform").rstrip("_")

    for known, module in platform_modules().items():
        if short(known) == short(name):
            return getattr(import_module(module), known)
    raise InputError(
        f"amaranth-boards has no platform {quote(name)}",
        remedy=suggest(name, platform_modules()),
        key="platform",
    )


def filled_from_platform(file: BoardFile, name: str) -> BoardFile:
    """The file with connector pins turned into balls, and what it leaves out taken from `name`."""
    platform_type = platform_class(name)
    if not str(getattr(platform_type, "device", "")).startswith(("iCE", "LFE5")):
        raise InputError(f"{name} has neither an iCE40 nor an ECP5", key="platform")
    platform = platform_type()
    file = resolved_balls(file, platform)
    found: dict[str, Any] = {"fpga": platform.device, "package": platform.package}
    if file.clock is None:
        found["clock"] = default_clock(platform)
    taken = {ball for _, ball in balls_in((file, found.get("clock")))}
    for key, table in _extras(platform):
        balls = {ball for _, ball in balls_in(table)}
        if not balls & taken and getattr(file, key) is None:
            found[key] = table
            taken |= balls
    return file.model_copy(update={k: v for k, v in found.items() if getattr(file, k) is None})


def platform_target(platform: Any, *, needs_clock: bool) -> Target:
    """What the planner needs to know of a user's platform, given as an object, a class or a name.

    Its one clock is the platform's default. Of an FPGA that rxcard cannot build for, nothing is
    known, so no wall is refused for its size.
    """
    platform = platform_class(platform) if isinstance(platform, str) else platform
    platform = platform() if isinstance(platform, type) else platform
    if not isinstance(platform, Platform):
        cause = f"a {type(platform).__name__} is not an Amaranth platform"
        raise InputError(cause, remedy="Give one such as ICEBreakerPlatform().", key="platform")
    resource = platform.resources.get((platform.default_clk, 0))
    clock = resource and resource.clock
    if needs_clock and not clock:
        raise InputError(
            "has no oscillator of a known rate", remedy="Give core_clock too.", key="platform"
        )
    fpga = FPGAS.get(str(getattr(platform, "device", "")))
    return Target(
        name=type(platform).__name__,
        connectors=tuple(f"J{number + 1}" for number in range(_MOST_CONNECTORS)),
        core_rates_hz=(Fraction(round(clock.frequency)),) if clock else (),
        block_rams=fpga.block_rams if fpga else _ENOUGH_BLOCK_RAMS,
        block_ram_shapes=BLOCK_RAM_SHAPES[fpga.family if fpga else "ecp5"],
        sprams=fpga.sprams if fpga else 0,
        has_serial=True,
        has_ethernet=True,
        has_pins=False,
    )


def default_clock(platform: Any) -> Clock:
    """The platform's oscillator. Of a differential pair, this names the positive pin."""
    if (platform.default_clk, 0) not in platform.resources:
        raise InputError(
            "this platform runs from the FPGA's own oscillator, which can be 10 % off",
            remedy="Add a [clock] table with the pin and rate of a crystal oscillator.",
            key="platform",
        )
    resource = platform.lookup(platform.default_clk)
    pins = resource.ios[0].p if isinstance(resource.ios[0], DiffPairs) else resource.ios[0]
    return Clock(pin=pins.names[0], rate=Fraction(round(resource.clock.frequency)))


def _extras(platform: Any) -> Iterator[tuple[str, Section]]:
    """The first LED, button and serial port, where they are plain 3.3 V pins."""
    for name, key in (("led", "led"), ("button", "button"), ("uart", "serial")):
        resource = platform.resources.get((name, 0))
        if resource is None:
            continue
        if resource.attrs.get("IO_TYPE", resource.attrs.get("IO_STANDARD")) not in _PLAIN_STANDARDS:
            continue
        if name == "uart":
            pins = {part.name: part.ios[0] for part in resource.ios}
            yield key, SerialPins(rx=pins["rx"].names[0], tx=pins["tx"].names[0])
        elif hasattr(pin := resource.ios[0], "names"):  # Not a pair, nor an RGB LED
            table = LedPin if name == "led" else ButtonPin
            yield key, table(pin=Ball(pin.names[0]), active_low=pin.invert)


def resolved_balls(value: Any, platform: Any, key: str = "") -> Any:
    """`value` with each pin such as "pmod_0:1" replaced by its ball."""
    pins = {pin: ball for connector in platform.connectors.values() for pin, ball in connector}
    return _resolved(value, pins, key)


def _resolved(value: Any, connector_pins: dict[str, str], key: str) -> Any:
    if isinstance(value, Ball):
        ball: str = value
        while ":" in ball:
            if ball not in connector_pins:
                raise InputError(
                    f"the platform has no connector pin {quote(ball)}",
                    remedy=suggest(ball, connector_pins) if connector_pins else "Name the ball.",
                    key=key,
                )
            ball = connector_pins[ball]
        return Ball(ball)
    if isinstance(value, tuple):
        return tuple(_resolved(item, connector_pins, key) for item in value)
    if isinstance(value, Section | dict):
        items = {
            name: _resolved(item, connector_pins, f"{key}.{name}" if key else name)
            for name, item in dict(value).items()
        }
        return value.model_copy(update=items) if isinstance(value, Section) else items
    return value
