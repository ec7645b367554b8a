"""The stages of the color pipeline, apart from the gamma LUT and the power limit."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, either, is_less
from rxcard.gateware.pixel_path import color_layout, line_signature
from rxcard.gateware.streams import fires, forward, handshake, local_stream
from rxcard.planner.color import FACTOR_BITS, UNITY


class ColorStage(wiring.Component):
    """The base of the stages. Pixels go from `i` to `o` with their tags.

    `channels` and `bits` describe the pixels of `o`, where they differ from those of `i`. All of a
    stage's registers move at once, in the cycles in which `o.ready` is high, so a stall takes no
    logic however long the pipeline is. Therefore `o.ready` must not wait for `o.valid`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(
        self,
        pixel: data.StructLayout,
        *,
        channels: int = 0,
        bits: int = 0,
        **members: wiring.Member,
    ) -> None:
        given_channels, given_bits = dimensions(pixel)
        result = tagged(channels or given_channels, bits or given_bits, pixel["tag"].shape)
        streams = {"i": In(stream.Signature(pixel)), "o": Out(stream.Signature(result))}
        super().__init__(streams | members)

    @abstractmethod
    def elaborate(self, platform: object) -> Module: ...


def tagged(channels: int, bits: int, tag: ShapeLike) -> data.StructLayout:
    """A pixel whose tag has named fields."""
    return data.StructLayout({"color": color_layout(channels, bits), "tag": tag})


def dimensions(pixel: data.StructLayout) -> tuple[int, int]:
    """The number of a pixel's channels, and the width of each."""
    color = pixel["color"].shape
    assert isinstance(color, data.ArrayLayout)
    return color.length, color.size // color.length


def next_stage(
    m: Module, source: stream.Interface, colors: Iterable[Value], name: str
) -> stream.Interface:
    """Register `colors`, all of one width, with the tag and `valid` of `source`."""
    colors = list(colors)
    tag = source.payload.tag
    held = local_stream(tagged(len(colors), len(colors[0]), tag.shape()), name)
    m.d.comb += source.ready.eq(held.ready)
    with m.If(source.ready):
        m.d.sync += [
            held.valid.eq(source.valid),
            held.payload.color.as_value().eq(Cat(colors)),
            held.payload.tag.eq(tag),
        ]
    return held


def line_count(lines: int) -> range:
    """For more line requests than scan-out and any store can hold: that may be a whole frame's."""
    return range(max(64, lines + 1))


class FrameMarker(wiring.Component):
    """Finds the first pixel of each frame, by counting line requests and the lines that come back.

    The requests pass through unchanged, and synthesis removes the counters if no output is used. A
    frame that is asked for before the previous one has begun to arrive counts as part of that one.

    Members
    -------
    arrives, last: a pixel comes back in this cycle, and it ends its line.
    first: the next pixel to arrive begins a frame.
    blacked: `black`, as it was when that pixel's frame was asked for.
    """

    lines: stream.Interface
    source_lines: stream.Interface
    arrives: Signal
    last: Signal
    black: Signal
    first: Signal
    blacked: Signal

    def __init__(self, lines: int) -> None:
        self._lines = lines
        super().__init__(
            {
                "lines": In(line_signature(lines)),
                "source_lines": Out(line_signature(lines)),
                "arrives": In(1),
                "last": In(1),
                "black": In(1),
                "first": Out(1),
                "blacked": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        forward(m, self.lines, self.source_lines)
        asked = Signal(line_count(self._lines))
        answered = Signal.like(asked)
        boundary = Signal.like(asked)
        coming = Signal()
        coming_black = Signal()
        is_black = Signal()
        m.d.comb += [
            self.first.eq(coming & (answered == boundary)),
            self.blacked.eq(Mux(self.first, coming_black, is_black)),
        ]
        with m.If(self.arrives & self.last):
            m.d.sync += answered.eq(answered + 1)
        with m.If(self.arrives & self.first):
            m.d.sync += [coming.eq(0), is_black.eq(coming_black)]
        with m.If(fires(self.lines)):
            m.d.sync += asked.eq(asked + 1)
            with m.If(self.lines.payload.first & ~coming):
                m.d.sync += [coming.eq(1), boundary.eq(asked), coming_black.eq(self.black)]
        return m


DOWN, NEAREST, UP = 0, UNITY // 2, UNITY - 1
"""Values for `Scaler.rounding`."""

Factors: TypeAlias = Any
"""A view of `factor_layout`. The stubs do not know that a view can be iterated."""


def factor_layout(channels: int) -> data.ArrayLayout:
    """A factor for each color, from 0 to `UNITY`."""
    return data.ArrayLayout(FACTOR_BITS + 1, channels)


class Scaler(ColorStage):
    """Multiplies each color by a factor, for gain or brightness. `UNITY` changes nothing.

    It takes a pixel a cycle, with a latency of three: operands, products, rounding. With
    `feeds_scaler` it leaves out the last register, since the next one begins with its own.

    Members
    -------
    takes_factors: `factors` hold from the pixel at `i` on. While it is low, the last ones stay.
    rounding: added to each product before its fraction is dropped.
    """

    factors: Factors
    takes_factors: Signal
    rounding: Signal

    def __init__(self, pixel: data.StructLayout, *, feeds_scaler: bool = False) -> None:
        self._channels, self._bits = dimensions(pixel)
        self._feeds_scaler = feeds_scaler
        super().__init__(
            pixel,
            factors=In(factor_layout(self._channels)),
            takes_factors=In(1, init=1),
            rounding=In(FACTOR_BITS, init=NEAREST),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        factors: Factors = Signal(factor_layout(self._channels), init=[UNITY] * self._channels)
        with m.If(fires(self.i) & self.takes_factors):
            m.d.sync += factors.eq(self.factors)
        words = next_stage(m, self.i, self.i.payload.color, "words")

        width = FACTOR_BITS + self._bits
        pairs = zip(words.payload.color, factors, strict=True)
        products = next_stage(m, words, ((a * b)[:width] for a, b in pairs), "products")
        sums = ((product + self.rounding)[FACTOR_BITS:width] for product in products.payload.color)
        if self._feeds_scaler:
            handshake(m, products, self.o)
            m.d.comb += self.o.payload.eq(Cat(*sums, products.payload.tag))
        else:
            forward(m, next_stage(m, products, sums, "rounded"), self.o)
        return m


class WhiteExtractor(ColorStage):
    """Makes RGBW of RGB: moves what red, green and blue have in common to the white channel.

    It takes a pixel a cycle, with a latency of three. The words must be linear light. Unless it is
    `enabled` it moves nothing, and a pixel keeps any white of its own.
    """

    def __init__(self, pixel: data.StructLayout, enabled: Parameter = 1) -> None:
        self._enabled = enabled
        super().__init__(pixel, channels=4)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        given = red, green, *_ = [*self.i.payload.color]
        least = Value.cast(either(self._enabled, lesser_of(red, green), 0))
        two = next_stage(m, self.i, [*given, least], "two")
        *given, least = two.payload.color
        three = next_stage(m, two, [*given, lesser_of(least, given[2])], "three")
        *given, least = three.payload.color
        rests = [(color - least)[: len(least)] for color in given[:3]]
        white = given[3] | least if given[3:] else least
        forward(m, next_stage(m, three, [*rests, white], "parted"), self.o)
        return m


def lesser_of(a: Value, b: Value) -> Value:
    return Mux(is_less(a, b), a, b)


_PLACE_BITS = 8


class Dither(ColorStage):
    """Temporal dithering: drops each word's low `bits`, so that `2 ** bits` frames average to it.

    The threshold is the frame count with its bits reversed, so a half alternates in every frame and
    only the faintest steps are slow. Neighbors along a line are out of step, which keeps the wall's
    total light steady. A line that is read again within a frame comes out the same.

    It takes a pixel a cycle, with a latency of one. A word's top value must leave room for the
    rounding.
    """

    def __init__(self, pixel: data.StructLayout, bits: int) -> None:
        self._dropped = bits
        super().__init__(pixel, bits=dimensions(pixel)[1] - bits)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        threshold = dither_threshold(m, self.i, self._dropped)
        words = ((word + threshold)[self._dropped : len(word)] for word in self.i.payload.color)
        forward(m, next_stage(m, self.i, words, "rounded"), self.o)
        return m


def dither_threshold(m: Module, pixels: stream.Interface, bits: int) -> Value:
    """What `Dither` adds to the pixel on offer. Its top bits are the threshold of fewer `bits`."""
    tag = pixels.payload.tag
    frame = Signal(bits)
    next_frame = Signal(bits, init=1)
    place = Signal(_PLACE_BITS, init=1)
    offset = Signal(bits)
    with m.If(fires(pixels)):
        # The Gray decoding of a count changes its lowest bit with any one bit of the count,
        # so neighbors differ whatever the number of lanes between them.
        decoded = Cat(place[n:].xor() for n in range(bits))
        m.d.sync += [place.eq(Mux(tag.last, 1, place + 1)), offset.eq(Mux(tag.last, 0, decoded))]
        with m.If(tag.first):
            m.d.sync += [frame.eq(next_frame), next_frame.eq(next_frame + 1)]
    return (Mux(tag.first, next_frame, frame) ^ offset)[::-1]


BYTE = 8


class ChipCurve(ColorStage):
    """For chips that apply a gamma curve of their own: turns linear light back into their bytes.

    It finds the highest byte whose threshold the word reaches, by bisection. All colors are
    searched at once, each in a block RAM of its own.

        IDLE     Wait for a pixel.
        READ     Read the threshold of the byte so far, with the trial bit set.
        COMPARE  Keep that bit if the word reaches the threshold. Repeat for all eight bits.
        OFFER    Hold the result until it is taken.

    A pixel waits at `i` all that time, so unlike other stages this one is ready only once it has
    been offered a pixel.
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
