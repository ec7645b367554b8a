"""The options that several commands share, and the checks on them."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.config.errors import InputError

WallFile = Annotated[Path, Argument(help="The wall file.", show_default=False)]
PanelsFile = Annotated[
    Path | None,
    Option("--panels", metavar="OTHER", help="Hang another wall file's panels on this card."),
]
DesignFile = Annotated[
    str | None,
    Option(
        "--design",
        metavar="FILE.py[:NAME]",
        help="An Amaranth design of your own, made from the plan, in place of the card.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Destination = Annotated[
    str | None,
    Option(
        "--to",
        metavar="PLACE",
        help="A serial or SPI device, or HOST or HOST:PORT. The default is the wall's address.",
    ),
]
CardChoice = Annotated[
    str | None,
    Option(
        "--to",
        metavar="CARD",
        help="HOST or HOST:PORT, or a card's name or MAC address. Without it, a broadcast is sent.",
    ),
]
Timeout = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="How long to wait for a silent card. By default 10, and 0.6 after a broadcast.",
    ),
]
KeyFile = Annotated[
    Path | None,
    Option(
        "--key-file",
        metavar="FILE",
        help="The key of a universal card. The default is in your configuration folder.",
    ),
]
Universal = Annotated[
    bool, Option("--universal", help="For a universal card, which is configured over Ethernet.")
]
USUAL_BOARD = "colorlight-5a-75b-v8.0"
"""The default where a wall file is made from another card's file or capture."""

PictureFile = Annotated[
    Path | None, Option("--output", "-o", help="Save the light as a picture, a pixel for each LED.")
]
LightFile = Annotated[
    Path | None, Option("--light", help="Save the light as a NumPy array, indexed [y, x, color].")
]

_SHORTEST_S, _LONGEST_S = Fraction(1, 10**6), 60
_CAMERA = "Camera and view"
ViewFile = Annotated[
    Path | None, Option("--view", help="Save a picture with round LEDs.", rich_help_panel=_CAMERA)
]
PhotoFile = Annotated[
    Path | None,
    Option("--photo", help="Save what a rolling shutter would see.", rich_help_panel=_CAMERA),
]
Exposure = Annotated[
    str | None,
    Option(
        metavar="TIME", help="A camera's shutter, such as 1/480 or 2ms.", rich_help_panel=_CAMERA
    ),
]
Readout = Annotated[
    str | None,
    Option(
        metavar="TIME",
        help="How long the shutter takes from the wall's top to its bottom. The default is 1/60.",
        rich_help_panel=_CAMERA,
    ),
]

BACKUP_HELP = "a folder, or a new file. The default is a folder in your user data."
_CABLE = "Cable"
BoardChoice = Annotated[str, Argument(help="A wall file, a board file or a board's name.")]
BackupPlace = Annotated[
    Path | None, Option("--backup", help=f"Where the backup goes: {BACKUP_HELP}")
]
NoBackup = Annotated[
    bool, Option("--no-backup", help="Write without a backup. What the flash holds is lost.")
]
Unprotect = Annotated[
    bool, Option("--unprotect", help="Lift the flash's write protection for this write.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Print what would run; leave the board alone.")]
CableName = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The adapter, from `openFPGALoader --list-cables`. The default is the board's.",
        rich_help_panel=_CABLE,
    ),
]
Xvc = Annotated[
    str | None,
    Option(metavar="ADDRESS:PORT", help="A Xilinx Virtual Cable server.", rich_help_panel=_CABLE),
]
Speed = Annotated[
    str | None,
    Option(metavar="CLOCK", help="The JTAG or SPI clock, such as 1MHz.", rich_help_panel=_CABLE),
]
Pins = Annotated[
    str | None,
    Option(
        metavar="TDI:TDO:TCK:TMS",
        help="Use an FT232RL, whose pins are wired so, such as TXD:RXD:RTS:CTS.",
        rich_help_panel=_CABLE,
    ),
]


def read_time(text: str | None, option: str, shortest_s: Fraction = _SHORTEST_S) -> Fraction | None:
    """The seconds of `--exposure` or `--readout`."""
    from rxcard.config.section import BadValueError, quote
    from rxcard.config.units import parse_quantity, show

    if text is None:
        return None
    remedy = "Write it like 1/480 or 2ms."
    try:
        seconds = parse_quantity(text, "s")
    except BadValueError as error:
        raise InputError(error.cause, remedy=remedy, key=option) from None
    if not shortest_s <= seconds <= _LONGEST_S:
        cause = f"{quote(text)} is not from {show(shortest_s, 's')} to {_LONGEST_S} s"
        raise InputError(cause, remedy=remedy, key=option)
    return seconds


def check_backup_options(backup: Path | None, no_backup: bool) -> None:
    refuse_options({"--no-backup": backup and no_backup}, "does not go with --backup", "Give one.")


def refuse_options(options: Mapping[str, object], cause: str, remedy: str = "") -> None:
    """Refuse the first of these options that was given. The keys are their names."""
    for name, value in options.items():
        if value:
            raise InputError(cause, remedy=remedy, key=name)
