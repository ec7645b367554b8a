"""Amaranth components, from the five blocks up to the whole card."""
