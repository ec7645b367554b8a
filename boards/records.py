"""The JSON records that say which wall and board a bitstream was built for.

The report is the file report.json beside the bitstream. It also has the build's size and timing.

The stamp travels inside the bitstream. Bitstreams of both families begin with FF 00 and then
comments that each end in 00, which the FPGA skips. The stamp is the first of those comments.

Backups of the flash have records too, which are read with the same functions.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ValidationError

from rxcard.boards.board import Board
from rxcard.boards.margins import PinMargin
from rxcard.boards.tools.nextpnr import ClockTiming
from rxcard.config.errors import InputError
from rxcard.config.files import save_texts
from rxcard.planner.fingerprint import fingerprint
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import layout_of

LARGEST_FILE = 256 << 20  # No serial flash is larger.

Record = TypeVar("Record", bound=BaseModel)


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_bytes(path: Path) -> bytes:
    """The contents of a bitstream, a backup or a record."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file", file=path)
        if path.stat().st_size > LARGEST_FILE:
            raise InputError("is larger than any flash", file=path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", file=path) from error


def read_record(path: Path, kind: type[Record], remedy: str) -> Record:
    """A JSON file as a model. `remedy` says what to do if it is damaged."""
    return parse_record(read_bytes(path).removeprefix(b"\xef\xbb\xbf"), kind, remedy, path)


def parse_record(text: bytes, kind: type[Record], remedy: str, path: Path) -> Record:
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("format",) and first["type"] == "literal_error":
            raise InputError(
                "was written by another version of rxcard", remedy="Upgrade rxcard.", file=path
            ) from error
        key = ".".join(map(str, first["loc"]))
        raise InputError(first["msg"], remedy=remedy, key=key, file=path) from error


REPORT = "report.json"
FORMAT = 1


@dataclass(frozen=True)
class BuildReport:
    """A finished build: its bitstream, what it uses of the FPGA, and how fast it can run."""

    bitstream: Path
    bitstream_sha256: str
    board: str
    pinout_sha256: str
    """Tells two board files of one name apart."""
    device: str
    idcode: int | None
    logic_cells: int
    block_rams: int
    sprams: int
    multipliers: int
    clocks: dict[str, ClockTiming]
    seed: int
    tools: dict[str, str]
    inputs_sha256: str
    """A hash of everything that decides the bitstream: design, constraints, options and tools."""
    rebuilt: bool = True
    """False if the bitstream was already there."""
    crossings: list[dict[str, Any]] = field(default_factory=list)
    """The fields of each `rxcard.gateware.crossings.Crossing`."""
    crossing_counts: dict[str, int] = field(default_factory=dict)
    pin_delays_s: dict[str, float] = field(default_factory=dict)
    """From the clock's buffer to each panel pin's pad, as routed."""
    skew_s: float | None = None
    margins: dict[str, PinMargin] = field(default_factory=dict)
    """For the wall that the bitstream is stamped with, as are the warnings."""
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """The report as JSON values."""
        return asdict(self) | {"bitstream": str(self.bitstream)}

    def save(self, plan: Mapping[str, Any] | None) -> None:
        """Write report.json. It names the bitstream by file name, so the folder can be moved."""
        fields = {"format": FORMAT} | self.summary() | {"bitstream": self.bitstream.name}
        del fields["rebuilt"]
        text = json.dumps(fields | {"plan": plan}, indent=2) + "\n"
        save_texts({self.bitstream.with_name(REPORT): text})

    @classmethod
    def load(cls, bitstream: Path) -> Self | None:
        """The report of a bitstream, unless either is missing or they do not belong together."""
        try:
            fields = json.loads(bitstream.with_name(REPORT).read_bytes())
            if fields.pop("format") != FORMAT or fields["bitstream_sha256"] != sha256(
                bitstream.read_bytes()
            ):
                return None
            del fields["plan"]
            clocks = {name: ClockTiming(**clock) for name, clock in fields["clocks"].items()}
            margins = {key: PinMargin(**each) for key, each in fields.get("margins", {}).items()}
            parsed = {"bitstream": bitstream, "clocks": clocks, "margins": margins}
            return cls(**fields | parsed | {"rebuilt": False})
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None


_COMMENTS, _TAG = b"\xff\x00", b"rxcard:"
LONGEST_NAME = 60
"""Keeps the stamp short: an ECP5 gives up on a flash with no preamble in its first 2 KiB."""


class Stamp(BaseModel):
    """What a bitstream says about itself, so that it cannot be loaded into the wrong board."""

    format: Literal[1] = 1
    board: str
    pinout_sha256: str
    idcode: int | None
    bitstream_sha256: str
    """The hash of the file without its stamp."""
    fingerprint: str
    wall: str
    """The wall's size and chip, for messages."""
    layout: int | None = None
    """Only a universal card has this and the next. Its `fingerprint` is empty."""
    version: str | None = None


def wall_name(width: object, height: object, chip: object) -> str:
    return f"{width}x{height} {chip}"[:LONGEST_NAME]


def stamped(bitstream: bytes, plan: Plan, board: Board) -> bytes:
    """The bitstream with this wall's stamp, in place of any other."""
    _, bare = split_stamp(bitstream)
    if not bare.startswith(_COMMENTS):  # An iCE40's comments are optional.
        bare = _COMMENTS + b"\x00\xff" + bare
    purpose: dict[str, Any] = {"fingerprint": "", "wall": "a universal card"}
    if plan.wall.is_universal:
        purpose |= {"layout": layout_of(plan.target), "version": metadata.version("rxcard")}
    else:
        size = plan.layout.width, plan.layout.height
        purpose = {"fingerprint": fingerprint(plan), "wall": wall_name(*size, plan.chip.name)}
    stamp = Stamp(
        format=1,
        board=board.name[:LONGEST_NAME],
        pinout_sha256=board.pinout_sha256,
        idcode=board.idcode,
        bitstream_sha256=sha256(bare),
        **purpose,
    )
    # UTF-8 could spell a preamble. And the programmer prints comments, so a name with spaces
    # could pass for one of its messages.
    text = json.dumps(stamp.model_dump(exclude_unset=True), separators=(",", ":"))
    comment = _TAG + text.replace(" ", r"\u0020").encode("ascii") + b"\x00"
    return _COMMENTS + comment + bare.removeprefix(_COMMENTS)


def split_stamp(bitstream: bytes) -> tuple[bytes | None, bytes]:
    """The stamp's JSON, if there is a stamp, and the bitstream without it."""
    if not bitstream.startswith(_COMMENTS + _TAG):
        return None, bitstream
    text, _, rest = bitstream.removeprefix(_COMMENTS + _TAG).partition(b"\x00")
    return text, _COMMENTS + rest
