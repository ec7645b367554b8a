"""Pins, PLLs, vendor cells, building and flashing."""
