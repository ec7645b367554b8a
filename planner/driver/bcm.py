"""The plan for chips that only latch a bit for each output, so that the card does the PWM.

It uses binary-coded modulation (BCM): each bit plane of the picture is shifted out and lit for a
time that goes by the bit's weight.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

import numpy as np

from rxcard.config.chips.bcm_chips import BcmChip
from rxcard.config.chips.detection import Procedure
from rxcard.config.chips.registers import KEY, RegisterValues
from rxcard.config.errors import InputError
from rxcard.config.units import show
from rxcard.planner.driver.bcm_timing import BcmCommandTimes, BcmSchedule, choose_schedule
from rxcard.planner.driver.clocking import Clocking
from rxcard.planner.driver.compiler import ChipChain, bcm_edge_modes, compile_bcm
from rxcard.planner.driver.gain import Currents, plan_gain
from rxcard.planner.driver.interface import DriverPlan, LightPulses, Requirements
from rxcard.planner.driver.planes import PlaneSourcePlan, plan_plane_source
from rxcard.planner.driver.program import Edges, Program, Write
from rxcard.planner.driver.protocol import ChipProtocol, Command, protocol_of
from rxcard.planner.driver.words import DetectionPlan, WordTable, plan_detection, word_table
from rxcard.planner.store.sdram import Scratch

_FRAMES_TO_SETTLE = Fraction(21, 10)
"""A model finds the frame once it has seen two."""


@dataclass(frozen=True, kw_only=True)
class BcmPlan(DriverPlan):
    engine = "bcm"

    schedule: BcmSchedule
    program: Program
    plane_source: PlaneSourcePlan

    def pulses(self, share: float) -> LightPulses:
        schedule, planes = self.schedule, np.array(self.schedule.passes)
        return LightPulses.of(
            self.core_hz,
            schedule.frame_cycles,
            starts=np.reshape(schedule.pulse_starts, (-1, schedule.lines)).T,
            lengths=np.array(schedule.widths)[planes],
            heights=self.word(share) >> planes & 1,
        )


def plan_bcm(chip: BcmChip, requirements: Requirements) -> BcmPlan:
    registers, currents = _plan_registers(chip, requirements)
    plane_source = plan_plane_source(requirements)
    protocol, timing = protocol_of(chip), requirements.wall.timing
    always_masked = bool(chip.detection and registers and any(registers[chip.detection.mask]))
    chain = ChipChain(
        outputs=requirements.outputs,
        lines=requirements.rows.lines,
        words=None,
        dual=timing.edge == "dual",
        mode_command=timing.mode_command or "once",
    )
    times = _command_times(protocol, chain, always_masked)
    off_delay_s = _off_delay_s(chip, registers, requirements.tunable)
    schedule, warnings = choose_schedule(chip, requirements, plane_source, times, off_delay_s)
    detection = _plan_detection(chip, requirements, registers, schedule.clocking)
    words = registers and _words(chip, protocol, registers, detection)
    chain = replace(chain, words=words, detects=bool(detection))

    clocking, frame_hz = schedule.clocking, schedule.frame_rate_hz
    rows, passes = requirements.rows.at(clocking.core_hz), len(schedule.passes)
    settle_s = rows.start_cycles / clocking.core_hz
    settle_s += (_FRAMES_TO_SETTLE + plane_source.stored) / frame_hz
    if detection and detection.power_up_ticks is not None:
        writing = (len(detection.words) + 2) * sum(times.latch)
        settle_s += (detection.power_up_ticks + detection.ticks + writing) / clocking.clock_hz
        # Detection waits for a frame's end, and its gaps could be taken for part of a frame.
        settle_s += 2 / frame_hz
    readings = (1 if plane_source.stored else passes) + requirements.metered
    return BcmPlan(
        core_hz=clocking.core_hz,
        clock_hz=clocking.clock_hz,
        frame_rate_hz=frame_hz,
        refresh_hz=passes * frame_hz,
        gray_levels=2**schedule.bits,
        duty=schedule.duty,
        rows=rows,
        lanes=requirements.lanes,
        outputs=requirements.outputs,
        registers=registers,
        words=words,
        detection=detection,
        currents=currents,
        reads_per_s=requirements.reads_per_frame * readings * frame_hz,
        scratch=_scratch(plane_source, schedule) if plane_source.stored else None,
        settle_s=settle_s,
        idle_high=("oe",),
        block_rams=int(plane_source.stored),
        facts=_facts(schedule, plane_source),
        details=_figures(schedule) | ({"registers": registers.summary()} if registers else {}),
        warnings=(*warnings, *clocking.warnings()),
        schedule=schedule,
        program=compile_bcm(protocol, chain, always_masked=always_masked),
        plane_source=plane_source,
    )


def _plan_registers(
    chip: BcmChip, requirements: Requirements
) -> tuple[RegisterValues | None, Currents]:
    if not chip.registers:
        return None, Currents()
    wall = requirements.wall
    registers = chip.registers.with_settings(wall.panel.registers)
    for address, mask in chip.reserved.items():
        if any(value & mask for value in registers.values.get(address, ())):
            raise InputError(
                f"sets reserved bits of the {chip.name}",
                remedy=f"Keep those in {mask:#06x} at zero.",
                key=f"{KEY}.{address:#04x}",
            )
    if not registers.values:
        return None, Currents()
    dual = wall.timing.edge == "dual"
    if chip.edge_field and not (dual and all(registers[chip.edge_field])):
        reason = f'edge = "{wall.timing.edge}"'
        registers = registers.with_required(chip.edge_field, int(dual), reason)
    if chip.detection:
        _check_detection(chip, chip.detection, requirements, registers)
    if not chip.gain:
        return registers, Currents()
    return plan_gain(chip.gain, registers, wall.panel, wall.picture.brightness)


def _check_detection(
    chip: BcmChip, procedure: Procedure, requirements: Requirements, registers: RegisterValues
) -> None:
    for name in sorted({n for step in procedure.steps for n in step.set if step.set[n]}):
        if name != procedure.mask and any(registers[name]):
            raise InputError(
                f"{name} belongs to open-circuit detection",
                remedy="Leave it at 0, and add [detect].",
                key=KEY,
            )
    lines, most = requirements.rows.lines, procedure.most_lines
    if most and lines > most and (requirements.wall.detect or any(registers[procedure.mask])):
        raise InputError(
            f"the {chip.name} finds and masks open LEDs on at most {most} lines, not {lines}",
            remedy="Remove it.",
            key="detect" if requirements.wall.detect else f"{KEY}.{procedure.mask}",
            changes=[] if any(registers[procedure.mask]) else [{"detect": None}],
        )


def _words(
    chip: BcmChip,
    protocol: ChipProtocol,
    registers: RegisterValues,
    detection: DetectionPlan | None,
) -> WordTable:
    locked = {chip.edge_field or "", *(chip.detection.fields if chip.detection else ())}
    gain_field = chip.gain and chip.gain.field
    words = word_table(
        protocol, registers, locked=locked, gain_field=gain_field, detection=detection
    )
    edge_bits = registers.map.fields[chip.edge_field].mask if chip.edge_field else 0
    return replace(words, dual_edge_bits=edge_bits)


def _command_times(
    protocol: ChipProtocol, chain: ChipChain, always_masked: bool
) -> BcmCommandTimes:
    def bit_times(command: Command) -> tuple[int, int]:
        instruction = protocol.instruction(command, chain.outputs, chain.dual)
        each = 2 if chain.dual and instruction.edges is Edges.RISING else 1
        return each * (instruction.length - instruction.le), each * instruction.le

    marks = protocol.line_marks if always_masked else ()
    latch, last_latch = map(bit_times, marks or (protocol.latch,) * 2)
    before_frame = (*bcm_edge_modes(protocol, chain), *protocol.frame)
    return BcmCommandTimes(latch, last_latch, tuple(map(bit_times, before_frame)))


def _off_delay_s(chip: BcmChip, registers: RegisterValues | None, tunable: bool) -> Fraction:
    """How long the outputs stay on after OE, with all the widening that they may be given."""
    if not (chip.widening and registers):
        return chip.off_delay
    name = chip.widening.field
    steps = registers.map.fields[name].largest if tunable else max(registers[name])
    return chip.off_delay + steps * chip.widening.step


def _plan_detection(
    chip: BcmChip, requirements: Requirements, registers: RegisterValues | None, clocking: Clocking
) -> DetectionPlan | None:
    if not (requirements.wall.detect and chip.detection and registers):
        return None
    dark_cycles = requirements.rows.at(clocking.core_hz).dark_cycles
    steps = plan_detection(
        chip.detection,
        requirements.wall.detect,
        registers,
        lines=requirements.rows.lines,
        tick_hz=clocking.clock_hz,
        row_change_ticks=ceil(dark_cycles / clocking.cycles_per_clock),
    )
    return _between_writes(steps, registers, chip.detection.mask)


def _scratch(plane_source: PlaneSourcePlan, schedule: BcmSchedule) -> Scratch:
    """Reads are budgeted for the quickest pass, which lasts far longer than any queue."""
    return Scratch(
        words=plane_source.words(schedule.bits),
        reads_per_s=plane_source.plane_words * schedule.clocking.core_hz / schedule.pass_cycles[0],
        writes_per_s=plane_source.plane_words * schedule.bits * schedule.frame_rate_hz,
        run=plane_source.run_words,
        read_run=plane_source.read_run,
    )


def _figures(schedule: BcmSchedule) -> dict[str, float]:
    """For the plan's JSON. Mid gray is half of white's light, which is the top plane alone."""
    return {
        "passes": len(schedule.passes),
        "shortest_pulse_s": float(schedule.unit_cycles / schedule.clocking.core_hz),
        "slowest_pass_hz": float(schedule.slowest_refresh_hz),
        "mid_gray_refresh_hz": float(schedule.refresh_hz(1 << schedule.bits - 1)),
        "lowest_level_refresh_hz": float(schedule.refresh_hz(1)),
    }


def _facts(schedule: BcmSchedule, plane_source: PlaneSourcePlan) -> dict[str, str]:
    """The same, for the printed plan."""
    figure = _figures(schedule)
    return {
        "PWM": f"by the card: {figure['passes']} passes a frame, the slowest at "
        f"{show(figure['slowest_pass_hz'], 'Hz')}",
        "Refresh of a mid gray": show(figure["mid_gray_refresh_hz"], "Hz"),
        "Refresh of the lowest level": show(figure["lowest_level_refresh_hz"], "Hz"),
        "Shortest OE pulse": show(figure["shortest_pulse_s"], "s"),
        "Bit planes": "kept in SDRAM" if plane_source.stored else "made anew for each pass",
    }


def _between_writes(
    plan: DetectionPlan, registers: RegisterValues, mask_field: str
) -> DetectionPlan:
    """Write the planned registers before the steps, and in reverse with masking on after them.

    These are words of their own, since control messages may have changed the ordinary ones, and
    the steps are worked out from the planned values.
    """
    before = sorted(registers.values.items())
    after = sorted(registers.with_fields(**{mask_field: 1}).values.items(), reverse=True)
    first = len(before) + len(plan.words)
    writes = [Write(first + index) for index in range(2 * len(before))]
    return replace(
        plan,
        steps=(*writes[: len(before)], *plan.steps, *writes[len(before) :]),
        words=(*plan.words, *before, *after),
    )
