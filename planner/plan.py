"""Put the plan together: layout, inputs, the family's timing, color, store and scan order."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

from rxcard.config.chips.catalog import find_chip, find_scheme
from rxcard.config.chips.chip import Chip
from rxcard.config.chips.envelope import EnvelopeCheck
from rxcard.config.chips.table_file import with_register_table
from rxcard.config.errors import Advice, Change, InputError, LimitError
from rxcard.config.inputs import DHCP, CanvasWindow, Spi, Video
from rxcard.config.layout.placement import Layout
from rxcard.config.units import show
from rxcard.config.wall import COLOR_PINS, SHARED_PINS, Wall
from rxcard.planner.camera import camera_summary
from rxcard.planner.capacity import as_universal
from rxcard.planner.color import ColorPlan, needs_power_limit, plan_color
from rxcard.planner.color_parameters import color_parameters
from rxcard.planner.driver.families import plan_driver
from rxcard.planner.driver.goals import (
    DEFAULT_FRAME_RATE,
    LOWER_FRAME_RATES,
    gives_frame_rate,
)
from rxcard.planner.driver.interface import DriverPlan, Engine, Requirements
from rxcard.planner.driver.parameters import driver_parameters
from rxcard.planner.driver.rows import RowDriver
from rxcard.planner.fixed_light import LIGHT_TOPIC, FixedLight, compare_light, is_worse
from rxcard.planner.inputs import NO_INPUT, InputPlan, fit_to_store, plan_inputs, with_best_fifo
from rxcard.planner.layout import lay_out_wall
from rxcard.planner.link_parameters import link_parameters
from rxcard.planner.remedies import offer_remedies, with_advice
from rxcard.planner.scan_order import ScanPlan, plan_scan
from rxcard.planner.senders.catalog import senders_summary
from rxcard.planner.senders.settings import Destination
from rxcard.planner.spi import SpiPlan, plan_spi
from rxcard.planner.start import StartPlan, plan_start
from rxcard.planner.start_parameters import start_parameters
from rxcard.planner.store.choice import StorePlan, plan_store
from rxcard.planner.store.intake import Intake
from rxcard.planner.store.parameters import store_parameters
from rxcard.planner.store.sdram import UnderrunError
from rxcard.planner.store.universal import plan_universal_store
from rxcard.planner.target import Target
from rxcard.planner.video import VideoPlan, plan_video
from rxcard.planner.walk import WalkPlan, plan_walk, walk_parameters


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """What a card needs logic for, so that only a new build can change it.

    The rest of a plan is configuration, which needs only numbers: the command program, the chips'
    words, the gamma and wiring tables, and the values of the register map.
    """

    engine: Engine
    lanes: int
    outputs: int
    """Along the longest chain."""
    lines: int
    store: str
    """The kind of memory that holds the frames."""
    serial: bool
    ethernet: bool
    control: bool
    detection: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is known of a card before there is any gateware."""

    wall: Wall
    target: Target
    chip: Chip
    layout: Layout
    inputs: InputPlan
    driver: DriverPlan
    color: ColorPlan
    store: StorePlan
    scan: ScanPlan
    start: StartPlan
    walk: WalkPlan | None
    block_rams: int
    capacity: Capacity
    fixed_light: FixedLight | None = None
    """For a universal card whose wall has a fixed build too."""

    @property
    def core_hz(self) -> Fraction:
        return self.driver.core_hz

    @property
    def clocks_hz(self) -> dict[str, Fraction]:
        """Each clock domain of the card, the core's first."""
        return {"sync": self.core_hz} | self.store.clocks_hz

    @cached_property
    def video(self) -> VideoPlan:
        """The plan of a `VideoInput`: that of [input.video], or else one with its defaults."""
        if self.inputs.video:
            return self.inputs.video
        intake = _intake(self.wall, self.layout, self.driver, self.store)
        if self.store.sdram:  # Its clock was chosen without this link, which gets what is spare.
            pixels = self.store.width * self.store.height
            spare = pixels / self.store.sdram.draw_s * Fraction(1 - self.store.sdram.load)
            intake = replace(intake, pixels_per_s=min(intake.pixels_per_s, spare))
        link, free_rams = (
            plan_video(Video(), self.inputs.window),
            self.target.block_rams - self.block_rams,
        )
        return with_best_fifo(link, self.target, intake, free_rams)

    @property
    def spi(self) -> SpiPlan:
        """The same for a design's own member `spi`."""
        return self.inputs.spi or plan_spi(Spi(), self.inputs.window)

    @cached_property
    def scan_by_xy(self) -> ScanPlan:
        """The scan order with a power of two as its stride, so that an address is x beside y."""
        stride, panel = 1 << (self.layout.width - 1).bit_length(), self.wall.panel
        styles = self.color.panel_styles
        return plan_scan(self.layout, self.driver.order, stride, styles, panel.slot_offset)

    @cached_property
    def warnings(self) -> list[str]:
        """The findings, with the remedies that end them."""

        def advised(finding: str) -> str:
            is_of_light = isinstance(finding, Advice) and finding.topic == LIGHT_TOPIC
            plan = _matched_plan if is_of_light else _make_plan  # The second is quicker.
            return with_advice(finding, self.wall, lambda wall: plan(wall, self.target).findings)

        return [*map(advised, self.findings)]

    def warnings_for(self, design: object) -> list[str]:
        """If there is a design around the card, it may well be the card's input."""
        return [warning for warning in self.warnings if not (design and warning == NO_INPUT)]

    @property
    def findings(self) -> list[str]:
        parts = (self.layout.wiring, self.driver, self.color, self.store, self.start, self.inputs)
        outside = [figure.warning(self.chip.name) for figure in self.envelope if not figure.inside]
        parts += (self.fixed_light,) if self.fixed_light else ()
        return [warning for part in (self.wall, *parts) for warning in part.warnings] + outside

    @property
    def envelope(self) -> list[EnvelopeCheck]:
        """The card's figures, each beside what working cards are known to send this chip."""
        driver, edge = self.driver, self.wall.timing.edge
        common = {"clock": driver.clock_hz, "gray_bits": driver.gray_bits, "edge": edge}
        common["gain"] = max(driver.currents.gain)
        common["row_polarity"] = "low" if "oe" in self.wall.panel.invert else "high"
        return self.chip.envelope.compare(common | driver.figures)

    @property
    def settle_s(self) -> Fraction:
        """How long to simulate from power-up, to see the start picture or one given at once."""
        filled_s = self.store.filled_s(self.start.draw_cycles / self.core_hz)
        dithered_s = (self.color.dither_frames - 1) / self.driver.frame_rate_hz
        return filled_s + self.driver.settle_s + dithered_s

    @property
    def pins(self) -> dict[str, str]:
        """The card's pins, such as "j2_r1", each with its name on the connector, such as "r1"."""
        connectors = [connector.lower() for connector in self.layout.connectors]
        own = {f"{connector}_{pin}": pin for connector in connectors for pin in COLOR_PINS}
        return {pin: pin for pin in SHARED_PINS} | own

    @property
    def inverted_pins(self) -> list[str]:
        return [name for name, pin in self.pins.items() if pin in self.wall.panel.invert]

    @property
    def idle_levels(self) -> dict[str, int]:
        """The level of each pin that keeps the wall dark."""
        address = self.driver.rows.idle_address
        high = {*self.driver.idle_high, *(pin for n, pin in enumerate("abcde") if address >> n & 1)}
        invert = self.wall.panel.invert
        return {name: int((pin in high) != (pin in invert)) for name, pin in self.pins.items()}

    @property
    def destination(self) -> Destination:
        limit = self.store.sdram and self.store.sdram.write_limit
        return Destination(self.inputs, self.target, self.driver.frame_rate_hz, limit)

    def changed(self, change: Change) -> "Plan | None":
        """The plan after an edit of the wall file, unless that is refused."""
        with suppress(InputError):
            return _matched_plan(self.wall.changed(change), self.target)
        return None

    def summary(self, exposure_s: Fraction | None = None) -> dict[str, Any]:
        """The object that `rxcard plan --json` prints."""
        driver, amperes = self.driver, self.driver.currents.amperes
        white_amperes = self.color.white_amperes
        return {
            "board": self.target.name,
            "gateware": self.wall.gateware,
            "chip": self.chip.name,
            "width": self.layout.width,
            "height": self.layout.height,
            "canvas": self.layout.canvas.model_dump(),
            "frame_rate_hz": float(driver.frame_rate_hz),
            "refresh_hz": float(driver.refresh_hz),
            "gray_levels": driver.gray_levels,
            "clock_hz": float(driver.clock_hz),
            "duty": float(driver.duty),
            "core_hz": float(driver.core_hz),
            "gain": [float(gain) for gain in driver.currents.gain],
            "led_current_a": amperes and [float(current) for current in amperes],
            "white_current_a": None if white_amperes is None else float(white_amperes),
            "depth_bits": round(self.color.depth_bits, 2),
            "distinct_levels": self.color.distinct_levels,
            "store": self.store.kind,
            "memory_hz": self.store.sdram and float(self.store.sdram.clock_hz),
            "memory_load": self.store.sdram and round(self.store.sdram.load, 3),
            "store_bits": self.store.bits,
            "block_rams": None if self.wall.is_universal else self.block_rams,
            "input_frame_rates_hz": {k: float(v) for k, v in self.inputs.frame_rates_hz.items()},
            "senders": senders_summary(self.destination),
            "camera": camera_summary(self, exposure_s),
            **driver.details,
            "envelope": {each.figure: each.summary() for each in self.envelope},
            "warnings": self.warnings,
        }


def require_plan(plan: object) -> None:
    """For the public components, which are easily given a wall file in place of its plan."""
    if not isinstance(plan, Plan):
        raise TypeError(f"a {type(plan).__name__} is not a plan: make one with `api.plan`")


def make_plan(wall: Wall, target: Target, larger: Callable[[], Iterable[Target]] = tuple) -> Plan:
    """Plan a wall on a board, or raise an InputError that says why it cannot be driven.

    Its remedy may name one of the `larger` boards.
    """
    boards = cache(lambda: {each.name: each for each in larger() if each.name != target.name})

    def plan(changed: Wall) -> list[str]:
        is_moved = changed.board != wall.board
        return _make_plan(changed, boards()[changed.board] if is_moved else target).findings

    try:
        return _matched_plan(wall, target)
    except InputError as error:
        error.file = error.file or wall.file
        offer_remedies(error, wall, plan, boards)
        raise


def _matched_plan(wall: Wall, target: Target) -> Plan:
    """A universal card aims at the light of its fixed build, unless that does it harm."""
    fixed = plan = None
    with suppress(InputError):
        if wall.is_universal:
            fixed = _make_plan(wall.as_fixed(), target)
            plan = _make_plan(wall, target, fixed.driver.duty)
    if not (fixed and plan) or is_worse(plan, fixed):
        own = _make_plan(wall, target)
        plan = own if plan is None or is_worse(plan, own) else plan
    return replace(plan, fixed_light=fixed and compare_light(wall, plan.driver, fixed.driver))


def _make_plan(wall: Wall, target: Target, duty: Fraction | None = None) -> Plan:
    panel, channels, board = wall.panel, len(wall.panel.color_order), target
    target = _as_asked(wall, board)
    chip = find_chip(panel.chip, wall.folder)
    chip.check(wall)
    wall = with_register_table(wall, chip)
    layout = lay_out_wall(wall, chip, target)
    canvas, lines = layout.canvas, layout.wiring.scan
    window = CanvasWindow(
        layout.width, layout.height, channels, canvas.width, canvas.height, canvas.x, canvas.y
    )
    inputs = plan_inputs(wall.input, target, window, layout.connectors)
    if not wall.memory.frame_store:
        _refuse_frames(wall, inputs)
        inputs = replace(inputs, warnings=())
    scheme = find_scheme(panel.row_driver, lines)
    rows = RowDriver(scheme, lines, wall.timing.blanking, wall.timing.row_pulse, panel.row_offset)
    metered = needs_power_limit(wall, layout)
    asked = wall
    if wall.timing.exact_frame_rate and wall.timing.frame_rate is None:
        asked = _at_frame_rate(wall, DEFAULT_FRAME_RATE)
    requirements = Requirements(
        asked, layout, target, rows, inputs.min_core_hz, metered, inputs.control, inputs.live, duty
    )
    while True:
        driver, color, store, scan = _plan_within_memory(chip, requirements, inputs)
        fitted = fit_to_store(inputs, target, driver.core_hz, _intake(wall, layout, driver, store))
        if fitted is inputs:
            break
        inputs, requirements = fitted, replace(requirements, min_core_hz=fitted.min_core_hz)
    taken = _block_rams(target, inputs, driver, color, scan) + store.block_rams
    start = plan_start(wall, store, target, target.block_rams - taken)
    taken += start.block_rams
    walk = plan_walk(wall, layout, driver, scan)
    if wall.is_universal:
        start_parameters(start, layout).checked()
        walk_parameters(walk).checked()
        if walk:
            walk.sequencer.checked()
        link_parameters(inputs).checked()
    capacity = Capacity(
        engine=driver.engine,
        lanes=driver.lanes,
        outputs=driver.outputs,
        lines=lines,
        store=store.kind,
        serial=bool(inputs.serial),
        ethernet=bool(inputs.ethernet),
        control=inputs.control,
        detection=bool(driver.detection),
    )
    parts = (layout, inputs, driver, color, store, scan, start, walk)
    return Plan(wall, board, chip, *parts, taken, capacity)


def _intake(wall: Wall, layout: Layout, driver: DriverPlan, store: StorePlan) -> Intake:
    """BCM and the power limit may read a whole frame with no gap. Other drivers read a line."""
    reads_frames = driver.engine == "bcm" or needs_power_limit(wall, layout)
    burst = driver.lanes * driver.outputs * (layout.wiring.scan if reads_frames else 1)
    return store.intake(driver.core_hz, driver.reads_per_s, burst)


def _as_asked(wall: Wall, target: Target) -> Target:
    """The board, without the clocks and the memory that the wall file rules out."""
    if wall.is_universal:
        return as_universal(wall, target)
    if wall.input.ethernet and wall.input.ethernet.address == DHCP:
        raise InputError(
            "only a universal card can use DHCP",
            remedy='Give an address, or set gateware = "universal".',
            key="input.ethernet.address",
        )
    if wall.timing.core_clock:
        target = replace(target, core_rates_hz=(wall.timing.core_clock,))
    return target if wall.memory.frame_store else replace(target, sdram=None)


def _refuse_frames(wall: Wall, inputs: InputPlan) -> None:
    """Refuse what only a frame store can show."""
    if inputs.live or wall.gives("picture.start"):
        raise InputError(
            f"is false, and {'an input' if inputs.live else 'a start picture'} needs a frame store",
            remedy="Remove one of them.",
            key="memory.frame_store",
            changes=[{"memory.frame_store": None}],
        )


def _plan_within_memory(
    chip: Chip, requirements: Requirements, inputs: InputPlan
) -> tuple[DriverPlan, ColorPlan, StorePlan, ScanPlan]:
    """Come down from a default frame rate that the SDRAM cannot carry."""
    try:
        return _plan_reading(chip, requirements, inputs)
    except UnderrunError as error:
        wall = requirements.wall
        for rate in LOWER_FRAME_RATES if wall.timing.frame_rate is None else ():
            slower = replace(requirements, wall=_at_frame_rate(wall, Fraction(rate)))
            with suppress(InputError):
                driver, color, store, scan = _plan_reading(chip, slower, inputs)
                note = (
                    f"The plan came down to frame_rate = {rate}: with the default, {error.cause}."
                )
                return replace(driver, warnings=(note, *driver.warnings)), color, store, scan
        asked = wall.timing.frame_rate or DEFAULT_FRAME_RATE
        if error.percent:
            error.changes += ({"timing.frame_rate": float(asked * error.percent / 100)},)
        error.nearby = lambda: [{"timing.frame_rate": n} for n in LOWER_FRAME_RATES if n < asked]
        raise


def _at_frame_rate(wall: Wall, frame_hz: Fraction) -> Wall:
    timing = wall.timing.model_copy(update={"frame_rate": frame_hz})
    return wall.model_copy(update={"timing": timing})


def _plan_reading(
    chip: Chip, requirements: Requirements, inputs: InputPlan
) -> tuple[DriverPlan, ColorPlan, StorePlan, ScanPlan]:
    """The driver sets the traffic of the store, and allows for one that is slow to start."""
    wall, layout, target = requirements.wall, requirements.layout, requirements.target
    driver = plan_driver(chip, requirements)
    if wall.timing.exact_frame_rate and not gives_frame_rate(wall.timing, driver.frame_rate_hz):
        cause = f"the nearest that whole clocks give is {show(driver.frame_rate_hz, 'Hz')}"
        raise LimitError(cause, key="timing.exact_frame_rate")
    if wall.is_universal:
        driver_parameters(driver, layout, target, requirements.tunable).checked()
    color = plan_color(wall, layout, driver, inputs)
    if wall.is_universal:
        color_parameters(color, layout.wiring.scan).checked()
    styles, slot_offset = color.panel_styles, wall.panel.slot_offset
    scan_for = cache(lambda stride: plan_scan(layout, driver.order, stride, styles, slot_offset))
    demand: dict[str, Any] = {
        "width": layout.width,
        "height": layout.height,
        "channels": len(wall.panel.color_order),
        "live": inputs.live,
        "reads_per_s": driver.reads_per_s,
        "frames_per_s": driver.frame_rate_hz,
        "scratch": driver.scratch,
    }
    if wall.is_universal:
        store = plan_universal_store(
            target, scan_lines=lambda stride: scan_for(stride).universal_lines(), **demand
        )
    else:
        store = plan_store(
            target,
            block_rams_taken=_block_rams(target, inputs, driver, color, scan_for(layout.width)),
            core_hz=driver.core_hz,
            scan_line=lambda stride: scan_for(stride).line(),
            settings=wall.memory,
            clocked_per_s=inputs.pixels_per_s,
            packets=bool(inputs.serial or inputs.ethernet or inputs.stream),
            **demand,
        )
    if store.latency_s > requirements.store_latency_s:
        allowed_s = store.latency_s * Fraction(21, 20)
        return _plan_reading(chip, replace(requirements, store_latency_s=allowed_s), inputs)
    if wall.is_universal:
        store_parameters(layout, store, styles, slot_offset).checked()
    return driver, color, store, scan_for(store.stride)


def _block_rams(
    target: Target, inputs: InputPlan, driver: DriverPlan, color: ColorPlan, scan: ScanPlan
) -> int:
    return (
        inputs.block_rams + driver.block_rams + color.block_rams(target) + scan.block_rams(target)
    )
