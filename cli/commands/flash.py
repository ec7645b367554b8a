"""`rxcard flash`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rxcard.cli.options import (
    AsJson,
    BackupPlace,
    CableName,
    DesignFile,
    DryRun,
    KeyFile,
    NoBackup,
    Pins,
    Speed,
    Unprotect,
    WallFile,
    Xvc,
    check_backup_options,
    refuse_options,
)
from rxcard.cli.terminal import progress, warn

if TYPE_CHECKING:
    from rxcard.boards.board import Board
    from rxcard.boards.records import Stamp


def flash(
    wall: WallFile,
    persist: Annotated[
        bool, Option("--persist", help="Back up the flash, then write the design to it.")
    ] = False,
    bitstream: Annotated[
        Path | None, Option(help="Use this bitstream from `rxcard build`, and do not build.")
    ] = None,
    backup: BackupPlace = None,
    unprotect: Unprotect = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    cable: CableName = None,
    xvc: Xvc = None,
    speed: Speed = None,
    pins: Pins = None,
    no_backup: NoBackup = False,
    any_wall: Annotated[
        bool, Option("--any-wall", help="Take a --bitstream that was built from another wall file.")
    ] = False,
    design: DesignFile = None,
    key_file: KeyFile = None,
) -> None:
    """Load the card into the FPGA's RAM, or with --persist into its flash."""
    from rxcard import api
    from rxcard.boards.flash.bitstream import check_wall, checked_bitstream, universal_stamp
    from rxcard.boards.flash.cable import Cable
    from rxcard.boards.flash.jobs import Flasher, WriteOptions
    from rxcard.cli.reports import show_flash_job
    from rxcard.config.keys import owner_key

    check_backup_options(backup, no_backup)
    if not persist:
        flashing = {"--backup": backup, "--no-backup": no_backup, "--unprotect": unprotect}
        flashing["--key-file"] = key_file
        refuse_options(flashing, "only applies to writing the flash", "Add --persist.")
    refuse_options({"--any-wall": any_wall and bitstream is None}, "needs --bitstream")
    refuse_options({"--design": design and bitstream}, "does not go with --bitstream", "Give one.")
    with progress() as doing:
        board, adapter = api.board_of(wall), Cable(cable, xvc, speed, pins)
        flasher = Flasher(board, adapter, dry_run=dry_run, progress=doing, warn=warn)
        if not persist:
            flasher.check_loads_ram()
        if bitstream is None:
            plan = api.plan(wall)
            warn(*plan.warnings_for(design))
            if persist and plan.wall.is_universal and not dry_run:
                owner_key(key_file)  # A bad key file should not cost a build.
            built = api.build(plan, progress=doing, design=design)
            warn(*built.warnings)
            bitstream = built.bitstream
        elif not any_wall:
            check_wall(bitstream, flasher.board, lambda: api.plan(wall), warn)
        stamp = universal_stamp(checked_bitstream(bitstream, board))
        refuse_options({"--key-file": not stamp and key_file}, "needs a universal card")
        if persist:
            whole = stamp and _first_flash(wall, board, stamp, key_file, dry_run)
            saved = flasher.persist(
                bitstream, WriteOptions(backup, no_backup, unprotect), whole=whole
            )
            news = f"{bitstream} is in the flash, verified and running."
            news += " From now on, `rxcard configure` and `update` need no cable." * bool(stamp)
        else:
            saved = flasher.load(bitstream)
            news = f"{bitstream} is running from RAM until power-off. --persist writes the flash."
            if stamp:
                news += " Unless its flash has a wall, it is dark until `rxcard configure`."
    show_flash_job(flasher, news, saved, as_json, bitstream=str(bitstream), persist=persist)


def _first_flash(
    wall: Path, board: "Board", stamp: "Stamp", key_file: Path | None, dry_run: bool
) -> Callable[[bytes], bytes]:
    """What makes a universal card's whole flash from its bitstream. A dry run makes no key."""
    from rxcard import api
    from rxcard.config.keys import owner_key
    from rxcard.planner.capacity import flash_map
    from rxcard.planner.universal.boot import first_flash
    from rxcard.planner.universal.configuration import layout_of
    from rxcard.planner.universal.management import NO_KEY
    from rxcard.planner.universal.sources import packed_image

    plan, image = api.plan(wall), b""
    if plan.wall.is_universal and stamp.layout == layout_of(plan.target):
        image = packed_image(plan)
    else:
        warn("That bitstream cannot run this wall, so the card is left without one.")
    key = NO_KEY if dry_run and not key_file else owner_key(key_file, warn)
    return lambda bitstream: first_flash(flash_map(board.target), bitstream, image, key)
