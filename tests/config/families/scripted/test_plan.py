"""Plans for the gray-clock and ROW-pulse chips."""

import pytest

from rxcard.config.chips.catalog import list_chips
from rxcard.config.errors import InputError
from support.chip_walls import chip_wall

CHIPS = [chip.name for chip in list_chips() if chip.family in ("gclk", "rowpulse")]


def wall(chip, panel="", timing="", scan=16, **more):
    return chip_wall(chip, 64, 2 * scan, f"scan = {scan}\n{panel}", timing, **more)


@pytest.mark.parametrize("chip", CHIPS)
def test_the_plan_has_every_figure_and_names_those_it_cannot_work_out(chip):
    plan = wall(chip, scan=8)
    figures = plan.summary()
    assert figures["frame_rate_hz"] == pytest.approx(60, rel=0.01)
    assert figures["refresh_hz"] == pytest.approx(3840 * (1 + (chip == "FM6363")), rel=0.01)
    assert figures["gray_levels"] >= 4096 and 0.25 < figures["duty"] < 1
    assert figures["clock_hz"] <= 25e6 and set(figures["unknown"]) < set(figures)
    assert ("duty" in figures["unknown"]) == (plan.chip.family == "rowpulse")
    assert "Not known" in plan.drive.facts


@pytest.mark.parametrize(("bits", "passes"), [(7, 1), (10, 8), (14, 128)])
def test_a_frame_has_a_pulse_of_the_gray_clock_for_every_level(bits, passes):
    drive = wall("ICN2053", timing=f"refresh = 60\ngray_bits = {bits}", scan=8).drive
    assert drive.gray_levels == 2**bits and drive.schedule.passes % passes == 0


def test_the_mbi5153_comes_down_to_one_whole_cycle():
    plan = wall("MBI5153")
    assert (plan.drive.schedule.passes, plan.drive.gray_levels) == (32, 2**14)
    assert "refresh = 1920" in plan.warnings[0]


def test_a_script_is_that_of_the_working_driver():
    script = wall("FM6373").drive.script
    sent = [
        (
            script.instructions[n].le,
            script.instructions[n].bits and word and script.words.words[word][0],
        )
        for n, word in script.frame
    ]
    keys = [(5, 0x00AA), (5, 0x01AA), (5, None), (5, 0x0055), (5, 0x0155)]
    assert sent == [(3, 0), (11, 0), (14, 0), *keys]
    assert script.words.words[0] == (0x020F,) * 3


@pytest.mark.parametrize(
    ("chip", "panel", "timing", "message"),
    [
        ("ICN2053", "", 'edge = "dual"', "rising edges only"),
        ("ICN2053", "gain = 0.5", "", "no current gain is known"),
        ("FM6373", 'current = "5 mA"', "", "panel.current: does not apply"),
        ("ICND1065L", "", "gray_bits = 13", "words have 12 bits"),
        ("FM6373", 'registers = "021F"', "", "is 31, but a scan of 16 needs 15"),
        ("ICN2053", "registers = { refresh_multiplier = [1, 2, 3] }", "", "one value"),
        ("ICN2053", "registers = { 0x06 = 0 }", "", "no such register"),
        ("MBI5153", "", "refresh = 7680\nframe_rate = 60", "nearest settings that work"),
        ("MBI5153", "", 'blanking = "900 us"\nclock = "2 MHz"', "too near 20%"),
    ],
)
def test_refusals(chip, panel, timing, message):
    with pytest.raises(InputError, match=message):
        wall(chip, panel, timing)
