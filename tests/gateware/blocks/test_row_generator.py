from itertools import groupby

import pytest

from rxcard.gateware.blocks.row_generator import RowGenerator
from support.benches.cycles import converts, record

LINE, BLANK = 18, 3


def scan(lines, groups, cycles, every=1, run=lambda cycle: 1, hold=lambda cycle: 0):
    """For each tick: (row, line, blank, running); and the cycles in which `cycle_start` is high."""
    rows = RowGenerator(lines=lines, groups=groups, line_clocks=LINE, blank_clocks=BLANK)

    def drive(ctx, cycle):
        ctx.set(rows.tick, cycle % every == 0)
        ctx.set(rows.run, run(cycle))
        ctx.set(rows.hold, hold(cycle))

    outputs = [rows.row, rows.line, rows.blank, rows.running, rows.cycle_start]
    seen = record(rows, cycles + 1, outputs, drive)[1:]
    return [row[:4] for row in seen[::every]], [n for n, row in enumerate(seen) if row[4]]


def one_cycle(lines, groups):
    ticks = []
    for count in range(lines * groups):
        line, width = count % lines, 4 if count else 12
        ticks += [(0, line, 1, 1)] * BLANK + [(1, line, 0, 1)] * width
        ticks += [(0, line, 0, 1)] * (LINE - BLANK - width)
    return ticks


@pytest.mark.parametrize(("lines", "groups", "every"), [(3, 2, 1), (1, 3, 2), (4, 1, 3), (1, 1, 1)])
def test_one_w12_a_cycle_in_step_with_the_line(lines, groups, every):
    expected = one_cycle(lines, groups)
    ticks, starts = scan(lines, groups, 2 * len(expected) * every, every)
    assert ticks == 2 * expected
    assert starts == [0, len(expected) * every]


def test_it_finishes_its_cycle_rests_on_line_0_and_starts_again():
    ticks, starts = scan(3, 2, 258, run=lambda cycle: not 20 <= cycle < 150)
    assert ticks == one_cycle(3, 2) + [(0, 0, 1, 0)] * 42 + one_cycle(3, 2)
    assert starts == [0, 150]


def test_a_tick_that_is_left_unconnected_comes_in_every_cycle():
    rows = RowGenerator(lines=1, groups=1, line_clocks=LINE, blank_clocks=BLANK)
    seen = record(rows, LINE, [rows.row], lambda ctx, _: ctx.set(rows.run, 1))
    assert seen.count((1,)) == 12


def test_hold_stretches_only_the_blanking():
    ticks, _ = scan(2, 1, 42, hold=lambda cycle: 5 <= cycle < 27)
    runs = [(key[0], key[2], len(list(run))) for key, run in groupby(ticks)]
    assert runs == [(0, 1, 3), (1, 0, 12), (0, 0, 3), (0, 1, 9), (1, 0, 4), (0, 0, 11)]


def test_it_converts_and_checks_its_parameters():
    assert converts(RowGenerator(lines=16, groups=64, line_clocks=50, blank_clocks=7))
    with pytest.raises(ValueError, match="a line of 15 clocks"):
        RowGenerator(lines=2, groups=2, line_clocks=15, blank_clocks=3)
    with pytest.raises(ValueError, match="positive"):
        RowGenerator(lines=0, groups=2, line_clocks=50, blank_clocks=3)
