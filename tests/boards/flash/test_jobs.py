"""The real openFPGALoader against the model, when all is well."""

import hashlib
import json
from dataclasses import replace

import pytest

from rxcard.boards.catalog import find_board
from rxcard.boards.flash import programmer, voting
from rxcard.boards.flash.cable import Cable
from rxcard.boards.flash.jobs import Flasher, WriteOptions
from rxcard.config.errors import InputError
from support.boards.flash_bench import built, card_on_bench
from support.boards.jtag_model import design_of, made_up_bitstream


def test_a_ram_load_runs_the_design_and_leaves_the_flash(bench):
    bench.flasher.load(bench.bitstream)
    assert bench.fpga.running == bench.bitstream.read_bytes()
    assert bench.untouched()
    assert not bench.data.exists()


@pytest.mark.parametrize("size", [128 << 10, pytest.param(4 << 20, marks=pytest.mark.slow)])
def test_write_then_restore_gives_back_every_byte(tmp_path, monkeypatch, size):
    with card_on_bench(tmp_path, monkeypatch, size) as bench:
        ours = bench.bitstream.read_bytes()
        backup = bench.flasher.persist(bench.bitstream)
        assert backup.path.read_bytes() == bench.factory
        assert design_of(bench.flash.memory).startswith(design_of(ours))
        assert bench.fpga.running == ours
        assert bool(bench.warnings) == (size != bench.board.flash_bytes)

        bench.flasher.restore(bench.flasher.original())
        assert bench.flash.memory == bench.factory
        assert bench.factory.startswith(bench.fpga.running)


def test_noise_in_a_flash_of_many_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(voting, "_REREAD_BYTES", 32 << 10)
    with card_on_bench(tmp_path, monkeypatch) as bench:
        bench.flash.bytes_per_error = 20_000
        assert bench.flasher.back_up().path.read_bytes() == bench.factory


def test_a_backup_is_labelled(bench):
    backup = bench.flasher.back_up()
    label = json.loads(backup.path.with_suffix(".bin.json").read_text())
    assert label.pop("date").endswith("Z")
    assert label == {
        "format": 1,
        "board": "colorlight-5a-75b-v8.0",
        "size": 65536,
        "sha256": hashlib.sha256(bench.factory).hexdigest(),
        "contents": "original",
    }
    assert bench.untouched()


def test_our_own_design_is_not_taken_for_the_original(bench, tmp_path):
    first = bench.flasher.persist(bench.bitstream)
    second = bench.flasher.persist(bench.bitstream, WriteOptions(backup=tmp_path / "elsewhere"))
    assert (first.label.contents, second.label.contents) == ("original", "rewritten")
    assert second.path.parent == tmp_path / "elsewhere"
    assert bench.flasher.original().read_bytes() == bench.factory


def test_an_image_is_kept_once_unless_its_backup_was_damaged(bench):
    first = bench.flasher.back_up()
    assert bench.flasher.back_up().path == first.path
    first.path.write_bytes(b"damaged")
    assert bench.flasher.back_up().path.read_bytes() == bench.factory
    assert first.path.read_bytes() == b"damaged"


def test_each_card_keeps_its_own_original(bench):
    first = bench.flasher.persist(bench.bitstream)
    other_card = bench.factory[:-6] + b"serial"
    bench.flash.memory[:] = other_card
    second = bench.flasher.restore(first.path)
    assert (second.label.contents, second.path.read_bytes()) == ("original", other_card)
    with pytest.raises(InputError, match="2 different original backups"):
        bench.flasher.original()


def test_a_blank_flash_can_be_written_and_restored(bench):
    bench.flash.memory[:] = blank = b"\xff" * len(bench.factory)
    backup = bench.flasher.persist(bench.bitstream)
    assert backup.label.contents == "original"
    bench.flasher.restore(backup.path)  # Here the programmer exits 1 after a good write.
    assert bench.flash.memory == blank
    assert "does not start" in bench.warnings[-1]


def test_protection_is_lifted_on_request_and_put_back(bench):
    bench.flash.status = 0x1C
    bench.flasher.persist(bench.bitstream, WriteOptions(unprotect=True))
    assert bench.fpga.running == bench.bitstream.read_bytes()
    assert bench.flash.status == 0x1C


def test_the_board_gives_the_size_when_the_chip_does_not(bench):
    def flasher(flash):
        board = replace(bench.board, file=bench.board.file.model_copy(update={"flash": flash}))
        return Flasher(board, Cable(xvc=bench.xvc))

    assert flasher(None).back_up().label.size == 65536
    bench.flash.states_size = False
    listed = bench.board.file.flash.model_copy(update={"size": 32768})
    assert flasher(listed).back_up().label.size == 32768
    with pytest.raises(InputError, match="flash's size"):
        flasher(None).back_up()


@pytest.mark.parametrize("name", ["--bulk-erase", "a.svf.bit", "card.gz", "wänd $(x) 'y'"])
def test_a_files_name_means_nothing_to_the_programmer(bench, tmp_path, name):
    ours = bench.bitstream.read_bytes()
    bitstream = built(tmp_path / "odd", bench.board, ours, name)
    backup = bench.flasher.persist(bitstream, WriteOptions(backup=tmp_path / f"{name}.bit"))
    assert bench.fpga.running == ours
    bench.flasher.restore(backup.path)
    assert bench.flash.memory == bench.factory


def test_an_image_without_a_label_is_restored_on_request(bench, tmp_path):
    image = tmp_path / "by-hand.bin"
    image.write_bytes(bench.factory[:-4] + b"mine")
    with pytest.raises(InputError, match="add --raw"):
        bench.flasher.restore(image)
    bench.flasher.restore(image, raw=True)
    assert bench.flash.memory == image.read_bytes()


def test_what_does_not_fit_is_not_written(bench, tmp_path):
    large = built(tmp_path / "large", bench.board, made_up_bitstream(0, size=70_000))
    with pytest.raises(InputError, match="the flash only 65536"):
        bench.flasher.persist(large)
    with pytest.raises(InputError, match="but the flash has 65536"):
        bench.flasher.restore(bench.bitstream, raw=True)
    assert bench.untouched()


def test_a_dry_run_lists_exactly_what_a_real_one_runs(tmp_path, monkeypatch):
    with card_on_bench(tmp_path, monkeypatch, 2 << 20) as bench:
        board = find_board("colorlight-5a-75b-v6.1")
        bitstream = built(tmp_path / "v6.1", board, bench.bitstream.read_bytes())
        dry = Flasher(board, Cable(xvc=bench.xvc, speed="1 MHz"), dry_run=True)
        dry.load(bitstream)
        dry.persist(bitstream, WriteOptions(unprotect=True))
        assert bench.fpga.connections == 0
        assert not bench.data.exists()

        ran, run = [], programmer.run_loader
        monkeypatch.setattr(
            programmer, "run_loader", lambda *given: ran.append(given[0]) or run(*given)
        )
        real = Flasher(board, Cable(xvc=bench.xvc, speed="1 MHz"))
        real.load(bitstream)
        real.persist(bitstream, WriteOptions(unprotect=True))
        # The real job gives the programmer a checked copy of the user's file.
        lines = [" ".join(["openFPGALoader", *arguments]) for arguments in ran]
        assert dry.commands == [line.replace("design.bit", str(bitstream)) for line in lines]
