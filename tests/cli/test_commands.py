"""The main job's commands, as a user runs them."""

import json

import numpy as np
import pytest
from PIL import Image

from support.command import rxcard
from support.outside import compiler

WALL = """
board = "icebreaker"
[panel]
chip = "DP3252"
width = 32
height = 8
scan = 4
[timing]
frame_rate = 480
refresh = 1920
gray_bits = 10
"""


@pytest.fixture
def wall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wall.toml").write_text(WALL)
    return tmp_path / "wall.toml"


@pytest.fixture
def picture(wall):
    pixels = np.random.default_rng(0).integers(256, size=(8, 32, 3), dtype=np.uint8)
    Image.fromarray(pixels).save("picture.png")
    return pixels


def test_init_writes_a_wall_that_plans_and_never_replaces_one(wall):
    for chip in rxcard("list", "chips", "--json").json["chips"]:
        assert rxcard("init", "new.toml", "--chip", chip["name"], "--force").status == 0
        assert rxcard("plan", "new.toml", "--json").json["chip"] == chip["name"]
    refused = rxcard("init")
    assert (refused.status, wall.read_text()) == (2, WALL)
    assert "--force" in refused.err


def test_list_gives_evidence_for_everything():
    listed = rxcard("list", "--json").json
    assert list(listed) == ["chips", "row_drivers", "wirings", "boards"]
    assert all(entry["evidence"] for entries in listed.values() for entry in entries)
    assert "DP3369S" in rxcard("list").out
    assert "DP3369S" not in rxcard("list", "boards").out


def test_list_gives_the_parameters_with_the_numbers_of_their_records():
    listed = {
        entry["name"]: entry for entry in rxcard("list", "parameters", "--json").json["parameters"]
    }
    assert [entry["item"] for entry in listed.values()] == [*range(len(listed))]
    assert all(entry["description"] and entry["bits"] for entry in listed.values())
    styles, patterns = listed["color.styles"], listed["start.choices.patterns"]
    assert (styles["rows"], styles["columns"]) == (256, {"factor": 13, "lights": 2})
    assert (patterns["rows"], patterns["bits"], patterns["blank"]) == (None, 4, 1)
    lines = [line.split() for line in rxcard("list", "Parameters").out.splitlines()]
    assert [str(styles["item"]), "color.styles", "256", "15"] in [line[:4] for line in lines]


@pytest.mark.parametrize(
    ("marking", "role"),
    [("dp3252", "column driver"), ("SM5368PF", "row driver"), ("74HC245D", "buffer")],
)
def test_a_marking_is_looked_up(marking, role):
    assert rxcard("list", marking, "--json").json["role"] == role


def test_plan_prints_results_and_warnings_apart(wall):
    shown = rxcard("plan", wall)
    for label in ("Refresh", "Gray levels", "Duty", "LED current", "Memory", "PLL factor"):
        assert label in shown.out
    assert "no input" in shown.err and "no input" not in shown.out


def test_locate_names_the_chip_and_output(wall):
    found = rxcard("locate", wall, 17, 5, "--json").json
    assert (found["lane"], found["row"], found["chip"], found["output"]) == (1, 1, 0, 14)


def test_sim_writes_every_output(wall, picture):
    compiler()
    files = ["-o", "out/light.png", "--light", "light.dat", "--vcd", "pins.vcd"]
    result = rxcard("sim", wall, "picture.png", *files, "--json").json
    assert (result["violations"], result["engine"], result["underruns"]) == ([], "compiled", 0)
    assert result["refresh_hz"] == pytest.approx(1920, rel=0.01)

    plan = rxcard("plan", wall, "--json").json
    top = plan["gray_levels"] - 1
    linear = np.rint((picture / 255) ** 2.2 * top) / top
    np.testing.assert_allclose(np.load("light.dat"), linear * plan["duty"] / 4, rtol=1e-3)
    srgb = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    np.testing.assert_allclose(Image.open("out/light.png"), 255 * srgb, atol=0.6)
    wires = [line.split()[4] for line in wall.with_name("pins.vcd").open() if "$var" in line]
    assert wires == ["clk", "lat", "oe", *"abcde", *(f"j1_{c}{n}" for n in "12" for c in "rgb")]


def test_sim_without_a_compiler_gives_the_same_light_and_a_hint(wall, picture, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    wall.write_text(WALL.replace("= 480", "= 960").replace("= 10", "= 6"))
    finished = rxcard("sim", wall, "picture.png", "--light", "light.npy", "--json")
    assert (finished.json["engine"], finished.json["violations"]) == ("amaranth", [])
    assert "apt install g++" in finished.err
    plan = rxcard("plan", wall, "--json").json
    top = plan["gray_levels"] - 1
    expected = np.rint((picture / 255) ** 2.2 * top) / top * plan["duty"] / 4
    np.testing.assert_allclose(np.load("light.npy"), expected, rtol=1e-3)


def test_sim_lists_the_open_leds_without_waiting_three_seconds(wall):
    compiler()
    wall.write_text(WALL + "[detect]\nat_power_up = true\n")
    finished = rxcard("sim", wall, "--open", "3,1,r", "--open", "20, 6, Blue", "--json")
    assert finished.json["open_leds"] == [[3, 1, "r"], [20, 6, "b"]]
    assert "not 3 s" in finished.err


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (("width", "widht"), [], 'panel.widht: unknown key. Did you mean "width"?'),
        (("DP3252", "PD3252"), [], '"PD3252" is not a known chip. Did you mean "DP3252"?'),
        (("scan = 4", "scan = 32"), [], "panel.scan: the DP3252 scans 1 to 16 lines, not 32"),
        (("gray_bits = 10", 'clock = "30 MHz"'), [], "timing.clock: 30 MHz is over"),
        (("icebreaker", "colorlight-5a-75b"), [], "revision"),
        (("[panel]", "[panel"), [], "line 3"),
        (("", ""), ["missing.png"], "missing.png"),
        (("", ""), ["cut.png"], "cut.png"),
        (("", ""), ["--open", "40,1,r"], "outside the wall"),
        (("", ""), ["--open", "1,1,w"], 'no "w" LED'),
        (("", ""), ["--open", "1;1"], "Write it like 3,5,r"),
        (("", ""), ["picture.png", "--vcd", "picture.png"], "is read by this command"),
        (("", ""), ["--vcd", "picture.png/pins.vcd"], "cannot be written"),
        (("", ""), ["--pcap", "picture.png"], "no Ethernet input"),
        (("", ""), ["--serial", "picture.png"], "no serial input"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(wall, picture, change, arguments, message):
    wall.write_text(WALL.replace(*change))
    wall.with_name("cut.png").write_bytes(wall.with_name("picture.png").read_bytes()[:200])
    before = sorted(wall.parent.iterdir())
    finished = rxcard("sim", "wall.toml", *arguments, "-o", "out.png", "--light", "out.npy")
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
    assert len(finished.err.splitlines()) == 1
    assert sorted(wall.parent.iterdir()) == before


def test_the_schema_describes_the_wall_file():
    schema = json.loads(rxcard("schema").out)
    assert schema["required"] == ["board", "panel"]
