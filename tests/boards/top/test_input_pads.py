"""The pins of the video and SPI inputs: in board files, in constraints and in stamps."""

import csv
import re

import pytest
from amaranth import Module
from amaranth.lib import wiring

from rxcard import api
from rxcard.boards.build import prepare
from rxcard.boards.catalog import find_board
from rxcard.boards.flash.bitstream import checked_bitstream
from rxcard.boards.tools.flow import CONSTRAINTS, constrained_balls
from rxcard.config.errors import InputError
from rxcard.gateware import Card, PanelDriver
from rxcard.gateware.inputs.spi import SPI_PINS, SpiLink
from support.manual import section
from support.outside import shared
from support.walls import BCM_TIMING, SPWM_TIMING, plan_of, save_wall, wall_tables

# As the stamps of bitstreams hold them that were built before there were these inputs.
PINOUTS = {
    "icebreaker": "ac17b07ad9da8c11",
    "ice40-hx8k-breakout": "7c3aac37986ae32e",
    "ulx3s-85f": "731149e7dfe06120",
    "colorlight-i9-v7.2": "e076d803a35b22b3",
    "colorlight-5a-75b-v8.0": "0307db87ff282b2f",
}


def tables(board, links, **more):
    picture = {"patterns": ["test"]}
    return wall_tables(
        "DP3252", (32, 8, 4), board=board, timing=SPWM_TIMING, picture=picture, input=links, **more
    )


def constraints(name, links, **more):
    plan, board = plan_of(tables(name, links, **more)), find_board(name)
    files, clocks = prepare(Card(plan), plan.core_hz, board)
    text = files[CONSTRAINTS[board.family]]
    balls = {re.sub(r"^card_|_0__io", "", k): v for k, v in constrained_balls(text).items()}
    assert len(set(balls.values())) == len(balls)
    return balls, clocks, text


def read(folder, text):
    (folder / "mine.toml").write_text(text)
    return find_board("mine.toml", folder)


def test_both_inputs_are_placed_and_timed_and_hsync_gives_way():
    balls, clocks, text = constraints("ulx3s-25f", {"video": {"clock": "32 MHz"}, "spi": {}})
    assert (clocks["video"], clocks["spi"]) == (32e6, 30e6)
    assert re.search(r'FREQUENCY PORT "card_video_clk\w+" 32000000', text)
    assert [balls[name] for name in ("video_color[0]", "video_color[23]")] == ["A6", "E13"]
    assert balls["spi_cs_n"] == find_board("ulx3s-25f").file.video.hsync
    assert "video_hsync" not in balls


def test_connectors_give_up_their_pins_only_as_far_as_the_format_needs():
    balls, _, _ = constraints("colorlight-i5-v7.0", {"video": {"format": 565}})
    assert "video_color[15]" in balls and "video_color[16]" not in balls
    assert "video_hsync" in balls
    assert "j12_r1" in balls and "j13_r1" not in balls


@pytest.mark.parametrize(
    ("name", "title", "table", "groups"),
    [
        ("ulx3s-25f", "ULX3S", "ulx3s", ["gpio", "gpio"]),
        ("ice40-hx8k-breakout", "iCE40-HX8K breakout", "", ["header4", "header3"]),
        ("icebreaker", "iCEBreaker", "icebreaker-hub75-pmod", ["pmod2"]),
    ],
)
def test_the_manual_names_the_header_pins_of_the_boards_file(name, title, table, groups):
    with shared(f"data/pins/{table or name}.csv").open() as file:
        balls = {(row["group"], row["signal"]): row["ball"] for row in csv.DictReader(file)}
    rows = re.findall(
        r"^\| (SPI|Video)[^|]* \| [^|]+ \| ([^|]+) \|$", section("boards.md", title), re.M
    )
    listed = {"SPI": [], "Video": []}
    for link, pins in rows:
        group = groups[link == "Video"]
        listed[link] += [balls[group, f"p{pin}" if pin.isdigit() else pin] for pin in pins.split()]
    spi, video = find_board(name).file.spi, find_board(name).file.video
    assert listed["SPI"] == [spi.sck, spi.copi, spi.cs_n]
    wanted = [video.clk, video.de, video.hsync, video.vsync, *video.data] if video else []
    assert listed["Video"] == wanted


def test_stamps_hold_these_pins_only_where_a_bitstream_uses_them(tmp_path):
    for name, start in PINOUTS.items():
        assert find_board(name).pinout_sha256.startswith(start)
    base = find_board("icebreaker")
    moved = read(tmp_path, 'based_on = "icebreaker"\nspi.copi = "27"')
    assert base.using(["core"]).pinout_sha256 in moved.pinouts
    assert base.using(["core", "spi"]).pinout_sha256 in base.pinouts - moved.pinouts


def test_a_file_that_has_its_own_use_for_such_a_pin_still_opens(tmp_path):
    board = read(tmp_path, 'based_on = "ulx3s-25f"\nled.pin = "A6"')
    assert board.file.spi and not board.file.video
    save_wall(tmp_path / "wall.toml", tables("mine.toml", {"video": {}}))
    with pytest.raises(InputError, match=r"gives this input no pins. Add \[video\]"):
        plan_of(tmp_path / "wall.toml")
    assert read(tmp_path, 'based_on = "icebreaker"\nconnectors.J2 = "27 25 21 19 26 23"').file.spi


ON_J8 = 'based_on = "colorlight-5a-75b-v8.0"\nspi = { sck = "D16", copi = "E15", cs_n = "C16" }\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (ON_J8, "spi.sck: .*only drives outwards.*outputs_only = false"),
        ('based_on = "icebreaker"\nspi.sck = "10"', "spi.sck: pin 10 is already used by button"),
        ('based_on = "ulx3s-25f"\nvideo.data = "A6 B6"', "video.data: needs 16 or 18 or 24 pins"),
        ('based_on = "ulx3s-25f"\nvideo.de = "A6"', "already used by video.de"),
    ],
)
def test_a_mistake_in_these_tables_is_named(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)


def test_a_card_whose_buffers_were_replaced_may_have_an_input(tmp_path):
    assert read(tmp_path, f"outputs_only = false\n{ON_J8}").target.spi_replaces == ("J8",)


class SpiToOneColor(wiring.Component):
    """The link with no frame store behind it, which is quick to build."""

    def __init__(self, plan):
        self.link, self.driver = SpiLink(plan.spi, plan.core_hz), PanelDriver(plan)
        super().__init__({"spi": wiring.In(SPI_PINS)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.link, m.submodules.driver = link, driver = self.link, self.driver
        wiring.connect(m, wiring.flipped(self.spi), link.pins)
        m.d.comb += [link.write.ready.eq(1), driver.request.ready.eq(driver.color.ready)]
        m.d.comb += driver.color.valid.eq(driver.request.valid)
        with m.If(link.write.valid):
            m.d.sync += driver.color.payload.eq(link.write.payload.color)
        return m


@pytest.mark.slow
def test_spi_meets_30_mhz_on_the_icebreaker_and_its_pins_are_stamped(tmp_path):
    wall = wall_tables("plain", (32, 8, 4), timing=BCM_TIMING, memory={"frame_store": False})
    report = api.build(wall, tmp_path / "out", design=SpiToOneColor)
    assert report.clocks["spi"].fmax_hz >= report.clocks["spi"].needed_hz == 30e6
    assert checked_bitstream(report.bitstream, find_board("icebreaker"))
    (tmp_path / "icebreaker.toml").write_text('based_on = "icebreaker"\nspi.copi = "27"')
    with pytest.raises(InputError, match="built for other pins"):
        checked_bitstream(report.bitstream, find_board("icebreaker.toml", tmp_path))
