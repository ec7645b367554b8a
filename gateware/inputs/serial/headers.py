"""The header finder. The serial protocols have no escapes, so any byte may end a header.

Adalight  "Ada", the number of pixels less one in two bytes, and a check byte
TPM2      0xC9, 0xDA, and the number of bytes in two bytes
control   "Rx"
"""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.streams import fires
from rxcard.planner.control import REQUEST_MARK
from rxcard.planner.serial import ADALIGHT_CHECK, ADALIGHT_MARK, TPM2_MARK

SYMBOL = data.StructLayout({"data": 8, "gap": 1, "broken": 1})
"""A byte, or else a `gap` in the bytes: a silence, or with `broken`, a byte that was lost."""

TAGGED_BYTE = data.StructLayout(
    {
        "recent": data.ArrayLayout(8, 4),  # This byte, and then those before it.
        "gap": 1,
        "broken": 1,
        "adalight": 1,  # This byte completes such a header.
        "tpm2": 1,
        "control": 1,
        "exact": 1,  # The header announces a frame of just the canvas's size.
        "opening": 1,  # The latest bytes may be the start of an Adalight header,
        "overlapping": 1,  # and that would have begun in the message before.
    }
)
"""A `SYMBOL`, with what the header finder makes of it."""


class HeaderFinder(wiring.Component):
    """Tags each byte with whether it completes a header, wherever that may have begun.

    It searches the pixels too, since a frame that has lost a byte runs into the next one's header.
    A byte takes four cycles:

        shift it in -> compare it with each header's bytes -> advance each match -> tag it

    Members
    -------
    claimed: with a transfer on `o`; the parser took the byte as part of a message.
    """

    i: stream.Interface
    o: stream.Interface
    claimed: Signal

    def __init__(self, window: CanvasWindow, kinds: tuple[str, ...]) -> None:
        self._window = window
        self._kinds = kinds
        super().__init__(
            {
                "i": In(stream.Signature(SYMBOL)),
                "o": Out(stream.Signature(TAGGED_BYTE)),
                "claimed": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        byte, recent = self.o.payload, self.o.payload.recent
        busy = Signal()
        comparing = Signal()
        matching = Signal()
        judging = Signal()
        m.d.comb += self.i.ready.eq(~busy)
        m.d.sync += Cat(comparing, matching, judging).eq(Cat(fires(self.i), comparing, matching))
        claimed = Signal(5)  # Bit n is for the byte n before this one.
        with m.If(fires(self.i)):
            m.d.sync += [
                recent.eq(Cat(self.i.payload.data, recent)),
                byte.gap.eq(self.i.payload.gap),
                byte.broken.eq(self.i.payload.broken),
                busy.eq(1),
            ]
        with m.If(judging):
            m.d.sync += self.o.valid.eq(1)
        with m.If(fires(self.o)):
            m.d.sync += [busy.eq(0), self.o.valid.eq(0)]
            m.d.sync += claimed[1:].eq(Cat(self.claimed, claimed[1:]))

        def compared(condition: Value) -> Signal:
            result = Signal(name="compared")
            m.d.sync += result.eq(condition & ~byte.gap)
            return result

        def matched(kind: str, pattern: list[Value]) -> Signal:
            """Bit n says that the latest n + 1 bytes are how a header of this kind begins."""
            progress = Signal(len(pattern), name=kind)
            if kind in self._kinds:
                fits = Cat(compared(condition) for condition in pattern)
                with m.If(matching):
                    m.d.sync += progress.eq(Cat(1, progress) & fits)
            return progress

        def spelling(mark: bytes) -> list[Value]:
            return [recent[0] == letter for letter in mark]

        length = [~byte.gap] * 2
        checks = recent[0] ^ recent[1] ^ recent[2] == ADALIGHT_CHECK
        adalight = matched("adalight", [*spelling(ADALIGHT_MARK), *length, checks])
        tpm2 = matched("tpm2", [*spelling(TPM2_MARK), *length])
        control = matched("control", spelling(REQUEST_MARK))

        # Adalight counts from zero, but some versions of LedFx count from one.
        pixels, count = self._window.canvas_pixels, Cat(recent[1], recent[2])
        all_pixels = compared((count == pixels - 1) | (count == pixels))
        all_bytes = compared(Cat(recent[0], recent[1]) == pixels * self._window.pixel_bytes)
        m.d.sync += [
            byte.adalight.eq(adalight[-1]),
            # These two marks are short, so pixels hold them now and then.
            byte.tpm2.eq(tpm2[-1] & (all_bytes | ~claimed[len(tpm2) - 1])),
            byte.control.eq(control[-1] & ~claimed[len(control) - 1]),
            byte.exact.eq(adalight[-1] & all_pixels | tpm2[-1] & all_bytes),
            byte.opening.eq(adalight[:-1].any()),
            byte.overlapping.eq((adalight[:-1] & claimed).any()),
        ]
        return m
