"""Find frames on the receive pins, and check them."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.delay import delayed
from rxcard.gateware.inputs.ethernet.mac import crc
from rxcard.gateware.inputs.ethernet.rgmii import CYCLE

DELIMITER = 0xD5
CRC_BYTES = 4
SHORTEST_BYTES, LONGEST_BYTES = 64, 1518
LENGTH_BITS = 11

ARRIVAL = wiring.Signature(
    {"valid": Out(1), "byte": Out(8), "ended": Out(1), "good": Out(1), "length": Out(LENGTH_BITS)}
)
"""A frame's bytes with its CRC, and then the strobe `ended`, with `good` and `length`."""


class MacReceiver(wiring.Component):
    """Runs on the PHY's clock, and cannot be stalled. No byte comes within 4 cycles of `ended`.

    A good frame has a right CRC, a legal length and no receive error. The length field of IEEE
    802.3 is not looked at, since Colorlight's packets have data there.

    Members
    -------
    link_up: from the status that most PHYs send between frames.
    """

    rx: Any
    gigabit: Signal
    o: Any
    link_up: Signal

    def __init__(self) -> None:
        super().__init__({"rx": In(CYCLE), "gigabit": In(1), "o": Out(ARRIVAL), "link_up": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        o = self.o
        rising, falling = CYCLE(delayed(m, self.rx))
        with m.If(~rising.control & ~falling.control):
            m.d.sync += self.link_up.eq(rising.data[0])

        # At 100 Mbit/s a cycle brings one nibble, so only every other `byte` is a real one.
        pair = Cat(delayed(m, rising.data), rising.data)
        byte = delayed(m, Mux(self.gigabit, Cat(rising.data, falling.data), pair))
        active = delayed(m, rising.control, 2)
        error = delayed(m, rising.control & ~falling.control, 2)

        inside, real = Signal(), Signal()
        ending = Signal(6)
        m.d.sync += [
            inside.eq(active & (inside | delayed(m, (byte == DELIMITER) & ~ending.any()))),
            real.eq(self.gigabit | inside & ~real),
            ending.eq(Cat(inside & ~active, ending)),
            o.valid.eq(inside & active & real),
        ]
        m.d.comb += [o.byte.eq(delayed(m, byte, 2)), o.ended.eq(ending[3])]

        state = Signal(32, init=crc.START)
        with m.If(ending[0]):
            m.d.sync += state.eq(crc.START)
        with m.Elif(o.valid):
            m.d.sync += state.eq(crc.advance(state, o.byte))
        matches = Cat(state.word_select(n, 8) == crc.RESIDUE >> 8 * n & 0xFF for n in range(4))
        checks = delayed(m, delayed(m, matches).all())

        long_enough, spoiled = Signal(), Signal()
        too_long = delayed(m, (o.length == LONGEST_BYTES + 1) & ~o.ended)
        with m.If(o.valid):
            m.d.sync += o.length.eq(o.length + 1)
        m.d.sync += [
            long_enough.eq(long_enough | o.length[SHORTEST_BYTES.bit_length() - 1]),
            spoiled.eq(spoiled | too_long | inside & error),
            o.good.eq(checks & long_enough & ~spoiled),
        ]
        with m.If(o.ended):
            m.d.sync += [o.length.eq(0), long_enough.eq(0), spoiled.eq(0)]
        return m
