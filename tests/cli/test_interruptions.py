"""Ctrl-C, a full disk, a damaged cache and two runs at once leave nothing half done."""

import os
import shlex
import signal
import sys
import time
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from rxcard.cli.commands import demo
from rxcard.cli.outputs import save_picture
from rxcard.config.files import save_texts, whole_file
from support.accidents import Job, files_limited_to
from support.command import rxcard
from support.outside import compiler
from support.vendor_files import novastar
from support.walls import SPWM_TIMING, merged, save_wall, wall_tables

WALL = wall_tables(
    "DP3252",
    (32, 8, 4),
    timing=SPWM_TIMING,
    picture={"patterns": ["test"]},
)
# Like g++, it leaves the work to a child, which has a temporary file.
STUCK_COMPILER = """
import os, subprocess, sys, tempfile
tempfile.mkstemp()
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
with open(sys.argv[1] + ".new", "w") as file:
    file.write(f"{os.getpid()} {child.pid}")
os.rename(file.name, sys.argv[1])
child.wait()
"""
WRITERS = [
    *(["sim", "wall.toml", "-o", f"out.{form}"] for form in ("png", "bmp", "jpg", "tiff")),
    ["sim", "wall.toml", "--light", "out.npy"],
    ["sim", "wall.toml", "--vcd", "out.vcd"],
    ["plan", "wall.toml", "-o", "out.svg"],
    ["plan", "wall.toml", "--wiring", "out.png"],
    ["decode", "pins.vcd", "--wall", "wall.toml", "--light", "out.npy"],
    ["import", "panel.rcfg", "--force", "-o", "out.toml"],
    ["init", "--force", "out.toml"],
]


@pytest.fixture(scope="module")
def pins(tmp_path_factory):
    """The wall's capture. Making it puts the wall's simulator in the cache."""
    compiler()
    folder = tmp_path_factory.mktemp("pins")
    save_wall(folder / "wall.toml", WALL)
    assert rxcard("sim", folder / "wall.toml", "--vcd", folder / "pins.vcd").status == 0
    return (folder / "pins.vcd").read_bytes()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    save_wall("wall.toml", WALL)
    Path("panel.rcfg").write_bytes(novastar())
    return folder


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RXCARD_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache/simulators"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def is_running(pid):
    """A process that has ended, and that nobody has reaped, is listed as Z."""
    state = os.popen(f"ps -o stat= -p {pid}").read().strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.parametrize("command", WRITERS, ids=" ".join)
def test_a_full_disk_spares_the_earlier_output(folder, pins, command):
    Path("pins.vcd").write_bytes(pins)
    Path(command[-1]).write_text("earlier")
    before = contents(folder)
    with files_limited_to(70):
        finished = rxcard(*command)
    assert finished.status == 2
    assert "cannot be written" in finished.err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "command", [["decode", "pins.vcd", "--write-wall", "new.toml"], ["demo"]], ids=" ".join
)
def test_a_full_disk_leaves_no_new_file(folder, pins, command):
    Path("pins.vcd").write_bytes(pins)
    before = contents(folder)
    with files_limited_to(70):
        assert "cannot be written" in rxcard(*command).err
    assert contents(folder) == before


def test_a_full_disk_leaves_no_verilog(folder):
    before = contents(folder)
    with files_limited_to(1000):
        finished = rxcard("verilog", "wall.toml", "-o", "card.v")
    assert finished.status
    assert "too large" in finished.err
    assert contents(folder) == before


def test_files_that_belong_together_appear_together(tmp_path):
    with files_limited_to(70), pytest.raises(Exception, match=r"long\.csv: cannot be written"):
        save_texts({tmp_path / "short.toml": "a", tmp_path / "long.csv": "b" * 100})
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("room", [1000, 60_000])
def test_a_full_disk_leaves_nothing_partial_in_the_cache(folder, cache, room):
    compiler()
    with files_limited_to(room):
        finished = rxcard("sim", "wall.toml")
    assert finished.status == 1
    assert "the cache cannot be used" in finished.err or "compiler failed" in finished.err
    for kept in cache.iterdir():  # The smaller of the two libraries may have fitted.
        assert kept.stem.endswith(sha256(kept.read_bytes()).hexdigest()[:20])


def test_a_file_in_the_caches_place_is_named(folder, cache):
    compiler()
    cache.parent.write_text("in the way")
    finished = rxcard("sim", "wall.toml")
    assert finished.status == 1
    assert "set RXCARD_CACHE" in finished.err


@pytest.mark.parametrize("stop", [Job.press_ctrl_c, Job.terminate])
@pytest.mark.parametrize("command", [["sim", "wall.toml", "-o", "out.png"], ["demo"]], ids=" ".join)
def test_the_compilers_children_end_with_the_run(folder, cache, monkeypatch, command, stop):
    pids = folder.parent / "pids"
    monkeypatch.setenv("CXX", shlex.join([sys.executable, "-c", STUCK_COMPILER, str(pids)]))
    with Job(folder.parent / "scratch", *command) as job:
        while not pids.exists():
            assert job.process.poll() is None
            time.sleep(0.05)
        stop(job)
        job.ends_cleanly()
    assert [pid for pid in pids.read_text().split() if is_running(pid)] == []
    assert [path.suffix for path in cache.iterdir()] == [".json"]  # The C++, which was finished.
    assert set(contents(folder)) <= {"wall.toml", "panel.rcfg", "picture.png"}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.parametrize("command", [WRITERS[5], WRITERS[6], *WRITERS[8:10]], ids=" ".join)
def test_a_signal_while_writing_spares_the_earlier_output(
    folder, pins, monkeypatch, command, number, status
):
    Path("pins.vcd").write_bytes(pins)
    Path(command[-1]).write_text("earlier")
    before = contents(folder)
    monkeypatch.setattr(Path, "replace", lambda *_: signal.raise_signal(number))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert rxcard(*command).status == status
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents(folder) == before


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    path = tmp_path / f"{'long' * 62}.txt"
    path.touch(0o600)
    with whole_file(path) as first, whole_file(path) as second:
        first.write_text("first")
        second.write_text("second")
    assert contents(tmp_path) == {path.name: b"first"}
    assert path.stat().st_mode & 0o777 == 0o600


def test_two_runs_share_an_empty_cache_and_an_output(folder, cache):
    compiler()
    command = ["sim", "wall.toml", "--light", "out.npy"]
    with Job(folder.parent / "a", *command) as one, Job(folder.parent / "b", *command) as other:
        for job in (one, other):
            told = job.process.communicate(timeout=300)[1]
            assert job.process.returncode == 0, told
    assert sorted(path.suffix for path in cache.iterdir()) == [".json", ".so", ".so"]
    assert "Compiling" not in rxcard("sim", "wall.toml", "--light", "again.npy").err
    assert np.array_equal(np.load("out.npy"), np.load("again.npy"))


@pytest.mark.parametrize("command", ["sim", "plan"])
def test_the_start_picture_is_never_written_over(folder, command):
    save_picture(demo.sunset(), Path("logo.png"))
    save_wall("wall.toml", merged(WALL, picture={"start": "logo.png"}))
    assert "is read by this command" in rxcard(command, "wall.toml", "-o", "logo.png").err
