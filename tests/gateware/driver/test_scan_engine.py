"""The scan engine alone. Its numbers may be constants or registers, and each tests the other."""

import pytest

from rxcard.gateware.driver.scan_engine import ScanEngine
from rxcard.gateware.parameters import LOAD_CYCLES
from rxcard.planner.driver.pwm import ScanTiming
from rxcard.planner.driver.scan import ScanParameters, scan_parameters
from support.benches.cycles import record
from support.benches.parameters import Loaded

LINE = {"lines": 3, "groups": 2, "line_ticks": 9, "blank_ticks": 2}
CYCLE = 2 * 3 * 2 * 9
"""A PWM cycle, in core cycles. A tick is two of them."""
KINDS = {
    "row pulse": ({"narrow_ticks": 1, "wide_ticks": 3}, {}),
    "two cycles": ({"narrow_ticks": 1, "wide_ticks": 3, "cycles": 2}, {}),
    "long lines": ({"narrow_ticks": 1, "wide_ticks": 3, "long_lines": 2, "long_lines_of": 3}, {}),
    "a pulse as long as a line allows": ({"narrow_ticks": 5, "wide_ticks": 6}, {}),
    "gated gray clock": (
        {"narrow_ticks": 4, "wide_ticks": 4, "rest_ticks": 5, "gray_high_cycles": 1},
        {"gray_clock": True},
    ),
    "dead time": (
        {"narrow_ticks": 3, "wide_ticks": 3, "gray_high_cycles": 1, "dead_time_cycles": 4},
        {"gray_clock": True},
    ),
    "own rate": (
        {"narrow_ticks": 1, "wide_ticks": 1, "gray_period_cycles": 4, "gray_high_cycles": 2},
        {"gray_clock": True, "own_rate": True},
    ),
}


def never(cycle):
    return False


def scan(kind, offered=lambda cycle: True, pause=never, start=never, registers=False, cycles=500):
    """By name, each output's value in each cycle."""
    numbers, options = KINDS[kind]
    timing = ScanTiming(**LINE, **numbers)
    if registers:
        design = Loaded(ScanParameters(), lambda given: ScanEngine(given, **options))
        engine, words = design.part, scan_parameters(timing).words()
        loading = len(words) + LOAD_CYCLES
    else:
        design = engine = ScanEngine(timing, **options)
        loading = 0

    def drive(ctx, cycle):
        if registers:
            ctx.set(design.file.words.valid, cycle < len(words))
            ctx.set(design.file.words.payload, words[cycle % len(words)])
            ctx.set(design.loading, cycle < loading)
        cycle -= loading
        ctx.set(engine.clk_tick, cycle % 2 == 0)
        ctx.set(engine.frame_ready.valid, offered(cycle))
        ctx.set(engine.start, start(cycle))
        ctx.set(engine.pause, pause(cycle))

    outputs = {name: getattr(engine, name) for name in ("oe", "line", "late", "stopped", "running")}
    outputs["boundary"] = engine.frame_ready.ready
    rows = record(design, loading + cycles, list(outputs.values()), drive)[loading:]
    return dict(zip(outputs, zip(*rows, strict=True), strict=True))


def when(levels):
    return [cycle for cycle, level in enumerate(levels) if level]


def pulse_widths(levels):
    return [len(run) for run in "".join(map(str, levels)).split("0") if run]


@pytest.mark.parametrize("kind", KINDS)
def test_registers_give_the_pins_that_constants_give(kind):
    fixed = scan(kind)
    assert len(when(fixed["boundary"])) > 1
    assert scan(kind, registers=True) == fixed


@pytest.mark.parametrize(
    ("kind", "frame"),
    [
        ("row pulse", CYCLE),
        ("two cycles", 2 * CYCLE),
        ("long lines", CYCLE + 2 * 4),
        ("gated gray clock", CYCLE + 2 * 5),
        ("own rate", 2 * CYCLE),
    ],
)
def test_a_frame_lasts_its_cycles_and_its_rest(kind, frame):
    *_, before, last = when(scan(kind)["boundary"])
    assert last - before == frame


@pytest.mark.parametrize(
    ("kind", "line"),
    [("gated gray clock", [1] * 4), ("dead time", [1, 1, 1, 4]), ("own rate", [2] * 7)],
)
def test_the_gray_clock_has_its_pulses_in_each_line(kind, line):
    assert pulse_widths(scan(kind)["oe"])[: 6 * len(line)] == line * 6


def test_a_frame_that_is_not_on_offer_is_late_and_gets_no_rest():
    seen = scan("gated gray clock", offered=lambda cycle: cycle < 10)
    first, second, third, *_ = when(seen["boundary"])
    assert (second - first, third - second) == (CYCLE + 2 * 5, CYCLE)
    assert when(seen["late"])[:2] == [second + 1, third + 1]


def test_it_stops_for_detection_only_at_the_end_of_a_cycle():
    seen = scan("row pulse", pause=lambda cycle: 50 <= cycle < 300)
    first, stop = when(seen["boundary"])[:2]
    assert stop - first == CYCLE
    assert when(seen["stopped"]) == list(range(stop + 1, 301))
    assert not any(seen["oe"][stop:300] + seen["running"][stop:300])
    assert any(seen["oe"][300:]) and not any(seen["late"])


def test_a_scan_that_is_started_with_no_frame_on_offer_is_not_late_until_its_second():
    seen = scan("gated gray clock", offered=never, start=lambda cycle: cycle == 5)
    assert when(seen["late"])[0] == when(seen["boundary"])[1] + 1


def test_it_is_not_stopped_for_detection_until_it_has_taken_a_frame():
    seen = scan("row pulse", offered=lambda cycle: cycle == 20, pause=lambda cycle: True, cycles=30)
    assert when(seen["stopped"])[0] == 21
