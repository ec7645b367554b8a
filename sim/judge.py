"""Runs a wall's chip models on a pin trace, simulated or captured, and gathers the result."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import in_file
from rxcard.config.files import named_file
from rxcard.config.section import fold
from rxcard.config.units import show
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim import mismatch
from rxcard.sim.expected import full_light
from rxcard.sim.hookup import Hookup, WallLed
from rxcard.sim.models.catalog import model_of
from rxcard.sim.models.panel import Averaging, Flashes, Hardware, Observation, Violation
from rxcard.sim.timeline import Timeline, TimelineEntry, TimeSpan, show_time
from rxcard.sim.trace import PS_PER_S, Trace

EXPLAINED = 3
"""So many violations get the commands around them. The rest often follow from them."""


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
    timelines: Callable[[int], Timeline] | None = field(default=None, kw_only=True)
    """For a capture, of which `trace` is only the last piece: the timeline from a time on."""
    color_bits: tuple[int, ...] = field(default=(8, 8, 8), kw_only=True)
    """Those of each level that reached the card. A video input may have fewer than eight."""

    @property
    def broken_rules(self) -> list[Violation]:
        """The violations and the warnings together."""
        return self.violations + self.warnings

    @property
    def waived(self) -> list[Violation]:
        """The broken rules that the chip's file waives. They are not among `broken_rules`."""
        return self.observation.waived

    @property
    def waivers(self) -> dict[str, Violation | None]:
        """Each rule that is waived, and how it was broken, if it was."""
        return dict.fromkeys(self.hardware.waive) | {found.rule: found for found in self.waived}

    @property
    def warning_texts(self) -> list[str]:
        return [f"{rule.rule}, which is a guess: {rule.detail}." for rule in self.warnings]

    def violation_lines(self) -> list[str]:
        """The violations in words, the first few with the commands and rows around them."""
        lines = []
        for number, found in enumerate(self.violations):
            time, times = show(found.time_s, "s"), f" ({found.count} times)" * (found.count > 1)
            lines.append(f"Violation at {time}: {found.rule}: {found.detail}{times}")
            if number < EXPLAINED:
                timeline = self.timeline_from(round(found.time_s * PS_PER_S))
                before, after = timeline.around(found.time_s)
                mark = [f"> {show_time(found.time_s)}  {found.rule}"] * bool(before or after)
                lines += [
                    *(f"  {each}" for each in before),
                    *mark,
                    *(f"  {each}" for each in after),
                ]
        return lines

    def timeline(
        self, start: float | str | None = None, duration: float | str | None = None
    ) -> list[TimelineEntry]:
        """The commands and rows at the pins, folded. Times are seconds, or texts like "2 ms"."""
        span = TimeSpan.parse(start, duration)
        return self.timeline_from(span.start_ps).entries(span)

    def timeline_from(self, time_ps: int) -> Timeline:
        return self.timelines(time_ps) if self.timelines else self._timeline

    @cached_property
    def _timeline(self) -> Timeline:
        trace = _at_the_chips(self.trace, self.plan, self.panels, self.hookup)
        return Timeline(trace, self.panels.chip, self.hardware)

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
            "waived": {rule: found and asdict(found) for rule, found in self.waivers.items()},
        }


@dataclass(frozen=True, eq=False)
class ShownFrame:
    """One frame of a result. `light` and `window_s` are as in the result, for this frame alone."""

    result: Result = field(repr=False)
    light: NDArray[np.float64] = field(repr=False)
    window_s: tuple[float, float]


def hardware_of(hookup: Hookup, open_leds: Iterable[WallLed] = ()) -> Hardware:
    """What the models must know of a wall's panels. Refuses bad limits and waivers."""
    panels = hookup.panels
    panel, chip = panels.wall.panel, panels.chip
    resistors = set(panel.rext or ())
    hardware = Hardware(
        chip=chip.model or chip.name,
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
        limits=chip.limits.for_the_model,
    )
    if not (hardware.limits or chip.waive):
        return hardware
    model = model_of(hardware.chip)
    with in_file(named_file(panels.wall.folder, panel.chip)):
        spelt = {fold(rule): rule for rule in model.rules_for(hardware)}
        waive = dict.fromkeys(spelt.get(fold(rule), rule) for rule in chip.waive)
        hardware = replace(hardware, waive=tuple(waive))
        model.rules_for(hardware)
    return hardware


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
    hardware = replace(hardware_of(hookup, open_leds), **faults)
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
