"""What a part on the back of a panel is, by its marking."""

from collections.abc import Iterator
from typing import NamedTuple

from rxcard.config.chips.catalog import list_chips
from rxcard.config.errors import InputError, suggest
from rxcard.config.rows import SCHEMES
from rxcard.config.section import fold, quote

_BUFFERS = (
    "74HC245",
    "74HCT245",
    "74HC244",
    "74HC04",
    "74HC14",
    "SM245",
    "MW245",
    "DP245",
    "FM245",
)
_SWITCHES = ("4953", "APM4953", "SM4953", "TC4953")
_UNPUBLISHED = ("SM16380", "SM16380SC", "ICND1065", "ICND1065AP")
"""They are named like supported chips, but do not answer to their words."""
_MOST_PACKAGE_LETTERS = 3


class Part(NamedTuple):
    marking: str
    role: str
    """"column driver", "row driver" or "buffer"; or two of these, joined by "or"."""
    advice: str


def find_part(marking: str) -> Part:
    """The part with this marking, which may end in the letters of a package."""
    parts, typed = list(_parts()), fold(marking)
    ends = range(1, _MOST_PACKAGE_LETTERS + 1)
    for stem in (typed, *(typed[:-n] for n in ends if typed[-n:].isalpha())):
        if found := [part for part in parts if fold(part.marking) == stem]:
            roles = " or ".join(dict.fromkeys(part.role for part in found))
            advice = " ".join(dict.fromkeys(part.advice for part in found))
            return Part(found[0].marking, roles, advice)
    known = [part.marking for part in parts]
    raise InputError(f"{quote(marking)} is not a known marking", remedy=suggest(marking, known))


def _parts() -> Iterator[Part]:
    for chip in list_chips():
        for marking in (chip.name, *chip.markings):
            yield Part(marking, "column driver", f'Write chip = "{chip.name}" in [panel].')
    for marking in _UNPUBLISHED:
        yield Part(marking, "column driver", "Its protocol is unpublished, so it is not supported.")
    for scheme in SCHEMES:
        for marking in scheme.markings:
            yield Part(marking, "row driver", f'Write row_driver = "{scheme.name}" in [panel].')
    for marking in _SWITCHES:
        yield Part(marking, "row driver", "It only switches rows: look for the chip that feeds it.")
    for marking in _BUFFERS:
        yield Part(marking, "buffer", "It needs no setting.")
