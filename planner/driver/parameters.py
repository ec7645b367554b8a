"""The parameters of a universal card's driver, from the plan of any of the three fixed ones."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Generic

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.dmx_chips import DATA_BITS
from rxcard.config.layout.placement import Layout
from rxcard.config.layout.sections import LANES_PER_CONNECTOR
from rxcard.planner.capacity import LINE_BITS, MOST_CONNECTORS
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.bcm_timing import OeParameters, oe_parameters
from rxcard.planner.driver.clocking import TICK_BITS, Clocking
from rxcard.planner.driver.compiler import compile_dmx
from rxcard.planner.driver.dmx import DmxPlan
from rxcard.planner.driver.interface import GROUP_LANES, DriverPlan, board_lanes
from rxcard.planner.driver.planes import PLANE_ADDRESS_BITS, RUN
from rxcard.planner.driver.program import Program, Scan
from rxcard.planner.driver.protocol import OeRole
from rxcard.planner.driver.pwm import PwmPlan
from rxcard.planner.driver.rows import RowParameters, check_guarded, row_parameters
from rxcard.planner.driver.scan import ScanParameters, scan_parameters
from rxcard.planner.driver.tables import (
    WORD_INDEX_BITS,
    ProgramParameters,
    SequencerParameters,
    instruction_runs,
    program_parameters,
    run_table,
    sequencer_parameters,
)
from rxcard.planner.driver.words import WordTable
from rxcard.planner.parameters import NumberT, Parameters, Rows, countdown, group, number, table
from rxcard.planner.target import Target

MOST_LANES = MOST_CONNECTORS * LANES_PER_CONNECTOR
STEP_BITS = (MOST_LANES // GROUP_LANES - 1).bit_length()
"""The width of a group's place among those that a wall uses."""
LOW_GAIN_BITS = 8
_ALL_PINS = 0b111


@dataclass(frozen=True, kw_only=True)
class LaneParameters(Parameters, Generic[NumberT]):
    """Where the wall's lanes are on the board. A step serves one group of the board's lanes."""

    used: NumberT = number(MOST_LANES, "The lanes in use, a bit each")
    pins: NumberT = number(3, "The pins in use of each, R lowest")
    last_step: NumberT = number(STEP_BITS, "The groups of lanes in use, less one")
    steps: NumberT = number(STEP_BITS << STEP_BITS, "The step of each group")
    places: Rows = table(
        MOST_LANES,
        {"is_used": 1, "ends_group": 1, "is_last": 1},
        "The lanes of the groups in use",
    )


@dataclass(frozen=True, kw_only=True)
class SliceParameters(Parameters, Generic[NumberT]):
    """How gray words are cut into slices, and in what order those are sent."""

    first_bit: NumberT = number(4, "The bit of a gray word that is cut first")
    falls: NumberT = number(1, "Whether the next is the bit below it")
    last_cut: NumberT = number(4, "The slices of a word, less one")
    last_block: NumberT = number(4, "The groups whose slices of one bit go together, less one")
    last_slice: NumberT = number(4, "The slices of each that are sent in a round, less one")
    last_round: NumberT = number(2, "The channels of a DMX fixture, less one")


@dataclass(frozen=True, kw_only=True)
class ShiftParameters(Parameters, Generic[NumberT]):
    """For the encoder and the shifter."""

    runs: Rows = run_table(32, length_bits=20)
    ticks_per_bit: NumberT = number(TICK_BITS, "The cycles of a bit", blank=2)
    edge_tick: NumberT = number(TICK_BITS, "The cycle of its clock edge", blank=1)
    dual: NumberT = number(1, "Whether both edges carry a bit")
    free_running: NumberT = number(1, "Whether the clock never rests")


@dataclass(frozen=True, kw_only=True)
class WordParameters(Parameters, Generic[NumberT]):
    """A `WordTable`. Each word has four rows: for the R, G and B pins, and its free bits."""

    rows: Rows = table(
        4 << WORD_INDEX_BITS,
        {"bits": 2 * WORD_BITS, "has_gain": 1, "has_mask": 1},
        "The chip's register words, four rows each",
    )
    is_wide: NumberT = number(1, "Whether a word has 32 bits")
    gain_bits: NumberT = number(WORD_BITS, "The bits of the current gain")
    flags: Rows = table(
        2 * WORD_BITS,
        {"masks": 1, "selects_dual_edge": 1, "flags_low_current": 1},
        "What each bit of a word is for",
    )
    low_gains: Rows = table(3, LOW_GAIN_BITS, "The gain below which each pin's current is low")


@dataclass(frozen=True, kw_only=True)
class PlaneParameters(Parameters, Generic[NumberT]):
    """BCM's bit planes."""

    lines: NumberT = number(countdown(LINE_BITS + 1), "The lines of a pass")
    last_word: NumberT = number(PLANE_ADDRESS_BITS, "The words of a bit plane, less one")
    passes: Rows = table(1024, {"plane": 4, "is_last": 1}, "The passes of a frame")


@dataclass(frozen=True, kw_only=True)
class DriverParameters(Parameters, Generic[NumberT]):
    """A blank driver sends nothing, and keeps OE high."""

    is_bcm: NumberT = number(1, "Whether the card does the PWM")
    is_dmx: NumberT = number(1, "Whether the lanes are DMX lines")
    oe_rests_high: NumberT = number(1, "Whether OE is active low", blank=1)
    has_gray_clock: NumberT = number(1, "Whether OE is a gray clock")
    has_own_tick: NumberT = number(1, "Whether times are counted apart from CLK")
    scans_first_upload: NumberT = number(1, "Whether the scan runs during the first upload")
    waits_for_rows: NumberT = number(1, "Whether the scan waits until a row is ready")
    detects: NumberT = number(1, "Whether the chips detect open LEDs")
    data_slots: NumberT = number(countdown(13), "The slots of a DMX packet that carry data")
    lanes: LaneParameters[NumberT] = group(LaneParameters)
    slices: SliceParameters[NumberT] = group(SliceParameters)
    program: ProgramParameters[NumberT] = group(ProgramParameters)
    shift: ShiftParameters[NumberT] = group(ShiftParameters)
    registers: WordParameters[NumberT] = group(WordParameters)
    rows: RowParameters[NumberT] = group(RowParameters)
    scan: ScanParameters[NumberT] = group(ScanParameters)
    planes: PlaneParameters[NumberT] = group(PlaneParameters)
    oe: OeParameters[NumberT] = group(OeParameters)
    sequencer: SequencerParameters[NumberT] = group(SequencerParameters)


def driver_parameters(
    plan: DriverPlan, layout: Layout, target: Target, tunable: bool, *, low_bit: int = 0
) -> DriverParameters[int]:
    """`tunable` is that of the plan's `Requirements`. Refuses a scan that the guard would cut.

    The gray words that the driver gets begin at `low_bit`.
    """
    lanes = _lanes(board_lanes(layout, target, plan.first_lane))
    match plan:
        case PwmPlan():
            return _pwm(plan, lanes, tunable, low_bit)
        case BcmPlan():
            return _bcm(plan, lanes, low_bit)
        case DmxPlan():
            return _dmx(plan, lanes)
    raise TypeError(f"no driver runs a {type(plan).__name__}")


def _pwm(
    plan: PwmPlan, lanes: LaneParameters[int], tunable: bool, low_bit: int
) -> DriverParameters[int]:
    scan, clocking, is_single = plan.scan, plan.clocking, plan.rows.lines == 1
    tick_cycles = scan.gray_period_cycles or clocking.cycles_per_clock
    _check_light(plan, (scan.line_ticks + scan.rest_ticks * is_single) * tick_cycles)
    return DriverParameters(
        oe_rests_high=0,
        has_gray_clock=plan.oe is OeRole.GRAY_CLOCK,
        has_own_tick=plan.has_own_gray_clock,
        scans_first_upload=plan.scans_first_upload,
        # The guard may take a step of its own between two passes over a single line.
        waits_for_rows=tunable or is_single,
        lanes=lanes,
        # The zeros above a gray word come round to be those below it.
        slices=SliceParameters(
            first_bit=(low_bit - 1 - plan.gray_shift) % WORD_BITS,
            falls=1,
            last_cut=WORD_BITS - 1,
            last_block=lanes.last_step,
            last_slice=WORD_BITS - 1,
        ),
        program=program_parameters(plan.program, plan.words.ordinary),
        shift=replace(_shift(plan.program, clocking), free_running=not plan.has_own_gray_clock),
        registers=_words(plan.words),
        rows=row_parameters(plan.rows, oe_is_clock=True),
        scan=scan_parameters(scan),
        detects=bool(plan.detection),
        sequencer=_sequencer(plan, restored=plan.words.ordinary),
    )


def _bcm(plan: BcmPlan, lanes: LaneParameters[int], low_bit: int) -> DriverParameters[int]:
    schedule, last_plane = plan.schedule, plan.gray_bits - 1
    _check_light(plan, max(schedule.widths) + schedule.fade_cycles)
    passes = [{"plane": plane} for plane in schedule.passes]
    passes[-1]["is_last"] = 1
    # CLK rests while a picture is shown, so the scan engine's divider times detection.
    tick_cycles = schedule.clocking.cycles_per_clock if plan.detection else 0
    return DriverParameters(
        is_bcm=1,
        has_own_tick=1,
        lanes=lanes,
        slices=SliceParameters(
            first_bit=low_bit, last_cut=last_plane, last_block=RUN - 1, last_slice=last_plane
        ),
        program=program_parameters(plan.program, plan.words.ordinary if plan.words else 1),
        shift=_shift(plan.program, schedule.clocking),
        registers=_words(plan.words) if plan.words else WordParameters(),
        rows=row_parameters(plan.rows),
        scan=ScanParameters(gray_period_cycles=tick_cycles),
        planes=PlaneParameters(
            lines=plan.rows.lines, last_word=plan.plane_source.plane_words - 1, passes=passes
        ),
        oe=oe_parameters(schedule),
        detects=bool(plan.detection),
        sequencer=_sequencer(plan, restored=0),
    )


def _dmx(plan: DmxPlan, lanes: LaneParameters[int]) -> DriverParameters[int]:
    program, ticks = compile_dmx(plan.packet), plan.ticks_per_bit
    return DriverParameters(
        is_dmx=1,
        data_slots=plan.packet.addresses.fixtures * plan.channels,
        lanes=replace(lanes, pins=1 << plan.pin),
        slices=SliceParameters(
            last_cut=2 * DATA_BITS - 1,
            last_block=lanes.last_step,
            last_slice=DATA_BITS - 1,
            last_round=plan.channels - 1,
        ),
        program=program_parameters(program, 1),
        shift=_shift(program, Clocking(plan.core_hz, ticks, ticks // 2)),
    )


def _check_light(plan: PwmPlan | BcmPlan, line_cycles: int) -> None:
    """Detection has lines of its own."""
    scans = [s for s in (plan.detection.steps if plan.detection else ()) if isinstance(s, Scan)]
    visits_s = [(scan.pulse + scan.hold) / plan.clock_hz for scan in scans]
    check_guarded(plan.rows, max([Fraction(line_cycles) / plan.core_hz, *visits_s]))


def _lanes(used: list[int]) -> LaneParameters[int]:
    assert used == sorted(used), "a universal card's chains are in the order of its connectors"
    groups = sorted({lane // GROUP_LANES for lane in used})
    places = [
        {"is_used": each * GROUP_LANES + n in used, "ends_group": n == GROUP_LANES - 1}
        for each in groups
        for n in range(GROUP_LANES)
    ]
    places[-1]["is_last"] = True
    return LaneParameters(
        used=sum(1 << lane for lane in used),
        pins=_ALL_PINS,
        last_step=len(groups) - 1,
        steps=sum(step << STEP_BITS * each for step, each in enumerate(groups)),
        places=places,
    )


def _shift(program: Program, clocking: Clocking) -> ShiftParameters[int]:
    return ShiftParameters(
        runs=instruction_runs(program.instructions),
        ticks_per_bit=clocking.ticks_per_bit,
        edge_tick=clocking.edge_tick,
        dual=clocking.dual,
    )


def _words(words: WordTable) -> WordParameters[int]:
    gain_index, gain_bits = words.gain or (None, 0)
    mask_index, mask_bits = words.mask or (None, 0)
    rows = []
    for index, planned in enumerate(words.words):
        free = words.free[index] if index < words.ordinary else 0
        rows += [{"bits": word} for word in planned]
        rows += [{"bits": free, "has_gain": index == gain_index, "has_mask": index == mask_index}]
    low, lowest_gain = words.low_current, gain_bits & -gain_bits
    flags = [
        {
            "masks": mask_bits >> bit & 1,
            "selects_dual_edge": words.dual_edge_bits >> bit & 1,
            "flags_low_current": bool(low) and low.flag.low == bit,
        }
        for bit in range(2 * WORD_BITS)
    ]
    belows = low.below if low else (0, 0, 0)
    return WordParameters(
        rows=rows,
        is_wide=words.bits > WORD_BITS,
        gain_bits=gain_bits,
        flags=flags,
        low_gains=[min(below * lowest_gain, gain_bits + 1) for below in belows],
    )


def _sequencer(plan: DriverPlan, *, restored: int) -> SequencerParameters[int]:
    """The first `restored` words are written anew after the steps."""
    if not (detection := plan.detection):
        return SequencerParameters()
    return sequencer_parameters(detection.steps, detection.power_up_ticks, first_words=restored)
