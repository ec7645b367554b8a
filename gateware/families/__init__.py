"""The chip families. Each assembles the five blocks into a `DRIVER`."""
