"""The facts of each chip: a data file apiece, and what those files have in common."""
