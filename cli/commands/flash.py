"""`rxcard flash`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import (
    AsJson,
    BackupPlace,
    CableName,
    DesignFile,
    DryRun,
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
) -> None:
    """Load the card into the FPGA's RAM, or with --persist into its flash."""
    from rxcard import api
    from rxcard.boards.flash.bitstream import check_wall
    from rxcard.boards.flash.cable import Cable
    from rxcard.boards.flash.jobs import Flasher, WriteOptions
    from rxcard.cli.reports import show_flash_job

    check_backup_options(backup, no_backup)
    if not persist:
        flashing = {"--backup": backup, "--no-backup": no_backup, "--unprotect": unprotect}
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
            built = api.build(plan, progress=doing, design=design)
            warn(*built.warnings)
            bitstream = built.bitstream
        elif not any_wall:
            check_wall(bitstream, flasher.board, lambda: api.plan(wall), warn)
        if persist:
            saved = flasher.persist(bitstream, WriteOptions(backup, no_backup, unprotect))
            news = f"{bitstream} is in the flash, verified and running."
        else:
            saved = flasher.load(bitstream)
            news = f"{bitstream} is running from RAM until power-off. --persist writes the flash."
    show_flash_job(flasher, news, saved, as_json, bitstream=str(bitstream), persist=persist)
