"""The headers from which a universal card's replies take their addresses."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, memory

from rxcard.gateware.counters import choose
from rxcard.gateware.inputs.ethernet.buffers import DESCRIPTOR_OFFSET
from rxcard.gateware.inputs.ethernet.headers import SHORT_WORDS
from rxcard.gateware.inputs.ethernet.setup import QuotedPart
from rxcard.gateware.parameters import block_read
from rxcard.gateware.streams import delayed

_PLACE = data.StructLayout({"byte": 2, "word": range(SHORT_WORDS), "keeper": 3})


def place_of_quote(part: QuotedPart) -> int:
    """That of its first byte. The others follow."""
    word, byte = divmod(part.offset - DESCRIPTOR_OFFSET, 4)
    assert word > 0 and 4 * word + byte + part.size <= 4 * SHORT_WORDS
    return _PLACE.const({"byte": byte, "word": word, "keeper": part.keeper}).as_bits()


def quoted_byte(m: Module, header: Any, keeps: Sequence[Value], place: Value) -> Value:
    """The byte at `place`, a cycle later and straight from a block RAM.

    Each header is written to the page of keeper 0 as it passes. The other keepers have a strobe in
    `keeps`, with which they exchange pages with that one, so nothing is copied. A frame may be kept
    once, from when it is parsed until it is released.
    """
    count = 1 + len(keeps)
    pages = [Signal(range(count), init=n, name=f"page{n}") for n in range(count)]
    for page, strobe in zip(pages[1:], keeps, strict=True):
        with m.If(delayed(m, strobe)):
            m.d.sync += [page.eq(pages[0]), pages[0].eq(page)]

    attrs: Any = {"ram_style": "block"}
    ram = memory.Memory(shape=8, depth=count * SHORT_WORDS * 4, init=[], attrs=attrs)
    m.submodules.headers = ram
    word = Signal(range(SHORT_WORDS))  # It rests at 0, which nobody quotes.
    m.d.sync += word.eq(word + (header.at[0] | word.any()))
    for byte in range(4):  # Yosys joins these into one wide port.
        write = ram.write_port()
        m.d.comb += [write.en.eq(1), write.addr.eq(Cat(Const(byte, 2), word, pages[0]))]
        m.d.comb += write.data.eq(header.word.word_select(3 - byte, 8))

    wanted = _PLACE(place)
    return block_read(m, ram, Cat(wanted.byte, wanted.word, choose(pages, wanted.keeper)))
