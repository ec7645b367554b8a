"""A card on a simulated board, running from power-up."""

import time
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from operator import itemgetter
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, ResetSignal, Value
from amaranth.lib import wiring
from numpy.typing import NDArray

from rxcard.config.errors import InputError, suggest
from rxcard.config.progress import Progress, silent
from rxcard.config.section import quote
from rxcard.gateware.clocked_ports import clocked_ports
from rxcard.gateware.design import THE_CARD, Design, DesignSource, components_in, fragments_in
from rxcard.gateware.inputs.video import FALLING_DOMAIN, VideoInput
from rxcard.gateware.store.interface import WriteAction
from rxcard.gateware.universal_card import UniversalCard
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim.card.assertions import Assertions
from rxcard.sim.card.ethernet import EthernetCable, ethernet_ports
from rxcard.sim.card.sdram import SdramStandIn
from rxcard.sim.card.serial import SerialCable, serial_ports
from rxcard.sim.card.signals import bits_to_watch
from rxcard.sim.card.spi import SpiSource, with_gated_sck
from rxcard.sim.card.universal import UniversalFittings, UniversalRun, flash_with
from rxcard.sim.card.video import VGA_HZ, VideoSource, mode_for, video_port
from rxcard.sim.engines.bench import Bench, Engine, Port
from rxcard.sim.engines.compiled import COMPILER_HINT, CompiledEngine
from rxcard.sim.engines.native.library import LoadError, find_compiler
from rxcard.sim.engines.python import PythonEngine
from rxcard.sim.hookup import WallLed
from rxcard.sim.judge import Result, judge
from rxcard.sim.models.flash import FlashState, FlashWrite
from rxcard.sim.trace import Trace


class Rig:
    """The card of a plan, or a design around it, wired to a `Bench` with a stand-in for its SDRAM.

    The bench plays "write", "button", "detect", the design's extra inputs and, if `resettable`,
    "reset". It collects "underrun". A card with an input also has that input's ports, and "frame"
    for each frame's start, and with video "bad_frame". A design has those that it does not drive.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        compiled: bool,
        resettable: bool,
        gigabit: bool,
        source: DesignSource = THE_CARD,
        signals: Sequence[str] = (),
    ) -> None:
        self.design = design = Design(source.top(plan), plan=plan)
        board, ports = Module(), design.ports
        clocks: dict[str, Fraction | int] = {"sync": plan.core_hz, **design.clocks_hz}
        play = {name: Port(ports[name]) for name in ("button", "detect") if name in ports}
        for name, (flow, value) in design.extra.items():
            if flow is wiring.In:
                play[name] = Port(value, init=getattr(value, "init", 0))
        self.levels = list(play)
        """The played ports that are plain inputs."""
        if "write" in ports:
            play["write"] = Port.into(ports["write"])
        if resettable:
            play["reset"] = Port(ResetSignal())
        underrun = ports.get("underrun", Const(0))
        collect = {"underrun": Port(underrun, valid=underrun)}

        if plan.inputs.live and "frame_start" in ports:
            collect["frame"] = Port(ports["frame_start"], valid=ports["frame_start"])
        if plan.inputs.serial and "serial" in ports:
            played, collected = serial_ports(board, ports["serial"])
            play, collect = play | played, collect | collected
        self.sdram = None
        if plan.store.sdram and "sdram" in ports:
            pins, step = ports["sdram"], ports["phase_step"]
            self.sdram = SdramStandIn(plan.store.sdram, pins, step, compiled=compiled)
            board.submodules.sdram = self.sdram
            clocks |= plan.store.clocks_hz
            play, collect = play | self.sdram.play, collect | self.sdram.collect
        if plan.inputs.ethernet and "rgmii" in ports:
            rates, played, collected = ethernet_ports(ports["rgmii"], gigabit)
            clocks, play, collect = clocks | rates, play | played, collect | collected
        self.fittings = None
        if isinstance(design.card, UniversalCard):
            board.submodules.fittings = self.fittings = UniversalFittings(design.card)
            play, collect = play | self.fittings.play, collect | self.fittings.collect
        self.assertions = Assertions(design.fragment, [*clocks, *clocked_ports(design, plan)])
        collect |= self.assertions.collect
        board.submodules.card = _add_sources(design, plan, clocks, play)
        if "video" in play:
            parts = components_in(design.fragment)
            strobes = Cat(part.bad_frame for part in parts if isinstance(part, VideoInput))
            collect["bad_frame"] = Port(Const(1), valid=strobes.any())
        board.d.comb += [ResetSignal(name).eq(ResetSignal()) for name in list(clocks)[1:]]
        watch = design.pins | bits_to_watch(design.fragment, signals)
        self.bench = Bench(board, clocks, watch, play, collect)


def _add_sources(
    design: Design, plan: Plan, clocks: dict[str, Fraction | int], play: dict[str, Port]
) -> Any:
    """Add the clocks and ports of `video` and `spi`. Returns the design as the engines need it."""
    fragment, ports = design.fragment, clocked_ports(design, plan)
    for each in fragments_in(fragment):
        # The engines have only rising edges. A source that is steady on those stands for either.
        if falling := each.domains.get(FALLING_DOMAIN):
            falling.clk_edge = "pos"
    if "video" in ports and "video" not in design.own_domains:
        clocks.setdefault("video", plan.video.clock_hz if plan.inputs.video else VGA_HZ)
        play["video"] = video_port(ports["video"], mode_for(plan.video))
    if "spi" in ports and "spi" not in design.own_domains:
        clocks.setdefault("spi", plan.spi.clock_hz)
        fragment, play["spi"] = with_gated_sck(fragment, ports["spi"])
    return fragment


_PROGRESS_EVERY_S = 0.5
_SLOWER = "Using Amaranth's simulator, which is hundreds of times slower."


class Simulation:
    """The card of a plan. Pictures and traffic enter at run time, so they cost no compile.

    `engine` has the ports of `Rig`. Without `gigabit`, Ethernet runs at 100 Mbit/s, which is
    quicker to simulate. `panels` are on its cables, in place of the plan's own. `signals` are the
    names or patterns of signals inside it, which its trace is to have beside the pins.
    `optimized` takes longer to compile, for a card that is to run long.

    A universal card starts from `flash`, by default one that holds the plan's wall, and has been
    run until it has loaded that. `universal` follows it.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        compiled: bool | None = None,
        optimized: bool = False,
        resettable: bool = False,
        gigabit: bool = True,
        panels: Panels | None = None,
        design: DesignSource = THE_CARD,
        signals: Sequence[str] = (),
        flash: FlashState | None = None,
        on_flash_write: Callable[[FlashWrite], None] = lambda write: None,
        progress: Progress = silent,
        warn: Progress = silent,
    ) -> None:
        self._progress, self._gigabit, self._on_flash_write = progress, gigabit, on_flash_write

        def start(compiled: bool) -> tuple[Rig, Engine]:
            options = {"compiled": compiled, "resettable": resettable, "gigabit": gigabit}
            with design.blamed():
                rig = Rig(plan, source=design, signals=signals, **options)
                if compiled:
                    return rig, CompiledEngine(rig.bench, progress, optimized=optimized)
                return rig, PythonEngine(rig.bench)

        if compiled is None and find_compiler() is None:
            warn(f"{_SLOWER} {COMPILER_HINT}")
            compiled = False
        try:
            rig, self.engine = start(compiled is not False)
        except LoadError as error:
            if compiled:
                raise
            warn(f"{_SLOWER} The reason: {error}")
            rig, self.engine = start(False)
        self.design, self._rig = rig.design, rig
        if rig.assertions.has_prints:
            warn("The design's Print statements are not shown. --signal records their values.")
        self._is_own_design = design is not THE_CARD
        self._power_up(plan, panels, flash)

    def power_cycle(
        self, plan: Plan, *, panels: Panels | None = None, flash: FlashState | None = None
    ) -> None:
        """Start a compiled universal card again, with any wall of its board. No compile."""
        if not (self.universal and isinstance(self.engine, CompiledEngine)):
            raise ValueError("only a compiled universal card can take another wall")
        self.engine.restart()
        if self._rig.sdram:
            self._rig.sdram.forget(self.engine)
        self._power_up(plan, panels, flash)

    def _power_up(self, plan: Plan, panels: Panels | None, flash: FlashState | None) -> None:
        self.plan, self.panels = plan, panels or Panels.of(plan)
        rig, gigabit = self._rig, self._gigabit
        link, played = plan.inputs.serial, rig.bench.play
        self.serial = None
        if link and "serial_rx" in played:
            self.serial = SerialCable(self.engine, plan.core_hz, link.baud)
        self.ethernet = EthernetCable(self.engine, gigabit) if "rgmii_rx" in played else None
        self.video, self.spi, rates_hz = None, None, rig.bench.clocks_hz
        if "video" in played:
            self.video = VideoSource(self.engine, mode_for(plan.video), Fraction(rates_hz["video"]))
        if "spi" in played:
            self.spi = SpiSource(self.engine, plan.spi, Fraction(rates_hz["spi"]))
        self.is_moving = self._is_own_design
        """The picture may change with every frame, as that of a user's design may."""
        self.running_s = 0.0
        """The real time that `run` has taken."""
        self.universal = None
        if rig.fittings:
            flash = flash or flash_with(plan)
            self.universal = UniversalRun(rig.fittings, self.engine, flash, self._on_flash_write)
            began = time.perf_counter()
            self.universal.start_up()
            self.running_s += time.perf_counter() - began

    @property
    def now_s(self) -> float:
        return self.engine.now_ps / 1e12

    def load(self, picture: NDArray[np.uint8]) -> None:
        """Queue a frame, indexed [y, x, channel], for the store's write port."""
        if "write" not in self.design.ports:
            raise InputError(
                "the design makes its own frames, so it cannot be given a picture",
                remedy="Leave the picture out. --expect compares the light with one.",
            )
        store, fields = self.plan.store, self.design.ports["write"].payload.shape()
        if picture.shape[:2] != (store.height, store.width) or picture.shape[2] > store.channels:
            raise ValueError(f"a picture of {picture.shape} does not suit this wall")
        y, x = np.indices(picture.shape[:2], dtype=np.uint64)
        words = x << np.uint64(fields["x"].offset) | y << np.uint64(fields["y"].offset)
        for channel in range(picture.shape[2]):
            words |= picture[..., channel].astype(np.uint64) << np.uint64(8 * channel)
        self.engine.play("write", words)
        self.engine.play("write", WriteAction.SHOW.value << fields["action"].offset)

    def drive(self, name: str, changes: Sequence[tuple[Fraction, int]]) -> None:
        """Queue a plain input's changes, each a time from power-up and a value."""
        if name not in self._rig.levels:
            remedy = suggest(name, self._rig.levels) if self._rig.levels else "It has none."
            raise InputError(f"the design has no input {quote(name)}", remedy=remedy, key="--drive")
        port = self._rig.bench.play[name]
        times_s, values = zip((0, port.init), *sorted(changes, key=itemgetter(0)), strict=True)
        if wrong := [
            value for value in values if value < 0 or value >> len(Value.cast(port.value))
        ]:
            raise InputError(f"{wrong[0]} does not fit {name}", key="--drive")
        # What falls within a universal card's start-up, which has been run, comes just after it.
        edges = [round(time_s * self.plan.core_hz) - self.engine.cycles for time_s in times_s]
        cycles = np.diff(np.maximum(edges, 0))
        self.engine.play(name, values, np.append(cycles, 1))

    def run(self, seconds: Fraction | float, doing: str = "Simulating") -> None:
        """Go on for so long, with progress if that takes a while."""
        began, start_s = time.perf_counter(), self.now_s
        end_s, step_s = start_s + float(seconds), 1000 / float(self.plan.core_hz)
        while end_s - self.now_s > 1e-12:
            self.engine.run(min(step_s, end_s - self.now_s))
            if time.perf_counter() - began < _PROGRESS_EVERY_S:
                step_s *= 2
            else:
                self._progress(f"{doing}: {(self.now_s - start_s) / seconds:.0%}")
        self.running_s += time.perf_counter() - began

    def drop_records(self) -> None:
        """For an endless run: forget what only `result` would read."""
        for name in {"underrun", "sdram", "sdram_steps"} & self._rig.bench.collect.keys():
            self.engine.collected(name)

    def trace(self) -> Trace:
        """The pins so far, for the models. Of a universal card's, those that lead anywhere."""
        trace, pins = self.engine.trace(), list(self.design.pins)
        if not self.universal:
            return trace.only(pins)
        used = {*self.plan.layout.connectors, *self.panels.layout.connectors}
        pins = [pin for pin in pins if "_" not in pin or pin.partition("_")[0].upper() in used]
        return self.universal.since_the_start(trace).only(pins)

    def result(self, open_leds: Iterable[WallLed] = (), **faults: Any) -> Result:
        """Judge the pins so far. `faults` are fields of the models' `Hardware`."""
        moving = self.is_moving and not self.plan.color.dither_bits
        result = judge(self.trace(), self.plan, open_leds, self.panels, moving=moving, **faults)
        result.violations.extend(self._rig.assertions.violations(self.engine))
        sdram, by_memories = self._rig.sdram, []
        if sdram:
            by_memories += sdram.violations(self.engine, self.plan.clocks_hz["memory"])
        if self.universal:
            by_memories += self.universal.flash.violations()
        for broken in by_memories:
            (result.warnings if broken.basis == "guess" else result.violations).append(broken)
        return result
