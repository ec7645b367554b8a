"""Frames from a user's design: none is lost or mixed, whenever it comes, with every store."""

import numpy as np
import pytest

from rxcard.gateware import Card
from support.benches.cycles import record
from support.measures import gray_words
from support.walls import SPWM_TIMING, quick_plan, random_picture, start

SERIAL = {"serial": {}, "control": False}


def card_plan(board="ulx3s-25f", size=(32, 8, 4), **tables):
    return quick_plan("DP3369S", size, board=board, timing=SPWM_TIMING, **tables)


def shows(simulation, picture):
    result = simulation.result()
    assert result.violations == []
    return np.array_equal(result.words, gray_words(picture, simulation.plan.driver.gray_levels))


@pytest.mark.parametrize(
    "tables",
    [{}, {"input": {"stream": True}}, {"board": "icebreaker", "input": SERIAL}],
    ids=["double buffer", "triple buffer", "SPRAM"],
)
def test_a_frame_outlasts_the_start_pattern_whenever_it_comes(tables):
    plan = card_plan(**tables)
    simulation, picture = start(plan), random_picture(plan)
    for delay in (0, 1, 2, 3, 4, 5, 8, 100, 700, 20_000):
        simulation.engine.restart()
        simulation.engine.run_cycles(delay)
        simulation.load(picture)
        simulation.run(plan.settle_s + 2 / plan.driver.frame_rate_hz)
        assert shows(simulation, picture), delay


def test_a_store_with_room_for_only_two_frames_makes_the_writer_wait():
    (board, size), timing = ("ice40-hx8k-breakout", (64, 32, 16)), {"frame_rate": 240}
    plan = quick_plan("DP3369S", size, board=board, timing=timing, input={"stream": True})
    assert (plan.store.live, plan.store.buffers) == (True, 2)
    simulation = start(plan)
    simulation.engine.run_cycles(100)
    for seed in range(3):
        simulation.load(picture := random_picture(plan, seed))
    simulation.run(plan.settle_s + 4 / plan.driver.frame_rate_hz)
    assert shows(simulation, picture)


@pytest.mark.parametrize("tables", [{}, {"input": {"stream": True}}], ids=["double", "triple"])
def test_ready_does_not_wait_for_valid(tables):
    card = Card(card_plan(size=(16, 4, 2), **tables))
    # A double buffer is ready again once the start pattern is on show, after the chips' set-up.
    rows = record(card, 400 if tables else 4500, [card.write.ready])
    assert {(0,), (1,)} == set(rows[:200])
    assert rows[-20:] == [(1,)] * 20


def test_the_wall_goes_blank_when_the_stream_stops():
    plan = card_plan(input={"stream": True, "when_stopped": "blank", "blank_after": "12 ms"})
    simulation = start(plan, picture := random_picture(plan))
    simulation.run(plan.settle_s)
    assert shows(simulation, picture)
    simulation.run(0.02)
    assert shows(simulation, 0 * picture)
