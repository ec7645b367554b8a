"""A board file's [pads] table, from the file to the constraints and the routed design."""

import re

import pytest

from rxcard.boards.build import build_card, prepare
from rxcard.boards.catalog import find_board
from rxcard.boards.top.platform import resources
from rxcard.config.errors import InputError
from support.boards.toy_card import ToyCard


def board_with(tmp_path, text, base="ulx3s-25f"):
    (tmp_path / "board.toml").write_text(f'based_on = "{base}"\n{text}')
    return find_board("board.toml", tmp_path)


LAYERED = """
[pads]
drive = "8 mA"
panel.drive = "4mA"
CLK = { drive = 0.016, slew = "Fast" }
data.slew = "fast"
"""


def test_the_narrowest_setting_wins(tmp_path):
    board = board_with(tmp_path, LAYERED)
    lpf = prepare(ToyCard(), board.clock.rate, board)[0]["card.lpf"]
    found = dict(re.findall(r'IOBUF PORT "card_(\w+?)_0__io" .* SLEWRATE=(.*);', lpf))
    assert found["clk"] == "FAST DRIVE=16"
    assert found["j1_g2"] == "FAST DRIVE=4"
    assert found["a"] == found["b"] == found["lat"] == "SLOW DRIVE=4"
    assert found["led"] == "SLOW DRIVE=8"
    assert board.pinout_sha256 == find_board("ulx3s-25f").pinout_sha256


@pytest.mark.parametrize(("table", "slew"), [("pads", "FAST"), ("pads.sdram", "SLOW")])
def test_the_sdram_stays_fast_unless_its_own_table_says_otherwise(table, slew, tmp_path):
    board = board_with(tmp_path, f'[{table}]\nslew = "slow"\nstandard = "lvcmos25"')
    (sdram,) = (each.attrs for each in resources(board) if each.name == "card_sdram")
    assert (sdram["SLEWRATE"], sdram["IO_TYPE"]) == (slew, "LVCMOS25")


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ('pads.drive = "6 mA"', "ulx3s-25f", 'pads.drive: must be "4 mA"'),
        ("pads.drive = 8", "ulx3s-25f", 'pads.drive: must be "4 mA"'),
        ('pads.clk.slew = "quick"', "ulx3s-25f", 'pads.clk.slew: "quick" is not a choice'),
        ('pads.panels.slew = "fast"', "ulx3s-25f", 'Did you mean "panel"'),
        ('pads.standard = "LVDS"', "ulx3s-25f", '"LVDS" is not a choice'),
        (
            'pads = { standard = "LVCMOS25", oe.drive = "4 mA" }',
            "ulx3s-25f",
            "pads.oe.drive: the open tools can set no drive for LVCMOS25",
        ),
        ('pads.slew = "fast"', "icebreaker", "pads: an iCE40's pads have one drive"),
    ],
)
def test_a_setting_that_would_not_take_effect_is_refused(text, base, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        board_with(tmp_path, text, base)


@pytest.mark.slow
def test_the_settings_reach_the_routed_design(tmp_path):
    board = board_with(tmp_path, LAYERED)
    build_card(ToyCard(), board.clock.rate, board, tmp_path / "built")
    routed = (tmp_path / "built" / "card.config").read_text()
    assert len(re.findall(r"\.DRIVE 16$", routed, re.M)) == 1
    assert len(re.findall(r"\.DRIVE 4$", routed, re.M)) == len(board.connector_balls) - 1
    assert len(re.findall(r"\.SLEWRATE FAST$", routed, re.M)) == 1 + 6 * len(board.file.connectors)
