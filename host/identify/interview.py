"""The interview: its questions in order, the loop that can undo them, and the wall file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rxcard.config.chips.catalog import find_chip, find_scheme, list_chips
from rxcard.config.chips.chip import Chip
from rxcard.config.errors import InputError, RxcardError
from rxcard.config.inputs import CONTROL_PORT, DHCP
from rxcard.config.layout.fitting import fit_notation
from rxcard.config.layout.presets import list_wirings
from rxcard.config.layout.wiring import resolve_wiring
from rxcard.config.wall_writer import UNIVERSAL_NOTE, WallWriter, wiring_or_table
from rxcard.host.identify.canvas import KnownPanel, Table
from rxcard.host.identify.electronics import Electronics, RowScan, find_electronics
from rxcard.host.identify.questions import Asking, AskSize, ContradictionError, Question
from rxcard.host.identify.wiring import find_wiring
from rxcard.host.management.client import CardStatus
from rxcard.planner.universal.management import AddressSource

_DMX_CHIP = "TM512AC"


class PanelUnderTest(Protocol):
    """A real or simulated panel, which plays a program of the probe until it is given the next."""

    def show(self, words: Sequence[int]) -> None: ...


class User(Protocol):
    """Whoever looks at the panel and answers."""

    def answer(self, number: int, question: Question) -> str: ...

    def note(self, text: str) -> None: ...


@dataclass(frozen=True, eq=False)
class Identified:
    """What the interview found: the panel's size and electronics, and its wiring table."""

    canvas: KnownPanel
    table: Table
    marked: bool
    """The chip was named by the user, not told from the light."""


def questions(marked: Chip | None = None) -> Asking[Identified]:
    """The whole interview. `marked` is the chip, if the user has read it off the panel."""
    size = yield AskSize("How many LEDs wide and high is the panel?")
    if marked and not marked.scan:
        size = size._replace(is_dmx=True)
    if not size.is_dmx:
        electronics = yield from find_electronics(size, marked)
    elif marked and marked.scan:
        raise ContradictionError(f"The {marked.name} is not a DMX chip.")
    else:
        electronics = Electronics(
            marked or find_chip(_DMX_CHIP), RowScan(find_scheme("binary", 1), 1)
        )
    canvas = yield from KnownPanel(size, electronics).with_colors()
    return Identified(canvas, (yield from find_wiring(canvas)), marked is not None)


def interview(
    panel: PanelUnderTest, user: User, marked: Chip | None = None
) -> tuple[Identified, int]:
    """Ask until the panel is known. Also returns how many answers that took."""
    answers: list[Any] = []
    asking, question = _replay(marked, answers)
    while True:
        if question.trial:
            panel.show(question.trial.words)
        typed = " ".join(user.answer(len(answers) + 1, question).casefold().split())
        if typed in ("q", "quit"):
            raise RxcardError("stopped before the panel was known, so nothing is written")
        if typed in ("u", "undo"):
            if not answers:
                user.note("There is nothing to undo.")
            del answers[-1:]
            asking, question = _replay(marked, answers)
            continue
        try:
            answer = question.read(typed)
        except InputError as error:
            user.note(f"{error}.")
            continue
        try:
            question = asking.send(answer)
            answers.append(answer)
        except StopIteration as done:
            return done.value, len(answers) + 1
        except ContradictionError as contradiction:
            user.note(f"{contradiction} Look again, or undo an earlier answer with u.")
            asking, question = _replay(marked, answers)


def _replay(marked: Chip | None, answers: list[Any]) -> tuple[Asking[Identified], Question]:
    asking = questions(marked)
    question = next(asking)
    for answer in answers:
        question = asking.send(answer)
    return asking, question


def wall_files(
    findings: Identified,
    output: Path,
    *,
    board: str,
    chip: str | None,
    card: CardStatus | None = None,
) -> dict[Path, str]:
    """The wall file, after a CSV file if the wiring needs one.

    `chip` is as the user named it. `card` is the universal card that the panel is on.
    """
    canvas, writer = findings.canvas, WallWriter()
    size, electronics = canvas.size, canvas.electronics
    x, y = _by_position(findings)
    wiring, files = wiring_or_table(_named_wiring(x, y, findings), x, y, output)
    origin = "Found by `rxcard identify`."
    if alike := alike_chips(findings):
        origin += (
            " The light shows a chip's protocol, not its part number. Read the marking, and if it "
            f"is one of these, name that chip instead: {', '.join(alike)}."
        )
    writer.heading(origin, {})
    writer.set("board", board)
    if card:
        writer.set("gateware", "universal", UNIVERSAL_NOTE)
    writer.set("panel.chip", chip or electronics.chip.name)
    writer.set("panel.width", size.width)
    writer.set("panel.height", size.height)
    if not size.is_dmx:
        scheme = electronics.scan.scheme
        writer.set("panel.scan", canvas.lines)
        writer.set("panel.row_driver", scheme.name, scheme.description)
    writer.set("panel.wiring", wiring, "which LED each output drives")
    lit_by = "a fixture's slots" if size.is_dmx else "the R, G and B pins"
    writer.set("panel.color_order", canvas.color_order, f"what {lit_by} really light")
    if electronics.inverts_oe:
        writer.set("panel.invert", ["oe"], "the panel lights while OE is high")
    if card:
        _write_link(writer, card)
    return files | {output: writer.text()}


def _write_link(writer: WallWriter, card: CardStatus) -> None:
    """So that the card stays where it is, and what it is called, when it is given this wall."""
    is_static = card.address and card.address_source == AddressSource.WALL_FILE
    writer.set("input.ethernet.address", str(card.address) if is_static else DHCP, "as it is now")
    if card.given_name:
        writer.set("input.ethernet.name", card.given_name)
    if card.mac != card.card:
        writer.set("input.ethernet.mac", card.mac.hex(":"))
    if card.control_port != CONTROL_PORT:
        writer.set("input.ethernet.control_port", card.control_port)


def alike_chips(findings: Identified) -> list[str]:
    """The other chips that would have lit in the same way, unless the user named the chip."""
    found, lines = findings.canvas.electronics.chip, findings.canvas.lines
    kin = [c for c in list_chips() if c.family == found.family and c.name != found.name]
    able = [c.name for c in kin if not c.scan or c.scan[0] <= lines <= c.scan[1]]
    return [] if findings.marked else able


def _by_position(findings: Identified) -> tuple[np.ndarray, np.ndarray]:
    """The LEDs' x and y as a wiring has them: lit lanes only, whole chips, far end first."""
    there, is_dmx = findings.table[..., 0] >= 0, findings.canvas.size.is_dmx
    unit = findings.canvas.electronics.chip.outputs_per_chip
    outputs = (int(np.flatnonzero(there.any(axis=(0, 1)))[-1]) // unit + 1) * unit
    table = findings.table[there.any(axis=(1, 2)), :, :outputs][:, :, :: 1 if is_dmx else -1]
    return table[..., 0], table[..., 1]


def _named_wiring(
    x: np.ndarray, y: np.ndarray, findings: Identified
) -> str | dict[str, Any] | None:
    width, height, is_dmx = findings.canvas.size
    if not is_dmx:
        return fit_notation(x, y)
    for name in (preset.name for preset in list_wirings() if preset.dmx):
        wiring = resolve_wiring(name, width=width, height=height, scan=None, outputs_per_chip=1)
        if np.array_equal([wiring.x, wiring.y], [x, y]):
            return name
    return None
