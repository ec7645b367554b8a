"""Colorlight's layer 2 protocol, as FPP (ColorLight-5a-75.cpp) and PanelPlayer send it."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import Out

from rxcard.gateware.counters import Timer
from rxcard.gateware.inputs.ethernet.headers import BROADCAST_MAC, HeaderFields
from rxcard.gateware.inputs.ethernet.pixel_streams import SyncMode, at_most, span_layout
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, HeaderPart, LinkSetup, big_endian
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, at_offsets
from rxcard.gateware.streams import delayed, fires
from rxcard.planner.control import Reason

BRIGHTNESS = stream.Signature(8, always_ready=True)
_CARDS_MAC = bytes.fromhex("112233445566")
_SHOW, _DISCOVER, _BRIGHTNESS, _PIXELS = b"\x01", b"\x07", b"\x0a", b"\x55"
_PIXELS_START, _REPLY_BYTES = 21, 1070
_PIXEL_BITS = 9
"""Enough to count the pixels of the longest packet."""
_FIRMWARE = bytes([1, 0])
"""From version 13 on, senders double their packets."""
_STREAMING_MS = 1000


class Colorlight(ReplyingHandler):
    """Handles Colorlight's protocol: pixel, show, brightness and discovery packets.

    A pixel packet holds part of one row, so it becomes a span directly. The show packet is the
    sync.

    A show packet and a brightness packet may give one brightness on different scales. So the latter
    counts only when there has been no show packet for a second.
    """

    spans: stream.Interface
    brightness: stream.Interface

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        spans = Out(stream.Signature(span_layout(setup)))
        super().__init__(setup, responder, spans=spans, brightness=Out(BRIGHTNESS))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parameters, frame = self._setup.parameters, HeaderFields(m, self.header)
        window, span = parameters.window, self.spans.payload
        arrives = self.header.parsed & delayed(
            m, frame.equal(0, _CARDS_MAC) & parameters.colorlight
        )
        is_pixels, is_show, is_brightness, is_discover = (
            frame.equal(12, type_) for type_ in (_PIXELS, _SHOW, _BRIGHTNESS, _DISCOVER)
        )

        row, column, pixels = (frame.number(offset, 2) for offset in (13, 15, 17))
        near = delayed(m, is_pixels & (row <= window.last_y) & (column <= window.last_column))
        few, too_many = pixels[:_PIXEL_BITS], pixels[_PIXEL_BITS:].any()
        claimed = delayed(m, Cat((few + few.shift_left(1))[: len(span.count)], too_many))
        room = delayed(m, (self.header.length - _PIXELS_START)[: len(span.count)])
        m.d.sync += span.count.eq(at_most(claimed, room))
        m.d.comb += [
            span.x.eq(column),
            span.y.eq(row),
            span.address.eq(_PIXELS_START),
            span.info.colorlight.eq(1),
            span.info.sync_mode.eq(SyncMode.REQUIRED),
            span.info.sync.eq(is_show),
            span.info.empty.eq(is_show),
        ]
        self._offer(m, self.spans, arrives & (near | is_show))
        elsewhere = arrives & is_pixels & ~near | fires(self.spans) & is_pixels & self.missed
        self._ignore(m, elsewhere, Reason.COLORLIGHT_ROW, Cat(column, row))

        streaming = Signal()
        stream_ends = Timer(m, _STREAMING_MS, self.tick)
        with m.If(arrives & is_show):
            m.d.sync += streaming.eq(1)
            stream_ends.start(_STREAMING_MS)
        with m.Elif(stream_ends.expires):
            m.d.sync += streaming.eq(0)
        m.d.sync += [
            self.brightness.valid.eq(arrives & (is_show | is_brightness & ~streaming)),
            self.brightness.payload.eq(Mux(is_show, frame.number(35), frame.number(14))),
        ]

        index = big_endian(parameters.colorlight_index, 1)
        asked = arrives & is_discover & frame.equal(16, index)
        self._send_when(m, asked, self._reply(m, arrives, index), needs_address=False)
        return m

    def _reply(self, m: Module, arrives: Value, index: HeaderPart) -> list[FramePart]:
        packets = Signal(32)
        uptime_ms = Signal(32)
        with m.If(delayed(m, arrives)):
            m.d.sync += packets.eq(packets + 1)
        with m.If(self.tick):
            m.d.sync += uptime_ms.eq(uptime_ms + 1)
        parts: dict[int, FramePart] = {
            0: BROADCAST_MAC + _CARDS_MAC + b"\x08\x05\x04" + _FIRMWARE,
            34: self._setup.texts["colorlight_size"],
            51: packets,
            59: uptime_ms,
            98: index,
        }
        return at_offsets(parts, _REPLY_BYTES)


def is_colorlight_row(frame: HeaderFields) -> Value:
    """Whether a frame is one of Colorlight's, with pixels."""
    return frame.equal(0, _CARDS_MAC) & frame.equal(12, _PIXELS)
