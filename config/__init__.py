"""The wall file, the facts of each chip, and the timing plan. No Amaranth."""
