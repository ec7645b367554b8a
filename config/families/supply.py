"""The range of supply voltages that a chip's file may give."""

from fractions import Fraction

from rxcard.config.errors import InputError
from rxcard.config.units import show


def check_supply(chip_name: str, limits: tuple[Fraction, Fraction] | None, volts: Fraction) -> None:
    if limits and not limits[0] <= volts <= limits[1]:
        low, high = (show(limit, "V") for limit in limits)
        raise InputError(f"the {chip_name} needs {low} to {high}", key="panel.supply")
