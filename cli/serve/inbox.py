"""What senders have sent, kept until the slower simulation can take it."""

import re
from collections import deque
from collections.abc import Hashable
from threading import Lock
from typing import NamedTuple

from rxcard.cli.host.protocols import (
    ART_DMX,
    ART_SYNC,
    DDP_PUSH,
    DDP_QUERY,
    SACN_DATA,
    SACN_EXTENDED,
    SACN_PREAMBLE,
)
from rxcard.config.inputs.control import MESSAGE_BYTES, REQUEST_MARK
from rxcard.config.inputs.serial import ADALIGHT_CHECK, ADALIGHT_MARK, TPM2_MARK

SYNC = "sync"
MOST_PACKETS = 8192
MOST_OTHERS = 256
_HEADER = re.compile(b"%b(...)|%b(..)|%b" % (ADALIGHT_MARK, TPM2_MARK, REQUEST_MARK), re.DOTALL)
_LONGEST_HEADER = 6


class Packet(NamedTuple):
    data: bytes
    place: Hashable = None
    """The part of the canvas that it draws, or `SYNC`. None if it is no part of a frame."""
    shows: bool = False
    port: int = 0
    peer: tuple[str, int] = ("", 0)


class Inbox:
    """One link's packets. Only the latest whole frame waits, so frames are dropped whole.

    Where a newer frame leaves a packet out, that of the dropped frame is kept.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._lock = Lock()
        self._arriving: dict[Hashable, Packet] = {}
        self._waiting: dict[Hashable, Packet] = {}
        self._others: deque[Packet] = deque(maxlen=MOST_OTHERS)

    def add(self, packet: Packet) -> None:
        if packet.place is None:
            with self._lock:
                self._others.append(packet)
            return
        if packet.place in self._arriving or len(self._arriving) >= MOST_PACKETS:
            self.end_frame()
        self._arriving[packet.place] = packet
        if packet.shows:
            self.end_frame()

    def end_frame(self) -> None:
        """Also for a sender that has fallen silent."""
        frame, self._arriving = self._arriving, {}
        with self._lock:
            self.dropped += bool(frame.keys() & self._waiting.keys() - {SYNC})
            kept = [item for item in self._waiting.items() if item[0] not in frame]
            self._waiting = dict(kept[-MOST_PACKETS:]) | frame

    def take(self) -> list[Packet]:
        with self._lock:
            packets = [*self._others, *self._waiting.values()]
            self._others.clear()
            self._waiting = {}
        return packets


def place_of(protocol: str, data: bytes) -> tuple[Hashable, bool]:
    """A datagram's `Packet.place` and `Packet.shows`. Judging it is left to the card."""
    if protocol == "ddp" and len(data) >= 10 and not data[0] & DDP_QUERY:
        place = (protocol, data[3:8]) if any(data[8:10]) else SYNC
        return place, bool(data[0] & DDP_PUSH)
    if protocol == "artnet" and data.startswith(ART_DMX):
        return (protocol, data[14:16]), False
    if protocol == "artnet" and data.startswith(ART_SYNC):
        return SYNC, True
    if protocol == "sacn" and data.startswith(SACN_PREAMBLE):
        root, framing = int.from_bytes(data[18:22]), int.from_bytes(data[40:44])
        if root == SACN_DATA:  # By source, universe and start code.
            return (data[22:38], data[113:115], data[125:126]), False
        if (root, framing) == (SACN_EXTENDED, 1):
            return SYNC, True
    return None, False


class SerialSplitter:
    """Cuts a serial stream into frames, control messages, and whatever lies between them."""

    def __init__(self, canvas_pixels: int) -> None:
        self._pixels = canvas_pixels
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        rest, packets = self._rest + data, []
        while header := _HEADER.search(rest):
            length = self._length(header)
            if junk := header.start() or (not length and 1):
                packets.append(Packet(rest[:junk]))
                rest = rest[junk:]
            elif length > len(rest):
                break
            else:
                place = None if rest.startswith(REQUEST_MARK) else header[0]
                packets.append(Packet(rest[:length], place, shows=True))
                rest = rest[length:]
        if not header and len(rest) > _LONGEST_HEADER:
            packets.append(Packet(rest[:-_LONGEST_HEADER]))
            rest = rest[-_LONGEST_HEADER:]
        self._rest = rest
        return packets

    def flush(self) -> list[Packet]:
        """What is left unfinished when the sender falls silent."""
        rest, self._rest = self._rest, b""
        return [Packet(rest)] if rest else []

    def _length(self, header: re.Match[bytes]) -> int:
        """Of the whole message, or 0 if the header is none after all."""
        if header[1]:
            high, low, check = header[1]
            count = high << 8 | low
            pixels = count if count == self._pixels else count + 1  # LedFx may count from one.
            return len(header[0]) + 3 * pixels if high ^ low ^ check == ADALIGHT_CHECK else 0
        return len(header[0]) + int.from_bytes(header[2]) + 1 if header[2] else MESSAGE_BYTES
