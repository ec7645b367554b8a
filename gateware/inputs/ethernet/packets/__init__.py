"""What the protocols share: reading headers, and writing replies."""
