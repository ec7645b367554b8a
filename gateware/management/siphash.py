"""SipHash-2-4 (Aumasson and Bernstein, 2012), a byte at a time.

Each of its four words lies in a LUT RAM, and is written anew in a pass of eight steps. A pass takes
a word of the message in, or is half a round:

    a, b, c, d = c + d, rotl(b, 13 or 17) ^ (a + b), rotl(a + b, 32), rotl(d, 16 or 21) ^ (c + d)

That exchanges a and c, so both halves of a round have the same adders.
"""

from functools import cache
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


class _Word:
    """A word in a LUT RAM. A pass reads it from one `half`, and writes the new one to the other."""

    def __init__(self, m: Module, name: str, step: Value, half: Value) -> None:
        self._m, self._step, self._half = m, step, half
        m.submodules[name] = self._ram = memory.Memory(shape=8, depth=2 * _STEPS, init=[])
        self._write = self._ram.write_port()
        self._earlier = cache(self._read)
        self.byte = self._earlier(0)

    def _read(self, steps_back: int) -> Value:
        read = self._ram.read_port(domain="comb")
        place = (self._step - steps_back)[: len(self._step)]
        self._m.d.comb += read.addr.eq(Cat(place, self._half))
        return read.data

    def write(self, byte: Value, when: Value, place: Value) -> None:
        write, address = self._write, Cat(place, ~self._half)
        self._m.d.comb += [write.addr.eq(address), write.data.eq(byte), write.en.eq(when)]

    def rotated(self, by: int) -> Value:
        """This step's byte of the word as it was before the pass, rotated left."""
        return Cat(self._earlier(-((n - by) // 8))[(n - by) % 8] for n in range(8))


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
        with m.If(steps):
            m.d.sync += step.eq(step + 1)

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

        half = Signal()
        m.d.sync += half.eq(half ^ pass_ends)
        is_second = half_rounds[0]
        a, b, c, d, last_word = (_Word(m, name, step, half) for name in [*"abcd", "last_word"])
        m.d.comb += tag.payload.eq(a.byte ^ b.byte ^ c.byte ^ d.byte)

        keys = self._key_bytes(m, step)
        initial = [
            Const(int.from_bytes(word), 8 * _STEPS).word_select(step, 8) ^ keys[n % 2]
            for n, word in enumerate(_INITIAL)
        ]
        a_b, c_d = _serial_sums(m, [(a.byte, b.byte), (c.byte, d.byte)], step)
        rotated_b = Mux(is_second, *map(b.rotated, _B_ROTATIONS[::-1]))
        rotated_d = Mux(is_second, *map(d.rotated, _D_ROTATIONS[::-1]))
        mixed = [c_d, rotated_b ^ a_b, a_b, rotated_d ^ c_d]
        closing = (fsm.ongoing("Close") & (step == 0)).replicate(8)
        fed = [a.byte ^ last_word.byte, b.byte, c.byte ^ closing, d.byte ^ absorbed]
        mixes = fsm.ongoing("Rounds")
        for word, first, *later in zip((a, b, c, d), initial, mixed, fed, strict=True):
            place = Cat(step[:2], step[2] ^ mixes) if word is c else step  # rotl(a + b, 32)
            word.write(Mux(fsm.ongoing("Key"), first, Mux(mixes, *later)), steps, place)
        # Rounds have an even number of passes, so it is still in the right half after them.
        last_word.write(absorbed, steps & ~mixes, step)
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


def _serial_sums(m: Module, pairs: list[tuple[Value, Value]], step: Value) -> list[Value]:
    """A byte of the sum of each pair of words, in a pass that does not stall.

    They share one long adder, which gets a carry chain where two short ones would become slow LUTs.
    """
    carries = Signal(len(pairs))
    # A carry that is added to itself goes into the bytes above. That bit shows the one from below.
    ones, others = (Cat(zip(carries, each, strict=True)) for each in zip(*pairs, strict=True))
    total = (ones + others)[1:]
    m.d.sync += carries.eq(Mux(step == _STEPS - 1, 0, total[8::9]))
    return [total[9 * n :][:8] for n in range(len(pairs))]
