"""S-PWM chips, which hold a frame and do the PWM themselves, stepped by ROW pulses."""

from rxcard.config.families.spwm.plan import SpwmChip

CHIP = SpwmChip
