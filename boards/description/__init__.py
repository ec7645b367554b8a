"""What a board is: its file, its FPGA and its pins. Only `borrowed` needs Amaranth."""
