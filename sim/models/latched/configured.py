"""The FM6126A and its kin: shift registers that must be set up. Known only from drivers."""

import numpy as np

from rxcard.sim.models.bus import Bus
from rxcard.sim.models.chain import Chains
from rxcard.sim.models.latched import plain
from rxcard.sim.models.latched.outputs import FULL_GAIN, Latches, Outputs, Settings
from rxcard.sim.models.limits import require_whole_chips
from rxcard.sim.models.panel import Hardware
from rxcard.sim.models.violations import Violations

_TWO = {1: 11, 2: 12}
WRITES = {"FM6124": _TWO, "FM6126A": _TWO, "ICN2038S": _TWO, "FM6127": _TWO | {3: 10}}
"""For each chip, the width of LE that writes each register."""
LATCHES = (0, 1, 3)
OUTPUTS_ON = 1 << 6
"""In register 2."""


def decode(
    bus: Bus,
    hardware: Hardware,
    rng: np.random.Generator,
    violations: Violations,
    *,
    running: bool,
) -> Outputs:
    """Follow the bus from one power-up to the next, or from a moment when it was `running`."""
    require_whole_chips(hardware)
    start, writes = bus.trace.times[:1], WRITES[hardware.chip.upper()]
    chains = Chains(bus, np.arange(len(bus.times))[bus.rising], hardware.outputs, rng)
    pulses = bus.pulses()
    whole = pulses.finished & (pulses.start_ps > start)
    times, widths = pulses.end_ps[whole], bus.rising_widths(pulses)[whole]
    counts = bus.rising_before(pulses.stop[whole])

    is_write = np.isin(widths, list(writes.values()))
    if len(odd := np.flatnonzero(~is_write & ~np.isin(widths, LATCHES))):
        detail = f"LE is high for {widths[odd[0]]} rising edges, which is no command"
        violations.add("latch-width", times[odd], detail)
    shifted = np.diff(counts)
    violations.add(
        "short-shift",
        times[1:][(shifted > 0) & (shifted < chains.longest)],
        f"fewer bits come between two commands than the {chains.longest} of the longest chain",
    )
    # No datasheet was read, so the limits are those of a plain chip.
    plain.PINS.check(bus, bus.rising, hardware, violations)

    # For each register and each state, the write that holds, counted from 1.
    numbers, write_widths = np.arange(is_write.sum() + 1), np.append(-1, widths[is_write])
    latest = {
        address: np.maximum.accumulate(np.where(write_widths == width, numbers, 0))
        for address, width in writes.items()
    }
    gain, registers = {}, {}
    for pin in hardware.outputs:
        words = chains.words(pin, counts[is_write]).astype(np.int64)
        words = np.vstack([np.full(words.shape[1], OUTPUTS_ON * running), words])
        gain[pin] = np.where(words[latest[2]] & OUTPUTS_ON, FULL_GAIN, 0)
        registers[pin] = {address: words[n[-1]] for address, n in latest.items() if n[-1]}
    settings = Settings(
        times=np.append(start, times[is_write]),
        written=running | np.all(list(latest.values()), axis=0),
        gain=gain,
        widening_ps={pin: np.zeros_like(values) for pin, values in gain.items()},
        masking={pin: np.zeros(values.shape, np.bool_) for pin, values in gain.items()},
        detecting=np.zeros(len(numbers), np.bool_),
    )
    # Two drivers latch zeros after their writes, so a write is taken to reach the outputs too.
    latches = Latches(
        times=np.append(start, times),
        counts=np.append(chains.before_power_up, counts),
        needs_dark=np.arange(len(times) + 1) > 0,
        line=np.zeros(len(times) + 1, np.intp),
    )
    return Outputs(chains, latches, settings, registers=registers)
