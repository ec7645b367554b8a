"""`rxcard flash`, `backup` and `restore`, against the model."""

import threading
from pathlib import Path

import pytest

from rxcard import api
from rxcard.boards.flash import backups
from rxcard.boards.flash.cable import Cable
from rxcard.boards.flash.jobs import Flasher
from support.accidents import Job
from support.boards.flash_bench import CARD
from support.boards.ftdi_model import Ecp5OnFt232r, plugged_in
from support.command import rxcard
from support.walls import save_wall, wall_tables


@pytest.fixture
def wall(tmp_path):
    tables = wall_tables("plain", (16, 4, 2), board=CARD, picture={"patterns": ["test"]})
    return save_wall(tmp_path / "wall.toml", tables)


@pytest.fixture
def persist(bench, wall):
    return ("flash", wall, "--persist", "--bitstream", bench.bitstream, "--xvc", bench.xvc)


def test_from_a_wall_file_to_the_flash_and_back(bench, wall, tools):
    tools.rates_hz, tools.bitstream = (float(api.plan(wall).core_hz),), bench.bitstream.read_bytes()
    cable = ("--xvc", bench.xvc)
    dry = rxcard("flash", wall, "--dry-run", *cable)
    assert f"--write-sram --verbose {wall.parent / 'build/wall/card.bit'}" in dry.out
    assert bench.fpga.connections == 0

    assert "running from RAM" in rxcard("flash", wall, *cable).out
    assert bench.fpga.running == tools.bitstream
    assert bench.untouched()

    assert rxcard("backup", CARD, "--json", *cable).json["backup"]["contents"] == "original"
    written = rxcard("flash", wall, "--persist", "--json", *cable).json
    assert written["bitstream"] == str(wall.parent / "build" / "wall" / "card.bit")
    assert bench.flash.memory != bench.factory
    assert tools.runs.count("yosys") == 1

    assert rxcard("restore", wall, "--json", *cable).json["restored"] == written["backup"]["path"]
    assert bench.flash.memory == bench.factory


@pytest.mark.parametrize(
    ("part", "fault", "value", "message"),
    [
        ("fpga", "idcode", None, "no FPGA answers"),
        ("fpga", "idcode", 0x41112043, "found LFE5U-45F"),
        ("flash", "status", 0x1C, "write-protected"),
        ("flash", "noisy", True, "reads of the flash do not agree"),
        ("flash", "pages_until_cut", 3, "connection to the board was lost"),
    ],
)
def test_a_fault_is_an_exit_status_of_one(bench, persist, part, fault, value, message):
    setattr(getattr(bench, part), fault, value)
    done = rxcard(*persist)
    assert (done.status, done.out) == (1, "")
    assert message in done.err


def test_refusals_come_before_the_board_is_touched(bench, wall, persist, monkeypatch):
    def refused(*arguments):
        done = rxcard(*arguments)
        assert done.status == 2
        return done.err

    assert "cannot be kept here" in refused(*persist, "--backup", wall / "backups")
    assert "Add --persist" in refused("flash", wall, "--unprotect", "--xvc", bench.xvc)
    assert "Add --persist" in refused("flash", wall, "--no-backup", "--xvc", bench.xvc)
    assert "does not go with --backup" in refused(*persist, "--no-backup", "--backup", "copy.bin")
    assert "needs --bitstream" in refused("flash", wall, "--any-wall", "--xvc", bench.xvc)
    assert "no original backup" in refused("restore", wall, "--xvc", bench.xvc)
    assert "v7.0" in refused("backup", "colorlight-5a-75b", "--xvc", bench.xvc)
    monkeypatch.setenv("RXCARD_DATA", str(wall))
    assert "Set RXCARD_DATA" in refused(*persist)
    wall.write_text(wall.read_text().replace("v8.0", "v7.0"))
    assert f"was built for {CARD}" in refused(*persist)
    assert bench.fpga.connections == 0


def test_a_write_without_a_backup_reads_and_keeps_none(bench, wall, persist, tmp_path):
    assert "--file-size=4194304" not in rxcard(*persist, "--no-backup", "--dry-run").out
    assert rxcard(*persist, "--no-backup", "--json").json["backup"] is None
    assert bench.fpga.running == bench.bitstream.read_bytes()
    assert bench.fpga.connections == 3  # The FPGA's ID, the flash's size, and the write.
    assert bench.backups() == []
    assert bench.flasher.back_up().label.contents == "rewritten"

    (image := tmp_path / "factory.bin").write_bytes(bench.factory)
    assert (
        str(image) in rxcard("restore", wall, image, "--raw", "--dry-run", "--xvc", bench.xvc).out
    )
    done = rxcard("restore", wall, image, "--raw", "--no-backup", "--json", "--xvc", bench.xvc)
    assert done.json["backup"] is None
    assert bench.flash.memory == bench.factory


def test_a_noisy_cable_gives_a_true_backup_and_a_verified_write(bench, persist):
    bench.flash.bytes_per_error = 3000
    done = rxcard(*persist, "--json")
    assert Path(done.json["backup"]["path"]).read_bytes() == bench.factory
    assert done.json["backup"]["contents"] == "original"
    assert bench.fpga.running == bench.bitstream.read_bytes()
    assert "Two reads of the flash differ" in done.err
    assert "Two reads of what was written differ" in done.err


def test_an_ft232rl_needs_its_pins_as_they_are_wired(bench, wall, usb_programmer, monkeypatch):
    load = ("flash", wall, "--bitstream", bench.bitstream)
    with plugged_in(Ecp5OnFt232r(bench.fpga), usb_programmer, monkeypatch):
        assert "--pins" in rxcard(*load, "--cable", "ft232RL").err
        assert "no FPGA answers" in rxcard(*load, "--pins", "RXD:DTR:TXD:CTS").err
        assert rxcard(*load, "--cable", "FT232RL", "--pins", "dtr:rxd:txd:cts").status == 0
    assert bench.fpga.running == bench.bitstream.read_bytes()


@pytest.mark.slow
def test_an_ft232rl_writes_and_restores(bench, wall, usb_programmer, monkeypatch):
    pins = ("--pins", "DTR:RXD:TXD:CTS")
    with plugged_in(Ecp5OnFt232r(bench.fpga), usb_programmer, monkeypatch):
        assert rxcard("flash", wall, "--bitstream", bench.bitstream, "--persist", *pins).status == 0
        assert bench.fpga.running == bench.bitstream.read_bytes()
        assert rxcard("restore", wall, "--no-backup", *pins).status == 0
        assert bench.flash.memory == bench.factory
        bench.flash.reads_until_cut = 1
        assert "bit-bang cable is pulled" in rxcard("backup", wall, *pins).err


@pytest.mark.parametrize("stop", [Job.press_ctrl_c, Job.terminate])
def test_an_interrupted_write_keeps_the_way_back(bench, persist, tmp_path, stop):
    writing, stopped = threading.Event(), threading.Event()
    bench.flash.on_page = lambda: writing.set() or stopped.wait(60)
    with Job(tmp_path / "scratch", *persist) as job:
        try:
            assert writing.wait(60)
            stop(job)
            told = job.ends_cleanly()
        finally:
            stopped.set()
    assert bench.flash.memory != bench.factory
    assert "half written" in told
    assert str(bench.flasher.original()) in told
    bench.flasher.restore(bench.flasher.original())
    assert bench.flash.memory == bench.factory


def test_a_second_job_waits_for_the_first(bench):
    waiting, results = threading.Event(), []

    def progress(news):
        if news.startswith("Waiting for another flash job"):
            waiting.set()

    flasher = Flasher(bench.board, Cable(xvc=bench.xvc), progress=progress)
    second = threading.Thread(target=lambda: results.append(flasher.back_up()))

    def start_the_second():
        bench.flash.on_page = lambda: None
        second.start()
        waiting.wait(30)

    bench.flash.on_page = start_the_second
    first = bench.flasher.persist(bench.bitstream)
    second.join()
    assert waiting.is_set()
    assert results[0].label.contents == "rewritten"
    assert bench.flasher.original() == first.path


def test_a_backup_whose_label_finds_no_room_leaves_its_name_free(bench, persist, monkeypatch):
    def create(path, data, real=backups._create, **options):
        if path.suffix == ".json":
            raise OSError(28, "No space left on device")
        real(path, data, **options)

    monkeypatch.setattr(backups, "_create", create)
    assert "No space left" in rxcard(*persist).err
    assert bench.untouched()
    assert bench.backups() == []
