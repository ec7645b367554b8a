"""A universal card's flash, as an earlier rxcard left it, opens whole."""

import lzma
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from rxcard.cli.served_flash import served_flash
from rxcard.planner.capacity import flash_map
from rxcard.planner.universal.boot import has_golden_image
from rxcard.planner.universal.configuration import layout_of
from rxcard.planner.universal.image import ConfigurationImage
from rxcard.planner.universal.sources import WallFiles
from support.managed.card import KEY
from support.managed.whole_card import universal
from support.walls import wall_tables

FROZEN = Path(__file__).with_name("universal")
CONTENTS = lzma.decompress((FROZEN / "flash-1.bin.xz").read_bytes())
FIRST_SLOT, SECOND_SLOT, BOOT_COUNT = 0x0B0000, 0x0D0000, 0x0F0000


@pytest.fixture
def plan():
    return universal(wall_tables("plain", (16, 4, 2)), board="colorlight-5a-75b-v6.1")


def opened(plan, file):
    with ExitStack() as files:
        key, options = served_flash(plan, file, FROZEN / "key.toml", files)
    assert key == KEY and options["flash"].contents == file.read_bytes()
    return options["flash"]


def test_its_wall_is_planned_again_and_all_else_is_kept(plan, tmp_path, capsys):
    (file := tmp_path / "flash-1.bin").write_bytes(CONTENTS)
    shutil.copy(FROZEN / "flash-1.bin.chip", tmp_path)
    flash = opened(plan, file)
    assert "planned again" in capsys.readouterr().err
    assert flash.unique_id == bytes(range(1, 1 + len(flash.unique_id)))
    now, kept = flash.contents, (slice(SECOND_SLOT), slice(BOOT_COUNT, None))
    assert [now[part] == CONTENTS[part] for part in kept] == [True, True]
    assert has_golden_image(lambda at, size: now[at : at + size], flash_map(plan.target))
    old, new = (ConfigurationImage.unpack(now[at:]) for at in (FIRST_SLOT, SECOND_SLOT))
    assert old.layout != new.layout == layout_of(plan.target)
    assert WallFiles.of_image(new) == WallFiles.of_image(old)

    assert opened(plan, file).contents == now
    assert "planned again" not in capsys.readouterr().err


def test_a_wall_that_cannot_be_planned_is_left_as_it_is(plan, tmp_path, capsys):
    image = ConfigurationImage.unpack(CONTENTS[FIRST_SLOT:])._replace(sources=b"").pack()
    contents = CONTENTS[:FIRST_SLOT] + image + CONTENTS[FIRST_SLOT + len(image) :]
    (file := tmp_path / "flash.bin").write_bytes(contents)
    assert opened(plan, file).contents == contents
    assert "cannot be planned" in capsys.readouterr().err
