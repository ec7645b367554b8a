"""The whole card, without its clocks and pads."""

from fractions import Fraction
from typing import Any, Self, cast

from amaranth import Module, Signal, Value
from amaranth.lib import wiring

from rxcard.config.errors import InputError
from rxcard.gateware.card_base import BaseCard, counted_beat
from rxcard.gateware.connector import Ports
from rxcard.gateware.display import Display
from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.gateware.inputs.patterns import PatternGenerator
from rxcard.gateware.inputs.receiver import Receiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.gateware.store.factory import make_store
from rxcard.gateware.store.scan_out import ScanOut
from rxcard.gateware.store.sdram.memory import SdramMemory
from rxcard.gateware.universal_card import UniversalCard
from rxcard.planner.plan import Plan, require_plan
from rxcard.planner.register_map import CardRegister

_FRAMES_SERVE_AS_BEATS_HZ = (24, 100)


class Card(BaseCard[PatternGenerator, Display, Receiver]):
    """Everything that a plan describes, in the `sync` domain at `plan.core_hz`.

        write -------------+
        receiver ----------+-> frame source -> frame store -> scan-out -> display -> pins
        pattern generator -+

    The display asks for lines, and their pixels come back. The register file stands beside them
    all: control messages reach it through the receiver.

    `ports` are `io` ports for the pins; see `PortBuffers`. With `video=False` the card leaves out
    the plan's video input, for a design that puts its own `VideoInput` before `write`.

    The plan of a universal wall gives a `UniversalCard`, which takes from it only the board.

    Members
    -------
    write: frames from your design. The first takes the place of the start picture. None is dropped
        or mixed with another: `ready` is low while the store has no room, or takes another frame.
    pins, detect, detecting, underrun, frame_start: as those of `Display`.
    shown, dropped: the frame store's strobes.
    serial, rgmii, video, spi: the pins of the links that the plan has. Each of the last three is in
        the domain of its name, whose clock comes with the link.
    sdram, phase_step: only with SDRAM, in the domain "memory". Each pulse of `phase_step` asks that
        the memory's clock pin be delayed by one step of its PLL.
    """

    def __new__(cls, plan: Plan, *, ports: Ports | None = None, video: bool = True) -> Self:
        if isinstance(plan, Plan) and plan.wall.is_universal:
            return cast(Self, UniversalCard(plan.target, ports=ports))
        return cast(Any, super()).__new__(cls, src_loc_at=1)

    def __init_subclass__(cls) -> None:
        cls.__new__ = cast(Any, BaseCard.__new__)  # A subclass has arguments of its own.

    def __init__(self, plan: Plan, *, ports: Ports | None = None, video: bool = True) -> None:
        require_plan(plan)
        if not plan.store.buffers:
            raise InputError(
                "is false, and a card needs a frame store",
                remedy="Remove it, or give a design that has a PanelDriver.",
                key="memory.frame_store",
                file=plan.wall.file,
            )
        self.plan = plan
        ethernet = plan.inputs.ethernet
        # Colorlight's protocol carries a brightness of its own.
        dims = ethernet and "colorlight" in ethernet.protocols
        self.registers = RegisterFile(plan, loaded=[CardRegister.BRIGHTNESS] if dims else [])
        self._receiver = Receiver(plan, self.registers, video=video) if plan.inputs.live else None
        self._patterns = PatternGenerator(plan.start, plan.store, plan.layout)
        self._source = FrameSource(plan.start, plan.store)
        self._display = Display(plan, tunable=plan.capacity.control)
        self._scan_out = ScanOut(plan.scan, plan.store, styles=len(plan.color.styles))
        initial = plan.start.picture if plan.store.takes_initial else None
        self._store = make_store(plan.store, tag=self._scan_out.tag, initial=initial)

        inner_ports = {
            "pins": self._display.pins,
            **(self._receiver.ports if self._receiver else {}),
        }
        if isinstance(self._store.memory, SdramMemory):
            inner_ports["sdram"] = self._store.memory.pins
        super().__init__(inner_ports, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.store = self._store
        m.submodules.display = self._display
        m.submodules.patterns = self._patterns
        m.submodules.source = self._source
        self._add_picture_path(m)
        if self._receiver:
            m.submodules.receiver = self._receiver
        m.submodules.registers = self.registers
        self._join_writers(m)
        self._join_registers(m)
        self._join_ports(m)
        self._add_front_panel(m, *self._beat(m), alarm=self._store.memory_faulty)
        return m

    def _add_picture_path(self, m: Module) -> None:
        store, display = self._store, self._display
        m.submodules.scan_out = scan_out = self._scan_out
        wiring.connect(m, display.lines, scan_out.lines)
        wiring.connect(m, scan_out.reads, store.reads)
        wiring.connect(m, store.pixels, scan_out.stored)
        wiring.connect(m, scan_out.pixels, display.pixels)
        if isinstance(store.memory, SdramMemory):
            m.d.comb += self.phase_step.eq(store.memory.phase_step)
            if self.plan.driver.scratch:
                wiring.connect(m, display.driver.scratch, store.memory.scratch)

    def _beat(self, m: Module) -> tuple[Value, Fraction]:
        """A slow strobe and its rate. Frames serve where they can, which saves a long counter."""
        frame_hz = self.plan.driver.frame_rate_hz
        slowest, fastest = _FRAMES_SERVE_AS_BEATS_HZ
        if not slowest <= frame_hz <= fastest:
            return counted_beat(m, self.plan.core_hz)
        beat = Signal()
        m.d.sync += beat.eq(self.frame_start)
        return beat, frame_hz
