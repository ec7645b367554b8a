"""The [limits] table of a chip's file: what its pins need, and what its model checks."""

from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from rxcard.config.section import BadValueError, Section, fold
from rxcard.config.units import Amperes, Baud, Hertz, Number, Seconds, Volts

PinTime = Annotated[Seconds, Field(le=Fraction(1, 1000))]
LongTime = Annotated[Seconds, Field(le=60)]
ClockRate = Annotated[Hertz, Field(ge=10**4, le=10**9)]
BitRate = Annotated[Baud, Field(ge=10**4, le=10**7)]
Share = Annotated[Number, Field(le=1)]
Count = Annotated[int, Field(ge=0, le=1 << 16)]


class PinLimits(Section):
    """[limits]: each is None where it is not known. A time is the least, and a rate the most."""

    setup: PinTime | None = None
    """For which the data pins must be steady before a sampling edge of CLK."""
    hold: PinTime | None = None
    """And after it."""
    latch_setup: PinTime | None = None
    """The same for LAT, where they differ from those of the data."""
    latch_hold: PinTime | None = None

    # Only the models read the rest. docs/chip-file.md says which model takes which.
    clock: ClockRate | None = None
    clock_pulse: PinTime | None = None
    latch_pulse: PinTime | None = None
    oe_pulse: PinTime | None = None
    supply: tuple[Volts, Volts] | None = None
    current: Annotated[Amperes, Field(le=1)] | None = None
    gain: Share | None = None
    lines: Count | None = None
    line_clocks: Count | None = None
    gray_levels: Count | None = None
    gray_clocks: Count | None = None
    gray_clock: ClockRate | None = None
    gray_clock_pulse: PinTime | None = None
    gray_clock_share: Share | None = None
    dead_time: tuple[PinTime, PinTime] | None = None
    before_vsync: Count | None = None
    instruction_hold: PinTime | None = None
    detection_rest: LongTime | None = None
    detection_pulse: LongTime | None = None
    baud: tuple[BitRate, BitRate] | None = None
    slots: Count | None = None
    break_: LongTime | None = Field(None, alias="break")
    mark_after_break: LongTime | None = None
    packet: LongTime | None = None
    break_to_break: LongTime | None = None
    packet_gap: LongTime | None = None

    _users: frozenset[str] = PrivateAttr(frozenset())

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key in ("supply", "baud"):
            if (pair := getattr(self, key)) and pair[0] > pair[1]:
                raise BadValueError("must give the lower one first", key=key)
        return self

    def set_by_user(self, keys: frozenset[str]) -> Self:
        """A copy that knows these keys, however they are spelt, to come from a user's file."""
        copy = self.model_copy()
        copy._users = frozenset(map(fold, keys))
        return copy

    @property
    def for_the_model(self) -> dict[str, Any]:
        """Those that a user has set. A model that took the built-in figures would check nothing."""
        return {
            name.removesuffix("_"): tuple(map(float, value))
            if isinstance(value, tuple)
            else float(value)
            for name, value in self
            if value is not None and fold(name) in self._users
        }
