"""Frames on and off the wire: all that runs on the PHY's clock."""
