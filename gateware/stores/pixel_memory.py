"""The memory behind a frame store, which knows of pixels but not of frames."""

from abc import abstractmethod

from amaranth import Module, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.stores.interface import color_layout, pixel_layout


class PixelMemory(wiring.Component):
    """A few slots for each pixel, and two ports: one for the display and one for drawing.

    Each port is served in order. Between the two, only `fetched` and `drawn` promise an order.

    Members
    -------
    fetch: the display's reads, which come back as `pixels`.
    draw: writes, and with `recall` set, reads that come back as `recalled`.
    recalled: no more than `recall_depth` may be outstanding.
    fetched, drawn: all that the port has taken is ahead of whatever the other one takes next.
    faulty: the memory has failed its self-test.
    """

    fetch: stream.Interface
    pixels: stream.Interface
    draw: stream.Interface
    recalled: stream.Interface
    fetched: Signal
    drawn: Signal
    faulty: Signal

    def __init__(self, *, words: int, channels: int, tag: ShapeLike, recall_depth: int) -> None:
        self.recall_depth = recall_depth
        color = color_layout(channels)
        fetch = data.StructLayout({"word": range(words), "tag": Shape.cast(tag)})
        draw = data.StructLayout({"word": range(words), "color": color, "recall": 1})
        super().__init__(
            {
                "fetch": In(stream.Signature(fetch)),
                "pixels": Out(stream.Signature(pixel_layout(channels, 8, tag))),
                "draw": In(stream.Signature(draw)),
                "recalled": Out(stream.Signature(color)),
                "fetched": Out(1),
                "drawn": Out(1),
                "faulty": Out(1),
            }
        )

    @abstractmethod
    def locate(self, address: Value, slot: Value) -> Value:
        """The word that holds one slot of a pixel."""

    @abstractmethod
    def elaborate(self, platform: object) -> Module: ...
