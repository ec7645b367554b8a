"""`rxcard decode` on captures that are less than perfect."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

from rxcard import api
from rxcard.cli import terminal
from rxcard.config.chips.catalog import find_chip
from rxcard.sim import dialects
from rxcard.sim.captures import sigrok
from rxcard.sim.captures.reading import read_capture
from rxcard.sim.captures.vcd import write_vcd
from rxcard.sim.decode import checking, recognize
from rxcard.sim.judge import judge
from rxcard.sim.models import rules
from rxcard.sim.views import to_srgb
from support.analyser import capture, sample, save_session
from support.command import rxcard
from support.decoded_cards import Card, simulated
from support.walls import merged, save_wall

CARD = Card("DP3252")
START_PS = 3_123_456_789


@pytest.fixture(scope="module")
def result():
    return simulated(CARD)


@pytest.fixture(scope="module")
def rate_hz(result):
    return round(4.3 * result.plan.driver.clock_hz)


@pytest.fixture(scope="module")
def levels(result, rate_hz):
    return sample(result.trace, rate_hz, START_PS)


@pytest.fixture
def save(result, rate_hz, tmp_path, monkeypatch):
    """Makes cut.sr of some levels, beside wall.toml."""
    monkeypatch.chdir(tmp_path)
    save_wall(tmp_path / "wall.toml", CARD.tables())
    return lambda levels, names=result.trace.names: save_session("cut.sr", names, levels, rate_hz)


def checked(path, *options):
    done = rxcard("decode", path, "--wall", "wall.toml", "--light", "l.npy", "--json", *options)
    return done.status, json.loads(done.out), np.load("l.npy")


def with_a_long_latch(levels, at):
    """One data latch is stretched over four clocks, soon after the sample `at`."""
    levels = levels.copy()
    falls = np.flatnonzero(np.diff(levels[:, 1].astype(int)) < 0)
    rises = np.flatnonzero(np.diff(levels[:, 1].astype(int)) > 0)
    rise = next(rise for rise in rises[rises > at] if falls[falls > rise][0] - rise < 6)
    levels[rise + 1 : rise + 18, 1] = 1
    return levels, rise


def test_the_report_and_the_picture(save, levels, result):
    done = rxcard("decode", save(levels))
    assert (done.status, "Warning" in done.err) == (0, False)
    for text in ("DP3252; the capture cannot tell it from", "32 outputs", "1/4", "LE 14  PRE_ACT"):
        assert text in done.out
    assert rxcard("decode", "cut.sr", "--wall", "wall.toml", "-o", "a.png").status == 0
    expected = to_srgb(result.light, result.white)
    assert abs(np.asarray(Image.open("a.png")).astype(int) - expected).max() <= 1


def test_a_long_run_shows_its_progress(save, levels, monkeypatch):
    monkeypatch.setattr(terminal, "_QUIET_S", -1)
    monkeypatch.setattr(sigrok, "CHUNK_BYTES", len(levels))
    assert "Reading: 50%" in rxcard("decode", save(levels)).err


def test_noise_at_the_end_is_left_out(save, levels, result):
    noise = np.random.default_rng(0).integers(2, size=(2000, levels.shape[1]), dtype=np.uint8)
    status, seen, light = checked(save(np.vstack([levels, noise])))
    assert (status, seen["violations"]) == (0, [])
    assert "look like noise" in seen["warnings"][0]
    np.testing.assert_allclose(light, result.light, rtol=0.002)


def test_a_fault_is_reported_at_its_time(save, levels, rate_hz):
    faulty, at = with_a_long_latch(levels, len(levels) // 2)
    status, seen, _ = checked(save(faulty))
    first = seen["violations"][0]
    assert (status, first["rule"], first["count"]) == (1, "le-width", 1)
    assert first["time_s"] * rate_hz == pytest.approx(at + 18, abs=1)
    alone = rxcard("decode", "cut.sr", "--json").json
    assert {"name": "unknown", "le_width": 4, "seen": 1} in alone["commands"]


def test_a_long_capture_is_taken_in_pieces(save, result, rate_hz, monkeypatch):
    whole = sample(result.trace, rate_hz, START_PS // 4)
    path = save(with_a_long_latch(whole, len(whole) // 4)[0])
    _, in_one, _ = checked(path)
    rows = read_capture(Path(path)).rows * 3 // 5
    for module in (recognize, checking):
        monkeypatch.setattr(module, "PIECE_ROWS", rows)
    monkeypatch.setattr(recognize, "OVERLAP_ROWS", 500)
    monkeypatch.setattr(checking, "FRAMES_IN_A_PIECE", 3)
    monkeypatch.setattr(checking, "judge", counted := Mock(wraps=judge))
    _, in_pieces, light_of_last = checked(path)
    assert in_pieces["commands"] == in_one["commands"]
    assert counted.call_count > 1
    assert [v["rule"] for v in in_pieces["violations"]] == [v["rule"] for v in in_one["violations"]]
    np.testing.assert_allclose(light_of_last, result.light, rtol=0.002)


def test_a_broken_guess_is_a_warning_at_its_time(save, result, rate_hz, monkeypatch):
    whole = sample(result.trace, rate_hz, START_PS // 4)
    path = Path(save(with_a_long_latch(whole, len(whole) // 4)[0]))
    certain = api.judge_capture("wall.toml", path).violations

    def only_guesses(trace, plan, **faults):
        judged = judge(trace, plan, **faults)
        return replace(judged, violations=[], warnings=judged.broken_rules)

    monkeypatch.setattr(checking, "judge", only_guesses)
    monkeypatch.setattr(checking, "PIECE_ROWS", read_capture(path).rows * 3 // 5)
    monkeypatch.setattr(checking, "FRAMES_IN_A_PIECE", 3)
    guessed = api.judge_capture("wall.toml", path)
    assert (guessed.violations, guessed.warnings[0].rule) == ([], "le-width")
    assert guessed.warnings[0].time_s == pytest.approx(certain[0].time_s)


def test_every_excused_rule_is_some_models():
    tables = (rules.ROWS, rules.SPWM, rules.GATED, rules.BCM, rules.MY9366)
    assert {*checking.NO_VSYNC, *checking.ROW_RULES} <= {rule for table in tables for rule in table}


def test_eight_channels_with_no_names(save, levels, result):
    pins = ["clk", "lat", "oe", "a", "b", "j1_r1", "j1_g1", "j1_r2"]
    path = save(
        levels[:, [result.trace.names.index(pin) for pin in pins]], [f"D{n}" for n in range(8)]
    )
    assert "--pin D0=clk" in rxcard("decode", path).err
    mapping = ("--pin", "D0=CLK,D1=latch", "--pin", "d2=#OE,D3=A,D4=B,D5=R1,D6=G1,D7=R2")
    status, seen, light = checked(path, *mapping)
    assert (status, seen["chip"]) == (0, "DP3252")
    assert any("lacks j1_b1, j1_g2, j1_b2" in warning for warning in seen["warnings"])
    assert not any("differ" in warning for warning in seen["warnings"])
    expected = result.light.copy()
    expected[..., 2] = expected[4:, :, 1] = 0
    np.testing.assert_allclose(light, expected, rtol=0.002)


@pytest.mark.parametrize(
    ("lost", "known", "warning"),
    [
        ("oe", {"chip": "DP3252", "row_driver": "binary", "scan": 4}, None),
        ("b", {"chip": "DP3252", "scan": 4}, "sent 4 lines, but the address pins show 2"),
        ("lat", {"chip": None, "row_driver": "binary", "scan": 4}, "lacks LAT"),
        ("clk", {"chip": None, "row_driver": "binary", "scan": 4}, "lacks CLK"),
    ],
)
def test_a_missing_pin(save, levels, result, lost, known, warning):
    names = ["spare" if name == lost else name for name in result.trace.names]
    done = rxcard("decode", save(levels, names), "--json")
    assert known.items() <= done.json.items()
    assert done.json["refresh_hz"] == pytest.approx(result.refresh_hz, rel=0.01)
    assert warning in done.err if warning else "Warning" not in done.err
    judged = rxcard("decode", "cut.sr", "--wall", "wall.toml")
    assert judged.status == (0 if lost == "b" else 2)
    assert lost.upper() in judged.err


@pytest.mark.parametrize("samples", [0.8, 1.3, 2.2, 3.3])
def test_too_few_samples_for_each_clock(result, tmp_path, samples):
    rate_hz = round(samples * result.plan.driver.clock_hz)
    path = capture(tmp_path / "a.sr", result.trace, rate_hz, START_PS)
    assert "too low" in rxcard("decode", path).err
    if samples < 2:  # A VCD does not say how it was sampled.
        write_vcd(read_capture(path).trace(), tmp_path / "a.vcd")
        assert "too low" in rxcard("decode", tmp_path / "a.vcd").err


def test_a_capture_too_short_for_a_picture(save, levels, rate_hz, result, tmp_path):
    path = save(levels[: int(0.9 * rate_hz / result.frame_rate_hz)])
    done = rxcard("decode", path, "--wall", "wall.toml", "--json")
    assert (done.json["violations"], "no whole picture" in done.err) == ([], True)
    done = rxcard("decode", path, "--wall", "wall.toml", "-o", "a.png")
    assert (done.status, (tmp_path / "a.png").exists()) == (2, False)


def test_another_wall_than_the_captures(save, levels, tmp_path):
    save_wall(tmp_path / "wall.toml", merged(CARD.tables(), panel={"width": 64}))
    done = rxcard("decode", save(levels), "--wall", "wall.toml")
    assert done.status == 1
    assert "chain length is 32 in the capture, 64 in the wall" in done.err
    assert "data-bits" in done.err


@pytest.mark.parametrize("chip", ["plain", "MY9366", "ICN2053", "FM6373", "TM512AC"])
def test_another_chip_than_the_captures(save, levels, tmp_path, chip):
    save_wall(tmp_path / "wall.toml", Card(chip).tables())
    assert rxcard("decode", save(levels), "--wall", "wall.toml").status == 1


def test_a_new_chip_is_recognized_from_its_file_alone(save, levels, monkeypatch):
    known = find_chip("DP3252")
    novel = known.model_copy(
        update={"name": "X1", "commands": known.commands.model_copy(update={"data_latch": 4})}
    )
    monkeypatch.setattr(dialects, "list_chips", lambda: [known, novel])
    levels = levels.copy()
    lat = levels[:, 1].astype(int)
    rises, falls = np.flatnonzero(np.diff(lat) > 0), np.flatnonzero(np.diff(lat) < 0)
    for rise, fall in zip(rises, falls[falls > rises[0]], strict=False):
        levels[rise - 12 : fall, 1] |= fall - rise < 6
    assert rxcard("decode", save(levels), "--json").json["chips"] == ["X1"]


def test_names_stay_text_in_the_wall_file(save, levels, tmp_path):
    path = (tmp_path / save(levels)).rename(tmp_path / 'a\n[power]\nlimit = "1 A" \x1b.sr')
    assert rxcard("decode", path, "-o", "new.toml").status == 0
    text = (tmp_path / "new.toml").read_text()
    assert set(tomllib.loads(text)) == {"board", "panel", "timing"}
    assert "\x1b" not in text


def test_what_the_card_cannot_copy_is_a_comment(result, tmp_path):
    trace = result.trace
    write_vcd(replace(trace, times=trace.times // 50, end=trace.end // 50), tmp_path / "a.vcd")
    done = rxcard("decode", tmp_path / "a.vcd", "--write-wall", tmp_path / "new.toml")
    assert "cannot copy the capture's" in done.err
    assert "\n# frame_rate = " in (tmp_path / "new.toml").read_text()
    assert rxcard("plan", tmp_path / "new.toml").status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--light", "l.npy"], "Add --wall"),
        (["--write-wall", "wall.toml"], "exists already"),
        (["--write-wall", "cut.sr"], "is read by this command"),
        (["--write-wall", "new.toml", "--wall", "wall.toml"], "does not go with --wall"),
        (["--write-wall", "new.toml", "--board", "icebraker"], 'Did you mean "icebreaker"'),
        (["--pin", "clk"], "is not CHANNEL=PIN"),
        (["--rate", "fast"], 'the sample rate is "fast"'),
    ],
)
def test_bad_options(save, levels, options, message):
    done = rxcard("decode", save(levels[:100]), *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["DP3252", "DP3246B"])
def test_registers_that_detection_writes_are_the_walls_own(chip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = Card(chip).tables()
    save_wall("without.toml", tables)
    save_wall("with.toml", merged(tables, detect={"at_power_up": True, "delay": "1 ms"}))
    assert rxcard("sim", "with.toml", "--vcd", "pins.vcd").status == 0
    assert "differ" not in rxcard("decode", "pins.vcd", "--wall", "with.toml").err
    assert "differ in the registers" in rxcard("decode", "pins.vcd", "--wall", "without.toml").err


def test_a_dmx_line_does_not_pass_as_a_scanned_wall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_wall("wall.toml", CARD.tables())
    write_vcd(simulated(Card("TM512AC")).trace, Path("dmx.vcd"))
    done = rxcard("decode", "dmx.vcd", "--wall", "wall.toml")
    assert done.status == 2
    assert "dmx.vcd: holds DMX512" in done.err
