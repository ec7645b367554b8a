"""Stand-ins for the FPGA tools, a board and a card."""
