"""`rxcard init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.cli.options import USUAL_BOARD, Universal
from rxcard.config.files import refuse_existing, save_texts
from rxcard.config.writing import printable


def init(
    wall: Annotated[Path, Argument(help="The file to write.")] = Path("wall.toml"),
    board: Annotated[
        str | None,
        Option(help="From `rxcard list boards`. By default icebreaker, or a 5A-75B if universal."),
    ] = None,
    chip: Annotated[str, Option(help="From `rxcard list chips`.")] = "DP3252",
    width: Annotated[int, Option(help="Of one panel, in pixels.")] = 64,
    height: Annotated[int | None, Option(help="By default 32, or 1 for a DMX line.")] = None,
    scan: Annotated[int | None, Option(help="By default half the height.")] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    universal: Universal = False,
) -> None:
    """Write a commented wall file to start from."""
    from rxcard.boards.catalog import find_board
    from rxcard.config.wall_writer import starter_wall
    from rxcard.planner.capacity import check_universal_board

    if not force:
        refuse_existing(wall)
    if board is None:
        board = USUAL_BOARD if universal else "icebreaker"
    target = find_board(board, wall.parent).target
    if universal:
        check_universal_board(target, by_option=True)
    text = starter_wall(board, chip, width, height, scan, wall.parent, universal=universal)
    save_texts({wall: text})
    print(printable(f"Wrote {wall}. Edit it, and then run `rxcard plan` on it."))
