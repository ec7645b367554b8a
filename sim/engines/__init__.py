"""Two engines that run any Amaranth design alike: one compiled, one in Python."""
