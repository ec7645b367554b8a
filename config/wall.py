"""The wall file: what a user may write, and what each key means."""

import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, PrivateAttr, StrictBool, model_validator

from rxcard.config.errors import Change, suggest
from rxcard.config.files import named_file
from rxcard.config.gamma import GammaSpec
from rxcard.config.inputs import DHCP, Ethernet, Inputs
from rxcard.config.layout.sections import (
    FULL_GAIN,
    Canvas,
    ChainSection,
    ColorOrder,
    Grid,
    Lanes,
    Name,
    WiringSpec,
)
from rxcard.config.reading.thousands import settle_points
from rxcard.config.reading.toml import read_tables, validate
from rxcard.config.section import (
    BadValueError,
    FirstFormat,
    OrOneItem,
    OrText,
    Section,
    choice,
    fold,
    per_color,
    quote,
    refuse_newer_format,
)
from rxcard.config.units import Amperes, Baud, Hertz, Number, Ohms, Seconds, Volts

FORMAT = 1
ENOUGH = Fraction(99, 100)
"""The share of a wanted rate that counts as reaching it."""
SHARED_PINS = ("clk", "lat", "oe", "a", "b", "c", "d", "e")
COLOR_PINS = ("r1", "g1", "b1", "r2", "g2", "b2")
_PIN_ALIASES = {"le": "lat", "stb": "lat", "row": "oe", "gclk": "oe", "gck": "oe", "dclk": "clk"}

LABELS = "panels"
PATTERNS = (
    *("test", LABELS, "red", "green", "blue", "white"),
    *("ramp", "dark-ramp", "grid", "diagonal", "black"),
)
"""The test patterns that a card can draw, in the order in which the button steps through them."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _scan(value: Any) -> Any:
    if fold(value) == "static":
        return 1
    spelt = isinstance(value, str) and re.fullmatch(r"(?:1[/:])?(\d{1,6})(?:s|scan)?", fold(value))
    if isinstance(value, str) and not spelt:
        raise BadValueError(f"{quote(value)} is not a scan", remedy='Write it like 16 or "1/16".')
    return int(spelt[1]) if spelt else value


def _pin(value: Any) -> str:
    pin = _PIN_ALIASES.get(fold(value), fold(value))
    if pin not in (pins := SHARED_PINS + COLOR_PINS):
        raise BadValueError(f"{quote(value)} is not a connector pin", remedy=suggest(pin, pins))
    return pin


def _no_resistor(value: Any) -> Any:
    return 0 if fold(value) == "none" else value


def _register_table(value: Any) -> Any:
    return {"table": value} if isinstance(value, str) else value


T = TypeVar("T")
PerColor = Annotated[tuple[T, T, T], BeforeValidator(per_color), OrOneItem()]
Listed = Annotated[tuple[T, ...], BeforeValidator(_listed), OrOneItem()]
Pin = Annotated[str, BeforeValidator(_pin)]
PatternName = Annotated[str, choice(*PATTERNS)]
Share = Annotated[Number, Field(le=1)]
Rate = Annotated[Hertz, Field(ge=1, le=10**9)]
ModeCommand = Annotated[Literal["once", "never", "always"], choice("once", "never", "always")]


class Panel(Section):
    """[panel]: one panel. All of a wall's panels are of this kind."""

    chip: Name
    width: int = Field(ge=1)
    height: int = Field(ge=1)
    scan: Annotated[int, Field(ge=1), BeforeValidator(_scan), OrText()] | None = None
    lanes: Lanes | None = Field(None, description="Groups of R, G and B pins: 4 on HUB320.")
    row_driver: Name = "binary"
    wiring: WiringSpec = "straight"
    color_order: ColorOrder = Field("RGB", description="What the R, G and B pins really light.")
    invert: Listed[Pin] = ()
    gain: PerColor[Number] | None = Field(None, description="1 is the datasheet's 100 %.")
    rext: Annotated[PerColor[Ohms], BeforeValidator(_no_resistor)] | None = Field(
        None, description='The current-setting resistor, or "none".'
    )
    current: PerColor[Amperes] | None = Field(None, description="Stands in for gain, given rext.")
    supply: Annotated[Volts, Field(gt=0)] = Fraction(5)
    registers: Annotated[dict[str, Any], BeforeValidator(_register_table), OrText()] = Field(
        {}, description="By address or by field name; `table` takes a file, or words."
    )
    row_off_time: Annotated[Seconds, Field(le=Fraction(1, 1000))] = Field(
        Fraction(0), description="For the simulator: how long a row takes to turn off."
    )
    full_scale: int | None = Field(
        None, ge=1, lt=2**16, description="The gray word of white, on chips that do their own PWM."
    )
    slot_offset: int = Field(
        0, ge=0, le=15, description="The chips store each data latch this many slots late."
    )
    row_offset: int = Field(
        0, ge=-255, le=255, description="The row driver must be fed this many lines late."
    )
    pin: Pin | None = Field(None, description="DMX only: the connector pin that carries the line.")
    start_address: int | None = Field(None, ge=1, description="DMX only: the first channel.")
    stride: int | None = Field(None, ge=1, description="DMX only: slots from fixture to fixture.")


class Timing(Section):
    """[timing]: the plan chooses what is left out."""

    frame_rate: Rate | None = None
    exact_frame_rate: bool = Field(
        False, description="Hold frame_rate to 0.1 %. Otherwise it is a lower bound."
    )
    refresh: Rate | None = None
    gray_bits: int | None = Field(None, ge=1, le=16)
    clock: Rate | None = None
    core_clock: Annotated[Hertz, Field(ge=10**6, le=10**9)] | None = Field(
        None, description="The clock of a design of your own, which the card must run from."
    )
    passes: int | None = Field(None, ge=1, le=2**16, description="Over the lines, in a frame.")
    line_clocks: int | None = Field(
        None, ge=1, le=2**16, description="From the start of one line to that of the next."
    )
    edge: Annotated[Literal["single", "dual"], choice("single", "dual")] = "single"
    phase: Annotated[Number, Field(gt=0, lt=1)] = Fraction(1, 2)
    blanking: Annotated[Seconds, Field(le=Fraction(1, 1000))] = Fraction(500, 10**9)
    row_pulse: Annotated[Seconds, Field(gt=0, le=Fraction(1, 10_000))] | None = Field(
        None, description="The width of a serial row driver's clock pulse."
    )
    mode_command: ModeCommand | None = Field(
        None, description="When the chips are told which clock edges to use."
    )
    baud: Annotated[Baud, Field(ge=1, le=10**9)] | None = None


class Picture(Section):
    """[picture]: how levels become light."""

    gamma: GammaSpec | None = None
    brightness: Share = Fraction(1)
    white_balance: PerColor[Share] = FULL_GAIN
    dither: bool = False
    start: str = Field("test", description="A test pattern's name, or a picture file.")
    patterns: Listed[PatternName] = Field(PATTERNS, description="What the button steps through.")


class Power(Section):
    """[power]: a limit on the estimated current of the whole wall."""

    panel_white: Annotated[Amperes, Field(gt=0)]
    limit: Annotated[Amperes, Field(gt=0)] | None = None


class Detect(Section):
    """[detect]: open-circuit detection, on request and perhaps at power-up."""

    at_power_up: bool = False
    delay: Annotated[Seconds, Field(le=3600)] = Fraction(3)
    step: Annotated[Seconds, Field(gt=0, le=60)] = Field(
        Fraction(1, 4), description="Walk test only: how long each step is shown."
    )


class MemorySettings(Section):
    """[memory]: whether there is a frame store, and the clock of a board's SDRAM."""

    frame_store: StrictBool = True
    """Without one, the plan serves only a `PanelDriver`, and a wall of any size fits."""
    clock: Hertz | None = None
    """The nearest at or below this that the board can make. Left out, the lowest that serves."""
    phase: Annotated[int, Field(ge=0, lt=360)] | None = None
    """Degrees by which the memory's clock lags the controller's. Left out, the card finds it."""


class Wall(Section):
    """A wall file."""

    format: FirstFormat = FORMAT
    board: str
    gateware: Annotated[Literal["fixed", "universal"], choice("fixed", "universal")] = "fixed"
    """A universal card has one bitstream for every wall, and is configured over Ethernet."""
    panel: Panel
    wall: Grid | None = None
    chain: tuple[ChainSection, ...] = ()
    canvas: Canvas | None = None
    timing: Timing = Timing.model_validate({})
    picture: Picture = Picture.model_validate({})
    power: Power | None = None
    detect: Detect | None = None
    memory: MemorySettings = MemorySettings()
    input: Inputs = Inputs.model_validate({})

    _file: Path | None = PrivateAttr(None)
    _notes: tuple[str, ...] = PrivateAttr(())
    _is_link_implied: bool = PrivateAttr(False)

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, tables: Any) -> Any:
        refuse_newer_format(tables, FORMAT)
        return tables

    @model_validator(mode="wrap")
    @classmethod
    def _settle_points(cls, tables: Any, validated: Callable[[Any], Self]) -> Self:
        notes: list[str] = []
        wall = validated(settle_points(tables, notes))
        wall._notes += tuple(dict.fromkeys(notes))
        if wall.is_universal and wall.input.ethernet is None:
            link = Ethernet.model_validate({"address": DHCP})
            wall._is_link_implied = True
            return wall.model_copy(
                update={"input": wall.input.model_copy(update={"ethernet": link})}
            )
        return wall

    @property
    def is_universal(self) -> bool:
        return self.gateware == "universal"

    @property
    def warnings(self) -> tuple[str, ...]:
        """A note for each number that could be read in two ways, saying which was taken."""
        return self._notes

    def as_fixed(self) -> Self:
        """The same file with gateware = "fixed", and with some address in place of DHCP."""
        link = None if self._is_link_implied else self.input.ethernet
        if link and link.address == DHCP:
            link = _with_key(link, "address", "192.0.2.1/24")
        inputs = self.input.model_copy(update={"ethernet": link})
        return self.model_copy(update={"gateware": "fixed", "input": inputs})

    def placed_at(self, file: Path) -> Self:
        """The same wall, as if read from this file."""
        placed = self.model_copy()
        placed._file = file
        return placed

    def gives(self, key: str) -> bool:
        """Whether the file has a key such as "timing.clock"."""
        table, name = key.split(".")
        return (section := getattr(self, table)) is not None and name in section.model_fields_set

    def changed(self, change: Change) -> Self:
        """The same wall, as if its file had been edited."""
        wall = self
        for key, value in change.items():
            table, _, name = key.partition(".")
            if name:
                value = _with_key(getattr(wall, table) or Grid(), name, value)
            wall = wall.model_copy(update={table: value})
        return wall

    @property
    def file(self) -> Path | None:
        """The file that the wall was read from, if any."""
        return self._file

    @property
    def folder(self) -> Path:
        """The folder that the wall file's paths are relative to."""
        return self._file.parent if self._file else Path()

    @property
    def start_file(self) -> Path:
        """Where the start picture is, unless `picture.start` names a test pattern."""
        return named_file(self.folder, self.picture.start)


def _with_key(section: Section, name: str, value: Any) -> Section:
    fields = type(section).model_fields
    required = {n: getattr(section, n) for n, field in fields.items() if field.is_required()}
    parsed = validate(required | ({} if value is None else {name: value}), type(section))
    changed = section.model_copy(update={name: getattr(parsed, name)})
    if value is None:
        changed.model_fields_set.discard(name)
    return changed


def read_wall(path: Path) -> Wall:
    return validate(read_tables(path), Wall, path).placed_at(path)
