"""Ethernet frames as RGMII carries them, and the frames that senders make."""

import struct
import zlib
from collections.abc import Iterable
from ipaddress import IPv4Address

import numpy as np
from numpy.typing import NDArray

from rxcard.config.inputs import UDP_PORTS
from rxcard.planner.ethernet import EthernetPlan

Cycles = NDArray[np.uint16]
"""For each cycle, five bits at the rising edge and five at the falling: data, then control."""

PREAMBLE = b"\x55" * 7 + b"\xd5"
SHORTEST_BYTES, LONGEST_BYTES, GAP_BYTES = 60, 1514, 12
RISING_CONTROL, FALLING_CONTROL = 1 << 4, 1 << 9
HOST_MAC = bytes.fromhex("020000000001")
BROADCAST_MAC, EVERY_IP = b"\xff" * 6, IPv4Address("255.255.255.255")
HOST_PORT = 50000
_UDP_HEADERS = struct.Struct("!6s6sH BBHHHBBH4s4s HHHH")


def sealed(frame: bytes) -> bytes:
    """A frame with its padding and CRC."""
    padded = frame.ljust(SHORTEST_BYTES, b"\x00")
    return padded + zlib.crc32(padded).to_bytes(4, "little")


def idle_cycle(gigabit: bool) -> int:
    """Between frames a PHY tells its status: link up, the speed, and full duplex."""
    status = 0b1101 if gigabit else 0b1011
    return status << 5 | status


def to_cycles(frames: Iterable[bytes], gigabit: bool = True) -> Cycles:
    """Sealed frames, back to back, each with its preamble and the shortest gap."""
    bursts = [PREAMBLE + frame for frame in frames]
    octets = np.frombuffer(b"".join(b + bytes(GAP_BYTES) for b in bursts), np.uint8)
    runs = [length for burst in bursts for length in (len(burst), GAP_BYTES)]
    active = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    rising, falling = (octets & 15).astype(np.uint16), (octets >> 4).astype(np.uint16)
    if not gigabit:
        rising = falling = np.stack([rising, falling], axis=1).ravel()
        active = np.repeat(active, 2)
    cycles = rising | falling << 5 | RISING_CONTROL | FALLING_CONTROL
    return np.where(active, cycles, idle_cycle(gigabit)).astype(np.uint16)


def from_cycles(burst: Cycles, gigabit: bool = True) -> bytes:
    """The frame in one burst, without its CRC. Raises ValueError where a switch would drop it."""
    rising, falling = burst & 15, burst >> 5 & 15
    if not (burst & FALLING_CONTROL).all():
        raise ValueError("the frame signals a transmit error")
    if not gigabit:
        if len(burst) % 2 or (rising != falling).any():
            raise ValueError("the frame is not in whole nibbles, one for each cycle")
        rising, falling = rising[::2], rising[1::2]
    octets = (rising | falling << 4).astype(np.uint8).tobytes()
    frame = octets[len(PREAMBLE) : -4]
    if octets != PREAMBLE + sealed(frame) or len(frame) > LONGEST_BYTES:
        raise ValueError(f"the frame has a wrong preamble, length or CRC: {octets.hex()}")
    return frame


def ip_checksum(header: bytes) -> int:
    """The checksum of an IPv4 header, whose own checksum field must be zero."""
    return -int.from_bytes(header) % 0xFFFF


def udp_frame(
    plan: EthernetPlan, port: int, payload: bytes, *, source_port: int = HOST_PORT
) -> bytes:
    """A datagram to the card, from a host that it listens to."""
    card = plan.address.ip
    source = plan.sender or IPv4Address(int(card) ^ 1)
    return datagram_frame(plan.mac, (source, source_port), (card, port), payload)


def datagram_frame(
    mac: bytes, source: tuple[IPv4Address, int], to: tuple[IPv4Address, int], payload: bytes
) -> bytes:
    ip = (0x45, 0, 28 + len(payload), 0, 0x4000, 64, 17, 0, source[0].packed, to[0].packed)
    udp = (source[1], to[1], 8 + len(payload), 0)
    headers = _UDP_HEADERS.pack(mac, HOST_MAC, 0x0800, *ip, *udp)
    return headers[:24] + ip_checksum(headers[14:34]).to_bytes(2) + headers[26:] + payload


def udp_of(frame: bytes) -> tuple[int, int, bytes] | None:
    """The source port, destination port and payload, if the frame is a plain UDP datagram."""
    if len(frame) < _UDP_HEADERS.size or frame[12:15] != b"\x08\x00\x45" or frame[23] != 17:
        return None
    *_, source_port, port, length, _ = _UDP_HEADERS.unpack_from(frame)
    return source_port, port, frame[_UDP_HEADERS.size : _UDP_HEADERS.size + length - 8]


def ddp_frames(plan: EthernetPlan, canvas: bytes) -> list[bytes]:
    """A whole canvas as DDP packets of the usual 1440 bytes. The last one has PUSH set."""
    frames = []
    for offset in range(0, len(canvas), 1440):
        data = canvas[offset : offset + 1440]
        flags = 0x40 | (offset + len(data) == len(canvas))
        header = struct.pack("!BBBBIH", flags, 0, 0, 1, plan.ddp_offset + offset, len(data))
        frames.append(udp_frame(plan, UDP_PORTS["ddp"], header + data))
    return frames
