"""One simulation, as `rxcard sim` runs it: from power-up until the wall has settled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.progress import Progress
from rxcard.config.units import show
from rxcard.gateware.design import THE_CARD, DesignSource
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan, make_plan
from rxcard.sim.card.ethernet import as_captured, read_traffic
from rxcard.sim.card.pictures import play_pictures, read_pictures, read_spi_recording
from rxcard.sim.card.serial import MOST_PANEL_CLOCKS, read_recording
from rxcard.sim.card.signals import changes_of
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.ethernet.replay import TimeWindow
from rxcard.sim.hookup import Hookup, WallLed
from rxcard.sim.judge import Result, hardware_of
from rxcard.sim.mismatch import find_mismatches
from rxcard.sim.trace import Times, Trace

_LONGEST_S = Fraction(10)


@dataclass(frozen=True, eq=False)
class Simulated(Result):
    """A result, and how the simulator fared."""

    engine: str
    cycles: int
    cycles_per_second: float
    underruns: int
    notes: list[str]
    """Warnings of panels that differ from those of the plan, and of a design that falls short."""
    recorded: Trace
    """The pins, and each bit of the signals that were asked for."""

    def signal(self, name: str) -> tuple[Times, list[int]]:
        """When a recorded signal changes, in picoseconds, and its values. The first is at 0."""
        return changes_of(self.recorded, name)

    def summary(self) -> dict[str, Any]:
        """The object that `rxcard sim --json` prints."""
        own = ("engine", "cycles", "cycles_per_second", "underruns")
        summary = super().summary() | {name: getattr(self, name) for name in own}
        return summary | {"warnings": self.notes + summary["warnings"]}


def run_card(
    plan: Plan,
    picture: Path | NDArray[np.uint8] | None,
    *,
    open_leds: Sequence[WallLed],
    pcap: Path | None,
    pcap_window: TimeWindow,
    serial: Path | None,
    panels: Panels | None,
    design: DesignSource,
    signals: Sequence[str],
    drive: Mapping[str, Sequence[tuple[Fraction, int]]],
    duration_s: Fraction | None,
    progress: Progress,
    warn: Progress,
) -> Simulated:
    """Simulate the card with a picture or recorded traffic. Input is checked before compiling."""
    if picture is not None and (pcap or serial):
        raise InputError("recorded traffic takes the place of a picture", remedy="Give only one.")
    _check_panels(open_leds, plan, panels)
    longest_s = _longest_s(plan)
    pictures = None
    if picture is not None:
        moves = bool(plan.inputs.clocked_links) or design is not THE_CARD
        pictures = read_pictures(picture, plan, longest_s, warn, moves=moves)
    is_for_spi = bool(serial and plan.inputs.spi and not plan.inputs.serial)
    if serial and is_for_spi:
        pictures = read_spi_recording(serial, plan, longest_s)
    recording = None if serial is None or is_for_spi else read_recording(serial, plan)
    plan = plan if pcap is None else as_captured(plan, pcap, warn)
    traffic = None if pcap is None else read_traffic(pcap, plan, pcap_window, progress)
    mismatches = find_mismatches(plan, panels) if panels else []
    for warning in (*mismatches, *(traffic.warnings if traffic else ())):
        warn(warning)
    plan = _with_short_delay(plan, warn)
    _check_duration(plan, duration_s)

    simulation = Simulation(
        plan,
        gigabit=pcap is not None,
        panels=panels,
        design=design,
        signals=signals,
        progress=progress,
        warn=warn,
    )
    if duration_s and duration_s <= simulation.now_s:
        cause = (
            f"ends before the card has loaded its wall, which takes {show(simulation.now_s, 's')}"
        )
        raise InputError(cause, remedy="Give a longer time.", key="--time")
    for name, changes in drive.items():
        simulation.drive(name, changes)
    cables = [(recording, simulation.serial), (traffic, simulation.ethernet)]
    if any(given and not cable for given, cable in [*cables, (is_for_spi, simulation.spi)]):
        raise InputError("the design drives that input itself", remedy="Leave the traffic out.")
    if pictures is not None:
        source = simulation.spi if is_for_spi else simulation.video or simulation.spi
        play_pictures(simulation, source, pictures, longest_s, duration_s)
    frame_s = 1 / plan.driver.frame_rate_hz
    if recording and simulation.serial:
        simulation.run(simulation.serial.replay(recording, plan) + frame_s, "Replaying the bytes")
    if traffic and simulation.ethernet:
        simulation.run(simulation.ethernet.replay(traffic, plan) + frame_s, "Replaying the packets")
    last_change_s = max((time_s for each in drive.values() for time_s, _ in each), default=0)
    _check_duration(plan, last_change_s, "--drive")
    end_s = duration_s or max(simulation.now_s, last_change_s) + plan.settle_s
    simulation.run(end_s - simulation.now_s)
    if simulation.video and (lost := len(simulation.engine.collected("bad_frame")[0])):
        remedy = "" if plan.inputs.video else " Add [input.video], so that the plan allows for it."
        warn(f"The video input discarded {lost} of its frames, for want of room.{remedy}")
    progress("Adding up the light")
    engine, result = simulation.engine, simulation.result(open_leds)
    if pictures is not None and simulation.video and not is_for_spi:
        result = replace(result, color_bits=plan.video.color_bits)
    underruns = len(engine.collected("underrun")[0])
    notes = list(_design_warnings(result, underruns)) if design is not THE_CARD else []
    for note in notes:
        warn(note)
    return Simulated(
        **vars(result),
        engine=engine.name,
        cycles=engine.cycles,
        cycles_per_second=engine.cycles / simulation.running_s,
        underruns=underruns,
        notes=mismatches + notes,
        recorded=engine.trace() if signals else result.trace,
    )


def _design_warnings(result: Result, underruns: int) -> Iterator[str]:
    """What breaks no rule of the chips, and yet is hardly what a user's design was meant to do."""
    if not result.frame_rate_hz:
        yield (
            "No whole frame reached the panels. A PanelDriver stops if a request gets no answer, "
            "as when a color is offered while `color.ready` is low, and not held."
        )
    if underruns:
        yield f"Pixels came too late {underruns:,} times. Answer sooner, or raise `latency`."


def _longest_s(plan: Plan) -> Fraction:
    return min(MOST_PANEL_CLOCKS / plan.driver.clock_hz, _LONGEST_S)


def _check_duration(plan: Plan, duration_s: Fraction | int | None, key: str = "--time") -> None:
    if duration_s and duration_s > (longest_s := _longest_s(plan)):
        cause = f"{show(duration_s, 's')} is longer than the limit of {show(longest_s, 's')}"
        raise InputError(cause, remedy="Every edge of the pins is kept in memory.", key=key)


def _check_panels(leds: Sequence[WallLed], plan: Plan, panels: Panels | None) -> None:
    hookup = Hookup(panels or plan)
    try:
        for led in leds:
            hookup.wired(led)
    except InputError as error:
        error.file = panels.wall.file if panels else None
        raise
    hardware_of(hookup)  # It refuses a chip file's bad limits and waivers.


def _with_short_delay(plan: Plan, warn: Progress) -> Plan:
    """Shorten a long wait before detection, which would take gigabytes to record."""
    detect, longest_s = plan.wall.detect, 12 / plan.driver.frame_rate_hz
    if not (detect and detect.at_power_up and plan.driver.detection and detect.delay > longest_s):
        return plan
    delay_s = longest_s / 4
    warn(f"Detection is simulated after {show(delay_s, 's')}, not {show(detect.delay, 's')}.")
    wall = plan.wall.model_copy(update={"detect": detect.model_copy(update={"delay": delay_s})})
    return make_plan(wall, plan.target)
