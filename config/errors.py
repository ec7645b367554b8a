"""The two ways in which a command fails, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_LONGEST_PLACE = 400


class RxcardError(Exception):
    """A failure that is told to the user as `file: key: cause. remedy`."""

    exit_status = 1

    def __init__(
        self, cause: str, *, remedy: str = "", key: str = "", file: Path | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
        self.key = key
        self.file = file

    def __str__(self) -> str:
        place = [_shown(str(part)) for part in (self.file, self.key) if part]
        message = ": ".join([*place, self.cause])
        return f"{message}. {self.remedy}" if self.remedy else message


def _shown(place: str) -> str:
    """A path or a key comes from a user's file, and so may hold anything."""
    end = "".join(c if c.isprintable() else "?" for c in place[-_LONGEST_PLACE:])
    return "..." * (len(place) > _LONGEST_PLACE) + end


class InputError(RxcardError):
    """Bad input, or a wall that cannot be driven."""

    exit_status = 2


class ToolError(RxcardError):
    """An outside program is missing or has failed."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    return f"Choose from: {', '.join(by_folded.values())}."
