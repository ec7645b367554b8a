"""The live inputs: the links, the control block, and the receiver that joins them."""
