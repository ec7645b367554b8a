"""A few gates with a card's ports, for testing what surrounds a card without building one."""

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.connector import connector_signature, pins_by_name

SHARED = ("clk", "lat", "oe", "a", "b", "c", "d", "e")
LANES = ("r1", "g1", "b1", "r2", "g2", "b2")


def count(m, pins):
    m.d.sync += pins.eq(pins + 1)


class ToyCard(wiring.Component):
    """`logic(m, pins)` drives all pins as one word. The LED is lit unless the button is down."""

    def __init__(self, logic=count, connectors=("J1",)):
        names = [*SHARED, *(f"{j.lower()}_{lane}" for j in connectors for lane in LANES)]
        pins = connector_signature({name: name == "oe" for name in names})
        super().__init__({"pins": Out(pins), "button": In(1), "heartbeat": Out(1)})
        self._logic = logic

    def elaborate(self, platform):
        m = Module()
        self._logic(m, Cat(pins_by_name(self.pins).values()))
        m.d.comb += self.heartbeat.eq(~self.button)
        return m
