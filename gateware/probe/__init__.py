"""The bitstream of `rxcard identify`: it plays pin patterns, and knows no chip."""
