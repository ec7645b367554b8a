"""A frame's header, passing every handler a word at a time."""

from collections.abc import Iterator
from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.delay import delayed
from rxcard.gateware.inputs.ethernet.mac.receiver import CRC_BYTES, LENGTH_BITS
from rxcard.gateware.inputs.ethernet.mac.ring import LABEL, LABEL_OFFSET, PEEK, READ_LATENCY

SHORT_WORDS, LONG_WORDS = 16, 43
"""They reach the end of Art-Net's header, and of sACN's."""

HEADER = wiring.Signature(
    {"word": Out(32), "at": Out(LONG_WORDS), "length": Out(LENGTH_BITS), "parsed": Out(1)}
)
"""`at` has a bit for each word, and word 0 begins with the ring's label. `length` leaves out the
CRC; what lies beyond it is left over from other frames. The strobe `parsed` comes two cycles
after the last word."""


class Scanner(wiring.Component):
    """Recite each frame's header, and release the frame once no handler is `busy` with it.

    A frame that nobody wants takes 23 cycles.

    Members
    -------
    longer: go on to `LONG_WORDS`.
    after_loss: strobe; frames before this one found no room in the ring.
    """

    available: Signal
    peek: Any
    release: Signal
    length: Signal
    header: Any
    longer: Signal
    busy: Signal
    after_loss: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "available": In(1),
                "peek": Out(PEEK),
                "release": Out(1),
                "length": Out(LENGTH_BITS),
                "header": Out(HEADER),
                "longer": In(1),
                "busy": In(1),
                "after_loss": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        peek, header, at = self.peek, self.header, self.header.at
        starts = Signal()
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += peek.offset.eq(LABEL_OFFSET)
                with m.If(self.available):
                    m.d.comb += starts.eq(1)
                    m.next = "SCAN"
            with m.State("SCAN"):
                m.d.comb += peek.valid.eq(1)
                m.d.sync += peek.offset.eq(peek.offset + 4)
                with m.If(header.parsed):
                    m.next = "HOLD"
            with m.State("HOLD"), m.If(~self.busy):
                m.d.comb += self.release.eq(1)
                m.next = "IDLE"

        fork = at[SHORT_WORDS - 1]
        m.d.sync += at.eq(Cat(delayed(m, starts, READ_LATENCY), at))
        m.d.sync += at[SHORT_WORDS].eq(fork & self.longer)
        m.d.comb += header.word.eq(peek.word)
        m.d.comb += header.parsed.eq(delayed(m, fork & ~self.longer | at[-1], 2))

        label = LABEL(peek.word[16 : 16 + LABEL.size])
        m.d.sync += self.after_loss.eq(at[0] & label.after_loss)
        with m.If(at[0]):
            m.d.sync += [self.length.eq(label.length), header.length.eq(label.length - CRC_BYTES)]
        return m


class Fields:
    """Logic in `m` that picks fields from a passing header. Use it outside any `If`.

    Offsets count bytes from `start` in the frame. A result holds from the cycle after its last
    word until the next frame's.
    """

    def __init__(self, m: Module, header: Any, start: int = 0) -> None:
        self._m = m
        self._header = header
        self._start = start - LABEL_OFFSET

    def parts(self, offset: int, size: int) -> Iterator[tuple[Value, Value]]:
        """For each word that holds some of a field: when it passes, and those bits of it."""
        first, stop = self._start + offset, self._start + offset + size
        for word in range(first // 4, (stop + 3) // 4):
            skipped, taken = max(first - 4 * word, 0), min(stop - 4 * word, 4)
            yield self._header.at[word], self._header.word[32 - 8 * taken : 32 - 8 * skipped]

    def number(self, offset: int, size: int = 1) -> Value:
        """A big-endian field."""
        held = [self._hold(passes, bits) for passes, bits in self.parts(offset, size)]
        return Cat(*reversed(held))

    def equal(self, offset: int, expected: bytes) -> Value:
        """Whether these bytes stand at the offset."""
        matches = []
        for passes, bits in self.parts(offset, len(expected)):
            part, expected = expected[: len(bits) // 8], expected[len(bits) // 8 :]
            matches.append(self._hold(passes, bits == int.from_bytes(part)))
        return Cat(*matches).all()

    def _hold(self, passes: Value, value: Value) -> Signal:
        held = Signal(len(value), reset_less=True)
        with self._m.If(passes):
            self._m.d.sync += held.eq(value)
        return held
