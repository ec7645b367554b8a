"""Turns what a vendor's file says into a commented wall file."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxcard.config.chips.catalog import find_chip, find_part, find_scheme, list_chips
from rxcard.config.chips.chip import UPLOAD_FAMILIES, Chip
from rxcard.config.chips.registers import ChipRegisters
from rxcard.config.errors import Change, InputError
from rxcard.config.files import refuse_existing, save_texts
from rxcard.config.layout.fitting import fit_notation
from rxcard.config.layout.sections import LANES_PER_CONNECTOR
from rxcard.config.section import fold, quote
from rxcard.config.units import show, show_number
from rxcard.config.vendor.panel import VendorPanel
from rxcard.config.wall_writer import (
    NEEDS_CHANGES,
    UNIVERSAL_NOTE,
    WallWriter,
    keep_possible,
    objection,
    wiring_or_table,
)
from rxcard.config.writing import Value
from rxcard.planner.driver.pwm import DEFAULT_GOAL
from rxcard.planner.plan import make_plan
from rxcard.planner.target import Target

_OE_IS_ACTIVE_HIGH = {"latched": False, "spwm": True, "rowpulse": True}
"""At the chips. On the other families the OE pin is a gray clock, which has no active level."""


class _Setting(NamedTuple):
    """A key that copies the vendor's timing. It is left out if our card cannot follow it."""

    key: str
    value: Value
    note: str


def _inverts_oe(panel: VendorPanel, family: str) -> bool:
    """Whether the file's active level of OE is the opposite of the one that the chips need."""
    at_the_chips = _OE_IS_ACTIVE_HIGH.get(family)
    return None not in (at_the_chips, panel.oe_is_high) and at_the_chips != panel.oe_is_high


def _has_faster_gray_clock(panel: VendorPanel, family: str) -> bool:
    """Whether the vendor's gray clock outruns its CLK. Its passes then do not fit our frame."""
    clock_hz, gray_hz = panel.timing.clock_hz, panel.timing.gray_clock_hz
    return family == "gclk" and bool(clock_hz and gray_hz and gray_hz > clock_hz)


def _timing_settings(panel: VendorPanel, family: str) -> list[_Setting]:
    """What makes our card send as the vendor's does, the most valuable first."""
    timing, found = panel.timing, []
    copies_lines = family in UPLOAD_FAMILIES and not _has_faster_gray_clock(panel, family)
    if copies_lines and timing.passes:
        found.append(_Setting("timing.passes", timing.passes, "over the lines, in a frame"))
    if copies_lines and timing.white:
        found.append(_Setting("panel.full_scale", timing.white, "the gray word of white"))
    if not timing.clock_hz or family == "dmx":
        return found

    # The card's gray clock runs at the rate of CLK, so the slower of the vendor's two serves.
    unit_hz = (timing.gray_clock_hz if family == "gclk" else None) or timing.clock_hz
    clock_hz = min(unit_hz, timing.clock_hz)
    # The plan takes a clock at or below the file's, so it must not be rounded down.
    found.append(_Setting("timing.clock", f"{show_number(-(-clock_hz // 1000) / 1000)} MHz", ""))
    if copies_lines and timing.line_units:
        found.append(_Setting("timing.line_clocks", timing.line_units, "from line to line"))
    if timing.lead_units and family != "my9366":
        # Our row changes half a clock into its blanking.
        lead_s = (timing.lead_units - Fraction(1, 2)) / unit_hz
        blanking = f"{int(lead_s * 10**9)} ns"
        found.append(_Setting("timing.blanking", blanking, "from the change of row to the light"))
    if copies_lines and timing.passes and timing.line_units:
        frame_hz = clock_hz / (timing.passes * panel.scan * timing.line_units)
        if 1 <= frame_hz < DEFAULT_GOAL.frame_rate:
            note = f"the lines alone take {show(1 / frame_hz, 's')}"
            found.append(_Setting("timing.frame_rate", int(frame_hz), note))
    return found


@dataclass(frozen=True)
class Imported:
    """The files to write, and what the user should know."""

    files: dict[Path, str]
    chip: str
    supported: bool
    warnings: list[str]

    def save(self, *, replace: bool = False) -> None:
        if not replace:
            refuse_existing(*self.files)
        save_texts(self.files)


def wall_file(
    panel: VendorPanel,
    source: str,
    output: Path,
    *,
    board: str,
    target: Target,
    chip: str | None = None,
    cabinet: bool = False,
    universal: bool = False,
) -> Imported:
    """The wall file at `output`, with a CSV file beside it if the wiring needs one.

    A timing figure that the card cannot follow on `target` is written as a comment.
    """
    known = {fold(name): c for c in list_chips() for name in (*c.markings, c.name)}
    found = find_chip(chip, output.parent) if chip is not None else known.get(fold(panel.chip))
    chip = chip or (found.name if found else _inert(panel.chip))
    panel, warnings = _checked(panel, found, chip)
    wiring, files = _wiring(panel, output)
    settings = _timing_settings(panel, found.family) if found else []
    if found and _has_faster_gray_clock(panel, found.family):
        warnings.append(
            "The vendor's gray clock is faster than its CLK, and this card runs both at one rate. "
            "So the plan chooses the passes, the line and white."
        )
    draft = _Draft(panel, board, chip, found, wiring, settings, cabinet, universal)

    def plan(kept: Change) -> None:
        writer = draft.write(WallWriter(), kept)
        if files:  # The wiring table is not saved yet. Only its lines' length bears on the timing.
            writer.set("panel.wiring", "straight")
            writer.set("panel.width", panel.x.shape[2])
            writer.set("panel.height", panel.lanes * panel.scan)
        make_plan(writer.wall().placed_at(output), target)

    def reason(error: InputError) -> str:
        error.file = None
        return str(error)

    kept = {key: value for key, value, _ in settings}
    if found and (kept or panel.registers) and (error := objection(plan, {})):
        warnings.append(f"{NEEDS_CHANGES}: {reason(error)}")
    else:
        kept, refused = keep_possible({key: {key: kept[key]} for key in kept}, plan)
        warnings += [
            f"The card cannot follow the file's {key.partition('.')[2]}, "
            f"so it is left out: {reason(error)}"
            for key, error in refused.items()
        ]

    writer = WallWriter()
    origin = f"Imported from the {panel.vendor} file {quote(source)}."
    writer.heading(origin, {"To check:": warnings, "Not imported:": panel.ignored})
    text = draft.write(writer, kept).text()
    return Imported(files | {output: text}, chip, found is not None, warnings)


@dataclass(frozen=True)
class _Draft:
    """All that goes into the wall file, below its heading."""

    panel: VendorPanel
    board: str
    chip_name: str
    chip: Chip | None
    wiring: Value
    settings: list[_Setting]
    cabinet: bool
    universal: bool

    def write(self, writer: WallWriter, kept: Change) -> WallWriter:
        """Add the tables to `writer`. Settings that are not `kept` become comments."""

        def add_settings(table: str) -> None:
            for key, value, note in self.settings:
                if key.startswith(table):
                    writer.set(key, value, note, enabled=key in kept)

        panel = self.panel
        writer.set("board", self.board, "yours may differ: see `rxcard list`")
        if self.universal:
            writer.set("gateware", "universal", UNIVERSAL_NOTE)
        self._write_panel(writer)
        add_settings("panel.")
        if panel.registers:
            writer.registers(panel.registers, "the seller's values: one, or red, green and blue")
        if panel.cabinet and min(panel.cabinet) > 0 and max(panel.cabinet) > 1:
            if not self.cabinet:
                writer.table("wall", "one panel, until you enable the seller's cabinet below")
            writer.set("wall.columns", panel.cabinet[0], enabled=self.cabinet)
            writer.set("wall.rows", panel.cabinet[1], "each row is one chain", enabled=self.cabinet)
        if any(setting.key.startswith("timing.") for setting in self.settings):
            writer.table("timing", "as the vendor's card sends it")
            add_settings("timing.")
        self._write_picture(writer)
        return writer

    def _write_panel(self, writer: WallWriter) -> None:
        panel = self.panel
        writer.set("panel.chip", self.chip_name, "" if self.chip else "not supported")
        for name in ("width", "height", "scan"):
            writer.set(f"panel.{name}", getattr(panel, name))
        if panel.lanes > LANES_PER_CONNECTOR:
            writer.set("panel.lanes", panel.lanes, "they take two neighboring connectors")
        writer.set("panel.row_driver", _inert(panel.row_driver))
        writer.set("panel.wiring", self.wiring, "which LED each clock reaches")
        writer.set("panel.color_order", panel.color_order, "what the R, G and B pins really light")
        if self.chip and _inverts_oe(panel, self.chip.family):
            level = "high" if panel.oe_is_high else "low"
            writer.set("panel.invert", ["oe"], f"the file has OE active {level}, unlike the chips")

    def _write_picture(self, writer: WallWriter) -> None:
        panel = self.panel
        if panel.gamma_tables is not None:
            words = np.round(panel.gamma_tables * 0xFFFF).astype(int)
            writer.set("picture.gamma", (words[0] if (words == words[0]).all() else words).tolist())
        elif panel.gamma is not None:
            writer.set("picture.gamma", panel.gamma)
        if panel.brightness != 1:
            writer.set("picture.brightness", panel.brightness)
        if set(panel.white_balance) != {1}:
            writer.set("picture.white_balance", panel.white_balance)


def _checked(panel: VendorPanel, chip: Chip | None, name: str) -> tuple[VendorPanel, list[str]]:
    """The panel without what cannot be right, and all that the user should check."""
    warnings = list(panel.warnings)
    if chip is None:
        warnings.append(
            f"The chip {quote(name)} is not supported. Size and wiring are imported all the same; "
            "read the marking on the panel, and import again with --chip."
        )
        with suppress(InputError):
            warnings.append(find_part(name).description)
    elif chip.family != "latched" and _inverts_oe(panel, chip.family):
        warnings.append(
            "The file has ROW active low, which no captured card has. If the panel stays dark, "
            "remove invert."
        )
    try:
        find_scheme(panel.row_driver, panel.scan)
    except InputError as error:
        warnings.append(f"Set row_driver from the marking on the panel: {error.cause}.")
    registers: ChipRegisters | None = getattr(chip, "registers", None)
    if chip and panel.registers and not _suits(panel, chip, registers):
        warnings.append(f"Its registers are not laid out as the {chip.name}'s; defaults apply.")
        panel = replace(panel, registers={})
    warnings += _check_scan_field(panel, registers)
    if panel.gamma_tables is not None:
        warnings.append("Its gamma tables do not follow its exponent, so the tables are imported.")
    elif panel.gamma is not None and not 1 <= panel.gamma <= 4:
        warnings.append(f"Its gamma of {show_number(panel.gamma)} is implausible, and is left out.")
        panel = replace(panel, gamma=None)
    return panel, warnings


def _suits(panel: VendorPanel, chip: Chip, registers: ChipRegisters | None) -> bool:
    """Whether the file's registers can be the chip's. Words of 16 bits are a gclk chip's."""
    if registers is None or registers.bits != panel.register_bits:
        return False
    is_addressed = registers.bits == 8
    return is_addressed or (chip.family == "gclk" and all(map(registers.has, panel.registers)))


def _wiring(panel: VendorPanel, output: Path) -> tuple[Value, dict[Path, str]]:
    """The value of `panel.wiring`, and the CSV file that it names, if it needs one."""
    spare = ((0, 0), (0, 0), (0, 0), (-panel.x.shape[2] % Chip.outputs_per_chip, 0))
    x, y = np.pad([panel.x, panel.y], spare, constant_values=-1)
    return wiring_or_table(fit_notation(x, y), x, y, output)


def _inert(name: str) -> str:
    """A vendor's name in a form that a wall file cannot take for a path."""
    return re.sub(r"[^\w -]", "?", name[:60])


def _check_scan_field(panel: VendorPanel, registers: ChipRegisters | None) -> list[str]:
    """Warnings if the registers were written for a panel with another scan."""
    if not panel.registers:
        return []
    field = registers.fields.get("line_set") if registers else None
    if field is None or (address := field.register_address) not in panel.registers:
        return ["The registers' line count could not be checked against the panel's scan."]
    lines = {(word >> field.low & field.largest) + 1 for word in panel.registers[address]}
    return [
        f"Register {address:#04x} asks for {wrong} lines, but the panel has {panel.scan}. "
        "The file may be for another panel."
        for wrong in sorted(lines - {panel.scan})
    ]
