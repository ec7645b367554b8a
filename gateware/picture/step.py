"""What the steps of the color pipeline have in common."""

from abc import abstractmethod
from collections.abc import Iterable

from amaranth import Cat, Module, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.stores.interface import color_layout
from rxcard.gateware.streams import link


class Step(wiring.Component):
    """Pixels go from `i` to `o` with their tags. `channels` and `bits` describe those of `o`.

    A step's stages all move at once, in the cycles in which `o.ready` is high, so that a stall
    takes no logic however many steps there are. `o.ready` must not wait for `o.valid`.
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


def handshake(m: Module, source: stream.Interface, sink: stream.Interface) -> None:
    """Join two streams but for their payloads."""
    m.d.comb += [sink.valid.eq(source.valid), source.ready.eq(sink.ready)]


def advance(
    m: Module, source: stream.Interface, colors: Iterable[Value], name: str
) -> stream.Interface:
    """The next stage of `source`: registers that hold `colors`, of one width, and its tag."""
    colors = list(colors)
    tag = source.payload.tag
    held = link(tagged(len(colors), len(colors[0]), tag.shape()), name)
    m.d.comb += source.ready.eq(held.ready)
    with m.If(source.ready):
        m.d.sync += [
            held.valid.eq(source.valid),
            held.payload.color.as_value().eq(Cat(colors)),
            held.payload.tag.eq(tag),
        ]
    return held
