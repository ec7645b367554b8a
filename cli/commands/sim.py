"""`rxcard sim`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rxcard.cli.inspection import (
    AnyBrightness,
    Expect,
    TimelineFor,
    TimelineFrom,
    TimelineRequest,
    Tolerance,
    WithTimeline,
    further_keys,
    light_checker,
)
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
    expect: Expect = None,
    tolerance: Tolerance = None,
    any_brightness: AnyBrightness = False,
    timeline: WithTimeline = False,
    timeline_from: TimelineFrom = None,
    timeline_for: TimelineFor = None,
) -> None:
    """Simulate the card from power-up, and work out the wall's light from its pins."""
    from rxcard import api
    from rxcard.cli.outputs import OutputFiles, Views
    from rxcard.cli.reports import fail_on_violations, result_rows
    from rxcard.sim.hookup import Hookup
    from rxcard.sim.judge import hardware_of

    asked = TimelineRequest(timeline, timeline_from, timeline_for)
    broken = [_led(text) for text in open_leds or ()]
    changes = _changes(drive or ())
    refuse_options({"--signal": signals and not vcd}, "adds to the VCD", "Give --vcd too.")
    outputs = OutputFiles(output, light, vcd, Views.of(view, photo, exposure, readout))
    outputs.check(wall, picture, pcap, serial, panels, file_and_name(design)[0] if design else None)
    plan = api.plan(wall)
    outputs.check(plan.wall.start_file, expect)
    hung = api.panels_on(plan, panels)
    hardware_of(Hookup(hung or plan))  # It refuses a chip file's bad limits before the compile.
    check_light = light_checker(expect, tolerance, any_brightness, plan, hung)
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
        outputs.save(result, result.recorded)
    warn(*plan.warnings_for(design))
    check = check_light and check_light(result)
    listing = asked.read(result.timeline_from, result.trace.end) if asked else None
    print_result(
        result.summary() | further_keys(check, listing), result_rows(result, check), as_json
    )
    if listing and not as_json:
        listing.print()
    fail_on_violations(result, check)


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
