"""What senders put on the wires that lead into a card, and what comes back."""
