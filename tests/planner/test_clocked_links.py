"""The plans of the video and SPI inputs: pins, core clocks and FIFOs."""

from fractions import Fraction

import pytest

from rxcard import api
from rxcard.boards.catalog import list_boards
from rxcard.config.errors import InputError
from rxcard.planner.facts import facts
from rxcard.planner.store.intake import Intake, fifo_depth
from support.command import rxcard
from support.walls import plan_of, save_wall, wall_tables

VGA = {"width": 640, "height": 480}


def wall(board, size=(64, 32, 16), **tables):
    return wall_tables("DP3252", size, board=board, **tables)


@pytest.mark.parametrize("link", ["video", "spi"])
def test_an_empty_table_plans_on_every_board_that_has_room(link):
    for name in (board.name for board in list_boards()):
        if "5a-75" in name:
            with pytest.raises(InputError, match=f"input.{link}: .*only drive outwards"):
                plan_of(wall(name, input={link: {}}))
        elif (name, link) == ("icebreaker", "video"):
            with pytest.raises(InputError, match="needs 27 pins, and icebreaker has at most 14"):
                plan_of(wall(name, input={link: {}}))
        else:
            plan = plan_of(wall(name, input={link: {}}))
            assert list(plan.inputs.clocks_hz) == [link]
            assert plan.store.live and not plan.inputs.control
            assert not any("pace" in warning for warning in plan.warnings)


def test_a_platform_of_your_own_may_have_both():
    tables = wall("", (32, 8, 4), input={"video": {}, "spi": {}})
    plan = api.plan(tables, platform="ICEBreakerPlatform")
    assert plan.inputs.clocks_hz == {"video": 40_000_000, "spi": 30_000_000}


@pytest.mark.parametrize(
    ("link", "connector", "complaint"),
    [
        ("spi", "J16", "shares its pins with J16. Move the panels"),
        ("video", "J13", "shares its pins with J13. Leave J13 free"),
        ("video", "J12", 'Use format = "666", or leave J12 free'),
    ],
)
def test_a_connector_that_shares_pins_is_refused(link, connector, complaint):
    tables = wall("colorlight-i5-v7.0", wall={"connectors": [connector]}, input={link: {}})
    with pytest.raises(InputError, match=complaint):
        plan_of(tables)


def test_the_fifo_holds_what_a_slow_or_stalled_store_falls_behind():
    rate = Fraction(10**6)
    assert fifo_depth(10_000, rate, Intake(rate)) == 256
    assert fifo_depth(10_000, rate, Intake(rate), burst=300) == 512
    assert fifo_depth(10_000, rate, Intake(rate, stall_s=Fraction(1, 1000))) == 1024
    assert fifo_depth(10_000, rate, Intake(rate / 2)) == 8192
    assert fifo_depth(400, rate, Intake(rate / 2, stall_s=Fraction(1))) == 512


def test_a_window_of_a_wide_mode_needs_no_faster_core():
    bare = plan_of(wall("ulx3s-25f"))
    assert plan_of(wall("ulx3s-25f", canvas=VGA, input={"video": {}})).core_hz == bare.core_hz
    assert plan_of(wall("ulx3s-25f", input={"video": {}})).core_hz > 36e6 > bare.core_hz


def test_a_fixed_core_gets_a_long_fifo_or_a_refusal_whose_remedies_work():
    slow = {"timing": {"core_clock": "25 MHz"}}
    plan = plan_of(wall("ulx3s-25f", input={"video": {}}, **slow))
    assert plan.video.fifo_depth >= 64 * 32 * (1 - 25 / 40)

    large = {"wall": {"columns": 3, "rows": 3, "chains": 3}, **slow}
    with pytest.raises(InputError, match=r"input.video.clock: .*\[canvas\]") as refusal:
        plan_of(wall("ulx3s-85f", input={"video": {"clock": "100 MHz"}}, **large))
    clock = refusal.value.remedy.split('"')[1]
    assert plan_of(wall("ulx3s-85f", input={"video": {"clock": clock}}, **large))
    assert plan_of(wall("ulx3s-85f", canvas=VGA, input={"video": {"clock": "100 MHz"}}, **large))


@pytest.mark.parametrize(
    ("link", "keys", "complaint"),
    [
        ("spi", {"clock": "50 MHz"}, "must be from 100 kHz to 30 MHz"),
        ("video", {"clock": 25.175}, "must be from 1 MHz to 165 MHz"),
        ("video", {"format": 444}, "Choose from: 888, 666, 565"),
    ],
)
def test_a_value_past_its_limit_is_refused(link, keys, complaint):
    with pytest.raises(InputError, match=f"input.{link}.*{complaint}"):
        plan_of(wall("ulx3s-25f", input={link: keys}))


def test_the_plan_says_how_to_set_the_source_up():
    video = {"clock": "25.175 MHz", "format": "RGB565"}
    rows = facts(plan_of(wall("ulx3s-25f", canvas=VGA, input={"video": video, "spi": {}})))
    assert rows["Video"].startswith("640x480 or larger, in 565, at up to 25.175 MHz")
    assert "921,600 bytes of RGB a frame" in rows["SPI"]


@pytest.mark.parametrize("link", [{"spi": {}}, {"video": {}}, {"stream": True}], ids=str)
def test_the_commands_know_a_card_that_has_no_other_input(tmp_path, link):
    path = save_wall(tmp_path / "wall.toml", wall("ulx3s-25f", input=link))
    assert "xLights" not in rxcard("plan", path).out
    offset = rxcard("locate", path, 1, 2, "--json").json["spi_offset"]
    assert offset == (3 * (2 * 64 + 1) if "spi" in link else None)
    for command in ("control", "serve"):
        finished = rxcard(command, path)
        assert finished.status == 2 and f"has only input.{min(link)}" in finished.err
