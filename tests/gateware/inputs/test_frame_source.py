import random

import numpy as np
import pytest

from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.gateware.store.interface import WriteAction
from rxcard.planner.start import StartPlan
from rxcard.planner.store.choice import StorePlan
from support.benches.cycles import Feeder, record

PATTERNS = ("test", "red", "grid")
PICTURE = np.zeros((1, 4, 3), np.uint8)


def frame(mark):
    pixels = [{"color": [mark, 0, 0], "x": x, "action": WriteAction.PIXEL} for x in range(4)]
    return [*pixels, {"action": WriteAction.SHOW}]


def shown(cycles, *, live=None, picture=None, rom=0, steps=(), chosen=None, writes=(), seed=0):
    """The marks in each frame that reaches the store. Pattern n has the mark n."""
    rng = random.Random(seed)
    store = StorePlan("bram", 4, 1, 4, 3, 2, live=live is not None)
    source = FrameSource(StartPlan(PATTERNS, picture, 0, rom), store)
    feeders = [generator := Feeder(source.generated, [])]
    if live is not None:
        sent = [write for mark in live for write in frame(mark)]
        feeders.append(Feeder(source.live, sent, lambda: rng.random() < 0.5))
    feeders.append(Feeder(source.write, writes, lambda: seed and rng.random() < 0.8))

    def drive(ctx, cycle):
        ctx.set(source.step, cycle in steps)
        if chosen and cycle in chosen:
            ctx.set(source.chosen, chosen[cycle])
        ctx.set(source.o.ready, rng.random() < 0.8)
        ctx.set(source.draw.ready, not generator.items)
        for feeder in feeders:
            feeder.offer(ctx)
        for feeder in feeders:
            feeder.settle(ctx)
        if ctx.get(source.draw.valid & source.draw.ready):
            generator.items += frame(ctx.get(source.draw.payload))

    frames, marks = [], []
    moved = source.o.valid & source.o.ready
    for _, write in filter(
        lambda row: row[0], record(source, cycles, [moved, source.o.payload], drive)
    ):
        if write.action == WriteAction.PIXEL:
            marks.append(write.color[0])
            continue
        if write.action == WriteAction.SHOW:
            assert marks == [marks[0]] * 4, "a frame is torn"
            frames.append(marks[0])
        marks = []
    return frames


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, [0, 1, 2, 0, 1]), ({"picture": PICTURE, "rom": 1}, [3, 0, 1, 2, 3])],
)
def test_the_button_goes_round_the_patterns_and_the_start_picture(options, expected):
    assert shown(110, steps=(20, 40, 60, 80), **options) == expected


def test_a_picture_that_the_bitstream_holds_is_not_drawn_over():
    assert shown(20, picture=PICTURE) == []
    assert shown(100, picture=PICTURE, steps=(10, 30, 50, 70)) == [0, 1, 2, 0]


@pytest.mark.parametrize("seed", range(8))
def test_a_pattern_holds_the_input_off_and_tears_no_frame(seed):
    frames = shown(600, live=range(100, 140), chosen={100 + seed: 3, 200 + seed: 0}, seed=seed)
    held = frames.index(2)
    assert frames[0] == 0
    assert frames[held + 1] == 0
    for run in (frames[1:held], frames[held + 2 :]):
        assert len(run) > 3
        assert run == list(range(run[0], run[0] + len(run)))
    assert frames[-1] == 139


def test_a_pattern_that_the_card_lacks_is_ignored():
    store = StorePlan("bram", 4, 1, 4, 3, 2)
    source = FrameSource(StartPlan(("test", "red"), PICTURE, 0), store)
    rows = record(source, 5, [source.draw.valid], lambda ctx, _: ctx.set(source.chosen, 3))
    assert set(rows) == {(0,)}


@pytest.mark.parametrize("seed", range(1, 7))
@pytest.mark.parametrize("live", [None, range(100, 120)])
def test_written_frames_are_neither_lost_nor_mixed_with_any_other(live, seed):
    writes = [write for mark in range(200, 220) for write in frame(mark)]
    frames = shown(900, live=live, writes=writes, steps=(90, 150, 210), seed=seed)
    assert [mark for mark in frames if mark >= 200] == list(range(200, 220))
    assert 0 not in frames[frames.index(200) : frames.index(201)]
    assert not live or set(frames) & set(live)


@pytest.mark.parametrize("live", [None, []])
def test_a_written_frame_that_is_discarded_leaves_the_start_picture(live):
    broken = [*frame(200)[:2], {"action": WriteAction.DISCARD}]
    assert shown(80, live=live, writes=broken) == [0]
