"""The Ethernet MAC: frames from and to the RGMII pins, at 1000 or 100 Mbit/s.

RGMII has four data pins and a control pin each way. At 1000 Mbit/s both clock edges carry a nibble,
which makes a byte a cycle. At 100 Mbit/s only the rising edge does.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import ceil
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, reaches
from rxcard.gateware.crc import CRC_RESIDUE, CRC_START, advance_crc
from rxcard.gateware.streams import delayed

DOMAIN = "rgmii"
"""Runs on the PHY's receive clock: 125 MHz at 1000 Mbit/s, and 25 MHz at 100."""

EDGE = data.StructLayout({"data": 4, "control": 1})
CYCLE = data.ArrayLayout(EDGE, 2)
"""The pins at the rising edge, and at the falling edge after it."""

RGMII = wiring.Signature({"rx": In(CYCLE), "tx": Out(CYCLE)})


def count_in_digits(
    count: Signal, step: Value, *, loads: Value, start: Value | None = None
) -> Iterator[Any]:
    """The statements of a counter that has time for only two LUTs. It starts from 0 by default.

    It has digits of four bits, and the carry between two of them is the upper one's clock enable.
    """
    first = len(count) % 4
    for low, high in pairwise([0, *range(first, len(count) + 1, 4)]):
        digit, moves = count[low:high], loads | step & count[:low].all()
        following = Mux(loads, 0 if start is None else start[low:high], digit + 1)
        yield digit.eq(Mux(moves, following[: len(digit)], digit))


_DIVIDER_BITS = 4
_BETWEEN_SPEEDS_HZ = 56_000_000


class SpeedMeter(wiring.Component):
    """Tells the link's speed from the PHY's receive clock, so that the card needs no MDIO.

    It times 16 cycles of that clock with `sync`. `gigabit` is in the "rgmii" domain.
    """

    gigabit: Signal

    def __init__(self, core_hz: Fraction) -> None:
        self._limit_cycles = ceil(core_hz * 2**_DIVIDER_BITS / _BETWEEN_SPEEDS_HZ)
        super().__init__({"gigabit": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        divider = Signal(_DIVIDER_BITS + 1)
        slow_clock = Signal()
        fast = Signal(init=1, name="fast")
        m.d[DOMAIN] += divider.eq(divider + 1)
        m.submodules.clock = FFSynchronizer(divider[-1], slow_clock)
        m.submodules.gigabit = FFSynchronizer(fast, self.gigabit, o_domain=DOMAIN, init=1)

        timer = Timer(m, self._limit_cycles, first=self._limit_cycles)
        with m.If(slow_clock != delayed(m, slow_clock)):
            timer.start(self._limit_cycles)
            m.d.sync += fast.eq(~timer.expires)
        return m


DELIMITER = 0xD5
CRC_BYTES = 4
SHORTEST_BYTES, LONGEST_BYTES = 64, 1518
LENGTH_BITS = 11

RX_FRAME = wiring.Signature(
    {"valid": Out(1), "byte": Out(8), "ended": Out(1), "good": Out(1), "length": Out(LENGTH_BITS)}
)
"""A received frame: its bytes with the CRC, and then the strobe `ended` with `good` and
`length`."""


class MacReceiver(wiring.Component):
    """Turns the RGMII receive pins into the bytes of each frame, and says whether it is good.

        pins -> nibbles to bytes -> wait for the start delimiter -> CRC and length checks -> o

    A good frame has a right CRC, a legal length and no receive error. The length field of IEEE
    802.3 is not looked at, since Colorlight's packets have data there. The receiver runs on the
    PHY's clock and cannot be stalled. No byte comes within 4 cycles of `ended`.

    Members
    -------
    link_up: from the status that most PHYs send between frames.
    """

    rx: Any
    gigabit: Signal
    o: Any
    link_up: Signal

    def __init__(self) -> None:
        super().__init__({"rx": In(CYCLE), "gigabit": In(1), "o": Out(RX_FRAME), "link_up": Out(1)})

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

        in_frame = Signal()
        byte_strobe = Signal()
        ending = Signal(6)
        ends = in_frame & ~active
        is_ending = delayed(m, ends | ending[:-1].any())
        m.d.sync += [
            in_frame.eq(active & (in_frame | delayed(m, (byte == DELIMITER) & ~is_ending))),
            byte_strobe.eq(self.gigabit | in_frame & ~byte_strobe),
            ending.eq(Cat(ends, ending)),
            o.valid.eq(in_frame & active & byte_strobe),
        ]
        m.d.comb += [o.byte.eq(delayed(m, byte, 2)), o.ended.eq(ending[3])]

        state = Signal(32, reset_less=True)
        with m.If(~in_frame):
            m.d.sync += state.eq(CRC_START)
        with m.Elif(o.valid):
            m.d.sync += state.eq(advance_crc(state, o.byte))
        matches = Cat(state.word_select(n, 8) == CRC_RESIDUE >> 8 * n & 0xFF for n in range(4))
        crc_is_right = delayed(m, delayed(m, matches).all())

        long_enough = Signal()
        damaged = Signal()
        too_long = delayed(m, reaches(o.length, LONGEST_BYTES + 1) & ~o.ended)
        m.d.sync += count_in_digits(o.length, o.valid, loads=o.ended)
        m.d.sync += [
            long_enough.eq(long_enough | o.length[SHORTEST_BYTES.bit_length() - 1]),
            damaged.eq(damaged | too_long | in_frame & error),
            o.good.eq(crc_is_right & long_enough & ~damaged),
        ]
        with m.If(o.ended):
            m.d.sync += [long_enough.eq(0), damaged.eq(0)]
        return m


PREAMBLE, PREAMBLE_BYTES = 0x55, 8
GAP_BYTES = 12

TX_FRAME = wiring.Signature(
    {
        "posted": Out(1),
        "sent": In(1),
        "near_end": Out(LENGTH_BITS),
        "address": In(LENGTH_BITS - 1),
        "enable": In(1),
        "halfword": Out(16),
    }
)
"""A frame to send. It waits while the toggles `posted` and `sent` differ. `near_end` is its length
less three, and the other members are the read port of the memory that holds it."""


class MacTransmitter(wiring.Component):
    """Sends the frame in the transmit buffer. It runs on the PHY's clock, in full duplex only.

    | preamble, 8 bytes | the frame, padded to 60 bytes | CRC, 4 bytes | gap, 12 bytes |
    """

    i: Any
    gigabit: Signal
    tx: Any

    def __init__(self) -> None:
        super().__init__({"i": In(TX_FRAME), "gigabit": In(1), "tx": Out(CYCLE)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal()  # Once a byte: every cycle at 1000 Mbit/s, and every other at 100.
        m.d.sync += step.eq(self.gigabit | ~step)
        m.d.comb += self.i.enable.eq(step)
        with m.If(step):
            byte, active = self._frame(m)

        slow = Mux(step, byte[4:], byte[:4])
        for edge, fast in zip(self.tx, (byte[:4], byte[4:]), strict=True):
            m.d.sync += [edge.data.eq(Mux(self.gigabit, fast, slow)), edge.control.eq(active)]
        return m

    def _frame(self, m: Module) -> tuple[Value, Value]:
        """Returns the next byte for the wire, and whether there is one."""
        i = self.i
        later = partial(delayed, m)  # In byte times, since the caller's `If` applies.

        # One-hot: a bit shifts through `preamble`, rests in `body`, and leaves by `trailer`.
        preamble = Signal(PREAMBLE_BYTES)
        body = Signal()
        trailer = Signal(CRC_BYTES + GAP_BYTES)
        busy = Signal()
        position = Signal(LENGTH_BITS, reset_less=True)
        # Each rises with the last byte that it asks for.
        data_ends = Signal()
        padding_ends = Signal()
        starts, ends = ~busy & (i.posted != i.sent), body & data_ends & padding_ends
        m.d.sync += [
            preamble.eq(Cat(starts, preamble)),
            body.eq(preamble[-1] | body & ~ends),
            trailer.eq(Cat(ends, trailer)),
            busy.eq(starts | busy & ~trailer[-1]),
            i.sent.eq(i.sent ^ trailer[0]),
        ]
        differences = position ^ i.near_end
        is_near_end = later(Cat(~differences[:6].any(), ~differences[6:].any())).all()
        is_padded = reaches(position, SHORTEST_BYTES - CRC_BYTES - 2)
        m.d.sync += [
            *count_in_digits(position, body, loads=~body),
            data_ends.eq(body & (data_ends | is_near_end)),
            padding_ends.eq(body & (padding_ends | is_padded)),
        ]
        m.d.comb += i.address.eq(position[1:])

        halfword = later(i.halfword)
        is_data = later(body, 2) & ~later(body & data_ends, 3)
        stored = Mux(later(position[0], 2), halfword[:8], halfword[8:])
        in_preamble = later(preamble.any(), 2)
        preamble_or_padding = Mux(in_preamble, Mux(later(preamble[-1], 2), DELIMITER, PREAMBLE), 0)
        byte = later(Mux(is_data, stored, preamble_or_padding))

        # `feedback` is the state's low byte, but zero after the body, so that the CRC shifts out.
        state = Signal(32, reset_less=True)
        feedback = Signal(8, reset_less=True)
        following = Mux(later(in_preamble), CRC_START, advance_crc(Cat(feedback, state[8:]), byte))
        before_crc = later(in_preamble | later(body, 2))
        m.d.sync += [state.eq(following), feedback.eq(Mux(before_crc, following, 0))]
        # The body is a step late, for the byte of zeros that finishes the CRC.
        in_crc = later(trailer[:CRC_BYTES].any(), 4)
        return later(Mux(in_crc, ~state[:8], later(byte))), later(later(before_crc) | in_crc)
