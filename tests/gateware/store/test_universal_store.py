"""Walls of every kind, loaded one after another into one compiled store."""

import csv
import random
from dataclasses import replace

import numpy as np
import pytest

from rxcard.config.layout.presets import list_wirings
from rxcard.gateware.store.interface import WriteAction
from rxcard.planner.store.blocks import SCRATCH_WORDS, block_tilings
from rxcard.planner.store.parameters import StoreParameters
from rxcard.planner.store.tiles import ReadOrder
from rxcard.planner.store.universal import staging_words
from support.benches.parameters import load
from support.benches.stores import Reference, careless_sender
from support.benches.universal_store import (
    LARGE_WALLS,
    noise,
    scanned,
    spare_share,
    universal_plan,
    universal_rig,
)
from support.outside import shared
from support.random_walls import LARGE_PANELS, SMALL_PANELS

BY_CHANNEL, ALONG_THE_CHAIN = "DP3369S", "MY9366"
SLOW = {"frame_rate": 30}
POSES = [{"rotate": turn, "mirror": flip} for flip in (False, True) for turn in (0, 90, 180, 270)]


@pytest.fixture(scope="module")
def rig():
    rig = universal_rig().start()
    yield rig
    assert rig.broken_rules() == set()


def ragged(side, lengths=(4, 1, 3)):
    """Uneven chains, with gaps between the panels. Each has a pose and a style of its own."""
    panels = (
        {"x": n % 3 * (side + 3), "y": n // 3 * (side + 1), "gain": 1 - n / 100}
        | POSES[n % len(POSES)]
        for n in range(sum(lengths))
    )
    return [{"panels": [next(panels) for _ in range(length)]} for length in lengths]


def ragged_plan(chip, size, lengths=(4, 1, 3), **panel):
    return universal_plan(
        chip, size, panel=panel, chain=ragged(max(size[:2]), lengths), timing=SLOW
    )


def test_every_shared_wiring_table(rig):
    entries = list(csv.DictReader(shared("data/wirings/index.csv").read_text().splitlines()))
    assert len(entries) == 64
    for number, entry in enumerate(entries):
        size = [int(entry[key]) for key in ("width", "height", "scan")]
        panel = {"wiring": {"file": str(shared(f"data/wirings/{entry['name']}.csv"))}}
        chain = [{"panels": [{"x": 0, "y": 0} | POSES[number % len(POSES)]]}]
        plan = universal_plan(BY_CHANNEL, size, panel=panel, chain=chain, timing=SLOW)
        assert rig.shows(plan, number), entry["name"]


def test_every_preset_in_every_pose(rig):
    for preset in list_wirings():
        known = [tuple(map(int, s.replace("-s", "x").split("x"))) for s in preset.sizes]
        if preset.dmx:
            plan = ragged_plan("TM512AC", (6, 4), wiring=preset.name)
        else:
            size = next(s for s in known + SMALL_PANELS + LARGE_PANELS if preset.fits(*s))
            plan = ragged_plan(BY_CHANNEL, size, wiring=preset.name)
        assert rig.shows(plan), preset.name


@pytest.mark.parametrize("chip", [BY_CHANNEL, ALONG_THE_CHAIN])
@pytest.mark.parametrize("lanes", [1, 2, 3, 4])
def test_any_number_of_lanes(rig, chip, lanes):
    assert rig.shows(ragged_plan(chip, (24, 4 * lanes, 4), lanes=lanes))


@pytest.mark.parametrize("offset", [1, 15])
def test_chips_that_store_their_words_late(rig, offset):
    assert rig.shows(ragged_plan(BY_CHANNEL, (32, 6, 3), slot_offset=offset))


def test_white_comes_and_goes(rig):
    for order in ("RGBW", "GRB", "RGBW"):
        assert rig.shows(ragged_plan("TM512AC", (9, 3), wiring="serpentine", color_order=order))


@pytest.mark.parametrize("chip", [BY_CHANNEL, ALONG_THE_CHAIN])
def test_every_order_and_tiling_that_the_plan_may_choose(rig, chip):
    plan = ragged_plan(chip, (48, 4, 2))
    store, counters = plan.store, plan.scan.counters
    orders = [ReadOrder(counters, 1 << bits) for bits in range(5)]
    orders += [ReadOrder(counters, 1, by_panel=True)] * (chip == BY_CHANNEL)
    tilings = block_tilings(plan.target.sdram, store.width, store.height, 0)
    assert len(tilings) > len(orders)
    for n, tiles in enumerate(tilings):
        chosen = replace(
            store, order=orders[n % len(orders)], sdram=replace(store.sdram, tiles=tiles)
        )
        assert rig.shows(replace(plan, store=chosen), n), (chosen.order, tiles)


def test_the_order_is_that_of_a_fixed_build():
    """So the other tests, which go by the layout, hold the store to that order too."""
    for plan in (
        ragged_plan(BY_CHANNEL, (20, 6, 3), slot_offset=3),
        ragged_plan(ALONG_THE_CHAIN, (20, 6, 3)),
        ragged_plan("TM512AC", (5, 3)),
    ):
        y, x = np.indices((plan.layout.height, plan.layout.width))
        lines = zip(plan.scan.universal_lines(), scanned(plan, y << 12 | x), strict=True)
        for line, wanted in lines:
            assert np.array_equal(line.repeats, wanted < 0)
            assert ((line.y << 12 | line.x) == wanted % (1 << 24))[wanted >= 0].all()


@pytest.mark.parametrize(
    ("chip", "size", "chain"),
    [
        ("TM512AC", (1, 1), [{"panels": [{"x": 0, "y": 0}]}]),
        ("TM512AC", (1, 1), [{"panels": [{"x": n, "y": 0} for n in range(512)]}]),
        ("TM512AC", (3, 1), [{"panels": [{"x": 0, "y": 0}, {"x": 4093, "y": 7, "mirror": True}]}]),
        ("TM512AC", (1, 3), [{"panels": [{"x": 0, "y": 0}, {"x": 7, "y": 4093, "rotate": 180}]}]),
        ("TM512AC", (1, 1000), [{"panels": [{"x": 0, "y": 0}]}]),
        (BY_CHANNEL, (16, 128, 64), ragged(128, [2])),
        (BY_CHANNEL, (16, 4, 2), ragged(16, [4] * 16)),
    ],
)
def test_walls_at_the_limits(rig, chip, size, chain):
    panel = {"row_driver": "SM5368"} if chip == BY_CHANNEL else {}
    timing = {"frame_rate": 10} if chip == "TM512AC" else SLOW
    assert rig.shows(universal_plan(chip, size, panel=panel, chain=chain, timing=timing))


def stutter(rig, rng, times):
    holds = [rng.choice([1, 2, 3, 40, 3000]) for _ in range(2 * times)]
    rig.engine.play("taking", [*[0, 1] * times, 1], [*holds, 1])


@pytest.mark.parametrize("width", [48, 64, 80])
def test_a_careless_sender_never_tears_a_frame(rig, width):
    plan, rng = (
        universal_plan(BY_CHANNEL, (width, 10, 5), wall={"columns": 2}),
        random.Random(width),
    )
    rig.load(plan)
    writes = careless_sender(plan.store, rng, 30)
    pictures = [np.reshape(frame, (10, -1)) for frame in Reference(plan.store, writes).frames]
    wanted = [scanned(plan, picture).tolist() for picture in pictures]
    fields = rig.store.write.payload.shape()
    x, y, action = (fields[name].offset for name in ("x", "y", "action"))
    rig.engine.play("write", [c | px << x | py << y | a.value << action for a, px, py, c in writes])
    stutter(rig, rng, 40)
    seen = []
    for _ in range(80):
        rig.engine.run_cycles(1000)
        if rig.has_frame:
            seen.append(wanted.index(rig.scan().tolist()))
    rig.finish("write")
    assert rig.scan().tolist() == wanted[-1]
    assert seen == sorted(seen)
    assert len(set(seen)) > 3


def test_pixels_outside_the_wall_are_dropped(rig):
    plan = universal_plan(BY_CHANNEL, (80, 10, 5))
    picture = noise(plan)
    rig.load(plan)
    rig.draw(picture, end=None)
    y, x = np.meshgrid([0, 9, 10, 16, 4095], [0, 79, 80, 128, 4095])
    outside = (x >= 80) | (y >= 10)
    rig.write(x[outside], y[outside], 0)
    rig.wait_for_frame()
    assert np.array_equal(rig.scan(), scanned(plan, picture))


def test_a_load_at_any_moment_leaves_nothing_of_the_wall_before_and_keeps_staging(rig):
    """Each wall is cut off with all its ports busy. The next gets one pixel, and must be black."""
    rng = random.Random(0)
    plans = [
        ragged_plan(BY_CHANNEL, (48, 16, 8)),
        ragged_plan("TM512AC", (5, 3), color_order="RGBW"),
        ragged_plan(ALONG_THE_CHAIN, (16, 4, 2)),
    ]
    words = np.random.default_rng(0).integers(1 << 32, size=600)
    places = np.r_[:300, staging_words(plans[0].target) - 300 : staging_words(plans[0].target)]
    rig.write_words("staging", places, words)
    for number in range(40):
        plan = rng.choice(plans)
        rig.load(plan)
        assert not rig.has_frame
        if number % 4 == 3:  # Cut off while the slot table is cleared.
            rig.engine.run_cycles(rng.randrange(200))
            continue
        picture = 0 * noise(plan)
        x, y = (axis[0, 0, -1:].astype(np.int64) for axis in plan.layout.pixels(0))
        picture[y, x] = 0x01020304
        rig.write(x, y, picture[y, x])
        rig.wait_for_frame()
        assert np.array_equal(rig.scan(), scanned(plan, picture))
        rig.write_words("scratch", np.arange(600), words ^ number)
        assert np.array_equal(rig.read_words("scratch", np.arange(600)), words ^ number)

        rig.draw(noise(plan, number), rng.choice([None, WriteAction.SHOW]))
        rig.ask()
        rig.write_words("scratch", SCRATCH_WORDS - 1 - np.arange(600), words)
        rig.engine.play("scratch_reads", np.arange(600))
        rig.engine.play("staging_reads", places[::20])
        stutter(rig, rng, 1)
        rig.engine.run_cycles(rng.choice([1, 30, 300, 30_000]) + rng.randrange(100))
    staged = rig.take("staging_words", 30 * 30)[1]
    assert np.array_equal(staged, np.tile(words[::20], 30))
    assert np.array_equal(rig.read_words("staging", places), words)


def test_a_wall_may_be_loaded_before_the_memory_has_started():
    rig, plan = universal_rig().start(waits=False), ragged_plan(BY_CHANNEL, (32, 4, 2))
    rig.load(plan)
    rig.draw(noise(plan, 1))
    rig.ask()
    rig.engine.run_cycles(2000)
    assert rig.shows(plan)


def test_a_blank_card_takes_writes_and_serves_staging(rig):
    words = np.arange(100)
    load(rig.engine, StoreParameters())
    rig.write(words % 10, words // 10, words)
    rig.write_words("staging", words, words)
    assert np.array_equal(rig.read_words("staging", words), words)
    assert not rig.engine.waiting("write")


@pytest.mark.parametrize("name", ["262,144 in all four turns", "65,536 with BCM"])
def test_the_budget_is_safe_and_close(rig, name):
    plan = LARGE_WALLS[name]()
    assert plan.store.sdram.write_limit is None
    assert 1 <= spare_share(rig, plan) < 1.15


def test_a_narrow_wall_takes_the_pace_that_its_plan_advises(rig):
    plan = universal_plan("TM512AC", (1, 1000), wall={"rows": 2}, timing={"frame_rate": 10})
    rig.load(plan)
    rig.engine.run_cycles(20_000)
    rig.draw(noise(plan))
    rig.engine.run_cycles(4000)
    taken = noise(plan).size + 1 - rig.engine.waiting("write")
    assert 1 <= taken / 4000 * plan.core_hz / plan.store.sdram.write_limit < 1.05
