"""The RGMII pins, as DDR pads present them."""

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

DOMAIN = "rgmii"
"""Runs on the PHY's receive clock: 125 MHz at 1000 Mbit/s, and 25 MHz at 100."""

EDGE = data.StructLayout({"data": 4, "control": 1})
CYCLE = data.ArrayLayout(EDGE, 2)
"""The pins at the rising edge, and at the falling edge after it."""

RGMII = wiring.Signature({"rx": In(CYCLE), "tx": Out(CYCLE)})
