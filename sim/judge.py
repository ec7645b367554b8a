"""Runs a wall's chip models on a pin trace, simulated or captured, and gathers the result."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxcard.config.units import show
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim import mismatch
from rxcard.sim.expected import full_light
from rxcard.sim.hookup import Hookup, WallLed
from rxcard.sim.models.panel import Averaging, Flashes, Hardware, Observation, Violation
from rxcard.sim.trace import PS_PER_S, Trace


@dataclass(frozen=True, eq=False)
class Result:
    """The light of a wall, and the rules that its card broke."""

    plan: Plan
    panels: Panels
    """The panels on the card's cables. They need not be the plan's own."""
    trace: Trace
    """The pins at the connector, before any inverter on the panel."""
    hookup: Hookup
    hardware: Hardware
    observation: Observation
    """The chip model's own report, by pin."""
    violations: list[Violation]
    warnings: list[Violation]
    """Broken rules that are only guesses. A panel may work all the same."""
    averaging: Averaging | None
    lead_in_s: float = field(default=0, kw_only=True)
    """By how much `trace` is later than the other times here, if a capture got a made-up past."""

    @property
    def broken_rules(self) -> list[Violation]:
        """The violations and the warnings together."""
        return self.violations + self.warnings

    @property
    def warning_texts(self) -> list[str]:
        return [f"{rule.rule}, which is a guess: {rule.detail}." for rule in self.warnings]

    def violation_lines(self) -> list[str]:
        """The violations in words."""
        lines = []
        for found in self.violations:
            times = f" ({found.count} times)" if found.count > 1 else ""
            lines.append(
                f"Violation at {show(found.time_s, 's')}: {found.rule}: {found.detail}{times}"
            )
        return lines

    @cached_property
    def light(self) -> NDArray[np.float64]:
        """Indexed [y, x, color]: the lit share of the window, times the current gain."""
        return self.hookup.on_the_wall(self.observation.light)

    @cached_property
    def words(self) -> NDArray[np.uint16]:
        """The gray words on show, indexed like `light`, where the chips hold words."""
        return self.hookup.on_the_wall(self.observation.words)

    @property
    def white(self) -> NDArray[np.float64]:
        """Each color's light for a white pixel, before brightness and the power limit.

        It is what the card aims at, whatever the panels, so that their pictures can be compared.
        """
        balance = [*map(float, self.plan.wall.picture.white_balance), 1]
        return (full_light(self.plan) * balance)[: self.hookup.shape[2]]

    @property
    def frame_rate_hz(self) -> float:
        return self.observation.frame_rate_hz

    @property
    def refresh_hz(self) -> float:
        return self.observation.refresh_hz

    @property
    def window_s(self) -> tuple[float, float]:
        return self.observation.window_s

    @property
    def open_leds(self) -> list[WallLed]:
        """The open LEDs that the chips' detection found."""
        return self.hookup.placed(self.observation.open_leds)

    def flashes(self) -> Flashes:
        """When the light is given off, for a camera."""
        trace = _at_the_chips(self.trace, self.plan, self.panels, self.hookup)
        return mismatch.flashes(
            trace, self.hardware, self.plan, self.panels, self.averaging, self.observation
        )

    def frames(self) -> list["ShownFrame"]:
        """Each whole frame of the trace, oldest first, as found from the pins."""
        plan, panels, hookup = self.plan, self.panels, self.hookup
        trace = _at_the_chips(self.trace, plan, panels, hookup)
        found = mismatch.frames(
            trace, self.hardware, plan, panels, _frame_ps(plan), self.observation
        )
        return [
            ShownFrame(
                self, hookup.on_the_wall(light), (start - self.lead_in_s, end - self.lead_in_s)
            )
            for (start, end), light in found
        ]

    def summary(self) -> dict[str, Any]:
        """The keys that `sim --json` and `decode --wall --json` share."""
        return {
            "frame_rate_hz": self.frame_rate_hz,
            "refresh_hz": self.refresh_hz,
            "violations": [asdict(violation) for violation in self.violations],
            "warnings": self.warning_texts,
            "window_s": list(self.window_s),
            "open_leds": [list(led) for led in self.open_leds],
            "first_light_s": self.observation.first_light_s,
        }


@dataclass(frozen=True, eq=False)
class ShownFrame:
    """One frame of a result. `light` and `window_s` are as in the result, for this frame alone."""

    result: Result = field(repr=False)
    light: NDArray[np.float64] = field(repr=False)
    window_s: tuple[float, float]


def hardware_of(panels: Panels, hookup: Hookup, open_leds: Iterable[WallLed] = ()) -> Hardware:
    """What the models must know of a wall's panels."""
    panel = panels.wall.panel
    resistors = set(panel.rext or ())
    return Hardware(
        chip=panels.chip.model or panels.chip.name,
        outputs=hookup.outputs,
        scan=panels.layout.wiring.scan,
        row_driver=panels.row_scheme.name,
        row_off_ps=round(panel.row_off_time * PS_PER_S),
        supply_v=float(panel.supply),
        # The models take one resistor for all colors. The plan checks the current of each.
        rext_ohm=float(*resistors) if len(resistors) == 1 and all(resistors) else None,
        open_leds=frozenset(map(hookup.wired, open_leds)),
        slot_offset=panel.slot_offset,
        row_offset=panel.row_offset,
    )


def judge(
    trace: Trace,
    plan: Plan,
    open_leds: Iterable[WallLed] = (),
    panels: Panels | None = None,
    *,
    moving: bool = False,
    **faults: Any,
) -> Result:
    """Run panels on a trace: the plan's own, or others. `faults` are fields of `Hardware`.

    A dithered picture is the mean of its frames. A `moving` one is the last whole frame alone.
    """
    panels = panels or Panels.of(plan)
    hookup = Hookup(panels)
    hardware = replace(hardware_of(panels, hookup, open_leds), **faults)
    at_the_chips = _at_the_chips(trace, plan, panels, hookup)
    averaging = None
    if moving or plan.color.dither_bits:
        averaging = Averaging(1 if moving else plan.color.dither_frames, _frame_ps(plan))
    observation = mismatch.observe(at_the_chips, hardware, plan, panels, averaging)
    broken = observation.violations, observation.warnings
    return Result(plan, panels, trace, hookup, hardware, observation, *broken, averaging)


def _frame_ps(plan: Plan) -> int:
    return round(PS_PER_S / plan.driver.frame_rate_hz)


def _at_the_chips(trace: Trace, plan: Plan, panels: Panels, hookup: Hookup) -> Trace:
    """The trace as the chips see it: after the panels' inverters, with unused connectors low."""
    known = {*plan.pins, *trace.names}
    trace = trace.with_low([pin for pin in hookup.outlets if pin not in known])
    invert = panels.wall.panel.invert
    return trace.inverted([name for name in trace.names if name.rpartition("_")[2] in invert])
