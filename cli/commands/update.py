"""`rxcard update`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rxcard.cli.options import AsJson, CardChoice, KeyFile, Timeout, WallFile
from rxcard.cli.terminal import print_json, progress, warn
from rxcard.config.writing import printable


def update(
    wall: WallFile,
    to: CardChoice = None,
    bitstream: Annotated[
        Path | None, Option(help="Use this bitstream from `rxcard build`, and do not build.")
    ] = None,
    save: Annotated[
        bool, Option("--save", help="Also save this wall, in place of the card's own.")
    ] = False,
    key_file: KeyFile = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
) -> None:
    """Write new gateware to a universal card, over the network. It keeps its saved wall."""
    from rxcard import api

    with progress() as show:
        choices = {"bitstream": bitstream, "save": save, "key_file": key_file, "timeout": timeout}
        done = api.update(wall, to, **choices, progress=show, warn=warn)
    if as_json:
        return print_json(done)
    had = "has" if done["changed"] else "already had"
    news = f"The card {done['card']['name']} {had} the gateware of rxcard {done['version']}"
    news += " in its flash" + ", with a wall saved for it" * done["saved"]
    return print(printable(f"{news}. It starts at the next power-on."))
