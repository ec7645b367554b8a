"""The payloads of the streams between the protocol handlers and the frame store.

    payload   made by                    what it is
    run       DDP, Art-Net, sACN         bytes of a packet, bound for a byte offset of the canvas
    span      OffsetDivider, Colorlight  samples of a packet, bound for pixel (x, y) and onwards
    unpacked  PixelUnpacker              an event whose pixel may still lack some channels
    event     PixelJoiner                one pixel of the window, or a sync, a loss or a new sender

The canvas is the whole picture that senders draw, and the window is this wall's part of it. A
sample is one color of one pixel. Packets need not hold whole pixels, so one may be split over two.
"""

from typing import Any

from amaranth import Module, Mux, Value
from amaranth.lib import data, enum

from rxcard.gateware.counters import Parameter
from rxcard.gateware.inputs.ethernet.mac import LENGTH_BITS
from rxcard.gateware.inputs.ethernet.setup import (
    LinkSetup,
)
from rxcard.gateware.pixel_path import color_layout
from rxcard.gateware.streams import delayed
from rxcard.planner.link_parameters import UniverseParameters

LONGEST_PIXEL_BYTES = 8


class SyncMode(enum.Enum, shape=1):
    """Whether pixels wait for a sync packet before they are shown."""

    AUTO = 0
    """They do if their sender has sent one lately. If not, they are shown once the frame is
    whole."""
    REQUIRED = 1
    """They always do."""


class EventKind(enum.Enum, shape=3):
    """What the frame delimiter is told, in the order in which it happened on the wire."""

    PIXEL = 0
    PARTIAL = 1
    """A split pixel whose other part has not come. It counts as received, but is not written."""
    SYNC = 2
    LOSS = 3
    """Packets were lost here for lack of room."""
    NEW_SENDER = 4
    """The sender has ended, or another has taken its place."""


RUN_INFO = data.StructLayout(
    {
        "rgbw": 1,
        "sixteen_bit": 1,
        "colorlight": 1,
        "sync_mode": SyncMode,
        "sync": 1,
        "is_universe": 1,
        "universe": 16,
    }
)
"""What a handler says about the pixels of a run or a span.

`sixteen_bit` samples take two bytes. `colorlight` pixels have their own color order, and end with
the row. With `sync`, a sync follows the pixels, of which there may be none. `universe` counts from
the window's first.
"""


def run_layout(setup: LinkSetup) -> data.StructLayout:
    """`count` bytes, at `address` in the packet, that belong at byte `offset` of the canvas."""
    offsets = setup.limits.canvas_width * setup.limits.bottom * LONGEST_PIXEL_BYTES
    return data.StructLayout(
        {"offset": range(offsets), "address": LENGTH_BITS, "count": LENGTH_BITS, "info": RUN_INFO}
    )


def span_layout(setup: LinkSetup) -> data.StructLayout:
    """`samples` from the canvas's pixel (x, y) on. The first `missing` were in an earlier packet.

    `address` is where in the packet that pixel would begin. `split_slots` are the joiner's slots
    for a split pixel at the span's start and at its end.
    """
    return data.StructLayout(
        {
            "x": setup.limits.column_bits,
            "y": setup.limits.row_bits,
            "address": LENGTH_BITS,
            "samples": LENGTH_BITS,
            "missing": 2,
            "split_slots": data.ArrayLayout(range(setup.split_slots), 2),
            "info": RUN_INFO,
        }
    )


def event_layout(setup: LinkSetup) -> data.StructLayout:
    """A pixel of the window, or another `EventKind`.

    `unfinished` is set if the pixel's last sample belongs to a later packet. For Art-Net and sACN,
    `samples` says how many of the pixel's samples this packet has.
    """
    return data.StructLayout(
        {
            "color": color_layout(setup.limits.channels),
            "x": range(setup.limits.width),
            "y": range(setup.limits.height),
            "kind": EventKind,
            "sync_mode": SyncMode,
            "first_of_packet": 1,
            "unfinished": 1,
            "is_universe": 1,
            "universe": range(setup.universes or 1),
            "samples": 3 if setup.universes else 0,
        }
    )


def unpacked_layout(setup: LinkSetup) -> data.StructLayout:
    """An event whose pixel has only the `present` channels. The rest may be in `split_slot`."""
    return data.StructLayout(
        {
            "event": event_layout(setup),
            "present": setup.limits.channels,
            "split_slot": range(setup.split_slots),
        }
    )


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
    most = delayed(m, Mux(room < channels, room, channels)[: len(run.count)])
    product = delayed(m, index * channels, 0 if isinstance(channels, int) else 1)
    m.d.sync += [
        run.offset.eq(product + parameters.universe_offset),
        run.count.eq(Mux(claimed < most, claimed, most)),
    ]
    m.d.comb += [
        run.info.rgbw.eq(parameters.window.takes_rgbw),
        run.info.is_universe.eq(1),
        run.info.universe.eq(index),
    ]
    return ours, index
