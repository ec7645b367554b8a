"""Sorts packets into pixels, requests and strays, so that a flood of strays holds nothing up.

A stray is a packet that the card will ignore. Judging and counting it is still left to the card.
But the card reads only its header, so the rest is cut off, and thousands pass in one frame's time.
"""

import re
from collections.abc import Hashable

from rxcard.config.inputs import CanvasWindow
from rxcard.host.serve.inbox import PacketKind, QueuedPacket
from rxcard.planner.control import MESSAGE_BYTES, REQUEST_MARK
from rxcard.planner.ethernet import (
    ARTNET_DMX,
    ARTNET_NAME,
    ARTNET_POLL,
    ARTNET_SYNC,
    DDP_ALL,
    DDP_DISPLAY,
    DDP_HEADER_BYTES,
    DDP_PUSH,
    DDP_QUERY,
    DDP_RGB,
    DDP_RGBW,
    DDP_SIXTEEN_BITS,
    DDP_TIMECODE,
    DDP_TIMECODE_BYTES,
    DDP_VERSION,
    SACN_FRAMING_SYNC,
    SACN_HEADER_BYTES,
    SACN_PREAMBLE,
    SACN_ROOT_DATA,
    SACN_ROOT_EXTENDED,
    EthernetPlan,
)
from rxcard.planner.serial import ADALIGHT_CHECK, ADALIGHT_MARK, TPM2_END, TPM2_MARK
from rxcard.planner.universal.management import ORDER_MARK

_STRAY_BYTES = {"ddp": 18, "artnet": 20, "sacn": 128, "control": 18, "fpp": 18, "serial": 12}
"""How much of a stray is kept: the longest header, and a little data."""
_DDP_VERSION_BITS, _DDP_NO_PIXELS = 0xC0, 0x0C
_DDP_COLORS = {DDP_RGB: 3, DDP_RGBW: 4}
_SACN_PREVIEW, _SACN_ENDED = 0x80, 0x40
_HEADER = re.compile(b"%b(...)|%b(..)|%b" % (ADALIGHT_MARK, TPM2_MARK, REQUEST_MARK), re.DOTALL)
_LONGEST_HEADER = 6


def stray(protocol: str, data: bytes) -> QueuedPacket:
    return QueuedPacket(data[: _STRAY_BYTES[protocol]], PacketKind.STRAY)


def _sync(protocol: str, data: bytes) -> QueuedPacket:
    return stray(protocol, data)._replace(kind=PacketKind.SYNC, place=protocol)


def sort_datagram(
    protocol: str, data: bytes, link: EthernetPlan, window: CanvasWindow
) -> QueuedPacket:
    """Sort one UDP packet. `protocol` is that of the port to which it came, "control" or "fpp"."""
    if protocol == "control" and data.startswith(REQUEST_MARK):
        return QueuedPacket(data[: _STRAY_BYTES[protocol]], PacketKind.REQUEST)
    if protocol == "control" and data.startswith(ORDER_MARK):
        return QueuedPacket(data, PacketKind.ORDER)
    if protocol == "fpp":
        return QueuedPacket(data, PacketKind.REQUEST)
    if protocol not in link.protocols:
        return stray(protocol, data)
    if protocol == "ddp":
        return _sort_ddp(data, link, window)
    return _sort_artnet(data, link) if protocol == "artnet" else _sort_sacn(data, link)


def _sort_ddp(data: bytes, link: EthernetPlan, window: CanvasWindow) -> QueuedPacket:
    flags = data[0] if data else 0
    room = len(data) - DDP_HEADER_BYTES - DDP_TIMECODE_BYTES * bool(flags & DDP_TIMECODE)
    if room < 0 or flags & _DDP_VERSION_BITS != DDP_VERSION:
        return stray("ddp", data)
    if flags & DDP_QUERY:
        return QueuedPacket(data, PacketKind.REQUEST)
    if flags & _DDP_NO_PIXELS or data[3] not in (DDP_DISPLAY, DDP_ALL):
        return stray("ddp", data)
    start = int.from_bytes(data[4:8]) - link.ddp_offset
    stop = start + min(int.from_bytes(data[8:10]), room)
    size, kind, depth = window.pixel_bytes, data[2] >> 3 & 0x17, data[2] & 7
    if kind in _DDP_COLORS:  # A custom type is none of these, since `kind` keeps that bit.
        size = _DDP_COLORS[kind] * (2 if depth == DDP_SIXTEEN_BITS else 1)
    if start < stop and _reaches(window, start // size, (stop - 1) // size):
        return QueuedPacket(data, PacketKind.PIXELS, ("ddp", start), ends=bool(flags & DDP_PUSH))
    return _sync("ddp", data) if flags & DDP_PUSH else stray("ddp", data)


def _reaches(window: CanvasWindow, first: int, last: int) -> bool:
    """Whether any of these pixels of the canvas lies in the window."""
    y, x = divmod(max(first, window.pixels.start), window.canvas_width)
    if x >= window.x + window.width:
        y, x = y + 1, 0
    return y < window.bottom and y * window.canvas_width + max(x, window.x) <= last


def _sort_artnet(data: bytes, link: EthernetPlan) -> QueuedPacket:
    universe = int.from_bytes(data[14:16], "little")
    if data.startswith(ARTNET_NAME + ARTNET_DMX) and universe in link.universes_of["artnet"]:
        return QueuedPacket(data, PacketKind.PIXELS, ("artnet", universe))
    if data.startswith(ARTNET_NAME + ARTNET_SYNC):
        return _sync("artnet", data)
    is_poll = data.startswith(ARTNET_NAME + ARTNET_POLL)
    return QueuedPacket(data, PacketKind.REQUEST) if is_poll else stray("artnet", data)


def _sort_sacn(data: bytes, link: EthernetPlan) -> QueuedPacket:
    root, framing = data[18:22], data[40:44]
    if not data.startswith(SACN_PREAMBLE):
        return stray("sacn", data)
    if (root, framing) == (SACN_ROOT_EXTENDED, SACN_FRAMING_SYNC):
        return _sync("sacn", data)
    if root == SACN_ROOT_DATA and len(data) >= SACN_HEADER_BYTES:
        source, options, universe = data[22:38], data[112], int.from_bytes(data[113:115])
        has_levels = data[125] == 0 and not options & _SACN_PREVIEW
        if has_levels and universe in link.universes_of["sacn"]:
            # A source's farewell must not replace its last levels.
            place: Hashable = (source, universe, options & _SACN_ENDED)
            return QueuedPacket(data, PacketKind.PIXELS, place)
    return stray("sacn", data)


class SerialSplitter:
    """Cuts a serial stream into frames, control messages, and whatever lies between them."""

    def __init__(self, canvas_pixels: int, protocols: tuple[str, ...]) -> None:
        self._pixels, self._protocols = canvas_pixels, protocols
        self._rest = b""

    def feed(self, data: bytes) -> list[QueuedPacket]:
        rest, packets = self._rest + data, []
        while header := _HEADER.search(rest):
            length = self._length(header)
            if junk := header.start() or (not length and 1):
                packets.append(stray("serial", rest[:junk]))
                rest = rest[junk:]
            elif length > len(rest):
                break
            else:
                packets.append(self._sort(rest[:length], header[0]))
                rest = rest[length:]
        if not header and len(rest) > _LONGEST_HEADER:
            packets.append(stray("serial", rest[:-_LONGEST_HEADER]))
            rest = rest[-_LONGEST_HEADER:]
        self._rest = rest
        return packets

    def flush(self) -> list[QueuedPacket]:
        """What is left unfinished when the sender falls silent."""
        rest, self._rest = self._rest, b""
        return [stray("serial", rest)._replace(ends=True)] if rest else []

    def _sort(self, message: bytes, header: bytes) -> QueuedPacket:
        protocol = serial_protocol_of(message)
        if protocol is None:
            return QueuedPacket(message, PacketKind.REQUEST)
        if protocol in self._protocols and (protocol != "tpm2" or message[-1] == TPM2_END):
            return QueuedPacket(message, PacketKind.PIXELS, header, ends=True)
        return stray("serial", message)._replace(ends=True)

    def _length(self, header: re.Match[bytes]) -> int:
        """The length of the message that a header begins, or 0 if it is no header after all."""
        if header[1]:
            high, low, check = header[1]
            count = high << 8 | low
            pixels = count if count == self._pixels else count + 1  # LedFx may count from one.
            return len(header[0]) + 3 * pixels if high ^ low ^ check == ADALIGHT_CHECK else 0
        return len(header[0]) + int.from_bytes(header[2]) + 1 if header[2] else MESSAGE_BYTES


def serial_protocol_of(data: bytes) -> str | None:
    """The protocol whose frames begin like this."""
    marks = {"adalight": ADALIGHT_MARK, "tpm2": TPM2_MARK}
    return next((name for name, mark in marks.items() if data.startswith(mark)), None)
