"""Cards for latched chips, through Yosys and nextpnr."""

import pytest

from support.command import rxcard
from support.outside import ROOT

pytestmark = pytest.mark.slow


def build(wall, folder):
    report = rxcard("build", wall, "-o", folder / "built", "--json").json
    assert report["clocks"]["core"]["fmax_hz"] >= report["clocks"]["core"]["needed_hz"]
    return report


def test_the_smallest_card_is_smaller_and_faster_than_no2hub75(tmp_path):
    report = build(ROOT / "examples" / "plain-icebreaker.toml", tmp_path)
    assert report["logic_cells"] < 457
    assert report["clocks"]["core"]["fmax_hz"] > 43e6


@pytest.mark.parametrize("board", ["icebreaker", "colorlight-5a-75b-v8.0"])
def test_the_dp3246b_meets_timing_with_detection(board, tmp_path):
    text = (ROOT / "examples" / "dp3246b.toml").read_text()
    (tmp_path / "wall.toml").write_text(text.replace("colorlight-5a-75b-v8.0", board))
    build(tmp_path / "wall.toml", tmp_path)
