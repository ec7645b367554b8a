"""Which packets of a capture the simulator replays, and when."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address
from itertools import chain, islice
from math import floor, inf
from pathlib import Path
from typing import Self

from rxcard.config.errors import InputError
from rxcard.config.inputs import UDP_PORTS
from rxcard.config.progress import Progress, silent
from rxcard.config.section import BadValueError
from rxcard.config.units import parse_quantity, show, show_number
from rxcard.planner.ethernet import EthernetPlan
from rxcard.sim.ethernet.frames import udp_of
from rxcard.sim.ethernet.pcap import CapturedPacket, PcapFile, doubts

MOST_BYTES = 64 << 20
MOST_PACKETS = 200_000
USUAL_LENGTH_S = 0.25
"""How much of a long capture is replayed: ten frames, within which FPP resends every packet."""
_BURST_GAP_S, _LONGEST_BURST_S = 0.0005, 0.05
"""A frame's packets follow each other more closely than this, for no longer than that."""
_TICK_S = 5e-7
"""Times since 1970 are no more exact than this, as floats."""
_COLORLIGHT_MAC = bytes.fromhex("112233445566")


@dataclass(frozen=True)
class TimeWindow:
    """A part of a capture, in seconds from its first packet. What is None is chosen to fit."""

    start_s: float | None = None
    length_s: float | None = None

    @classmethod
    def parse(cls, start: float | str | None, length: float | str | None) -> Self:
        """From seconds, or from times as people type them."""
        window = cls(_read_time(start, "--from"), _read_time(length, "--for"))
        if window.length_s == 0:
            raise InputError("must be more than 0", key="--for")
        return window


def _read_time(value: float | str | None, option: str) -> float | None:
    try:
        return None if value is None else float(parse_quantity(value, "s"))
    except BadValueError as error:
        raise InputError(error.cause, remedy="Write it like 12.5 or 200ms.", key=option) from None


@dataclass(frozen=True)
class Traffic:
    """Frames without their CRC, and when each begins in the replay."""

    frames: list[bytes]
    times_s: list[float]
    warnings: list[str]


class _Replay:
    """Packets in a row, with long silences shortened."""

    def __init__(self, longest_s: float, silence_s: float) -> None:
        self._longest_s, self._silence_s = longest_s, silence_s
        self.packets: deque[CapturedPacket] = deque()
        self.times_s: deque[float] = deque()
        self._bytes = 0

    @property
    def fits(self) -> bool:
        is_small = len(self.packets) <= MOST_PACKETS and self._bytes <= MOST_BYTES
        return is_small and self.times_s[-1] - self.times_s[0] <= self._longest_s

    def add(self, packet: CapturedPacket) -> None:
        gap_s = min(packet.time_s - self.packets[-1].time_s, self._silence_s) if self.packets else 0
        self.times_s.append(self.times_s[-1] + gap_s if self.packets else 0)
        self.packets.append(packet)
        self._bytes += len(packet.frame)

    def fill(self, packets: Iterable[CapturedPacket]) -> bool:
        """Add packets until one is too many, which is added too. Returns whether all fit."""
        for packet in packets:
            self.add(packet)
            if not self.fits:
                return False
        return True

    def keep_last(self, packets: Iterable[CapturedPacket]) -> None:
        for packet in packets:
            self.add(packet)
            while not self.fits:
                self.times_s.popleft()
                self._bytes -= len(self.packets.popleft().frame)


def read_replay(
    path: Path,
    plan: EthernetPlan,
    window: TimeWindow,
    *,
    longest_s: float,
    silence_s: float,
    progress: Progress = silent,
) -> Traffic:
    """The packets of a window. No more of the capture than a replay can hold is ever in memory.

    A replay lasts at most `longest_s`, once each silence is shortened to `silence_s`.
    """
    capture, start_s = PcapFile(path, plan, progress), window.start_s or 0
    end_s = start_s + (window.length_s or inf)
    replay, notes = _Replay(longest_s, silence_s), []
    with capture.packets(start_s - _TICK_S) as packets:
        wanted = _until(packets, end_s)
        if not replay.fill(wanted):
            if window.length_s:
                raise _too_long(replay, start_s, longest_s, path)
            usual = _Replay(min(longest_s, USUAL_LENGTH_S), silence_s)
            if window.start_s is None:
                everything = chain(replay.packets, wanted)
                usual.keep_last(packet for packet in everything if _is_show(packet.frame, plan))
            replay = usual if usual.packets else _beginning(replay, usual, plan, silence_s)
            notes.append(_which(replay, path, capture.read_s if usual is replay else None))
    if not replay.packets:
        raise _empty(capture, window, path)

    frames = [packet.frame for packet in replay.packets]
    times_s = [time_s - replay.times_s[0] for time_s in replay.times_s]
    if replay.packets[-1].time_s - replay.packets[0].time_s > times_s[-1] + 2 * _TICK_S:
        notes.append(f"Silences in the capture are shortened to {show(silence_s, 's')}.")
    return Traffic(frames, times_s, [*capture.warnings, *notes, *doubts(frames, plan)])


def addressee(
    path: Path, plan: EthernetPlan, known: IPv4Address | None
) -> tuple[IPv4Address, bytes] | None:
    """The IP and MAC address to which a capture's first show packets mostly go."""
    ports = {UDP_PORTS[name] for name in plan.protocols if name in UDP_PORTS}
    found = Counter[tuple[IPv4Address, bytes]]()
    with PcapFile(path, plan).packets() as packets:
        for _, frame in islice(packets, MOST_PACKETS):
            datagram = udp_of(frame)
            if datagram and datagram[1] in ports and not frame[0] & 1:
                ip = IPv4Address(frame[30:34])
                found[ip, frame[:6]] += known in (None, ip)
    return next((addresses for addresses, count in found.most_common(1) if count), None)


def _until(packets: Iterable[CapturedPacket], end_s: float) -> Iterator[CapturedPacket]:
    """The packets before `end_s`, and the rest of a frame that is arriving then."""
    rest, last_s = [], -inf
    for packet in packets:
        if packet.time_s < end_s - _TICK_S:
            yield packet
        elif packet.time_s - last_s > _BURST_GAP_S:
            break
        elif packet.time_s - end_s > _LONGEST_BURST_S or len(rest) > MOST_PACKETS:
            return  # This sender never pauses, so nothing tells where its frames end.
        else:
            rest.append(packet)
        last_s = packet.time_s
    yield from rest


def _beginning(long: _Replay, usual: _Replay, plan: EthernetPlan, silence_s: float) -> _Replay:
    """The first frames of a replay that is too long."""
    packets = list(long.packets)[:-1]
    packets = [packet for packet in packets if _is_show(packet.frame, plan)] or packets
    end_s = inf if usual.fill(packets) else usual.packets[-1].time_s
    replay = _Replay(inf, silence_s)
    replay.fill(_until(packets, max(end_s, packets[0].time_s + 2 * _TICK_S)))
    return replay


def _is_show(frame: bytes, plan: EthernetPlan) -> bool:
    """Whether it has pixels or a sync for the card. Polls and queries go on after a show ends."""
    if frame[:6] == _COLORLIGHT_MAC:
        return "colorlight" in plan.protocols and frame[12:13] in (b"\x55", b"\x01", b"\x0a")
    datagram = udp_of(frame)
    if not datagram or not (frame[0] & 1 or frame[30:34] == plan.address.ip.packed):
        return False
    _, port, data = datagram
    carries_show = {
        "ddp": len(data) >= 10 and not data[0] & 0x06,  # Neither a query nor a reply.
        "artnet": data[8:10] in (b"\x00\x50", b"\x00\x52"),  # ArtDmx or ArtSync.
        "sacn": data[18:22] + data[40:44] != b"\0\0\0\x08\0\0\0\x02",  # Not universe discovery.
    }
    return any(UDP_PORTS.get(name) == port and carries_show[name] for name in plan.protocols)


def _seconds(time_s: float) -> str:
    return f"{show_number(round(time_s, 3), 12)} s"


def _which(replay: _Replay, path: Path, total_s: float | None) -> str:
    first, last = (_seconds(replay.packets[end].time_s) for end in (0, -1))
    if total_s is None:
        reason, part = "is too long to replay to its end", "the packets"
    else:
        reason, part = f"lasts {_seconds(total_s)}, too long to replay whole", "its last frames"
    return (
        f"{path} {reason}. Replaying {part} from {first} to {last}; --from and --for choose others."
    )


def _too_long(replay: _Replay, start_s: float, longest_s: float, path: Path) -> InputError:
    fitting_ms = floor((replay.packets[-1].time_s - start_s - _LONGEST_BURST_S) * 1000)
    return InputError(
        f"the window is more than a replay holds: {show(longest_s, 's')}, {MOST_PACKETS:,} packets "
        f"or {MOST_BYTES >> 20} MiB",
        remedy=f"Give --for {fitting_ms}ms or less." if fitting_ms > 0 else "Leave --for out.",
        file=path,
    )


def _empty(capture: PcapFile, window: TimeWindow, path: Path) -> InputError:
    start_s = window.start_s or 0
    if capture.read_s < start_s:
        cause = f"ends after {_seconds(capture.read_s)}, before the window begins"
        return InputError(cause, remedy="Lower --from, or leave it out.", file=path)
    if window.length_s and capture.read_s > start_s + window.length_s - _TICK_S:
        cause = f"has no packet from {_seconds(start_s)} to {_seconds(start_s + window.length_s)}"
        return InputError(cause, remedy=f"The next is at {_seconds(capture.read_s)}.", file=path)
    return InputError("holds no Ethernet or IPv4 packet", file=path)
