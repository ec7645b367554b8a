"""`sim` and `decode` with --expect, --timeline and --signal, and with a chip file's limits."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from vcd.reader import TokenKind, tokenize

from rxcard import api
from rxcard.cli import inspection
from rxcard.sim.captures import vcd
from rxcard.sim.captures.reading import read_capture
from rxcard.sim.trace import Trace
from support.benches.receiver import tpm2
from support.command import rxcard
from support.outside import compiler
from support.walls import BCM_TIMING, SPWM_TIMING, merged, save_wall, wall_tables

WALL = wall_tables(
    "DP3252", (32, 8, 4), timing=SPWM_TIMING, picture={"gamma": "linear", "patterns": ["test"]}
)
PICTURE = np.random.default_rng(0).integers(256, size=(8, 32, 3), dtype=np.uint8)
DESIGN = """
from amaranth import Module, Signal
from amaranth.lib import wiring
from rxcard.gateware.card import Card

class Top(wiring.Component):
    def __init__(self, plan):
        self.card = Card(plan)
        super().__init__({})

    def elaborate(self, platform):
        m = Module()
        m.submodules.card = self.card
        row = Signal(70)
        le = Signal()
        r0 = Signal(3)
        m.d.sync += [le.eq(~le), r0.eq(r0 + 1)]
        m.d.sync += row[66:].eq(row[66:] + self.card.frame_start)
        return m
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    compiler()
    monkeypatch.chdir(tmp_path)
    save_wall("wall.toml", WALL)
    Image.fromarray(PICTURE).save("right.png")
    Image.fromarray(PICTURE[:, ::-1]).save("mirrored.png")


def read_vcd(path):
    """By another reader than ours: each variable's width, and its changes."""
    scope, names, found, now = [], {}, {}, 0
    with open(path, "rb") as file:
        for kind, _, data in tokenize(file):
            if kind is TokenKind.SCOPE:
                scope.append(data.ident)
            elif kind is TokenKind.UPSCOPE:
                scope.pop()
            elif kind is TokenKind.VAR:
                names[data.id_code] = name = ".".join([*scope, data.reference])
                found[name] = data.size, []
            elif kind is TokenKind.CHANGE_TIME:
                now = data
            elif kind in (TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_VECTOR):
                found[names[data.id_code]][1].append((now, int(data.value)))
    assert scope == []
    return found


def test_the_right_light_passes_and_the_wrong_light_fails_with_its_files_saved():
    assert rxcard("sim", "wall.toml", "right.png", "--expect", "right.png", "--json").json[
        "expect"
    ] == {
        "matches": True,
        "leds": 768,
        "differing": 0,
        "scale": pytest.approx(1, abs=1e-3),
        "worst": [],
        "hint": None,
    }
    wrong = ("sim", "wall.toml", "right.png", "--expect", "mirrored.png")
    failed = rxcard(*wrong, "-o", "light.png", "--json")
    assert failed.status == 1 and Image.open("light.png").size == (32, 8)
    assert "mirrored left to right" in failed.err
    worst = json.loads(failed.out)["expect"]["worst"][0]
    x, y, color = worst["x"], worst["y"], "rgb".index(worst["color"])
    assert worst["seen"] == pytest.approx(PICTURE[y, x, color] / 255, abs=1e-3)
    assert worst["wanted"] == pytest.approx(PICTURE[y, 31 - x, color] / 255, abs=2e-3)


def test_other_panels_are_held_to_the_picture():
    save_wall("other.toml", merged(WALL, wall={"rotate": 180}))
    hung = ("sim", "wall.toml", "right.png", "--panels", "other.toml", "--expect")
    assert "turned by 180 degrees" in rxcard(*hung, "right.png").err
    save_wall("other.toml", merged(WALL, wall={"columns": 2}))
    wider = rxcard(*hung, "right.png")
    assert wider.status == 1 and "of 1536 LEDs differ" in wider.err


def test_recorded_traffic_is_held_to_the_picture(tmp_path):
    tables = wall_tables("plain", (16, 4, 2), timing=BCM_TIMING, picture={"patterns": ["test"]})
    save_wall("live.toml", merged(tables, input={"serial": {}, "control": False}))
    Image.fromarray(PICTURE[:4, :16]).save("sent.png")
    (tmp_path / "bytes").write_bytes(tpm2(PICTURE[:4, :16]))
    assert rxcard("sim", "live.toml", "--serial", "bytes", "--expect", "sent.png").status == 0


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A simulation's JSON with its timeline, and the text of its VCD."""
    compiler()
    folder = tmp_path_factory.mktemp("simulated")
    Image.fromarray(PICTURE).save(picture := folder / "picture.png")
    options = ("--vcd", folder / "pins.vcd", "--time", "7ms", "--timeline", "--json")
    summary = rxcard("sim", save_wall(folder / "wall.toml", WALL), picture, *options).json
    return summary, (folder / "pins.vcd").read_text()


@pytest.mark.parametrize("from_power_up", [True, False])
def test_any_simulators_vcd_is_held_to_the_picture(from_power_up, simulated, tmp_path):
    summary, text = simulated
    (tmp_path / "pins.vcd").write_text(text if from_power_up else text[text.index("$timescale") :])
    decode = ("decode", "pins.vcd", "--wall", "wall.toml", "--expect")
    assert rxcard(*decode, "right.png", "--json").json["expect"]["matches"]
    failed = rxcard(*decode, "mirrored.png")
    assert failed.status == 1 and "LEDs differ" in failed.out
    assert "mirrored left to right" in failed.err

    Image.fromarray(PICTURE | 1).save("near.png")
    assert [rxcard(*decode, "near.png", *n).status for n in ((), ("--tolerance", "1%"))] == [1, 0]

    for wall in ((), ("--wall", "wall.toml")):
        decoded = rxcard("decode", "pins.vcd", *wall, "--timeline", "--json")
        for ours, theirs in zip(summary["timeline"], decoded.json["timeline"], strict=True):
            assert theirs == ours | {
                key: pytest.approx(ours[key], abs=1e-9) for key in ("time_s", "end_s")
            }


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("sim", "wall.toml", "--expect", "missing.png"), "missing.png"),
        (("sim", "wall.toml", "--expect", "wall.toml"), "not a picture"),
        (("sim", "wall.toml", "--expect", "right.png", "-o", "right.png"), "right.png"),
        (("sim", "wall.toml", "--expect", "right.png", "--tolerance", "5"), "--tolerance"),
        (("sim", "wall.toml", "--tolerance", "1%"), "Add --expect"),
        (("sim", "wall.toml", "--any-brightness"), "Add --expect"),
        (("sim", "wall.toml", "--timeline-for", "soon"), "--timeline-for"),
        (("sim", "odd.toml"), 'chip.toml: waive: .*Did you mean "le-width"'),
        (("decode", "none.vcd", "--wall", "odd.toml"), "chip.toml: waive"),
        (("decode", "none.vcd", "--expect", "right.png"), "--expect: .*Add --wall"),
        (("decode", "none.vcd", "--wall", "wall.toml", "--expect", "missing.png"), "missing.png"),
    ],
)
def test_bad_input_is_refused_before_anything_slow(arguments, words, tmp_path, monkeypatch):
    monkeypatch.delattr(api, "simulate")
    (tmp_path / "chip.toml").write_text('name = "X"\nbased_on = "DP3252"\nwaive = ["le-widht"]')
    save_wall("odd.toml", merged(WALL, panel={"chip": "chip.toml"}))
    refused = rxcard(*arguments)
    assert refused.status == 2 and re.search(words, refused.err), refused.err


def test_a_chip_file_sets_a_limit_and_waives_it(tmp_path):
    chip = 'name = "X"\nbased_on = "DP3252"\nlimits.setup = "1 us"\n'
    (tmp_path / "chip.toml").write_text(chip)
    save_wall("own.toml", merged(WALL, panel={"chip": "chip.toml"}))
    commands = (
        ("sim", "own.toml", "--vcd", "pins.vcd"),
        ("decode", "pins.vcd", "--wall", "own.toml"),
    )
    for command in commands:
        failed = rxcard(*command)
        assert failed.status == 1 and "from 1000 ns before" in failed.err
        assert "\n> " in failed.err and "SDR" in failed.err
    (tmp_path / "chip.toml").write_text(chip + 'waive = ["setup-hold", "pre-act"]')
    for command in commands:
        waived = rxcard(*command)
        assert waived.status == 0
        assert "setup-hold: broken at" in waived.out and "pre-act: not broken" in waived.out
    assert rxcard(*command, "--json").json["waived"]["setup-hold"]["basis"] == "chip-file"


def test_a_long_timeline_says_where_it_goes_on(simulated, tmp_path, monkeypatch):
    (tmp_path / "pins.vcd").write_text(simulated[1])

    def listed(*options):
        return rxcard("decode", "pins.vcd", *options).out.partition("\n\n")[2].splitlines()

    whole = listed("--timeline")
    monkeypatch.setattr(inspection, "MOST_LINES", 5)
    *first, more = listed("--timeline")
    assert first == whole[:5]
    assert listed(*more.removesuffix(".").split()[-2:])[0] == whole[5]
    assert "nothing in that time" in listed("--timeline-from", "1s")[0]


def test_a_designs_signals_are_vectors_in_scopes_and_decode_reads_only_the_pins(tmp_path):
    (tmp_path / "top.py").write_text(DESIGN)
    wanted = ["row", "le", "r0", "display.driver.has_frame"]
    options = [word for name in wanted for word in ("--signal", name)]
    run = ("sim", "wall.toml", "right.png", "--design", "top.py", "--vcd", "all.vcd")
    assert rxcard(*run, *options, "--expect", "right.png").status == 0
    assert rxcard("decode", "all.vcd", "--wall", "wall.toml", "--expect", "right.png").status == 0
    text = (tmp_path / "all.vcd").read_text()
    assert "$scope module display $end\n$scope module driver $end\n" in text
    assert " row [69:0] $end" in text and f"\nb1{'0' * 67} " in text

    result = api.simulate("wall.toml", PICTURE, design="top.py", signals=wanted)
    times, values = result.signal("row")
    assert values == [n << 66 for n in range(len(values))] and len(values) > 2
    assert np.diff(times[2:]) / 1e12 == pytest.approx(1 / result.frame_rate_hz)
    assert result.signal("r0")[1][:10] == [*range(8), 0, 1]
    assert result.signal("oe")[1][:3] == [0, 1, 0]
    assert read_capture(tmp_path / "all.vcd").names == result.trace.names
    with pytest.raises(api.InputError, match='Did you mean "row"'):
        result.signal("rwo")


def test_another_reader_finds_every_value_of_every_vector(tmp_path, monkeypatch):
    monkeypatch.setattr(vcd, "CHUNK_CELLS", 2000)
    rng, widths = np.random.default_rng(1), {"b.x": 3, "top": 1, "a.in.y": 100, "b.z": 4, "a.w": 9}
    names = ["clk", *(f"{name}[{n}]" for name, bits in widths.items() for n in range(bits))]
    levels = np.logical_xor.accumulate(rng.random((200, len(names))) < 0.05)
    levels[:, 0] = np.arange(200) % 2
    trace = Trace.from_levels(1000 * np.arange(200), dict(zip(names, levels.T, strict=True)), 10**6)
    vcd.write_vcd(trace, tmp_path / "all.vcd")
    found = read_vcd(tmp_path / "all.vcd")
    assert list(found) == [
        "card.clk",
        *(f"card.design.{n}" for n in ("top", "a.w", "a.in.y", "b.x", "b.z")),
    ]
    for name, bits in widths.items():
        columns = levels[:, names.index(f"{name}[0]") :][:, :bits]
        values = [sum(int(bit) << n for n, bit in enumerate(row)) for row in columns]
        changes = [(n, value) for n, value in enumerate(values) if not n or value != values[n - 1]]
        assert found[f"card.design.{name}"] == (bits, changes)
