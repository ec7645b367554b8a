"""Files that are no capture, or only part of one."""

import gzip
import random
import struct
from zipfile import ZIP_BZIP2, ZIP_STORED, ZipFile

import numpy as np
import pytest

from rxcard.config.errors import InputError
from rxcard.sim.captures.reading import read_capture
from rxcard.sim.captures.vcd import write_vcd
from rxcard.sim.decode.recognize import recognize
from support.analyser import pulseview_csv, saleae_csv, save_session

NAMES = ["clk", "lat", "oe", "a", "b", "r1"]
LEVELS = np.random.default_rng(0).integers(2, size=(60, len(NAMES)), dtype=np.uint8)
DIRECTORY = b"PK\1\2"
FRAGMENTS = (b"\n", b",", b";", b'"', b"#", b"$end", b"$comment ", b"b1 ", b"-", b"9" * 20, b"\xff")


def session(path):
    return save_session(path, NAMES, LEVELS, 10**7).read_bytes()


def repacked(path, method, **members):
    with ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()} | members
    with ZipFile(path, "w", method) as new:
        for name, data in members.items():
            new.writestr(name, data)
    return path.read_bytes()


def with_field(data, offset, form, value):
    """An archive with a field of its last member's directory entry changed."""
    data = bytearray(data)
    struct.pack_into(form, data, data.rindex(DIRECTORY) + offset, value)
    return bytes(data)


def other_archive(path, member):
    with ZipFile(path, "w") as archive:
        archive.writestr(member, "{}")
    return path.read_bytes()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: b"", "is empty"),
        (lambda path: session(path)[:-40], "cut short or corrupt"),
        (lambda path: with_field(session(path), 16, "<I", 1), "corrupt .Bad CRC"),
        (lambda path: with_field(session(path), 8, "<H", 1), "is encrypted"),
        (lambda path: session(path) and repacked(path, ZIP_BZIP2), "compression method"),
        (
            lambda path: session(path) and repacked(path, 8, metadata=" " * 2**21),
            "metadata unpacks past the limit",
        ),
        (lambda path: other_archive(path, "meta.json"), "a Saleae Logic session.*Export"),
        (lambda path: other_archive(path, "notes.txt"), "a zip archive, not a sigrok session"),
        (lambda path: gzip.compress(b"clk\n0\n"), "compressed with gzip"),
        (lambda path: random.Random(0).randbytes(5000), "corrupt or encrypted"),
        (lambda path: bytes(5000), "corrupt or encrypted"),
        (lambda path: b"clk" * 2**20, "a line is longer than the limit"),
    ],
)
def test_refusals(tmp_path, make, message):
    path = tmp_path / "capture"
    path.write_bytes(make(path))
    with pytest.raises(InputError, match=f"capture: .*{message}"):
        read_capture(path)


def test_an_archive_is_refused_by_the_sizes_that_it_declares(tmp_path):
    path = tmp_path / "bomb.sr"
    session(path)
    path.write_bytes(with_field(repacked(path, 8, **{"logic-1-2": "x"}), 24, "<I", 2**32 - 2))
    with pytest.raises(InputError, match="unpack to 4,294,967,354 bytes; the limit is"):
        read_capture(path, progress=pytest.fail)


def test_an_oversized_file_and_a_folder_are_not_opened(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**32 + 1)
    with pytest.raises(InputError, match="over the limit of 4,294,967,296 bytes"):
        read_capture(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_capture(tmp_path)


def vcd(path):
    session(path)
    write_vcd(read_capture(path).trace(), path)
    return path.read_bytes()


def metadata(path):
    session(path)
    with ZipFile(path) as archive:
        return archive.read("metadata")


SEEDS = {
    "session": session,
    "metadata": metadata,
    "vcd": vcd,
    "saleae": lambda path: saleae_csv(NAMES, LEVELS, 1e7).encode(),
    "pulseview": lambda path: pulseview_csv(NAMES, LEVELS, "10 MHz").encode(),
}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other = (rng.randrange(min(len(data), rng.choice([200, 10**6])) + 1) for _ in "ab")
        new = rng.choice([b"", rng.randbytes(1), rng.choice(FRAGMENTS), data[other : other + 9]])
        data[at : at + rng.choice([0, 1, 1, 1, 5, 10**6])] = new
    return bytes(data)


@pytest.mark.parametrize("form", SEEDS)
@pytest.mark.parametrize("runs", [150, pytest.param(1500, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_refused(tmp_path, form, runs):
    path, rng = tmp_path / "capture", random.Random(runs)
    seed, outcomes = SEEDS[form](path), []
    for run in range(runs):
        if form == "metadata":
            session(path)
            repacked(path, ZIP_STORED, metadata=damaged(seed, rng))
        else:
            path.write_bytes(damaged(seed, rng))
        try:
            capture = read_capture(path)
        except InputError as error:
            outcomes.append(False)
            assert str(error).isprintable()
            continue
        outcomes.append(True)
        trace = capture.trace()
        assert (np.diff(trace.times, append=trace.end) > 0).all()
        if run % 10 == 0:
            recognize(capture)
    assert set(outcomes) == {False, True}
