"""The store of a card that receives video."""
