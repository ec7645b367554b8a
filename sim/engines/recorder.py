"""Records a panel's pins in a test bench for Amaranth's own simulator."""

from array import array
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from amaranth import ClockDomain, Value
from amaranth.lib import io

from rxcard.config.errors import InputError, suggest
from rxcard.config.section import BadValueError, quote
from rxcard.config.units import parse_quantity
from rxcard.config.wall import COLOR_PINS, SHARED_PINS
from rxcard.sim.trace import CONNECTOR_PIN, PS_PER_S, Trace, UnknownPinError


class PinRecorder:
    """Turns the pins of a design into a `Trace`, while your own test benches drive it.

        recorder = PinRecorder(card.pins).attach(simulator, clock_hz)
        simulator.run_until(0.01)
        trace = recorder.trace()

    `pins` is a component's `pins` member, or else a dictionary or an object that has a one-bit
    value or `io.SimulationPort` for each pin. With `names`, it is one wide value or port.

    The pins are read just before each edge of the clock, when they have settled, so no glitch is
    recorded. Time is counted in those edges. The first comes after half a period, as it does from
    `add_clock`.
    """

    def __init__(self, pins: Any, names: Iterable[str] | None = None) -> None:
        self._pins: dict[str, Value] = {}
        for given, pin in _by_name(pins, names):
            if (name := _pin_name(given)) in self._pins:
                raise InputError(f"the pin {name} is given twice", remedy="Leave one out.")
            self._pins[name] = _one_bit(name, pin)
        self._period_ps = 0.0
        self._halves = array("q")
        """When each of `_rows` began, in half periods."""
        self._rows: list[tuple[int, ...]] = []
        self._ticks = 0

    def attach(
        self,
        simulator: Any,
        clock_hz: float | str,
        domain: str | ClockDomain = "sync",
        *,
        both_edges: bool = False,
    ) -> "PinRecorder":
        """Record from the start of a simulation, in which `domain` runs at `clock_hz`.

        `both_edges` is for pins that also change in the middle of a cycle, as a forwarded clock
        does. The recorder never keeps a simulation running.
        """
        if self._period_ps:
            raise InputError("the recorder is attached already", remedy="Make another.")
        try:
            rate_hz = parse_quantity(clock_hz, "Hz")
        except BadValueError as error:
            raise InputError(error.cause, remedy=error.remedy, key="clock_hz") from None
        if rate_hz < 1:
            raise InputError(
                "is below 1 Hz", remedy="Give the rate, not the period.", key="clock_hz"
            )
        self._period_ps = float(PS_PER_S / rate_hz)

        async def record(ctx: Any) -> None:
            await self._record(ctx, domain, both_edges)

        simulator.add_process(record)
        return self

    async def _record(self, ctx: Any, domain: str | ClockDomain, both_edges: bool) -> None:
        self._halves, self._rows, self._ticks = array("q"), [], 0  # A simulator can be reset.
        try:
            tick = ctx.tick(domain).sample(*self._pins.values())
        except (NameError, ValueError):
            raise InputError(
                f"the design has no clock domain {quote(getattr(domain, 'name', domain))}",
                remedy="Give the one that drives the pins, by its name at the top level.",
                key="domain",
            ) from None
        midway = ctx.delay(self._period_ps / PS_PER_S / 4).sample(*self._pins.values())
        while True:
            is_edge, _, *levels = await tick
            if is_edge:
                self._note(max(2 * self._ticks - 1 + both_edges, 0), levels)
                self._ticks += 1
                if both_edges:
                    _, *levels = await midway
                    self._note(2 * self._ticks - 1, levels)

    def _note(self, half: int, levels: list[int]) -> None:
        if not self._rows or self._rows[-1] != tuple(levels):
            self._halves.append(half)
            self._rows.append(tuple(levels))

    def trace(self) -> Trace:
        """The pins from time 0 until now. The simulation can go on afterwards."""
        if not self._rows:
            remedy = "Attach the recorder, add the domain's clock, and then run the simulator."
            raise InputError("no edge of the clock has been recorded", remedy=remedy)
        halves = np.append(self._halves, max(2 * self._ticks - 1, self._halves[-1] + 1))
        *times, end = np.rint(halves * self._period_ps / 2).astype(np.int64).tolist()
        levels = np.array(self._rows).T & 1
        return Trace.from_levels(times, dict(zip(self._pins, levels, strict=True)), end)


def _by_name(pins: Any, names: Iterable[str] | None) -> list[tuple[str, Any]]:
    is_wide = isinstance(pins, Value | io.PortLike)
    if is_wide != (names is not None):
        raise InputError(
            "`names` goes with one wide value or port, and only with that",
            remedy="For the `ports` of a Card or PanelDriver, the names are `plan.pins`.",
        )
    if names is not None:
        if len(names := list(names)) != len(pins):
            raise InputError(f"there are {len(names)} names for {len(pins)} pins", key="names")
        return [(name, pins[place]) for place, name in enumerate(names)]
    if hasattr(pins, "signature"):
        if "pins" in pins.signature.members:  # It is the component.
            return _by_name(pins.pins, None)
        return [(name, getattr(pins, name)) for name in pins.signature.members]
    found = list((pins if isinstance(pins, Mapping) else getattr(pins, "__dict__", {})).items())
    if not found:
        raise InputError("names no pin", remedy='Write it like {"clk": signal, ...}.', key="pins")
    return found


def _pin_name(given: object) -> str:
    """A color pin may lack its connector, as `r1` does."""
    name = str(given).lower()
    if name in COLOR_PINS or CONNECTOR_PIN.fullmatch(name):
        return name
    remedy = suggest(name, [*SHARED_PINS, *COLOR_PINS, *(f"j1_{pin}" for pin in COLOR_PINS)])
    raise UnknownPinError(f"a panel has no pin named {quote(given)}", remedy=remedy)


def _one_bit(name: str, pin: Any) -> Value:
    remedy = "Give a one-bit value, or an output `io.SimulationPort` of one pin."
    try:
        value = Value.cast(pin.o if isinstance(pin, io.SimulationPort) else pin)
    except (TypeError, AttributeError):  # An input port has no `o`.
        raise InputError(f"the pin {name} cannot be read", remedy=remedy) from None
    if len(value) != 1:
        raise InputError(f"the pin {name} has {len(value)} bits", remedy=remedy)
    return value
