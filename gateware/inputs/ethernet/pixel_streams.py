"""The payloads of the streams between the protocol handlers and the frame store.

    payload   made by                    what it is
    run       DDP, Art-Net, sACN         bytes of a packet, bound for a byte offset of the canvas
    span      OffsetDivider, Colorlight  bytes of a packet, bound for pixel (x, y) and onwards
    unpacked  PixelUnpacker              an event whose pixel may still lack some channels
    event     PixelJoiner                one pixel of the window, or a sync, a loss or a new sender

The canvas is the whole picture that senders draw, and the window is this wall's part of it. A
sample is one color of one pixel. Packets need not hold whole pixels, so one may be split over two.
"""

from typing import Any

from amaranth import Module, Mux, Value
from amaranth.lib import data, enum

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.counters import Parameter, is_less
from rxcard.gateware.inputs.ethernet.mac import LENGTH_BITS
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.pixel_path import color_layout
from rxcard.gateware.streams import delayed
from rxcard.planner.link_parameters import UniverseParameters

_PIXEL_BYTE_BITS = 3
"""The longest pixel is RGBW of 16 bits."""


class SyncMode(enum.Enum, shape=1):
    """Whether pixels wait for a sync packet before they are shown."""

    AUTO = 0
    """They do if their sender has sent one lately. If not, they are shown once the frame is
    whole."""
    REQUIRED = 1
    """They always do."""


class EventKind(enum.Enum, shape=2):
    """What the frame delimiter is told, in the order in which it happened on the wire."""

    PIXEL = 0
    SYNC = 1
    LOSS = 2
    """Packets were lost here for lack of room."""
    NEW_SENDER = 3
    """The sender has ended, or another has taken its place."""


RUN_INFO = data.StructLayout(
    {
        "rgbw": 1,
        "sixteen_bit": 1,
        "colorlight": 1,
        "sync_mode": SyncMode,
        "sync": 1,
        "empty": 1,
        "is_universe": 1,
        "block": 16,
        "blocks_on": 3,
    }
)
"""What a handler says about the pixels of a run or a span.

`sixteen_bit` samples take two bytes. `colorlight` pixels have their own color order, and end with
the row. With `sync`, a sync follows the pixels. If `empty`, there are none, whatever the count.

A packet begins in its `block`, and the next one `blocks_on` from there. A block is a universe,
counted from the window's first, or 256 bytes of DDP.
"""


def pixel_number_bits(limits: CanvasWindow) -> int:
    """Enough to number the canvas's pixels down to the window's last row, and for a row below."""
    return max((limits.canvas_width * limits.bottom - 1).bit_length(), limits.row_bits)


def run_layout(setup: LinkSetup) -> data.StructLayout:
    """`count` bytes, at `address` in the packet, that belong at byte `offset` of the canvas."""
    offset_bits = pixel_number_bits(setup.limits) + _PIXEL_BYTE_BITS
    return data.StructLayout(
        {"offset": offset_bits, "address": LENGTH_BITS, "count": LENGTH_BITS, "info": RUN_INFO}
    )


def span_layout(setup: LinkSetup) -> data.StructLayout:
    """The same for the canvas's pixel (x, y), whose `missing` bytes were in an earlier packet."""
    return data.StructLayout(
        {
            "x": setup.limits.column_bits,
            "y": setup.limits.row_bits,
            "missing": _PIXEL_BYTE_BITS,
            "address": LENGTH_BITS,
            "count": LENGTH_BITS,
            "info": RUN_INFO,
        }
    )


def event_layout(setup: LinkSetup) -> data.StructLayout:
    """A pixel of the window, or another `EventKind`.

    A `partial` pixel is split, and its other part has not come. It counts as received, but is not
    written. `unfinished` is set if the pixel's last sample belongs to a later packet. For Art-Net
    and sACN, `samples` says how many of the pixel's samples this packet has.
    """
    return data.StructLayout(
        {
            "color": color_layout(setup.limits.channels),
            "x": range(setup.limits.width),
            "y": range(setup.limits.height),
            "kind": EventKind,
            "partial": 1,
            "sync_mode": SyncMode,
            "first_of_packet": 1,
            "unfinished": 1,
            "in_last_column": 1,
            "in_last_row": 1,
            "is_universe": 1,
            "block": range(max(setup.universes, setup.split_slots)),
            "samples": 3 if setup.universes else 0,
        }
    )


def unpacked_layout(setup: LinkSetup) -> data.StructLayout:
    """An event whose pixel has only the `present` channels. It is split `blocks_on` its block."""
    return data.StructLayout(
        {"event": event_layout(setup), "present": setup.limits.channels, "blocks_on": 3}
    )


def at_most(count: Value, most: Parameter) -> Value:
    """The lesser of the two. Its comparator is no wider than `most`."""
    most = Value.cast(most)
    low, high = count[: len(most)], count[len(most) :]
    return Mux(high.any() | is_less(most, low), most, low)


def place_universe(
    m: Module,
    setup: LinkSetup,
    run: Any,
    *,
    universes: UniverseParameters[Parameter],
    universe: Value,
    claimed: Value,
    room: Value,
) -> tuple[Value, Value]:
    """Make a run of an Art-Net or sACN universe. It is valid as the header has been parsed.

    The run's count is the least of what the header has `claimed`, what the packet has `room` for,
    and a universe. Returns, a cycle after the fields, whether the universe reaches the window, and
    its index among those that do.
    """
    parameters = setup.parameters
    channels = parameters.universe_channels
    ours = delayed(m, (universe >= universes.first) & (universe <= universes.last))
    index = delayed(m, (universe - universes.first)[: (setup.universes - 1).bit_length()])
    on_canvas = delayed(m, index + parameters.skipped_universes)
    most = delayed(m, at_most(room[:LENGTH_BITS], channels))
    m.d.sync += run.count.eq(at_most(claimed, most))
    offset = delayed(m, on_canvas * channels, 0 if isinstance(channels, int) else 1)
    m.d.comb += [
        run.offset.eq(offset),
        run.info.rgbw.eq(parameters.window.takes_rgbw),
        run.info.is_universe.eq(1),
        run.info.block.eq(index),
        run.info.blocks_on.eq(1),
    ]
    return ours, index
