"""The MY9366 and DMX examples, through Yosys and nextpnr."""

import pytest

from support.command import rxcard
from support.outside import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("name", ["my9366", "my9366-16-bits", "tm512ac", "tm512ac-rgbw"])
def test_an_example_meets_timing(name, tmp_path):
    report = rxcard("build", ROOT / "examples" / f"{name}.toml", "-o", tmp_path, "--json").json
    assert report["clocks"]
    assert all(clock["fmax_hz"] >= clock["needed_hz"] for clock in report["clocks"].values())
