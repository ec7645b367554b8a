"""How pixels reach a driver: requests for lines run upstream, and their pixels come back.

    reader <-lines- color pipeline <-lines- walk test <-lines- driver
           -pixels->               -pixels->          -pixels->

Any number of requests may be under way, and pixels come back in order, at any latency. A line's
pixels run through the counters of `Drive.order`.
"""

from amaranth.lib import data, stream

from rxcard.gateware.stores.interface import pixel_layout


def line_signature(lines: int) -> stream.Signature:
    """A request for one scan line. The picture changes only at a request marked `first`."""
    return stream.Signature(data.StructLayout({"line": range(lines), "first": 1}))


def source_tag(styles: int) -> data.StructLayout:
    """What comes with a stored pixel.

    last: it ends its line.
    dark: its output leads to no LED, so its color is undefined and its words must be zero.
    style: its panel's index into `ColorPlan.styles`.
    """
    return data.StructLayout({"last": 1, "dark": 1, "style": range(styles)})


def source_signature(channels: int, styles: int) -> stream.Signature:
    """Pixels as they are stored: red, green, blue and perhaps white, 8 bits each."""
    return stream.Signature(pixel_layout(channels, 8, source_tag(styles)))


def word_signature(channels: int, bits: int) -> stream.Signature:
    """Pixels as they are sent: a gray word for each pin, R first. `tag.last` ends a line."""
    return stream.Signature(pixel_layout(channels, bits, data.StructLayout({"last": 1})))
