"""The past that a capture of a running panel lacks: the commands that set its chips up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rxcard.sim.decode.dialects import WORD_BITS, Step
from rxcard.sim.decode.pulses import data_pins, mask_of
from rxcard.sim.trace import Trace

IDLE_CLOCKS = 16


def with_lead_in(trace: Trace, steps: Sequence[Step], outputs: int, period_ps: int) -> Trace:
    """The trace, later by the time that `steps` take. It must begin with LAT low."""
    lat, colors = [], []
    for width, words in steps:
        bits = np.array(words or (0, 0, 0))[:, None] >> np.arange(WORD_BITS)[::-1] & 1
        data = np.tile(bits, outputs // WORD_BITS)
        colors.append(np.pad(data, ((0, 0), (0, IDLE_CLOCKS))))
        lat.append(np.pad(np.ones(width, np.uint8), (outputs - width, IDLE_CLOCKS)))
    pins = {"lat": np.concatenate(lat)}
    pins |= {pin: np.hstack(colors)["rgb".index(pin[-2])] for pin in data_pins(trace.names)}

    # Each clock is three rows: the pins change, CLK rises, CLK falls.
    clocks = len(pins["lat"])
    times = 1 + (np.arange(clocks)[:, None] * 4 + [0, 1, 3]).ravel() * period_ps // 4
    levels = {name: np.full(len(times), trace.level(name, slice(1))[0]) for name in trace.names}
    levels |= {pin: np.repeat(level, 3) for pin, level in pins.items()}
    levels |= {"clk": np.tile([0, 1, 0], clocks), "oe": np.zeros(len(times))}
    levels["clk"][-1] = trace.level("clk", slice(1))[0]  # The joint must make no edge.
    lead_in = Trace.from_levels(times, levels, clocks * period_ps)

    # A pulse of OE that is under way would seem too short.
    packed, oe = trace.packed.copy(), trace.level("oe")
    packed[: oe.argmin()] &= ~mask_of(trace, ["oe"])
    shift = lead_in.end + period_ps - int(trace.times[0])
    return replace(
        trace,
        times=np.concatenate([lead_in.times, trace.times + shift]),
        packed=np.concatenate([lead_in.packed, packed]),
        end=trace.end + shift,
    )
