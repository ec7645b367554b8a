"""The panel's pins: as a member of a signature, and on their way to `io` ports."""

from collections.abc import Mapping
from typing import Any

from amaranth import Elaboratable, Module, Signal
from amaranth.lib import io, wiring
from amaranth.lib.wiring import Out

from rxcard.config.errors import InputError, suggest
from rxcard.config.section import quote

Ports = Mapping[str, io.PortLike] | io.PortLike | Any
"""A port for each pin by its name, an object that has them as attributes, or one wide port."""


def connector_signature(idle_levels: Mapping[str, int]) -> wiring.Signature:
    """A member for each pin, such as `oe` and `j1_r1`. Their `init` levels keep the panels dark."""
    return wiring.Signature({name: Out(1, init=level) for name, level in idle_levels.items()})


def pins_by_name(pins: Any) -> dict[str, Signal]:
    """The signals of an interface of that signature."""
    return {name: getattr(pins, name) for name in pins.signature.members}


class PortBuffers(Elaboratable):
    """Drives `ports` from `pins`, through one more register each. A pin may have no port."""

    def __init__(self, pins: Any, ports: Ports) -> None:
        self._pins = pins_by_name(pins)
        self._ports = _ports_by_name(ports, list(self._pins))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, port in self._ports.items():
            m.submodules[name] = buffer = io.Buffer(io.Direction.Output, port)
            # The register of an FFBuffer starts low and has no reset, which would light some chips.
            level = Signal.like(self._pins[name], name=f"{name}_level")
            m.d.sync += level.eq(self._pins[name])
            m.d.comb += buffer.o.eq(level)
        return m


def _ports_by_name(ports: Ports, names: list[str]) -> dict[str, io.PortLike]:
    if isinstance(ports, io.PortLike):
        if len(ports) != len(names):
            cause = f"the port has {len(ports)} pins, and the wall has {len(names)}"
            raise InputError(cause, remedy=f"In order, they are {', '.join(names)}.", key="ports")
        ports = {name: ports[place] for place, name in enumerate(names)}
    found = dict(ports if isinstance(ports, Mapping) else getattr(ports, "__dict__", {}))
    if not found:
        raise InputError("names no pin", remedy=f"The pins are {', '.join(names)}.", key="ports")
    for name, port in found.items():
        if name not in names:
            cause = f"this wall has no pin {quote(name)}"
            raise InputError(cause, remedy=suggest(str(name), names), key="ports")
        if not isinstance(port, io.PortLike) or len(port) != 1:
            raise InputError(
                f"{name} is not an `io` port of one pin",
                remedy='Ask the platform for it with dir="-".',
                key="ports",
            )
        if port.direction is io.Direction.Input:
            raise InputError(f"{name} is an input", remedy="Give it an output.", key="ports")
    return found
