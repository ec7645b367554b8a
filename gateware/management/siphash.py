"""SipHash-2-4 (Aumasson and Bernstein, 2012), a byte at a time.

Each of its four words is a shift register, which turns once in a pass of eight steps. A pass takes
a word of the message in, or is half a round:

    a, b, c, d = c + d, rotl(b, 13 or 17) ^ (a + b), rotl(a + b, 32), rotl(d, 16 or 21) ^ (c + d)

That exchanges a and c, so both halves of a round have the same adders.
"""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.planner.universal.management import KEY_BYTES

HASH_PORT = wiring.Signature(
    {"message": Out(stream.Signature(8)), "finish": Out(1), "tag": In(stream.Signature(8))}
)
"""A client's view. A message has one or more words of 8 bytes. `finish` then asks for its tag."""
KEY_WRITES = stream.Signature(
    data.StructLayout({"index": range(KEY_BYTES), "byte": 8}), always_ready=True
)

_STEPS = 8
_INITIAL = (b"somepseu", b"dorandom", b"lygenera", b"tedbytes")
_B_ROTATIONS, _D_ROTATIONS = (13, 17), (16, 21)
_WORD_HALF_ROUNDS, _FINAL_HALF_ROUNDS = 4, 8


class _Lane:
    """A word that turns by a byte in each step. It remembers the last `tail` bits to leave."""

    def __init__(self, name: str, tail: int = 0) -> None:
        self._bits = Signal(tail + 8 * _STEPS, name=name, reset_less=True)
        self._tail = tail
        self.byte = self._bits[tail : tail + 8]

    def turn(self, byte: Value) -> Any:
        return self._bits.eq(Cat(self._bits[8:], byte[:8]))

    def rotated(self, by: int, step: Value) -> Value:
        """This step's byte of the word as it was before the pass, rotated left."""
        wrapped, gone = self._bits[-by:], self._bits[self._tail - by :]
        return Cat(Mux(step < -(-(by - n) // 8), wrapped[n], gone[n]) for n in range(8))


class SipHash(wiring.Component):
    """Takes 40 cycles for a word, and 112 more for the tag. Nothing but the tag depends on the key.

    Members
    -------
    key: writes a byte of the key.
    keyed: use that key, and not one of zeros.
    """

    port: Any
    key: stream.Interface
    keyed: Signal

    def __init__(self) -> None:
        super().__init__({"port": In(HASH_PORT), "key": In(KEY_WRITES), "keyed": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        message, tag = self.port.message, self.port.tag
        step = Signal(range(_STEPS))
        steps = Signal()
        pass_ends = steps & (step == _STEPS - 1)
        half_rounds = Signal(range(_FINAL_HALF_ROUNDS))
        words = Signal(5)  # The length counts only modulo 256 bytes.
        has_length = Signal()
        is_final = Signal()
        absorbed = Signal(8)
        m.d.sync += step.eq(step + steps)

        with m.FSM() as fsm:
            with m.State("Idle"):
                m.d.sync += [words.eq(0), has_length.eq(0), is_final.eq(0)]
                with m.If(message.valid):
                    m.next = "Key"
            with m.State("Key"):
                m.d.comb += steps.eq(1)
                with m.If(pass_ends):
                    m.next = "Word"
            with m.State("Word"):
                m.d.comb += [message.ready.eq(1), steps.eq(message.valid)]
                m.d.comb += absorbed.eq(message.payload)
                with m.If(pass_ends):
                    m.d.sync += words.eq(words + 1)
                    m.next = "Rounds"
                with m.Elif(self.port.finish & ~message.valid):
                    m.next = "Length"
            with m.State("Length"):
                m.d.comb += [steps.eq(1), absorbed[3:].eq(Mux(step == _STEPS - 1, words, 0))]
                with m.If(pass_ends):
                    m.d.sync += has_length.eq(1)
                    m.next = "Rounds"
            with m.State("Rounds"):
                m.d.comb += steps.eq(1)
                last = Mux(is_final, _FINAL_HALF_ROUNDS - 1, _WORD_HALF_ROUNDS - 1)
                with m.If(pass_ends & (half_rounds != last)):
                    m.d.sync += half_rounds.eq(half_rounds + 1)
                with m.Elif(pass_ends):
                    m.d.sync += half_rounds.eq(0)
                    with m.If(is_final):
                        m.next = "Tag"
                    with m.Elif(has_length):
                        m.next = "Close"
                    with m.Else():
                        m.next = "Word"
            with m.State("Close"):
                m.d.comb += steps.eq(1)
                with m.If(pass_ends):
                    m.d.sync += is_final.eq(1)
                    m.next = "Rounds"
            with m.State("Tag"):
                m.d.comb += [tag.valid.eq(1), steps.eq(tag.ready)]
                with m.If(pass_ends):
                    m.next = "Idle"

        a, b, d = _Lane("a"), _Lane("b", max(_B_ROTATIONS)), _Lane("d", max(_D_ROTATIONS))
        last_word = _Lane("last_word")
        # In a RAM, c is rotated by 32 bits when its halves change addresses.
        m.submodules.c = ram = memory.Memory(shape=8, depth=_STEPS, init=[])
        c, new_c = ram.read_port(domain="comb"), ram.write_port()
        is_second = half_rounds[0]
        m.d.comb += [c.addr.eq(step ^ is_second << 2), new_c.addr.eq(c.addr), new_c.en.eq(steps)]
        m.d.comb += tag.payload.eq(a.byte ^ b.byte ^ c.data ^ d.byte)

        keys = self._key_bytes(m, step)
        initial = [
            Const(int.from_bytes(word), 8 * _STEPS).word_select(step, 8) ^ keys[n % 2]
            for n, word in enumerate(_INITIAL)
        ]
        a_b, c_d = (_serial_sum(m, *pair, step) for pair in ((a.byte, b.byte), (c.data, d.byte)))
        rotated_b = Mux(is_second, *(b.rotated(by, step) for by in _B_ROTATIONS[::-1]))
        rotated_d = Mux(is_second, *(d.rotated(by, step) for by in _D_ROTATIONS[::-1]))
        mixed = [c_d, rotated_b ^ a_b, a_b, rotated_d ^ c_d]
        closing = (fsm.ongoing("Close") & (step == 0)).replicate(8)
        fed = [a.byte ^ last_word.byte, b.byte, c.data ^ closing, d.byte ^ absorbed]
        new = [
            Mux(fsm.ongoing("Key"), first, Mux(fsm.ongoing("Rounds"), *later))
            for first, *later in zip(initial, mixed, fed, strict=True)
        ]
        m.d.comb += new_c.data.eq(new[2])
        with m.If(steps):
            m.d.sync += [a.turn(new[0]), b.turn(new[1]), d.turn(new[3])]
            with m.If(~fsm.ongoing("Rounds")):
                m.d.sync += last_word.turn(absorbed)
        return m

    def _key_bytes(self, m: Module, step: Value) -> list[Value]:
        """This step's byte of both words of the key. Each RAM's lower half stays zero."""
        written, found = self.key.payload, []
        for word in range(2):
            m.submodules[f"key{word}"] = ram = memory.Memory(shape=8, depth=2 * _STEPS, init=[])
            write, read = ram.write_port(), ram.read_port(domain="comb")
            m.d.comb += [
                write.en.eq(self.key.valid & (written.index[3] == word)),
                write.addr.eq(Cat(written.index[:3], 1)),
                write.data.eq(written.byte),
                read.addr.eq(Cat(step, self.keyed)),
            ]
            found.append(read.data)
        return found


def _serial_sum(m: Module, one: Value, other: Value, step: Value) -> Value:
    """A byte of the sum of two words, in a pass that does not stall."""
    carry = Signal()
    total = (Cat(1, one) + Cat(carry, other))[1:]
    m.d.sync += carry.eq(total[8] & (step != _STEPS - 1))
    return total[:8]
