"""Writes commented wall files, for `init`, `import`, `decode` and `identify`.

Settings that are copied from another card may ask for more than ours can do. `keep_possible` finds
those that can be planned, and the rest are written as comments.
"""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from rxcard.config.chips.catalog import find_chip
from rxcard.config.errors import Change, InputError
from rxcard.config.layout.wiring import COLUMNS
from rxcard.config.reading.toml import validate
from rxcard.config.wall import Wall
from rxcard.config.writing import Hex, Value, literal, printable

WIDTH = 100
NEEDS_CHANGES = "The wall file needs changes before it can be planned"
UNIVERSAL_NOTE = "flashed once, and then given this file by `rxcard configure`"
_NOTE_COLUMN = 26
_UNIVERSAL_INPUT = """\
[input.ethernet]
address = "dhcp"           # or one of your network, such as "192.0.2.50/24"
# name = "left"            # what `rxcard discover` and senders call the card
# protocols = ["ddp", "artnet", "sacn", "colorlight"]
"""


class WallWriter:
    """A wall file, built from top to bottom or by changing a template.

    Keys are dotted, as in "panel.width", and a table begins when it is first named. Values, notes
    and comments may hold a user's text: whatever is in it, it stays text.
    """

    def __init__(self, template: str = "") -> None:
        self._document = tomlkit.parse(template)

    def heading(self, text: str, lists: Mapping[str, Iterable[str]]) -> None:
        """The comment at the top: where the file came from, then each list that has items."""
        self.comment(text)
        for title, items in lists.items():
            if lines := [f"- {item}" for item in items]:
                for line in filter(None, [title, *lines]):
                    self.comment(line)
        self._document.add(tomlkit.nl())

    def comment(self, text: str, table: str = "") -> None:
        """A paragraph at the end of a table. One that starts with "- " is an item of a list."""
        indent = "  " * text.startswith("- ")
        for line in textwrap.wrap(printable(text), WIDTH - len("# "), subsequent_indent=indent):
            self._table(table).add(tomlkit.comment(line))

    def table(self, name: str, note: str) -> None:
        """Begin a table with a note beside its name."""
        _annotate(self._table(name), f"[{name}]", note)

    def set(self, key: str, value: Value, note: str = "", *, enabled: bool = True) -> None:
        """A key and its value. One that is not `enabled` is commented out, as a suggestion."""
        table, _, name = key.rpartition(".")
        line = f"{'' if enabled else '# '}{name} = {literal(value)}"
        if note and len(f"{line:{_NOTE_COLUMN}} # {note}") > WIDTH:
            self.comment(note, table)
            note = ""
        if enabled:
            item = tomlkit.value(literal(value))
            _annotate(item, line, note)
            self._table(table)[name] = item
        else:
            noted = f"{line:{_NOTE_COLUMN}} # {printable(note)}" if note else line
            self._table(table).add(tomlkit.comment(noted.removeprefix("# ")))

    def remove(self, key: str) -> None:
        table, _, name = key.rpartition(".")
        del self._table(table)[name]

    def registers(
        self, values: Mapping[int, Sequence[int]], note: str, *, enabled: bool = True
    ) -> None:
        """[panel.registers], by address. A register gets one value if its colors agree."""
        self.table("panel.registers", note)
        for address, colors in values.items():
            words = [Hex(word) for word in colors]
            value = words if len(set(words)) > 1 else words[0]
            self.set(f"panel.registers.{address:#04x}", value, enabled=enabled)

    def text(self) -> str:
        return self._document.as_string()

    def wall(self) -> Wall:
        """The wall that the file describes. One that is not valid raises an InputError."""
        return validate(self._document.unwrap(), Wall)

    def _table(self, name: str) -> Any:
        table: Any = self._document
        for part in filter(None, name.split(".")):
            if part not in table:
                table[part] = tomlkit.table(is_super_table=False)
            table = table[part]
        return table


def _annotate(item: Any, line: str, note: str) -> None:
    if note:
        item.comment(f"# {printable(note)}")
        item.trivia.comment_ws = " " * max(_NOTE_COLUMN + 1 - len(line), 1)


def starter_wall(
    board: str,
    chip: str,
    width: int,
    height: int | None,
    scan: int | None,
    folder: Path,
    *,
    universal: bool = False,
) -> str:
    """The file that `rxcard init` writes: one panel, with the usual other keys as comments."""
    is_scanned = find_chip(chip, folder).scan is not None
    height = (32 if is_scanned else 1) if height is None else height
    template = Path(__file__).with_name("wall-template.toml").read_text("utf-8")
    writer = WallWriter(_for_universal(template) if universal else template)
    writer.set("board", board)
    for name, value in {"chip": chip, "width": width, "height": height}.items():
        writer.set(f"panel.{name}", value)
    if is_scanned:
        writer.set("panel.scan", max(height // 2, 1) if scan is None else scan)
    else:
        writer.remove("panel.scan")
    writer.wall()  # Refuses a size that no panel has.
    return writer.text()


def _for_universal(template: str) -> str:
    """The template without its inputs, which come last, and with a universal card's only one."""
    head, _, tables = template[: template.index("# [input.")].partition("\n\n")
    return f'{head}\ngateware = "universal"  # {UNIVERSAL_NOTE}\n\n{tables}{_UNIVERSAL_INPUT}'


def wiring_path(wall_file: Path) -> Path:
    """Where a wall file's wiring table goes, if it needs one."""
    return wall_file.with_name(f"{wall_file.stem}-wiring.csv")


def wiring_or_table(
    notation: Value | None, x: np.ndarray, y: np.ndarray, wall_file: Path
) -> tuple[Value, dict[Path, str]]:
    """The value of `panel.wiring`, and the text of the CSV file that it names, if any.

    The file is for a wiring that has no `notation`. `x` and `y` are indexed [lane, row, position].
    """
    if notation is not None:
        return notation, {}
    rows = np.column_stack([*np.indices(x.shape).reshape(3, -1), x.ravel(), y.ravel()])
    text = "".join(f"{','.join(map(str, row))}\n" for row in [COLUMNS, *rows.tolist()])
    return wiring_path(wall_file).name, {wiring_path(wall_file): text}


def objection(plan: Callable[[Change], object], keys: Change) -> InputError | None:
    """Why `plan` refuses a wall that has these keys, or None if it does not."""
    try:
        plan(keys)
    except InputError as error:
        return error
    return None


def keep_possible(
    wanted: Mapping[str, Change], plan: Callable[[Change], object], start: Change | None = None
) -> tuple[dict[str, Any], dict[str, InputError]]:
    """As many of the wanted keys as `plan` takes together, and why it refuses the others.

    `wanted` has groups of keys by name, the most valuable first. If they cannot all be had, they
    are added to `start` one group at a time. The refusals are by the group's name.
    """
    everything = {key: value for keys in wanted.values() for key, value in keys.items()}
    if not everything or not objection(plan, everything):
        return everything, {}
    kept, refused = dict(start or {}), {}
    for name, keys in wanted.items():
        if error := objection(plan, {**kept, **keys}):
            refused[name] = error
        else:
            kept |= keys
    return kept, refused
