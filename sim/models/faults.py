"""What goes wrong in the panels themselves: lost power, and open LEDs."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.panel import Hardware, Led
from rxcard.sim.trace import Trace

CROSS_SHARE = 0.02
"""How much of an open LED's drive shows in the others of its row and column: a visible guess."""


def powered_spans(trace: Trace, hardware: Hardware) -> list[Trace]:
    """The trace, cut wherever the panels lose power."""
    start = int(trace.times[0])
    cuts = sorted({time for time in hardware.power_cycles_ps if start < time < trace.end})
    if not cuts:
        return [trace]
    return [trace.between(begin, end) for begin, end in pairwise([start, *cuts, trace.end])]


def with_open_leds(
    driven: NDArray[np.float64], pin: str, open_leds: Iterable[Led]
) -> NDArray[np.float64]:
    """Light by [row, position]: an open LED is dark, and driving it makes a cross glow."""
    light = driven.copy()
    places = [(led.row, led.position) for led in open_leds if led.pin == pin]
    for row, position in places:
        light[row, :] += CROSS_SHARE * driven[row, position]
        light[:, position] += CROSS_SHARE * driven[row, position]
    for place in places:
        light[place] = 0
    return light
