"""The serial link: from the UART's pins to the frame store's write port, and control messages.

    rx -> UartReceiver -> queue -> HeaderFinder -> SerialParser -+-> write
                                   (headers.py)    (parser.py)   +-> requests
    tx <- UartTransmitter <- replies, or Adalight's greeting

Adalight, TPM2 and control messages share the line, and are told apart by their headers.
"""

from fractions import Fraction
from math import ceil
from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, choose
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.inputs.serial.headers import SYMBOL, HeaderFinder
from rxcard.gateware.inputs.serial.parser import SerialParser
from rxcard.gateware.inputs.uart import UART_PINS, UartReceiver, UartTransmitter
from rxcard.gateware.store.interface import write_signature
from rxcard.gateware.streams import fires, forward
from rxcard.planner.inputs import InputPlan
from rxcard.planner.serial import ADALIGHT_GREETING


class SerialLink(wiring.Component):
    """Joins the stages above, and times the silences that end an unfinished message.

    Members
    -------
    bad_packet: strobe; a frame was cut short or wrongly ended, or a byte was broken.
    requests, replies: only with `plan.control`.
    """

    pins: Any
    write: stream.Interface
    bad_packet: Signal
    requests: stream.Interface
    replies: stream.Interface

    def __init__(self, plan: InputPlan, core_hz: Fraction) -> None:
        if plan.serial is None:
            raise ValueError("the plan has no serial link")
        self._plan, self._serial, self._core_hz = plan, plan.serial, core_hz
        members = {
            "pins": Out(UART_PINS),
            "write": Out(write_signature(plan.window)),
            "bad_packet": Out(1),
        }
        if plan.control:
            members |= {"requests": Out(MESSAGE), "replies": In(MESSAGE)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, serial = self._plan, self._serial
        kinds = serial.protocols + ("control",) * plan.control
        m.submodules.uart = uart = UartReceiver(clock_hz=self._core_hz, baud=serial.baud)
        m.submodules.finder = finder = HeaderFinder(plan.window, kinds)
        m.submodules.parser = parser = SerialParser(plan.window)
        wiring.connect(m, finder.o, parser.i)
        forward(m, parser.write, self.write)
        m.d.comb += [
            uart.rx.eq(self.pins.rx),
            finder.claimed.eq(parser.claimed),
            self.bad_packet.eq(parser.bad_packet),
        ]
        if plan.control:
            forward(m, parser.requests, self.requests)

        paused = Signal()
        cycles = ceil(serial.pause_s * self._core_hz)
        silence = Timer(m, cycles, first=cycles)
        m.d.sync += paused.eq(silence.expires & ~uart.o.valid)
        with m.If(uart.o.valid | silence.expires):
            silence.start(cycles)
        self._queue(m, uart.o, paused, finder.i)
        if plan.control or serial.greeting:
            self._transmit(m, uart.o.valid, paused)
        return m

    def _queue(
        self, m: Module, received: stream.Interface, paused: Signal, sink: stream.Interface
    ) -> None:
        """Buffer bytes while the store stalls. A silence or a lost byte is queued as a gap."""
        depth = self._serial.queue_depth + 1  # One entry is the output register.
        queue: Any = fifo.SyncFIFOBuffered(width=SYMBOL.size, depth=depth)
        m.submodules.queue = queue
        forward(m, queue.r_stream, sink)
        symbol = Signal(SYMBOL)
        overflowed = Signal()
        m.d.comb += [queue.w_data.eq(symbol), symbol.data.eq(received.payload.data)]
        broken = received.valid & received.payload.broken | overflowed
        m.d.sync += [
            queue.w_en.eq(received.valid | paused),
            symbol.gap.eq(~received.valid | broken),
            symbol.broken.eq(broken),
        ]
        with m.If(queue.w_en):
            m.d.sync += overflowed.eq(~queue.w_rdy)

    def _transmit(self, m: Module, heard: Value, paused: Signal) -> None:
        """Send the replies, and Adalight's greeting after each second of silence."""
        uart = UartTransmitter(clock_hz=self._core_hz, baud=self._serial.baud)
        m.submodules.transmitter = uart
        m.d.comb += self.pins.tx.eq(uart.tx)
        greeting = Signal()
        replying = Signal()
        if self._plan.control:
            replies = self.replies
            m.d.comb += [
                uart.i.valid.eq(replies.valid),
                uart.i.payload.eq(replies.payload.data),
                replies.ready.eq(uart.i.ready & ~greeting),
            ]
            with m.If(replies.valid):
                m.d.sync += replying.eq(~(replies.ready & replies.payload.last))
        if not self._serial.greeting:
            return

        pauses = ceil(1 / self._serial.pause_s)
        second = Timer(m, pauses, tick=paused, first=pauses)
        with m.If(heard | second.expires):
            second.start(pauses)
        letter = Signal(range(len(ADALIGHT_GREETING)))
        with m.If(greeting):
            m.d.comb += [uart.i.valid.eq(1), uart.i.payload.eq(choose(ADALIGHT_GREETING, letter))]
            with m.If(fires(uart.i)):
                m.d.sync += letter.eq(letter + 1)
                m.d.sync += greeting.eq(letter != len(ADALIGHT_GREETING) - 1)
        with m.Else():
            m.d.sync += [greeting.eq(second.expires & ~replying & ~uart.i.valid), letter.eq(0)]
