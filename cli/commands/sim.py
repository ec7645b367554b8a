"""`rxcard sim`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.cli.options import (
    AsJson,
    DesignFile,
    Exposure,
    LightFile,
    PanelsFile,
    PhotoFile,
    PictureFile,
    Readout,
    ViewFile,
    WallFile,
    refuse_options,
)
from rxcard.cli.terminal import print_result, progress, warn
from rxcard.config.errors import InputError
from rxcard.config.files import file_and_name
from rxcard.config.section import quote

_TRAFFIC = "In place of a picture"
_LED = re.compile(r"\s*(\d{1,6})\s*,\s*(\d{1,6})\s*,\s*(r|red|g|green|b|blue|w|white)\s*", re.I)
_CHANGE = re.compile(
    r"\s*([\w.]+)\s*=\s*(0x[\da-f]{1,16}|0b[01]{1,64}|\d{1,20})\s*(?:@(.+))?", re.I | re.A
)


def sim(
    wall: WallFile,
    picture: Annotated[
        Path | None, Argument(help="What to show. The default is the wall's start picture.")
    ] = None,
    output: PictureFile = None,
    light: LightFile = None,
    vcd: Annotated[Path | None, Option(help="Save the connector pins from power-up.")] = None,
    open_leds: Annotated[
        list[str] | None, Option("--open", metavar="X,Y,COLOR", help="Break an LED. Repeatable.")
    ] = None,
    pcap: Annotated[
        Path | None,
        Option(help="Replay a pcap or pcapng file into Ethernet.", rich_help_panel=_TRAFFIC),
    ] = None,
    serial: Annotated[
        Path | None,
        Option(help="Replay a file's bytes into the serial input.", rich_help_panel=_TRAFFIC),
    ] = None,
    view: ViewFile = None,
    photo: PhotoFile = None,
    exposure: Exposure = None,
    readout: Readout = None,
    as_json: AsJson = False,
    panels: PanelsFile = None,
    pcap_from: Annotated[
        str | None,
        Option(
            "--from",
            metavar="TIME",
            help="Start the replay so long after the capture's first packet.",
            rich_help_panel=_TRAFFIC,
        ),
    ] = None,
    pcap_for: Annotated[
        str | None,
        Option(
            "--for",
            metavar="TIME",
            help="Replay so much of the capture, such as 0.1 or 100ms.",
            rich_help_panel=_TRAFFIC,
        ),
    ] = None,
    design: DesignFile = None,
    drive: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE[@TIME]",
            help="Set the button, detect, or an extra input of the design. Repeatable.",
        ),
    ] = None,
    duration: Annotated[
        str | None,
        Option("--time", metavar="TIME", help="Stop so long after power-up, such as 0.1 or 100ms."),
    ] = None,
    signals: Annotated[
        list[str] | None,
        Option(
            "--signal",
            metavar="NAME",
            help="Add a signal to the VCD, such as scan.rows.line or 'engine.*'. Repeatable.",
        ),
    ] = None,
) -> None:
    """Simulate the card from power-up, and work out the wall's light from its pins."""
    from rxcard import api
    from rxcard.cli.outputs import OutputFiles, Views
    from rxcard.cli.reports import fail_on_violations, result_rows

    broken = [_led(text) for text in open_leds or ()]
    changes = _changes(drive or ())
    refuse_options({"--signal": signals and not vcd}, "adds to the VCD", "Give --vcd too.")
    outputs = OutputFiles(output, light, vcd, Views.of(view, photo, exposure, readout))
    outputs.check(wall, picture, pcap, serial, panels, file_and_name(design)[0] if design else None)
    plan = api.plan(wall)
    outputs.check(plan.wall.start_file)
    with progress() as doing:
        result = api.simulate(
            plan,
            picture,
            open_leds=broken,
            pcap=pcap,
            serial=serial,
            progress=doing,
            warn=warn,
            panels=panels,
            pcap_from=pcap_from,
            pcap_for=pcap_for,
            design=design,
            drive=changes,
            signals=signals or (),
            duration=duration,
        )
        outputs.save(result)
    warn(*plan.warnings)
    print_result(result.summary(), result_rows(result), as_json)
    fail_on_violations(result)


def _led(text: str) -> tuple[int, int, str]:
    if not (led := _LED.fullmatch(text)):
        raise InputError(f'"{text}" is not an LED', remedy="Write it like 3,5,r.", key="--open")
    return int(led[1]), int(led[2]), led[3][0].lower()


def _changes(texts: Iterable[str]) -> dict[str, list[tuple[str, int]]]:
    changes: dict[str, list[tuple[str, int]]] = {}
    for text in texts:
        if not (change := _CHANGE.fullmatch(text)):
            remedy = "Write it like button=1 or button=0@20ms."
            raise InputError(f"{quote(text)} is not a change", remedy=remedy, key="--drive")
        name, value, time = change.groups(default="0")
        changes.setdefault(name, []).append((time, int(value, 10 if value.isdigit() else 0)))
    return changes
