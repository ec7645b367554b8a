"""A handler for each protocol."""
