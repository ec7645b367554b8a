"""`based_on`: a chip's file gives only what differs from another chip's."""

from collections.abc import Mapping
from typing import Any

from rxcard.config.chips.registers import parse_integer
from rxcard.config.errors import InputError, suggest
from rxcard.config.section import fold, quote

Tables = dict[str, Any]


def take(tables: Tables, key: str, default: Any = None) -> Any:
    """Remove a key, however it is spelt, and return its value."""
    return tables.pop(_spelling(key, tables), default)


def derive(base: Tables, own: Tables) -> Tables:
    """The base's tables, less the keys that `own` lists in `without`, with `own` laid over them."""
    base, own = dict(base), dict(own)
    name = take(base, "name")
    take(base, "markings")
    base = _overlay({"model": name}, base)
    base = _overlay(base, {"evidence": f"none of its own; taken to be like the {name}"})
    without = take(own, "without", [])
    for path in without if isinstance(without, list) else [without]:
        base = _without(base, str(path).split("."))
    return _overlay(base, own)


def _overlay(base: Tables, own: Tables) -> Tables:
    """Tables merge key by key. Anything else is replaced, lists included."""
    merged = dict(base)
    for written, value in own.items():
        key = _spelling(written, base)
        is_table = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value) if is_table else value
    return merged


def _without(tables: Any, path: list[str]) -> Tables:
    known = tables if isinstance(tables, dict) else {}
    if (key := _spelling(path[0], known)) not in known:
        remedy = suggest(key, known) if known else ""
        raise InputError(f"the base has no {quote(key)} there", remedy=remedy, key="without")
    if path[1:]:
        return known | {key: _without(known[key], path[1:])}
    return {other: value for other, value in known.items() if other != key}


def _spelling(key: str, tables: Mapping[str, Any]) -> str:
    """The key as `tables` has it. An address may be written in any base."""

    def meaning(key: str) -> int | str:
        return fold(key) if (address := parse_integer(key)) is None else address

    return next((known for known in tables if meaning(known) == meaning(key)), key)
