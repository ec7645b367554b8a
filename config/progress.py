"""How a long step says what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]
ShareDone = Callable[[float], None]
"""Is given how much of a step is done, from 0 to 1."""


def silent(message: str) -> None:
    """Progress, or a warning, that goes nowhere."""
