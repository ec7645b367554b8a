"""The DP3246B's seven steps of open-circuit detection. Step numbers are the datasheet's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.latched.outputs import Flags
from rxcard.sim.models.limits import ROUNDING_PS
from rxcard.sim.models.panel import Hardware, Led
from rxcard.sim.models.rows import select_rows
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import PS_PER_NS, Times

IGAIN = 0x00FF
OE_ADD_AND_ABOVE = 0xFE00
KNEE, OPEN_EN, OPEN_DET = 0x0700, 0x0080, 0x0040

PULSES = 32
GAP_PS = 400_000 * PS_PER_NS
GAP_CLOCKS = 32
LONGEST_CLOCK_PAUSE_PS = GAP_PS // GAP_CLOCKS
"""The period of the slowest clock that the datasheet allows here."""


class Writes(NamedTuple):
    """The registers, indexed [write, chip], after each write. Entry 0 is the initial state."""

    times: Times
    address: NDArray[np.intp]
    reg1: NDArray[np.int64]
    reg2: NDArray[np.int64]


def follow_detection(
    bus: Bus, writes: Writes, written: Flags, hardware: Hardware, violations: Violations
) -> tuple[Flags, frozenset[Led]]:
    """Whether a detection is under way after each write, and what the last whole one found."""
    armed = (writes.reg2 & OPEN_DET != 0).any(axis=1)
    changed = (np.diff(writes.reg1, axis=0) | np.diff(writes.reg2, axis=0)).any(axis=1)
    changes = np.flatnonzero(changed) + 1
    detecting, found = armed.copy(), frozenset()
    for trigger in np.flatnonzero(armed[1:] & ~armed[:-1]) + 1:
        steps = changes[np.searchsorted(changes, trigger) :][:4]
        detecting[trigger : steps[3] if len(steps) == 4 else None] = True
        if not written[trigger - 1] and writes.times[0] > 0:
            continue  # The panels came back in the middle of it.
        fault = _register_fault(writes, written, steps) or _scan_fault(bus, writes, steps, hardware)
        if fault:
            violations.add("detection", writes.times[trigger], fault)
        followed = not fault and len(steps) == 4
        found = frozenset(led for led in hardware.open_leds if followed and led.row < PULSES)
    return detecting, found


def _register_fault(writes: Writes, written: Flags, steps: NDArray[np.intp]) -> str | None:
    before = steps[0] - 1
    if not written[before] or writes.address[before] != 2:
        return "step 2: with both registers set, the write before the start must clear REG2[6]"
    reg1, reg2 = writes.reg1[before], writes.reg2[before]
    halved = reg1 & OE_ADD_AND_ABOVE | (reg1 & IGAIN) >> 1
    testing = reg2 & ~KNEE | OPEN_EN | OPEN_DET
    expected = [
        (reg1, testing, "step 3: REG2 must get knee 0 and bits 7 and 6 set, and keep the rest"),
        (halved, testing, "step 4: REG1 must get half its gain, and keep the rest"),
        (halved, reg2 | OPEN_EN, "step 6: REG2 must get its old value with bit 7 set"),
        (reg1, reg2 | OPEN_EN, "step 7: REG1 must get its old value"),
    ]
    for step, (want1, want2, fault) in zip(steps, expected, strict=False):
        if (writes.reg1[step] != want1).any() or (writes.reg2[step] != want2).any():
            return fault
    return None


def _scan_fault(
    bus: Bus, writes: Writes, steps: NDArray[np.intp], hardware: Hardware
) -> str | None:
    if len(steps) < 3:
        return None  # The trace stops before step 6.
    triggered, halved, stopped = writes.times[steps[:3]]
    begin, finish = writes.times[steps[0] - 1], writes.times[steps[-1]]
    rising = bus.times[bus.rising]
    first, stop = np.searchsorted(rising, [begin, finish])
    if np.diff(rising[max(first - 1, 0) : stop]).max() > LONGEST_CLOCK_PAUSE_PS + ROUNDING_PS:
        return "step 1: CLK must run throughout, with no pause above 12.5 us"

    trace = bus.trace.between(triggered, stopped)
    falls, rises = (trace.times[trace.changes("oe", to)] for to in (0, 1))
    if not trace.level("oe")[0] or len(falls) != len(rises) or (falls < halved).any():
        return "step 5: OE must be high from step 3 to step 4, and again at step 6"
    if len(falls) != PULSES:
        return f"step 5: OE goes low {len(falls)} times, not {PULSES}"
    if (falls[1:] - rises[:-1] <= GAP_PS).any():
        return "step 5: OE must be high for more than 400 us between its pulses"
    pulse, row, _ = select_rows(bus.trace, hardware).overlap(falls, rises)
    if (
        len(pulse) != PULSES
        or (pulse != np.arange(PULSES)).any()
        or (row != pulse % hardware.scan).any()
    ):
        return "step 5: the pulses must light the rows in order, starting from the first"
    return None
