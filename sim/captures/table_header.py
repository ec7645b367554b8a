"""What the first lines of a CSV capture say: its separator, its channels and its time column."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from rxcard.config.errors import InputError
from rxcard.sim.captures.channels import is_pin
from rxcard.sim.captures.source import as_text, sample_rate
from rxcard.sim.trace import PS_PER_S

WITHIN_LINES = 200
# The comma comes after those with which it marks decimals.
SEPARATORS = ";\t|, "
LEVEL = re.compile(r"(?:([01])(?:[.,]0*)?(?:e[+-]?0+)?|(true|high)|false|low)", re.IGNORECASE)
TIME = re.compile(
    r"(?:time(?:stamp)?|t)?\W*((?:[mu\u03bcnp]|milli|micro|nano|pico)?s(?:ec(?:ond)?s?)?)?\W*"
)
COUNT = re.compile(r"samples?(?:\W*(?:number|no|index))?\W*")
PREFIXES = {
    "mic": 10**6,
    "m": 10**9,
    "u": 10**6,
    "\u03bc": 10**6,
    "n": 10**3,
    "p": 1,
    "s": PS_PER_S,
}


class Header(NamedTuple):
    lines: int
    """How many come before the first row of levels."""
    separator: str
    headings: list[str]
    """As they are written, so that a repeated header is known."""
    names: list[str]
    time_column: int | None
    time_unit: int | str | None
    """Picoseconds; or "samples"; or None where the heading does not say."""
    rate_hz: Fraction | None


def plain(data: bytes) -> str:
    """Text without typographic spaces, digits and minus signs."""
    return unicodedata.normalize("NFKC", as_text(data)).replace("\u2212", "-")


def is_comment(line: str, separator: str) -> bool:
    """A row of levels whose first cell is a spreadsheet's #REF! is none."""
    marked = re.match(r'\s*"?(#|//|; |```)', line)
    return bool(marked) and _count_levels(line, separator) < 2


def cells_of(line: str, separator: str) -> list[str]:
    """Without spaces around them, and without the empty ones at the end."""
    try:
        cells = next(csv.reader([line.strip("\0")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_header(lines: Sequence[str]) -> Header:
    first, separator = _first_row(lines)
    width = len(cells_of(lines[first], separator))
    # sigrok names the channels and the rate in comments, and may head each column just "logic".
    listed, rate_hz, headings = [], None, []
    for line in lines[:first]:
        if found := re.search(r"channels \(\d+/\d+\):(.*)", line, re.IGNORECASE):
            listed = [name.strip(' "') for name in re.split(r"[,;\t|]", found[1])]
        elif found := re.search(r"sample ?rate\W*([\d.,]*\d\s*[\w/]*)", line, re.IGNORECASE):
            rate_hz = sample_rate(found[1])
        elif len(cells := cells_of(line, separator)) >= width and any(map(str.isalnum, line)):
            # A row of units or of notes may follow the names.
            headings = max(cells, headings, key=lambda row: any(map(is_pin, row)))
    names, listed = list(headings), [name for name in listed if name]
    generic = [n for n, name in enumerate(names) if name.casefold() == "logic"]
    if listed and not names:
        names = ["time"] * (width > len(listed)) + listed
    if len(generic) == len(listed):
        for column, name in zip(generic, listed, strict=True):
            names[column] = name
    if not names:
        names = [f"D{column}" for column in range(width)]
    return Header(first, separator, headings, names, *_time_column(names), rate_hz)


def _first_row(lines: Sequence[str]) -> tuple[int, str]:
    for number, line in enumerate(lines[:WITHIN_LINES]):
        separator = max(SEPARATORS, key=lambda separator: _count_levels(line, separator))
        if _count_levels(line, separator) and not is_comment(line, separator):
            return number, separator
    raise InputError(
        f"is no capture: none of its first {WITHIN_LINES} lines is a row of zeros and ones",
        remedy="Export a CSV file with one column for each channel, or a VCD.",
    )


def _count_levels(line: str, separator: str) -> int:
    """How many cells are 0 or 1; none if the line is mostly something else."""
    cells = [cell for cell in cells_of(line, separator) if cell]
    levels = sum(bool(LEVEL.fullmatch(cell)) for cell in cells)
    is_title = levels == 1 and cells[0][0].isalpha() and len(cells) > 1
    return levels if 2 * levels >= len(cells) and not is_title else 0


def _time_column(names: Sequence[str]) -> tuple[int | None, int | str | None]:
    for column, name in enumerate(name.casefold().replace("_", " ").strip("# ") for name in names):
        if COUNT.fullmatch(name):
            return column, "samples"
        if re.search(r"\w", name) and (time := TIME.fullmatch(name)):
            units = (ps for prefix, ps in PREFIXES.items() if (time[1] or "").startswith(prefix))
            return column, next(units, None)
    return None, None
