"""The names of the test patterns that a card can draw."""

from typing import Annotated

from rxcard.config.section import choice

PATTERNS = ("test", "black")
"""In the order of the button."""

PatternName = Annotated[str, choice(*PATTERNS)]
