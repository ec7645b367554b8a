"""The MY9366, which holds a frame and does the PWM itself, in bursts of a gray clock."""

from rxcard.config.families.my9366.plan import My9366Chip

CHIP = My9366Chip
