"""What senders have sent, kept until the slower simulation can take it."""

from collections import defaultdict, deque
from collections.abc import Hashable
from enum import Enum, auto
from threading import Lock
from typing import NamedTuple

MOST_FRAME_PACKETS = 8192
MOST_REQUESTS = 64
"""The limit is for each port, so that a flood of polls cannot push out a control message."""
MOST_STRAYS = 16384


class PacketKind(Enum):
    """What the card will make of a packet, which decides how it waits."""

    PIXELS = auto()
    """It draws on the wall."""
    SYNC = auto()
    """It draws nothing, but may show a frame."""
    REQUEST = auto()
    """Its sender waits for an answer."""
    ORDER = auto()
    """It is a request to a universal card's management."""
    STRAY = auto()
    """The card will at most count it."""


class QueuedPacket(NamedTuple):
    data: bytes
    kind: PacketKind
    place: Hashable = None
    """Which part of a frame it is, such as a universe. A newer packet for that part replaces it."""
    ends: bool = False
    """For pixels, they are the frame's last. For a serial stray, a silence must follow it."""
    port: int = 0
    peer: tuple[str, int] = ("", 0)


class Inbox:
    """One link's packets, in a queue for requests, one for a frame and one for strays.

    Only the latest whole frame waits, so frames are dropped whole. Where a newer frame leaves a
    packet out, that of the dropped frame is kept, up to `most_bytes` in all.
    """

    def __init__(self, most_bytes: int) -> None:
        self.dropped = 0
        """Frames that a newer one replaced."""
        self.dropped_strays = 0
        self.most_bytes = most_bytes
        self._lock = Lock()
        self._arriving: dict[Hashable, QueuedPacket] = {}
        self._waiting: dict[Hashable, QueuedPacket] = {}
        self._waiting_bytes = 0
        self._requests = defaultdict[int, deque[QueuedPacket]](lambda: deque(maxlen=MOST_REQUESTS))
        self._takes = 0
        self._strays: deque[tuple[int, QueuedPacket]] = deque(maxlen=MOST_STRAYS)
        """Each with the count of `take_frame` calls for which it must wait."""

    def add(self, packet: QueuedPacket) -> None:
        if packet.kind in (PacketKind.REQUEST, PacketKind.ORDER):
            with self._lock:
                waiting = self._requests[packet.port]
                # A host repeats its order while the slow card has yet to take the first copy.
                if packet.kind is PacketKind.REQUEST or packet not in waiting:
                    waiting.append(packet)
        elif packet.kind is PacketKind.STRAY or (
            packet.kind is PacketKind.SYNC and not self._arriving
        ):
            with self._lock:
                self.dropped_strays += len(self._strays) == MOST_STRAYS
                # A late sync must not overtake the frame that it may be for.
                waits = packet.kind is PacketKind.SYNC and bool(self._waiting)
                self._strays.append((self._takes + waits, packet))
        else:
            if packet.place in self._arriving or len(self._arriving) >= MOST_FRAME_PACKETS:
                self.end_frame()
            self._arriving[packet.place] = packet
            if packet.ends or packet.kind is PacketKind.SYNC:
                self.end_frame()

    def end_frame(self) -> None:
        """Also for a sender that has fallen silent."""
        frame, self._arriving = self._arriving, {}
        with self._lock:
            waiting = self._waiting
            replaced = [waiting.pop(place) for place in frame if place in waiting]
            self.dropped += any(packet.kind is PacketKind.PIXELS for packet in replaced)
            waiting |= frame
            self._waiting_bytes += sum(len(packet.data) for packet in frame.values())
            self._waiting_bytes -= sum(len(packet.data) for packet in replaced)
            while len(waiting) > 1 and (
                self._waiting_bytes > self.most_bytes or len(waiting) > MOST_FRAME_PACKETS
            ):
                self._waiting_bytes -= len(waiting.pop(next(iter(waiting))).data)

    def take_requests(self) -> list[QueuedPacket]:
        with self._lock:
            packets = [packet for queue in self._requests.values() for packet in queue]
            self._requests.clear()
        return packets

    def take_frame(self) -> list[QueuedPacket]:
        with self._lock:
            frame, self._waiting, self._waiting_bytes = self._waiting, {}, 0
            self._takes += 1
        return list(frame.values())

    def take_stray(self) -> QueuedPacket | None:
        """The oldest. A sync that follows no pixels is one too."""
        with self._lock:
            is_due = self._strays and self._strays[0][0] <= self._takes
            return self._strays.popleft()[1] if is_due else None
