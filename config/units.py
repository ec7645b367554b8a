"""Quantities as people type them: a number in base units, or a string with a unit."""

import re
from fractions import Fraction
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator

_PREFIXES = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6}


def parse_quantity(value: Any, unit: str) -> Fraction:
    """The exact value in base units."""
    if isinstance(value, int | float | Fraction) and not isinstance(value, bool):
        return Fraction(str(value))
    match = re.fullmatch(rf"\s*([\d.]+)\s*([numkM]?){unit}\s*", str(value))
    if not match:
        raise ValueError(f"{value!r} is not a quantity in {unit}")
    return Fraction(match[1]) * Fraction(10) ** _PREFIXES[match[2]]


def show(value: Fraction | float, unit: str) -> str:
    """A quantity for people, such as "17.4 MHz". `parse_quantity` reads it back."""
    prefix = next((p for p, e in reversed(_PREFIXES.items()) if value >= 10**e), "")
    return f"{float(value) / 10 ** _PREFIXES[prefix]:.4g} {prefix}{unit}"


Number = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit=""))]
Hertz = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit="Hz"))]
Seconds = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit="s"))]
Amperes = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit="A"))]
Volts = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit="V"))]
Ohms = Annotated[Fraction, BeforeValidator(partial(parse_quantity, unit="Ohm"))]
