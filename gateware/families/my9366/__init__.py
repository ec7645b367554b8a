"""The MY9366, which holds a frame and does the PWM itself, in bursts of a gray clock."""

from rxcard.gateware.families.my9366.driver import My9366Driver

DRIVER = My9366Driver
