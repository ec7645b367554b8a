"""The card inside a real FPGA: clocks, pads and vendor cells around `rxcard.gateware`."""
