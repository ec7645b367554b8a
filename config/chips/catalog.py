"""Finds a chip or a row driver by its name, by a marking, or as a file of the user's.

A chip's file may be `based_on` another, and then gives only what differs.

Part numbers that are spelt alike are not alike: the DP3246 and the DP3264 share no protocol, and
the SM5266 switches rows while the MBI5266 drives columns. So only a slip that leaves the number and
its maker alone is corrected.
"""

import re
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher, get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.chip import FORMAT, Chip
from rxcard.config.chips.dmx_chips import DmxChip
from rxcard.config.chips.pwm_chips import GclkChip, My9366Chip, RowPulseChip, SpwmChip
from rxcard.config.chips.registers import parse_integer
from rxcard.config.chips.unsupported import UNSUPPORTED
from rxcard.config.errors import InputError, suggest
from rxcard.config.files import named_file
from rxcard.config.reading.toml import read_tables, validate
from rxcard.config.rows import ALIASES, SCHEMES, RowScheme, marking_stems
from rxcard.config.section import fold, quote, refuse_newer_format

_DATA = Path(__file__).with_name("data")
_MOST_BASES = 8
COLUMN_DRIVER, ROW_DRIVER, BUFFER = "column driver", "row driver", "buffer"
Tables = dict[str, Any]
FAMILIES: dict[str, type[Chip]] = {
    "spwm": SpwmChip,
    "gclk": GclkChip,
    "rowpulse": RowPulseChip,
    "latched": BcmChip,
    "my9366": My9366Chip,
    "dmx": DmxChip,
}
"""The form of a chip's file, by its `family`."""


def find_chip(name: str, folder: Path = Path()) -> Chip:
    """A built-in chip by its name or a marking, or a chip file by its path from `folder`."""
    if _is_file(name):
        return read_chip(named_file(folder, name))
    if fold(name) in _files():
        return _built_in(fold(name))
    for chip in list_chips():
        if fold(name) in map(fold, (chip.name, *chip.markings)):
            return chip

    raise refusal(name, COLUMN_DRIVER, "panel.chip")


def list_chips() -> list[Chip]:
    return [_built_in(name) for name in _files()]


def read_chip(path: Path) -> Chip:
    """A user's file. The simulator judges its chip by the model of a built-in one."""
    chip = _validated(path)
    models = [other for other in list_chips() if other.family == chip.family]
    wanted = fold(chip.model or chip.name)
    if like := next((other for other in models if fold(other.name) == wanted), None):
        limits = chip.limits.set_by_user(_users_limits(path))
        return chip.model_copy(update={"model": like.model or like.name, "limits": limits})
    raise InputError(
        f"must name the {chip.family} chip that the simulator takes this one for",
        remedy=suggest(chip.model or "", [other.name for other in models]),
        key="model",
        file=path,
    )


def _users_limits(path: Path) -> frozenset[str]:
    """The keys of [limits] in a user's file, and in the user's files that it is based on."""
    tables = read_tables(path)
    limits, base = _take(tables, "limits"), str(_take(tables, "based_on", ""))
    keys = frozenset(limits if isinstance(limits, dict) else ())
    return keys | _users_limits(named_file(path.parent, base)) if _is_file(base) else keys


def _is_file(name: str) -> bool:
    return name.strip().casefold().endswith(".toml")


def _validated(path: Path) -> Chip:
    tables = _tables(path)
    if (family := fold(_take(tables, "family", ""))) not in FAMILIES:
        remedy = f"{suggest(family, FAMILIES)} Or name a chip in based_on."
        raise InputError("must name a family", remedy=remedy, key="family", file=path)
    return validate(tables | {"family": family}, FAMILIES[family], path)


def _tables(path: Path, depth: int = 0) -> Tables:
    """A file's tables, over those of the chip or the file that it is based on."""
    tables = read_tables(path)
    refuse_newer_format(tables, FORMAT, path)
    if (base := _take(tables, "based_on")) is None:
        return tables
    try:
        if depth == _MOST_BASES:
            raise InputError(f"leads round in a circle, or through over {_MOST_BASES} files")
        return _derive(_tables(_file_of(str(base), path.parent), depth + 1), tables)
    except InputError as error:
        if error.file is None:
            error.file, error.key = path, "without" if error.key == "without" else "based_on"
        raise


def _file_of(name: str, folder: Path) -> Path:
    if _is_file(name):
        return named_file(folder, name)
    return _files().get(fold(name)) or _files()[fold(find_chip(name).name)]


@cache
def _files() -> dict[str, Path]:
    return {fold(path.stem): path for path in sorted(_DATA.glob("*.toml"))}


@cache
def _built_in(name: str) -> Chip:
    return _validated(_files()[name])


_BUFFERS = (
    "74HC245",
    "74HCT245",
    "74HC244",
    "74HC04",
    "74HC14",
    "SM245",
    "MW245",
    "DP245",
    "FM245",
)
_SWITCHES = ("4953", "APM4953", "SM4953", "TC4953")
_OTHER_MAKERS = ("cfd", "cns", "cs", "gs", "ls", "sum", "tlc")
"""Prefixes of real parts, beside those of the parts known here. They are not slips of the pen."""
_WHAT_TO_TRY = {
    COLUMN_DRIVER: "`rxcard list chips` shows those that are supported, and `rxcard identify` "
    "tries their protocols on a panel.",
    ROW_DRIVER: "`rxcard list row-drivers` shows the schemes, and `rxcard identify` tries them "
    "on a panel.",
}


class MarkedPart(NamedTuple):
    """A part that may be found on a panel, and what to do about it in the wall file."""

    marking: str
    role: str
    """"column driver", "row driver" or "buffer"; or two of these, joined by "or"."""
    advice: str
    supported: bool = True

    @property
    def description(self) -> str:
        return f"{self.marking} is a {self.role}. {self.advice}"


def find_part(marking: str) -> MarkedPart:
    """The part with this marking, which may end in the letters of a package."""
    if part := _lookup(marking):
        return part
    meant = _meant(marking)
    remedy = f'Did you mean "{meant.marking}"?' if meant else _WHAT_TO_TRY[COLUMN_DRIVER]
    raise InputError(f"{quote(marking)} is not a known marking", remedy=remedy)


def refusal(marking: str, role: str, key: str) -> InputError:
    """Why a key that takes a column driver, or a row driver, does not take this marking."""
    part = _lookup(marking)
    if part and role not in part.role:
        cause = f"{quote(marking)} is a {part.role}, not a {role}"
        return InputError(cause, remedy=f"{part.advice} {_WHAT_TO_TRY[role]}", key=key)
    if part and not part.supported:
        return InputError(f"{quote(marking)} is a {role}", remedy=part.advice, key=key)
    meant = None if part else _meant(marking)
    remedy = part.advice if part else _WHAT_TO_TRY[role]
    if meant and meant.supported and role in meant.role:
        remedy = f'Did you mean "{meant.marking}"?'
    noun = "known chip" if role == COLUMN_DRIVER else role
    return InputError(f"{quote(marking)} is not a {noun}", remedy=remedy, key=key)


def _lookup(marking: str) -> MarkedPart | None:
    """The longest known marking that this one starts with: a listed variant stays itself."""
    parts, stems = list(_parts()), marking_stems(marking)
    for stem in stems:
        if found := [part for part in parts if marking_stems(part.marking)[0] == stem]:
            roles = " or ".join(dict.fromkeys(part.role for part in found))
            advice = " ".join(dict.fromkeys(part.advice for part in found))
            letters = stems[0].removeprefix(stem).upper()
            if letters and found[0].role == COLUMN_DRIVER and found[0].supported:
                advice += f" That takes {letters} for a package: some letters mark another chip."
            return MarkedPart(found[0].marking, roles, advice, found[0].supported)
    return None


def _meant(marking: str) -> MarkedPart | None:
    """The part that a typing slip stands for: O for 0, a wrong prefix, or a missing letter."""
    typed = re.sub(r"(?<=\d)o", "0", marking_stems(marking)[0])
    prefix, number, letters = _split(re.sub(r"(?<=\d)[il](?=\d)", "1", typed))
    known = [(_split(marking_stems(part.marking)[0]), part) for part in _parts()]
    if not number:
        words = {word: part for (word, digits, _), part in known if not digits}
        return next((words[word] for word in get_close_matches(typed, words, n=1)), None)
    makers = {maker for (maker, _, _), _ in known if maker}.union(_OTHER_MAKERS)

    def may_be(maker: str) -> bool:
        if prefix in makers:
            return maker == prefix
        return not prefix or SequenceMatcher(None, prefix, maker).ratio() >= 0.5

    alike = [(maker, part) for (maker, n, _), part in known if n == number and may_be(maker)]
    respelt = (_lookup(maker + number + letters) for maker, _ in alike)
    return next(filter(None, respelt), alike[0][1] if len(alike) == 1 else None)


def _split(stem: str) -> tuple[str, str, str]:
    """A maker's prefix, the part's number and the letters after it."""
    match = re.fullmatch(r"(.*\D)?(\d+)(\D*)", stem)
    return (match[1] or "", match[2], match[3]) if match else (stem, "", "")


def _parts() -> Iterator[MarkedPart]:
    for chip in list_chips():
        for marking in (chip.name, *chip.markings):
            yield MarkedPart(marking, COLUMN_DRIVER, f'Write chip = "{chip.name}" in [panel].')
    for markings, kind, advice in UNSUPPORTED:
        for marking in markings:
            yield MarkedPart(
                marking, COLUMN_DRIVER, f"It is {kind}. It is not supported. {advice}", False
            )
    for scheme in SCHEMES:
        words = () if re.search(r"\d", scheme.name) else (scheme.name,)
        for marking in (*scheme.markings, *words):
            yield MarkedPart(marking, ROW_DRIVER, f'Write row_driver = "{scheme.name}" in [panel].')
    for marking in _SWITCHES:
        advice = "It only switches rows: look for the chip that feeds it."
        yield MarkedPart(marking, ROW_DRIVER, advice, False)
    for marking in _BUFFERS:
        yield MarkedPart(marking, BUFFER, "It needs no setting.")


def find_scheme(name: str, lines: int) -> RowScheme:
    """A scheme by its name, or by the marking on the chip with any package letters after it."""
    names = {n: scheme for scheme in SCHEMES for n in (scheme.name, *scheme.markings)}
    names |= {alias: names[target] for alias, target in ALIASES.items()}
    known = {marking_stems(n)[0]: scheme for n, scheme in names.items()}
    scheme = next((known[stem] for stem in marking_stems(name) if stem in known), None)
    key = "panel.row_driver"
    if scheme is None:
        raise refusal(name, ROW_DRIVER, key)
    if lines > scheme.most_lines:
        others = ", ".join(other.name for other in SCHEMES if lines <= other.most_lines)
        raise InputError(
            f"{scheme.name} rows select at most {scheme.most_lines} lines, not {lines}",
            remedy=f"Read the row driver's marking; these can: {others}." if others else "",
            key=key,
        )
    if lines == 1 and scheme.serial:
        remedy = "Remove it: a panel with one line has no rows to select."
        raise InputError(f"{scheme.name} rows need at least 2 lines", remedy=remedy, key=key)
    return scheme


def _take(tables: Tables, key: str, default: Any = None) -> Any:
    """Remove a key, however it is spelt, and return its value."""
    return tables.pop(_spelling(key, tables), default)


def _derive(base: Tables, own: Tables) -> Tables:
    """The base's tables, less the keys that `own` lists in `without`, with `own` laid over them."""
    base, own = dict(base), dict(own)
    name = _take(base, "name")
    _take(base, "markings")
    base = _overlay({"model": name}, base)
    base = _overlay(base, {"evidence": f"none of its own; taken to be like the {name}"})
    without = _take(own, "without", [])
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
