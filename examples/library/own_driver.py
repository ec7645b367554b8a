"""A DP3252 driver assembled by hand from the blocks. It sets the chips up, and finds open LEDs."""

from itertools import pairwise

from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring

from rxcard import api
from rxcard.gateware import blocks

WALL = {
    "board": "icebreaker",
    "panel": {"chip": "DP3252", "width": 32, "height": 16, "scan": 8},
    "detect": {},
}


class Top(wiring.Component):
    def __init__(self, plan):
        self.blocks = blocks.for_plan(plan)
        super().__init__({"pins": wiring.Out(self.blocks.connector)})

    def elaborate(self, platform):
        m, parts, pins = Module(), self.blocks, self.pins
        m.submodules.encoder = encoder = parts.le_width_encoder
        m.submodules.shifter = shifter = parts.dual_edge_shifter
        m.submodules.sequencer = sequencer = parts.open_circuit_sequencer
        wiring.connect(m, encoder.o, shifter.slots)

        index, is_set_up = Signal(range(len(parts.words))), Signal()
        words = Array(Cat(Const(word, 16) for word in rgb * 2) for rgb in parts.words)
        m.d.comb += [
            shifter.words.valid.eq(1),
            shifter.words.payload.eq(words[index]),
            sequencer.tick.eq(shifter.clock_period),
            sequencer.request.eq(is_set_up & ~sequencer.detected),
            sequencer.paused.eq(1),  # There is no picture to stop.
            Cat(pins.clk, pins.lat, pins.oe).eq(Cat(shifter.clk, shifter.le, sequencer.pulse)),
            Cat(pins.a, pins.b, pins.c).eq(sequencer.line),
            Cat(pins.j1_r1, pins.j1_g1, pins.j1_b1, pins.j1_r2, pins.j1_g2, pins.j1_b2).eq(
                shifter.lanes
            ),
        ]

        # The encoder takes a command as the last one leaves, so a GAP shows that a write has ended.
        with m.FSM():
            order = ["SDR", "PRE_ACT", "WR_CFG", "GAP", "WRITTEN"]
            for command, following in pairwise(order):
                with m.State(command):
                    m.d.comb += [
                        encoder.i.valid.eq(1),
                        encoder.i.payload.eq(parts.commands[command]),
                    ]
                    with m.If(encoder.i.ready):
                        m.next = following
            with m.State("WRITTEN"):
                m.d.comb += sequencer.writes.ready.eq(1)
                m.d.sync += is_set_up.eq(is_set_up | (index == parts.registers - 1))
                m.next = "NEXT"
            with m.State("NEXT"), m.If(~is_set_up | sequencer.writes.valid):
                m.d.sync += index.eq(Mux(is_set_up, sequencer.writes.payload, index + 1))
                m.next = "PRE_ACT"
        return m


if __name__ == "__main__":
    result = api.simulate(WALL, design=Top, open_leds=[(5, 11, "g")], duration="70 ms")
    print("Open LEDs:", result.open_leds)
    assert result.open_leds == [(5, 11, "g")]
    assert result.violations == result.warnings == []
