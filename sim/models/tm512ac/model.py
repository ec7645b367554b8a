"""The model of TM512AC fixtures on DMX512 lines.

`dmx` turns each line into slots. A fixture holds the level that it was last sent, which the chip's
gamma curve turns into a duty. Arrays are indexed [0, slot].
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.chip_model import ChipModel, ChipPart, LightWindow
from rxcard.sim.models.limits import DMX_LIMITS
from rxcard.sim.models.panel import Averaging, Flashes, FrameLight, Hardware, Observation
from rxcard.sim.models.rules import TM512AC
from rxcard.sim.models.tm512ac.dmx import DmxLimits, Received, receive
from rxcard.sim.trace import PS_PER_NS, PS_PER_S, Times, Trace


@dataclass(frozen=True)
class Tm512acPart(ChipPart):
    """The PWM of the outputs, which the chip's PWM pin selects."""

    settable = DMX_LIMITS

    period_ps: int
    base_on_ps: int
    """The time that the chip adds to every pulse of a level above 0."""


PARTS = {
    "TM512AC": Tm512acPart(PS_PER_S // 2000, 85 * PS_PER_NS),
    "TM512AC-INVERTED": Tm512acPart(PS_PER_S // 250, 1035 * PS_PER_NS),
}
GAMMA = 2.2
GRAY_LEVELS = 65536
CAMERA_SLICES = 32


class Tm512acModel(ChipModel[Tm512acPart]):
    """Fixtures run through one trace. Each of `hardware.outputs` is a line and its slots.

    They hold the last packet and are never dithered, so there is nothing to average.
    """

    parts, rules, control_pins = PARTS, TM512AC, ()

    def __init__(self, trace: Trace, hardware: Hardware, averaging: Averaging | None) -> None:
        super().__init__(trace, hardware, averaging)
        spans, period_ps = self.powered_spans(), self.part.period_ps
        self.levels, self.rates_hz, lit_at, settled = {}, [], [], int(spans[-1].times[0])
        self.limits = DmxLimits.of(hardware)
        self.received: dict[str, Received] = {}
        for pin, slots in hardware.outputs.items():
            received = [receive(span, pin, slots, self.violations, self.limits) for span in spans]
            lit_at += [ps for part in received for ps in part.end_ps[part.value > 0][:1].tolist()]
            self.levels[pin], since = _held(received[-1], slots, self.rng)
            self.received[pin], settled = received[-1], max(settled, since)
            intervals = np.diff(received[-1].breaks)
            self.rates_hz.append(PS_PER_S / float(np.median(intervals)) if len(intervals) else 0.0)
        self.first_light_s = min(lit_at) / PS_PER_S if lit_at else None
        self.light = self._light(self.levels)
        # Fixtures hold their levels, so a cycle that the trace cuts short is still known.
        cycles = max((trace.end - settled) // period_ps, 1)
        self.window = LightWindow(settled, settled + cycles * period_ps)

    def observation(self) -> Observation:
        return self.report(
            self.window,
            light=self.light,
            frame_rate_hz=min(self.rates_hz),
            refresh_hz=PS_PER_S / self.part.period_ps,
            words=self.levels,
        )

    def flashes(self) -> Flashes:
        """The light in slices of a PWM cycle, with every output on from the cycle's start."""
        slice_ps = self.part.period_ps // CAMERA_SLICES
        start_ps = np.arange(self.window.start_ps, self.window.end_ps, slice_ps)
        slices = np.arange(CAMERA_SLICES)[:, None]
        patterns = {
            pin: np.clip(duty * CAMERA_SLICES - slices, 0, 1).astype(np.float32)
            for pin, duty in self.light.items()
        }
        number = np.arange(len(start_ps))
        return Flashes(
            start_ps, start_ps + slice_ps, np.zeros_like(number), number % CAMERA_SLICES, patterns
        )

    def frames(self) -> Iterator[FrameLight]:
        """A frame lasts from the end of one packet on the longest line to that of the next."""
        outputs = self.hardware.outputs
        packets = {pin: _whole_packets(self.received[pin], outputs[pin]) for pin in outputs}
        ends_ps = packets[max(outputs, key=outputs.__getitem__)][0]
        # Lines that are as long end within a slot of each other, and the last one counts.
        for start_ps, end_ps in pairwise([*ends_ps.tolist(), self.trace.end]):
            levels, by_ps = {}, start_ps + self.limits.longest_slot_ps
            for pin, (ends, values) in packets.items():
                if count := np.searchsorted(ends, by_ps, side="right"):
                    levels[pin] = values[count - 1 : count]
            if len(levels) == len(outputs):
                window = LightWindow(start_ps, max(start_ps, end_ps))
                yield FrameLight(window.span_s, self._light(levels))

    def _light(self, levels: Mapping[str, NDArray[np.uint16]]) -> dict[str, NDArray[np.float64]]:
        light = {pin: _duty(held, self.part) for pin, held in levels.items()}
        for led in self.hardware.open_leds:
            light[led.pin][led.row, led.position] = 0
        return light


def _whole_packets(received: Received, slots: int) -> tuple[Times, NDArray[np.uint16]]:
    """When each packet that reaches every fixture does so, and its levels as [packet, slot]."""
    last = np.flatnonzero(received.slot == slots - 1)
    last = last[received.slot.take(last - (slots - 1), mode="clip") == 0]
    values = received.value[last[:, None] + np.arange(1 - slots, 1)]
    return received.end_ps[last], values.astype(np.uint16)


def _held(
    received: Received, slots: int, rng: np.random.Generator
) -> tuple[NDArray[np.uint16], int]:
    """The levels after the last packet that reached every fixture, and since when they hold.

    With no such packet, they are whatever has arrived.
    """
    complete = np.flatnonzero(received.slot == slots - 1)
    stop = complete[-1] + 1 if len(complete) else len(received.slot)
    levels = rng.integers(256, size=(1, slots), dtype=np.uint16)
    slot, latest = np.unique(received.slot[:stop][::-1], return_index=True)
    levels[0, slot] = received.value[:stop][::-1][latest]
    return levels, int(received.end_ps[stop - 1]) if stop else 0


def _duty(levels: NDArray[np.uint16], part: Tm512acPart) -> NDArray[np.float64]:
    gray = np.rint((levels / 255) ** GAMMA * (GRAY_LEVELS - 1))
    duty = gray / GRAY_LEVELS + part.base_on_ps / part.period_ps
    return np.where(levels > 0, np.minimum(duty, 1), 0)
