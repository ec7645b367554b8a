"""Chips that hold a frame, step on ROW pulses, and lock their registers, like the FM6373."""

from rxcard.config.families.rowpulse.plan import RowPulseChip

CHIP = RowPulseChip
