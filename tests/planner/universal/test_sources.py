"""The wall file and the files that it names, into an image and out again."""

import json
import os
import shutil
import zlib

import numpy as np
import pytest
from PIL import Image

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.planner.fingerprint import fingerprint
from rxcard.planner.universal.image import ConfigurationImage
from rxcard.planner.universal.sources import WallFiles, packed_image
from support.outside import ROOT

FORMATS = ROOT / "tests/formats"
NAMED = ["chip.toml", "gamma.csv", "registers.csv", "wiring.csv"]
WALL = """\
# Bühne, links
board = "colorlight-5a-75b-v6.1"
gateware = "universal"

[panel]
chip = "chip.toml"  # from the seller
width = 32
height = 8
scan = 4
wiring = "wiring.csv"
registers.table = "registers.csv"

[picture]
gamma = "gamma.csv"
"""


@pytest.fixture
def wall(tmp_path):
    (folder := tmp_path / "show").mkdir()
    for name in NAMED:
        shutil.copy(FORMATS / "1" / name, folder)
    (folder / "wall.toml").write_text(WALL, "utf-8")
    return folder / "wall.toml"


def files_of(wall):
    return WallFiles.of_image(ConfigurationImage.unpack(packed_image(api.plan(wall))))


def planned_again(files, folder):
    folder.mkdir()
    return api.plan(files.write_alone(folder))


def with_index(index, rest=b""):
    return ConfigurationImage(0, (), (), zlib.compress(json.dumps(index).encode() + b"\n" + rest))


def test_the_frozen_sample(wall, tmp_path):
    image = ConfigurationImage.unpack((FORMATS / "universal/configuration-1.bin").read_bytes())
    files = WallFiles.of_image(image)
    assert files.wall.decode() == f'{WALL}start = "files/logo.png"\n'
    assert [files.named[name] for name in NAMED] == [wall.with_name(n).read_bytes() for n in NAMED]
    picture = np.zeros((8, 32, 3), np.uint8)
    picture[0, :3], picture[0, 3] = (1, 2, 3), (255, 0, 0)
    assert np.array_equal(planned_again(files, tmp_path / "again").start.picture, picture)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_come_back_byte_for_byte(wall, tmp_path, encoding):
    wall.write_bytes(
        WALL.replace("\n", "\r\n").replace("gamma.csv", ".\\\\GAMMA.csv").encode(encoding)
    )
    wall.with_name("test").write_text("It has a pattern's name, and is nobody's business.")
    files = files_of(wall)
    assert files == WallFiles(wall.read_bytes(), {n: wall.with_name(n).read_bytes() for n in NAMED})
    assert packed_image(planned_again(files, tmp_path / "again")) == packed_image(api.plan(wall))


def test_files_from_elsewhere_move_into_the_folder(wall, tmp_path):
    """Two have one name, one is hidden, and a chip's file names another."""
    for folder, name in (("a", "wiring.csv"), ("b", "gamma.csv")):
        (tmp_path / folder).mkdir()
        wall.with_name(name).rename(tmp_path / folder / "table.csv")
    wall.with_name("chip.toml").rename(tmp_path / ".base.toml")
    (tmp_path / "a/chip.toml").write_text('name = "mine"\nbased_on = "../.base.toml"\n')
    shutil.copy(ROOT / "boards/builtin/colorlight-5a-75b-v6.1.toml", tmp_path / "mine.toml")
    text = WALL.replace("wiring.csv", "../a/table.csv").replace("chip.toml", "../a/chip.toml")
    text = text.replace("gamma.csv", str(tmp_path / "b/table.csv"))
    wall.write_text(text.replace("colorlight-5a-75b-v6.1", "../mine.toml"), "utf-8")
    files = files_of(wall)
    assert "# from the seller" in files.wall.decode() and str(tmp_path) not in files.wall.decode()
    assert fingerprint(planned_again(files, tmp_path / "again")) == fingerprint(api.plan(wall))


def test_a_picture_file_that_is_too_large_is_made_again_from_its_pixels(wall, tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(128, 512, 3), dtype=np.uint8)
    Image.fromarray(noise).save(wall.with_name("logo.bmp"))
    wall.write_text(f'{WALL}start = "logo.bmp"\n', "utf-8")
    assert len(packed_image(api.plan(wall))) < 20_000
    again = planned_again(files_of(wall), tmp_path / "again")
    assert np.array_equal(again.start.picture, api.plan(wall).start.picture)


def test_files_that_do_not_fit_in_the_card_are_refused(wall):
    wall.write_text(f"{WALL}# {np.random.default_rng(0).bytes(140_000).hex()}", "utf-8")
    with pytest.raises(InputError, match="the card has room for 131,072"):
        packed_image(api.plan(wall))


def test_a_wall_from_a_pipe_has_no_sources(tmp_path):
    out, into = os.pipe()
    os.write(into, b'board = "colorlight-5a-75b-v6.1"\ngateware = "universal"\n')
    os.write(into, b'panel = { chip = "DP3252", width = 32, height = 8, scan = 4 }')
    os.close(into)
    with open(out), pytest.raises(InputError, match="not made from a wall file"):
        files_of(f"/dev/fd/{out}")


def test_nothing_that_exists_is_changed(wall):
    files, copy = files_of(wall), wall.with_name("copy.toml")
    assert files.write(copy) == [copy]  # The others are there, and the same.
    wall.with_name("gamma.csv").write_text("mine")
    before = {path: path.read_bytes() for path in wall.parent.iterdir()}
    for place in (copy, wall.with_name("new.toml"), wall / "new.toml", wall.with_name("CHIP.toml")):
        with pytest.raises(InputError, match="Nothing was written"):
            files.write(place)
    assert {path: path.read_bytes() for path in wall.parent.iterdir()} == before


@pytest.mark.parametrize(
    "names",
    [["../up"], ["/top"], [".hidden"], ["a\\b"], ["nul.txt"], [""], ["a", "A"], ["a", "a/b"]],
)
def test_names_that_are_not_plain_are_refused(names):
    with pytest.raises(InputError, match="not safe"):
        WallFiles.of_image(
            with_index({"format": 1, "wall_bytes": 0, "files": dict.fromkeys(names, 0)})
        )


def test_damaged_and_later_sources_are_told_apart(wall):
    good = ConfigurationImage.unpack(packed_image(api.plan(wall)))
    picture = {"name": "logo.png", "width": 2, "height": 2}
    for image in [
        good._replace(sources=good.sources[:-9]),
        good._replace(sources=b"text"),
        with_index({"format": 1, "wall_bytes": 5, "files": {}}, b"four"),
        with_index({"format": 1, "wall_bytes": 0, "files": {}, "picture": picture}),
    ]:
        with pytest.raises(InputError, match="damaged"):
            WallFiles.of_image(image)
    with pytest.raises(InputError, match="later rxcard"):
        WallFiles.of_image(good._replace(sources=zlib.compress(b'{"format":10}\n')))


def test_a_wall_that_is_planned_unseen_names_nothing_outside(tmp_path):
    with pytest.raises(InputError, match="not saved with it"):
        WallFiles(b'picture.gamma = "../gamma.csv"', {}).write_alone(tmp_path)
