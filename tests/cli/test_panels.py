"""`--panels` as a user runs it. tests/walls/test_wrong_panels.py checks the light itself."""

import json
import runpy
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scapy.utils import RawPcapWriter

from rxcard import api
from rxcard.sim.card import run
from support.benches.receiver import tpm2
from support.command import rxcard
from support.live import BOTH_WALL, SERIAL_WALL, linear, picture_of
from support.outside import ROOT, compiler
from support.senders import ddp_picture
from support.walls import save_wall

PANEL = 'panel = { chip = "DP3252", width = 32, height = 16, scan = 8 }\n'
FIXTURES = 'panel.chip = "TM512AC"\npanel.width = 4\npanel.height = 1\n'
TURNED = f"{PANEL}wall.rotate = 90\n"
SIM = ("sim", "wall.toml", "picture.png", "--panels", "other.toml")
PICTURE = picture_of(3)


@pytest.fixture
def other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_wall("wall.toml", SERIAL_WALL)
    Image.fromarray(PICTURE).save("picture.png")
    (file := Path("other.toml")).write_text(TURNED)
    return file


def saved(path):
    return np.array(Image.open(path))


def assert_shows(path, picture):
    assert np.abs(linear(saved(path)) - linear(picture)).max() < 0.01


def test_every_output_has_the_other_walls_shape_and_the_pins_are_the_cards(other):
    compiler()
    files = ("-o", "o.png", "--light", "o.npy", "--view", "view.png", "--photo", "photo.png")
    summary = rxcard(*SIM, *files, "--vcd", "other.vcd", "--json").json
    assert summary["violations"] == summary["warnings"] == []
    assert_shows("o.png", np.rot90(PICTURE, -1))
    assert saved("view.png").shape == saved("photo.png").shape == (32 * 24, 16 * 24, 3)
    assert rxcard(*SIM[:3], "--light", "own.npy", "--vcd", "own.vcd").status == 0
    assert np.array_equal(np.load("o.npy"), np.rot90(np.load("own.npy"), -1))
    assert Path("other.vcd").read_bytes() == Path("own.vcd").read_bytes()


def test_an_open_led_is_named_by_its_place_on_the_other_wall(other):
    compiler()
    result = api.simulate("wall.toml", PICTURE, open_leds=[(3, 30, "g")], panels=other)
    assert np.argwhere(result.light == 0).tolist() == [[30, 3, 1]]


def test_recorded_traffic_reaches_the_other_panels(other):
    compiler()
    Path("bytes.bin").write_bytes(tpm2(PICTURE))
    assert rxcard(*SIM[:2], *SIM[3:], "--serial", "bytes.bin", "-o", "o.png").status == 0
    assert_shows("o.png", np.rot90(PICTURE, -1))


@pytest.mark.slow
def test_a_packet_capture_reaches_the_other_panels(other):
    compiler()
    save_wall("wall.toml", BOTH_WALL)
    with RawPcapWriter("show.pcap", linktype=1) as capture:
        capture.write_header(None)
        for n, frame in enumerate(ddp_picture(PICTURE)):
            capture.write_packet(frame, sec=1_700_000_000, usec=50 * n)
    Image.fromarray(np.rot90(PICTURE, -1)).save("turned.png")
    options = ("--pcap", "show.pcap", "--expect", "turned.png", "-o", "o.png")
    assert rxcard(*SIM[:2], *SIM[3:], *options).status == 0
    assert_shows("o.png", np.rot90(PICTURE, -1))


def test_a_plan_serves_as_the_other_wall(other):
    compiler()
    other.write_text(f'board = "colorlight-5a-75b-v8.0"\n{TURNED}')
    by_plan = api.simulate("wall.toml", PICTURE, panels=api.plan(other))
    assert np.array_equal(by_plan.light, np.rot90(api.simulate("wall.toml", PICTURE).light, -1))


def test_another_chip_fails_with_the_picture_saved_and_one_warning(other):
    compiler()
    other.write_text(PANEL.replace("DP3252", "plain"))
    finished = rxcard(*SIM, "-o", "o.png", "--json")
    warning = "The card's chip is DP3252, and that of other.toml is plain."
    assert (finished.status, finished.err.count(warning)) == (1, 1)
    assert warning in json.loads(finished.out)["warnings"]
    assert "Violation" in finished.err
    assert np.abs(linear(saved("o.png")) - linear(PICTURE)).mean() > 0.1


def test_what_the_other_file_asks_of_a_card_is_not_read(other):
    other.write_text("""
        board = "no-such-board"
        canvas = { width = 1, height = 1 }
        Timing = { refresh = "1 GHz", edge = "dual" }
        picture.start = "missing.png"
        input.ethernet = {}
        [Panel]
        chip = "plain"
        width = 2048
        height = 64
        scan = 32
        gain = 7
        registers = "missing.txt"
    """)
    panels = api.panels_on(api.plan("wall.toml"), other)
    assert (panels.chip.name, panels.layout.width) == ("plain", 2048)


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        (None, (), "other.toml: "),
        ("[panel", (), "other.toml: "),
        ("", (), "other.toml: panel: is missing"),
        ("panel = 3", (), "other.toml: panel: "),
        (f"{PANEL}[wal]", (), "other.toml: wal: unknown key"),
        (f"format = 9\n{PANEL}", (), "other.toml: format"),
        (PANEL.replace("DP3252", "XY1"), (), "other.toml: panel.chip"),
        (PANEL.replace("scan = 8", "scan = 4"), (), "other.toml: panel.wiring"),
        (PANEL.replace("8 }", '8, row_driver = "one-hot" }'), (), "other.toml: panel.row_driver"),
        (f'{PANEL}wall.connectors = ["J7"]', (), "other.toml: wall.connectors[0]: the board has"),
        (f"{FIXTURES}panel.stride = 2", (), "other.toml: panel.stride"),
        (f"{FIXTURES}panel.start_address = {10**12}", (), "other.toml: panel: 4 fixtures"),
        (TURNED, ("--open", "30,3,r"), "other.toml: pixel (30, 3) is outside the wall"),
        (TURNED, ("--light", "other.toml"), "other.toml: is read by this command"),
        (TURNED, ("--vcd", "./other.toml"), "other.toml: is read by this command"),
    ],
)
def test_bad_input_names_the_other_file_before_any_compile(
    other, monkeypatch, text, options, named
):
    monkeypatch.setattr(run, "Simulation", lambda *_, **__: pytest.fail("it began to compile"))
    other.unlink() if text is None else other.write_text(text)
    finished = rxcard(*SIM, *options)
    assert (finished.status, named in finished.err) == (2, True), finished.err
    assert text is None or other.read_text() == text


def test_serve_refuses_a_bad_file_before_it_listens(other):
    other.write_text(PANEL.replace("DP3252", "XY1"))
    finished = rxcard("serve", "wall.toml", "--panels", other, "--free-ports")
    assert (finished.status, finished.out) == (2, "")
    assert "other.toml: panel.chip" in finished.err


class TestGallery:
    script = SimpleNamespace(**runpy.run_path(ROOT / "benchmarks/gallery.py"))

    def committed(self):
        return {path.stem: saved(path) for path in self.script.FOLDER.glob("*.png")}

    @staticmethod
    def looks_alike(one, other):
        """Another duty changes a ghost's brightness a little, but not which LEDs are lit."""
        return one.shape == other.shape and np.abs(one.astype(int) - other).max() <= 20

    def test_each_mistake_has_an_image_of_its_own_on_the_page(self):
        images, page = self.committed(), (ROOT / "docs/troubleshooting.md").read_text()
        assert sorted(images) == sorted(self.script.MISTAKES)
        assert [name for name in images if f"(images/gallery/{name}.png)" not in page] == []
        pairs = combinations(images, 2)
        assert [(a, b) for a, b in pairs if self.looks_alike(images[a], images[b])] == []

    @pytest.mark.slow
    def test_the_images_are_what_the_simulator_gives(self):
        compiler()
        images, fresh = self.committed(), dict(self.script.draw_all())
        stale = [name for name in fresh if not self.looks_alike(fresh[name], images[name])]
        assert stale == [], "Run benchmarks/gallery.py, and check each caption."
