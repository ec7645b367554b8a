"""What a fixed card and a universal card have in common: their ports, and how their parts join."""

from collections.abc import Mapping
from fractions import Fraction
from math import log2
from typing import Any, Generic, TypeVar

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.connector import PortBuffers, Ports
from rxcard.gateware.display import BaseDisplay
from rxcard.gateware.front_panel import FrontPanel
from rxcard.gateware.inputs.frame_source import FrameSource
from rxcard.gateware.inputs.patterns import BasePatternGenerator
from rxcard.gateware.inputs.receiver import BaseReceiver
from rxcard.gateware.inputs.register_file import RegisterFile
from rxcard.gateware.store.interface import WriteAction
from rxcard.gateware.streams import fires, forward, skid_buffer
from rxcard.planner.register_map import STATUS_FLAGS, CardRegister

BEAT_HZ = Fraction(50)

PatternsT = TypeVar("PatternsT", bound=BasePatternGenerator)
DisplayT = TypeVar("DisplayT", bound=BaseDisplay[Any])
ReceiverT = TypeVar("ReceiverT", bound=BaseReceiver)


class BaseCard(wiring.Component, Generic[PatternsT, DisplayT, ReceiverT]):
    """`Card` describes the members. A subclass makes the parts, and adds them to its module."""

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

    registers: RegisterFile
    _patterns: PatternsT
    _source: FrameSource
    _receiver: ReceiverT | None
    _store: Any
    _display: DisplayT

    def __init__(self, inner_ports: Mapping[str, Any], ports: Ports | None) -> None:
        """`inner_ports` are the parts' own that lead out of the card, by their names there."""
        self._inner_ports = inner_ports
        members = {
            "write": In(self._source.signature.members["write"].signature.flip()),
            "pins": Out(inner_ports["pins"].signature),
            "detect": In(1),
            **dict.fromkeys(("detecting", "underrun", "frame_start"), Out(1)),
            "button": In(1),
            **dict.fromkeys(("heartbeat", "shown", "dropped"), Out(1)),
            **({"phase_step": Out(1)} if "sdram" in inner_ports else {}),
        }
        super().__init__(members | {name: Out(p.signature) for name, p in inner_ports.items()})
        self._buffers = None if ports is None else PortBuffers(self.pins, ports)

    def _join_ports(self, m: Module) -> None:
        for name, port in self._inner_ports.items():
            wiring.connect(m, port, wiring.flipped(getattr(self, name)))
        if self._buffers:
            m.submodules.buffers = self._buffers
        m.d.comb += [
            self._display.has_frame.eq(self._store.has_frame),
            self.detecting.eq(self._display.detecting),
            self.underrun.eq(self._display.underrun),
            self.frame_start.eq(self._display.frame_start),
            self.shown.eq(self._store.shown),
            self.dropped.eq(self._store.dropped),
        ]

    def _join_writers(self, m: Module, *, store_has_skid_buffer: bool = False) -> None:
        patterns, source, receiver = self._patterns, self._source, self._receiver
        forward(m, source.draw, patterns.draw)
        # The triple buffer's `ready` comes late in the cycle, so registers keep it from spreading.
        join = skid_buffer if receiver and not store_has_skid_buffer else forward
        join(m, patterns.o, source.generated)
        forward(m, self.write, source.write)
        forward(m, source.o, self._store.write)
        m.d.comb += self._store.patient.eq(source.patient)
        if receiver:
            forward(m, receiver.write, source.live)
            ends_frame = fires(self.write) & (self.write.payload.action == WriteAction.SHOW)
            m.d.comb += [
                receiver.shown.eq(self._store.shown),
                receiver.dropped.eq(self._store.dropped),
                receiver.streamed.eq(ends_frame),
            ]

    def _join_registers(self, m: Module, *, black: ValueLike = 0, tripped: ValueLike = 0) -> None:
        """Join each register to its logic. `black` is one more reason to show nothing."""
        registers, store, ports = self.registers, self._store, self.registers.ports
        color, driver = self._display.color, self._display.driver
        stopped = self._receiver.stopped if self._receiver else Const(0)

        flags = {
            "detecting": self.detecting,
            "memory_faulty": store.memory_faulty,
            "stopped": stopped,
            "guard_tripped": tripped,
        }
        registers.report(m, CardRegister.STATUS, Cat(flags[name] for name in STATUS_FLAGS))
        registers.report(m, CardRegister.FRAMES, store.shown)
        registers.report(m, CardRegister.UNDERRUNS, driver.underrun)

        m.d.comb += self._source.chosen.eq(registers[CardRegister.PATTERN])
        if self._receiver:
            m.d.comb += color.black.eq(stopped | registers[CardRegister.BLACK] | black)
        if "brightness" in color.signature.members:
            factors = registers.by_color(CardRegister.BRIGHTNESS)
            m.d.comb += [each.eq(n) for each, n in zip(color.brightness, factors, strict=True)]
        if "extra_blanking" in driver.signature.members:
            m.d.comb += driver.extra_blanking.eq(registers[CardRegister.BLANKING])

        if port := ports.get(CardRegister.GAMMA):
            _write_table(m, port, color.gamma, value="word", color="channel", position="level")
        if port := ports.get(CardRegister.CHIP_WORD):
            _write_table(m, port, driver.update, value="word", color="pin", position="index")

    def _add_front_panel(self, m: Module, beat: Value, beat_hz: Fraction, alarm: Value) -> None:
        m.submodules.front = front = FrontPanel(beat_hz)
        asked = self.registers.ports.get(CardRegister.DETECT)
        m.d.comb += [
            front.beat.eq(beat),
            front.button.eq(self.button),
            front.alarm.eq(alarm),
            self._source.step.eq(front.pressed),
            self._display.detect.eq(self.detect | front.held | (asked.valid if asked else 0)),
            self.heartbeat.eq(front.heartbeat),
        ]


def counted_beat(m: Module, core_hz: Fraction) -> tuple[Value, Fraction]:
    """A strobe at about `BEAT_HZ`, and its rate."""
    # Reloading a constant would break an iCE40's carry chain into slow pieces.
    bits = round(log2(core_hz / BEAT_HZ))
    count = Signal(bits + 1)
    m.d.sync += count.eq(count[:-1] + 1)
    return count[-1], core_hz / 2**bits


def _write_table(m: Module, port: stream.Interface, table: stream.Interface, **names: str) -> None:
    """Pass a register's writes to a table. `names` are what the table calls the port's fields."""
    m.d.comb += table.valid.eq(port.valid)
    m.d.comb += [table.payload[theirs].eq(port.payload[ours]) for ours, theirs in names.items()]
