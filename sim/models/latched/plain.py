"""Plain shift registers with an output latch that follows them while LE is high."""

import numpy as np

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.chain import Chains
from rxcard.sim.models.latched.outputs import FULL_GAIN, Latches, Outputs, Settings
from rxcard.sim.models.latched.pins import PinLimits
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import PS_PER_NS

# "Plain" covers many chips, so these limits are those of the faster ones.
PINS = PinLimits(
    clock_hz=30e6, pulse_ps=10 * PS_PER_NS, oe_pulse_ps=20 * PS_PER_NS, setup_hold_ps=5 * PS_PER_NS
)


def decode(
    bus: Bus, hardware: Hardware, rng: np.random.Generator, violations: Violations
) -> Outputs:
    """Follow the bus from one power-up to the next."""
    start = bus.trace.times[:1]
    chains = Chains(bus, np.arange(len(bus.times))[bus.rising], hardware.outputs, rng)
    pulses = bus.pulses()
    first, stop = bus.rising_before(pulses.first), bus.rising_before(pulses.stop)
    clocks = stop - first

    # The latch loads when LE rises, and again at each clock until LE falls.
    pulse = np.repeat(np.arange(len(pulses)), clocks + 1)
    step = np.arange(len(pulse)) - (np.cumsum(clocks + 1) - clocks - 1)[pulse]
    counts = first[pulse] + step
    times = pulses.start_ps[pulse]
    times[step > 0] = bus.times[chains.edges[counts[step > 0] - 1]]
    latches = Latches(
        times=np.append(start, times),
        counts=np.append(chains.before_power_up, counts),
        needs_dark=np.append(False, clocks[pulse] > 0),
        line=np.zeros(len(counts) + 1, np.intp),
    )

    violations.add(
        "latch-width",
        pulses.start_ps[clocks > 1],
        "LE is high for several clocks; a plain chip takes one at most, and has no registers",
    )
    shifted = np.diff(stop)
    violations.add(
        "short-shift",
        pulses.end_ps[1:][(shifted > 0) & (shifted < chains.longest) & pulses.finished[1:]],
        f"fewer bits come between two latches than the {chains.longest} of the longest chain",
    )
    PINS.check(bus, bus.rising, hardware, violations)

    settings = Settings(
        times=start,
        written=np.ones(1, np.bool_),
        gain=dict.fromkeys(hardware.outputs, np.full((1, 1), FULL_GAIN)),
        widening_ps=dict.fromkeys(hardware.outputs, np.zeros((1, 1), np.int64)),
        masking=dict.fromkeys(hardware.outputs, np.zeros((1, 1), np.bool_)),
        detecting=np.zeros(1, np.bool_),
    )
    return Outputs(chains, latches, settings)
