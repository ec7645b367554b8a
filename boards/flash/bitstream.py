"""A bitstream that is known to be for this board.

The FPGA cannot tell: all revisions of a Colorlight card have the same ID, and one revision's
outputs are another's inputs. The build's report can.
"""

from pathlib import Path

from pydantic import BaseModel

from rxcard.boards.description.board import Board
from rxcard.boards.flash.records import read_bytes, read_record, sha256
from rxcard.config.errors import InputError

_REBUILD = "Build it again with `rxcard build`."


class _Report(BaseModel):
    board: str
    pinout_sha256: str
    idcode: int | None
    bitstream_sha256: str


def checked_bitstream(path: Path, board: Board) -> bytes:
    """The bitstream's contents, if it was built for `board` and is unchanged since."""
    data = read_bytes(path)
    report_path = path.resolve().with_name("report.json")
    if not report_path.exists():
        raise InputError(
            "has no report.json beside it to say which board it was built for",
            remedy="Keep the two together, as `rxcard build` leaves them.",
            file=path,
        )
    report = read_record(report_path, _Report, _REBUILD)
    if sha256(data) != report.bitstream_sha256:
        raise InputError(
            "is not the bitstream that report.json describes: it has changed since the build",
            remedy=_REBUILD,
            file=path,
        )
    if report.board.casefold() != board.name.casefold():
        raise InputError(
            f"was built for {report.board}, not {board.name}",
            remedy="Another board's pins can damage this one. " + _REBUILD,
            file=path,
        )
    if report.idcode != board.idcode:
        raise InputError(
            f"was built for another FPGA than the {board.device}", remedy=_REBUILD, file=path
        )
    if report.pinout_sha256 != board.pinout_sha256:
        raise InputError(
            f"was built for other pins than {board.name} has now", remedy=_REBUILD, file=path
        )
    return data
