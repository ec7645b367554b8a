"""The ports of a frame store, and of the memory behind it.

              +------------- FrameStore -------------+
    write --> | policy --draw-->  PixelMemory        |
    reads --> |        --fetch->              -------|--> pixels
              +--------------------------------------+

The memory has two or three slots for each pixel, one for each buffer. The policy decides which slot
a write goes to and which a read comes from.
"""

from abc import abstractmethod

from amaranth import Module, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.pixel_path import color_layout, pixel_layout
from rxcard.gateware.streams import skid_buffer
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.tiles import WORD_BITS


class WriteAction(enum.Enum, shape=2):
    """What a transfer on the write port asks for."""

    PIXEL = 0
    """Set the pixel at (x, y) of the frame being drawn."""
    SHOW = 1
    """The frame is whole: show it from the next frame boundary."""
    DISCARD = 2
    """Forget what was drawn since the last SHOW."""


def write_layout(frame: StorePlan | CanvasWindow) -> data.StructLayout:
    """The payload of the write port: a pixel, or the SHOW or DISCARD that must end each frame."""
    return data.StructLayout(
        {
            "color": color_layout(frame.channels),
            "x": range(frame.width),
            "y": range(frame.height),
            "action": WriteAction,
        }
    )


def write_signature(frame: StorePlan | CanvasWindow) -> stream.Signature:
    return stream.Signature(write_layout(frame))


def read_layout(addresses: int, tag: ShapeLike) -> data.StructLayout:
    """A read of address `y * stride + x`. `first` marks a frame boundary."""
    return data.StructLayout({"address": range(addresses), "first": 1, "tag": Shape.cast(tag)})


class PixelMemory(wiring.Component):
    """The base of the memories: a few slots for each pixel, a port to display and a port to draw.

    Each port is served in order. Between the two ports there is no order, except as the two
    `drained` flags promise.

    Members
    -------
    fetch: the display's reads, which come back as `pixels`.
    draw: writes, and with `read_back` set, reads that come back as `read_back_data`.
    read_back_data: no more than `read_back_depth` may be outstanding.
    fetch_drained, draw_drained: all that this port has taken is ahead of the other's next access.
    faulty: the memory has failed its self-test.
    """

    fetch: stream.Interface
    pixels: stream.Interface
    draw: stream.Interface
    read_back_data: stream.Interface
    fetch_drained: Signal
    draw_drained: Signal
    faulty: Signal

    def __init__(self, *, words: int, channels: int, tag: ShapeLike, read_back_depth: int) -> None:
        self.read_back_depth = read_back_depth
        color = color_layout(channels)
        fetch = data.StructLayout({"word": range(words), "tag": Shape.cast(tag)})
        draw = data.StructLayout({"word": range(words), "color": color, "read_back": 1})
        super().__init__(
            {
                "fetch": In(stream.Signature(fetch)),
                "pixels": Out(stream.Signature(pixel_layout(channels, 8, tag))),
                "draw": In(stream.Signature(draw)),
                "read_back_data": Out(stream.Signature(color)),
                "fetch_drained": Out(1),
                "draw_drained": Out(1),
                "faulty": Out(1),
            }
        )

    @abstractmethod
    def locate(self, address: Value, slot: Value) -> Value:
        """The word that holds one slot of a pixel."""

    def join(self, m: Module, located: stream.Interface, port: stream.Interface) -> None:
        """Add the registers that this memory needs between `locate` and one of its ports."""
        skid_buffer(m, located, port)

    @abstractmethod
    def elaborate(self, platform: object) -> Module: ...


class FrameStore(wiring.Component):
    """The base of both policies. Frames go in through `write`, with their pixels in any order.

    `reads` come back in order, as `pixels`. The frame that is read changes only at a read marked
    `first`, so no frame is ever torn. A write outside the frame is ignored. With `preloaded`, slot
    0 of the memory holds a frame from the start.

    Members
    -------
    patient: the writer can wait, so a frame that finds no room is stalled, and not dropped.
    has_frame: some frame has been completed. Until then, what is read is undefined.
    shown: strobe; a new frame has become the one that is read.
    dropped: strobe; a whole frame was replaced by a newer one before it was read.
    memory_faulty: the memory has failed its self-test, and reads as black.
    """

    write: stream.Interface
    reads: stream.Interface
    pixels: stream.Interface
    patient: Signal
    has_frame: Signal
    shown: Signal
    dropped: Signal
    memory_faulty: Signal

    def __init__(
        self, plan: StorePlan, memory: PixelMemory, *, tag: ShapeLike, preloaded: bool = False
    ) -> None:
        self._plan = plan
        self._tag = tag
        self._preloaded = preloaded
        self.memory = memory
        super().__init__(
            {
                "write": In(write_signature(plan)),
                "reads": In(stream.Signature(read_layout(plan.stride * plan.height, tag))),
                "pixels": Out(stream.Signature(pixel_layout(plan.channels, 8, tag))),
                "patient": In(1),
                "has_frame": Out(1),
                "shown": Out(1),
                "dropped": Out(1),
                "memory_faulty": Out(1),
            }
        )


def scratch_signature(words: int) -> wiring.Signature:
    """A driver's port to SDRAM words of its own, where BCM keeps bit planes. The driver's view.

    `reads` come back in order as `words`, which wait to be taken. `written` says that every write
    taken so far is ahead of any later read.
    """
    write = data.StructLayout({"address": range(words), "word": WORD_BITS})
    return wiring.Signature(
        {
            "writes": Out(stream.Signature(write)),
            "reads": Out(stream.Signature(data.StructLayout({"address": range(words)}))),
            "words": In(stream.Signature(WORD_BITS)),
            "written": In(1),
        }
    )
