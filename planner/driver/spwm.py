"""The plan for a wall of S-PWM chips such as the DP3252, whose scan never stops."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import floor

import numpy as np

from rxcard.config.chips.envelope import Envelope
from rxcard.config.chips.pwm_chips import SPWM_TIMING_FIELDS, SpwmChip
from rxcard.config.chips.registers import KEY, RegisterValues
from rxcard.config.errors import Advice, InputError
from rxcard.config.wall import Timing, Wall
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.compiler import ChipChain, Waits, compile_pwm
from rxcard.planner.driver.gain import plan_gain
from rxcard.planner.driver.goals import Goal
from rxcard.planner.driver.interface import LightPulses, Requirements, spread
from rxcard.planner.driver.protocol import ChipProtocol, protocol_of
from rxcard.planner.driver.pwm import (
    BY_CHANNEL,
    DEFAULT_GOAL,
    PwmPlan,
    ScanTiming,
    alternatives,
    choose_clock,
    reads_per_s,
)
from rxcard.planner.driver.spwm_timing import (
    GRAY_STEP,
    NARROW_ROW,
    WIDE_ROW,
    SpwmSchedule,
    SpwmScheduler,
)
from rxcard.planner.driver.words import plan_detection, word_table

_MOSTLY_DARK = Fraction(2, 3)


@dataclass(frozen=True, kw_only=True)
class SpwmPlan(PwmPlan):
    schedule: SpwmSchedule

    @property
    def scans_per_cycle(self) -> int:
        return 1

    def pulses(self, share: float) -> LightPulses:
        schedule = self.schedule
        scan = schedule.mean_line_clocks * self.rows.lines
        return LightPulses.of(
            self.clock_hz,
            scan * schedule.groups,
            starts=np.arange(schedule.groups) * float(scan),
            lengths=schedule.gray_clocks / schedule.pll_factor,
            heights=spread(self.word(share), schedule.groups) / schedule.gray_clocks,
        )


def plan_spwm(chip: SpwmChip, requirements: Requirements) -> SpwmPlan:
    wall, lines, protocol = requirements.wall, requirements.rows.lines, protocol_of(chip)
    if protocol.latch.le >= requirements.outputs:
        raise InputError(
            f"the {chip.name}'s data_latch of {protocol.latch.le} would keep LE high for good",
            remedy="Check the chip's file: a chain must be longer than that.",
            key="panel.chip",
        )
    registers = chip.registers.with_settings(wall.panel.registers)
    registers = registers.with_required("line_set", lines - 1, f"a scan of {lines}")
    if chip.detection:
        chip.detection.check_idle(registers)
    registers, currents = plan_gain(chip.gain, registers, wall.panel, wall.picture.brightness)
    scheduler, clocking, schedule, warnings = _plan_timing(chip, protocol, requirements, registers)
    white, mode_command = wall.panel.full_scale or schedule.levels - 1, _mode_command(chip, wall)
    registers = registers.with_fields(
        group_set=schedule.groups - 1,
        pwm_width=schedule.gray_clocks // GRAY_STEP - 1,
        pll_div=schedule.pll_factor - 1,
    )
    detection = None
    if wall.detect and chip.detection:
        detection = plan_detection(
            chip.detection,
            wall.detect,
            registers,
            lines=lines,
            tick_hz=clocking.clock_hz,
            row_change_ticks=schedule.blank_clocks,
        )
        if chip.detection.inferred:
            warnings.append(f"The {chip.name}'s detection steps are inferred from a sister chip's.")

    rows = requirements.rows.at(clocking.core_hz)
    refresh_hz = clocking.clock_hz / (schedule.mean_line_clocks * lines)
    frame_s = schedule.groups * schedule.cycles / refresh_hz
    start_bits = (len(registers.values) + 1) * scheduler.write_bits(clocking)
    start_s = (start_bits + scheduler.upload_bits(clocking)) / clocking.bit_hz
    # A late upload shows a newer frame. Half its time is left for a store that stalls.
    slack_s = frame_s - 2 * scheduler.upload_bits(clocking) / clocking.bit_hz
    delay_s = max(slack_s, 0) if requirements.live else 0
    settle_s = rows.start_cycles / clocking.core_hz + start_s + frame_s * Fraction(201, 100)
    if detection and detection.power_up_ticks is not None:
        detection_ticks = detection.power_up_ticks + detection.ticks
        settle_s += detection_ticks / clocking.clock_hz + frame_s + 2 * start_s

    words = word_table(
        protocol,
        registers,
        locked=_locked_fields(chip),
        gain_field=chip.gain.field,
        detection=detection,
    )
    chain = ChipChain(
        outputs=requirements.outputs,
        lines=lines,
        words=words,
        dual=clocking.dual,
        mode_command=mode_command,
        detects=bool(detection),
    )
    waits = Waits(before_upload=floor(delay_s * clocking.clock_hz))
    return SpwmPlan(
        core_hz=clocking.core_hz,
        clock_hz=clocking.clock_hz,
        frame_rate_hz=1 / frame_s,
        refresh_hz=refresh_hz,
        gray_levels=white + 1,
        duty=schedule.duty(white),
        rows=rows,
        currents=currents,
        order=BY_CHANNEL,
        reads_per_s=reads_per_s(requirements, clocking, frame_s - delay_s),
        settle_s=settle_s,
        facts=_facts(schedule, registers),
        details=vars(schedule)
        | {"long_lines": float(schedule.long_lines), "registers": registers.summary()},
        figures=vars(schedule) | {"mode_command": mode_command},
        warnings=(*warnings, *clocking.warnings()),
        clocking=clocking,
        schedule=schedule,
        lanes=requirements.lanes,
        outputs=requirements.outputs,
        program=compile_pwm(protocol, chain, waits, starts_with_vsync=False),
        scan=_scan_timing(schedule, lines),
        oe=protocol.oe,
        registers=registers,
        words=words,
        detection=detection,
    )


def _plan_timing(
    chip: SpwmChip, protocol: ChipProtocol, requirements: Requirements, registers: RegisterValues
) -> tuple[SpwmScheduler, Clocking, SpwmSchedule, list[str]]:
    timing, white = requirements.wall.timing, requirements.wall.panel.full_scale
    # An odd group count is the first thing to accept, and a short line the last.
    odd_groups = chip.envelope.model_copy(update={"groups": None})
    only_spare = Envelope(spare_clocks=chip.envelope.spare_clocks)
    envelopes = (chip.envelope, odd_groups, only_spare, Envelope())
    schedulers = [SpwmScheduler(requirements, registers, protocol, each) for each in envelopes]
    asked = max(white + 1 if white else 0, 2**timing.gray_bits if timing.gray_bits else 0)
    if asked > (most := schedulers[-1].most_levels):
        key = "full_scale" if white else "gray_bits"
        table = "panel" if white else "timing"
        raise InputError(
            f"they allow {most} gray levels, and {key} asks for {asked}",
            remedy=f"Leave out passes, group_set and pwm_width (0x03 and 0x04), or {key}.",
            changes=[{f"{table}.{key}": None}],
            key=KEY,
        )
    scheduler, goal, clocking, warnings = choose_clock(
        requirements,
        chip,
        [each for each in schedulers if each.most_levels >= asked],
        limit_hz=chip.max_clock,
        default=_default_goal(timing),
    )
    if 2**goal.gray_bits > scheduler.most_levels and not white:
        cause = "passes" if timing.passes else "registers"
        warnings.append(f"The {cause} allow only {scheduler.most_levels} gray levels.")
    schedule = scheduler.schedule(goal, clocking)
    if requirements.duty:
        others = alternatives(requirements, chip, chip.max_clock, scheduler, (goal, clocking))
        best = scheduler.matched(goal, clocking, others, requirements.duty)
        clocking, schedule = best.clocking, best.schedule
    if timing.refresh and schedule.spare_clocks > schedule.line_clocks * _MOSTLY_DARK:
        text = (
            f"The wall is dim: {schedule.spare_clocks} of a line's {schedule.line_clocks} "
            "clocks are spare."
        )
        higher = ({"timing.refresh": floor(timing.refresh * 2**n)} for n in range(1, 4))
        warnings.append(Advice(text, "spare clocks", [{"timing.refresh": None}, *higher]))
    return scheduler, clocking, schedule, warnings


def _mode_command(chip: SpwmChip, wall: Wall) -> str:
    """Chips start in single-edge mode, so only dual-edge mode cannot do without the command."""
    known, timing = chip.envelope.mode_command, wall.timing
    is_left_out = known and known.only[0] == "never" and timing.edge == "single"
    return timing.mode_command or ("never" if is_left_out else "once")


def _locked_fields(chip: SpwmChip) -> set[str]:
    detecting = chip.detection.fields if chip.detection else ()
    return {*SPWM_TIMING_FIELDS, *chip.gain.current_fields, *detecting}


def _scan_timing(schedule: SpwmSchedule, lines: int) -> ScanTiming:
    return ScanTiming(
        lines=lines,
        groups=schedule.groups,
        cycles=schedule.cycles,
        line_ticks=schedule.line_clocks,
        blank_ticks=schedule.blank_clocks,
        narrow_ticks=NARROW_ROW,
        wide_ticks=WIDE_ROW,
        long_lines=schedule.long_lines.numerator,
        long_lines_of=schedule.long_lines.denominator,
    )


def _default_goal(timing: Timing) -> Goal:
    """Where the file gives the passes, the refresh follows from them and the frame rate."""
    if timing.passes is None:
        return DEFAULT_GOAL
    frame_rate = timing.frame_rate or DEFAULT_GOAL.frame_rate
    return replace(DEFAULT_GOAL, refresh=timing.passes * frame_rate)


def _facts(schedule: SpwmSchedule, registers: RegisterValues) -> dict[str, str]:
    mode = registers.common("sync_mode")
    names = registers.map.fields["sync_mode"].names
    cycles = f", {schedule.cycles} cycles a frame" if schedule.cycles > 1 else ""
    longer = f"; {float(schedule.long_lines):.1%} of the lines have one clock more"
    return {
        "Display mode": names[mode] if mode < len(names) else str(mode),
        "PWM cycle": f"{schedule.groups} groups of {schedule.gray_clocks} gray clocks{cycles}",
        "Line": f"{schedule.line_clocks} clocks, {schedule.spare_clocks} of them spare and "
        f"{schedule.blank_clocks} of those blank; PLL factor {schedule.pll_factor}"
        + longer
        * bool(schedule.long_lines),
    }
