"""Running Yosys, nextpnr and the packers, and reading what they say."""
