"""Captures from Wireshark or tcpdump, as the frames that a card would have received."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rxcard.config.errors import InputError
from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.config.reading.text import read_bytes
from rxcard.sim.links.ethernet import HOST_MAC, LONGEST_BYTES, ip_checksum, sealed

MOST_BYTES = 64 << 20
MOST_PACKETS = 200_000
_ETHERNET = 1
_BYTES_BEFORE_IP = {0: 4, 108: 4, 12: 0, 101: 0, 228: 0, 113: 16, 276: 20}
"""By link type: BSD and Windows loopback, raw IP, and Linux's "any" interface."""
_IPV4 = b"\x08\x00"
_FEWER = "Keep the last few frames of the show, with Wireshark's Export Specified Packets."


@dataclass(frozen=True)
class Traffic:
    """Frames without their CRC, and when each began."""

    frames: list[bytes]
    times_s: list[float]
    warnings: list[str]


def read_pcap(path: Path, plan: EthernetPlan) -> Traffic:
    """Read pcap or pcapng, compressed with gzip or not.

    Ethernet frames stay as they are. Packets with no MAC address, as on loopback, get the card's,
    and those to 127.x.x.x get its IP address too.
    """
    import dpkt

    damage = (ValueError, IndexError, struct.error, dpkt.Error)
    try:
        reader: Any = dpkt.pcap.UniversalReader(io.BytesIO(_contents(path)))
    except damage:
        remedy = "Save it as pcap or pcapng."
        raise InputError("is not a packet capture", remedy=remedy, file=path) from None
    link_type = reader.datalink() & 0xFFFF
    if link_type != _ETHERNET and link_type not in _BYTES_BEFORE_IP:
        remedy = "Capture on a wired or loopback interface."
        raise InputError(f"has link type {link_type}, not Ethernet", remedy=remedy, file=path)

    traffic = Traffic([], [], [])
    try:
        for number, (time_s, packet) in enumerate(reader):
            if number == MOST_PACKETS:
                raise InputError(f"has over {MOST_PACKETS:,} packets", remedy=_FEWER, file=path)
            if frame := _as_frame(packet, link_type, plan):
                traffic.frames.append(frame)
                traffic.times_s.append(float(time_s))
    except damage:
        traffic.warnings.append(f"{path} is cut short after {len(traffic.frames)} packets.")
    if not traffic.frames:
        raise InputError("holds no Ethernet or IPv4 packet", file=path)
    traffic.warnings.extend(_doubts(traffic.frames, plan))
    return traffic


def _contents(path: Path) -> bytes:
    try:
        data = read_bytes(path, MOST_BYTES)
    except InputError as error:
        if path.is_file() and "limit" in error.cause:
            error.remedy = _FEWER
        raise
    if data[:2] != b"\x1f\x8b":
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged gzip file", file=path) from None
    if len(data) > MOST_BYTES:
        raise InputError(f"unpacks to over {MOST_BYTES >> 20} MiB", remedy=_FEWER, file=path)
    return data


def _as_frame(packet: bytes, link_type: int, plan: EthernetPlan) -> bytes | None:
    if link_type == _ETHERNET and any(packet[:6]):
        # Some adapters leave the CRC on.
        return packet[:-4] if sealed(packet[:-4]) == packet else packet
    ip = bytearray(packet[_BYTES_BEFORE_IP.get(link_type, 14) :])
    if len(ip) < 20 or ip[0] >> 4 != 4:
        return None
    if ip[16] == 127:
        ip[16:20] = plan.address.ip.packed
        ip[12:16] = plan.sender.packed if plan.sender else ip[12:16]
    ip[10:12] = bytes(2)
    ip[10:12] = ip_checksum(bytes(ip[: 4 * (ip[0] & 15)])).to_bytes(2)
    return plan.mac + HOST_MAC + _IPV4 + ip


def _doubts(frames: list[bytes], plan: EthernetPlan) -> Iterator[str]:
    """Why the card may ignore what the user expects it to show."""
    packets = [frame for frame in frames if frame[12:14] == _IPV4]
    if cut := sum(14 + int.from_bytes(frame[16:18]) > len(frame) for frame in packets):
        yield f"{cut} packets were not captured whole, and the card will drop them."
    if long := sum(len(frame) > LONGEST_BYTES for frame in frames):
        yield f"{long} packets are longer than {LONGEST_BYTES} bytes, and the card will drop them."
    ours = [frame for frame in packets if frame[30:34] == plan.address.ip.packed]
    if others := {frame[:6] for frame in ours if not frame[0] & 1} - {plan.mac}:
        yield (
            f"Packets for {plan.address.ip} went to {min(others).hex(':')}, not to the card's "
            f"{plan.mac.hex(':')}. Set input.ethernet.mac to replay them."
        )
    elif not ours and not any(frame[0] & 1 for frame in frames):
        yield f"No packet in the capture is addressed to {plan.address.ip}."
