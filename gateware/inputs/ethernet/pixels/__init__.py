"""From the bytes of a packet to pixels and whole frames."""
