"""A few gates with a card's ports, for testing what surrounds a card without building one."""

from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

SHARED = ("clk", "lat", "oe", "a", "b", "c", "d", "e")
LANES = ("r1", "g1", "b1", "r2", "g2", "b2")


@dataclass
class ToyPlan:
    core_hz: Fraction
    connectors: tuple = ("J1",)
    high_when_idle: tuple = ("oe",)
    store: SimpleNamespace = field(default_factory=lambda: SimpleNamespace(sdram=None))
    notes: dict = field(default_factory=dict)

    @property
    def idle_levels(self):
        names = [*SHARED, *(f"{j.lower()}_{lane}" for j in self.connectors for lane in LANES)]
        return {name: int(name in self.high_when_idle) for name in names}

    def summary(self):
        return {"core_hz": float(self.core_hz), **self.notes}


def count(m, pins):
    m.d.sync += pins.eq(pins + 1)


class ToyCard(wiring.Component):
    """`logic(m, pins)` drives all pins as one word. The LED is lit unless the button is down."""

    def __init__(self, plan, logic=count):
        super().__init__({"button": In(1), "heartbeat": Out(1)})
        self.pins = {name: Signal(name=name, init=idle) for name, idle in plan.idle_levels.items()}
        self.receiver = None
        self._logic = logic

    def elaborate(self, platform):
        m = Module()
        self._logic(m, Cat(self.pins.values()))
        m.d.comb += self.heartbeat.eq(~self.button)
        return m
