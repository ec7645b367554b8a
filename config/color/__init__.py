"""From the levels of a picture to the words that light it."""
