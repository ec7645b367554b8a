"""A hash of what a card is built from, so that a card or a bitstream can be held to a wall file.

It is taken over what the user wrote, and not over what the plan made of it, so a card keeps its
fingerprint when rxcard is upgraded. For that reason a key at its default is left out, and what is
built in counts only by its name. Cards and bitstreams store the result: never change this form.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import BaseModel

from rxcard.config.chips.catalog import _take, find_chip, find_scheme
from rxcard.config.chips.chip import Chip
from rxcard.config.chips.registers import ChipRegisters
from rxcard.config.errors import InputError
from rxcard.config.files import named_file
from rxcard.config.gamma import DEFAULT_GAMMA, curves
from rxcard.config.layout.presets import find_presets
from rxcard.config.layout.sections import wiring_table
from rxcard.config.reading.text import PICTURE_LIMIT_BYTES, read_bytes
from rxcard.config.reading.toml import read_tables
from rxcard.config.section import fold
from rxcard.config.units import parse_quantity
from rxcard.planner.plan import Plan

_NOT_BUILT = ("format", "description", "evidence", "markings", "source", "about", "row_off_time")
"""Keys that are prose, or that only the simulator reads."""
_UNORDERED = ("invert", "protocols")
_CONNECTORS = ("connector", "connectors")


def fingerprint(plan: Plan) -> str:
    """The SHA-256, in hexadecimal, of the wall file's values and of the files that it names."""
    wall = plan.wall
    facts = _settings(wall)
    facts["board"] = _board(plan)
    facts["wall"] = facts.get("wall") or {}
    facts["panel"] |= {
        "chip": _chip(plan),
        "row_driver": find_scheme(wall.panel.row_driver, plan.layout.wiring.scan).name,
        "wiring": _wiring(plan),
        "registers": _registers(plan),
    }
    facts["picture"] = facts.get("picture", {}) | {"gamma": _gamma(plan), "start": _start(plan)}
    return _sha256(json.dumps(facts, sort_keys=True).encode())


def _settings(value: Any, base: Any = None, key: str = "") -> Any:
    """A value for JSON. A table keeps only what differs from `base`, or from its defaults."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        own = {name: getattr(value, name) for name in fields if name not in _NOT_BUILT}
        usual = {
            name: getattr(base, name)
            if type(base) is type(value)
            else fields[name].get_default(call_default_factory=True)
            for name in own
        }
        return _differences(own, usual)
    if isinstance(value, Mapping):
        return _differences(value, base if isinstance(base, Mapping) else {})
    if isinstance(value, set | frozenset) or key in _UNORDERED:
        return sorted({str(item) for item in value})
    if isinstance(value, list | tuple):
        return [_settings(item, key=key) for item in value]
    if value is None or isinstance(value, bool):
        return value
    return fold(value).removeprefix("j") if key in _CONNECTORS else str(value)


def _differences(own: Mapping[Any, Any], usual: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(key): _settings(own.get(key), usual.get(key), str(key))
        for key in {*own, *usual}
        if _settings(own.get(key), key=str(key)) != _settings(usual.get(key), key=str(key))
    }


def _chip(plan: Plan) -> Any:
    """A user's chip counts by what it changes in the built-in chip that it is based on."""
    name, folder = plan.wall.panel.chip, plan.wall.folder
    if not _is_toml(name):
        return plan.chip.name
    while name is not None and _is_toml(name):
        path = named_file(folder, name)
        name, folder = _take(read_tables(path), "based_on"), path.parent
    base: Chip | None = None if name is None else find_chip(str(name))
    changes = _settings(plan.chip, base)
    for key in ("model", "limits", "waive"):  # They judge a card, and do not change it.
        changes.pop(key, None)
    return [base and base.name, changes]


def _wiring(plan: Plan) -> Any:
    table, wiring = wiring_table(plan.wall.panel.wiring), plan.layout.wiring
    if table.file is not None:
        return [wiring.x.shape, _sha256(np.array([wiring.x, wiring.y], "<i4").tobytes())]
    preset = find_presets(table.preset or "straight")[0].name
    return _settings(table.model_copy(update={"preset": preset, "scan": None}))


def _registers(plan: Plan) -> Any:
    """The bits that the wall file sets. The plan has already spelt out a table's file."""
    settings, known = plan.wall.panel.registers, getattr(plan.chip, "registers", None)
    if not isinstance(known, ChipRegisters):
        return _settings(settings)
    registers = known.with_settings(settings)
    return [
        [address, mask, *(value & mask for value in registers.values[address])]
        for address, mask in sorted(registers.given.items())
    ]


def _gamma(plan: Plan) -> str | float | None:
    gamma = plan.wall.picture.gamma
    if gamma is None or isinstance(gamma, float | int):
        usual = plan.driver.chip_gamma or DEFAULT_GAMMA
        return None if gamma in (None, usual) else float(gamma or usual)
    if isinstance(gamma, str) and gamma.isalnum():
        return {"cie": "cie1931"}.get(gamma, gamma)
    return _sha256(np.asarray(curves(gamma, plan.wall.folder), "<f8").tobytes())


def _start(plan: Plan) -> str:
    """A picture counts by its file, since decoders and their versions differ in the last bit."""
    if plan.start.picture is None:
        return plan.start.patterns[0]
    return _sha256(read_bytes(plan.wall.start_file, PICTURE_LIMIT_BYTES))


def _board(plan: Plan) -> Any:
    """A built-in board's name, or the tables of a board file."""
    path = named_file(plan.wall.folder, plan.wall.board)
    if os.path.isfile(path):
        with suppress(InputError):  # Some other file that has a built-in board's name.
            tables = read_tables(path)
            for key in (*_NOT_BUILT, "programmer"):
                _take(tables, key)
            return _unspelt(tables)
    return plan.target.name


def _unspelt(value: Any) -> Any:
    """A board file's value however it is spelt. Its schema is in `boards`, and out of reach."""
    if isinstance(value, dict):
        return {fold(key): _unspelt(item) for key, item in value.items()}
    if isinstance(value, list):
        return [word for item in value for word in _listed(_unspelt(item))]
    for unit in ("Hz", "s"):
        with suppress(ValueError):
            return [str(parse_quantity(value, unit))]
    return re.findall(r"[^\s,;]+", str(value).casefold())


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_toml(name: object) -> bool:
    return str(name).strip().casefold().endswith(".toml")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
