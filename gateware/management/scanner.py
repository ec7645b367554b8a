"""Follows a configuration's image as its bytes go by. planner/universal/image.py has the format."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.crc import CRC_RESIDUE, CRC_START, advance_crc
from rxcard.planner.parameters import WORD_BITS
from rxcard.planner.universal.image import IMAGE_FORMAT, IMAGE_HEADER, IMAGE_MARK

_HEADER_WORDS = IMAGE_HEADER.size // 4
_SHORTEST_WORDS = 8
"""The header, the length of the sources, and the CRC."""


class ImageScanner(wiring.Component):
    """Takes up to a byte in a cycle. Reset it before each image.

    Members
    -------
    parameters: the words of the parameters, whether or not the image will prove whole.
    past_parameters: they have all gone by.
    ended: the image has, or its header is wrong. From then on the rest stay as they are.
    whole: it is of this layout, its parts fit into it, and its CRC holds.
    picture_start, picture_end: where its picture lies, in words.
    is_named: its last word is `named`.
    in_image: the byte on `i` is not past its end. `place` says where it lies in its word.
    crc_holds: the bytes so far end in their own CRC, whether they are an image or not.
    """

    i: stream.Interface
    parameters: stream.Interface
    past_parameters: Signal
    ended: Signal
    whole: Signal
    named: Signal
    is_named: Signal
    in_image: Signal
    place: Signal
    picture_start: Signal
    picture_end: Signal
    crc_holds: Signal

    def __init__(self, layout: int, most_words: int) -> None:
        self._layout, self._most_words = layout, most_words
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "parameters": Out(stream.Signature(WORD_BITS, always_ready=True)),
                "past_parameters": Out(1),
                "ended": Out(1),
                "whole": Out(1),
                "named": In(WORD_BITS),
                "is_named": Out(1),
                "in_image": Out(1),
                "place": Out(2),
                "picture_start": Out(range(most_words)),
                "picture_end": Out(range(most_words)),
                "crc_holds": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        crc = Signal(32, init=CRC_START)
        word = Signal(WORD_BITS, reset_less=True)
        place = self.place
        is_word = Signal()
        m.d.sync += is_word.eq(self.i.valid & place.all() & ~self.ended)
        with m.If(self.i.valid):
            m.d.sync += [crc.eq(advance_crc(crc, self.i.payload)), place.eq(place + 1)]
            m.d.sync += word.eq(Cat(self.i.payload, word))
        m.d.comb += self.crc_holds.eq(crc == CRC_RESIDUE)

        # A word takes four cycles, in which the comparisons of its number settle.
        number = Signal(range(self._most_words + 1))
        length = Signal.like(number)
        parts_end = Signal(len(number) + 1, init=_HEADER_WORDS)
        header = Signal(_HEADER_WORDS, init=1)  # One-hot, and empty in the body
        in_body = Signal()
        is_last = Signal()
        parts_fit = Signal()
        following = (number + 1)[: len(number)]
        m.d.sync += is_last.eq(in_body & (following == length))
        with m.If(in_body & (number == self.picture_start)):
            m.d.sync += self.past_parameters.eq(1)
        m.d.comb += self.in_image.eq(~self.ended & ~(is_word & is_last))
        m.d.comb += [self.picture_end.eq(parts_end), self.parameters.payload.eq(word)]
        m.d.comb += self.parameters.valid.eq(is_word & in_body & ~self.past_parameters)

        is_large = word[len(number) :].any() | word[len(number) - 1] & word[: len(number) - 1].any()
        fixed = int.from_bytes(IMAGE_MARK), IMAGE_FORMAT, self._layout
        is_short = ~word[_SHORTEST_WORDS.bit_length() - 1 : len(number)].any()
        is_wrong = Cat(*(word != each for each in fixed), is_large | is_short, is_large, is_large)
        with m.If(is_word):
            m.d.sync += [number.eq(following), header.eq(header << 1)]
            m.d.sync += self.is_named.eq(word == self.named)
            with m.If((header & is_wrong).any()):
                m.d.sync += self.ended.eq(1)
            with m.If(header[3]):
                m.d.sync += length.eq(word)
            with m.If(header[4:].any()):
                m.d.sync += parts_end.eq(parts_end + word[: len(number)])
            with m.If(header[5]):
                m.d.sync += [self.picture_start.eq(parts_end), in_body.eq(1)]
            with m.If(in_body & (number == parts_end)):
                m.d.sync += parts_fit.eq(1)
            with m.If(is_last):
                m.d.sync += [self.ended.eq(1), self.whole.eq(parts_fit & self.crc_holds)]
        return m
