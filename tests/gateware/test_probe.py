"""The probe, loaded through its serial pin."""

from fractions import Fraction

import numpy as np
import pytest

from rxcard.boards.catalog import find_board
from rxcard.boards.probe import build_probe
from rxcard.config.progress import silent
from rxcard.host.identify.panels import play
from rxcard.host.identify.program import Part, assemble, join
from rxcard.planner.probe import LAT, MOST_WORDS, OE_HIGH, load_message
from support.benches.probe import ProbeBench
from support.identify import fullest_program, trial_of

WATCHDOG_S = Fraction(1, 50)
BLINK = assemble([], join([Part(0, 50), Part(OE_HIGH, 50)]), join([Part(LAT), Part(OE_HIGH)]))


@pytest.fixture(scope="module")
def compiled():
    return ProbeBench(WATCHDOG_S)


@pytest.fixture
def bench(compiled):
    compiled.restart()
    return compiled


def is_dark_from_the_start(bench):
    trace = bench.trace()
    return len(trace.times) == 1 and [n for n in trace.names if trace.level(n)[0]] == ["oe"]


def assert_plays_as_worked_out(bench, words):
    """From the load, through the watchdog's expiry, to the end."""
    assert bench.exchange(load_message(words)) == b"p"
    one, two = (play(words, frames, ends=True) for frames in (1, 2))
    # The queue may hold many short frames.
    bench.engine.run(WATCHDOG_S + 3 * two.end / 1e12 + 0.03)
    assert bench.exchange(b"K") == b"i"
    trace = bench.trace()
    more, rest = divmod(len(trace.times) - len(one.times), len(two.times) - len(one.times))
    assert rest == 0
    expected = play(words, 1 + more, ends=True)
    assert trace.names == expected.names
    assert np.array_equal(trace.packed, expected.packed)
    assert np.ptp(trace.times[1:] - expected.times[1:]) <= 2


@pytest.mark.parametrize(
    "chip", ["plain", "FM6126A", "DP3264", "ICN2053", "MBI5153", "FM6373", "MY9366", "TM512AC"]
)
def test_the_pins_are_those_of_the_interpreter(bench, chip):
    assert_plays_as_worked_out(bench, trial_of(chip, lines=4).words)


def test_the_deepest_calls_and_the_last_word_are_reached(bench):
    assert_plays_as_worked_out(bench, fullest_program())


def test_it_is_dark_until_a_whole_program_comes(bench):
    message = load_message(BLINK)
    for place in range(3, len(message)):
        damaged = bytearray(message)
        damaged[place] ^= 1 << place % 8
        assert bench.exchange(bytes(damaged)) == b"d"
    assert bench.exchange(b"L\0\0") == b"d"
    assert bench.exchange(b"L" + (MOST_WORDS + 1).to_bytes(2, "big")) == b"d"
    for length in (1, 2, 9, len(message) - 1):
        assert bench.exchange(message[:length]) == b""
        bench.engine.run(WATCHDOG_S)
        assert bench.exchange(b"K") == b"i"
    assert is_dark_from_the_start(bench)
    assert bench.exchange(message) == b"p"


def test_it_plays_for_as_long_as_the_host_asks(bench):
    bench.exchange(load_message(BLINK))
    for _ in range(4):
        bench.engine.run(WATCHDOG_S * 0.9)
        assert bench.exchange(b"K") == b"p"
    assert not bench.trace().level("lat").any()
    bench.engine.run(WATCHDOG_S * 1.5)
    trace = bench.trace()
    assert trace.level("lat")[-2:].tolist() == [1, 0]
    assert trace.level("oe")[-1] == 1
    assert bench.exchange(b"K") == b"i"


@pytest.mark.parametrize("byte", [b"S", b"L", b"\0"])
def test_any_other_byte_ends_the_program(bench, byte):
    bench.exchange(load_message(BLINK))
    assert bench.exchange(byte + b"K") == b"pp"
    bench.engine.run(WATCHDOG_S / 2)
    assert bench.exchange(b"K") == b"i"


@pytest.mark.slow
@pytest.mark.parametrize("board", ["icebreaker", "colorlight-5a-75b-v8.0"])
def test_it_builds_with_its_serial_port_and_meets_timing(board, tmp_path):
    report = build_probe(find_board(board), silent, tmp_path)
    assert all(clock.fmax_hz >= clock.needed_hz for clock in report.clocks.values())
    # Without its serial pins, the memory would be optimized away.
    assert report.block_rams >= 6
