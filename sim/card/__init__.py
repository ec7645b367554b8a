"""The card on a bench: the only part of `sim`, with the engines, that knows the gateware."""
