"""Fixtures on DMX512 lines, each of which takes its bytes from a packet by its own address."""

from rxcard.config.families.dmx.plan import DmxChip

CHIP = DmxChip
