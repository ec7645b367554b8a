"""Every guess, right or wrong, on every kind of panel."""

from dataclasses import replace

import numpy as np
import pytest

from rxcard.config.chips.catalog import find_chip, find_scheme, list_chips
from rxcard.host.identify import rows
from rxcard.host.identify.electronics import MOST_OUTPUTS
from rxcard.host.identify.panels import SimulatedPanel, play
from rxcard.host.identify.program import Part, assemble
from rxcard.host.identify.questions import MOST_FIXTURES
from rxcard.host.identify.signals import row_change
from rxcard.host.identify.trials import Trial, TrialLine
from rxcard.planner.probe import OE_HIGH, WATCHDOG_S
from rxcard.sim.judge import judge
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rows import select_rows
from rxcard.sim.trace import PS_PER_S
from support.identify import trial_of, unknown_panel
from support.walls import plan_of

SCANNED = [chip.name for chip in list_chips() if chip.scan]
KINDS = ["plain", "DP3246B", "FM6126A", "DP3252", "ICN2053", "MBI5153", "ICND1065L", "MY9366"]
QUICK = ("plain", "DP3252", "MY9366")
EVERY_CHIP = [c if c in QUICK else pytest.param(c, marks=pytest.mark.slow) for c in SCANNED]
TRIALS = [trial_of(chip) for chip in SCANNED] + [trial_of("ICN2053", clocked=False)]


def test_no_guess_overdrives_an_inverted_panel():
    panel = SimulatedPanel(plan_of(unknown_panel(scan=4, invert=["oe"])))
    for trial in TRIALS:
        panel.show(trial.words)
        assert panel.light.max() <= 1 / 8, trial.chip.name


@pytest.mark.parametrize("chip", EVERY_CHIP)
def test_no_guess_lights_a_held_row_for_over_an_eighth_of_the_time(chip):
    """All outputs are on, and the token's pulses leave this binary panel on one row."""
    plan = plan_of(unknown_panel(chip, scan=4))
    for trial in TRIALS:
        result = judge(play(trial.words, 3), plan)
        duty = result.light.max()
        if (plan.chip.family, trial.chip.family) == ("rowpulse", "gclk") and trial.clocked:
            # The model adds up lines that overlap. A word's share bounds what an LED can do.
            duty = result.words.max() / plan.driver.gray_levels
        assert duty <= 1 / 8, trial.chip.name
        assert duty > 0 or trial.chip.name != chip


@pytest.mark.parametrize("chip", [*KINDS, "TM512AC"])
def test_every_program_ends_by_leaving_only_zeros(chip):
    """So it does not matter at which level OE rests."""
    is_dmx = chip == "TM512AC"
    plan = plan_of(unknown_panel(chip, 4, 2) if is_dmx else unknown_panel(chip, scan=4))
    for name in [chip] if is_dmx else KINDS:
        trace = play(trial_of(name).words, 1, ends=True)
        if plan.chip.family == "latched":
            trace = replace(trace.inverted(["oe"]), end=trace.end + 1000 * PS_PER_S)
            assert judge(trace, plan).light.max() < 1e-4, name
        else:
            assert not judge(trace, plan).words.any(), name


@pytest.mark.parametrize("seed", range(4))
def test_a_guess_at_row_pulse_chips_lights_a_dp3264_for_one_line_only(seed):
    """It has their commands, and random registers from power-up."""
    plan = plan_of(unknown_panel("DP3264", scan=4))
    flashes = judge(play(trial_of("FM6373").words, 3), plan, seed=seed).flashes()
    assert len(flashes.start_ps) <= 1


def test_a_plain_panel_gets_no_flash_while_other_chips_are_set_up():
    plan = plan_of(unknown_panel("plain", scan=4))
    for trial in TRIALS:
        trace = play(trial.words, 1, ends=True)
        shifting = np.diff(trace.times, append=trace.end) * trace.level("j1_r1")
        enabled = shifting[trace.level("oe") == 0].sum() / shifting.sum()
        # That chip's gray clock must run during an upload.
        assert enabled <= (0.2501 if trial.chip.name == "MBI5153" else 0), trial.chip.name
        assert judge(trace, plan).light.max() <= 1 / 8, trial.chip.name


@pytest.mark.parametrize("chip", ["plain", "DP3264", "FM6363", "ICND1065L", "MY9366", "TM512AC"])
def test_the_longest_trials_keep_clear_of_a_universal_cards_guard(chip):
    """It cuts a program whose loop leaves A to E standing, or that takes too long to end."""
    found = find_chip(chip)
    lines, outputs = (found.scan[1], MOST_OUTPUTS) if found.scan else (1, 4 * MOST_FIXTURES)
    token = find_scheme("token", 2)
    scanned = (TrialLine(rows.select(token, n), (63,) * outputs) for n in range(lines))
    words = Trial(found, tuple(scanned)).words
    # The sequencer is ahead of the pins, and may already have begun a second frame.
    assert play(words, 2, ends=True).end < WATCHDOG_S * PS_PER_S
    small = trial_of(chip).words
    assert len(play(small, 2).changes("a")) > len(play(small, 1).changes("a"))


@pytest.mark.parametrize("scheme", rows.distinct_schemes(), ids=lambda scheme: scheme.name)
def test_row_drivers_select_what_the_host_expects(scheme):
    for selection in rows.telling_selections():
        change = row_change(selection, OE_HIGH)
        trace = play(assemble([], change, Part(OE_HIGH)), 1)
        for scan in (n for n in (2, 4, 5, 8, 13, 32, 64) if n <= scheme.most_lines):
            selected = select_rows(trace, Hardware("plain", {}, scan, scheme.name))
            expected = rows.lines_selected(selection, scheme, scan)
            assert int(selected.masks[-1]).bit_count() == expected, (selection, scan)
            assert expected or selection != rows.ANY_ROW
