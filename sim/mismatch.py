"""Handles a card that drives other panels than it was planned for, as with `sim --panels`.

Such panels may have longer chains or more data pins than the card feeds. The chips that its data
reaches are then modelled by themselves, and laid over the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim.hookup import Hookup
from rxcard.sim.models import catalog
from rxcard.sim.models.panel import (
    Averaging,
    Flashes,
    FrameLight,
    Hardware,
    LazyPatterns,
    Led,
    Observation,
    Violation,
)
from rxcard.sim.trace import PS_PER_S, Trace

_Light = Mapping[str, NDArray[np.float64]]


def find_mismatches(plan: Plan, panels: Panels) -> list[str]:
    """Warn of what can leave panels dark without breaking a rule: other chips, or other pins."""
    driven, wired = Hookup(plan).outlets, Hookup(panels).outlets
    assumed = [text for text in panels.layout.wiring.warnings if text not in plan.warnings]
    warnings = [f"{panels.name}: {text}" for text in assumed]
    if plan.chip.name != panels.chip.name:
        warnings.append(
            f"The card's chip is {plan.chip.name}, and that of {panels.name} is {panels.chip.name}."
        )
    for level, word in enumerate(("low", "high")):
        idle = [p for p in wired if p not in driven and plan.idle_levels.get(p, 0) == level]
        if idle:
            warnings.append(
                f"The card does not drive {_listed(idle)}, where {panels.name} has LEDs. "
                f"The board holds {'it' if len(idle) == 1 else 'them'} {word}."
            )
    if unused := [pin for pin in driven if pin not in wired]:
        warnings.append(f"The card drives {_listed(unused)}, where {panels.name} has no LEDs.")
    return warnings


def _listed(pins: list[str]) -> str:
    """Data pins by connector, as in "R2 G2 B2 of J1, R1 of J2"."""
    by_connector = groupby((pin.upper().rpartition("_") for pin in pins), key=itemgetter(0))
    return ", ".join(f"{' '.join(p[2] for p in some)} of {name}" for name, some in by_connector)


def observe(
    trace: Trace, hardware: Hardware, plan: Plan, panels: Panels, averaging: Averaging | None
) -> Observation:
    """Like the models' `observe`, for panels that need not be the plan's own."""
    seen = catalog.observe(trace, hardware, averaging)
    if reached := _within_reach(hardware, plan, panels):
        seen = _overlaid(seen, catalog.observe(trace, reached, averaging), hardware, reached)
    if plan.chip.family != panels.chip.family and not seen.violations:
        # A model judges the commands that it gets, and may recognize none in another protocol.
        detail = f"{panels.chip.name} chips do not take the protocol of {plan.chip.name} chips"
        return replace(seen, violations=[Violation(0, "wrong-protocol", detail)])
    return seen


def _overlaid(
    whole: Observation, near: Observation, hardware: Hardware, reached: Hardware
) -> Observation:
    """Replace the light of the chips in reach with what they give when modelled alone."""
    return replace(
        near,
        light=_with_near(whole.light, near.light),
        words=whole.words,
        registers=whole.registers,
        open_leds=_renumbered(near.open_leds, reached, hardware),
        violations=_merged(whole.violations, near.violations),
        warnings=_merged(whole.warnings, near.warnings),
        waived=_merged(whole.waived, near.waived),
    )


def _with_near(whole: _Light, near: _Light) -> _Light:
    light = {pin: share.copy() for pin, share in whole.items()}
    for pin, share in near.items():
        light[pin][:, -share.shape[1] :] = share
    return light


def frames(
    trace: Trace, hardware: Hardware, plan: Plan, panels: Panels, frame_ps: int, seen: Observation
) -> Iterator[FrameLight]:
    """The light of each frame. Chips out of reach are taken to glow steadily."""
    reached = _within_reach(hardware, plan, panels)
    for frame in catalog.frames(trace, reached or hardware, frame_ps):
        yield frame._replace(light=_with_near(seen.light, frame.light)) if reached else frame


def flashes(
    trace: Trace,
    hardware: Hardware,
    plan: Plan,
    panels: Panels,
    averaging: Averaging | None,
    seen: Observation,
) -> Flashes:
    """When the light of `observe` is given off. Chips out of reach are taken to glow steadily."""
    if (reached := _within_reach(hardware, plan, panels)) is None:
        return catalog.flashes(trace, hardware, averaging)
    near, rows = catalog.flashes(trace, reached, averaging), np.arange(hardware.scan)
    count = len(near.patterns[next(iter(reached.outputs))])

    def patterns(pin: str) -> NDArray[np.float64]:
        """One for each row of the steady light, and then those of the chips in reach."""
        both = np.pad(seen.light[pin], [(0, count), (0, 0)])
        if outputs := reached.outputs.get(pin):
            both[:, -outputs:] = np.pad(near.patterns[pin], [(len(rows), 0), (0, 0)])
        return both

    start_ps, end_ps = (np.full(len(rows), round(s * PS_PER_S)) for s in seen.window_s)
    return Flashes(
        start_ps=np.append(start_ps, near.start_ps),
        end_ps=np.append(end_ps, near.end_ps),
        row=np.append(rows, near.row),
        pattern=np.append(rows, near.pattern + len(rows)),
        # Both kinds of pattern already have their open LEDs dark.
        patterns=LazyPatterns(replace(hardware, open_leds=frozenset()), rows, patterns),
    )


def _within_reach(hardware: Hardware, plan: Plan, panels: Panels) -> Hardware | None:
    """The chips that the card's data reaches, if they must be judged apart from the rest.

    Chips on an undriven pin, or past the chain's planned end, hold random registers. A model of
    chips with their own PWM has one line counter for the wall, which those would upset.
    """
    has_counter = panels.chip.family not in ("latched", "dmx")
    if panels.layout is plan.layout or plan.layout.wiring.is_dmx or not has_counter:
        return None
    driven = Hookup(plan).outlets
    outputs = {p: min(n, plan.driver.outputs) for p, n in hardware.outputs.items() if p in driven}
    if not outputs or outputs == hardware.outputs:
        return None
    reached = replace(hardware, outputs=outputs, open_leds=frozenset())
    return replace(reached, open_leds=_renumbered(hardware.open_leds, hardware, reached))


def _renumbered(leds: frozenset[Led], old: Hardware, new: Hardware) -> frozenset[Led]:
    """The same LEDs on chains of other lengths. Positions count from the far end."""
    moved = (
        led._replace(position=led.position - old.outputs[led.pin] + new.outputs.get(led.pin, 0))
        for led in leds
    )
    return frozenset(led for led in moved if led.position >= 0)


def _merged(first: list[Violation], second: list[Violation]) -> list[Violation]:
    by_rule = {broken.rule: broken for broken in (*second, *first)}
    return sorted(by_rule.values(), key=lambda broken: broken.time_s)
