"""The management of a universal card: it obeys its owner's orders, and loads configurations."""
