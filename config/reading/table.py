"""Tables of numbers, as spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.reading.text import read_text
from rxcard.config.section import BadValueError, fold, quote
from rxcard.config.units import parse_number

LIMIT_BYTES = 16 << 20
NUMBERS_LIMIT_BYTES = 1 << 20
_HEADER_WITHIN_LINES = 100
# The comma comes after the others, with which it marks decimals.
_SEPARATORS = (";", "\t", "|", ",", " ")
_INDEX_HEADINGS = ("", "i", "n", "in", "input", "index", "level", "step", "code")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, columns: Sequence[str]) -> NDArray[np.float64]:
    """The named columns, indexed [row, column]. Other columns, and titles above, are ignored."""
    lines = _lines(path, LIMIT_BYTES)
    separator, header = _find_header(lines, columns, path)
    headings = [fold(cell) for cell in header.cells]
    for column in columns:
        if headings.count(fold(column)) > 1:
            raise InputError(f"has two columns named {column}", remedy="Remove one.", file=path)
    places = [headings.index(fold(column)) for column in columns]
    values = []
    for row in _rows(lines, separator, path):
        if row.line <= header.line or row.cells == header.cells:
            continue
        if any(row.cells[len(headings) :]):
            raise InputError(
                f"has {len(row.cells)} cells under a header of {len(headings)}",
                remedy="Write decimals with a point, or separate the cells with semicolons.",
                key=f"line {row.line}",
                file=path,
            )
        values += [_number(row, at, path, name) for at, name in zip(places, columns, strict=True)]
    if not values:
        raise InputError("has no rows below its header", file=path)
    return np.array(values).reshape(-1, len(columns))


def read_numbers(path: Path) -> NDArray[np.float64]:
    """A curve indexed [entry, column], with one column or three (red, green and blue).

    A header and an index column are dropped.
    """
    lines = _lines(path, NUMBERS_LIMIT_BYTES)
    rows = list(_rows(lines, _separator_of_numbers(lines), path))
    first = next((i for i, row in enumerate(rows) if all(map(_is_numeric, _filled(row)))), None)
    if first is None:
        raise InputError("holds no row of numbers", remedy="Give one entry a line.", file=path)
    header, rows = (rows[first - 1].cells if first else []), rows[first:]
    places = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell})
    if len(rows) == 1 and len(places) > 4:  # The whole curve on one line.
        return np.array([[_number(rows[0], at, path)] for at in places])
    if len(places) > 4:
        raise InputError(
            f"has {len(places)} columns",
            remedy="Give one column, or three for red, green and blue.",
            file=path,
        )
    values = np.array([[_number(row, at, path) for at in places] for row in rows])
    if len(places) in (2, 4):
        heading = header[places[0]] if places[0] < len(header) else None
        _check_index(values[:, 0], rows, path, named=fold(heading) in _INDEX_HEADINGS)
        values, places = values[:, 1:], places[1:]
    initials = [header[at][:1].lower() for at in places if at < len(header)]
    return values[:, [initials.index(c) for c in "rgb"]] if set(initials) == set("rgb") else values


def _lines(path: Path, limit_bytes: int) -> list[str]:
    """The file's lines, with comments and Excel's `sep=` line left empty."""
    lines = read_text(path, limit_bytes).split("\n")
    return ["" if line.lstrip().startswith(("#", "//", "sep=")) else line for line in lines]


def _rows(lines: Sequence[str], separator: str, path: Path) -> Iterator[_Row]:
    """The rows that hold anything."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"is not CSV: {error}", key=f"line {reader.line_num}", file=path) from None


def _find_header(lines: Sequence[str], columns: Sequence[str], path: Path) -> tuple[str, _Row]:
    fewest_missing = list(columns)
    for separator in _SEPARATORS:
        for row in _rows(lines[:_HEADER_WITHIN_LINES], separator, path):
            headings = {fold(cell) for cell in row.cells}
            if not (missing := [name for name in columns if fold(name) not in headings]):
                return separator, row
            fewest_missing = min(fewest_missing, missing, key=len)
    raise InputError(
        f"has no column named {' or '.join(fewest_missing)}",
        remedy=f"Start the table with the header {','.join(columns)}.",
        file=path,
    )


def _separator_of_numbers(lines: Sequence[str]) -> str:
    numeric = [line.strip(" ") for line in lines if re.fullmatch(r"""[\d\s.,;|"%eE+-]+""", line)]
    body = "\n".join(line for line in numeric if re.search(r"\d", line))
    for separator in ";\t|":
        if separator in body:
            return separator
    if re.search(r"\d +\d", body) and ", " not in body:
        return " "
    # One column with decimal commas looks like an index and a value, but does not count up.
    pairs = [line.split(",") for line in body.split("\n")]
    if re.fullmatch(r"(\d+(,\d+([eE][+-]?\d+)?)? ?%?(\n|$))+", body):
        repeats = len({pair[0] for pair in pairs}) < len(pairs) * 0.9
        if repeats or any(len(pair) == 1 for pair in (pairs[0], pairs[-1])):
            return ";"
    return ","


def _check_index(index: NDArray[np.float64], rows: list[_Row], path: Path, *, named: bool) -> None:
    """The first of two or four columns must count the entries, or step evenly from 0 to 1."""
    steps = np.arange(len(index))
    if np.allclose(index * steps[-1], steps, atol=0.25):
        return
    expected = steps + (index[0] == 1)
    if (wrong := np.flatnonzero(index != expected)).size:
        at = int(wrong[0])
        hint = "" if named else ", or give one column, or three for red, green and blue"
        raise InputError(
            f"the first column must count the entries, but has {index[at]:g} for {expected[at]}",
            remedy=f"List every entry once and in order{hint}.",
            key=f"line {rows[at].line}",
            file=path,
        )


def _filled(row: _Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+\u2212-]?[\d.,][\d.,' \xa0]*([eE][+-]?\d+)?\s*%?|0[xX]\w+", cell))


def _number(row: _Row, place: int, path: Path, column: str = "") -> float:
    cell = row.cells[place] if place < len(row.cells) else ""
    if cell.isdecimal() and len(cell) < 16:
        return float(cell)
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", cell):
        return float(int(cell, 16))
    key = f"line {row.line}, column {column or place + 1}"
    if not cell:
        raise InputError("is empty", remedy="Fill in a number.", key=key, file=path)
    try:
        return float(parse_number(cell.removesuffix("%")) / (100 if cell.endswith("%") else 1))
    except BadValueError as error:
        remedy = error.remedy or f"Replace {quote(cell)}, or remove the line."
        raise InputError(error.cause, remedy=remedy, key=key, file=path) from None
