"""The iCE40 path has no model: these check the commands, and what is made of their output."""

import pytest

from rxcard.boards.catalog import find_board
from rxcard.boards.flash import process
from rxcard.boards.flash.cable import Cable
from rxcard.boards.flash.jobs import Flasher
from rxcard.boards.flash.programmer import Programmer
from rxcard.boards.flash.transcript import Transcript
from rxcard.config.errors import InputError, RxcardError, ToolError
from support.boards.flash_bench import built

ICEBREAKER, BREAKOUT = find_board("icebreaker"), find_board("ice40-hx8k-breakout")


def test_the_icebreaker_says_that_it_has_no_ram_mode(tmp_path):
    with pytest.raises(InputError, match=r"only starts from flash.*--persist"):
        Flasher(ICEBREAKER, dry_run=True).load(built(tmp_path, ICEBREAKER, b"design"))


def test_what_would_run(tmp_path):
    load, write = Flasher(BREAKOUT, dry_run=True), Flasher(ICEBREAKER, dry_run=True)
    load.load(built(tmp_path, BREAKOUT, b"design"))
    write.persist(built(tmp_path, ICEBREAKER, b"design"))
    assert load.commands + write.commands == [
        f"openFPGALoader --board=ice40_generic {arguments}"
        for arguments in (
            "--write-sram --verbose design.bin",
            "--dump-flash --file-size=256 read.bin",
            "--dump-flash --file-size=16777216 read.bin",
            "--dump-flash --file-size=16777216 read.bin",
            "--write-flash --verify design.bin",
        )
    ]


def saying(monkeypatch, *lines):
    """A programmer that prints what release 0.10 would, by its source, and exits 0."""
    monkeypatch.setattr(process, "run", lambda *_: Transcript("\n".join(lines), status=0))
    return Programmer(BREAKOUT, Cable(), progress=lambda _: None)


BAR = "[==========] 100.00%"
WRITTEN = (f"Erasing: {BAR}", "Done", f"Writing: {BAR}", "Done")
VERIFYING = ("Verifying write (May take time)", f"Read flash : {BAR}")


@pytest.mark.parametrize(("cdone", "starts"), [("DONE", True), ("FAIL", False)])
def test_a_verified_write_tells_whether_the_fpga_started(monkeypatch, cdone, starts):
    programmer = saying(monkeypatch, *WRITTEN, *VERIFYING, "Done", f"Wait for CDONE {cdone}")
    assert programmer.write(b"design", "design.bin", unprotect=False) is starts


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((*WRITTEN, *VERIFYING, "Fail", "Verification failed at 16"), "first at 0x10"),
        (("Error: block protection is set", *VERIFYING, "Fail"), "write-protected"),
        (("Parse file FAIL",), "was refused.*Parse file FAIL"),
        (WRITTEN, "gave no reason"),
    ],
)
def test_a_failed_write_is_caught_though_the_old_design_starts(monkeypatch, lines, message):
    with pytest.raises(ToolError, match=message):
        saying(monkeypatch, *lines, "Wait for CDONE DONE").write(b"", "design.bin", unprotect=False)


def test_a_load_needs_cdone(monkeypatch):
    loaded = (f"Loading to CRAM: {BAR}", "Done")
    saying(monkeypatch, *loaded, "Wait for CDONE DONE").load(b"design")
    with pytest.raises(ToolError, match=r"did not start.*jumpers"):
        saying(monkeypatch, *loaded, "Wait for CDONE FAIL").load(b"design")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("Open dump file FAIL",), "was not read.*Open dump file FAIL"),
        (("Open dump file DONE", f"Read flash : {BAR}", "Fail"), "was not read"),
        (("Open dump file DONE", f"Read flash : {BAR}", "Done"), "only 0 of the flash's 256 bytes"),
    ],
)
def test_a_failed_read_is_caught(monkeypatch, lines, message):
    with pytest.raises(ToolError, match=message):
        saying(monkeypatch, *lines, "Wait for CDONE DONE").read(256, "Reading")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("JTAG init failed with: unable to open ftdi device", "could not be opened.*Plug it in"),
        ("Error: Failed to claim cable", "could not be opened.*Plug it in"),
        ("error : string-and-cans not found", 'knows no cable "string-and-cans"'),
        ("Error: cannot find board 'plank'", 'knows no board "plank"'),
    ],
)
def test_an_adapter_that_is_not_there_is_named(monkeypatch, line, message):
    with pytest.raises(RxcardError, match=message):
        saying(monkeypatch, line).read(256, "Reading")
