"""`rxcard init`."""

import tomllib
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

from typer import Argument, Option

from rxcard.config.errors import InputError
from rxcard.config.files import save_texts
from rxcard.config.writing import literal, printable


def init(
    wall: Annotated[Path, Argument(help="The file to write.")] = Path("wall.toml"),
    board: Annotated[str, Option(help="From `rxcard list boards`.")] = "icebreaker",
    chip: Annotated[str, Option(help="From `rxcard list chips`.")] = "DP3252",
    width: Annotated[int, Option(help="Of one panel, in pixels.")] = 64,
    height: Annotated[int | None, Option(help="By default 32, or 1 for a DMX line.")] = None,
    scan: Annotated[int | None, Option(help="By default half the height.")] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented wall file to start from."""
    if wall.is_file() and not force:
        raise InputError("exists already", remedy="Name another file, or add --force.", file=wall)
    save_texts({wall: wall_text(board, chip, width, height, scan, wall.parent)})
    print(printable(f"Wrote {wall}. Edit it, and then run `rxcard plan` on it."))


def wall_text(
    board: str, chip: str, width: int, height: int | None, scan: int | None, folder: Path
) -> str:
    from rxcard.boards.catalog import find_board
    from rxcard.config.chips.catalog import find_chip
    from rxcard.config.reading.toml import validate
    from rxcard.config.wall import Wall

    find_board(board, folder)
    is_scanned = find_chip(chip, folder).scan is not None
    height = (32 if is_scanned else 1) if height is None else height
    template = files("rxcard.cli").joinpath("wall-template.toml").read_text(encoding="utf-8")
    text = Template(template).substitute(
        board=literal(board),
        chip=literal(chip),
        width=width,
        height=height,
        scan=f"scan = {max(height // 2, 1) if scan is None else scan}"
        if is_scanned
        else "# No scan",
    )
    validate(tomllib.loads(text), Wall)
    return text
