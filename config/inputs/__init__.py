"""The live inputs: their part of the wall file, and their plan."""
