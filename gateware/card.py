"""The whole card, without its clocks and pads."""

from fractions import Fraction
from math import log2
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.errors import InputError
from rxcard.gateware.connector import PortBuffers, Ports
from rxcard.gateware.display import Display, panel_members
from rxcard.gateware.front_panel import FrontPanel
from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.gateware.inputs.patterns import PatternGenerator
from rxcard.gateware.inputs.receiver import Receiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.gateware.store.factory import make_store
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.store.scan_out import ScanOut
from rxcard.gateware.store.sdram.memory import SdramMemory
from rxcard.gateware.streams import fires, forward, skid_buffer
from rxcard.planner.plan import Plan, require_plan
from rxcard.planner.register_map import STATUS_FLAGS, CardRegister

BEAT_HZ = Fraction(50)
_FRAMES_SERVE_AS_BEATS_HZ = (24, 100)


class Card(wiring.Component):
    """Everything that a plan describes, in the `sync` domain at `plan.core_hz`.

        write -------------+
        receiver ----------+-> frame source -> frame store -> scan-out -> display -> pins
        pattern generator -+

    The display asks for lines, and their pixels come back. The register file stands beside them
    all: control messages reach it through the receiver.

    `ports` are `io` ports for the pins; see `PortBuffers`. With `video=False` the card leaves out
    the plan's video input, for a design that puts its own `VideoInput` before `write`.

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

    write: stream.Interface
    pins: Any
    button: Signal
    heartbeat: Signal
    detect: Signal
    detecting: Signal
    underrun: Signal
    frame_start: Signal
    shown: Signal
    dropped: Signal
    phase_step: Signal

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
        capacity, ethernet = plan.capacity, plan.inputs.ethernet
        # Colorlight's protocol carries a brightness of its own.
        dims = ethernet and "colorlight" in ethernet.protocols
        self.registers = RegisterFile(plan, loaded=[CardRegister.BRIGHTNESS] if dims else [])
        self._receiver = Receiver(plan, self.registers, video=video) if plan.inputs.live else None
        self._display = Display(plan, tunable=capacity.control)
        self._scan_out = ScanOut(plan.scan, plan.store, styles=len(plan.color.styles))
        initial = plan.start.picture if plan.store.takes_initial else None
        self._store = make_store(plan.store, tag=self._scan_out.tag, initial=initial)

        members = {"write": In(write_signature(plan.store)), **panel_members(plan), "button": In(1)}
        members |= dict.fromkeys(("heartbeat", "shown", "dropped"), Out(1))
        self._inner_ports = {"pins": self._display.pins}
        if self._receiver:
            self._inner_ports |= self._receiver.ports
        if isinstance(self._store.memory, SdramMemory):
            self._inner_ports["sdram"] = self._store.memory.pins
            members["phase_step"] = Out(1)
        members |= {name: Out(port.signature) for name, port in self._inner_ports.items()}
        super().__init__(members)
        self._buffers = None if ports is None else PortBuffers(self.pins, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.store = store = self._store
        m.submodules.display = display = self._display
        source = self._add_writers(m)
        self._add_picture_path(m)
        self._add_receiver(m, source)
        asked_to_detect = self._add_registers(m, source)
        for name, port in self._inner_ports.items():
            wiring.connect(m, port, wiring.flipped(getattr(self, name)))
        if self._buffers:
            m.submodules.buffers = self._buffers

        beat, beat_hz = self._beat(m)
        m.submodules.front = front = FrontPanel(beat_hz)
        m.d.comb += [
            front.beat.eq(beat),
            front.button.eq(self.button),
            front.alarm.eq(store.memory_faulty),
            source.step.eq(front.pressed),
            display.detect.eq(self.detect | front.held | asked_to_detect),
            self.heartbeat.eq(front.heartbeat),
            self.detecting.eq(display.detecting),
            self.underrun.eq(display.underrun),
            self.frame_start.eq(display.frame_start),
            self.shown.eq(store.shown),
            self.dropped.eq(store.dropped),
        ]
        return m

    def _add_writers(self, m: Module) -> FrameSource:
        plan = self.plan
        m.submodules.patterns = patterns = PatternGenerator(plan.start, plan.store, plan.layout)
        m.submodules.source = source = FrameSource(plan.start, plan.store)
        forward(m, source.draw, patterns.draw)
        # The triple buffer's `ready` comes late in the cycle, so registers keep it from spreading.
        join = skid_buffer if plan.store.live else forward
        join(m, patterns.o, source.generated)
        forward(m, self.write, source.write)
        forward(m, source.o, self._store.write)
        m.d.comb += self._store.patient.eq(source.patient)
        return source

    def _add_picture_path(self, m: Module) -> None:
        store, display = self._store, self._display
        m.submodules.scan_out = scan_out = self._scan_out
        wiring.connect(m, display.lines, scan_out.lines)
        wiring.connect(m, scan_out.reads, store.reads)
        wiring.connect(m, store.pixels, scan_out.stored)
        wiring.connect(m, scan_out.pixels, display.pixels)
        m.d.comb += display.has_frame.eq(store.has_frame)
        if isinstance(store.memory, SdramMemory):
            m.d.comb += self.phase_step.eq(store.memory.phase_step)
            if self.plan.driver.scratch:
                wiring.connect(m, display.driver.scratch, store.memory.scratch)

    def _add_receiver(self, m: Module, source: FrameSource) -> None:
        if receiver := self._receiver:
            m.submodules.receiver = receiver
            forward(m, receiver.write, source.live)
            ends_frame = fires(self.write) & (self.write.payload.action == WriteAction.SHOW)
            m.d.comb += [
                receiver.shown.eq(self._store.shown),
                receiver.dropped.eq(self._store.dropped),
                receiver.streamed.eq(ends_frame),
            ]

    def _add_registers(self, m: Module, source: FrameSource) -> Value | int:
        """Join each register to its logic. Returns the strobe that asks for detection."""
        m.submodules.registers = registers = self.registers
        store, ports = self._store, registers.ports
        color, driver = self._display.color, self._display.driver
        stopped = self._receiver.stopped if self._receiver else Const(0)

        flags = {
            "detecting": self.detecting,
            "memory_faulty": store.memory_faulty,
            "stopped": stopped,
        }
        registers.report(m, CardRegister.STATUS, Cat(flags[name] for name in STATUS_FLAGS))
        registers.report(m, CardRegister.FRAMES, store.shown)
        registers.report(m, CardRegister.UNDERRUNS, driver.underrun)

        m.d.comb += source.chosen.eq(registers[CardRegister.PATTERN])
        if self._receiver:
            m.d.comb += color.black.eq(stopped | registers[CardRegister.BLACK])
        if self.plan.color.dimmable:
            factors = registers.by_color(CardRegister.BRIGHTNESS)
            m.d.comb += [each.eq(n) for each, n in zip(color.brightness, factors, strict=True)]
        if driver.tunable:
            m.d.comb += driver.extra_blanking.eq(registers[CardRegister.BLANKING])

        if port := ports.get(CardRegister.GAMMA):
            _write_table(m, port, color.gamma, value="word", color="channel", position="level")
        if port := ports.get(CardRegister.CHIP_WORD):
            _write_table(m, port, driver.update, value="word", color="pin", position="index")
        return port.valid if (port := ports.get(CardRegister.DETECT)) else 0

    def _beat(self, m: Module) -> tuple[Value, Fraction]:
        """A slow strobe and its rate. Frames serve where they can, which saves a long counter."""
        frame_hz = self.plan.driver.frame_rate_hz
        slowest, fastest = _FRAMES_SERVE_AS_BEATS_HZ
        if slowest <= frame_hz <= fastest:
            beat = Signal()
            m.d.sync += beat.eq(self.frame_start)
            return beat, frame_hz
        # Reloading a constant would break an iCE40's carry chain into slow pieces.
        bits = round(log2(self.plan.core_hz / BEAT_HZ))
        count = Signal(bits + 1)
        m.d.sync += count.eq(count[:-1] + 1)
        return count[-1], self.plan.core_hz / 2**bits


def _write_table(m: Module, port: stream.Interface, table: stream.Interface, **names: str) -> None:
    """Pass a register's writes to a table. `names` are what the table calls the port's fields."""
    m.d.comb += table.valid.eq(port.valid)
    m.d.comb += [table.payload[theirs].eq(port.payload[ours]) for ours, theirs in names.items()]
