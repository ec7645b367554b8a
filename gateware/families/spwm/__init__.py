"""S-PWM chips, which hold a frame and do the PWM themselves, stepped by ROW pulses."""

from rxcard.gateware.families.spwm.driver import SpwmDriver

DRIVER = SpwmDriver
