"""The panels on a card's cables, apart from the card that drives them.

The simulator takes them separately, so that `--panels` can show a card driving the wrong panels.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rxcard.config.chips.catalog import find_chip, find_scheme
from rxcard.config.chips.chip import Chip
from rxcard.config.chips.dmx_chips import DmxChip
from rxcard.config.errors import in_file
from rxcard.config.layout.placement import Layout
from rxcard.config.reading.toml import read_tables, validate
from rxcard.config.rows import RowScheme
from rxcard.config.section import fold
from rxcard.config.wall import Wall
from rxcard.planner.driver.dmx import fixture_addresses
from rxcard.planner.layout import lay_out_wall
from rxcard.planner.plan import Plan
from rxcard.planner.target import Target

# What a wall file asks of the card. None of it changes what a panel is.
_CARD_KEYS = ("board", "canvas", "timing", "picture", "power", "detect", "memory", "input")
_CARD_KEYS_IN_PANEL = ("gain", "current", "registers", "full_scale")


@dataclass(frozen=True, eq=False)
class Panels:
    """What the panels are, and where they hang. They need not be those of the card's plan."""

    wall: Wall
    chip: Chip
    layout: Layout
    row_scheme: RowScheme

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """The panels that a card was planned for."""
        return cls(plan.wall, plan.chip, plan.layout, plan.driver.rows.scheme)

    @property
    def name(self) -> str:
        """For messages: the name of the file that describes them."""
        return self.wall.file.name if self.wall.file else "the other wall"


def read_panels(path: Path, target: Target) -> Panels:
    """A wall file's panels. What it asks of a card is not read, and may be left out."""
    tables = _without(read_tables(path), _CARD_KEYS)
    for key, table in tables.items():
        if fold(key) == "panel" and isinstance(table, dict):
            tables[key] = _without(table, _CARD_KEYS_IN_PANEL)
    wall = validate(tables | {"board": target.name}, Wall, path)
    return plug_in(wall.placed_at(path), target)


def plug_in(wall: Wall, target: Target) -> Panels:
    """A wall's panels on the connectors of `target`, whichever board the wall names."""
    with in_file(wall.file):
        chip = find_chip(wall.panel.chip, wall.folder)
        chip.check(wall)
        layout = lay_out_wall(wall, chip, target)
        if isinstance(chip, DmxChip):
            longest = max(len(chain.panels) for chain in layout.chains)
            # Called only to refuse addresses that no fixture can have.
            fixture_addresses(chip, wall.panel, longest * layout.wiring.outputs)
        return Panels(wall, chip, layout, find_scheme(wall.panel.row_driver, layout.wiring.scan))


def _without(table: dict[str, object], keys: tuple[str, ...]) -> dict[str, object]:
    dropped = set(map(fold, keys))
    return {key: value for key, value in table.items() if fold(key) not in dropped}
