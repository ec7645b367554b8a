from fractions import Fraction
from itertools import groupby

import pytest

from rxcard.gateware.front_panel import FrontPanel
from support.benches.cycles import record

BEAT_HZ, CYCLES_PER_BEAT = 30, 4


def watch(beats, down=lambda cycle: False, alarm=False):
    front = FrontPanel(Fraction(BEAT_HZ))

    def drive(ctx, cycle):
        ctx.set(front.beat, cycle % CYCLES_PER_BEAT == 0)
        ctx.set(front.button, down(cycle))
        ctx.set(front.alarm, alarm)

    outputs = [front.heartbeat, front.pressed, front.held]
    return list(zip(*record(front, beats * CYCLES_PER_BEAT, outputs, drive), strict=True))


@pytest.mark.parametrize(("alarm", "beats"), [(False, 16), (True, 4)])
def test_the_led_blinks_about_once_a_second_or_four_times_as_fast(alarm, beats):
    lengths = [len(list(run)) for _, run in groupby(watch(70, alarm=alarm)[0])]
    assert set(lengths[1:-1]) == {beats * CYCLES_PER_BEAT}


@pytest.mark.parametrize(
    ("beats", "events"), [(0, (0, 0)), (2, (1, 0)), (29, (1, 0)), (80, (0, 1))]
)
def test_a_press_is_short_or_long_and_never_both(beats, events):
    _, pressed, held = watch(100, lambda cycle: 0 <= cycle - 9 < beats * CYCLES_PER_BEAT)
    assert (sum(pressed), sum(held)) == events


def test_bounces_between_two_beats_count_once():
    _, pressed, _ = watch(20, lambda cycle: cycle in (7, 9, *range(10, 31), 32))
    assert sum(pressed) == 1
