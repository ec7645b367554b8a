"""The [limits] table of a chip's file: the times that its pins need."""

from fractions import Fraction
from typing import Annotated

from pydantic import Field

from rxcard.config.section import Section
from rxcard.config.units import Seconds

PinTime = Annotated[Seconds, Field(le=Fraction(1, 1000))]


class PinLimits(Section):
    """[limits]: each is None where it is not known."""

    setup: PinTime | None = None
    """For which the data pins must be steady before a sampling edge of CLK."""
    hold: PinTime | None = None
    """And after it."""
    latch_setup: PinTime | None = None
    """The same for LAT, where they differ from those of the data."""
    latch_hold: PinTime | None = None
