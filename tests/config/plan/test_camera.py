from fractions import Fraction

import pytest

from rxcard.config.plan.camera import Shutter, camera_facts


@pytest.mark.parametrize(
    ("refresh_hz", "shutter", "depth", "clean_hz"),
    [
        (3840, 100, Fraction(1, 39), 3900),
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


def test_the_plan_speaks_of_both_video_rates():
    assert camera_facts(Fraction(3840)) == {
        "Camera, 50 Hz": "1/100 s holds 38.40 scans, so bars of up to 2.6%; "
        "a refresh of 3900 Hz would remove them",
        "Camera, 60 Hz": "1/120 s holds 32.00 scans, so white has no bars",
    }
