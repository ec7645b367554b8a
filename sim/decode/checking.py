"""Puts a wall's panels on a capture, which may have begun while they were running."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rxcard.config.chips.registers import Triple
from rxcard.config.errors import InputError
from rxcard.config.plan import Plan
from rxcard.config.plan.drive import Drive
from rxcard.config.progress import ShareDone
from rxcard.config.units import show
from rxcard.sim.captures.capture import Capture
from rxcard.sim.decode import lead_in
from rxcard.sim.decode.columns import Reading
from rxcard.sim.decode.findings import Findings
from rxcard.sim.decode.pulses import data_pins, mask_of
from rxcard.sim.decode.recognize import PIECE_ROWS, recognize
from rxcard.sim.hookup import Hookup
from rxcard.sim.judge import Result, judge
from rxcard.sim.models.panel import Violation
from rxcard.sim.models.rows import ADDRESS_PINS
from rxcard.sim.models.violations import Violations
from rxcard.sim.trace import PS_PER_S, Trace

FRAMES_IN_A_PIECE = 4
# Rules that only seem broken, in a capture that lacks something.
NO_PICTURE = ("sram-unwritten", "word-range")
NO_VSYNC = (*NO_PICTURE, "w12-missing", "latch-count", "data-bits", "pre-act")
ROW_RULES = ("wrong-row", "no-row", "several-rows", "stuck-row", "line-mark", "row-configuration")


@dataclass(frozen=True, eq=False)
class Checked:
    findings: Findings
    result: Result
    """Its times are those of the capture. Its trace is only the last piece."""
    has_picture: bool


def check(capture: Capture, plan: Plan, stage: Callable[[str], ShareDone]) -> Checked:
    """The rules are checked over the whole capture. The light is that of its last frames."""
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
    violations, result, has_picture = Violations(), None, False
    for piece, since_ps in capture.pieces(rows, rows // FRAMES_IN_A_PIECE, seen.rows):
        result = None  # Free the last piece's arrays first.
        result, has_picture = _judge(_completed(piece, stand_ins), plan, reading)
        violations.extend(
            broken
            for broken in result.violations
            if broken.rule not in excused and _last_s(broken) * PS_PER_S >= since_ps - 1
        )
        stage("Checking")(piece.end / capture.end_ps)
    assert result is not None
    if not has_picture:
        found.warnings.append("The capture holds no whole picture. It should last three frames.")
    light = {
        pin: share * (has_picture and pin in capture.names)
        for pin, share in result.observation.light.items()
    }
    observation = replace(result.observation, light=light)
    result = replace(result, observation=observation, violations=violations.report())
    return Checked(found, result, has_picture)


def _judge(trace: Trace, plan: Plan, reading: Reading | None) -> tuple[Result, bool]:
    """One piece's result, and whether it holds a whole picture."""
    if not reading or reading.dialect.vsync is None or trace.times[0] == 0:
        result = judge(trace, plan)
        if reading and not result.frame_rate_hz and trace.times[0]:
            result = _from_one_frame(result)
        has_frame = result.frame_rate_hz > 0 or trace.times[0] == 0
        return result, bool(has_frame or (plan.chip.scan is None and result.light.any()))
    drive, starts = plan.drive, reading.pulses.start_ps
    inside = (starts > trace.times[0]) & (starts < trace.end)
    syncs = starts[inside & (reading.widths == reading.dialect.vsync)]
    inverted = [pin for pin in plan.inverted_pins if pin in trace.names]
    trace = trace.inverted(inverted)
    upload = lead_in.first_upload(trace, reading, drive.outputs, drive.rows.lines)

    # From a VSYNC on, the chips' counters are known.
    start_ps = int(next(chain(syncs, starts[inside]), trace.times[0] + 1)) - 1
    registers = (drive.registers.values if drive.registers else {}) | reading.registers
    whole = lead_in.with_lead_in(
        trace.between(start_ps, trace.end),
        lead_in.address_history(trace, syncs, drive.rows.lines),
        lead_in.commands(trace, reading, registers, drive.outputs, upload),
    )
    result = _earlier(judge(whole.inverted(inverted), plan), (whole.end - trace.end) / PS_PER_S)
    excused = NO_PICTURE * (not upload) + NO_VSYNC * (not len(syncs))
    broken = [
        v for v in result.violations if v.rule not in excused and _last_s(v) * PS_PER_S > start_ps
    ]
    return replace(result, violations=broken), bool(upload) and len(syncs) > 1


def _from_one_frame(result: Result) -> Result:
    """The same violations, with the light of a capture that holds less than two frames."""
    plan, trace = result.plan, result.trace
    inverted = [pin for pin in plan.inverted_pins if pin in trace.names]
    longer = lead_in.with_frame_before(
        trace.inverted(inverted), 1 / float(plan.drive.frame_rate_hz)
    )
    if longer is None:
        return result
    again = _earlier(judge(longer.inverted(inverted), plan), (longer.end - trace.end) / PS_PER_S)
    return replace(again, violations=result.violations)


def _earlier(result: Result, by_s: float) -> Result:
    seen = result.observation
    observation = replace(
        seen,
        window_s=(seen.window_s[0] - by_s, seen.window_s[1] - by_s),
        first_light_s=seen.first_light_s and max(seen.first_light_s - by_s, 0),
    )
    violations = [
        replace(broken, time_s=max(broken.time_s - by_s, 0), last_s=max(_last_s(broken) - by_s, 0))
        for broken in result.violations
    ]
    return replace(result, observation=observation, violations=violations)


def _last_s(broken: Violation) -> float:
    return broken.last_s or broken.time_s


def _stand_ins(capture: Capture, plan: Plan, found: Findings) -> dict[str, str]:
    """For each of the wall's data pins, the captured pin that feeds its chips."""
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


def _completed(trace: Trace, stand_ins: dict[str, str]) -> Trace:
    if not stand_ins:
        return trace
    names = (*trace.names, *stand_ins)
    packed = np.pad(trace.packed, ((0, 0), (0, -(-len(names) // 8) - trace.packed.shape[1])))
    whole = replace(trace, names=names, packed=packed)
    for pin, source in stand_ins.items():
        packed |= trace.level(source)[:, None] * mask_of(whole, [pin])
    return whole


def _excused_rules(capture: Capture, plan: Plan, found: Findings) -> set[str]:
    """Those about rows, if the capture does not show which row is lit."""
    rows = plan.drive.rows
    serial, used = rows.scheme.serial, set(ADDRESS_PINS[: (rows.lines - 1).bit_length()])
    if serial:
        banks = used - set("abc") if serial.length else set()
        used = {"a", serial.data_pin, serial.blank_pin or "a", *banks}
    elif rows.scheme.name == "one-hot":
        used = set(ADDRESS_PINS[: rows.lines])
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
    drive = plan.drive
    pairs = {"scan": (found.scan, drive.rows.lines), "chain length": (found.outputs, drive.outputs)}
    for name, (captured, planned) in pairs.items():
        if plan.chip.scan and captured not in (None, planned):
            found.warnings.append(
                f"The {name} is {captured} in the capture, {planned} in the wall."
            )
    written = _written(drive)
    if other := [at for at, values in found.registers.items() if (at, values) not in written]:
        listed = ", ".join(f"{address:#04x}" for address in other)
        found.warnings.append(f"The capture and the wall differ in the registers {listed}.")


def _written(drive: Drive) -> set[tuple[int, Triple]]:
    """Every address and value that the wall's card writes, during and after detection too."""
    planned = drive.registers.values if drive.registers else {}
    if not drive.detection:
        return set(planned.items())
    at, mask = drive.detection.mask
    r, g, b = (value | bits for value, bits in zip(planned[at], mask, strict=True))
    return {*planned.items(), *drive.detection.words, (at, (r, g, b))}
