"""How a long step says what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(message: str) -> None:
    """Progress, or a warning, that goes nowhere."""
