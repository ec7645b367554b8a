"""`rxcard.testing`: the light that a picture should give, and the checks that hold a wall to it."""

from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np
import pytest
from PIL import Image

from rxcard import api, testing
from rxcard.sim.judge import judge
from rxcard.sim.models import Led, observe
from support import families
from support.families import FAMILIES, PLANS, picture_for
from support.measures import gray_words
from support.outside import compiler
from support.walls import (
    BCM_TIMING,
    bcm_plan,
    dmx_plan,
    random_picture,
    show,
    spwm_plan,
    start,
    wall_tables,
)

LIMITED = {"panel_white": 4, "limit": 0.5}
TWO_PANELS = [
    {"connector": "j1", "panels": [{"x": 0, "y": 0}, {"x": 34, "y": 1, "gain": [1, 0.5, 0.7]}]}
]
SETTINGS = {
    "dimmed": lambda: spwm_plan(
        "DP3369S",
        panel={"gain": [1, 0.5, 0.75], "color_order": "GBR"},
        picture={"gamma": "cie1931", "brightness": 0.3, "white_balance": [1, 0.8, 0.6]},
    ),
    "gains and holes": lambda: bcm_plan("DP3246B", chain=TWO_PANELS),
    "limited": lambda: bcm_plan("plain", power=LIMITED, picture={"gamma": "linear"}),
    "limited and dithered": lambda: bcm_plan("plain", power=LIMITED, picture={"dither": True}),
    "limited at a low current": lambda: spwm_plan(
        "DP3252", power=LIMITED, panel={"gain": [1, 0.5, 0.75]}, picture={"brightness": 0.7}
    ),
    "RGBW": lambda: dmx_plan(panel={"color_order": "RGBW"}, picture={"gamma": 1.8}),
    "limited RGBW": lambda: dmx_plan(panel={"color_order": "RGBW"}, power=LIMITED),
}


@cache
def shown(name):
    if name in PLANS:
        result = families.shown(name)
    else:
        result = show(plan := SETTINGS[name](), picture_for(plan))
    return result, picture_for(result.plan)


def message(result, picture, **options):
    with pytest.raises(AssertionError) as failure:
        testing.assert_shows(result, picture, **options)
    return str(failure.value)


@pytest.mark.parametrize("name", [*FAMILIES, *SETTINGS])
def test_a_card_shows_its_picture_and_one_wrong_pixel_fails(name):
    result, picture = shown(name)
    testing.assert_shows(result, picture)
    assert testing.shows(result.frames()[-1], picture)
    other = picture.copy()
    other[1, 2, 2] = 128
    assert "x 2, y 1, " in message(result, other)


@pytest.mark.parametrize("name", [*FAMILIES, "dimmed"])
def test_one_level_in_a_bright_pixel_fails(name):
    result, picture = shown(name)
    other = picture.copy()
    other[1, 2, 0] = 254
    assert f"1 of {picture.size} LEDs differ" in message(result, other)
    assert testing.shows(result, other, tolerance="2 %")


@pytest.mark.parametrize(
    ("name", "factor"),
    [("DP3252", 0.99), ("DP3252", 1.01), ("limited", 0.8), ("limited", 1.2), ("limited RGBW", 0.8)],
)
def test_the_wrong_brightness_fails_unless_any_is_allowed(name, factor):
    result, picture = shown(name)
    light = {pin: factor * share for pin, share in result.observation.light.items()}
    other = replace(result, observation=replace(result.observation, light=light))
    assert "of the planned brightness" in message(other, picture)
    testing.assert_shows(other, picture, any_brightness=True)
    assert not testing.shows(other, picture[::-1], any_brightness=True)


def test_the_expected_light_is_the_wall_files_meaning():
    settings = {"gamma": 2, "brightness": 0.5, "white_balance": [1, 0.5, 1]}
    tables = wall_tables("plain", (32, 8, 4), picture=settings, chain=TWO_PANELS)
    light = testing.expected_light(tables, np.full((9, 66, 3), 51))
    full = api.plan(tables).summary()["duty"] / 4
    assert light[0, 0] / full == pytest.approx([0.02, 0.01, 0.02])
    assert light[8, 65] / full == pytest.approx([0.02, 0.005, 0.014])
    assert not light[:, 32:34].any() and not light[8, :32].any()


def test_white_leaves_the_colors_and_the_limit_scales_the_frame():
    settings = {"panel": {"color_order": "RGBW"}, "picture": {"gamma": "linear"}}
    picture = np.broadcast_to([255, 102, 51], (2, 4, 3))
    assert testing.expected_light(dmx_plan(**settings), picture)[0, 0] == pytest.approx(
        [0.8, 0.2, 0, 0.2]
    )
    limited = dmx_plan(**settings, power={"panel_white": 4, "limit": 0.6})
    assert testing.expected_light(limited, picture)[0, 0] == pytest.approx([0.4, 0.1, 0, 0.1])
    four = dmx_plan(**settings, input={"rgbw": True, "serial": {}})
    light = testing.expected_light(four, np.broadcast_to([255, 102, 51, 204], (2, 4, 4)))
    assert light[0, 0] == pytest.approx([1, 0.4, 0.2, 0.8])


def test_a_wrong_table_in_the_card_is_found():
    plan = bcm_plan("plain")
    wrong = tuple(gray_words(np.arange(256) * 0.97, 128).astype(int).tolist())
    plan = replace(plan, color=replace(plan.color, tables=(*plan.color.tables[:2], wrong)))
    picture = random_picture(plan)
    assert ", blue: wanted" in message(show(plan, picture), picture)


def test_a_picture_may_be_the_wall_or_the_canvas_and_a_file_or_an_array(tmp_path):
    plan = bcm_plan("plain", canvas={"width": 40, "height": 12, "x": 5, "y": 3})
    canvas = np.random.default_rng(0).integers(256, size=(12, 40, 3), dtype=np.uint8)
    wanted = testing.expected_light(plan, canvas[3:11, 5:37])
    for pixels in (canvas, canvas[3:11, 5:37]):
        Image.fromarray(pixels).save(path := tmp_path / "picture.png")
        for picture in (pixels, pixels.tolist(), path, str(path)):
            assert np.array_equal(testing.expected_light(plan, picture), wanted)


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (lambda p: p[:, ::-1], "mirrored left to right"),
        (lambda p: p[::-1], "mirrored top to bottom"),
        (lambda p: p[::-1, ::-1], "turned by 180 degrees"),
        (lambda p: p[..., ::-1], "blue shown as red, red shown as blue"),
        (lambda p: p[..., [1, 2, 0]], "blue shown as red, red shown as green, green shown as blue"),
        (lambda p: np.roll(p, 4, axis=0), "halves swapped"),
        (lambda p: np.pad(p[:, 1:], [(0, 0), (0, 1), (0, 0)]), "shifted 1 pixel right"),
        (lambda p: np.pad(p[:-2], [(2, 0), (0, 0), (0, 0)]), "shifted 2 pixels up"),
    ],
)
def test_a_usual_mistake_is_named(change, hint):
    result, picture = shown("plain")
    assert hint in message(result, change(picture)).splitlines()[-1]


def test_another_picture_gets_a_short_message_and_no_hint():
    result, _ = shown("plain")
    lines = message(result, random_picture(result.plan, 1)).splitlines()
    assert len(lines) == 6 and all(" wanted " in line and " seen " in line for line in lines[1:])


def test_a_violation_fails_though_the_light_is_right():
    result, picture = shown("plain")
    late = testing.judge(result.plan, result.trace, limits={"clock": 1e6})
    assert testing.shows(late, picture)
    text = message(late, picture)
    assert "clock-too-fast" in text and "DATA_LATCH" in text and "differ" not in text


def test_a_trace_that_is_too_short_says_so():
    result, picture = shown("DP3252")
    early = testing.judge(result.plan, result.trace.between(0, 10**8))
    assert early.frames() == []
    assert "no whole frame" in message(early, picture)


@pytest.mark.parametrize("name", FAMILIES)
def test_each_frame_of_a_film_comes_out_whole_and_in_order(name):
    plan = PLANS[name]()
    pictures, frame_s = [random_picture(plan, n) for n in range(4)], 1 / plan.driver.frame_rate_hz
    simulation = start(plan)
    for picture in pictures:
        simulation.load(picture)
    simulation.run(plan.settle_s + 5 * frame_s)
    frames = judge(simulation.result().trace, plan, moving=True).frames()
    which = [[n for n, p in enumerate(pictures) if testing.shows(frame, p)] for frame in frames]
    assert [seen for seen, _ in groupby(which)] == [[0], [1], [2], [3]]
    starts, ends = np.transpose([frame.window_s for frame in frames])
    assert starts[1:] == pytest.approx(ends[:-1])
    assert np.diff(starts) == pytest.approx(float(frame_s), rel=1e-3)


@pytest.mark.parametrize("name", ["DP3252, detecting", "DP3246B, detecting"])
def test_frames_are_found_on_both_sides_of_a_detection(name):
    result, picture = shown(name)
    frames = result.frames()
    starts = [frame.window_s[0] for frame in frames]
    assert starts[0] < 0.005 and np.diff(starts).max() > 0.01
    assert all(testing.shows(frame, picture) for frame in frames)


def test_a_trace_needs_only_the_pins_that_the_panels_use():
    result, picture = shown("plain")
    used = [pin for pin in result.trace.names if pin not in "cde"]
    trace = result.trace.only(used)
    bare = replace(trace, names=tuple(name.removeprefix("j1_") for name in used))
    testing.assert_shows(testing.judge(result.plan, bare), picture)
    for lacking in ("b", "oe", "j1_g2"):
        with pytest.raises(api.InputError, match=f'no pin named "?{lacking}'):
            testing.judge(result.plan, trace.only([pin for pin in used if pin != lacking]))


def test_a_walls_hardware_serves_the_models():
    result, _ = shown("plain")
    tables = wall_tables("plain", (32, 8, 4), timing=BCM_TIMING)
    hardware = testing.hardware(tables, open_leds=[(3, 5, "g")], seed=7)
    assert (hardware.open_leds, hardware.seed) == ({Led("j1_g2", 1, 3)}, 7)
    seen = observe(result.trace, testing.hardware(tables))
    assert np.array_equal(seen.light["j1_b2"], result.light[4:, :, 2])


@pytest.mark.parametrize(
    ("picture", "options", "words"),
    [
        (np.zeros((32, 8, 3), int), {}, r"\(8, 32, 3\)"),
        (np.zeros((8, 32, 3)), {}, "float64"),
        (np.full((8, 32, 3), 256), {}, "level 256"),
        ([[1], [1, 2]], {}, "rows differ"),
        ("missing.png", {}, "missing.png"),
        (np.zeros((8, 32, 3), int), {"tolerance": 2}, "any light would pass"),
        (np.zeros((8, 32, 3), int), {"tolerance": -0.1}, "negative"),
        (np.zeros((8, 32, 3), int), {"tolerance": float("nan")}, "not a number"),
    ],
)
def test_bad_input_is_refused(picture, options, words):
    with pytest.raises(api.InputError, match=words):
        testing.shows(shown("plain")[0], picture, **options)


def test_a_narrow_video_format_is_expected_to_lose_its_low_bits():
    compiler()
    video = {"format": "565", "clock": "10 MHz"}
    plan = bcm_plan("plain", size=(16, 4, 2), board="ulx3s-25f", input={"video": video})
    result = api.simulate(plan, picture := random_picture(plan))
    testing.assert_shows(result, picture)
    assert not testing.shows(replace(result, color_bits=(8, 8, 8)), picture)
    assert not testing.shows(result, picture ^ 8)
