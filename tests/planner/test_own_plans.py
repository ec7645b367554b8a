"""Plans that are made in Python: from tables, for any clock and for any platform."""

import re
import tomllib
from fractions import Fraction

import pytest
from amaranth_boards.arty_a7 import ArtyA7_35Platform
from amaranth_boards.icebreaker import ICEBreakerPlatform
from amaranth_boards.upduino_v1 import UpduinoV1Platform

from rxcard import api
from rxcard.planner.fingerprint import fingerprint
from support.measures import assert_exact
from support.outside import ROOT
from support.walls import BCM_TIMING, random_picture, show, wall_tables

WALL = ROOT / "examples/dp3252.toml"
PANELS = {"DP3252": (32, 8, 4), "ICN2053": (32, 8, 4), "MY9366": (16, 4, 2), "TM512AC": (4, 2)}
PANELS |= {"DP3246B": (32, 8, 4), "FM6373": (32, 8, 4)}


def test_tables_give_the_plan_that_their_file_does():
    from_tables, from_file = api.plan(tomllib.loads(WALL.read_text())), api.plan(WALL)
    assert from_tables.summary() == from_file.summary()
    assert fingerprint(from_tables) == fingerprint(from_file)
    with pytest.raises(api.InputError, match=r'panel.hight: unknown key. Did you mean "height"'):
        api.plan(wall_tables("DP3252", (64, 32, 16), panel={"hight": 3}))


@pytest.mark.parametrize("chip", PANELS)
@pytest.mark.parametrize("clock", [12e6, "25.175 MHz", 100_000_000, Fraction(10**8, 3)])
def test_every_family_plans_for_a_given_clock(chip, clock):
    plan = api.plan(wall_tables(chip, PANELS[chip]), core_clock=clock)
    assert plan.core_hz == (25_175_000 if isinstance(clock, str) else clock)
    assert (plan.core_hz / plan.driver.clock_hz).denominator == 1


def test_a_card_on_an_odd_clock_has_the_rates_of_its_plan(tmp_path):
    plan = api.plan(wall_tables("plain", (32, 8, 4), timing=BCM_TIMING), core_clock="25.175 MHz")
    result = show(plan, picture := random_picture(plan))
    assert_exact(result, picture)
    assert result.frame_rate_hz == pytest.approx(float(plan.driver.frame_rate_hz), rel=1e-4)
    with pytest.raises(api.InputError, match=r'timing.core_clock: .* nearest is "25125000 Hz"'):
        api.build(plan, tmp_path)


@pytest.mark.parametrize("platform", [ICEBreakerPlatform(), ICEBreakerPlatform, "icebreaker"])
def test_a_platform_gives_its_clock_and_its_memory(platform):
    plan = api.plan(ROOT / "examples/dp3369s.toml", platform=platform)
    assert (plan.core_hz, plan.store.kind) == (12_000_000, "spram")
    assert plan.summary()["board"] == "ICEBreakerPlatform"
    assert api.plan(plan, core_clock=48e6).summary()["core_hz"] == 48e6
    with pytest.raises(api.InputError, match="names no pins"):
        api.build(plan)


def test_no_wall_is_too_large_for_an_fpga_that_is_not_known():
    tables = wall_tables("DP3369S", (128, 64, 32), board=None, wall={"rows": 8, "chains": 8})
    plan = api.plan(tables, platform=ArtyA7_35Platform())
    assert (plan.core_hz, plan.store.kind) == (100_000_000, "bram")
    with pytest.raises(api.InputError, match="do not fit the ICEBreakerPlatform"):
        api.plan(tables, platform=ICEBreakerPlatform(), core_clock=48e6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"platform": UpduinoV1Platform()}, "Give core_clock too"),
        ({"platform": 5}, "is not an Amaranth platform"),
        ({"platform": "ulx3s_25"}, 'Did you mean "ULX3S_25F_Platform"'),
        ({"core_clock": 25}, "core_clock: must be at least"),
        ({"core_clock": "fast"}, "core_clock"),
    ],
)
def test_what_cannot_serve_is_refused(options, message):
    with pytest.raises(api.InputError, match=re.escape(message)):
        api.plan(WALL, **options)


def test_an_input_that_needs_a_faster_clock_says_so():
    tables = wall_tables("DP3252", (32, 8, 4), input={"serial": {"baud": 3_000_000}})
    with pytest.raises(api.InputError, match=r"too fast for the clock .* Use 2500000 or less"):
        api.plan(tables, core_clock="10 MHz")


def test_tables_may_hold_paths():
    tables = wall_tables("DP3252", (64, 32, 16), picture={"start": ROOT / "examples/sunset.png"})
    assert api.plan(tables).start.picture.shape == (32, 64, 3)
