"""Which LED each bit reaches: the wiring inside a panel, and the panels of a wall."""
