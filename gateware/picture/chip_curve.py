"""From linear light back to the bytes of a chip that applies a curve of its own."""

from collections.abc import Sequence

from amaranth import Module, Signal
from amaranth.lib import data, memory

from rxcard.gateware.picture.step import Step, dimensions

BYTE = 8


class ChipCurve(Step):
    """Find for each word the highest byte whose threshold it reaches, by bisection.

    All colors are searched at once, each in a block RAM of its own. A pixel takes
    `rxcard.config.color.plan.CHIP_CURVE_CYCLES`, and waits at `i` meanwhile: unlike other
    steps, this one is ready only once it has been offered a pixel.
    """

    def __init__(self, pixel: data.StructLayout, thresholds: Sequence[int]) -> None:
        self._thresholds = thresholds
        self._word_bits = dimensions(pixel)[1]
        super().__init__(pixel, bits=BYTE)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        trial = Signal(BYTE)
        found = self.o.payload.color
        m.d.comb += self.o.payload.tag.eq(self.i.payload.tag)
        reached = []
        for channel, (word, byte) in enumerate(zip(self.i.payload.color, found, strict=True)):
            m.submodules[f"thresholds{channel}"] = rom = memory.Memory(
                shape=self._word_bits, depth=1 << BYTE, init=self._thresholds
            )
            read = rom.read_port()
            m.d.comb += read.addr.eq(byte | trial)
            reached.append(word >= read.data)

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [trial.eq(1 << BYTE - 1), found.as_value().eq(0)]
                with m.If(self.i.valid):
                    m.next = "READ"
            with m.State("READ"):
                m.next = "COMPARE"
            with m.State("COMPARE"):
                for byte, keep in zip(found, reached, strict=True):
                    with m.If(keep):
                        m.d.sync += byte.eq(byte | trial)
                m.d.sync += trial.eq(trial >> 1)
                m.next = "READ"
                with m.If(trial[0]):
                    m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += [self.o.valid.eq(1), self.i.ready.eq(self.o.ready)]
                with m.If(self.o.ready):
                    m.next = "IDLE"
        return m
