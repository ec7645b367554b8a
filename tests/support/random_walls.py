"""Seeded valid walls of every kind, and what must hold for each."""

import random
import re
import tomllib
from collections import Counter
from functools import cache

import numpy as np

from rxcard.boards.catalog import find_board
from rxcard.config.chips.catalog import list_chips
from rxcard.config.errors import Advice, InputError
from rxcard.config.layout.presets import list_wirings
from rxcard.config.rows import SCHEMES
from rxcard.planner.camera import camera_facts, shutters
from rxcard.planner.remedies import spell
from rxcard.sim.views import Camera, bar_depth
from rxcard.testing import assert_shows
from support.walls import plan_of, random_picture, start, with_keys

FAMILIES = ("spwm", "latched", "gclk", "rowpulse", "my9366", "dmx")
BOARDS = ("icebreaker", "ice40-hx8k-breakout", "colorlight-5a-75b-v8.0", "ulx3s-25f")
SMALL_PANELS = [(16, 8, 4), (16, 4, 2), (32, 16, 8), (32, 16, 4), (32, 16, 2), (32, 32, 8)]
SMALL_PANELS += [(32, 32, 4), (32, 32, 16), (40, 20, 5), (64, 32, 8), (16, 2, 1), (16, 64, 32)]
SMALL_PANELS += [(32, 4, 4), (32, 8, 4), (104, 52, 13)]
LARGE_PANELS = [(64, 32, 16), (64, 64, 32), (64, 64, 16), (128, 64, 32), (80, 40, 10)]
SINGLE_EDGE_ONLY = ("DP3264",)
"""S-PWM chips without the other mode. Asking for it gets a warning, and no picture."""
MOST_PIXELS, MOST_CYCLES = 8192, 12_000_000
"""Of a wall that is simulated."""


def draw(seed):
    """The tables of a wall file. Families take turns, and one wall in five is large."""
    chance = random.Random(seed)
    family, is_large = FAMILIES[seed % len(FAMILIES)], seed % 5 == 4
    chip = chance.choice([chip for chip in list_chips() if chip.family == family])

    def some(share, **choices):
        return {key: chance.choice(of) for key, of in choices.items() if chance.random() < share}

    timing = some(0.6, frame_rate=[24, 30, 50, 59.94, 60, 100, 120, 240])
    timing |= some(0.35, exact_frame_rate=[True])
    if family == "dmx":
        panel = {"width": chance.choice([1, 4, 16, 30]), "height": chance.choice([1, 3, 8])}
        panel["wiring"] = chance.choice([each.name for each in list_wirings() if each.dmx])
        panel |= some(0.3, pin=["g1", "b2"], start_address=[2, 100], stride=[4, 6])
        panel |= some(0.4, color_order=["GRB", "BGR", "RGBW"])
        timing |= some(0.3, baud=[250_000, 500_000, 750_000])
    else:
        panel = _scanned_panel(chance, chip, is_large)
        panel |= some(0.3, color_order=["GRB", "BGR", "BRG"], invert=[["lat", "a"], ["oe"], ["r1"]])
        timing |= some(0.3, refresh=[480, 1000, 1920, 3200, 3840, 7680], gray_bits=[8, 10, 12, 13])
        timing |= some(0.2, clock=["2 MHz", "6 MHz", "12.5 MHz"], blanking=[0, "1 us", "3 us"])
        timing |= some(0.1, phase=[0.25, 0.75])
        if family == "spwm" or getattr(chip, "edge_field", None):
            edge = some(0.5, edge=["dual"])
            timing |= {} if chip.name in SINGLE_EDGE_ONLY else edge
        if family in ("spwm", "gclk", "rowpulse"):
            timing |= some(0.1, passes=[16, 64, 128], line_clocks=[100, 160, 600])

    picture = some(0.4, gamma=[1.8, 2.8, "linear", "srgb", "cie1931"])
    picture |= some(0.25, brightness=[0.1, 0.5, 0.8], dither=[True], start=["test", "panels"])
    if "W" not in panel.get("color_order", ""):
        picture |= some(0.25, white_balance=[[1, 0.8, 0.6], [0.5, 1, 1]])
    counts = [2, 3, 4, 8] if is_large else [1, 1, 2]
    grid = {"columns": chance.choice(counts), "rows": chance.choice(counts)}
    has_four_lanes = panel["wiring"] == "quadrants"
    board = chance.choice(BOARDS[has_four_lanes:])
    room = len(find_board(board).target.connectors) // (2 if has_four_lanes else 1) - 1
    grid["chains"] = chance.choice(
        [n for n in (1, 2, 4) if grid["rows"] % n == 0 and n <= max(room, 1)]
    )
    grid |= some(0.3, start=["top-left", "bottom-right"], rotate=[90, 180], serpentine=[False])
    tables = {"board": board, "panel": panel, "wall": grid, "timing": timing}
    tables["picture"] = {"start": "black", "patterns": []} | picture
    if chance.random() < 0.15:
        tables["power"] = {"panel_white": 4, "limit": chance.choice([1, 3, 100])}
    if is_large and board.startswith("colorlight"):
        tables["input"] = {"ethernet": {"address": "192.0.2.50/24"}}
    elif board == "icebreaker" and chance.random() < 0.4:
        tables["input"] = {"serial": {"baud": 1_000_000}}
    return tables | {"panel": {"chip": chip.name} | panel}


def _scanned_panel(chance, chip, is_large):
    """A row driver first, and then a wiring, so that the rare ones come up as often as any."""
    sizes = LARGE_PANELS if is_large else SMALL_PANELS
    sizes = [size for size in sizes if chip.scan[0] <= size[2] <= chip.scan[1]]
    scheme = chance.choice([s for s in SCHEMES if any(_selects(s, size[2]) for size in sizes)])
    fitting = {
        preset.name: found
        for preset in list_wirings()
        if (found := [s for s in sizes if _selects(scheme, s[2]) and preset.name in _wirings(s)])
    }
    wiring = chance.choice([*fitting])
    width, height, scan = chance.choice(fitting[wiring])
    size = {"width": width, "height": height, "scan": scan}
    return size | {"row_driver": scheme.name, "wiring": wiring}


@cache
def _wirings(size):
    return {each.name for each in list_wirings() if not each.dmx and each.fits(*size)}


def _selects(scheme, lines):
    return (2 if scheme.serial else 1) <= lines <= scheme.most_lines


def typed(tables, words):
    """The file after a user has followed words such as `refresh = 960, leave out clock`."""
    keys = {}
    for step in words.split(", "):
        key, _, value = step.removeprefix("leave out ").partition(" = ")
        key = key if "." in key or key == "board" else f"timing.{key}"
        if not value:
            table, _, name = key.rpartition(".")
            assert name in (tables[table] if table else tables), f"the file has no {key}"
        keys[key] = tomllib.loads(f"value = {value}")["value"] if value else None
    return with_keys(tables, keys)


def followed(tables, message, changes):
    """The file after each remedy: as the message spells it, or else from its data."""
    if spelt := re.search(r"(?:settings that work:| Try) (.*)\.$", message):
        alternatives = spelt[1].split("; or ")
    else:
        alternatives = [spell([change]) for change in changes]
    assert len(alternatives) == len(changes), message
    return [typed(tables, words) for words in alternatives]


def check_plan(tables, counts: Counter):
    """Follow every remedy that is offered. Returns the wall's plan, or that of its first remedy."""
    try:
        plan = plan_of(tables)
        counts["planned"] += 1
    except InputError as refusal:
        counts["refused"] += 1
        mended = followed(tables, str(refusal), refusal.changes)
        assert mended, f"no remedy: {refusal}"
        plan, *_ = [plan_of(each) for each in mended]
        counts["remedies applied to refusals"] += len(mended)
        tables = mended[0]

    asked, driver = plan.wall.timing, plan.driver
    share = driver.frame_rate_hz / (asked.frame_rate or 60)
    assert abs(share - 1) <= 0.001 or not asked.exact_frame_rate
    assert share >= 0.99 or not asked.frame_rate
    assert driver.refresh_hz >= 0.99 * (asked.refresh or 0)
    for warning in plan.warnings:
        for each in followed(tables, warning, getattr(warning, "changes", ())):
            left = [w.topic for w in plan_of(each).findings if isinstance(w, Advice)]
            assert warning.topic not in left, warning
            counts["remedies applied to warnings"] += 1
    for name, said in camera_facts(plan).items():
        if cure := re.search(r"none with (.*?)(, which leaves.*)?$", said):
            cured = shutters(plan_of(typed(tables, cure[1])))[name.removeprefix("Camera, ")]
            assert cured.bar_depth == 0, said
            counts["remedies applied to bars"] += 1
    return plan


def is_small(plan):
    pixels = plan.layout.width * plan.layout.height
    return pixels <= MOST_PIXELS and plan.settle_s * plan.core_hz <= MOST_CYCLES


def check_card(plan, seed):
    """The pins break no rule, show a picture, and have the plan's rates, duty and bars."""
    picture = random_picture(plan, seed)
    picture[0, 0] = 255
    simulation = start(plan, picture, gigabit=False)
    simulation.run(plan.settle_s)
    result = simulation.result()
    assert result.violations == []
    assert len(simulation.engine.collected("underrun")[0]) == 0
    for measured, foreseen in (
        (result.frame_rate_hz, plan.driver.frame_rate_hz),
        (result.refresh_hz, plan.driver.refresh_hz),
    ):
        assert abs(measured / foreseen - 1) < 0.001, (measured, float(foreseen))
    assert_shows(result, picture)

    if plan.color.dither_bits:  # A second picture would take too many frames.
        return
    simulation.load(np.full_like(picture, 255))
    simulation.run(plan.settle_s + 1 / plan.driver.frame_rate_hz)
    result = simulation.result()
    for shutter in shutters(plan).values():
        depth = deepest_bars(result, float(shutter.exposure_s), photographs=3)
        assert depth <= 1.1 * shutter.bar_depth + 0.005, (depth, shutter.bar_depth)


def deepest_bars(result, exposure_s, photographs):
    """Of photographs that begin at times spread over a frame."""
    flashes, frame_s = result.flashes(), 1 / result.frame_rate_hz
    starts_s = np.arange(photographs) / photographs * frame_s
    cameras = [Camera(exposure_s, 0.987 * frame_s, at) for at in starts_s]
    return max(bar_depth(camera.photograph(result, flashes), result.light) for camera in cameras)
