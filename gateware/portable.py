"""Components as Verilog modules for someone else's design: no pads, no PLL, and flat ports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from amaranth import ClockDomain, Elaboratable, Module, Signal, Value
from amaranth.lib import data, wiring

from rxcard.gateware.card import Card
from rxcard.gateware.card_base import BaseCard
from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.panel_driver import PanelDriver
from rxcard.planner.plan import Plan
from rxcard.planner.store.timing import PhaseSweep

# A port keeps its place, for designs that connect by position. Any other goes after these.
_FIRST_DOMAINS = ("sync", "memory", "rgmii")
_FIRST_MEMBERS = ("serial", "button", "heartbeat", "detect", "detecting", "underrun", "write")
_FIRST_MEMBERS += ("sdram", "rgmii")
_NEXT_MEMBERS = ("frame_start", "shown", "dropped")
_ASYNCHRONOUS = (("button",), ("serial", "rx"))


@dataclass(frozen=True)
class FlatPort:
    """One port of an exported module.

    path: the member that it stands for, such as ("write", "payload", "x") or ("clock", "sync").
    domain: None for an input that may change at any time.
    """

    name: str
    path: tuple[str, ...]
    signal: Any
    is_input: bool
    domain: str | None = "sync"

    @property
    def value(self) -> Value:
        return Value.cast(self.signal)


def clocks_hz(plan: Plan) -> dict[str, Fraction]:
    """The card's own clocks, and those that its inputs give it."""
    return plan.clocks_hz | plan.inputs.clocks_hz


def clock_name(domain: str) -> str:
    return "core" if domain == "sync" else domain


class PortableCard(Elaboratable):
    """A `Card` or a `PanelDriver` behind plainly named ports, with a last register on each pin.

    Each domain has the ports NAME_clk and NAME_rst, since `clk` is a panel pin. A stream has a
    port for each field of its payload.

    flat_ports: in the order of the module's ports.
    """

    def __init__(self, plan: Plan, *, driver_only: bool = False) -> None:
        steps_pll = plan.wall.is_universal  # One design serves, exported or built.
        if (sdram := plan.store.sdram) and not steps_pll:
            plan = replace(
                plan, store=replace(plan.store, sdram=replace(sdram, sweep=PhaseSweep()))
            )
        is_card = bool(plan.store.buffers) and not driver_only
        self.card = card = Card(plan) if is_card else PanelDriver(plan)
        self.clocks_hz = clocks_hz(plan) if is_card else {"sync": plan.core_hz}
        self._domains: dict[str, Any] = {name: ClockDomain(name) for name in self.clocks_hz}
        self._pins = {name: Signal.like(pin) for name, pin in pins_by_name(card.pins).items()}
        self._joins: list[Any] = []

        pins = [FlatPort(name, ("pins", name), pin, False) for name, pin in self._pins.items()]
        hidden = ("pins",) if steps_pll else ("pins", "phase_step")
        members = [name for name in card.signature.members if name not in hidden]
        if not is_card:
            self.flat_ports = [*self._clocks(["sync"]), *self._members(members), *pins]
            return
        first = self._members([name for name in _FIRST_MEMBERS if name in members])
        first.sort(key=lambda port: port.path[:2] == ("write", "payload"))
        others = [name for name in members if name not in (*_FIRST_MEMBERS, *_NEXT_MEMBERS)]
        self.flat_ports = [
            *_in_first_order([*self._clocks(_FIRST_DOMAINS), *first, *pins]),
            *self._members(_NEXT_MEMBERS),
            *(port for name in others for port in (*self._clocks([name]), *self._members([name]))),
        ]

    @property
    def ports(self) -> dict[str, Value]:
        return {port.name: port.value for port in self.flat_ports}

    def _clocks(self, names: Sequence[str]) -> Iterator[FlatPort]:
        for name in filter(self._domains.__contains__, names):
            domain, prefix = self._domains[name], clock_name(name)
            yield FlatPort(f"{prefix}_clk", ("clock", name), domain.clk, True, name)
            yield FlatPort(f"{prefix}_rst", ("reset", name), domain.rst, True, name)

    def _members(self, names: Sequence[str]) -> list[FlatPort]:
        found = [port for port in _flattened(self.card, "_") if port.path[0] in names]
        found.sort(key=lambda port: names.index(port.path[0]))
        fields = [field for port in found for field in self._fields(port) if len(field.value)]
        return [replace(port, domain=self._domain_of(port)) for port in fields]

    def _fields(self, port: FlatPort) -> Iterator[FlatPort]:
        layout = port.signal.shape()
        if port.path[-1] != "payload" or not isinstance(layout, data.StructLayout):
            yield port
            return
        for key, field in layout:
            name = f"{port.path[0]}_{key}"
            outer, inner = Signal(field.shape, name=name), Value.cast(port.signal[key])
            self._joins.append(inner.eq(outer) if port.is_input else Value.cast(outer).eq(inner))
            yield FlatPort(name, (*port.path, str(key)), outer, port.is_input)

    def _domain_of(self, port: FlatPort) -> str | None:
        """A member is in the domain of its own name, if there is one."""
        name = "memory" if port.path[0] in ("sdram", "phase_step") else port.path[0]
        return None if port.path in _ASYNCHRONOUS else name if name in self._domains else "sync"

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains += self._domains.values()
        m.submodules["card" if isinstance(self.card, BaseCard) else "driver"] = card = self.card
        m.d.sync += [pin.eq(getattr(card.pins, name)) for name, pin in self._pins.items()]
        m.d.comb += self._joins
        return m


def block_ports(block: wiring.Component, domain: Any) -> list[FlatPort]:
    """The ports of a block by itself, in `domain`. A stream's payload stays one vector."""
    ports = [
        # Verilog has no vector of no bits, and the ports after it must keep their places.
        port if len(port.value) else replace(port, signal=Signal(name=port.name))
        for port in _flattened(block, "__")
    ]
    clock = "core_clk" if "clk" in block.signature.members else "clk"
    ports.append(FlatPort(clock, ("clock", "sync"), domain.clk, True))
    ports.append(FlatPort("rst", ("reset", "sync"), domain.rst, True))
    return _in_first_order(ports)


def _flattened(component: Any, joint: str) -> Iterator[FlatPort]:
    """A constant member, such as the `ready` of a stream that always is, needs no port."""
    for steps, member, signal in component.signature.flatten(component):
        if isinstance(Value.cast(signal), Signal):
            path = tuple(map(str, steps))
            yield FlatPort(joint.join(path), path, signal, member.flow is wiring.In)


def _in_first_order(ports: list[FlatPort]) -> list[FlatPort]:
    """The order that the first release gave them: inputs, outputs, and last the first input."""
    first, *others = sorted(ports, key=lambda port: not port.is_input)
    return [*others, first]
