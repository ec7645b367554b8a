"""The plan of the Ethernet link: its addresses and universes, and the clock and RAM it needs."""

from dataclasses import dataclass, field
from fractions import Fraction
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from math import ceil

from rxcard.config.errors import InputError
from rxcard.config.inputs import DHCP, PROTOCOL_TITLES, UDP_PORTS, UNIVERSES, CanvasWindow, Ethernet
from rxcard.planner.target import Target

BYTES_PER_SECOND = 125_000_000
RGMII_HZ = Fraction(BYTES_PER_SECOND)
"""The PHY's clock at 1000 Mbit/s."""
MIN_FRAME_BYTES = 60
GAP_BYTES = 24
"""The preamble, the CRC and the gap between frames."""
HEADER_BYTES = {"ddp": 52, "artnet": 60, "sacn": 168, "colorlight": 21}
"""What comes before the pixels in each protocol's Ethernet frames."""
DDP_PACKET_BYTES = 1440
"""The pixel data in a full DDP packet, as senders cut them."""
BUFFER_RAMS = 3
"""Two block RAMs for frames received, and one for the frame being sent."""
LUT_RAM_DEPTH = 128
"""A table this short is kept out of block RAM."""
SOURCE_ENTRY_BITS = 36
"""What the card remembers of each sACN universe."""
SPLIT_TAG_BITS = 9
"""The tag by which the card knows a pixel that is split over two packets."""
FEWEST_SPLIT_SLOTS = 16
ARTNET_NETS = (IPv4Network("2.0.0.0/8"), IPv4Network("10.0.0.0/8"))
"""Art-Net's own nets. Desks broadcast to the whole of one, whatever a node's prefix is."""
NO_ADDRESS = IPv4Interface("0.0.0.0/0")
"""In place of one that comes by DHCP."""
LAST_BIND_INDEX = 255
"""Art-Net numbers a node's replies to a poll in one byte."""
PACKET_CLOCKS = 11
"""What a packet costs besides reading its header, dividing its offset and writing its pixels."""
HEADROOM = Fraction(104, 100)
"""Lets the card catch up after it has answered a request."""

# The show protocols' headers, which the card reads and the host writes
DDP_HEADER_BYTES, DDP_TIMECODE_BYTES = 10, 4
DDP_VERSION, DDP_TIMECODE, DDP_QUERY, DDP_PUSH = 0x40, 0x10, 0x02, 0x01
DDP_DISPLAY, DDP_ALL = 1, 255
"""The destinations that take pixels."""
DDP_RGB, DDP_RGBW, DDP_EIGHT_BITS, DDP_SIXTEEN_BITS = 1, 3, 3, 4
"""The data type has one of the first two in bits 3 to 5, and one of the others below."""
ARTNET_NAME = b"Art-Net\x00"
ARTNET_POLL, ARTNET_DMX, ARTNET_SYNC = b"\x00\x20", b"\x00\x50", b"\x00\x52"
"""The opcode, which follows the name."""
SACN_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00"
SACN_ROOT_DATA, SACN_ROOT_EXTENDED = (4).to_bytes(4), (8).to_bytes(4)
SACN_FRAMING_DATA, SACN_FRAMING_SYNC = (2).to_bytes(4), (1).to_bytes(4)
SACN_HEADER_BYTES = 126


@dataclass(frozen=True)
class EthernetPlan:
    """The Ethernet link's settings and sizes."""

    window: CanvasWindow
    address: IPv4Interface
    broadcasts: tuple[IPv4Address, ...]
    """The other addresses whose datagrams the card takes, multicast aside."""
    mac: bytes
    insists_on_mac: bool
    """The wall file gives `mac`. If not, a universal card prefers the one from its flash."""
    name: str
    port: int
    protocols: tuple[str, ...]
    sender: IPv4Address | None
    control_port: int
    pause_ms: int
    gap_ms: int
    """A silence this much longer than the last may be the one between two frames."""
    sync_timeout_ms: int
    ddp_offset: int
    first_universe_of: dict[str, int] = field(hash=False)
    """For "artnet" and for "sacn", the universe of the canvas's first pixel."""
    universes_of: dict[str, range] = field(hash=False)
    """For each of them, the universes from the window's first pixel to its last."""
    channels_per_universe: int
    multicast: bool
    colorlight_order: str
    colorlight_index: int
    split_slots: int
    """How many pixels that are split over two packets the card remembers."""
    min_core_hz: Fraction
    block_rams: int
    frame_rates_hz: tuple[tuple[str, Fraction], ...]
    warnings: tuple[str, ...]

    @property
    def uses_dhcp(self) -> bool:
        return self.address == NO_ADDRESS

    @property
    def universe_count(self) -> int:
        """From the window's first pixel to its last; 0 with neither Art-Net nor sACN."""
        return max((len(self.universes_of.get(name, ())) for name in self.protocols), default=0)


@dataclass(frozen=True)
class _Packets:
    """How senders cut a canvas into the packets of one protocol."""

    header_bytes: int
    data_bytes: int
    pixel_bytes: int
    clocks: int
    """The cycles to read the header and find the first pixel's place."""
    closing_bytes: tuple[int, ...]
    """The sizes of the packets that follow a picture and carry no pixels, such as its sync."""
    run_pixels: int
    """Packets start afresh after so many pixels: a row for Colorlight, and else the canvas."""

    def frame_rate_hz(self, pixels: int) -> Fraction:
        full, rest = divmod(self.run_pixels * self.pixel_bytes, self.data_bytes)
        run = full * _on_wire(self.header_bytes + self.data_bytes)
        run += _on_wire(self.header_bytes + rest) if rest else 0
        closing = sum(map(_on_wire, self.closing_bytes))
        return Fraction(BYTES_PER_SECOND, pixels // self.run_pixels * run + closing)

    @property
    def core_hz(self) -> Fraction:
        """The clock that keeps up with such packets, back to back."""
        clocks = PACKET_CLOCKS + self.clocks + ceil(self.data_bytes / self.pixel_bytes)
        return Fraction(clocks * BYTES_PER_SECOND, _on_wire(self.header_bytes + self.data_bytes))


def _on_wire(frame_bytes: int) -> int:
    return max(frame_bytes, MIN_FRAME_BYTES) + GAP_BYTES


def plan_ethernet(section: Ethernet, window: CanvasWindow, target: Target) -> EthernetPlan:
    """Plan the link, or refuse it."""
    if not target.has_ethernet:
        raise InputError(
            f"{target.name} has no Ethernet port",
            key="input.ethernet",
            remedy="Use [input.serial]." if target.has_serial else "Remove the table.",
        )
    protocols = tuple(dict.fromkeys(section.protocols))
    if section.control_port in UDP_PORTS.values():
        raise InputError(
            f"port {section.control_port} belongs to a show protocol",
            key="input.ethernet.control_port",
            remedy="Choose another.",
        )

    size, pixels = window.pixel_bytes, window.canvas_pixels
    channels = section.channels_per_universe or 512 - 512 % size
    start = window.pixels.start * size // channels
    stop = ceil(Fraction(window.pixels.stop * size, channels))
    firsts = {name: getattr(section, _first_universe_key(section, name)) for name in UNIVERSES}
    universes_of = {name: range(first + start, first + stop) for name, first in firsts.items()}
    for name in protocols:
        if name in UNIVERSES:
            _check_universes(section, name, universes_of[name])

    division, row = window.seek_steps, window.canvas_width
    packets = {
        "ddp": _Packets(HEADER_BYTES["ddp"], DDP_PACKET_BYTES, size, 18 + division, (), pixels),
        "artnet": _Packets(HEADER_BYTES["artnet"], channels, size, 18 + division, (56,), pixels),
        "sacn": _Packets(HEADER_BYTES["sacn"], channels, size, 45 + division, (91,), pixels),
        "colorlight": _Packets(
            HEADER_BYTES["colorlight"], 3 * min(row, 497), 3, 16, (77, 112), row
        ),
    }
    # At most one pixel is drawn in a clock, whatever the packets' size.
    core_hz = max([Fraction(BYTES_PER_SECOND, 3), *(packets[name].core_hz for name in protocols)])

    splits = channels % size != 0 and not {"artnet", "sacn"}.isdisjoint(protocols)
    boundaries = stop - start if splits else 0
    split_slots = max(FEWEST_SPLIT_SLOTS, 1 << boundaries.bit_length())
    tables = [(split_slots, 9 * window.channels + SPLIT_TAG_BITS)]
    if "sacn" in protocols:
        tables.append((stop - start, SOURCE_ENTRY_BITS))

    warnings = []
    if section.sender and "colorlight" in protocols:
        warnings.append("Colorlight packets have no IP address, so `sender` does not limit them.")
    if "artnet" in protocols and stop - start > LAST_BIND_INDEX:
        warnings.append(
            f"Art-Net can number only {LAST_BIND_INDEX} of the {stop - start} replies to an "
            "ArtPoll. xLights and OLA still find every universe; other senders may not."
        )
    address = NO_ADDRESS if section.address == DHCP else IPv4Interface(section.address)
    mac = section.mac or f"0200{address.ip.packed.hex()}"
    return EthernetPlan(
        window=window,
        address=address,
        broadcasts=_broadcasts(address, protocols),
        mac=bytes.fromhex(mac.replace(":", "")),
        insists_on_mac=section.mac is not None,
        name=section.name,
        port=section.port,
        protocols=protocols,
        sender=section.sender,
        control_port=section.control_port,
        pause_ms=ceil(section.pause * 1000),
        gap_ms=ceil(section.pause * 1000 / 4),
        sync_timeout_ms=ceil(section.sync_timeout * 1000),
        ddp_offset=section.ddp_offset,
        first_universe_of=firsts,
        universes_of=universes_of,
        channels_per_universe=channels,
        multicast=section.multicast and "sacn" in protocols,
        colorlight_order=section.colorlight_order,
        colorlight_index=section.colorlight_index,
        split_slots=split_slots,
        min_core_hz=Fraction(ceil(core_hz * HEADROOM / 100_000) * 100_000),
        block_rams=BUFFER_RAMS
        + sum(target.block_rams_for(*table) for table in tables if table[0] > LUT_RAM_DEPTH),
        frame_rates_hz=tuple((name, packets[name].frame_rate_hz(pixels)) for name in protocols),
        warnings=tuple(warnings),
    )


def _broadcasts(address: IPv4Interface, protocols: tuple[str, ...]) -> tuple[IPv4Address, ...]:
    nets = [IPv4Network("0.0.0.0/0"), address.network]
    if "artnet" in protocols:
        nets += [net for net in ARTNET_NETS if address.ip in net]
    return tuple(dict.fromkeys(net.broadcast_address for net in nets if net.num_addresses > 2))


def _first_universe_key(section: Ethernet, protocol: str) -> str:
    own = f"{protocol}_first_universe"
    return "first_universe" if getattr(section, own) is None else own


def _check_universes(section: Ethernet, protocol: str, universes: range) -> None:
    numbers, key = UNIVERSES[protocol], _first_universe_key(section, protocol)
    if universes[0] in numbers and universes[-1] in numbers:
        return
    highest_first = getattr(section, key) - (universes[-1] - numbers[-1])
    remedy = f'Take "{protocol}" out of the protocols.'
    if highest_first >= numbers[0]:
        first = numbers[0] if universes[0] < numbers[0] else highest_first
        remedy = f"Set {protocol}_first_universe = {first}."
    raise InputError(
        f"the wall takes universes {universes[0]} to {universes[-1]}, "
        f"and {PROTOCOL_TITLES[protocol]} has only {numbers[0]} to {numbers[-1]}",
        key=f"input.ethernet.{key}",
        remedy=remedy,
    )
