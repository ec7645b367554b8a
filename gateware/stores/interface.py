"""What every frame store looks like from outside."""

from amaranth import Shape, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store import StorePlan


class Action(enum.Enum, shape=2):
    """What a transfer on the write port asks for."""

    PIXEL = 0
    """Set the pixel at (x, y) of the frame being drawn."""
    SHOW = 1
    """The frame is whole: show it from the next frame boundary."""
    DISCARD = 2
    """Forget what was drawn since the last SHOW."""


def color_layout(channels: int = 3, bits: int = 8) -> data.ArrayLayout:
    """Red, green, blue and perhaps white, with red in the low bits."""
    return data.ArrayLayout(bits, channels)


def write_layout(width: int, height: int, channels: int = 3) -> data.StructLayout:
    """The payload of the write port."""
    return data.StructLayout(
        {"color": color_layout(channels), "x": range(width), "y": range(height), "action": Action}
    )


def read_layout(addresses: int, tag: ShapeLike) -> data.StructLayout:
    """A read of address `y * stride + x`. `first` marks a frame boundary."""
    return data.StructLayout({"address": range(addresses), "first": 1, "tag": Shape.cast(tag)})


def pixel_layout(channels: int, bits: int, tag: ShapeLike) -> data.StructLayout:
    """A pixel on its way to the panels, with the tag of the read that fetched it."""
    return data.StructLayout({"color": color_layout(channels, bits), "tag": Shape.cast(tag)})


class FrameStore(wiring.Component):
    """Frames go in through `write`, in any pixel order. `reads` come back in order, as `pixels`.

    The frame that is read changes only at a read marked `first`, so no frame is ever torn.
    A write outside the frame is ignored.

    Members
    -------
    has_frame: some frame has been completed. Until then, what is read is undefined.
    shown: strobe; a new frame has become the one that is read.
    dropped: strobe; a whole frame was replaced by a newer one before it was read.
    memory_faulty: the memory has failed its self-test, and reads as black.
    """

    write: stream.Interface
    reads: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    shown: Signal
    dropped: Signal
    memory_faulty: Signal

    def __init__(self, plan: StorePlan, *, tag: ShapeLike) -> None:
        super().__init__(
            {
                "write": In(stream.Signature(write_layout(plan.width, plan.height, plan.channels))),
                "reads": In(stream.Signature(read_layout(plan.stride * plan.height, tag))),
                "pixels": Out(stream.Signature(pixel_layout(plan.channels, 8, tag))),
                "has_frame": Out(1),
                "shown": Out(1),
                "dropped": Out(1),
                "memory_faulty": Out(1),
            }
        )
