"""Finds a board by its name or reads a user's board file, and checks it before any tool runs.

Only a file that names an amaranth-boards `platform` causes Amaranth to be imported.
"""

import os
import tomllib
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from rxcard.boards.board import Board
from rxcard.boards.fpgas import FPGAS, Fpga, find_package
from rxcard.config.board import FORMAT, HEADER_INPUTS, BoardFile, balls_in
from rxcard.config.errors import InputError, in_file, suggest
from rxcard.config.files import named_file
from rxcard.config.reading.toml import read_tables, validate
from rxcard.config.section import fold, quote, refuse_newer_format
from rxcard.config.units import show
from rxcard.planner.target import Target

T = TypeVar("T")
Tables = dict[str, Any]

_BUILT_IN = Path(__file__).with_name("builtin")
_SLOWEST_CLOCK_HZ = 1_000_000


def find_board(name: str, folder: Path = Path()) -> Board:
    """A built-in board, in any letter case, or else the board file at `name` from `folder`."""
    if name.strip().casefold() not in _built_in_names():
        path = named_file(folder, name)
        if path.suffix.casefold() == ".toml" or os.path.isfile(path):
            return _read_board(path)
    return _built_in(_built_in_name(name, key="board"))


def list_boards() -> list[Board]:
    """Every built-in board, in order of name."""
    return [_built_in(name) for name in _built_in_names()]


def largest_targets() -> list[Target]:
    """The boards to suggest for a wall that is too large: most connectors, and most memory."""
    return [_built_in(name).target for name in ("colorlight-5a-75e-v8.2", "ulx3s-85f")]


@cache
def _built_in_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _BUILT_IN.glob("*.toml")))


def _built_in_name(name: str, key: str) -> str:
    wanted = name.strip().casefold()
    if wanted in _built_in_names():
        return wanted
    # A near miss is never "corrected" to one revision: the wrong one can damage the card.
    for model in sorted({known.rpartition("-")[0] for known in _built_in_names()} - {""}):
        variants = [known for known in _built_in_names() if known.startswith(f"{model}-")]
        if model.startswith("colorlight") and _names_model(wanted, model):
            raise InputError(
                f"{quote(name)} names no known revision, and a bitstream for the wrong one "
                "can damage the card",
                remedy='Read the revision, such as "V8.0", that is printed on the circuit board '
                f"beside the model name, and choose from: {', '.join(variants)}.",
                key=key,
            )
        if wanted == model:
            raise InputError(
                f"{quote(name)} is not a whole name",
                remedy=f"Read the FPGA's marking, and choose from: {', '.join(variants)}.",
                key=key,
            )
    raise InputError(
        f"there is no board {quote(name)}", remedy=suggest(name, _built_in_names()), key=key
    )


def _names_model(wanted: str, model: str) -> bool:
    """Whether `wanted` holds a Colorlight model's own name, such as "5a-75b", however spelt."""
    letters = "".join(filter(str.isalnum, wanted))
    return model.removeprefix("colorlight-").replace("-", "") in letters


@cache
def _built_in(name: str) -> Board:
    return _complete(name, BoardFile.model_validate(_built_in_tables(name)), has_pll=True)


def _read_board(path: Path) -> Board:
    with in_file(path):
        tables = read_tables(path)
        refuse_newer_format(tables, FORMAT)
        file = validate(_with_base(tables), BoardFile)
        written = {fold(key) for key in tables}
        inherited = {name: getattr(file, name) for name in HEADER_INPUTS if name not in written}
        file = file.model_copy(update=dict.fromkeys(inherited))
        if file.platform:
            from rxcard.boards.amaranth_platforms import filled_from_platform

            file = filled_from_platform(file, file.platform)
        package = find_package(_fpga(file), _required(file.package, "package"))
        file = file.model_copy(update={"package": package.name})
        board = _complete(path.stem, file, package.has_pll)
        _check_parts(board)
        check_pins(board)
        for name, table in inherited.items():
            board = _with_input(board, name, table)
        if not board.target.core_rates_hz or board.clock.rate < _SLOWEST_CLOCK_HZ:
            raise InputError(
                f"the {board.device} can make no core clock from {show(board.clock.rate, 'Hz')}",
                remedy='Give the oscillator\'s rate with its unit, such as "25 MHz".',
                key="clock.rate",
            )
    return board


def _with_input(board: Board, name: str, table: Any) -> Board:
    """The board with its base's [spi] or [video], unless the file has other uses for those pins."""
    if table:
        with suppress(InputError):
            widened = replace(board, file=board.file.model_copy(update={name: table}))
            check_pins(widened)
            return widened
    return board


def _built_in_tables(name: str) -> Tables:
    return _with_base(tomllib.loads((_BUILT_IN / f"{name}.toml").read_text(encoding="utf-8")))


def _with_base(tables: Tables) -> Tables:
    """The board that `based_on` names, with each key that `tables` gives in place of its own."""
    name = next((value for key, value in tables.items() if fold(key) == fold("based_on")), None)
    if not isinstance(name, str):
        return tables
    base = _built_in_tables(_built_in_name(name, key="based_on"))
    del base["description"], base["evidence"]
    return _merged(base, tables)


def _merged(base: Any, own: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(own, dict)):
        return own
    merged, spellings = dict(base), {fold(key): key for key in base}
    for written, value in own.items():
        key = spellings.pop(fold(written), written)
        merged[key] = _merged(base.get(key), value)
    return merged


def _complete(name: str, file: BoardFile, has_pll: bool) -> Board:
    _required(file.connectors or None, "connectors")
    return Board(
        name=name,
        fpga=_fpga(file),
        package=_required(file.package, "package"),
        clock=_required(file.clock, "clock"),
        panel=_required(file.panel, "panel"),
        file=file,
        has_pll=has_pll,
    )


def _fpga(file: BoardFile) -> Fpga:
    name = _required(file.fpga, "fpga")
    for fpga in FPGAS.values():
        if fold(fpga.name) == fold(name):
            return fpga
    raise InputError(
        f"no card can be built for an FPGA {quote(name)}", remedy=suggest(name, FPGAS), key="fpga"
    )


def _required(value: T | None, key: str) -> T:
    if value is None:
        raise InputError(
            "is missing", remedy="Add it, or name a built-in board in `based_on`.", key=key
        )
    return value


def check_pins(board: Board) -> None:
    """Name the first pin that the package lacks, that has two uses, or that cannot serve."""
    package = find_package(board.fpga, board.package)
    replaced = _replaced_by_serial(board.file)
    uses: dict[str, list[str]] = {}
    for key, ball in balls_in(board.file):
        if ball not in package.balls:
            remedy = "Check it against the schematic: supply and JTAG pins cannot be used."
            if ":" in ball:
                remedy = "Only a file that names a `platform` can use its connectors."
            raise InputError(
                f"{ball} is not an I/O pin of the {board.device} in {package.name}",
                remedy=remedy,
                key=key,
            )
        for other in uses.setdefault(ball, []):
            if key.startswith(HEADER_INPUTS) and other.startswith("connectors."):
                _check_not_buffered(board, key, ball, other)
            elif not (
                (key.startswith("serial.") and other.startswith(replaced))
                or (key.startswith("video.") and other.startswith("spi."))
            ):
                raise InputError(
                    f"pin {ball} is already used by {other}",
                    remedy="Give each signal a pin of its own.",
                    key=key,
                )
        uses[ball].append(key)

    if len(package.pll_pads) == 1:
        for key in uses.get(ball := min(package.pll_pads), []):
            if key in ("button.pin", "serial.rx") or key.startswith(HEADER_INPUTS):
                raise InputError(
                    f"pin {ball} shares its input with the PLL",
                    remedy="Use it for the clock or for an output.",
                    key=key,
                )


def _check_not_buffered(board: Board, key: str, ball: str, connector_key: str) -> None:
    if board.file.outputs_only:
        raise InputError(
            f"pin {ball} is that of {connector_key}, whose buffer only drives outwards",
            remedy="Choose another pin. If you have replaced the buffer, set outputs_only = false.",
            key=key,
        )


def _check_parts(board: Board) -> None:
    """Refuse a part that no card could use on this FPGA."""
    for key in ("ethernet", "sdram"):
        if getattr(board.file, key) and board.family != "ecp5":
            raise InputError("needs an ECP5", remedy="Remove this table.", key=key)
    if board.family == "ice40" and any(value for _, value in board.file.pads):
        raise InputError(
            "an iCE40's pads have one drive and one slew, and the bank's supply sets their levels",
            remedy="Remove this table.",
            key="pads",
        )


def _replaced_by_serial(file: BoardFile) -> tuple[str, ...]:
    """The prefixes of the keys whose pins the serial port may share."""
    prefixes = {"led": "led.", "button": "button."}
    prefixes |= {name: f"connectors.{name}[" for name in file.connectors}
    names = file.serial.replaces if file.serial else ()
    for name in names:
        if name not in prefixes:
            raise InputError(
                f"there is no {quote(name)}", remedy=suggest(name, prefixes), key="serial.replaces"
            )
    return tuple(prefixes[name] for name in names)
