"""Put a frame on the transmit pins."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.mac import crc
from rxcard.gateware.inputs.ethernet.mac.receiver import (
    CRC_BYTES,
    DELIMITER,
    LENGTH_BITS,
    SHORTEST_BYTES,
)
from rxcard.gateware.inputs.ethernet.rgmii import CYCLE

PREAMBLE, PREAMBLE_BYTES = 0x55, 8
GAP_BYTES = 12

DEPARTURE = wiring.Signature(
    {
        "posted": Out(1),
        "sent": In(1),
        "countdown": Out(LENGTH_BITS),
        "address": In(LENGTH_BITS - 1),
        "enable": In(1),
        "half": Out(16),
    }
)
"""A frame waits while the toggles `posted` and `sent` differ. `countdown` is its length less two,
and the rest is a memory's read port."""


class MacTransmitter(wiring.Component):
    """Add the preamble, padding, CRC and gap. Runs on the PHY's clock, in full duplex only."""

    i: Any
    gigabit: Signal
    tx: Any

    def __init__(self) -> None:
        super().__init__({"i": In(DEPARTURE), "gigabit": In(1), "tx": Out(CYCLE)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal()  # All but the pins moves once a byte.
        m.d.sync += step.eq(self.gigabit | ~step)
        m.d.comb += self.i.enable.eq(step)
        with m.If(step):
            byte, active = self._frame(m)

        slow = Mux(step, byte[4:], byte[:4])
        for edge, fast in zip(self.tx, (byte[:4], byte[4:]), strict=True):
            m.d.sync += [edge.data.eq(Mux(self.gigabit, fast, slow)), edge.control.eq(active)]
        return m

    def _frame(self, m: Module) -> tuple[Value, Value]:
        """The bytes on the wire, and whether there is one."""
        i = self.i

        def later(value: Value, steps: int = 1) -> Value:
            for _ in range(steps):
                earlier, value = value, Signal(len(value), reset_less=True)
                m.d.sync += value.eq(earlier)
            return value

        # A token walks through `lead`, rests during the body, and walks on through `trail`.
        lead, body, trail = Signal(PREAMBLE_BYTES), Signal(), Signal(CRC_BYTES + GAP_BYTES)
        busy = Signal()
        position = Signal(LENGTH_BITS)
        # Each goes negative in the last byte that it asks for.
        data_left, padding_left = Signal(signed(LENGTH_BITS + 1)), Signal(signed(7))
        starts, ends = ~busy & (i.posted != i.sent), body & data_left[-1] & padding_left[-1]
        m.d.sync += [
            lead.eq(Cat(starts, lead)),
            body.eq(lead[-1] | body & ~ends),
            trail.eq(Cat(ends, trail)),
            busy.eq(starts | busy & ~trail[-1]),
            i.sent.eq(i.sent ^ trail[0]),
        ]
        with m.If(body):
            m.d.sync += [position.eq(position + 1), data_left.eq(data_left - 1)]
            with m.If(~padding_left[-1]):
                m.d.sync += padding_left.eq(padding_left - 1)
        with m.Else():
            m.d.sync += [position.eq(0), data_left.eq(i.countdown)]
            m.d.sync += padding_left.eq(SHORTEST_BYTES - CRC_BYTES - 2)
        m.d.comb += i.address.eq(position[1:])

        half = later(i.half)
        is_data = later(body, 2) & ~later(body & data_left[-1], 3)
        stored = Mux(later(position[0], 2), half[:8], half[8:])
        in_lead = later(lead.any(), 2)
        filler = Mux(in_lead, Mux(later(lead[-1], 2), DELIMITER, PREAMBLE), 0)
        byte = later(Mux(is_data, stored, filler))

        state = Signal(32, reset_less=True)
        m.d.sync += state.eq(crc.advance(state, byte))
        with m.If(later(in_lead)):
            m.d.sync += state.eq(crc.START)
        # The body waits two steps: one for the zeros that level the state, and one for this copy.
        check, in_check = Signal(32, reset_less=True), later(trail[:CRC_BYTES].any(), 5)
        m.d.sync += check.eq(Mux(in_check, check[8:], ~state))
        active = later(in_lead | later(body, 2), 3) | in_check
        return later(Mux(in_check, check[:8], later(byte, 2))), later(active)
