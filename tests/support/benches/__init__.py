"""Parts of the card, each alone on a bench."""
