"""Seeded faults on small walls, and a soak. docs/faults.md describes both."""
