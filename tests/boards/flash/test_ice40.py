"""The real openFPGALoader against a model of an FT2232H, an iCE40 and its flash."""

import random

import pytest

from rxcard.boards.catalog import find_board
from rxcard.boards.flash.jobs import Flasher
from rxcard.config.errors import InputError, ToolError
from support.boards.flash_bench import built
from support.boards.ftdi_model import ICE40_PREAMBLE, Ice40OnFt2232, plugged_in
from support.boards.jtag_model import SpiFlash

ICEBREAKER, BREAKOUT = find_board("icebreaker"), find_board("ice40-hx8k-breakout")
VENDORS, OURS = (
    b"\xff\0\0\xff" + ICE40_PREAMBLE + random.Random(n).randbytes(3000) for n in (0, 1)
)
FACTORY = VENDORS.ljust(65536, b"\xff")


@pytest.fixture
def board(usb_programmer, tmp_path, monkeypatch):
    monkeypatch.setenv("RXCARD_DATA", str(tmp_path / "data"))
    chip = Ice40OnFt2232(SpiFlash(bytearray(FACTORY)), sound=[VENDORS, OURS])
    with plugged_in(chip, usb_programmer, monkeypatch):
        yield chip


@pytest.fixture
def bitstream(tmp_path):
    return built(tmp_path / "out", BREAKOUT, OURS, "card.bin")


def test_the_icebreaker_says_that_it_has_no_ram_mode(tmp_path):
    with pytest.raises(InputError, match=r"only starts from flash.*--persist"):
        Flasher(ICEBREAKER, dry_run=True).load(built(tmp_path, ICEBREAKER, b"design"))


def test_what_would_run(tmp_path):
    load, write = Flasher(BREAKOUT, dry_run=True), Flasher(ICEBREAKER, dry_run=True)
    load.load(loaded := built(tmp_path, BREAKOUT, b"design"))
    write.persist(written := built(tmp_path, ICEBREAKER, b"design"))
    assert load.commands + write.commands == [
        f"openFPGALoader --board=ice40_generic {arguments}"
        for arguments in (
            f"--write-sram --verbose {loaded}",
            "--dump-flash --file-size=256 read.bin",
            "--dump-flash --file-size=16777216 read.bin",
            "--dump-flash --file-size=16777216 read.bin",
            f"--write-flash --verify {written}",
        )
    ]


def test_a_good_write_is_a_success_and_can_be_undone(board, bitstream):
    backup = Flasher(BREAKOUT).persist(bitstream)
    assert board.running == OURS
    assert (backup.label.contents, backup.path.read_bytes()) == ("original", FACTORY)
    Flasher(BREAKOUT).restore(backup.path)
    assert (board.running, board.flash.memory) == (VENDORS, FACTORY)


def test_a_write_that_does_not_start_is_an_error(board, bitstream):
    board.sound.remove(OURS)
    with pytest.raises(ToolError, match="verified, but the FPGA did not start"):
        Flasher(BREAKOUT).persist(bitstream)


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [
        ("ignores_writes", True, "differs from what was written, first at 0x8"),
        ("status", 0x1C, "write-protected"),
        ("absent", True, "flash chip does not answer"),
        ("reads_until_cut", 2, "connection to the board was lost"),
    ],
)
def test_a_fault_is_caught_though_the_old_design_starts(board, bitstream, fault, value, message):
    setattr(board.flash, fault, value)
    with pytest.raises(ToolError, match=message):
        Flasher(BREAKOUT).persist(bitstream)
    assert board.flash.memory == FACTORY


def test_a_load_needs_cdone(board, bitstream):
    with pytest.raises(ToolError, match=r"did not start.*jumpers"):
        Flasher(BREAKOUT).load(bitstream)
    board.jumpers_to_ram = True
    Flasher(BREAKOUT).load(bitstream)
    assert board.running == OURS


def test_an_adapter_that_is_not_there_is_named(board):
    board.product = 0x6014
    with pytest.raises(ToolError, match=r"could not be opened.*Plug it in"):
        Flasher(BREAKOUT).back_up()
