"""A few gates with a card's ports, for testing what surrounds a card without building one."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

SHARED = ("clk", "lat", "oe", "a", "b", "c", "d", "e")
LANES = ("r1", "g1", "b1", "r2", "g2", "b2")


def count(m, pins):
    m.d.sync += pins.eq(pins + 1)


class ToyCard(wiring.Component):
    """`logic(m, pins)` drives all pins as one word. The LED is lit unless the button is down."""

    def __init__(self, logic=count, connectors=("J1",)):
        super().__init__({"button": In(1), "heartbeat": Out(1)})
        names = [*SHARED, *(f"{j.lower()}_{lane}" for j in connectors for lane in LANES)]
        self.pins = {name: Signal(name=name, init=name == "oe") for name in names}
        self._logic = logic

    def elaborate(self, platform):
        m = Module()
        self._logic(m, Cat(self.pins.values()))
        m.d.comb += self.heartbeat.eq(~self.button)
        return m
