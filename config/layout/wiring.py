"""Which LED of a panel each bit reaches, given its lane, its row address and its clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rxcard.config.errors import InputError
from rxcard.config.files import named_file
from rxcard.config.layout.fitting import fit_notation
from rxcard.config.layout.notation import KEY, Coordinates, Notation
from rxcard.config.layout.presets import Preset, candidates, find_presets, list_wirings
from rxcard.config.layout.sections import (
    MAX_PANEL_PIXELS,
    MAX_SPARE_OUTPUTS,
    WiringSpec,
    WiringTable,
    wiring_table,
)
from rxcard.config.reading.table import read_table

__all__ = ["COLUMNS", "Wiring", "fit_notation", "list_wirings", "resolve_wiring"]

COLUMNS = ("lane", "row_address", "shift_position", "x", "y")


@dataclass(frozen=True, eq=False)
class Wiring:
    """A panel's LEDs, seen from the front. Position 0 is clocked first, and travels farthest."""

    name: str
    width: int
    height: int
    scan: int
    lanes: int
    outputs: int
    """Driver outputs on each data pin, spare ones included."""
    x: Coordinates
    y: Coordinates
    outputs_per_chip: int = 16
    is_dmx: bool = False


def resolve_wiring(
    spec: WiringSpec | Path | Mapping[str, Any] = "straight",
    *,
    width: int,
    height: int,
    scan: int | None,
    outputs_per_chip: int = 16,
    folder: Path = Path(),
) -> Wiring:
    """The wiring that `panel.wiring` describes. A `scan` of None stands for a DMX line."""
    table, rows = wiring_table(spec), scan or 1
    _check_panel(table, width, height, rows)
    if table.file is not None:
        path = named_file(folder, table.file)
        name, (x, y) = path.name, _read_csv(path, width, height, rows, outputs_per_chip)
    else:
        path = None
        name, notation = _notation(table, width, height, scan)
        x, y = _spread(*notation.connected(width, height, rows), notation.skip, outputs_per_chip)
    _check_every_pixel_once(x, y, width, height, path)
    lanes, _, outputs = x.shape
    if scan is None and lanes > 1:
        raise InputError("a DMX line has only one lane", remedy="Leave lane out.", key=KEY)
    x.flags.writeable = y.flags.writeable = False
    return Wiring(name, width, height, rows, lanes, outputs, x, y, outputs_per_chip, scan is None)


def _check_panel(table: WiringTable, width: int, height: int, scan: int) -> None:
    if min(width, height, scan) < 1:
        raise InputError("width, height and scan must be at least 1", key="panel")
    if width * height > MAX_PANEL_PIXELS:
        raise InputError(
            f"{width}x{height} is more than the limit of {MAX_PANEL_PIXELS:,} pixels a panel",
            remedy="Give the size of one panel here, and their number under [wall].",
            key="panel",
        )
    if width * height % scan or scan > max(width, height):
        raise _no_such_scan(width, height, scan)
    if table.scan not in (None, scan):
        raise InputError(
            f"the wiring is for 1/{table.scan} scan, but the panel has 1/{scan}",
            remedy="Correct one of them.",
            key=f"{KEY}.scan",
        )


def _notation(
    table: WiringTable, width: int, height: int, scan: int | None
) -> tuple[str, Notation]:
    if table.shift is not None:
        return "custom", Notation(
            table.shift, table.x or "", table.y or "", table.skip, table.order
        )
    presets = find_presets("straight" if table.preset is None else table.preset)
    preset = next((p for p in presets if p.fits(width, height, scan or 1)), presets[0])
    notation = preset.notation
    if preset.name == "straight" and scan is None:
        notation = find_presets("rows")[0].notation
    elif preset.name == "straight" and height == scan:
        notation = replace(notation, y="row")
    elif not preset.fits(width, height, scan or 1) or (scan is None and not preset.dmx):
        raise _misfit(preset, table.preset, width, height, scan)
    skip, order = table.skip or notation.skip, table.order or notation.order
    return preset.name, replace(notation, skip=skip, order=order)


def _misfit(
    preset: Preset, written: str | None, width: int, height: int, scan: int | None
) -> InputError:
    if scan is None:
        names = ", ".join(p.name for p in list_wirings() if p.dmx)
        return InputError(f"{written} is not for a DMX line", remedy=f"Try {names}.", key=KEY)
    if height % scan:
        return _no_such_scan(width, height, scan)
    panel = f"a {width}x{height} panel with 1/{scan} scan"
    if preset.name == "straight":
        cause = f"{panel} lights {height // scan} rows at once, so it cannot be wired straight"
    else:
        cause = f"{written} does not fit {panel}"
    fitting = ["straight"] if height <= 2 * scan else map(_label, candidates(width, height, scan))
    remedy = "Describe it with shift, x and y, or let `rxcard identify` find it."
    if names := ", ".join(fitting):
        remedy = f"Set wiring to one of: {names}. `rxcard identify` finds out which."
    return InputError(cause, remedy=remedy, key=KEY)


def _label(preset: Preset) -> str:
    numbers = [name[:4] for name in preset.tables if name.startswith("hz")]
    return f"{preset.name} ({', '.join(numbers)})" if numbers else preset.name


def _no_such_scan(width: int, height: int, scan: int) -> InputError:
    usual = [f"1/{height // lit}" for lit in (2, 4, 8) if height % lit == 0] or [f"1/{height}"]
    return InputError(
        f"a {width}x{height} panel cannot have 1/{scan} scan, which does not divide its rows",
        remedy=f"Panels {height} high have {' or '.join(usual)}.",
        key="panel.scan",
    )


def _whole_chips(outputs: int, outputs_per_chip: int) -> int:
    return -(-outputs // outputs_per_chip) * outputs_per_chip


def _spread(
    x: Coordinates, y: Coordinates, skip: Sequence[int], outputs_per_chip: int
) -> tuple[Coordinates, Coordinates]:
    """Lay connected outputs along whole chips: round `skip`, and after any that are still spare."""
    connected = x.shape[2]
    outputs = _whole_chips(connected + len(skip), outputs_per_chip)
    if repeated := [position for position in set(skip) if skip.count(position) > 1]:
        raise InputError(f"lists {repeated[0]} twice", remedy="Remove one.", key=f"{KEY}.skip")
    if skip and max(skip) >= outputs:
        raise InputError(
            f"position {max(skip)} is beyond the line's {outputs} outputs",
            remedy=f"Positions count from 0 to {outputs - 1}.",
            key=f"{KEY}.skip",
        )
    positions = np.delete(np.arange(outputs), list(skip))[-connected:]
    spread = np.full((2, *x.shape[:2], outputs), -1, np.int32)
    spread[..., positions] = x, y
    return spread[0], spread[1]


def _read_csv(
    path: Path, width: int, height: int, scan: int, outputs_per_chip: int
) -> tuple[Coordinates, Coordinates]:
    values = read_table(path, COLUMNS)
    limits = (2, scan, width * height // scan + MAX_SPARE_OUTPUTS, width, height)
    spare = (values[:, 3:] == -1).all(axis=1)
    for name, column, limit in zip(COLUMNS, values.T, limits, strict=True):
        wrong = (column % 1 != 0) | (column < 0) | (column >= limit)
        if (wrong := wrong & ~(spare & (name in ("x", "y")))).any():
            row = ",".join(f"{value:g}" for value in values[wrong][0])
            raise InputError(
                f"the row {row} has {name} {column[wrong][0]:g}, not one of 0 to {limit - 1}",
                remedy="Count from 0, and check the panel's size and scan.",
                file=path,
            )
    lane, row, position, x, y = values.T.astype(np.int32)
    outputs = _whole_chips(int(position.max()) + 1, outputs_per_chip)
    if len(np.unique(position)) == position.max() + 1:  # The table places no spare output itself.
        position = position + outputs - 1 - position.max()
    shape = (int(lane.max()) + 1, scan, outputs)
    slot = (lane * scan + row) * outputs + position
    if (twice := np.bincount(slot)[slot] > 1).any():
        first, second = values[slot == slot[twice][0]][:2].astype(int).tolist()
        raise InputError(
            "lane {}, row {}, position {} is listed twice".format(*first)
            + f", for pixel {tuple(first[3:])} and for pixel {tuple(second[3:])}",
            remedy="List each output once.",
            file=path,
        )
    table = np.full((2, *shape), -1, np.int32)
    table[:, lane, row, position] = x, y
    return table[0], table[1]


def _check_every_pixel_once(
    x: Coordinates, y: Coordinates, width: int, height: int, file: Path | None
) -> None:
    pixel = y * width + x
    reached = np.bincount(pixel[x >= 0], minlength=width * height)
    faults = []
    for word, wrong in (("doubled", reached > 1), ("missing", reached == 0)):
        if wrong.any():
            row, column = divmod(int(wrong.argmax()), width)
            others = f" (and {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
            faults.append(f"pixel ({column}, {row}) is {word}{others}")
    if faults:
        raise InputError(
            ", and ".join(faults),
            remedy=f"A wiring must reach each of the {width}x{height} pixels exactly once.",
            key="" if file else KEY,
            file=file,
        )
