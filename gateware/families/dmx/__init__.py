"""Fixtures on DMX512 lines, each of which takes its bytes from a packet by its own address."""

from rxcard.gateware.families.dmx.driver import DmxDriver

DRIVER = DmxDriver
