import numpy as np
import pytest

from rxcard.config.errors import InputError
from rxcard.config.gamma import curves
from support.walls import wall_plan


def plan(chip="plain", *, power=None, chain=None, **picture):
    size = (32, 16) if chip == "TM512AC" else (32, 16, 8)
    return wall_plan(chip, size, power=power, chain=chain, picture=picture)


def white_light(planned):
    tops = np.array([table[-1] for table in planned.color.tables]) / planned.color.full_scale
    return tops * np.array(planned.driver.currents.gain, dtype=float)


@pytest.mark.parametrize("chip", ["plain", "DP3252", "DP3246B", "MY9366"])
@pytest.mark.parametrize("brightness", [1, 0.5, 0.07])
def test_dimming_keeps_the_white_balance(chip, brightness):
    dimmed = plan(chip, brightness=brightness, white_balance=[1, 0.8, 0.6])
    shares = white_light(dimmed) / white_light(plan(chip))
    assert shares == pytest.approx(brightness * np.array([1, 0.8, 0.6]), rel=0.005)


def test_the_chips_gain_dims_first_so_that_depth_is_kept():
    chips = ("plain", "DP3252")
    lost = {c: plan(c).color.depth_bits - plan(c, brightness=0.25).color.depth_bits for c in chips}
    assert lost == pytest.approx({"plain": 2, "DP3252": 0}, abs=0.1)


def test_merged_levels_are_warned_of_until_dithering_parts_them():
    assert plan().color.warnings == ()
    warning, _ = plan(brightness=0.1).warnings
    assert "Dark levels merge" in warning
    assert "dither = true" in warning
    assert plan(brightness=0.1, dither=True).color.warnings == ()


def test_a_dim_panel_counts_towards_the_depth_but_a_color_that_is_off_does_not():
    assert plan(chain=[{"panels": [{"gain": 0.25}]}]).color.depth_bits == pytest.approx(10, 1e-3)
    assert plan(white_balance=[1, 1, 0]).color.depth_bits == 12


@pytest.mark.parametrize("chip", ["plain", "DP3252", "TM512AC"])
def test_no_brightness_at_all_is_a_warning(chip):
    dark = plan(chip, power={"panel_white": 4, "limit": 1}, brightness=0)
    assert dark.color.warnings == ("The brightness is so low that the wall stays dark.",)


@pytest.mark.parametrize("chip", ["plain", "DP3252", "TM512AC"])
def test_the_current_of_white(chip):
    color = plan(chip, power={"panel_white": 6}, brightness=0.5, white_balance=[1, 1, 0.5]).color
    assert float(color.white_amperes) == pytest.approx(2.5, rel=0.01)
    assert color.budget is None


def test_a_limit_that_cannot_be_reached_costs_nothing():
    assert plan(power={"panel_white": 4, "limit": 4}).color.budget is None


def test_a_limit_that_leaves_no_light_is_refused():
    with pytest.raises(InputError, match=r"power.limit.*leaves no light"):
        plan(power={"panel_white": "4000 A", "limit": "10 mA"})


def test_a_curve_that_is_loaded_later_keeps_the_files_dimming():
    loaded = plan(brightness=0.3, dither=True).color.tables_for(curves("srgb"))
    assert loaded == plan(brightness=0.3, dither=True, gamma="srgb").color.tables


def test_named_curves_meet_their_standards():
    assert curves("srgb")[0, [0, 10, 128, 255]] == pytest.approx([0, 0.003035, 0.21586, 1], 1e-3)
    assert curves("cie1931")[0, [0, 51, 153, 255]] == pytest.approx([0, 0.02989, 0.28123, 1], 1e-3)


def test_a_table_is_read_from_the_wall_file_or_from_a_spreadsheet(tmp_path):
    rows = "".join(f"{n};{2 * n};{4 * n}\r\n" for n in range(256))
    (tmp_path / "curve.csv").write_text("red;green;blue\r\n" + rows, encoding="utf-8-sig")
    assert curves("curve.csv", tmp_path)[:, -1].tolist() == [0.25, 0.5, 1]
    assert plan(gamma=list(range(256))).color.tables == plan(gamma=1).color.tables


@pytest.mark.parametrize(
    ("gamma", "message"),
    [(0, "exponent"), ("cie1932", "cie1931"), ([1, 2], "256"), ([0] * 256, "not all 0")],
)
def test_faulty_curves(gamma, message):
    with pytest.raises(InputError, match=message):
        plan(gamma=gamma)


def test_a_wall_that_draws_nothing_has_a_current_that_json_can_hold():
    dark = plan(power={"panel_white": 2}, brightness=0)
    assert repr(dark.summary()["white_current_a"]) == "0.0"
