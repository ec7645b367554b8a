"""`rxcard import`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.cli.options import USUAL_BOARD, AsJson, Universal
from rxcard.cli.terminal import print_json, warn
from rxcard.config.errors import InputError


def import_(
    file: Annotated[
        Path, Argument(help="A NovaStar .rcfgx or .rcfg, or a Colorlight .rcvbp or .rcvp.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The wall file.")] = Path("wall.toml"),
    board: Annotated[str, Option(help="Your board.")] = USUAL_BOARD,
    chip: Annotated[
        str | None, Option(help="The marking on the column drivers, in place of the file's.")
    ] = None,
    cabinet: Annotated[
        bool, Option("--cabinet", help="Describe the seller's whole cabinet, not one panel.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    as_json: AsJson = False,
    universal: Universal = False,
) -> None:
    """Turn a seller's file for another card into a wall file."""
    from rxcard.boards.catalog import find_board
    from rxcard.config.vendor.reading import read_vendor_file
    from rxcard.config.writing import printable
    from rxcard.planner.capacity import check_universal_board
    from rxcard.planner.importing import wall_file

    panel = read_vendor_file(file)
    if output.is_dir() or (output.exists() and output.samefile(file)):
        raise InputError("cannot be the wall file", remedy="Name a new file.", file=output)
    target = find_board(board, output.parent).target
    if universal:
        check_universal_board(target, by_option=True)
    imported = wall_file(
        panel,
        file.name,
        output,
        board=board,
        target=target,
        chip=chip,
        cabinet=cabinet,
        universal=universal,
    )
    imported.save(replace=force)

    warn(*imported.warnings)
    if as_json:
        facts = {name: getattr(panel, name) for name in ("vendor", "width", "height", "scan")}
        facts |= {name: getattr(imported, name) for name in ("chip", "supported", "warnings")}
        files = [str(path) for path in imported.files]
        print_json(facts | {"ignored": panel.ignored, "files": files})
        return
    size = f"{panel.width}x{panel.height}, 1/{panel.scan} scan"
    print(printable(f"A {panel.vendor} file for a panel of {size}, with {imported.chip} chips."))
    print(printable(f"Not imported: {'; '.join(panel.ignored)}."))
    written = " and ".join(map(str, imported.files))
    print(printable(f"Wrote {written}. Next: rxcard plan {shlex.quote(str(output))}"))
