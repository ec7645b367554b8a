"""Checks a capture against a wall file, by running it through that wall's chip models.

The models expect every pin, from power-up. A capture usually begins later and has few channels. So
the missing past is made up (see `lead_in`), missing pins get stand-ins, and rules that the capture
cannot show are excused. A long capture is judged in overlapping pieces.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from rxcard.config.chips.registers import Triple
from rxcard.config.errors import InputError
from rxcard.config.progress import ShareDone
from rxcard.config.units import show
from rxcard.planner.driver.interface import DriverPlan
from rxcard.planner.plan import Plan
from rxcard.sim.captures.capture import Capture
from rxcard.sim.decode import lead_in
from rxcard.sim.decode.columns import Reading, whole_upload
from rxcard.sim.decode.findings import Findings
from rxcard.sim.decode.lines import line_starts
from rxcard.sim.decode.recognize import PIECE_ROWS, recognize
from rxcard.sim.decode.rows import row_changes
from rxcard.sim.decode.signals import data_pins
from rxcard.sim.decode.timelines import timelines_of
from rxcard.sim.hookup import Hookup, address_pins
from rxcard.sim.judge import Result, hardware_of, judge
from rxcard.sim.models.panel import Observation, Violation
from rxcard.sim.models.rows import ADDRESS_PINS
from rxcard.sim.models.rules import Violations
from rxcard.sim.trace import PS_PER_S, Levels, Times, Trace

FRAMES_IN_A_PIECE = 4
# Rules that only seem broken, in a capture that lacks something.
NO_PICTURE = ("sram-unwritten", "lit-before-data", "word-range")
NO_VSYNC = (*NO_PICTURE, "w12-missing", "latch-count", "data-bits", "short-shift", "pre-act")
ROW_RULES = ("wrong-row", "no-row", "several-rows", "stuck-row", "line-mark", "row-configuration")


@dataclass(frozen=True, eq=False)
class Checked:
    """What `check` found."""

    findings: Findings
    result: Result
    """Its times are those of the capture. Its trace is only the last piece."""
    has_picture: bool


def check(capture: Capture, plan: Plan, stage: Callable[[str], ShareDone]) -> Checked:
    """Check the rules over the whole capture, and take the light from its last frames."""
    hardware = hardware_of(Hookup(plan))
    if not capture.timed:
        raise InputError("has no times", remedy="Give the rate of its rows, like --rate 10MHz.")
    seen = recognize(capture, stage("Decoding"), plan.chip)
    found, reading = seen.findings, seen.reading
    if found.dmx and plan.chip.scan:
        raise InputError(
            f"holds DMX512 and no clock, but the wall's chip is the {plan.chip.name}",
            remedy="Check the wall file, and which channel is CLK.",
        )
    stand_ins = _stand_ins(capture, plan, found)
    excused = _excused_rules(capture, plan, found)
    _compare(plan, found)

    frames = max((found.duration_s or 0) * (found.frame_rate_hz or 0), 1)
    frame_rows = int(capture.rows / frames) if found.frame_rate_hz else PIECE_ROWS // 4
    rows = max(PIECE_ROWS, FRAMES_IN_A_PIECE * frame_rows)
    violations, warnings, result, has_picture = Violations(), Violations(), None, False
    for piece, since_ps in capture.pieces(rows, rows // FRAMES_IN_A_PIECE, seen.rows):
        result = None  # Free the last piece's arrays first.
        piece = found.ties.resolved(piece)
        for pin, source in stand_ins.items():
            piece = _with_pin(piece, pin, piece.level(source))
        result, has_picture = _judge(piece, plan, reading, found)
        result = _excusing(result, excused, since_ps - 2)
        violations.extend(result.violations)
        warnings.extend(result.warnings)
        stage("Checking")(piece.end / capture.end_ps)
    assert result is not None
    if not has_picture:
        found.warnings.append("The capture holds no whole picture. It should last three frames.")
    observation = _with_measured_rates(result.observation, found)
    light = {
        pin: share * (has_picture and pin in capture.names)
        for pin, share in observation.light.items()
    }
    waived = violations.waive(hardware.waive) + warnings.waive(hardware.waive)
    result = replace(
        result,
        hardware=hardware,
        observation=replace(observation, light=light, waived=waived),
        violations=violations.report(),
        warnings=warnings.report(),
        timelines=timelines_of(capture, found, plan),
    )
    return Checked(found, result, has_picture)


def _with_measured_rates(seen: Observation, found: Findings) -> Observation:
    """Fill in the rates from the findings, if the model saw too few VSYNCs to measure them.

    Such a model also misses the dark time between frames, so its light is scaled to match.
    """
    if seen.frame_rate_hz or not found.refresh_hz:
        return seen
    lit = found.refresh_hz / seen.refresh_hz if found.passes and seen.refresh_hz else 1
    return replace(
        seen,
        frame_rate_hz=found.frame_rate_hz or 0,
        refresh_hz=found.refresh_hz,
        light={pin: share * lit for pin, share in seen.light.items()},
    )


def _judge(
    trace: Trace, plan: Plan, reading: Reading | None, found: Findings
) -> tuple[Result, bool]:
    """One piece's result, and whether it holds a whole picture."""
    if reading and reading.dialect.vsync is not None and trace.times[0]:
        return _judge_stored_frames(trace, plan, reading, found)
    result = _judge_all(trace, plan)
    if reading and not result.frame_rate_hz and trace.times[0]:
        result = _from_one_frame(result)
    has_frame = result.frame_rate_hz > 0 or trace.times[0] == 0
    return result, bool(has_frame or (plan.chip.scan is None and result.light.any()))


def _judge_all(trace: Trace, plan: Plan) -> Result:
    """Waive no rule yet. One that is excused must not be listed as broken and waived."""
    return judge(trace, plan, waive=())


def _judge_stored_frames(
    trace: Trace, plan: Plan, reading: Reading, found: Findings
) -> tuple[Result, bool]:
    """Like `_judge`, for running chips that store a frame. A lead-in first sets them up."""
    driver, starts, syncs = plan.driver, reading.pulses.start_ps, reading.syncs_ps
    starts, syncs = (ps[(ps > trace.times[0]) & (ps < trace.end)] for ps in (starts, syncs))
    trace = _with_high_address_pins(_flipped(trace, plan), plan, reading, syncs)
    upload = whole_upload(trace, reading, driver.outputs, driver.rows.lines)
    registers = (driver.registers.values if driver.registers else {}) | reading.registers
    commands = lead_in.commands(trace, reading, registers, driver.outputs, upload)

    def judged(part: Trace, history_until_ps: Times, bursts: list[lead_in.Burst]) -> Result:
        addresses = lead_in.address_history(trace, history_until_ps, driver.rows.lines)
        whole = lead_in.with_lead_in(part, addresses, bursts)
        return _earlier(_judge_all(_flipped(whole, plan), plan), (whole.end - part.end) / PS_PER_S)

    def shows_picture(result: Result) -> bool:
        in_a_frame = found.passes or round(driver.refresh_hz / driver.frame_rate_hz)
        start_s, end_s = result.window_s
        passes = result.refresh_hz * (end_s - start_s) + 1e-6
        return passes >= (1 if reading.dialect.even_passes else in_a_frame)

    # From a VSYNC on, the chips' counters are known.
    start_ps = int(next(chain(syncs, starts), trace.times[0] + 1)) - 1
    result = judged(trace.between(start_ps, trace.end), syncs, commands)
    excused = NO_PICTURE * (upload is None) + NO_VSYNC * (not len(syncs))
    result = _excusing(result, excused, start_ps + 1)
    if upload is None or len(syncs) > 1:
        return result, upload is not None
    if len(syncs) and result.window_s[0] * PS_PER_S >= start_ps and shows_picture(result):
        return result, True
    early = _from_first_row(trace, plan, reading, int(next(iter(syncs), trace.end)))
    if early is None or not reading.dialect.even_passes:
        return result, False
    lit = judged(
        early, early.times[:1] + 1, [*commands, lead_in.vsync(trace, reading, driver.outputs)]
    )
    return replace(lit, violations=result.violations, warnings=result.warnings), shows_picture(lit)


def _with_high_address_pins(trace: Trace, plan: Plan, reading: Reading, syncs: Times) -> Trace:
    """Rebuild the high address pins that the capture lacks, as eight channels often lack E.

    With binary rows, each pin toggles when the one below it falls, and a frame starts on row 0.
    """
    rows = plan.driver.rows
    pins = ADDRESS_PINS[: rows.lines.bit_length() - 1]
    if rows.scheme.name != "binary" or rows.lines.bit_count() != 1 or set(pins) <= set(trace.names):
        return trace
    starts = line_starts(trace, reading.dialect.role, syncs[:0])
    first_line = starts[starts > syncs[0]][:1] if len(syncs) else syncs
    for lower, pin in pairwise(pins):
        if len(first_line) and lower in trace.names and pin not in trace.names:
            level = trace.level(lower)
            carries = np.logical_xor.accumulate(np.append(False, level[1:] < level[:-1]))
            carries ^= carries[trace.rows_at(first_line)]
            trace = _with_pin(trace, pin, carries.view(np.uint8))
    return trace


def _from_first_row(trace: Trace, plan: Plan, reading: Reading, end_ps: int) -> Trace | None:
    """The lines from the start of a pass until `end_ps`, with LAT held low."""
    rows = plan.driver.rows
    changes, to_first = row_changes(trace, rows.scheme.name, rows.lines)
    starts = line_starts(trace, reading.dialect.role, changes)
    if not len(to_first) or not len(starts := starts[(starts >= to_first[0]) & (starts < end_ps)]):
        return None
    part = trace.between(int(starts[0]) - 1, end_ps)
    return replace(part, packed=part.packed & ~part.mask(["lat"]))


def _from_one_frame(result: Result) -> Result:
    """Find the light of a capture that holds less than two frames, by repeating its first."""
    plan, trace = result.plan, result.trace
    longer = lead_in.with_frame_before(_flipped(trace, plan), 1 / float(plan.driver.frame_rate_hz))
    if longer is None:
        return result
    again = _earlier(_judge_all(_flipped(longer, plan), plan), (longer.end - trace.end) / PS_PER_S)
    return replace(again, violations=result.violations, warnings=result.warnings)


def _flipped(trace: Trace, plan: Plan) -> Trace:
    """Apply the panel's inverters, which turns the connector's levels into the chips', or back."""
    return trace.inverted([pin for pin in plan.inverted_pins if pin in trace.names])


def _excusing(result: Result, rules: Collection[str], before_ps: int) -> Result:
    """Drop the violations of `rules`, and those that were last broken before a time."""

    def kept(broken: list[Violation]) -> list[Violation]:
        return [v for v in broken if v.rule not in rules and _last_s(v) * PS_PER_S >= before_ps]

    return replace(result, violations=kept(result.violations), warnings=kept(result.warnings))


def _earlier(result: Result, by_s: float) -> Result:
    """Move a result's times back, to undo the delay that a lead-in added."""

    def moved(broken: list[Violation]) -> list[Violation]:
        return [
            replace(v, time_s=max(v.time_s - by_s, 0), last_s=max(_last_s(v) - by_s, 0))
            for v in broken
        ]

    seen = result.observation
    observation = replace(
        seen,
        window_s=(seen.window_s[0] - by_s, seen.window_s[1] - by_s),
        first_light_s=seen.first_light_s and max(seen.first_light_s - by_s, 0),
    )
    broken = {"violations": moved(result.violations), "warnings": moved(result.warnings)}
    return replace(result, observation=observation, lead_in_s=by_s, **broken)


def _last_s(broken: Violation) -> float:
    return broken.last_s or broken.time_s


def _stand_ins(capture: Capture, plan: Plan, found: Findings) -> dict[str, str]:
    """For each of the wall's data pins that the capture lacks, a captured pin to copy."""
    wanted, captured = list(Hookup(plan).outputs), data_pins(capture.names)
    needed = ("clk", "lat", "oe") if plan.chip.scan else ()
    missing = [pin.upper() for pin in needed if pin not in capture.names]
    if missing or not captured:
        raise InputError(
            f"the {plan.chip.name} cannot be checked without {', '.join(missing) or 'a data pin'}",
            remedy=f"The capture has {', '.join(capture.names)}. --pin names other channels.",
        )
    if not set(wanted) & set(captured):
        raise InputError(
            f"has none of the wall's data pins, only {', '.join(captured)}",
            remedy=f"Say which is which, like --pin CHANNEL={wanted[0]}.",
        )
    if lacking := [pin for pin in wanted if pin not in captured]:
        found.warnings.append(f"The capture lacks {', '.join(lacking)}, whose LEDs are shown dark.")
    # Chips on a pin that nothing drives would break every rule.
    return {pin: min(captured, key=lambda other: other[-2] != pin[-2]) for pin in lacking}


def _with_pin(trace: Trace, pin: str, level: Levels) -> Trace:
    wider = trace.with_low([pin])
    wider.packed[:] |= level[:, None] * wider.mask([pin])
    return wider


def _excused_rules(capture: Capture, plan: Plan, found: Findings) -> set[str]:
    """The rules about rows, with a warning, if the capture cannot show which row is lit."""
    rows = plan.driver.rows
    serial, used = rows.scheme.serial, address_pins(rows.scheme, rows.lines)
    if missing := sorted(used - set(capture.names)):
        cause = f"The capture lacks {', '.join(missing).upper()}"
    elif serial and capture.rate_hz and capture.rate_hz * serial.setup_s < 1:
        needed = show(1 / serial.setup_s, "Hz")
        cause = f"The sample rate is too low for {rows.scheme.name} rows, which need {needed}"
    else:
        return set()
    found.warnings.append(f"{cause}, so the rows are not checked, and may be shown out of place.")
    return set(ROW_RULES)


def _compare(plan: Plan, found: Findings) -> None:
    """Warn where the card in the capture is set up otherwise than the wall's would be."""
    driver = plan.driver
    # Rows that are each visited once may be only the start of a pass.
    scan = found.scan if found.refresh_hz or (found.scan or 0) > driver.rows.lines else None
    pairs = {"scan": (scan, driver.rows.lines), "chain length": (found.outputs, driver.outputs)}
    for name, (captured, planned) in pairs.items():
        if plan.chip.scan and captured not in (None, planned):
            found.warnings.append(
                f"The {name} is {captured} in the capture, {planned} in the wall."
            )
    written = _written(driver)
    if other := [at for at, values in found.settable.items() if (at, values) not in written]:
        listed = ", ".join(f"{address:#04x}" for address in other)
        found.warnings.append(f"The capture and the wall differ in the registers {listed}.")


def _written(driver: DriverPlan) -> set[tuple[int, Triple]]:
    """Every address and value that the wall's card writes, during and after detection too."""
    planned = driver.registers.values if driver.registers else {}
    if not driver.detection:
        return set(planned.items())
    at, mask = driver.detection.mask
    r, g, b = (value | bits for value, bits in zip(planned[at], mask, strict=True))
    return {*planned.items(), *driver.detection.words, (at, (r, g, b))}
