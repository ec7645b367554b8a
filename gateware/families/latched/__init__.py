"""Chips that only latch a bit for each output, and leave the PWM to the card."""

from rxcard.gateware.families.latched.driver import LatchedDriver

DRIVER = LatchedDriver
