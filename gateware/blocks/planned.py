# amaranth: UnusedElaboratable=no
"""The blocks, set up from a plan: for the card's own drivers, and for one that a user assembles."""

from amaranth.lib import wiring

from rxcard.config.chips.commands import WORD_BITS
from rxcard.config.chips.registers import Triple
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.gamma_lut import GammaLut
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.blocks.row_generator import RowGenerator
from rxcard.gateware.connector import connector_signature
from rxcard.planner.driver.bcm import BcmPlan
from rxcard.planner.driver.dmx import SHIFTED_BITS, DmxCommand, DmxPlan
from rxcard.planner.driver.pwm import PwmPlan, ScanTiming
from rxcard.planner.driver.words import DetectionPlan
from rxcard.planner.plan import Plan, require_plan
from rxcard.planner.walk import WalkPlan

AnyDriverPlan = PwmPlan | BcmPlan | DmxPlan


class Blocks(dict[str, wiring.Component]):
    """The blocks that a wall's card uses, by the names of their files, and what joins them.

    Each is also an attribute, which is None for a block that the card does not use.

    commands: the encoder's indices, by names such as "VSYNC".
    words: the chips' register words, each for the R, G and B pins. The first `registers` of them
        set the chips up. The sequencer's `writes` are indices into them.
    connector: the signature of the panel's pins.
    """

    def __init__(self, plan: Plan) -> None:
        require_plan(plan)
        driver = plan.driver
        assert isinstance(driver, AnyDriverPlan)
        self.le_width_encoder = encoder_for(driver)
        self.dual_edge_shifter = shifter_for(driver)
        self.row_generator = row_generator_for(driver.scan) if isinstance(driver, PwmPlan) else None
        self.gamma_lut = _gamma_lut(plan)
        self.open_circuit_sequencer = None
        if plan.walk:
            self.open_circuit_sequencer = walk_sequencer_for(plan.walk)
        elif driver.detection:
            self.open_circuit_sequencer = sequencer_for(driver, driver.detection)
        super().__init__({name: block for name, block in vars(self).items() if block is not None})

        self.commands: dict[str, int] = dict(
            _dmx_commands(driver) if isinstance(driver, DmxPlan) else driver.program.commands
        )
        self.words: tuple[Triple, ...] = driver.words.words if driver.words else ()
        self.registers: int = driver.words.ordinary if driver.words else 0
        self.connector = connector_signature(plan.idle_levels)


def for_plan(plan: Plan) -> Blocks:
    """Those of the five blocks that a wall's chip uses, set up for it and for `plan.core_hz`."""
    return Blocks(plan)


def encoder_for(plan: AnyDriverPlan) -> LeWidthEncoder:
    return LeWidthEncoder((plan.packet if isinstance(plan, DmxPlan) else plan.program).instructions)


def shifter_for(plan: AnyDriverPlan) -> DualEdgeShifter:
    """A DMX line is one lane. Elsewhere each pixel has three, and BCM shifts single bits."""
    if isinstance(plan, DmxPlan):
        return DualEdgeShifter(
            lanes=plan.lanes, word_bits=SHIFTED_BITS, ticks_per_bit=plan.ticks_per_bit
        )
    is_pwm = isinstance(plan, PwmPlan)
    clocking = plan.clocking if is_pwm else plan.schedule.clocking
    return DualEdgeShifter(
        lanes=plan.lanes * plan.channels,
        word_bits=WORD_BITS if is_pwm else 1,
        dual=clocking.dual,
        free_running=is_pwm and not plan.has_own_gray_clock,
        ticks_per_bit=clocking.ticks_per_bit,
        edge_tick=clocking.edge_tick,
    )


def row_generator_for(timing: ScanTiming) -> RowGenerator:
    return RowGenerator(
        lines=timing.lines,
        groups=timing.groups,
        line_clocks=timing.line_ticks,
        blank_clocks=timing.blank_ticks,
        wide=timing.wide_ticks,
        narrow=timing.narrow_ticks,
    )


def sequencer_for(plan: AnyDriverPlan, detection: DetectionPlan) -> OpenCircuitSequencer:
    """A BCM card rewrites every register with each frame, so it has none to restore."""
    restore = range(plan.words.ordinary) if isinstance(plan, PwmPlan) else ()
    return OpenCircuitSequencer(
        detection.steps, restore=restore, power_up_ticks=detection.power_up_ticks
    )


def walk_sequencer_for(walk: WalkPlan) -> OpenCircuitSequencer:
    """Its tick is a frame."""
    return OpenCircuitSequencer(walk.steps, power_up_ticks=walk.power_up_frames)


def _gamma_lut(plan: Plan) -> GammaLut:
    """Unlike the card's, it has no stage after it, so its words are the chip's own."""
    shift = plan.driver.gray_shift if isinstance(plan.driver, PwmPlan) else 0
    tables = [[word << shift for word in table] for table in plan.color.gray_tables]
    return GammaLut(tables, bits=plan.color.bits + shift)


def _dmx_commands(plan: DmxPlan) -> list[tuple[str, int]]:
    sent = len(plan.packet.instructions)
    return [(command.name, command.value) for command in DmxCommand if command.value < sent]
