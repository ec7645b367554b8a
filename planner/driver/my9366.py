"""The plan for a wall of MY9366 chips, whose gray clock runs apart from their data clock."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor

import numpy as np

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.pwm_chips import MY9366_PLANNED_FIELDS, My9366Chip
from rxcard.config.chips.registers import KEY, RegisterValues
from rxcard.config.errors import InputError
from rxcard.config.units import show
from rxcard.config.wall import Panel, Wall
from rxcard.planner.driver.clocking import Clocking, ClockMenu
from rxcard.planner.driver.compiler import ChipChain, Waits, compile_pwm
from rxcard.planner.driver.gain import Currents, plan_gain
from rxcard.planner.driver.goals import Goal, settle
from rxcard.planner.driver.interface import LightPulses, Requirements, spread
from rxcard.planner.driver.my9366_timing import (
    SEGMENTS,
    My9366Clocks,
    My9366Schedule,
    My9366Scheduler,
)
from rxcard.planner.driver.program import Edges, Instruction
from rxcard.planner.driver.protocol import protocol_of
from rxcard.planner.driver.pwm import DEFAULT_GOAL, PwmPlan, ScanTiming, fewest_ticks
from rxcard.planner.driver.words import LowCurrent, word_table


@dataclass(frozen=True, kw_only=True)
class My9366Plan(PwmPlan):
    schedule: My9366Schedule

    def pulses(self, share: float) -> LightPulses:
        schedule, shape = self.schedule, self.schedule.shape
        steps = spread(self.word(share), min(shape.passes, shape.segments))
        return LightPulses.of(
            schedule.clocks.gray_hz,
            schedule.frame_periods,
            starts=np.arange(shape.passes) * schedule.lines * (shape.burst + schedule.blank),
            lengths=shape.steps / 2,
            heights=np.resize(steps, shape.passes) / shape.steps,
        )


def plan_my9366(chip: My9366Chip, requirements: Requirements) -> My9366Plan:
    wall, lines = requirements.wall, requirements.rows.lines
    registers, currents, low_current = _plan_command(chip, wall, lines)
    scheduler, schedule, warnings = _plan_timing(chip, requirements, registers)
    registers = registers.with_fields(refresh_rate=SEGMENTS.index(schedule.shape.segments))
    data, frame_hz = schedule.clocks.data, schedule.frame_hz
    rows = requirements.rows.at(data.core_hz)
    start_s = (rows.start_cycles + schedule.upload_cycles) / data.core_hz
    # A late upload shows a newer frame. Half its time is left for a store that stalls.
    slack_cycles = floor(data.core_hz / frame_hz) - 2 * schedule.upload_cycles
    waits = Waits(before_upload=max(slack_cycles, 0) // data.ticks_per_bit * requirements.live)

    protocol = protocol_of(chip)
    words = word_table(
        protocol, registers, locked=MY9366_PLANNED_FIELDS, gain_field=chip.gain.field
    )
    words = replace(words, low_current=low_current)
    pulse = Instruction(scheduler.latch_bits(data), lead=1, edges=Edges.NONE)
    chain = ChipChain(outputs=requirements.outputs, lines=lines, words=words, latch_pulse=pulse)
    return My9366Plan(
        core_hz=data.core_hz,
        clock_hz=data.clock_hz,
        frame_rate_hz=frame_hz,
        refresh_hz=schedule.refresh_hz,
        gray_levels=schedule.shape.levels,
        duty=schedule.duty,
        rows=rows,
        lanes=requirements.lanes,
        outputs=requirements.outputs,
        registers=registers,
        words=words,
        currents=currents,
        reads_per_s=requirements.reads_per_frame * (1 + requirements.metered) * frame_hz,
        settle_s=start_s + Fraction(202, 100) / frame_hz,
        facts=_facts(schedule),
        details={
            "gray_clock_hz": float(schedule.clocks.gray_hz),
            "segments": schedule.shape.segments,
            "passes": schedule.shape.passes,
            "registers": registers.summary(),
        },
        warnings=(*warnings, *data.warnings()),
        schedule=schedule,
        clocking=data,
        program=compile_pwm(protocol, chain, waits),
        scan=_scan_timing(schedule),
        oe=protocol.oe,
        # Part of a PWM cycle shows only a word's high bits, so that is where the gray value goes.
        gray_shift=WORD_BITS - (schedule.shape.levels - 1).bit_length(),
        has_own_gray_clock=True,
    )


def _scan_timing(schedule: My9366Schedule) -> ScanTiming:
    """The outputs go off at a burst's last rising edge, and the row changes a whole period later.

    That covers their delay (MY9366 datasheet, "Automatic Black Frame Insertion").
    """
    return ScanTiming(
        lines=schedule.lines,
        groups=schedule.shape.passes,
        line_ticks=schedule.shape.burst + schedule.blank,
        blank_ticks=schedule.blank,
        rest_ticks=schedule.first_blank - schedule.blank,
        narrow_ticks=1,
        wide_ticks=1,
        gray_period_cycles=schedule.clocks.gray_ticks,
        gray_high_cycles=schedule.clocks.gray_ticks // 2,
    )


def _plan_command(
    chip: My9366Chip, wall: Wall, lines: int
) -> tuple[RegisterValues, Currents, LowCurrent | None]:
    panel = wall.panel
    registers = chip.registers.with_settings(panel.registers)
    named = sum(bits.mask for bits in chip.registers.fields.values())
    if reserved := max(word & ~named for words in registers.values.values() for word in words):
        cause = f"the command sets the reserved bits {reserved:#010x}"
        raise InputError(cause, remedy="Leave them at 0.", key=KEY)
    registers = registers.with_required("scan", lines - 1, f"a scan of {lines}")

    limits = (chip.gain.current_limits[0], chip.grade(panel.supply).current)
    law = chip.gain.model_copy(update={"current_limits": limits})
    registers, currents = plan_gain(law, registers, panel, wall.picture.brightness)
    if (low := _low_current(chip, panel)) is None:
        return registers, currents, None
    r, g, b = (int(v < n) for v, n in zip(registers[law.field], low.below, strict=True))
    if registers.is_given("comp_current") and registers["comp_current"] != (r, g, b):
        cause = f"comp_current ({low.flag}) must be {[r, g, b]} for these currents"
        raise InputError(cause, remedy="Correct it, or remove it.", key=KEY)
    return registers.with_fields(comp_current=(r, g, b)), currents, low


def _low_current(chip: My9366Chip, panel: Panel) -> LowCurrent | None:
    if panel.rext is None:
        return None
    law, fields = chip.gain, chip.registers.fields
    by_pin = (panel.rext["RGB".index(color)] for color in panel.color_order)
    r, g, b = (floor(law.low_current * rext / law.reference * law.divisor) for rext in by_pin)
    return LowCurrent(fields["comp_current"], (r, g, b))


def _plan_timing(
    chip: My9366Chip, requirements: Requirements, registers: RegisterValues
) -> tuple[My9366Scheduler, My9366Schedule, list[str]]:
    wall = requirements.wall
    grade = chip.grade(wall.panel.supply)
    min_ticks = max(fewest_ticks(requirements), 2)
    menu = ClockMenu(
        requirements,
        chip_name=chip.name,
        limit_hz=grade.clock,
        min_pulse_s=chip.clock_pulse,
        min_ticks=min_ticks,
    )
    data = menu.given or menu.fastest()
    is_fixed = registers.is_given("refresh_rate")
    scheduler = My9366Scheduler(
        requirements,
        [SEGMENTS[registers.common("refresh_rate")]] if is_fixed else SEGMENTS,
        _ceilings(requirements, data, min_ticks, grade.gray_clock),
        initial_bits=1 + chip.initial_clocks,
        latch_s=chip.latch_pulse,
    )
    gray_hz = scheduler.fastest[0].gray_hz
    gray_limit = f"the {show(gray_hz, 'Hz')} that the {requirements.target.name} can make"
    gray_limit += " beside timing.clock" if menu.given else " for this wall"

    def shortfall(goal: Goal) -> str | None:
        if scheduler.quickest(goal):
            return None
        shape = scheduler.shapes(goal)[0]
        gray, dck = scheduler.gray_hz_needed(shape), scheduler.data_hz_needed(shape)
        if gray > grade.gray_clock:
            limit = f"{show(grade.gray_clock, 'Hz')} at {show(wall.panel.supply, 'V')}"
            return f"needs a GCK of {show(gray, 'Hz')}, over the {chip.name}'s limit of {limit}"
        if goal.enough * gray > gray_hz:
            return f"needs a GCK of {show(gray, 'Hz')}, over {gray_limit}"
        if goal.enough * dck > data.clock_hz:
            return f"needs a clock of {show(dck, 'Hz')}, over {menu.describe(data)}"
        return (
            f"needs a GCK of {show(gray, 'Hz')} and a clock of {show(dck, 'Hz')}, which the "
            f"{requirements.target.name} cannot make together"
        )

    goal, warnings = settle(wall.timing, DEFAULT_GOAL, shortfall)
    # The datasheet describes only whole cycles, so take them where nothing is lost by it.
    whole = replace(goal, gray_bits=wall.timing.gray_bits or WORD_BITS)
    quickest = scheduler.quickest(whole) or scheduler.quickest(goal)
    assert quickest is not None
    schedule = scheduler.calmest(quickest)
    if goal.exact:
        schedule = schedule.padded_to(goal.frame_rate)
    if requirements.duty:
        schedule = scheduler.matched(goal, schedule, requirements.duty)
    return scheduler, schedule, warnings


def _ceilings(
    requirements: Requirements, data: Clocking, min_ticks: int, gray_hz: Fraction
) -> list[My9366Clocks]:
    """On each core clock, the fastest DCK up to that of `data` and the fastest GCK up to `gray_hz`.

    If the file gives the clock, only the core clocks that make the same one are left.
    """
    phase = data.phase
    ceilings = []
    for core_hz in requirements.target.core_rates_hz:
        ticks = (
            ceil(max(core_hz / data.clock_hz, min_ticks) / phase.denominator) * phase.denominator
        )
        clocking = Clocking(core_hz, ticks, int(ticks * phase))
        suits = requirements.wall.timing.clock is None or clocking.clock_hz == data.clock_hz
        if suits and core_hz >= requirements.min_core_hz:
            ceilings.append(My9366Clocks(clocking, 2 * ceil(core_hz / gray_hz / 2)))
    return ceilings


def _facts(schedule: My9366Schedule) -> dict[str, str]:
    shape = schedule.shape
    cycle = show(shape.segments / schedule.refresh_hz, "s")
    if shape.passes < shape.segments:
        bits = shape.levels.bit_length() - 1
        depth = f"a frame shows {shape.passes} segments, so {bits} of {WORD_BITS} bits remain"
    else:
        depth = f"a frame holds {shape.passes // shape.segments}, with all {WORD_BITS} bits"
    return {
        "GCK": f"{show(schedule.clocks.gray_hz, 'Hz')} on the OE pin, in bursts of {shape.burst} "
        f"with {schedule.blank} periods between",
        "PWM cycle": f"{shape.segments} segments in {cycle}; {depth}",
    }
