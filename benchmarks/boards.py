"""Build a card for every board, and each family of chips on the two first boards.

Usage: python benchmarks/boards.py [--list] [--pins] [CASE...]

It builds under build/boards, so a second run repeats only what has changed.
"""

import shutil
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path

from rxcard import api
from rxcard.boards.catalog import list_boards
from rxcard.boards.margins import LIMIT_TITLES, show_ns
from rxcard.boards.records import BuildReport
from rxcard.config.units import show
from rxcard.planner.plan import Plan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.walls import save_wall, wall_tables

FOLDER = Path("build/boards")
FIRST_BOARDS = ("icebreaker", "colorlight-5a-75b-v8.0")
PANELS = {
    "DP3252": (64, 32, 16),
    "DP3369S": (64, 64, 32),
    "DP3246B": (64, 32, 16),
    "MY9366": (64, 32, 16),
    "TM512AC": (16, 10),
    "ICN2053": (64, 32, 16),
    "FM6373": (64, 64, 32),
}
SMALL_PANEL = (32, 16, 8)
SIZE_COLUMNS = ("Connectors", "Logic cells", "Block RAMs", "Needs", "Reaches")
PIN_COLUMNS = ("CLK", "Skew", "Data set-up", "Data hold", "LAT set-up", "LAT hold")


def wall(board: str, chip: str, size: tuple[int, ...], chains: int = 1) -> dict:
    return wall_tables(
        chip, size, board=board, wall={"rows": chains}, picture={"patterns": ["test"]}
    )


def cases() -> Iterator[tuple[str, dict]]:
    for board in list_boards():
        if "5a-75" in board.name:
            yield board.name, wall(board.name, "DP3252", SMALL_PANEL, len(board.file.connectors))
        elif board.name not in FIRST_BOARDS:
            yield board.name, wall(board.name, "DP3252", PANELS["DP3252"])
    for name in FIRST_BOARDS:
        for chip, size in PANELS.items():
            yield f"{name}-{chip.lower()}", wall(name, chip, size)


def build(name: str, tables: dict) -> tuple[Plan, BuildReport]:
    plan, folder = api.plan(save_wall(FOLDER / f"{name}.toml", tables)), FOLDER / name
    # A revision with the pins of its base has the same inputs, which the build then recognizes.
    base = api.board_of(plan).file.based_on
    if base and (FOLDER / base).exists() and not folder.exists():
        shutil.copytree(FOLDER / base, folder)
    return plan, api.build(plan, folder)


def size_cells(plan: Plan, built: BuildReport) -> list[object]:
    clock = built.clocks["core"]
    rates = (show(clock.needed_hz, "Hz"), show(clock.fmax_hz, "Hz"))
    return [len(plan.layout.chains), built.logic_cells, built.block_rams, *rates]


def pin_cells(plan: Plan, built: BuildReport) -> list[object]:
    """The time available, and in brackets the margin where the chip's need is known."""
    times = dict.fromkeys(LIMIT_TITLES, "")
    for key, each in built.margins.items():
        left = "" if each.margin_s is None else f" ({each.margin_s * 1e9:.2f})"
        times[key] = show_ns(each.available_s) + left
    return [show(plan.driver.clock_hz, "Hz"), show_ns(built.skew_s or 0), *times.values()]


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    walls = dict(cases())
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="name the cases, and build none")
    parser.add_argument("--pins", action="store_true", help="print the timing at the pads")
    parser.add_argument("names", nargs="*", metavar="CASE")
    given = parser.parse_args()
    if unknown := set(given.names) - walls.keys():
        parser.error(f"there is no case {min(unknown)}")
    if given.list:
        print("\n".join(walls))
        return

    FOLDER.mkdir(parents=True, exist_ok=True)
    columns, cells = (PIN_COLUMNS, pin_cells) if given.pins else (SIZE_COLUMNS, size_cells)
    print(row("Board", "Chip", *columns))
    print("|---" * (2 + len(columns)) + "|")
    failures = []
    for name in given.names or walls:
        try:
            plan, built = build(name, walls[name])
            print(row(plan.target.name, plan.chip.name, *cells(plan, built)), flush=True)
        except api.RxcardError as error:
            failures.append(f"{name}: {error}")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
