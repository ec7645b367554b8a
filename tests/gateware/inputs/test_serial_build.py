import pytest

from support.command import rxcard
from support.outside import ROOT


@pytest.mark.slow
def test_the_icebreaker_meets_timing_with_a_serial_input_and_a_64x64_panel(tmp_path):
    wall = ROOT / "examples" / "serial-icebreaker.toml"
    report = rxcard("build", wall, "-o", tmp_path, "--json").json
    assert report["clocks"]
    assert all(clock["fmax_hz"] >= clock["needed_hz"] for clock in report["clocks"].values())
