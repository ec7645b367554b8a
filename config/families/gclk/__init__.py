"""Chips that hold a frame, and count the pulses of a gray clock on OE: the ICN2053 and its like."""

from rxcard.config.families.gclk.plan import GclkChip

CHIP = GclkChip
