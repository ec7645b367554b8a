"""Find a chip by its name, by a marking, or as a file of the user's."""

from functools import cache
from importlib import import_module
from pathlib import Path

from rxcard.config.chips.chip import Chip
from rxcard.config.errors import InputError, suggest
from rxcard.config.reading.text import read_text
from rxcard.config.reading.toml import LIMIT_BYTES, parse_toml, validate
from rxcard.config.section import fold, quote

_DATA = Path(__file__).with_name("data")
FAMILIES = ("spwm", "latched", "my9366", "dmx")
"""Each is a package in `config.families` with a `CHIP`, and one in `gateware.families`."""


def find_chip(name: str, folder: Path = Path()) -> Chip:
    if name.casefold().endswith(".toml"):
        return read_chip(folder / name)
    if fold(name) in _files():
        return _built_in(fold(name))
    names = {marking: chip for chip in list_chips() for marking in (chip.name, *chip.markings)}
    for marking, chip in names.items():
        if fold(marking) == fold(name):
            return chip
    raise InputError(
        f"{quote(name)} is not a known chip", remedy=suggest(name, names), key="panel.chip"
    )


def list_chips() -> list[Chip]:
    return [_built_in(name) for name in _files()]


def read_chip(path: Path) -> Chip:
    tables = parse_toml(read_text(path, LIMIT_BYTES), path)
    family = next((fold(value) for key, value in tables.items() if fold(key) == "family"), "")
    if family not in FAMILIES:
        remedy = suggest(family, FAMILIES)
        raise InputError("must name a family", remedy=remedy, key="family", file=path)
    model: type[Chip] = import_module(f"rxcard.config.families.{family}").CHIP
    return validate(tables, model, path).model_copy(update={"family": family})


@cache
def _files() -> dict[str, Path]:
    return {fold(path.stem): path for path in sorted(_DATA.glob("*.toml"))}


@cache
def _built_in(name: str) -> Chip:
    return read_chip(_files()[name])
