"""Divider searches for each family's PLL, in plain Python."""
