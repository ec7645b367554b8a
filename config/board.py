"""The tables of a board file. The built-in boards are written in the same form."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from rxcard.config.section import BadValueError, FirstFormat, Section, choice, fold, quote
from rxcard.config.units import Amperes, Hertz, Seconds, show
from rxcard.config.wall import COLOR_PINS

FORMAT = 1
DELAY_STEP_S = Fraction(25, 10**12)
HEADER_INPUTS = ("spi", "video")
"""Tables whose pins only lead to a header, and are free on a card without that input."""


class Ball(str):
    """An FPGA pin, such as "C4" or "35", or a pin of an amaranth-boards connector."""


def _ball(value: Any) -> Ball:
    text = str(value).strip() if type(value) in (int, str, Ball) else ""
    if not re.fullmatch(r"[A-Za-z]{0,2}\d{1,3}|\w+:[\w+-]+", text, re.ASCII):
        raise ValueError(f'{quote(value)} is not the name of one pin, such as "C4" or "35"')
    return Ball(text if ":" in text else text.upper())


def _split(value: Any) -> Any:
    return re.findall(r"[^\s,;]+", value) if isinstance(value, str) else value


def _counted(*counts: int) -> Callable[[tuple[Ball, ...]], tuple[Ball, ...]]:
    def check(balls: tuple[Ball, ...]) -> tuple[Ball, ...]:
        if len(balls) not in counts:
            raise ValueError(f"needs {' or '.join(map(str, counts))} pins, not {len(balls)}")
        return balls

    return check


def _connector_name(name: str) -> str:
    if not re.fullmatch(r"j[1-9][0-9]?", fold(name)):
        raise ValueError("a connector is named J1, J2 and so on")
    return fold(name).upper()


def _part_name(name: str) -> str:
    return fold(name) if fold(name) in ("led", "button") else fold(name).upper()


def _named_once(table: Any) -> Any:
    names = [fold(name).upper() for name in table] if isinstance(table, dict) else []
    for name, times in Counter(names).items():
        if times > 1:
            raise ValueError(f"{quote(name)} is given twice")
    return table


def _byte_count(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d{1,6})([km])i?b", fold(value))):
        raise ValueError(f'{quote(value)} is not a size, such as "4 MiB"')
    return int(match[1]) << (10 if match[2] == "k" else 20)


def _power_of_two(count: int) -> int:
    if count < 1 or count & (count - 1):
        raise ValueError(f"{count} is not a power of two")
    return count


def _pad_delay(delay_s: Fraction) -> Fraction:
    if delay_s > (longest_s := 127 * DELAY_STEP_S):
        raise ValueError(f"a pad can add at most {show(longest_s, 's')}")
    return delay_s


def _drive(amperes: Fraction) -> Fraction:
    if amperes * 1000 not in (4, 8, 12, 16):
        raise ValueError('must be "4 mA", "8 mA", "12 mA" or "16 mA"')
    return amperes


Pin = Annotated[Ball, BeforeValidator(_ball)]
Pins = Annotated[tuple[Pin, ...], BeforeValidator(_split)]
Nibble = Annotated[Pins, AfterValidator(_counted(4))]
Lanes = Annotated[Pins, AfterValidator(_counted(len(COLOR_PINS)))]
ConnectorName = Annotated[str, AfterValidator(_connector_name)]
PartName = Annotated[str, AfterValidator(_part_name)]
PowerOfTwo = Annotated[int, AfterValidator(_power_of_two)]
PadDelay = Annotated[Seconds, AfterValidator(_pad_delay)]
IoStandard = Annotated[
    str, choice("LVCMOS33", "LVTTL33", "LVCMOS25", "LVCMOS18", "LVCMOS15", "LVCMOS12")
]
ProgrammerName = Annotated[str, Field(pattern=r"^\w[\w.+-]*$")]


class Table(Section):
    """Validators are built once, for the whole file, which keeps the import quick."""

    model_config = ConfigDict(defer_build=True)


class Clock(Table):
    """The oscillator."""

    pin: Pin
    rate: Hertz


class PanelPins(Table):
    """The lines that all connectors share."""

    clk: Pin
    lat: Pin
    oe: Pin
    a: Pin
    b: Pin
    c: Pin
    d: Pin
    e: Pin


class LedPin(Table):
    pin: Pin
    active_low: bool = False
    open_drain: bool = False


class ButtonPin(Table):
    pin: Pin
    active_low: bool = False


class SerialPins(Table):
    """A UART, with its directions as the FPGA sees them."""

    rx: Pin
    tx: Pin
    replaces: Annotated[tuple[PartName, ...], BeforeValidator(_split)] = ()
    """What gives up its pins to the port: "led", "button" or a connector."""
    highest_baud: Annotated[int, Field(gt=0)] | None = None


class SpiPins(Table):
    """The SPI input. Like the video input, it may share pins with connectors."""

    sck: Pin
    copi: Pin
    cs_n: Pin


class VideoPins(Table):
    """The video input. A format takes the first of `data`, which run from blue's lowest bit."""

    clk: Pin
    de: Pin
    hsync: Pin | None = None
    """The input works without it, so it gives way to whatever shares its pin."""
    vsync: Pin
    data: Annotated[Pins, AfterValidator(_counted(16, 18, 24))]


class RgmiiPort(Table):
    rx_clk: Pin
    rx_ctl: Pin
    rx_data: Nibble
    tx_clk: Pin
    tx_ctl: Pin
    tx_data: Nibble


class EthernetPins(Table):
    """RGMII PHYs. The delays are what the FPGA must add to the PHY's own."""

    ports: Annotated[tuple[RgmiiPort, ...], Field(min_length=1)]
    phy: str = ""
    reset_n: Pin | None = None
    mdc: Pin | None = None
    mdio: Pin | None = None
    rx_delay: PadDelay = Fraction(2, 10**9)
    tx_delay: PadDelay = Fraction(0)


class SdramPins(Table):
    """Single-data-rate SDRAM. Leave out the pins that the board ties off."""

    rows: PowerOfTwo
    columns: PowerOfTwo
    clk: Pin
    cke: Pin | None = None
    cs_n: Pin | None = None
    ras_n: Pin
    cas_n: Pin
    we_n: Pin
    ba: Annotated[Pins, AfterValidator(_counted(1, 2))]
    a: Annotated[Pins, AfterValidator(_counted(11, 12, 13))]
    dm: Pins = ()
    dq: Annotated[Pins, AfterValidator(_counted(16, 32))]

    @model_validator(mode="after")
    def _addressable(self) -> Self:
        if self.rows > 1 << len(self.a):
            raise ValueError(f"{len(self.a)} address pins cannot select {self.rows} rows")
        return self


class Flash(Table):
    """The configuration flash."""

    size: Annotated[PowerOfTwo, BeforeValidator(_byte_count)]
    cs_n: Pin | None = None
    clk: Pin | None = None
    copi: Pin | None = None
    cipo: Pin | None = None


class ProgrammerOptions(Table):
    """How openFPGALoader reaches the FPGA: its -b and -c options."""

    board: ProgrammerName | None = None
    cable: ProgrammerName | None = None
    loads_ram: bool = True
    """Whether a bitstream can be tried without writing the flash."""


class PadSettings(Table):
    """The electrical settings of some of an ECP5's pins. None leaves one as it is."""

    standard: IoStandard | None = None
    drive: Annotated[Amperes, AfterValidator(_drive)] | None = None
    slew: Annotated[str, choice("slow", "fast")] | None = None


class PadTables(PadSettings):
    """[pads]: settings for every pin, and a table for each group that differs."""

    panel: PadSettings | None = None
    """All of the connectors' pins. The next five are parts of it, and outrank it."""
    clk: PadSettings | None = None
    lat: PadSettings | None = None
    oe: PadSettings | None = None
    address: PadSettings | None = None
    data: PadSettings | None = None
    clock: PadSettings | None = None
    led: PadSettings | None = None
    button: PadSettings | None = None
    serial: PadSettings | None = None
    spi: PadSettings | None = None
    video: PadSettings | None = None
    ethernet: PadSettings | None = None
    sdram: PadSettings | None = None
    extra: PadSettings | None = None
    """Those of a user's design."""

    @model_validator(mode="after")
    def _drives_can_be_set(self) -> Self:
        for group in sorted(type(self).model_fields.keys() - PadSettings.model_fields.keys()):
            settings = self.of(group)
            if settings.drive and settings.standard not in (None, "LVCMOS33"):
                cause = (
                    f"the open tools can set no drive for {settings.standard}, only for LVCMOS33"
                )
                key = f"{group}.drive" if getattr(self, group) else "drive"
                raise BadValueError(cause, remedy="Remove it.", key=key)
        return self

    def of(self, group: str, slew: str | None = None) -> PadSettings:
        """What holds for a group. `slew` is its usual one, which only its own table outranks."""
        parents = ["panel"] if group in ("clk", "lat", "oe", "address", "data") else []
        found = {name: getattr(self, name) for name in PadSettings.model_fields}
        found["slew"] = slew or self.slew
        for table in filter(None, (getattr(self, name, None) for name in (*parents, group))):
            found |= {name: value for name, value in table if value is not None}
        return PadSettings.model_construct(**found)


class BoardFile(Table):
    """A board file as it is written. `based_on` or `platform` may supply what it leaves out."""

    format: FirstFormat = FORMAT
    description: str = ""
    evidence: str = "described by its user"
    based_on: str | None = None
    platform: str | None = None
    fpga: str | None = None
    package: str | None = None
    speed: Annotated[int, Field(ge=6, le=8)] = 6
    hold_low: Pins = ()
    hold_high: Pins = ()
    outputs_only: bool = False
    """The connectors lie behind buffers that only drive outwards."""
    clock: Clock | None = None
    panel: PanelPins | None = None
    connectors: Annotated[dict[ConnectorName, Lanes], BeforeValidator(_named_once)] = {}
    led: LedPin | None = None
    button: ButtonPin | None = None
    serial: SerialPins | None = None
    spi: SpiPins | None = None
    video: VideoPins | None = None
    ethernet: EthernetPins | None = None
    sdram: SdramPins | None = None
    flash: Flash | None = None
    pads: PadTables = Field(default_factory=PadTables)
    programmer: ProgrammerOptions = Field(default_factory=ProgrammerOptions)


def balls_in(value: object, key: str = "") -> Iterator[tuple[str, Ball]]:
    """Every pin in a file or a part of one, with its key, such as "sdram.dq[3]"."""
    if isinstance(value, Ball):
        yield key, value
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from balls_in(item, f"{key}[{index}]")
    elif isinstance(value, Section | dict):
        for name, item in dict(value).items():
            yield from balls_in(item, f"{key}.{name}" if key else name)
