"""A universal card's probe. tests/gateware/test_probe.py holds the serial one to the same pins."""

from fractions import Fraction

import numpy as np
import pytest

from rxcard.gateware.management.probe import NetworkProbe
from rxcard.host.identify.panels import play
from rxcard.host.identify.program import Part, assemble, join
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.probe import ADDRESS_BIT, LAT, MOST_DEPTH, OE_HIGH, Op, Request
from rxcard.sim.trace import PS_PER_S
from support.benches.probe import NetworkProbeBench
from support.identify import fullest_program, trial_of

WATCHDOG_S = Fraction(1, 25)
A = 1 << ADDRESS_BIT
SCAN = join([Part(0, 500), Part(A, 500)])
ENDING = join([Part(LAT), Part(OE_HIGH)])
BLINK = assemble([], SCAN, ENDING)


@pytest.fixture(scope="module")
def compiled():
    return NetworkProbeBench(WATCHDOG_S)


@pytest.fixture
def bench(compiled):
    compiled.engine.restart()
    return compiled


def high_pins(bench):
    return [name for name in bench.trace().names if bench.level(name)]


def assert_plays_as_worked_out(bench, words):
    """To its end, with every edge within a cycle of its time."""
    one, two = (play(words, frames, ends=True) for frames in (1, 2))
    assert bench.load(words)
    bench.engine.run(one.end / PS_PER_S)
    bench.request(Request.STOP)
    while bench.level("runs"):
        bench.engine.run(0.002)
    assert high_pins(bench) == ["oe"]
    trace = bench.trace()
    frames = 1 + (len(trace.times) - len(one.times)) // (len(two.times) - len(one.times))
    expected = play(words, frames, ends=True)
    rows = len(expected.times)
    assert frames > 1
    assert len(trace.times) - rows == expected.level("j1_r1")[-1], "DMX ends high, and then rests"
    assert np.array_equal(trace.packed[:rows], expected.packed)
    assert np.ptp(trace.times[1:rows] - expected.times[1:]) < PS_PER_S / UNIVERSAL_CORE_HZ


@pytest.mark.parametrize(
    "chip", ["plain", "FM6126A", "DP3264", "ICN2053", "MBI5153", "FM6373", "MY9366", "TM512AC"]
)
def test_the_pins_are_those_of_the_interpreter(bench, chip):
    assert_plays_as_worked_out(bench, trial_of(chip, lines=4).words)


def test_the_deepest_calls_and_the_last_word_are_reached(bench):
    assert_plays_as_worked_out(bench, fullest_program())


def test_the_queue_hides_the_longest_way_from_one_run_to_the_next(bench):
    """Runs of one step, and between two of them every return and then every call."""
    early, late = Part(1), Part(A)
    for depth in range(MOST_DEPTH - 1):
        early, late = join([Part(2 + 2 * depth), early]), join([late, Part(32 + 2 * depth)])
    frame = join([late, early])
    assert_plays_as_worked_out(bench, assemble([Part(0, 9)], frame, Part(OE_HIGH, 99)))


def test_it_leaves_the_pins_to_the_wall_until_it_is_asked(bench):
    bench.write(BLINK)
    assert not bench.request(Request.KEEP)
    assert not bench.request(Request.STOP)
    assert len(bench.engine.trace().times) == 1
    assert not bench.level("has_pins")


def test_it_plays_for_as_long_as_the_host_asks(bench):
    bench.load(BLINK)
    for _ in range(3):
        bench.engine.run(WATCHDOG_S * 0.95)
        assert bench.request(Request.KEEP)
    assert not bench.trace().level("lat").any()
    bench.engine.run(WATCHDOG_S * 1.05)
    assert bench.trace().level("lat")[-2:].tolist() == [1, 0]
    assert not bench.level("has_pins")


@pytest.mark.parametrize("request_", [Request.STOP, Request.LOAD, 0])
def test_any_other_request_ends_the_program_and_frees_the_pins(bench, request_):
    bench.load(BLINK)
    assert bench.request(request_)
    assert bench.request(Request.KEEP)
    bench.engine.run(0.002)
    assert bench.trace().level("lat").any()
    assert not bench.level("has_pins")


def test_the_wall_stays_off_the_pins_between_two_trials(bench):
    bench.load(BLINK)
    bench.request(Request.HOLD)
    bench.engine.run(WATCHDOG_S * 0.95)
    assert not bench.request(Request.HOLD)
    assert bench.load(BLINK)
    assert np.diff(bench.engine.trace().level("has_pins").astype(int)).sum() == 1
    assert len(bench.engine.trace().changes("has_pins")) <= 2
    bench.request(Request.HOLD)
    bench.engine.run(WATCHDOG_S * 1.05)
    assert not bench.level("has_pins")


@pytest.mark.parametrize(
    ("words", "request_"),
    [
        pytest.param(assemble([], Part(63, 1000), ENDING), Request.KEEP, id="holds a row"),
        pytest.param(assemble([join([SCAN], 9999)], SCAN, ENDING), Request.STOP, id="goes on"),
        pytest.param([63, Op.CALL << 30], Request.KEEP, id="calls itself"),
    ],
)
def test_a_bad_program_is_cut_short_and_the_next_one_plays(bench, words, request_):
    bench.load(words)
    for still_runs in (True, True, True, False):
        bench.request(request_)
        bench.engine.run(WATCHDOG_S * 0.26)
        assert bench.level("runs") == still_runs
    assert high_pins(bench) == ["oe"]
    bench.engine.forget()
    assert_plays_as_worked_out(bench, BLINK)


def test_a_slow_clock_is_refused():
    with pytest.raises(ValueError, match="at least 24000000 Hz"):
        NetworkProbe(Fraction(12_000_000))
