"""The card as a Verilog module for someone else's design: no pads, no PLL, and flat ports."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from amaranth import ClockDomain, Elaboratable, Module, Signal, Value

from rxcard.gateware.card import Card
from rxcard.gateware.connector import pins_by_name
from rxcard.planner.ethernet import RGMII_HZ
from rxcard.planner.plan import Plan
from rxcard.planner.store.timing import PhaseSweep

_PLAIN_PORTS = ("button", "heartbeat", "detect", "detecting", "underrun")


def clocks_hz(plan: Plan) -> dict[str, Fraction]:
    """The card's own clocks, and the one that its PHY gives it."""
    return plan.clocks_hz | ({"rgmii": RGMII_HZ} if plan.inputs.ethernet else {})


class PortableCard(Elaboratable):
    """A card behind plainly named ports, with a last register on each panel pin.

    Each domain has the ports NAME_clk and NAME_rst, since `clk` is a panel pin.
    """

    def __init__(self, plan: Plan) -> None:
        if sdram := plan.store.sdram:  # The PLL is not ours to step.
            plan = replace(
                plan, store=replace(plan.store, sdram=replace(sdram, sweep=PhaseSweep()))
            )
        self._card = card = Card(plan)
        self._domains: list[Any] = [ClockDomain(name) for name in clocks_hz(plan)]
        self._pins = {name: Signal.like(pin) for name, pin in pins_by_name(card.pins).items()}
        self._fields = {
            name: Signal(field.width, name=f"write_{name}")
            for name, field in card.write.payload.shape()
        }

    @property
    def ports(self) -> dict[str, Value]:
        ports: dict[str, Any] = {}
        for domain in self._domains:
            name = "core" if domain.name == "sync" else domain.name
            ports |= {f"{name}_clk": domain.clk, f"{name}_rst": domain.rst}
        card: Any = self._card
        # A port keeps its place, for designs that connect by position. New ones go at the end.
        for name in ("serial", *_PLAIN_PORTS, "write", "sdram", "rgmii"):
            if name in _PLAIN_PORTS:
                ports[name] = getattr(card, name)
            elif group := getattr(card, name, None):
                for path, _, value in group.signature.flatten(group):
                    ports["_".join(map(str, (name, *path)))] = value
        del ports["write_payload"]
        ports |= {f"write_{name}": field for name, field in self._fields.items() if len(field)}
        return {name: Value.cast(value) for name, value in (ports | self._pins).items()}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains += self._domains
        m.submodules.card = card = self._card
        m.d.sync += [pin.eq(getattr(card.pins, name)) for name, pin in self._pins.items()]
        for name, field in self._fields.items():
            m.d.comb += Value.cast(card.write.payload[name]).eq(field)
        return m
