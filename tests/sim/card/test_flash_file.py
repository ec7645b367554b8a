import os
import shutil
import signal
import subprocess
import sys

import pytest

from rxcard.config.errors import InputError
from rxcard.sim.card.flash_file import FlashFile
from rxcard.sim.models.flash import PARTS, FlashState, FlashWrite

NEW = FlashState.erased(PARTS["GD25Q16C"], status=0x04).holding({0x1000: b"key"})
KILLED = """
import os, pathlib, signal, sys
from rxcard.sim.card.flash_file import FlashFile
from rxcard.sim.models.flash import PARTS, FlashState, FlashWrite
file = FlashFile(pathlib.Path(sys.argv[1]), FlashState.erased(PARTS["GD25Q16C"]))
file.write(FlashWrite(0, 1, 0x04, range(0x1000, 0x2000)))
file.write(FlashWrite(2, 3, 0x14))
file.write(FlashWrite(4, 5, 0x14, range(0x1100, 0x1200), b"a" * 256))
os.kill(os.getpid(), signal.SIGKILL)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX rights and signals")


def opened(path):
    with FlashFile(path, NEW) as file:
        return file.state


@posix
def test_a_raw_image_keeps_its_writes_and_its_chip_over_a_kill(tmp_path):
    path = tmp_path / "cards/flash.bin"
    with FlashFile(path, NEW) as file:
        assert file.is_new and path.read_bytes() == file.state.contents == NEW.contents
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    with FlashFile(path, NEW) as again:
        expected = NEW.holding({0x1000: b"\xff" * 256 + b"a" * 256})
        assert not again.is_new and again.state.contents == expected.contents
        assert (again.state.unique_id, again.state.status) == (file.state.unique_id, 0x14)
    assert sorted(os.listdir(path.parent)) == ["flash.bin", "flash.bin.chip"]


def test_a_copied_image_and_a_new_one_are_in_other_chips(tmp_path):
    first = opened(tmp_path / "a")
    shutil.copy(tmp_path / "a", tmp_path / "b")
    (tmp_path / "a").unlink()
    assert (
        len({state.unique_id for state in (first, *map(opened, map(tmp_path.joinpath, "ab")))}) == 3
    )


@posix
def test_only_the_owner_can_read_it(tmp_path):
    (tmp_path / "backup").write_bytes(NEW.contents)
    (tmp_path / "backup").chmod(0o644)
    for name in ("backup", "new"):
        opened(tmp_path / name)
        assert (tmp_path / name).stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("contents", [b"", b"[wall]", NEW.contents * 2], ids=len)
def test_a_file_of_another_size_is_left_alone(tmp_path, contents):
    (path := tmp_path / "a").write_bytes(contents)
    mode = path.stat().st_mode
    with pytest.raises(InputError, match=f"has {len(contents):,} bytes.*has 2,097,152"):
        opened(path)
    assert (path.read_bytes(), path.stat().st_mode, os.listdir(tmp_path)) == (contents, mode, ["a"])


def test_two_cards_cannot_share_it_by_any_name(tmp_path):
    with FlashFile(tmp_path / "a", NEW) as file:
        os.link(tmp_path / "a", tmp_path / "b")
        for name in "ab":
            with pytest.raises(InputError, match="another running card"):
                opened(tmp_path / name)
        file.write(FlashWrite(0, 1, 0x04, range(0x1000, 0x2000)))
    assert b"key" not in opened(tmp_path / "a").contents


@pytest.mark.parametrize(
    "record", ["", "[]", '{"unique_id": "00", "status": 0}', f'{{"unique_id": "{"0" * 32}"}}']
)
def test_a_damaged_record_is_named(tmp_path, record):
    opened(tmp_path / "a")
    (tmp_path / "a.chip").write_text(record)
    with pytest.raises(InputError, match=r"a\.chip: does not hold.*Delete it"):
        opened(tmp_path / "a")


def test_a_later_releases_record_is_not_taken_for_damage(tmp_path):
    opened(tmp_path / "a")
    (tmp_path / "a.chip").write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade rxcard"):
        opened(tmp_path / "a")


def test_a_place_that_cannot_be_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in [(tmp_path, "not a plain file"), (tmp_path / "file/a", "cannot be used")]:
        with pytest.raises(InputError, match=cause):
            opened(path)
