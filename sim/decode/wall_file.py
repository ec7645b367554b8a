"""Writes what a capture showed as a commented wall file."""

import tomllib
from collections.abc import Callable, Sequence

from rxcard.config.errors import InputError
from rxcard.config.reading.toml import validate
from rxcard.config.wall import Wall
from rxcard.config.writing import TomlWriter, Value
from rxcard.sim.decode.dmx import DmxLine
from rxcard.sim.decode.findings import Findings
from rxcard.sim.decode.pulses import data_pins

USUAL_OUTPUTS, USUAL_SCAN = 64, 16
CLOCK_MARGIN = 1.0003
"""The plan takes the nearest clock at or below the file's, and a measured one may be a hair low."""
UNSEEN = "a guess: the capture does not show it"
OPTIONAL = ("edge", "registers", "clock", "baud", "frame_rate", "refresh", "gray_bits")
"""What is copied if the card can do it, the most valuable first."""


def wall_file(
    found: Findings, source: str, board: str, plan: Callable[[Wall], object]
) -> tuple[TomlWriter, list[str]]:
    """The file, and warnings. A setting that `plan` refuses is written as a comment."""
    if not found.chips:
        raise InputError(
            "shows no known chip, so no wall file can be written",
            remedy="Capture CLK, LAT and a data pin for three frames.",
        )

    def write(kept: Sequence[str], notes: Sequence[str] = ()) -> TomlWriter:
        writer = TomlWriter().comment(f"Written by `rxcard decode` from {source}.")
        for note in (*found.warnings, *notes):
            writer.comment(f"- {note}")
        writer.blank().set("board", board, "choose yours from `rxcard list`")
        if found.dmx:
            _dmx_line(writer, found, found.dmx, kept)
        else:
            _panel(writer, found, kept)
        return writer

    def refusal(kept: Sequence[str]) -> str | None:
        try:
            plan(validate(tomllib.loads(write(kept).text()), Wall))
        except InputError as error:
            return str(error)
        return None

    if reason := refusal(()):
        notes = [f"The wall file needs changes before it can be planned: {reason}"]
        return write(OPTIONAL, notes), notes
    kept, notes = [], []
    for key in OPTIONAL:
        if reason := refusal([*kept, key]):
            notes.append(f"The card cannot copy the capture's {key}, so it is left out: {reason}")
        else:
            kept.append(key)
    return write(kept, notes), notes


def _or_else(names: Sequence[str]) -> str:
    return f"the capture also fits {', '.join(names[1:])}" if len(names) > 1 else ""


def _panel(writer: TomlWriter, found: Findings, kept: Sequence[str]) -> None:
    chip = found.chips[0]
    scan = found.scan or min(USUAL_SCAN, chip.scan[1] if chip.scan else 1)
    writer.table("panel").set("chip", chip.name, _or_else([chip.name for chip in found.chips]))
    writer.comment(
        "Pins do not show where the LEDs are. This is the whole chain as one panel with straight "
        "wiring. For several panels, divide the width and set `columns` under [wall]. If the "
        "picture is scrambled, `rxcard identify` finds the wiring."
    )
    writer.set("width", found.outputs or USUAL_OUTPUTS, "" if found.outputs else UNSEEN)
    writer.set("height", 2 * scan).set("scan", scan, "" if found.scan else UNSEEN)
    drivers = found.row_drivers or ("binary" if scan <= 32 else "token",)
    writer.set("row_driver", drivers[0], _or_else(drivers) if found.row_drivers else UNSEEN)
    if found.inverted:
        writer.set("invert", found.inverted)
    if found.registers:
        writer.table("panel", "registers", note="one value, or one each for the R, G and B pins")
        writer.registers(found.registers, enabled="registers" in kept)
    _connectors(writer, found)
    if timing := _timing(found):
        writer.table("timing", note="as measured; remove a key to let the plan choose")
        for key, value in timing.items():
            writer.set(key, value, enabled=key in kept)


def _connectors(writer: TomlWriter, found: Findings) -> None:
    if (count := len({pin.partition("_")[0] for pin in data_pins(found.pins)})) > 1:
        writer.table("wall").set("rows", count, "one chain for each connector in the capture")


def _timing(found: Findings) -> dict[str, Value]:
    timing: dict[str, Value] = {"edge": "dual"} if found.dual else {}
    if found.clock_hz:
        timing["clock"] = f"{found.clock_hz * CLOCK_MARGIN / 1e6:.5g} MHz"
    for key, rate_hz in (("frame_rate", found.frame_rate_hz), ("refresh", found.refresh_hz)):
        if rate_hz and rate_hz >= 1:
            timing[key] = float(f"{rate_hz:.4g}")
    if found.gray_bits:
        timing["gray_bits"] = found.gray_bits
    return timing


def _dmx_line(writer: TomlWriter, found: Findings, line: DmxLine, kept: Sequence[str]) -> None:
    names = [chip.name for chip in found.chips]
    writer.table("panel").set("chip", names[0], "any DMX512 fixture looks like this on the wire")
    fixtures = max(len(line.channels) // 3, 1)
    writer.set("width", fixtures, f"RGB fixtures that {len(line.channels)} channels can hold")
    writer.set("height", 1).set("pin", line.pin.partition("_")[2])
    if found.inverted:
        writer.set("invert", found.inverted)
    _connectors(writer, found)
    writer.table("timing").set("baud", round(line.baud), enabled="baud" in kept)
