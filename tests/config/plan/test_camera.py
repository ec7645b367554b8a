from fractions import Fraction
from types import SimpleNamespace

import pytest

from rxcard.config.plan.camera import Shutter, camera_facts


@pytest.mark.parametrize(
    ("refresh_hz", "shutter", "depth", "clean_hz"),
    [
        (3840, 100, 1 / 39, 3900),
        (3840, 120, 0, 3840),
        (3839, 120, 0, 3840),
        (3841, 480, 0, 3840),
        (300, 1000, 1, 1000),
        (10, 1000, 1, 1000),
    ],
)
def test_bars_and_their_cure(refresh_hz, shutter, depth, clean_hz):
    found = Shutter(Fraction(refresh_hz), Fraction(1, shutter))
    assert (found.bar_depth, found.clean_refresh_hz) == (depth, clean_hz)
    assert Shutter(found.clean_refresh_hz, found.exposure_s).bar_depth == 0


def test_scans_that_differ_leave_bars_until_whole_frames_are_exposed():
    scans = (Fraction(1, 4), Fraction(1, 8), Fraction(1, 4), Fraction(1, 16))
    half, whole = (Shutter(Fraction(240), Fraction(1, rate), scans) for rate in (120, 60))
    assert (half.scans, half.bar_depth) == (2, pytest.approx(1 - 5 / 6))
    assert half.describe().endswith("none at exactly 120 frames a second")
    assert whole.bar_depth == 0


def test_the_plan_speaks_of_both_video_rates():
    assert camera_facts(SimpleNamespace(refresh_hz=Fraction(3840), uneven_scans=())) == {
        "Camera, 50 Hz": "1/100 s holds 38.40 scans: bars 2.6% deep on 40% of the rows; "
        "none at exactly 3900 Hz",
        "Camera, 60 Hz": "1/120 s holds 32.00 scans: no bars on white",
    }
