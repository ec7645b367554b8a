from dataclasses import replace

import numpy as np
import pytest

from rxcard.sim.models.sdram import PARTS, Recording, check

PINS = {
    "mode": (0, 0, 0),
    "refresh": (0, 0, 1),
    "precharge": (0, 1, 0),
    "active": (0, 1, 1),
    "write": (1, 0, 0),
    "read": (1, 0, 1),
    "stop": (1, 1, 0),
    "nop": (1, 1, 1),
}
START = "precharge 0 400, 2, refresh, 6, refresh, 6, mode 0 {mode}, 2, "


def record(script, *, mode="22", start=START, first=20_000, period_ps=10_000):
    """Run a script of `command bank address`, `drive clocks` and numbers of clocks to move on."""
    now, commands, driven = first, {}, set()
    for name, *numbers in map(str.split, (start.format(mode=mode) + script).split(",")):
        if name.isdigit():
            now += int(name)
        elif name == "drive":
            driven.update(range(now, now + int(numbers[0])))
        else:
            bank, address = [*numbers, "0", "0"][:2]
            commands[now] = (*PINS[name], int(bank), int(address, 16))
    rows = [
        (clock * period_ps, 0, *commands.get(clock, (1, 1, 1, 0, 0)), clock in driven)
        for clock in sorted({*commands, *driven, now})
    ]
    return Recording(*np.array(rows).T, period_ps, now * period_ps)


def broken(recording, part="M12L64322A"):
    return {violation.rule for violation in check(recording, PARTS[part])}


# Each script is legal with the first value, and breaks just its rule with the second.
LIMITS = [
    ("tRCD", "active, {}, read, 9", 2, 1),
    ("tRAS", "active, {}, precharge, 9", 5, 4),
    ("tRAS", "active 1, {}, precharge 0 400, 9", 5, 4),
    ("tRP", "active, 9, precharge, {}, active, 9", 2, 1),
    ("tRP", "active 3, 9, precharge 3, {}, refresh, 9", 2, 1),
    ("tRP", "active, 2, read 0 400, {}, active, 9", 6, 5),
    ("tRP", "active, 2, write 0 400, drive 4, {}, active, 9", 7, 6),
    ("tRRD", "active 0, {}, active 1, 9", 2, 1),
    ("tRFC", "refresh, {}, active, 9", 6, 5),
    ("tMRD", "mode 0 22, {}, active, 9", 2, 1),
    ("tWR", "active, 2, write, drive 4, {}, precharge, 9", 5, 4),
    ("tWR", "active, 4, write, drive 2, 2, {}, 1, precharge, 9", "stop", "nop, drive 1"),
    ("tRAS-max", "refresh, 6, active, {}, precharge, 9", 10_000, 10_001),
    ("tRAS-max", "active, {}", 10_000, 10_001),
    ("bank-open", "active 0, 9, active {}, 9", 1, 0),
    ("bank-open", "active 2, 9, precharge {}, 9, refresh, 9", 2, 1),
    ("bank-open", "active 2, 9, precharge {}, 9, mode 0 22, 9", 2, 1),
    ("bank-closed", "active 1, 2, read {}, 9", 1, 0),
    ("bank-closed", "active, 2, read 0 {}, 4, read, 9", 0, 400),
    ("auto-precharge", "active 0, 2, active 1, 4, read 0 400, {}, read 1, 9", 4, 3),
    ("write-undriven", "active, 2, write, drive {}, 9", 4, 3),
    ("bus-contention", "active, 2, read, {}, write, drive 4, 9", 7, 6),
    ("bus-contention", "active, 2, read, 1, stop, {}, write, drive 4, 9", 3, 2),
    ("bus-contention", "active, 2, write, drive {}, 4, read, 9", 5, 6),
    ("address", "active 0 {}, 9", "7ff", "800"),
    ("refresh-late", "refresh, {}, refresh, 9", 14_000, 14_100),
    ("refresh-late", "{}", 14_000, 14_100),
]


@pytest.mark.parametrize(("rule", "script", "legal", "illegal"), LIMITS)
def test_each_rule_holds_at_its_limit_and_breaks_just_past_it(rule, script, legal, illegal):
    assert broken(record(script.format(legal))) == set()
    assert broken(record(script.format(illegal))) == {rule}


def test_a_row_cycle_can_be_short_though_its_parts_are_not():
    recording = record("active, 5, precharge, 2, active, 9")
    assert [v.rule for v in check(recording, replace(PARTS["EM636165"], t_rc=75))] == ["tRC"]


def test_auto_precharge_may_not_close_a_row_early():
    assert broken(record("active, 4, read 0 400, 9", mode="20")) == set()
    assert broken(record("active, 3, read 0 400, 9", mode="20")) == {"tRAS"}


def test_start_up():
    assert broken(record("9", first=19_999)) == {"power-up-wait"}
    for left_out in ("precharge 0 400, ", " 400", "refresh, 6, ", "mode 0 {mode}, "):
        assert broken(record("active, 9", start=START.replace(left_out, "", 1))) == {"start-up"}
    assert broken(record("active, 9"), "W9816G6") == {"start-up"}
    assert broken(record("9", start=START.replace("2,", "1,", 1))) == {"tRP"}


@pytest.mark.parametrize("mode", ["24", "2f", "12", "42", "a2", "422"])
def test_reserved_modes(mode):
    assert broken(record("9", mode=mode)) == {"mode"}


def test_the_latency_must_suit_the_clock():
    start = "precharge 0 400, 9, mode 0 {mode}, "
    for mode, rules in (("32", set()), ("22", {"clock-too-fast"})):
        assert broken(record("9", mode=mode, start=start, first=30_000, period_ps=8000)) == rules


def test_a_full_page_runs_until_it_is_stopped_and_a_single_write_does_not():
    script = "active, 2, write, drive 300, {}, stop, 9"
    assert broken(record(script.format(300), mode="27")) == set()
    assert broken(record(script.format(301), mode="27")) == {"write-undriven"}
    assert broken(record("active, 2, write, drive 1, 9", mode="227")) == set()


def test_a_two_bank_part_has_no_third():
    assert broken(record("active 2, 9"), "M12L16161A") == {"address"}


def test_refresh_that_is_a_little_slow_loses_data_in_the_end():
    assert broken(record("refresh, 1562, " * 4200 + "0")) == set()
    assert broken(record("refresh, 1563, " * 4200 + "0")) == {"retention"}


def test_a_deselected_memory_takes_no_command():
    recording = record("read, 9")
    assert broken(replace(recording, cs_n=np.ones_like(recording.cs_n))) == set()


def test_one_fault_is_found_among_a_million_commands():
    visit = "active, 2, write, drive 4, 4, read, 4, precharge, 2, refresh, 6"
    start, once, repeats = record("0"), record(visit), 200_000
    columns = {}
    for name in ("times", "cs_n", "ras_n", "cas_n", "we_n", "bank", "address", "driving"):
        body = np.tile(getattr(once, name)[4:-1], (repeats, 1))
        if name == "times":
            body += np.arange(repeats)[:, None] * 180_000
            body[123_456, 0] += 10_000
        columns[name] = np.append(getattr(start, name)[:-1], body)
    recording = Recording(**columns, period_ps=10_000, end_ps=columns["times"][-1])
    (found,) = check(recording, PARTS["M12L64322A"])
    assert (found.rule, found.count) == ("tRCD", 1)
    assert found.time_s == pytest.approx(200.18e-6 + 123_456 * 180e-9, abs=1e-9)
