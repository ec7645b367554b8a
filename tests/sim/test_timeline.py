"""The timeline of a trace, against what the plan sends and what the models find."""

from dataclasses import replace

import numpy as np
import pytest

from rxcard import testing
from rxcard.api import InputError
from rxcard.sim.captures.capture import capture_of
from rxcard.sim.decode import timelines
from rxcard.sim.decode.recognize import recognize
from rxcard.sim.timeline import TimeSpan
from support.families import FAMILIES, picture_for, shown

WALLS = [*FAMILIES, "DP3369S, dual edge", "DP3246B, dual edge"]


def texts(entries):
    return [str(entry).partition("us  ")[2] for entry in entries]


@pytest.mark.parametrize("name", WALLS)
def test_power_up_and_two_frames_fit_two_screens_in_order(name):
    entries = shown(name).timeline()
    assert 2 <= len(entries) <= 70
    assert [entry.time_s for entry in entries] == sorted(entry.time_s for entry in entries)
    assert not [text for text in texts(entries) if "no command" in text or "no row" in text]


@pytest.mark.parametrize("name", [name for name in WALLS if name not in ("plain", "TM512AC")])
def test_the_writes_are_what_the_models_chips_hold(name):
    result = shown(name)
    written = {each.address: each.values for entry in result.timeline() for each in entry.writes}
    held = result.observation.registers
    assert written.keys() == result.plan.driver.registers.values.keys()
    for address, values in written.items():
        assert values == tuple(held[f"j1_{color}1"][address][-1] for color in "rgb")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        (
            "DP3252",
            [
                "VSYNC",
                "64 x DATA_LATCH",
                "rows 0 to 3, 4 times: ROW high for 4 clocks (15 x), 12 clocks (1 x)",
            ],
        ),
        ("DP3369S, dual edge", ["SDR", "DDR", "64 x DATA_LATCH", "WR_CFG: reg02=03"]),
        ("FM6373", ["PREAMBLE", "WR_CFG 00AA", "WR_CFG: reg02=03"]),
        ("MY9366", ["INITIAL", "2 x DATA_LATCH"]),
        ("DP3246B, dual edge", ["32 x DATA_LATCH", "WR_REG1: reg01=00FF"]),
    ],
)
def test_commands_have_their_protocols_names(name, lines):
    assert set(lines) <= set(texts(shown(name).timeline()))


@pytest.mark.parametrize(("name", "pulses"), [("ICN2053", 138), ("MY9366", 129), ("FM6373", None)])
def test_a_frame_has_the_plans_passes(name, pulses):
    result = shown(name)
    first = next(entry for entry in result.timeline() if entry.kind == "rows")
    driver = result.plan.driver
    assert first.name == f"rows 0 to {driver.rows.lines - 1}"
    assert first.count == driver.refresh_hz / driver.frame_rate_hz
    assert pulses is None or first.detail == f"gray clock of {pulses} pulses"


def test_bit_planes_are_told_apart():
    passes = [entry for entry in shown("plain").timeline() if entry.kind == "rows"][:-1]
    assert {entry.name for entry in passes} == {"rows 0 to 3"}
    assert len({entry.detail for entry in passes}) == 6  # The top plane is two of the next.


def test_a_packet_gives_its_levels():
    result = shown("TM512AC")
    levels = " ".join(map(str, picture_for(result.plan).ravel()[:8]))
    assert texts(result.timeline())[0].endswith(f"mark 12 us, 24 slots: {levels} ...")


def test_a_short_span_is_not_folded_and_folds_lose_nothing():
    result = shown("DP3369S, dual edge")
    upload = next(entry for entry in result.timeline() if entry.name == "DATA_LATCH")
    half_s = (upload.end_s - upload.time_s) / 2
    singles = [
        *result.timeline(upload.time_s, half_s),
        *result.timeline(upload.time_s + half_s, half_s),
    ]
    assert texts(singles[1:]) == ["DATA_LATCH: LE 1 on both edges, 32 bits since the last"] * 63
    assert result.timeline("1 s") == result.timeline(0, 0) == []
    with pytest.raises(InputError, match="duration"):
        result.timeline(0, "soon")


def test_a_violation_is_marked_among_its_commands():
    result = shown("DP3252")
    trace, upload = result.trace, [e for e in result.timeline() if e.name == "DATA_LATCH"][1]
    packed = trace.packed.copy()
    latches = trace.changes("lat")[trace.times[trace.changes("lat")] >= round(upload.time_s * 1e12)]
    first, stop = latches[20], trace.changes("clk", 0)[trace.changes("clk", 0) > latches[20]][6]
    packed[first:stop] |= trace.mask(["lat"])
    judged = testing.judge(result.plan, replace(trace, packed=packed))
    lines = judged.violation_lines()
    mark = next(n for n, line in enumerate(lines) if line.startswith(">"))
    assert "le-width" in lines[0] and lines[mark].endswith("le-width")
    assert "10 x DATA_LATCH" in lines[mark - 2] and "LE 7 (no command)" in lines[mark - 1]
    assert "53 x DATA_LATCH" in lines[mark + 1]
    assert len(lines) <= 14 * len(judged.violations)


@pytest.mark.parametrize("name", ["DP3369S, dual edge", "DP3246B, dual edge", "TM512AC"])
def test_a_long_capture_is_read_from_the_time_that_is_wanted(name, monkeypatch):
    result = shown(name)
    capture, rows = capture_of(result.trace), len(result.trace.times)
    monkeypatch.setattr(timelines, "PIECE_ROWS", rows * 2 // 3)
    monkeypatch.setattr(timelines, "OVERLAP_ROWS", rows // 20)
    holding = timelines.timelines_of(capture, recognize(capture).findings, result.plan)
    span = TimeSpan(int(np.quantile(result.trace.times, 0.45)))
    assert holding(0).end_ps < result.trace.end == holding(span.start_ps).end_ps
    assert holding(span.start_ps).entries(span) == result.timeline(span.start_ps / 1e12) != []
