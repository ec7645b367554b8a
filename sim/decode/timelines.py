"""The timeline of a capture. A long one is read a piece at a time, from the time that is wanted."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache

from rxcard.config.chips.catalog import find_chip
from rxcard.config.errors import InputError
from rxcard.planner.plan import Plan
from rxcard.sim.captures.capture import Capture
from rxcard.sim.decode.findings import Findings
from rxcard.sim.decode.recognize import OVERLAP_ROWS, PIECE_ROWS
from rxcard.sim.hookup import Hookup
from rxcard.sim.judge import hardware_of
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.rows import ADDRESS_PINS
from rxcard.sim.timeline import Timeline


def timelines_of(capture: Capture, found: Findings, plan: Plan | None) -> Callable[[int], Timeline]:
    """A function that gives a timeline which holds a time, and as much as it can of what follows.

    The chip and the rows are the wall's, or else those that were recognized.
    """
    if not capture.timed:
        raise InputError("has no times", remedy="Give the rate of its rows, like --rate 10MHz.")
    if plan:
        chip, hardware = plan.chip, hardware_of(Hookup(plan))
        inverted = plan.inverted_pins
    else:
        chip = found.chips[0] if found.chips else find_chip("plain")
        outputs = {found.dmx.pin: len(found.dmx.channels)} if found.dmx else {}
        # Where the rows were not recognized, the address pins are read as a number.
        hardware = Hardware(chip.name, outputs, scan=2 ** len(ADDRESS_PINS))
        if found.scan and found.row_drivers:
            hardware = Hardware(chip.name, outputs, found.scan, found.row_drivers[0])
        inverted = [*found.inverted, *(outputs if found.dmx and found.dmx.inverted else ())]

    @lru_cache(maxsize=1)
    def from_row(first: int) -> Timeline:
        piece = found.ties.resolved(capture.trace(first, first + PIECE_ROWS))
        piece = piece.inverted([pin for pin in inverted if pin in piece.names])
        return Timeline(piece, chip, hardware, dual=found.dual and bool(piece.times[0]))

    def holding(time_ps: int) -> Timeline:
        latest, starts = max(capture.rows - PIECE_ROWS, 0), range(0, capture.rows, OVERLAP_ROWS)
        after = bisect_right(starts, time_ps, key=lambda row: capture.trace(row, row + 1).times[0])
        return from_row(min(max(after - 2, 0) * OVERLAP_ROWS, latest))

    return holding
