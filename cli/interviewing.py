"""The terminal's side of `rxcard identify`: the questions, the drawings and the result."""

import re
import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.text import Text

from rxcard.boards.board import Board
from rxcard.boards.catalog import list_boards
from rxcard.boards.probe import baud_of, connector_of
from rxcard.cli.outputs import save_picture
from rxcard.cli.terminal import print_json, tell, warn
from rxcard.config.errors import InputError, RxcardError
from rxcard.config.keys import owner_key
from rxcard.config.writing import printable
from rxcard.host.channels import SerialChannel, names_device
from rxcard.host.identify.interview import Identified, alike_chips
from rxcard.host.identify.network import NetworkProbeLink
from rxcard.host.identify.panels import ProbeLink, SimulatedPanel
from rxcard.host.identify.questions import AskMatch, Question
from rxcard.host.management.client import CardStatus
from rxcard.host.management.finding import connect
from rxcard.host.management.network import opened_network
from rxcard.sim.views import round_leds, to_srgb

_ADDRESS = re.compile(r"localhost|\d+\.[\d.]*|.+:.+")
"""An IP address, HOST:PORT or a MAC address, be it right or wrong."""
_LETTERS = ".RGYBMCW"
_STYLES = ("grey35", "red1", "green1", "yellow1", "dodger_blue1", "magenta1", "cyan1", "grey100")
_FAINT = 0.25
"""An LED below this share of the brightest is drawn as dark, since letters have no shades."""


def noticed(light: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The red, green and blue that stand out. A white LED counts as all three."""
    lit = light > _FAINT * light.max()
    return lit[..., :3] | lit[..., 3:].any(axis=-1, keepdims=True)


def drawing(lit: NDArray[np.bool_]) -> Text:
    """A colored letter for each LED, under its column's number and beside its row's."""
    width = lit.shape[1]
    text = Text("    " + "".join(f"{x:<10}" for x in range(0, width, 10)).rstrip() + "\n")
    text.append("    " + "".join(str(x % 10) for x in range(width)))
    for y, row in enumerate((lit @ (1, 2, 4)).tolist()):
        text.append(f"\n{y:3} ")
        for color in row:
            text.append(_LETTERS[color], _STYLES[color])
    return text


class TerminalUser:
    """Asks the person at the terminal. Standard output is left free for the result."""

    def __init__(self, simulated: SimulatedPanel | None = None, view: Path | None = None) -> None:
        self._simulated, self._view = simulated, view
        self._console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)

    def note(self, text: str) -> None:
        self._console.print(text, style="yellow")

    def answer(self, number: int, question: Question) -> str:
        show = self._console.print
        show()
        if self._simulated and question.trial:
            light = self._simulated.light
            show("The simulated panel:", drawing(noticed(light)), sep="\n")
            if self._view:
                pixels = to_srgb(light, np.full(light.shape[2], light.max()))
                save_picture(round_leds(pixels, self._simulated.plan.layout), self._view)
        if isinstance(question, AskMatch):
            show("The drawing:", drawing(question.picture), sep="\n")
        show(f"{number}. {question.text}", style="bold")
        show(f"   ({question.hint}; u undoes, q quits) > ", end="")
        try:
            return input()
        except UnicodeDecodeError:
            return ""
        except EOFError:
            show()
            raise RxcardError("the input ended before the panel was known") from None


@contextmanager
def probe_link(board: Board, port: str | None) -> Iterator[ProbeLink]:
    """Open the board's serial port, and tell the user where to plug the panel in."""
    baud = baud_of(board)
    with closing(SerialChannel(port, baud)) as channel, closing(ProbeLink(channel, baud)) as link:
        tell(f"Connect one panel to {connector_of(board)}, and power it.")
        yield link


def means_card(to: str | None, board: str | None, key_file: Path | None) -> bool:
    """Whether --to is a universal card. Beside --board, a bare name is that of a serial port."""
    if not to or names_device(to):
        return False
    return bool(board is None or key_file or _ADDRESS.fullmatch(to.strip()))


@contextmanager
def card_link(
    to: str, key_file: Path | None, timeout_s: float | None, board: Board | None
) -> Iterator[tuple[NetworkProbeLink, CardStatus, Board]]:
    """Take over a universal card's pins, and tell the user where to plug the panel in."""
    with opened_network() as network:
        client = connect(network, to, None, owner_key(key_file, warn), timeout_s)
        board = _board_of(client.status, board)
        with closing(NetworkProbeLink(client)) as link:
            first = board.target.connectors[0]
            tell(f"Connect one panel to {first} of the card {client.status}, and power it.")
            yield link, client.status, board


def _board_of(card: CardStatus, named: Board | None) -> Board:
    for board in [named] if named else list_boards():
        if card.is_board(board.target.name):
            return board
    cause = f"is {named.name}, and" if named else "is needed, since"
    remedy = "Correct it, or leave it out." if named else "Give the file of that board."
    raise InputError(f"{cause} the card {card} is a {card.board}", remedy=remedy, key="--board")


def next_command(wall: Path, card: str | None, key_file: Path | None) -> str:
    """What to run on the new wall file. `card` is how the user named a universal card."""
    if card is None:
        return f"rxcard plan {wall}"
    keyed = ["--key-file", str(key_file)] if key_file else []
    return shlex.join(["rxcard", "configure", str(wall), "--to", card, *keyed])


def show_identified(
    findings: Identified, count: int, files: list[Path], as_json: bool, then: str
) -> None:
    """Print what `count` questions found, and the command to run `then`."""
    canvas = findings.canvas
    name, rows = canvas.electronics.chip.name, canvas.electronics.scan.scheme.name
    if as_json:
        print_json(
            {"chip": name, "alike": alike_chips(findings), "row_driver": rows, "scan": canvas.lines}
            | {"width": canvas.size.width, "height": canvas.size.height, "questions": count}
            | {"color_order": canvas.color_order, "files": [str(path) for path in files]}
        )
        return
    scan = "" if canvas.size.is_dmx else f", 1/{canvas.lines} scan, {rows} rows"
    print(f"{canvas.size.width}x{canvas.size.height}{scan}, driven as the {name}.")
    if alike := alike_chips(findings):
        print(f"Read the chips' marking: {', '.join(alike)} can look the same in this test.")
    print(printable(f"Wrote {' and '.join(map(str, files))}. Next: {then}"))
