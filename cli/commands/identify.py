"""`rxcard identify`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import (
    AsJson,
    BackupPlace,
    CableName,
    KeyFile,
    NoBackup,
    Pins,
    Speed,
    Timeout,
    Unprotect,
    Xvc,
    check_backup_options,
    refuse_options,
)
from rxcard.cli.terminal import progress, tell
from rxcard.config.errors import InputError


def identify(
    board: Annotated[
        str | None,
        Option(help="Your board. A universal card, or --simulate's wall, names its own."),
    ] = None,
    to: Annotated[
        str | None,
        Option(
            metavar="CARD",
            help="A universal card's HOST, HOST:PORT or name, or else the board's serial port.",
        ),
    ] = None,
    simulate: Annotated[
        Path | None, Option(metavar="WALL", help="Rehearse on this wall file's panel.")
    ] = None,
    view: Annotated[
        Path | None, Option(help="With --simulate, keep a picture of the light in this file.")
    ] = None,
    chip: Annotated[
        str | None, Option(help="The marking on the column drivers, if you can read it.")
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The wall file.")] = Path("wall.toml"),
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    loaded: Annotated[bool, Option("--loaded", help="The probe is on the board already.")] = False,
    persist: Annotated[
        bool, Option("--persist", help="Back up the flash, then write the probe to it.")
    ] = False,
    backup: BackupPlace = None,
    unprotect: Unprotect = False,
    as_json: AsJson = False,
    cable: CableName = None,
    xvc: Xvc = None,
    speed: Speed = None,
    pins: Pins = None,
    no_backup: NoBackup = False,
    key_file: KeyFile = None,
    timeout: Timeout = None,
) -> None:
    """Find out what a panel is by answering questions about its light, and write a wall file."""
    from rxcard import api
    from rxcard.boards.catalog import find_board
    from rxcard.boards.flash.cable import Cable
    from rxcard.boards.flash.jobs import Flasher, WriteOptions
    from rxcard.boards.probe import load_probe
    from rxcard.cli.interviewing import (
        TerminalUser,
        card_link,
        means_card,
        next_command,
        probe_link,
        show_identified,
    )
    from rxcard.cli.outputs import picture_format
    from rxcard.config.chips.catalog import find_chip
    from rxcard.config.files import check_outputs, refuse_existing, save_texts
    from rxcard.config.wall_writer import wiring_path
    from rxcard.host.identify.interview import interview, wall_files
    from rxcard.host.identify.panels import SimulatedPanel

    flashing = {"--backup": backup, "--no-backup": no_backup, "--unprotect": unprotect}
    loading = flashing | {"--persist": persist, "--cable": cable, "--xvc": xvc, "--speed": speed}
    loading["--pins"] = pins
    address = to if means_card(to, board, key_file) else None
    if simulate:
        refuse_options(loading | {"--to": to, "--loaded": loaded}, "does not go with --simulate")
    elif address:
        cause = "does not go with a universal card, which has the probe in it"
        refuse_options(loading | {"--loaded": loaded}, cause)
    elif board is None:
        remedy = "Or name a universal card with --to, or rehearse with --simulate WALL."
        raise InputError("is needed", remedy=remedy, key="--board")
    networked = {"--key-file": key_file, "--timeout": timeout}
    refuse_options({} if address else networked, "needs a universal card's address in --to")
    refuse_options({"--view": not simulate and view}, "needs --simulate")
    refuse_options(loading if loaded else {}, "does not go with --loaded")
    refuse_options({} if persist else flashing, "needs --persist")
    check_backup_options(backup, no_backup)
    check_outputs(output, inputs=(simulate,))  # A folder has no name to give a wiring table.
    check_outputs(output, wiring_path(output), view, inputs=(simulate,))
    if not force:
        refuse_existing(output, wiring_path(output))
    if view:
        picture_format(view)
    marked = None if chip is None else find_chip(chip, output.parent)

    card = None
    if simulate:
        panel = SimulatedPanel(api.plan(simulate))
        board = board or panel.plan.wall.board
        find_board(board, output.parent)
        findings, count = interview(panel, TerminalUser(panel, view), marked)
    elif address:
        named = None if board is None else find_board(board, output.parent)
        with card_link(address, key_file, timeout, named) as (link, card, real):
            findings, count = interview(link, TerminalUser(), marked)
        board = board or real.name
    else:
        assert board is not None
        real = find_board(board, output.parent)
        with probe_link(real, to) as link:
            if not loaded:
                writing = WriteOptions(backup, no_backup, unprotect) if persist else None
                with progress() as doing:
                    adapter = Cable(cable, xvc, speed, pins)
                    flasher = Flasher(real, adapter, progress=doing, warn=tell)
                    saved = load_probe(flasher, doing, writing)
                if saved:
                    kept = f"Backup ({saved.label.contents}): {saved.path}"
                    tell(f"{kept}. `rxcard restore` puts it back.")
            findings, count = interview(link, TerminalUser(), marked)

    files = wall_files(findings, output, board=board, chip=chip, card=card)
    save_texts(files)
    show_identified(findings, count, list(files), as_json, next_command(output, address, key_file))
