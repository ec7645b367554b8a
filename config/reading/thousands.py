"""Points that may mark thousands: `refresh = "3.840"` is 3840 Hz in much of the world.

The text alone cannot tell, but the key usually can: no wall is refreshed at 3.84 Hz.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from rxcard.config.section import BadValueError, fold, quote
from rxcard.config.units import parse_quantity, show

_GROUPED = re.compile(r"\s*\+?(?P<whole>[1-9]\d{0,2})\.(?P<group>\d{3})(?P<unit>\s*[^\d.,_'eE]*)")


class Usual(NamedTuple):
    """The values that a key has on real walls, with room to spare. They are no limits."""

    unit: str
    least: float
    most: float


_PULSE, _WAIT = Usual("s", 10e-9, 100e-6), Usual("s", 1e-3, 60)
_SUPPLY_CURRENT, _SIDE, _PLACE = Usual("A", 0.1, 500), Usual("", 17, 16384), Usual("", 0, 16384)
USUAL = {
    "panel.rext": Usual("Ohm", 50, 50e3),
    "panel.current": Usual("A", 0.1e-3, 0.1),
    "panel.supply": Usual("V", 1, 48),
    "panel.row_off_time": _PULSE,
    "panel.full_scale": Usual("", 66, 65535),
    "panel.start_address": Usual("", 1, 4096),
    "canvas.width": _SIDE,
    "canvas.height": _SIDE,
    "canvas.x": _PLACE,
    "canvas.y": _PLACE,
    "timing.frame_rate": Usual("Hz", 1, 2000),
    "timing.refresh": Usual("Hz", 50, 100e3),
    "timing.clock": Usual("Hz", 100e3, 99e6),
    "timing.core_clock": Usual("Hz", 1e6, 900e6),
    "timing.passes": Usual("", 1, 4096),
    "timing.line_clocks": Usual("", 17, 16384),
    "timing.blanking": _PULSE,
    "timing.row_pulse": _PULSE,
    "timing.baud": Usual("baud", 10e3, 2e6),
    "power.panel_white": _SUPPLY_CURRENT,
    "power.limit": _SUPPLY_CURRENT,
    "detect.delay": _WAIT,
    "detect.step": _WAIT,
    "memory.clock": Usual("Hz", 1e6, 200e6),
    "input.blank_after": _WAIT,
    "input.serial.baud": Usual("baud", 1200, 12e6),
    "input.serial.pause": Usual("s", 1e-3, 1),
    "input.ethernet.pause": Usual("s", 1e-3, 1),
    "input.ethernet.sync_timeout": _WAIT,
    "input.video.clock": Usual("Hz", 1e6, 165e6),
    "input.video.pause": Usual("s", 1e-3, 1),
    "input.spi.clock": Usual("Hz", 100e3, 30e6),
    "input.spi.pause": Usual("s", 1e-3, 1),
}
_KEYS = {fold(key): key for key in USUAL}


def settle_points(tables: Any, notes: list[str], path: str = "") -> Any:
    """A wall file's tables without the points that mark thousands. Each doubt adds to `notes`."""
    if isinstance(tables, Mapping):
        return {
            name: settle_points(value, notes, f"{path}.{fold(name)}".removeprefix("."))
            for name, value in tables.items()
        }
    if path not in _KEYS:
        return tables
    if isinstance(tables, list):
        return [_settle(value, _KEYS[path], notes) for value in tables]
    return _settle(tables, _KEYS[path], notes)


def _settle(value: Any, key: str, notes: list[str]) -> Any:
    unit, least, most = USUAL[key]
    # TOML's own numbers always have decimals, and have lost their trailing zeros.
    is_float = isinstance(value, float) and value == round(value, 3)
    text = f"{value:.3f}" if is_float else value if isinstance(value, str) else ""
    if not (written := _GROUPED.fullmatch(unicodedata.normalize("NFKC", text))):
        return value
    try:
        small = parse_quantity(value, unit)
    except BadValueError:
        return value  # The key's own check says what is wrong.
    if not least <= 1000 * small <= most or (is_float and small >= least):
        return value
    large = "".join(written.groups()).strip()
    if small < least and not is_float:
        notes.append(f"{key} = {quote(value)} is taken as {quote(large)}. Leave out the point.")
        return large
    notes.append(
        f"{key} = {quote(value)} is taken as {show(small, unit)}. "
        f"If the point marks thousands, write {large if is_float else quote(large)}."
    )
    return value
