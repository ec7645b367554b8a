"""The controller of a 25-series SPI flash. It carries out one command at a time."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management.interface import FLASH_PINS
from rxcard.gateware.streams import delayed, fires

_WAKING_CYCLES = 2048
"""29 us. The slowest parts take 20."""
_DESELECT_CYCLES = 4
"""CS must stay high for 50 ns."""
BUSY_MS = 4096
"""Twice the time of the slowest erase."""


class FlashCommand(IntEnum):
    """The opcodes that all makers share."""

    WRITE_STATUS = 0x01
    PROGRAM = 0x02
    READ = 0x03
    READ_STATUS = 0x05
    WRITE_ENABLE = 0x06
    ERASE_SECTOR = 0x20
    READ_STATUS_2 = 0x35
    UNIQUE_ID = 0x4B
    JEDEC_ID = 0x9F
    WAKE = 0xAB
    ERASE_BLOCK = 0xD8


_ERASES = FlashCommand.ERASE_SECTOR, FlashCommand.ERASE_BLOCK
_WRITES = FlashCommand.PROGRAM, FlashCommand.WRITE_STATUS, *_ERASES
_ADDRESSED = FlashCommand.PROGRAM, FlashCommand.READ, FlashCommand.UNIQUE_ID, *_ERASES

FLASH_PORT = wiring.Signature(
    {
        "run": Out(1),
        "command": Out(8),
        "address": Out(24),
        "written": Out(stream.Signature(8)),
        "read": In(stream.Signature(8)),
        "index": In(7),
        "stop": Out(1),
        "done": In(1),
    }
)
"""A client's view. It holds `run`, the command and the address until the strobe `done`.

Data move until `stop`. `index` counts them. A byte that was read ahead is withdrawn a cycle late.
"""


def run_command(
    m: Module, port: Any, command: ValueLike, address: ValueLike = 0, *, length: int | None = None
) -> None:
    """In a client's state. With no `length`, the client drives `stop`."""
    m.d.comb += [port.run.eq(1), port.command.eq(command), port.address.eq(address)]
    if length is not None:
        m.d.comb += port.stop.eq(port.index == length)


class FlashController(wiring.Component):
    """A byte takes 32 cycles. A write is enabled first, and is `done` once the flash has ended it.

        Idle -> Opcode -> [Address] -> [Read | Write] -> Deselect
        a write: WRITE_ENABLE, then the command, then READ_STATUS for as long as it says busy

    WAKE ends with that wait too, since a write from before the card's reset may still be under way.

    Members
    -------
    millisecond: strobe.
    stuck: the flash has once stayed busy for `BUSY_MS`.
    """

    port: Any
    pins: Any
    millisecond: Signal
    stuck: Signal

    def __init__(self) -> None:
        members = {"port": In(FLASH_PORT), "pins": Out(FLASH_PINS)}
        super().__init__(members | {"millisecond": In(1), "stuck": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, pins = self.port, self.pins
        command = Signal(8, reset_less=True)
        address_byte = Signal(8, reset_less=True)
        place = Signal(2)  # In the address
        is_write = Signal()
        is_addressed = Signal()
        has_dummy = Signal()
        is_waking = Signal()
        low, middle, high = (port.address.word_select(n, 8) for n in range(3))
        m.d.sync += [
            command.eq(port.command),
            address_byte.eq(Mux(place[1], low, Mux(place[0], middle, high))),
            is_write.eq(command.matches(*_WRITES)),
            is_addressed.eq(command.matches(*_ADDRESSED)),
            has_dummy.eq(command == FlashCommand.UNIQUE_ID),
            is_waking.eq(command == FlashCommand.WAKE),
        ]

        sent = Signal(8)
        sends = Signal()
        listens = Signal()
        stops = delayed(m, port.stop)  # For the streams, whose paths are long enough without it
        heard, is_free, byte_ends = self._add_shifter(m, sent, sends, listens)
        m.d.comb += port.read.payload.eq(heard)

        enabling = Signal()
        polling = Signal()
        waited = Signal(range(BUSY_MS + 1))
        waits = Signal()
        with m.FSM() as fsm:
            with m.State("Idle"):
                m.d.comb += waits.eq(port.run)
                with m.If(waited[1]):  # The command has been decoded.
                    m.d.sync += [enabling.eq(is_write), polling.eq(0)]
                    m.next = "Opcode"
            with m.State("Opcode"):
                m.d.comb += sends.eq(1)
                m.d.sync += [pins.cs_n.eq(0), place.eq(0)]
                with m.If(polling):
                    m.next = "Ask"
                with m.Elif(enabling | is_waking):
                    m.next = "End"
                with m.Elif(is_addressed):
                    m.next = "Address"
                with m.Else():
                    m.next = "Data"
            with m.State("Address"), m.If(is_free):
                m.d.comb += sends.eq(1)
                m.d.sync += place.eq(place + 1)
                with m.If(place == Cat(has_dummy, 1)):
                    m.next = "Data"
            with m.State("Data"), m.If(is_free):
                with m.If(Mux(is_write, stops, port.stop)):
                    m.next = "End"
                with m.Elif(~is_write):
                    m.d.comb += listens.eq(1)
                    m.next = "Offer"
                with m.If(is_write & ~stops):
                    m.d.comb += [port.written.ready.eq(1), sends.eq(port.written.valid)]
            with m.State("Offer"):
                waits_for_client = port.read.valid & ~port.read.ready
                m.d.sync += port.read.valid.eq((byte_ends | waits_for_client) & ~stops)
                with m.If(is_free & ~waits_for_client):
                    m.next = "Data"
            with m.State("Ask"), m.If(is_free):
                m.d.comb += sends.eq(1)
                m.next = "Poll"
            with m.State("Poll"):
                m.d.comb += waits.eq(self.millisecond)
                with m.If(is_free & heard[0] & ~waited[-1]):
                    m.d.comb += sends.eq(1)
                with m.Elif(is_free):
                    m.d.sync += self.stuck.eq(self.stuck | heard[0])
                    m.next = "End"
            with m.State("End"), m.If(is_free):
                m.d.sync += pins.cs_n.eq(1)
                m.next = "Deselect"
            with m.State("Deselect"):
                m.d.comb += waits.eq(1)
                cycles = Mux(is_waking, _WAKING_CYCLES, _DESELECT_CYCLES)
                with m.If((waited & cycles).any()):
                    m.d.sync += [enabling.eq(0), polling.eq(~enabling)]
                    with m.If((is_write | is_waking) & ~polling):
                        m.next = "Opcode"
                    with m.Else():
                        m.next = "Done"
            with m.State("Done"):
                m.d.comb += port.done.eq(1)
                m.next = "Idle"

        with m.If(fsm.ongoing("Opcode")):
            opcode = Mux(polling, FlashCommand.READ_STATUS, command)
            m.d.comb += sent.eq(Mux(enabling, FlashCommand.WRITE_ENABLE, opcode))
        with m.Elif(fsm.ongoing("Address")):
            m.d.comb += sent.eq(address_byte)
        with m.Else():
            m.d.comb += sent.eq(port.written.payload)
        with m.If(Cat(map(fsm.ongoing, ("Opcode", "End", "Done"))).any()):
            m.d.sync += waited.eq(0)
        with m.Elif(waits):
            m.d.sync += waited.eq(waited + 1)
        with m.If(fsm.ongoing("Idle")):
            m.d.sync += port.index.eq(0)
        with m.Elif(fires(port.read) | fires(port.written)):
            m.d.sync += port.index.eq(port.index + 1)
        return m

    def _add_shifter(
        self, m: Module, sent: Value, sends: Value, listens: Value
    ) -> tuple[Value, Value, Value]:
        """Returns the last byte heard, whether another may start, and a strobe a cycle before that.

        A byte that only `listens` needs no time for its data to settle, and starts a cycle sooner.
        """
        shifted = Signal(8, reset_less=True)
        cycle = Signal(5)  # Four to a bit. CLK is high in the last two.
        is_free = Signal(init=1)
        m.d.comb += [self.pins.copi.eq(shifted[-1]), self.pins.clk.eq(cycle[1])]
        with m.If(~is_free):
            m.d.sync += [cycle.eq(cycle + 1), is_free.eq(cycle.all())]
            with m.If(cycle[:2].all()):
                m.d.sync += shifted.eq(Cat(self.pins.cipo, shifted))
        with m.Else():
            m.d.sync += [cycle.eq(Cat(sends, listens)), is_free.eq(~(sends | listens))]
            with m.If(sends):
                m.d.sync += shifted.eq(sent)
        return shifted, is_free, cycle.all()
