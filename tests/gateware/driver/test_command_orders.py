"""A chip with a new order of commands is only a chip file, for the card and for `identify`."""

import numpy as np
import pytest
import tomlkit

from rxcard.config.chips.catalog import find_chip
from rxcard.config.errors import InputError
from rxcard.host.identify import rows
from rxcard.host.identify.panels import play
from rxcard.host.identify.trials import Trial, TrialLine
from rxcard.sim.dialects import dialect_of
from support.benches.bare_driver import start_driver
from support.measures import le_widths
from support.walls import GATED_TIMING, quick_plan


def chip_file(folder, based_on, **commands):
    file = folder / "chip.toml"
    file.write_text(tomlkit.dumps({"name": "XY1", "based_on": based_on, "commands": commands}))
    return str(file)


def times_in(widths, order):
    return int((np.lib.stride_tricks.sliding_window_view(widths, len(order)) == order).all(1).sum())


@pytest.mark.parametrize(
    ("based_on", "frame", "widths"),
    [
        ("DP3252", ["vsync", "wake", "pre_act", 0x00AA, "registers", "wake"], [3, 9, 14, 5, 5, 9]),
        ("FM6373", ["wake", "vsync", "pre_act", "registers", 0x0055], [9, 3, 14, 5, 5]),
        ("MBI5153", ["registers", "wake", "vsync"], [14, 4, 14, 8, 9, 3]),
        ("FM6126A", ["wake", "registers", "wake"], [9, 11, 12, 9]),
    ],
)
def test_the_card_the_trial_and_the_decoder_all_follow_the_file(tmp_path, based_on, frame, widths):
    start = {"start": frame} if based_on == "MBI5153" else {}
    file = chip_file(tmp_path, based_on, widths={"wake": 9}, frame=frame, **start)
    plan = quick_plan(file, (32, 8, 4), timing=GATED_TIMING)
    engine, _ = start_driver(plan, tunable=False)
    engine.run(plan.driver.settle_s)
    before = times_in(le_widths(engine.trace()), widths)
    engine.run(3 / plan.driver.frame_rate_hz)
    assert times_in(le_widths(engine.trace()), widths) == before + 3
    assert engine.collected("underrun")[0].size == 0

    trial = Trial(plan.chip, (TrialLine(rows.ANY_ROW, (1,) * 32),))
    assert times_in(le_widths(play(trial.words, 1)), widths) > 0
    assert dialect_of(plan.chip).names[9] == "WAKE"


@pytest.mark.parametrize(
    ("based_on", "frame", "complaint"),
    [
        ("DP3252", ["pre_act", "vsync", "registers"], 'must have "vsync" once, at its start'),
        ("DP3252", ["vsync", "pre_act"], 'must have "registers" once'),
        ("DP3252", ["vsync", "preact", "registers"], 'Did you mean "pre_act"'),
        ("DP3252", [], 'must have "registers" once'),
        ("FM6126A", ["vsync", "registers"], '"vsync" is no command'),
        ("FM6126A", [0x00AA, "registers"], "have no address"),
    ],
)
def test_an_order_that_cannot_be_sent_is_refused(tmp_path, based_on, frame, complaint):
    with pytest.raises(InputError, match=complaint):
        find_chip(chip_file(tmp_path, based_on, frame=frame))
