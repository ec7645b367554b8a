"""A scripted user of `rxcard identify`, who sees only the light and the screen."""

from dataclasses import replace

import numpy as np

from rxcard.config.chips.catalog import find_chip, find_scheme
from rxcard.host.identify.interview import interview, wall_files
from rxcard.host.identify.panels import SimulatedPanel
from rxcard.host.identify.program import Part, assemble, join
from rxcard.host.identify.questions import AskColor, AskMatch, AskPlace, AskRows, AskSize
from rxcard.host.identify.rows import select
from rxcard.host.identify.trials import Trial, TrialLine
from rxcard.planner.probe import ADDRESS_BIT, MOST_DEPTH, MOST_WORDS, OE_HIGH
from rxcard.sim.judge import judge
from support.walls import plan_of, wall_tables

BOARD = "colorlight-5a-75b-v8.0"


def unknown_panel(chip="plain", width=32, height=8, **panel):
    """The tables of a wall of one panel, which the user is to identify."""
    return wall_tables(chip, (width, height), board=BOARD, panel=panel)


class ScriptedUser:
    """`slips` holds what is typed in place of the truth, by how many prompts came before."""

    def __init__(self, look, is_dmx=False, slips=()):
        self._look, self._is_dmx, self._slips = look, is_dmx, dict(slips)
        self.typed, self.notes = [], []

    def note(self, text):
        self.notes.append(text)
        assert len(self.notes) <= len(self._slips), (text, self.typed)

    def answer(self, number, question):
        self.typed.append(self._slips.get(len(self.typed)) or self._truth(question))
        return self.typed[-1]

    def _truth(self, question):
        light = self._look()
        lit = light > light.max() / 5
        match question:
            case AskSize():
                return f"{lit.shape[1]}x{lit.shape[0]}{' dmx' * self._is_dmx}"
            case AskRows():
                return str(-(-lit.any(axis=2).sum() // lit.shape[1]))
            case AskColor():
                return "".join("rgbw"[n] for n in np.flatnonzero(lit.any(axis=(0, 1)))) or "none"
            case AskPlace():
                return " ".join(f"{x} {y}" for y, x in np.argwhere(lit.any(axis=2))) or "none"
            case AskMatch():
                same = np.array_equal(lit[..., :3], question.picture) and not lit[..., 3:].any()
                return "yes" if same else "no"


def identify(plan, folder, slips=(), marked=None):
    """The plan of the wall file that the test ends in, and the user."""
    panel = SimulatedPanel(plan)
    user = ScriptedUser(lambda: panel.light, plan.layout.wiring.is_dmx, slips)
    findings, _ = interview(panel, user, marked)
    output = folder / "found.toml"
    for path, text in wall_files(findings, output, board=BOARD, chip=None).items():
        path.write_text(text, encoding="utf-8")
    return plan_of(output), user


def assert_same_panel(found, plan):
    ours, theirs = found.layout.wiring, plan.layout.wiring
    assert np.array_equal([ours.x, ours.y], [theirs.x, theirs.y])
    assert found.chip.family == plan.chip.family
    assert found.wall.panel.color_order == plan.wall.panel.color_order
    assert found.inverted_pins == plan.inverted_pins
    assert found.driver.rows.scheme.name == plan.driver.rows.scheme.name.replace("reshift", "token")


def trial_of(chip, scheme="token", lines=1, outputs=32, **options):
    """A trial with every output on, or with several lines that each have their own data."""
    rows = find_scheme(scheme, 4)
    lit = np.random.default_rng(0).integers(64, size=(lines, outputs)) | 63 * (lines == 1)
    scanned = tuple(TrialLine(select(rows, n), tuple(lit[n].tolist())) for n in range(lines))
    return Trial(find_chip(chip), scanned, **options)


def fullest_program():
    """It fills the probe's memory and its stack."""
    nested = Part(1, 3)
    for depth in range(MOST_DEPTH):
        nested = join([Part(2 + depth << ADDRESS_BIT | 2 + depth, 2), nested], 2)
    rest = Part(OE_HIGH, 40_000)
    filling = [Part(n % 64) for n in range(MOST_WORDS - len(assemble([], nested, rest)))]
    words = assemble(filling, nested, rest)
    assert len(words) == MOST_WORDS
    return words


def light_of(trace, plan):
    """What the panel makes of the latest stretch of a bench's trace, if that is all it has seen."""
    start = trace.times[0]
    return judge(replace(trace, times=trace.times - start, end=trace.end - start), plan).light
