"""The known wirings, found by any of the names that people know them by."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from rxcard.config.errors import InputError, suggest
from rxcard.config.layout.notation import KEY, Notation
from rxcard.config.section import fold, quote


@dataclass(frozen=True)
class Preset:
    """One pattern, for every size that it can stretch to."""

    name: str
    about: str
    notation: Notation
    tables: Mapping[str, list[str]]
    """Other drivers' names for it, each with the sizes compared, such as "32x16-s4"."""
    also: tuple[str, ...]
    dmx: bool
    """Made for a line of fixtures, not for a scanned panel."""

    @property
    def aliases(self) -> tuple[str, ...]:
        return (*self.tables, *self.also)

    @property
    def sizes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(size for sizes in self.tables.values() for size in sizes))

    @property
    def evidence(self) -> str:
        if self.tables:
            return "matches another driver's mapping"
        return "by definition" if self.dmx else "read from another driver's source"

    def fits(self, width: int, height: int, scan: int) -> bool:
        if self.dmx and scan > 1:
            return False
        if not self.dmx and self.name != "straight" and height <= 2 * scan:
            return False  # With one band the pattern would vanish, and hide a mistaken scan.
        try:
            self.notation.connected(width, height, scan)
        except InputError:
            return False
        return True


@cache
def list_wirings() -> tuple[Preset, ...]:
    """Every preset, the plainest first."""
    text = files("rxcard.config.layout").joinpath("presets.toml").read_text(encoding="utf-8")
    return tuple(
        Preset(
            name,
            entry["about"],
            Notation(
                entry["shift"],
                entry["x"],
                entry["y"],
                tuple(entry.get("skip", ())),
                tuple(entry.get("order", ())),
            ),
            entry.get("tables", {}),
            tuple(entry.get("also", ())),
            entry.get("dmx", False),
        )
        for name, entry in tomllib.loads(text).items()
    )


def find_presets(name: str) -> list[Preset]:
    """The presets that go by a name, with or without a size after it. Few names have two."""
    bare = re.sub(r"[\s_-]+\d+x\d+[\s_-]+s\d+$", "", name.strip(), flags=re.IGNORECASE)
    key = fold(bare)
    if number := re.fullmatch(r"(?:hz|hzeller|(?:led)?multiplexing)?[=:]?(\d{1,2})", key):
        key = f"hz{int(number[1]):02}" if not re.match(r"-\d", bare) else key
    elif number := re.fullmatch(r"dmdp?(\d{1,2})", key):
        key = f"dmdp{int(number[1]):02}"
    if found := [preset for known, preset in _names() if fold(known) == key]:
        return found
    remedy = suggest(bare[:60], (known for known, _ in _names()))
    if not remedy.startswith("Did"):
        remedy = "`rxcard list` shows the presets; hzeller's multiplexing numbers go up to 22."
    raise InputError(f"{quote(name)} is not a known wiring", remedy=remedy, key=KEY)


def candidates(width: int, height: int, scan: int) -> list[Preset]:
    """The presets that a panel could have, those known at its size first."""
    size = f"{width}x{height}-s{scan}"
    fitting = [p for p in list_wirings() if not p.dmx and p.fits(width, height, scan)]
    return sorted(fitting, key=lambda preset: size not in preset.sizes)


def _names() -> Iterator[tuple[str, Preset]]:
    for preset in list_wirings():
        for name in (preset.name, *preset.aliases):
            yield name, preset
            if hzeller := re.fullmatch(r"(hz\d\d)-(.+)", name):
                yield from ((part, preset) for part in hzeller.groups())
