"""Chips that only latch a bit for each output, and leave the PWM to the card."""

from rxcard.config.families.latched.chip import LatchedChip

CHIP = LatchedChip
