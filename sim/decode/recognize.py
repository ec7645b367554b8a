"""Recognizes the chips, the row driver and their settings from a capture alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log2

from rxcard.config.chips.catalog import list_chips
from rxcard.config.chips.chip import Chip
from rxcard.config.errors import InputError
from rxcard.config.progress import ShareDone
from rxcard.config.units import show, show_number
from rxcard.planner.driver.protocol import OeRole
from rxcard.sim.captures.capture import SHORTER, Capture
from rxcard.sim.decode import signals
from rxcard.sim.decode.columns import Clues, Reading, best_readings, largest_word
from rxcard.sim.decode.dmx import BREAK_S, MARK_S, DmxLine, find_dmx
from rxcard.sim.decode.findings import Findings
from rxcard.sim.decode.lines import FrameExtent, count_passes, line_starts, only_frame, time_lines
from rxcard.sim.decode.noise import is_noise, noise_rows
from rxcard.sim.decode.rows import FoundRows, find_rows, row_changes
from rxcard.sim.decode.signals import LatchPulses, color_pins
from rxcard.sim.decode.ties import read_ties, with_row_ties
from rxcard.sim.dialects import Dialect, dialect_of, dialects
from rxcard.sim.models.bus import Bus
from rxcard.sim.models.rows import ADDRESS_PINS
from rxcard.sim.trace import PS_PER_S, Trace

PIECE_ROWS = 4_000_000
OVERLAP_ROWS = 300_000
"""More than the longest chain takes to fill."""
MOST_PULSES = 4_000_000
LEAST_SAMPLES = 4
"""The samples that are needed for each period of the clock, or each bit of DMX."""
NOISE_MARGIN_ROWS = 16
"""The first rows of noise may look ordinary by chance."""
MOST_DOUBT = 0.01
MOST_UNKNOWN = 0.5
NO_PROTOCOL = "holds no known protocol: its pins change like noise"
CHECK_LEADS = (
    "Check the ground lead, the threshold voltage, the sample rate, and which channel is which."
)


@dataclass(frozen=True, eq=False)
class Recognized:
    findings: Findings
    rows: int
    """How many of the capture's rows come before any noise at its end."""
    reading: Reading | None


def recognize(
    capture: Capture,
    progress: ShareDone = lambda share: None,
    chip: Chip | None = None,
    expected: Chip | None = None,
) -> Recognized:
    """Find what a capture shows. Commands are read from all of it, and rates from its last piece.

    With `chip`, the commands are read as that chip would read them. An `expected` chip is only
    preferred to those that fit no better.
    """
    found = Findings(
        pins=capture.names,
        duration_s=capture.duration_s if capture.timed else None,
        sample_rate_hz=float(capture.rate_hz) if capture.rate_hz else None,
    )
    last = capture.trace(max(capture.rows - PIECE_ROWS, 0))
    if _is_all_noise(capture, last):
        if chip:
            raise InputError(NO_PROTOCOL, remedy=CHECK_LEADS)
        found.warnings.append(f"The capture {NO_PROTOCOL}. {CHECK_LEADS}")
        return Recognized(found, 0, None)
    stop, last = _without_noise(capture, last, found)
    reading, role, as_sampled = None, None, last
    if len(signals.rises(last, "clk")) >= 2 or len(signals.rises(capture.trace(0, 1000), "clk")):
        found.clock_hz = signals.rate_hz(signals.rises(last, "clk"), last.resolution_ps)
        reading = _read_columns(capture, stop, last, chip, expected, found, progress)
        last = found.ties.resolved(last)
    elif capture.timed and (line := find_dmx(last)):
        _describe_dmx(line, found)
    elif len(signals.rises(last, "oe")):
        role = OeRole.ENABLE
    if not found.dmx:
        role = reading.dialect.role if reading else role
        if role and signals.oe_is_inverted(last, role):
            found.inverted, last = ("oe",), last.inverted(["oe"])
        frames_ps = reading.frames_ps if reading else None
        _describe_rows(find_rows(last, role, frames_ps, capture.timed), last, role, found)
        if role and "oe" in last.names:
            _describe_lines(last, role, reading, found)
        if reading and reading.dialect.vsync is not None:
            found.largest_word = largest_word(last, reading)
        found.gray_bits = reading and _gray_bits(reading.dialect, found)
        _warn_of_missing_pins(found)
    if capture.timed:
        _check_sample_rate(as_sampled, found)
    else:
        found.clock_hz = found.refresh_hz = found.frame_rate_hz = None
        found.gray_clock_hz = found.planes = found.line = None
        found.warnings.append("The file has no times, so no rate is known. --rate gives them.")
    return Recognized(found, stop, reading)


def _is_all_noise(capture: Capture, last: Trace) -> bool:
    """Whether the capture is only noise. Both ends of a long one are tried."""
    if not is_noise(last):
        return False
    return capture.rows <= PIECE_ROWS or is_noise(capture.trace(0, PIECE_ROWS))


def _without_noise(capture: Capture, last: Trace, found: Findings) -> tuple[int, Trace]:
    noise = noise_rows(last) if capture.timed else 0
    if not noise or noise + NOISE_MARGIN_ROWS >= len(last.times):
        return capture.rows, last
    length = show((last.end - int(last.times[-noise])) / PS_PER_S, "s")
    found.warnings.append(f"The last {length} look like noise, and are left out.")
    noise += NOISE_MARGIN_ROWS
    return capture.rows - noise, last.between(int(last.times[0]), int(last.times[-noise]))


def _read_columns(
    capture: Capture,
    stop: int,
    last: Trace,
    chip: Chip | None,
    expected: Chip | None,
    found: Findings,
    progress: ShareDone,
) -> Reading | None:
    own = chip or expected
    known = [dialect for dialect in [own and dialect_of(own)] if dialect]
    if not chip:
        known += [other for other in dialects() if not own or other.chip.name != own.name]
    if "lat" not in capture.names or not known:
        return None
    role = _sampling(last, known, found)
    parts = []
    for piece, since_ps in capture.pieces(PIECE_ROWS, OVERLAP_ROWS, stop):
        parts.append(LatchPulses.of(Bus(found.ties.resolved(piece)), found.dual, since_ps - 1))
        if sum(map(len, parts)) > MOST_PULSES:
            raise InputError(f"LAT pulses more than {MOST_PULSES:,} times", remedy=SHORTER)
        progress(piece.end / last.end)
    if not len(pulses := LatchPulses.joined(parts)):
        found.dual = False
        found.warnings.append("LAT never pulses, so the chips cannot be told.")
        return None

    readings = _readings(known, pulses, found.dual, capture.names, found.ties.doubted)
    rows = find_rows(last, role) if role is OeRole.ENABLE else None
    burst = signals.burst_length(signals.rises(last, "oe"), last.resolution_ps)
    clues = Clues(role, rows and rows.scan, burst, capture.from_power_up, expected)
    best, fitting = best_readings(readings, clues)
    unknown = sum(command.seen for command in best.commands if command.name == "unknown")
    if unknown > MOST_UNKNOWN * len(pulses) and not chip:
        found.commands = best.unnamed_commands()
        found.warnings.append("No known chip has these commands. Check which channel is which.")
        return None
    found.chips = [dialect.chip for dialect in fitting]
    found.mode_command = best.mode_command(capture.from_power_up)
    _describe_columns(best, unknown, found)
    return best


def _sampling(trace: Trace, known: list[Dialect], found: Findings) -> OeRole | None:
    """Find the edge mode and how ties are read, and return the job that OE seems to have."""

    def read(trace: Trace) -> tuple[float, Reading]:
        reading, role = _best_edge_mode(trace, known)
        return reading.objections(Clues(role)) + log2(1 + reading.doubtful_writes), reading

    reading, role = _best_edge_mode(trace, known)
    found.ties = read_ties(trace, reading.dual, read)
    if found.ties.early:
        reading, role = _best_edge_mode(found.ties.resolved(trace), known)
    found.dual = reading.dual
    if reading.dialect.role is OeRole.ROW_PULSE and "oe" in trace.names:
        found.ties = with_row_ties(trace, found.ties)
    return role


def _best_edge_mode(trace: Trace, known: list[Dialect]) -> tuple[Reading, OeRole | None]:
    """A reading that shows whether both edges carry data, and what OE seems to do."""
    bus = Bus(trace)
    pulses = LatchPulses.of(bus, dual=False)
    clues = Clues(signals.role_of_oe(trace, pulses.start_ps))
    single, _ = best_readings(_readings(known, pulses, False, trace.names), clues)
    if not any(dialect.dual for dialect in known):
        return single, clues.role
    dual, _ = best_readings(
        _readings(known, LatchPulses.of(bus, dual=True), True, trace.names), clues
    )
    margin = 1 if signals.seems_dual(bus) else -3
    is_dual = dual.objections(clues) < single.objections(clues) + margin
    return dual if is_dual else single, clues.role


def _readings(
    known: list[Dialect],
    pulses: LatchPulses,
    dual: bool,
    names: Sequence[str],
    doubted: frozenset[int] = frozenset(),
) -> Iterator[Reading]:
    colors = [pin is not None for pin in color_pins(names)]
    return (Reading(one, pulses, dual, colors, doubted) for one in known if one.dual or not dual)


def _describe_columns(reading: Reading, unknown: int, found: Findings) -> None:
    found.commands, found.registers = reading.commands, reading.registers
    found.outputs, found.scan = reading.outputs, reading.scan
    found.frame_commands = reading.frame_commands
    found.frame_rate_hz, found.extra_latch_clock = reading.frame_rate_hz, reading.has_extra_clock
    if unknown:
        name = reading.dialect.chip.name
        found.warnings.append(f"{unknown} of the pulses on LAT are no command of the {name}.")
    if count := reading.doubtful_writes:
        found.warnings.append(
            f"Left out: {count} of the register writes, whose word is not the same for every chip "
            "of the chain. The samples may have been misread; try a higher rate or shorter leads."
        )
    if reading.doubted:
        found.warnings.append(
            "Left out: registers whose bits change in the same sample as the clock, and make "
            "sense read either way. Sample at a higher rate."
        )
    if reading.has_extra_clock:
        found.warnings.append(
            f"Each data latch comes on an extra clock, after the {reading.outputs} bits of data. "
            "A chip that shifts on that clock reads every value doubled."
        )


def _describe_rows(
    rows: FoundRows | None, trace: Trace, role: OeRole | None, found: Findings
) -> None:
    if role is OeRole.GRAY_CLOCK:
        pulses = signals.rises(trace, "oe")
        found.gray_clock_hz = signals.rate_hz(pulses, trace.resolution_ps)
        found.gray_clocks_per_line = signals.burst_length(pulses, trace.resolution_ps)
    if rows is None:
        if any(len(trace.changes(pin)) > 2 for pin in ADDRESS_PINS if pin in trace.names):
            found.warnings.append(
                "No known row driver makes a whole pass over the rows. The capture may be too "
                "short, lack an address pin, or be sampled too slowly."
            )
        return
    found.row_drivers, found.planes, found.refresh_hz = rows.schemes, rows.planes, rows.refresh_hz
    found.frame_rate_hz = found.frame_rate_hz or rows.frame_rate_hz
    if found.scan not in (None, rows.scan):
        found.warnings.append(
            f"The chips are sent {found.scan} lines, but the address pins show {rows.scan}."
        )
        found.refresh_hz = rows.refresh_hz and rows.refresh_hz * rows.scan / found.scan
    if not (found.scan or rows.refresh_hz or rows.scan == 1):
        found.warnings.append(f"No row is visited twice, so the scan may be more than {rows.scan}.")
    found.scan = found.scan or rows.scan
    following = ADDRESS_PINS[(rows.scan - 1).bit_length() :][:1]
    is_full = rows.schemes[0] == "binary" and rows.scan.bit_count() == 1 and role is OeRole.ENABLE
    if is_full and following and following not in trace.names:
        found.warnings.append(
            f"The capture lacks pin {following.upper()}. If the panel uses it, the scan is more "
            f"than {rows.scan}, and the refresh is lower in proportion."
        )


def _describe_lines(trace: Trace, role: OeRole, reading: Reading | None, found: Findings) -> None:
    changes, _ = row_changes(trace, next(iter(found.row_drivers), None), found.scan)
    starts = line_starts(trace, role, changes)
    found.line = time_lines(trace, role, starts, changes, found.clock_hz)
    if not reading or reading.dialect.vsync is None or not found.scan:
        return
    syncs, frames = reading.syncs_ps, reading.frames_ps
    if len(syncs) != 1:
        found.passes = count_passes(starts, frames[frames >= trace.times[0]], found.scan)
        if found.passes and found.frame_rate_hz:
            found.refresh_hz = found.passes * found.frame_rate_hz
        return
    frame = FrameExtent()
    if syncs[0] >= trace.times[0]:
        frame = only_frame(starts, int(syncs[0]), trace.end, found.scan)
    if len(ends := reading.upload_ends_ps(found.scan)) == 2:
        frame = FrameExtent(
            frame.passes or count_passes(starts, ends, found.scan), int(ends[1] - ends[0])
        )
    found.passes, found.frame_may_be_longer = frame.passes, frame.may_be_longer
    if frame.length_ps:
        found.frame_rate_hz = PS_PER_S / frame.length_ps
        found.refresh_hz = frame.passes * found.frame_rate_hz if frame.passes else found.refresh_hz


def _gray_bits(dialect: Dialect, found: Findings) -> int | None:
    """The depth, from the steps of light in one visit to a row and the visits in a frame."""
    steps = found.planes.levels if found.planes else 0
    if dialect.steps_per_gray_clock and found.gray_clocks_per_line:
        steps = dialect.steps_per_gray_clock * found.gray_clocks_per_line
    if not (steps and found.refresh_hz and found.frame_rate_hz):
        return None
    return max(round(log2(steps * found.refresh_hz / found.frame_rate_hz)), 1)


def _describe_dmx(line: DmxLine, found: Findings) -> None:
    found.dmx, found.chips = line, [chip for chip in list_chips() if chip.family == "dmx"]
    found.chips.sort(key=lambda chip: len(chip.name))
    found.clock_hz, found.frame_rate_hz = line.baud, line.packet_rate_hz
    found.outputs = len(line.channels)
    found.inverted = (line.pin.partition("_")[2],) * line.inverted
    if line.short_breaks and line.break_s:
        found.warnings.append(
            f"The breaks are short: {line.short_breaks} last less than the {show(BREAK_S, 's')} "
            f"that DMX512 asks for, and the usual one {show(line.break_s, 's')}."
        )
    if line.short_marks and line.mark_s:
        found.warnings.append(
            f"The marks after the breaks are short: {line.short_marks} last less than the "
            f"{show(MARK_S, 's')} that DMX512 asks for, and the usual one {show(line.mark_s, 's')}."
        )
    if not line.complete:
        found.warnings.append("The capture ends inside its only packet, which may be longer.")


def _warn_of_missing_pins(found: Findings) -> None:
    for pin, loss in (("clk", "the chips"), ("lat", "the chips"), ("a", "the rows")):
        if pin not in found.pins:
            found.warnings.append(f"The capture lacks {pin.upper()}, so {loss} cannot be told.")
    missing = [c for c, pin in zip("RGB", color_pins(found.pins), strict=True) if pin is None]
    if missing and found.registers:
        found.warnings.append(
            f"The capture has no {' or '.join(missing)} pin. Another color's registers stand in."
        )


def _check_sample_rate(trace: Trace, found: Findings) -> None:
    fastest_hz = max(found.clock_hz or 0, found.gray_clock_hz or 0)
    rate_hz = found.sample_rate_hz
    advice = f"Sample at {LEAST_SAMPLES} times the clock or more: what follows may be wrong."
    if rate_hz and rate_hz < 0.97 * LEAST_SAMPLES * fastest_hz:
        samples = show_number(rate_hz / fastest_hz, 2)
        found.warnings.append(
            f"The sample rate is too low: {show(rate_hz, 'Hz')} gives {samples} "
            f"samples for each clock, and a faster clock may be hidden. {advice}"
        )
    elif found.clock_hz and not found.dmx:
        doubt = signals.doubtful_share(Bus(trace), found.dual, not found.ties.settled)
        if doubt > MOST_DOUBT:
            found.warnings.append(
                f"The sample rate seems too low: {doubt:.0%} of the changes on LAT and the data "
                f"pins cannot be placed between two clock edges. {advice}"
            )
