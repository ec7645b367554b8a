"""The wall file's [input] table, and the part of the senders' canvas that one card shows."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from ipaddress import AddressValueError, IPv4Address, IPv4Interface, NetmaskValueError
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, WithJsonSchema

from rxcard.config.errors import InputError, suggest
from rxcard.config.section import OrText, Section, choice, quote
from rxcard.config.units import Hertz, Seconds, parse_quantity, show

UDP_PORTS = {"ddp": 4048, "artnet": 6454, "sacn": 5568}
PROTOCOL_TITLES = {
    "ddp": "DDP",
    "artnet": "Art-Net",
    "sacn": "sACN",
    "colorlight": "Colorlight",
    "adalight": "Adalight",
    "tpm2": "TPM2",
    "spi": "SPI",
}
VIDEO_FORMATS = {"888": (8, 8, 8), "666": (6, 6, 6), "565": (5, 6, 5)}
"""The bits of red, green and blue, the widest format first."""
UNIVERSES = {"artnet": range(32768), "sacn": range(1, 64000)}
"""The numbers that each protocol has."""
MAX_CANVAS_SIDE = 16384
CONTROL_PORT = 29304
FPP_PORT = 32320
"""The letters "rx", read as a number."""
DHCP = "dhcp"
LONGEST_NAME_BYTES = 32


def protocol_name(value: object) -> str:
    """A name without its case or punctuation, so that "Art-Net" is "artnet"."""
    return re.sub(r"[-_. ]", "", str(value)).casefold().replace("e131", "sacn")


def _one_of(*choices: str) -> BeforeValidator:
    def match(value: Any) -> str:
        name = protocol_name(value)
        if name not in choices:
            raise ValueError(f"{quote(value)} is not a choice here. {suggest(name, choices)}")
        return name

    return BeforeValidator(match)


def _between(least: Fraction | int, most: Fraction | int, unit: str = "s") -> AfterValidator:
    def check(value: Fraction) -> Fraction:
        if not least <= value <= most:
            raise ValueError(f"must be from {show(least, unit)} to {show(most, unit)}")
        return value

    return AfterValidator(check)


def _whole_baud(value: Any) -> int:
    return round(parse_quantity(value, "baud"))


def _without_rgb(value: Any) -> Any:
    """A Raspberry Pi's overlay calls the formats "rgb888" and so on."""
    return re.sub(r"(?i)^\s*rgb", "", value) if isinstance(value, str) else value


def _host(value: Any) -> IPv4Address:
    try:
        address = IPv4Address(str(value).strip())
    except AddressValueError:
        raise ValueError(f'{quote(value)} is not an IPv4 address such as "192.0.2.1"') from None
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError(f"{address} cannot be the address of one machine")
    return address


def _name(value: Any) -> str:
    name = unicodedata.normalize("NFC", " ".join(str(value).split()))
    is_number = type(value) is int and value >= 0  # As in `name = 3`
    if not (isinstance(value, str) or is_number) or not name.isprintable():
        raise ValueError(f'{quote(value)} is not a name such as "left"')
    if len(name.encode()) > LONGEST_NAME_BYTES:
        raise ValueError(f"a name has at most {LONGEST_NAME_BYTES} bytes")
    return name


def _interface(value: Any) -> IPv4Interface | str:
    if protocol_name(value) == DHCP:
        return DHCP
    host, _, prefix = str(value).partition("/")
    try:
        interface = IPv4Interface(f"{_host(host)}/{prefix.strip() or 24}")
    except NetmaskValueError:
        raise ValueError(f'{quote(prefix)} is not a prefix length like the 24 of "/24"') from None
    network = interface.network
    if network.prefixlen < 31 and interface.ip in (network[0], network[-1]):
        raise ValueError(f"{interface.ip} stands for all of {network}. Choose an address inside it")
    return interface


def _mac(value: Any) -> str:
    digits = re.sub(r"[-:. ]", "", str(value))
    if not re.fullmatch(r"[0-9a-fA-F]{12}", digits):
        raise ValueError(f'{quote(value)} is not a MAC address such as "02:00:c0:00:02:32"')
    mac = bytes.fromhex(digits)
    if mac[0] & 1 or not any(mac):
        raise ValueError(f"{value} cannot be the address of one card. Begin it with 02")
    return mac.hex(":")


SerialProtocol = Annotated[Literal["adalight", "tpm2"], _one_of("adalight", "tpm2")]
EthernetProtocol = Annotated[
    Literal["ddp", "artnet", "sacn", "colorlight"], _one_of("ddp", "artnet", "sacn", "colorlight")
]
ColorOrder = Annotated[str, _one_of("rgb", "rbg", "grb", "gbr", "brg", "bgr")]
WholeBaud = Annotated[int, BeforeValidator(_whole_baud), OrText()]
Pause = Annotated[Seconds, _between(Fraction(1, 1000), Fraction(1))]
Delay = Annotated[Seconds, _between(Fraction(1, 1000), Fraction(3600))]
VideoFormat = Annotated[
    Literal["888", "666", "565"],
    choice(*VIDEO_FORMATS),
    BeforeValidator(_without_rgb),
    WithJsonSchema({"enum": [*VIDEO_FORMATS, *map(int, VIDEO_FORMATS)]}),
]


class Serial(Section):
    """[input.serial]: 8 data bits, no parity, one stop bit."""

    baud: WholeBaud = Field(default=3_000_000, ge=1200, le=12_000_000)
    protocols: tuple[SerialProtocol, ...] = ("adalight", "tpm2")
    pause: Pause = Fraction(1, 100)
    """A silence this long ends an unfinished message."""
    greeting: StrictBool = True
    """Say "Ada" every silent second, as some Adalight hosts expect."""


class Ethernet(Section):
    """[input.ethernet]: RGMII at 1000 or 100 Mbit/s."""

    address: Annotated[Literal["dhcp"] | IPv4Interface, BeforeValidator(_interface)]
    """Only a universal card can use DHCP."""
    name: Annotated[str, BeforeValidator(_name)] = ""
    """What `rxcard discover` and senders call the card."""
    mac: Annotated[str, BeforeValidator(_mac)] | None = None
    """By default 02:00 and the four bytes of the address."""
    port: StrictInt = Field(default=0, ge=0, le=1)
    """Which of the board's PHYs to use."""
    protocols: tuple[EthernetProtocol, ...] = ("ddp",)
    sender: Annotated[IPv4Address, BeforeValidator(_host)] | None = None
    """Take UDP from this address only."""
    control_port: StrictInt = Field(default=CONTROL_PORT, ge=1, le=65535)
    pause: Pause = Fraction(1, 50)
    """A silence this long ends a frame from a sender that sends no sync."""
    sync_timeout: Delay = Fraction(4)
    """How long after a sync the card goes on waiting for the next."""
    ddp_offset: StrictInt = Field(default=0, ge=0, lt=1 << 31)
    """The DDP byte offset of the canvas's first pixel."""
    first_universe: StrictInt = Field(default=1, ge=0, le=63999)
    """The universe of the canvas's first pixel, as numbered in the packet."""
    artnet_first_universe: StrictInt | None = Field(default=None, ge=0, le=32767)
    """In place of first_universe, for Art-Net. Many Art-Net senders start at 0."""
    sacn_first_universe: StrictInt | None = Field(default=None, ge=1, le=63999)
    """In place of first_universe, for sACN, which has no universe 0."""
    channels_per_universe: StrictInt | None = Field(default=None, ge=3, le=512)
    """By default as many whole pixels as fit: 510 channels, or 512 for RGBW."""
    multicast: StrictBool = True
    """Join the sACN universes' groups with IGMP."""
    colorlight_order: ColorOrder = "bgr"
    colorlight_index: StrictInt = Field(default=0, ge=0, le=255)
    """The card's place in Colorlight discovery."""


class Video(Section):
    """[input.video]: a pixel clock, DE, HSYNC, VSYNC and color. The syncs have either polarity."""

    clock: Annotated[Hertz, _between(10**6, 165 * 10**6, "Hz")] = Fraction(40_000_000)
    """The highest pixel clock. The default is that of 800x600 at 60 Hz."""
    format: VideoFormat = "888"
    edge: Annotated[Literal["rising", "falling"], choice("rising", "falling")] = "rising"
    """The clock's edge on which the other pins are steady."""
    de: Annotated[Literal["high", "low"], choice("high", "low")] = "high"
    """The level of DE during a line's pixels."""
    pause: Pause = Fraction(1, 1000)
    """A source that begins no line for so long, within a frame, has stopped."""


class Spi(Section):
    """[input.spi]: mode 0, and the bytes of the canvas's pixels, row by row."""

    clock: Annotated[Hertz, _between(10**5, 30 * 10**6, "Hz")] = Fraction(30_000_000)
    """The highest rate of SCK, and the one that `rxcard send` asks for."""
    pause: Pause = Fraction(1, 200)
    """A silence this long ends an unfinished frame."""


class Inputs(Section):
    """[input]: a card has only the links that are listed."""

    serial: Serial | None = None
    ethernet: Ethernet | None = None
    video: Video | None = None
    spi: Spi | None = None
    stream: StrictBool = False
    """A design of your own writes frames to the card's stream, and cannot wait for a swap."""
    control: StrictBool = True
    """Answer the control protocol, on the serial and Ethernet links."""
    rgbw: StrictBool = False
    """Senders give four bytes a pixel, where the protocol itself does not say."""
    when_stopped: Annotated[Literal["hold", "blank"], _one_of("hold", "blank")] = "hold"
    blank_after: Delay = Fraction(2)


@dataclass(frozen=True)
class CanvasWindow:
    """A rectangle of the canvas, whose pixels senders number row by row from the top left."""

    width: int
    height: int
    channels: int
    """Colors in a pixel of the frame store."""
    canvas_width: int
    canvas_height: int
    x: int = 0
    y: int = 0
    pixel_bytes: int = 3
    """Bytes in a pixel on the wire, where the protocol does not say."""

    @property
    def canvas_pixels(self) -> int:
        return self.canvas_width * self.canvas_height

    @property
    def pixels(self) -> range:
        """The canvas's pixel numbers, from the window's first to its last."""
        first = self.y * self.canvas_width + self.x
        return range(first, first + (self.height - 1) * self.canvas_width + self.width)

    @property
    def bottom(self) -> int:
        """The first row of the canvas below the window."""
        return self.y + self.height

    @property
    def row_bits(self) -> int:
        return self.bottom.bit_length()

    @property
    def column_bits(self) -> int:
        return max(self.canvas_width - 1, 1).bit_length()

    @property
    def seek_steps(self) -> int:
        """The bits of a row and a column, found one a clock when a packet begins."""
        return self.row_bits + self.column_bits

    def check(self) -> None:
        """Refuse a window that senders could not address."""
        right = self.x + self.width
        if min(self.x, self.y) < 0 or right > self.canvas_width or self.bottom > self.canvas_height:
            raise InputError(
                f"a {self.width}x{self.height} wall at ({self.x}, {self.y}) does not lie within "
                f"the {self.canvas_width}x{self.canvas_height} canvas",
                key="input",
                remedy="Enlarge the canvas, or move the wall.",
            )
        if max(self.canvas_width, self.canvas_height) > MAX_CANVAS_SIDE:
            raise InputError(
                f"the canvas is {self.canvas_width}x{self.canvas_height}",
                key="input",
                remedy=f"Keep each side within {MAX_CANVAS_SIDE} pixels.",
            )
