"""Chips that hold a frame, step on ROW pulses, and lock their registers, like the FM6373."""

from rxcard.gateware.families.rowpulse.driver import RowPulseDriver

DRIVER = RowPulseDriver
