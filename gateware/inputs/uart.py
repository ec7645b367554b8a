"""A UART: 8 data bits, no parity, one stop bit.

Each bit of a byte has a length of its own, rounded so that errors do not add up. So the clock need
not be a multiple of the baud rate.
"""

from fractions import Fraction
from itertools import pairwise
from math import ceil, floor

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer
from rxcard.planner.serial import BITS_PER_BYTE, MIN_CLOCKS_PER_BIT

RECEIVED = data.StructLayout({"data": 8, "broken": 1})
"""`broken`: the stop bit was low."""

UART_PINS = wiring.Signature({"rx": In(1, init=1), "tx": Out(1, init=1)})
"""With their directions as the card sees them."""


def _clocks_per_bit(clock_hz: Fraction | int, baud: int) -> Fraction:
    if clock_hz < MIN_CLOCKS_PER_BIT * baud:
        raise ValueError(f"{baud} baud needs a clock of {MIN_CLOCKS_PER_BIT * baud} Hz or more")
    return Fraction(clock_hz) / baud


class UartReceiver(wiring.Component):
    """Receives bytes from `rx`, which may be asynchronous, by sampling the middle of each bit.

    `o` is valid for one cycle, during the stop bit. Its data holds until the next byte's first bit.
    """

    rx: Signal
    o: stream.Interface

    def __init__(self, *, clock_hz: Fraction | int, baud: int) -> None:
        bit = _clocks_per_bit(clock_hz, baud)
        middles = [floor((n + Fraction(1, 2)) * bit) for n in range(BITS_PER_BYTE)]
        self._waits = [after - before for before, after in pairwise([0, *middles])]
        super().__init__(
            {"rx": In(1, init=1), "o": Out(stream.Signature(RECEIVED, always_ready=True))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = Signal(init=1)
        before = Signal(init=1)
        m.submodules.rx = FFSynchronizer(self.rx, level, init=1)
        m.d.sync += [before.eq(level), self.o.valid.eq(0)]

        timer = Timer(m, max(self._waits))
        busy = Signal()
        bit = Signal(range(BITS_PER_BYTE))
        byte = self.o.payload
        with m.If(~busy):
            timer.start(self._waits[0])
            m.d.sync += [busy.eq(before & ~level), bit.eq(0)]
        with m.Elif(timer.expires):
            timer.start([*self._waits[1:], self._waits[-1]], bit)
            m.d.sync += bit.eq(bit + 1)
            with m.If(bit == 0):
                m.d.sync += busy.eq(~level)  # Or else it was a glitch.
            with m.Elif(bit == BITS_PER_BYTE - 1):
                m.d.sync += [busy.eq(0), self.o.valid.eq(1), byte.broken.eq(~level)]
            with m.Else():
                m.d.sync += byte.data.eq(Cat(byte.data[1:], level))
        return m


class UartTransmitter(wiring.Component):
    """Sends the bytes of `i` on `tx`, which comes from a register."""

    i: stream.Interface
    tx: Signal

    def __init__(self, *, clock_hz: Fraction | int, baud: int) -> None:
        bit = _clocks_per_bit(clock_hz, baud)
        # The last cycle of the stop bit is spent waiting for the next byte.
        edges = [*(round(n * bit) for n in range(BITS_PER_BYTE)), ceil(BITS_PER_BYTE * bit) - 1]
        self._lengths = [after - before for before, after in pairwise(edges)]
        super().__init__({"i": In(stream.Signature(8)), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Timer(m, max(self._lengths))
        busy = Signal()
        bit = Signal(range(BITS_PER_BYTE))
        rest = Signal(8)
        m.d.comb += self.i.ready.eq(~busy)
        with m.If(~busy):
            timer.start(self._lengths[0])
            m.d.sync += [
                busy.eq(self.i.valid),
                self.tx.eq(~self.i.valid),
                rest.eq(self.i.payload),
                bit.eq(0),
            ]
        with m.Elif(timer.expires):
            timer.start([*self._lengths[1:], self._lengths[-1]], bit)
            m.d.sync += [
                Cat(self.tx, rest).eq(Cat(rest, 1)),
                bit.eq(bit + 1),
                busy.eq(bit != BITS_PER_BYTE - 1),
            ]
        return m
