"""An image's sources: the wall file and the files that it names, as their owner wrote them.

From these `configure --read` gives the wall back, and `update` plans it for newer gateware. Cards
keep them for years, so the form may only be added to. All of it is compressed with zlib:

    | index, one line of JSON | the wall file | each file of the index |

A file from outside the wall's folder is moved into a folder below it, and the key that names it is
changed to match. A start picture that is too large is left out, since the image has its pixels.
"""

import io
import os
import posixpath
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np
import tomlkit
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError
from tomlkit.exceptions import TOMLKitError

from rxcard.config.errors import InputError
from rxcard.config.files import named_file, plain_name, save_bytes
from rxcard.config.reading.text import read_bytes, read_text
from rxcard.config.reading.toml import LIMIT_BYTES, read_tables
from rxcard.config.section import fold, quote
from rxcard.planner.capacity import SIDE_BITS, flash_map
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import image_of
from rxcard.planner.universal.image import ConfigurationImage

FORMAT = 1
_MOST_BYTES, _MOST_FILES = 32 << 20, 32
_LARGEST_PICTURE_BYTES = 4 << 20
"""A larger file is not even tried: it would hardly shrink into a slot."""
_CHIP, _BASE = ("panel", "chip"), ("based_on",)
_GAMMA, _START = ("picture", "gamma"), ("picture", "start")
_WALL_KEYS = (
    *(("board",), _CHIP, ("panel", "wiring"), ("panel", "wiring", "file")),
    *(("panel", "registers"), ("panel", "registers", "table"), _GAMMA, _START),
)
"""Those that may name a file. A chip's file may name another in `_BASE`."""
_ELSEWHERE = "Name a wall file in an empty folder. Nothing was written."
_UNSAFE = re.compile(
    r'^[.~\s]|[.\s]$|[<>:"/\\|?*]|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE
)
"""What makes a name hidden, or more than a name, on any system."""


class _Mention(NamedTuple):
    """A key whose value may be the name of a file."""

    file: Path
    key: tuple[str, ...]
    text: str

    @property
    def path(self) -> Path:
        return named_file(self.file.parent, self.text)

    @property
    def is_chip_file(self) -> bool:
        return self.key in (_CHIP, _BASE) and self.text.strip().casefold().endswith(".toml")


def _mentions(wall: Path) -> Iterator[_Mention]:
    """As far as the files can be read: one that is being edited may be in any state."""
    file, keys = wall, _WALL_KEYS
    for _ in range(_MOST_FILES):
        try:
            tables = read_tables(file)
        except InputError:
            return
        places = {key: _place(tables, key) for key in keys}
        found = [_Mention(file, key, at[0][at[1]]) for key, at in places.items() if at]
        yield from found
        if not (chip := next((each for each in found if each.is_chip_file), None)):
            return
        file, keys = chip.path, (_BASE,)


def _place(tables: Any, key: tuple[str, ...]) -> tuple[Any, str] | None:
    """The table that has text under this key, and how it spells the key's last part."""
    for depth, part in enumerate(key, 1):
        names = [n for n in tables if fold(n) == fold(part)] if isinstance(tables, Mapping) else []
        if not names:
            break
        if depth == len(key) and isinstance(tables[names[0]], str):
            return tables, names[0]
        tables = tables[names[0]]
    return None


def named_paths(wall: Path) -> list[Path]:
    """Every place at which a file would bear on this wall, whether or not one is there."""
    return [mention.path for mention in _mentions(wall)]


class _Picture(BaseModel):
    """A start picture that is made again from the image's runs."""

    name: str
    width: int = Field(ge=1, le=1 << SIDE_BITS)
    height: int = Field(ge=1, le=1 << SIDE_BITS)


class _Index(BaseModel):
    format: int
    wall_bytes: NonNegativeInt
    files: dict[str, NonNegativeInt] = Field(max_length=_MOST_FILES)
    """The size of each, by its path from the wall file's folder."""
    picture: _Picture | None = None


def packed_image(plan: Plan) -> bytes:
    """The plan's image as a card takes it. A plan that was made from no file has no sources."""
    image, room = image_of(plan), flash_map(plan.target).slot_bytes
    has_picture, wall = plan.start.picture is not None, plan.wall.file
    if wall is None or not os.path.isfile(wall):  # A pipe is spent by now.
        return image.pack()
    if has_picture and os.path.getsize(plan.wall.start_file) <= _LARGEST_PICTURE_BYTES:
        whole = image._replace(sources=_sources(plan, wall, picture=True)).pack()
        if len(whole) <= room:
            return whole
    whole = image._replace(sources=_sources(plan, wall, picture=False)).pack()
    if len(whole) > room:
        raise InputError(
            f"makes a configuration of {len(whole):,} bytes, and the card has room for {room:,}",
            remedy="Start with a simpler picture, or shorten it and the files that it names.",
            file=wall,
        )
    return whole


def _sources(plan: Plan, wall: Path, *, picture: bool) -> bytes:
    """`picture` says whether a start picture goes in as its file."""
    mentions = [each for each in _mentions(wall) if _is_read(each, plan)]
    names, rebuilt = {wall: ""}, None
    for mention in mentions:
        is_rebuilt = mention.key == _START and not picture
        if mention.path not in names:
            name = _stored_name(mention.path, wall.parent, ".png" if is_rebuilt else "")
            names[mention.path] = _unlike(name, list(names.values()))
        if is_rebuilt:
            width, height = plan.layout.width, plan.layout.height
            rebuilt = _Picture(name=names[mention.path], width=width, height=height)
    files = {
        name: _contents(path, [each for each in mentions if each.file == path], names)
        for path, name in names.items()
        if not rebuilt or name != rebuilt.name
    }
    text = files.pop("")
    sizes = {name: len(data) for name, data in files.items()}
    index = _Index(format=FORMAT, wall_bytes=len(text), files=sizes, picture=rebuilt)
    whole = b"".join([index.model_dump_json().encode(), b"\n", text, *files.values()])
    if len(whole) > _MOST_BYTES:
        raise InputError(f"names files of over {_MOST_BYTES:,} bytes in all", file=wall)
    return zlib.compress(whole)


def _is_read(mention: _Mention, plan: Plan) -> bool:
    """A file that only happens to be called "test" or "srgb" must not end up in a card."""
    if mention.key == _START:
        return plan.start.picture is not None
    if mention.key in (_CHIP, _BASE):
        return mention.is_chip_file
    is_name = mention.key[-1] in ("wiring", "gamma") and not re.search(r"[./\\]", mention.text)
    return not is_name and os.path.isfile(mention.path)


def _stored_name(path: Path, folder: Path, suffix: str) -> str:
    """Where it lies below the wall's folder, or else in "files". A board is named by its file."""
    path = Path(os.path.abspath(path))
    path = path.with_suffix(suffix) if suffix else path
    with suppress(ValueError):
        if _is_safe(name := path.relative_to(os.path.abspath(folder)).as_posix()):
            return name
    letters = "".join(c if c.isprintable() else "_" for c in path.name[-60:])
    return f"files/{_UNSAFE.sub('_', letters)}"


def _unlike(name: str, taken: list[str]) -> str:
    others = set(map(plain_name, taken))
    moved = (f"files-{number}/{posixpath.basename(name)}" for number in count(2))
    return (
        next(n for n in moved if plain_name(n) not in others)
        if plain_name(name) in others
        else name
    )


def _is_safe(name: str) -> bool:
    parts = name.split("/")
    is_short = len(parts) <= 8 and len(name.encode(errors="replace")) <= 200
    return is_short and all(p and p.isprintable() and not _UNSAFE.search(p) for p in parts)


def _contents(path: Path, mentions: list[_Mention], names: Mapping[Path, str]) -> bytes:
    """The file's own bytes, unless it names another that has moved."""
    moved = {}
    for mention in mentions:
        wanted = posixpath.relpath(f"/{names[mention.path]}", f"/{posixpath.dirname(names[path])}")
        written = PurePosixPath(mention.text.strip().replace("\\", "/"))
        if plain_name(str(written)) != plain_name(wanted):
            moved[mention.key] = wanted
    if not moved:
        return read_bytes(path, _MOST_BYTES)
    try:
        document = tomlkit.parse(read_text(path, LIMIT_BYTES))
    except TOMLKitError:  # Our reader forgives more. Only the comments are lost.
        document = read_tables(path)
    for key, name in moved.items():
        if place := _place(document, key):
            place[0][place[1]] = name
    return tomlkit.dumps(document).encode()


@dataclass(frozen=True)
class WallFiles:
    """The sources of an image. It may come from anyone, so its names and sizes are checked."""

    wall: bytes
    named: Mapping[str, bytes]
    """By their paths from the wall file's folder."""

    @classmethod
    def of_image(cls, image: ConfigurationImage) -> Self:
        if not image.sources:
            raise InputError("the configuration was not made from a wall file")
        index, rest = _unzip(image.sources)
        ends = [0, *accumulate([index.wall_bytes, *index.files.values()])]
        if ends[-1] != len(rest):
            raise _damaged()
        wall, *others = (rest[start:stop] for start, stop in pairwise(ends))
        named = dict(zip(index.files, others, strict=True))
        if index.picture:
            named[index.picture.name] = _png(image.picture, index.picture)
        _check_names(list(named))
        return cls(wall, named)

    def write(self, wall: Path) -> list[Path]:
        """Write the wall file, and the others beside it. Nothing that exists is ever changed."""
        folder, files = wall.parent, {wall: self.wall}
        for name, data in self.named.items():
            path = named_file(folder, name)
            if plain_name(name.partition("/")[0]) == plain_name(wall.name):
                raise InputError(
                    "is the name of a file that the wall names", remedy=_ELSEWHERE, file=wall
                )
            if path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data:
                continue
            if not path.resolve().is_relative_to(folder.resolve()):
                raise InputError(
                    "is a link that leads out of the folder", remedy=_ELSEWHERE, file=path
                )
            files[path] = data
        for path in files:
            refuse_taken(path)
        for path in reversed(files):  # The wall file appears once all that it names is there.
            save_bytes(path, files[path])
        return list(files)

    def write_alone(self, folder: Path) -> Path:
        """Write into an empty folder, to be planned unseen. So it must name nothing outside."""
        taken = {plain_name(name.partition("/")[0]) for name in self.named}
        wall = folder / next(name for n in count() if (name := f"wall{n or ''}.toml") not in taken)
        self.write(wall)
        for mention in _mentions(wall):
            if not Path(os.path.abspath(mention.path)).is_relative_to(os.path.abspath(folder)):
                cause = f"names {quote(mention.text)}, which is not saved with it"
                raise InputError(cause, key=".".join(mention.key))
        return wall


def refuse_taken(path: Path) -> None:
    """Refuse a path at which something is, or on the way to which there is a file."""
    in_the_way = (each for each in path.parents if os.path.lexists(each) and not each.is_dir())
    if taken := path if os.path.lexists(path) else next(in_the_way, None):
        raise InputError("exists already", remedy=_ELSEWHERE, file=taken)


def _damaged() -> InputError:
    return InputError("the configuration's copy of its wall file is damaged")


def _unzip(sources: bytes) -> tuple[_Index, bytes]:
    unzipper = zlib.decompressobj()
    try:
        line, _, rest = unzipper.decompress(sources, _MOST_BYTES + 1).partition(b"\n")
        if re.match(rb'\{"format":(?!%d\b)\d' % FORMAT, line):
            raise InputError("the configuration is from a later rxcard", remedy="Upgrade rxcard.")
        index = _Index.model_validate_json(line)
    except (zlib.error, ValidationError):
        raise _damaged() from None
    if not unzipper.eof or index.format != FORMAT:
        raise _damaged()
    return index, rest


def _check_names(names: list[str]) -> None:
    plain = [plain_name(name) for name in names]
    for name, own in zip(names, plain, strict=True):
        clashes = sum(f"{other}/".startswith(f"{own}/") for other in plain) > 1
        if clashes or not _is_safe(name):
            raise InputError(
                f"the configuration has a file called {quote(name)}, which is not safe"
            )


def _png(runs: tuple[int, ...], picture: _Picture) -> bytes:
    from PIL import Image  # Slow to import, and seldom needed.

    fields = np.array(runs, "<u4").view(np.uint8).reshape(-1, 4)
    lengths = fields[:, 3].astype(int) + 1
    if lengths.sum() != picture.width * picture.height:
        raise _damaged()
    pixels = np.repeat(fields[:, :3], lengths, axis=0).reshape(picture.height, picture.width, 3)
    Image.fromarray(pixels).save(encoded := io.BytesIO(), "PNG")
    return encoded.getvalue()
