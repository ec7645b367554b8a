"""A stand-in for a universal card, and the networks on which the host's tests meet it."""
