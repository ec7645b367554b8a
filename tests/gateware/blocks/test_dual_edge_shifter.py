import random
from itertools import groupby, pairwise

import pytest

from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from support.benches.cycles import Feeder, converts, record

LANES, BITS = 3, 5


def shift(shifter, slots, words, cycles, word_stalls=lambda: False):
    """Rows of (clk, le, lanes, underrun, clock_period)."""
    feeders = [Feeder(shifter.slots, slots), Feeder(shifter.words, words, word_stalls)]

    def drive(ctx, cycle):
        for feeder in feeders:
            feeder.offer(ctx)
        for feeder in feeders:
            feeder.settle(ctx)

    pins = [shifter.clk, shifter.le, shifter.lanes, shifter.underrun, shifter.clock_period]
    return record(shifter, cycles, pins, drive)


def edges(rows, both):
    """(cycle, le, lanes) at each sampling edge, on which neither may change."""
    found = []
    for cycle, (before, after) in enumerate(pairwise(rows)):
        if before[0] != after[0] and (both or after[0]):
            assert before[1:3] == after[1:3]
            found.append((cycle, *after[1:3]))
    return found


def transfer(count, dual):
    rng = random.Random(count)
    words = [[rng.getrandbits(BITS) for _ in range(LANES)] for _ in range(count)]
    slots = [{"data": 1, "clocked": 1, "both_edges": dual} for _ in range(count * BITS)]
    slots[0]["may_wait"] = slots[-1]["le"] = 1
    bits = [
        sum((word >> bit & 1) << lane for lane, word in enumerate(lanes))
        for lanes in words
        for bit in reversed(range(BITS))
    ]
    return slots, words, bits


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize(("ticks", "edge"), [(2, 1), (4, 1), (4, 3), (3, 2)])
def test_words_leave_msb_first_with_no_gap(dual, ticks, edge):
    slots, words, bits = transfer(4, dual)
    shifter = DualEdgeShifter(
        lanes=LANES, word_bits=BITS, dual=dual, ticks_per_bit=ticks, edge_tick=edge
    )
    rows = shift(shifter, slots, words, 24 * ticks)
    cycles, le, lanes = zip(*edges(rows, dual), strict=True)
    assert list(lanes) == bits
    assert le == (0,) * 19 + (1,)
    assert {later - earlier for earlier, later in pairwise(cycles)} == {ticks}
    le_rises = next(cycle for cycle, row in enumerate(rows) if row[1])
    assert cycles[-1] + 1 - le_rises == edge
    assert rows[-1][1:3] == (0, 0)
    assert not any(row[3] for row in rows)


@pytest.mark.parametrize("dual", [False, True])
def test_a_late_word_stops_the_clock_and_loses_no_bit(dual):
    slots, words, bits = transfer(6, dual)
    rng = random.Random(1)
    shifter = DualEdgeShifter(lanes=LANES, word_bits=BITS, dual=dual, free_running=True)
    rows = shift(shifter, slots, words, 400, lambda: rng.random() < 0.95)
    sampled = edges(rows, dual)
    end = next(n for n, (_, le, _) in enumerate(sampled) if le) + 1
    assert [lanes for _, _, lanes in sampled[end - len(bits) : end]] == bits
    assert not any(lanes for _, _, lanes in sampled[: end - len(bits)] + sampled[end:])
    assert any(row[3] for row in rows)


@pytest.mark.parametrize(("dual", "period"), [(False, 2), (True, 4)])
def test_a_free_running_clock_goes_on_and_marks_its_periods(dual, period):
    rows = shift(DualEdgeShifter(lanes=1, dual=dual, free_running=True), [], [], 41)
    rising = [cycle for cycle, _, _ in edges(rows, both=False)]
    assert rising == list(range(2, 40, period))
    assert [cycle + 1 for cycle, row in enumerate(rows[:39]) if row[4]] == rising


def test_a_clock_that_is_not_free_running_rests():
    assert {row[0] for row in shift(DualEdgeShifter(lanes=1), [], [], 20)} == {0}


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("both", [False, True])
def test_a_width_counts_the_edges_that_its_slots_name_in_either_mode(dual, both):
    idle = {"clocked": 1, "both_edges": both, "may_wait": 1}
    slots = [idle, *[idle | {"le": 1}] * 5, idle, idle]
    rows = shift(DualEdgeShifter(lanes=1, dual=dual), slots, [], 50)
    under_le = [b for a, b in pairwise(rows) if a[0] != b[0] and a[1] and b[1] and (both or b[0])]
    assert len(under_le) == 5


def test_a_late_word_adds_no_falling_edge_where_a_single_edge_shifter_counts_both():
    slots = [{"data": 1, "le": 1, "clocked": 1, "both_edges": 1}] * 2
    rows = shift(DualEdgeShifter(lanes=1, word_bits=1), slots, [[1]], 20)
    assert len(edges(rows, both=True)) == 1


def test_a_single_edge_clock_comes_to_rest_low_after_a_slot_that_counts_both():
    rows = shift(DualEdgeShifter(lanes=1), [{"clocked": 1, "both_edges": 1}], [], 8)
    assert [row[0] for row in rows] == [0, 0, 0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("free_running", [False, True])
@pytest.mark.parametrize(("le", "lead"), [(15, 8), (15, 7), (4, 1), (4, 2)])
def test_no_edge_meets_a_change_of_le_whatever_the_length_of_a_run(le, lead, dual, free_running):
    idle = {"clocked": 1, "both_edges": 1, "may_wait": 1}
    run, rising = [idle] * lead + [idle | {"le": 1}] * le, idle | {"both_edges": 0}
    shifter = DualEdgeShifter(lanes=1, dual=dual, free_running=free_running)
    rows = shift(shifter, [*run, *run, rising, *run], [], 170)
    levels = [level for _, level, _ in edges(rows, both=True)]
    assert [len(list(same)) for level, same in groupby(levels) if level] == [le] * 3


def test_an_unclocked_slot_pulses_le_with_the_clock_at_rest():
    rows = shift(DualEdgeShifter(lanes=1), [{"le": 1}] * 3, [], 20)
    assert sum(row[1] for row in rows) == 6
    assert not any(row[0] for row in rows)


def test_it_converts_and_checks_its_parameters():
    assert converts(DualEdgeShifter(lanes=2, word_bits=1))
    with pytest.raises(ValueError, match="0 lanes"):
        DualEdgeShifter(lanes=0)
    with pytest.raises(ValueError, match="tick 2 is not inside 2"):
        DualEdgeShifter(lanes=1, edge_tick=2)
