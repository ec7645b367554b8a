"""Models of the chips on a panel. They see a pin trace and nothing of the card."""
