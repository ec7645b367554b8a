"""Checks that a bitstream was built for this board and this wall, before it is loaded.

The FPGA cannot tell: all revisions of a Colorlight card have the same ID, and one revision's
outputs are another's inputs. The bitstream's stamp can, or else the build's report.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from rxcard.boards.board import Board
from rxcard.boards.records import (
    LONGEST_NAME,
    REPORT,
    Stamp,
    parse_record,
    read_bytes,
    read_record,
    sha256,
    split_stamp,
    wall_name,
)
from rxcard.config.errors import InputError
from rxcard.config.progress import Progress
from rxcard.planner.fingerprint import fingerprint
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import layout_of

_REBUILD = "Build it again with `rxcard build`."
_STAMP_BYTES = 2048
_ANY_WALL = "add --any-wall to use the bitstream as it is."


class _Report(BaseModel):
    board: str
    pinout_sha256: str
    idcode: int | None
    bitstream_sha256: str
    plan: dict[str, Any] | None = None


def checked_bitstream(path: Path, board: Board) -> bytes:
    """The bitstream's contents, if it was built for `board` and is unchanged since."""
    return _checked(path, board)[0]


def universal_stamp(bitstream: bytes) -> Stamp | None:
    """What a universal card's bitstream was built for. None for any other, or a changed one."""
    text, bare = split_stamp(bitstream)
    with suppress(ValidationError):
        stamp = Stamp.model_validate_json(text or b"")
        if stamp.layout is not None and stamp.bitstream_sha256 == sha256(bare):
            return stamp
    return None


def stamp_in_flash(flash: bytes, address: int) -> Stamp | None:
    """That of the bitstream which begins there, whether or not the rest of it is whole."""
    with suppress(ValidationError):
        return Stamp.model_validate_json(split_stamp(flash[address:][:_STAMP_BYTES])[0] or b"")
    return None


def check_wall(path: Path, board: Board, make_plan: Callable[[], Plan], warn: Progress) -> None:
    """Refuse a bitstream that was built from another wall file, or from this one as it once was."""
    _, record = _checked(path, board)
    try:
        plan = make_plan()
    except InputError as error:
        if isinstance(record, Stamp):
            error.remedy = f"{error.remedy} Or {_ANY_WALL}".strip()
            raise
        return warn(f"{path} was not compared with the wall file: {error}")
    built = wanted = wall_name(plan.layout.width, plan.layout.height, plan.chip.name)
    if plan.wall.is_universal:
        wanted = "a universal card"
    if isinstance(record, Stamp):
        if plan.wall.is_universal and record.layout is not None:
            if record.layout == layout_of(plan.target):
                return
            raise InputError(f"was built by rxcard {record.version}", remedy=_REBUILD, file=path)
        if record.fingerprint == fingerprint(plan):
            return
        built = record.wall
    else:
        if record.plan:
            built = wall_name(*map(record.plan.get, ("width", "height", "chip")))
        if built == wanted:
            return warn(f"{path} has no stamp, so it may be from another wall file. {_REBUILD}")
    how = f"{built}, not {wanted}" if built != wanted else f"also {built}, with other settings"
    raise InputError(
        f"was built for another wall: {how}",
        remedy=f"Leave out --bitstream to build this wall, or {_ANY_WALL}",
        file=path,
    )


def _checked(path: Path, board: Board) -> tuple[bytes, Stamp | _Report]:
    data = read_bytes(path)
    stamp, bare = split_stamp(data)
    record = _report_of(path) if stamp is None else parse_record(stamp, Stamp, _REBUILD, path)
    if sha256(bare) != record.bitstream_sha256:
        voucher = "report.json" if stamp is None else "its stamp"
        raise InputError(
            f"is not the bitstream that {voucher} describes: it has changed since the build",
            remedy=_REBUILD,
            file=path,
        )
    if record.board[:LONGEST_NAME].casefold() != board.name[:LONGEST_NAME].casefold():
        raise InputError(
            f"was built for {record.board}, not {board.name}",
            remedy="Another board's pins can damage this one. " + _REBUILD,
            file=path,
        )
    if record.idcode != board.idcode:
        raise InputError(
            f"was built for another FPGA than the {board.device}", remedy=_REBUILD, file=path
        )
    if record.pinout_sha256 not in board.pinouts:
        raise InputError(
            f"was built for other pins than {board.name} has now", remedy=_REBUILD, file=path
        )
    return data, record


def _report_of(path: Path) -> _Report:
    report_path = path.resolve().with_name(REPORT)
    if not report_path.exists():
        raise InputError(
            "has no stamp, and no report.json beside it, to say which board it was built for",
            remedy="Keep the two together, or build it again with `rxcard build`.",
            file=path,
        )
    return read_record(report_path, _Report, _REBUILD)
