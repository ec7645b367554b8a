"""`rxcard decode`."""

from collections.abc import Sequence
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
    light_checker,
)
from rxcard.cli.options import USUAL_BOARD, AsJson, LightFile, PictureFile
from rxcard.cli.terminal import progress, stages, tell, warn
from rxcard.config.errors import InputError, in_file
from rxcard.config.files import check_outputs, refuse_existing, save_texts


def decode(
    capture: Annotated[
        Path, Argument(help="A sigrok .sr, KingstVIS .kvdat, VCD or CSV file.", show_default=False)
    ],
    wall: Annotated[
        Path | None, Option(help="Check the capture against this wall, and show its picture.")
    ] = None,
    output: PictureFile = None,
    light: LightFile = None,
    write_wall: Annotated[
        Path | None, Option(help="Save what was recognized as a commented wall file.")
    ] = None,
    board: Annotated[str, Option(help="The board for --write-wall.")] = USUAL_BOARD,
    pin: Annotated[
        list[str] | None,
        Option(metavar="CHANNEL=PIN", help="The pin that a channel carries, like D0=clk,D1=lat."),
    ] = None,
    rate: Annotated[
        str | None, Option(help="The sample rate, like 100MHz, if the file does not state it.")
    ] = None,
    as_json: AsJson = False,
    compare: Annotated[
        Path | None,
        Option(
            help="Show what this wall's card would send beside the capture, and the keys to match."
        ),
    ] = None,
    expect: Expect = None,
    tolerance: Tolerance = None,
    any_brightness: AnyBrightness = False,
    timeline: WithTimeline = False,
    timeline_from: TimelineFrom = None,
    timeline_for: TimelineFor = None,
) -> None:
    """Read a logic analyser's capture of a panel's pins."""
    from rxcard import api
    from rxcard.boards.catalog import find_board
    from rxcard.cli.capture_report import show_capture
    from rxcard.cli.outputs import OutputFiles
    from rxcard.cli.reports import fail_on_violations
    from rxcard.sim.captures.reading import read_capture
    from rxcard.sim.captures.source import sample_rate
    from rxcard.sim.decode.checking import check
    from rxcard.sim.decode.recognize import recognize
    from rxcard.sim.decode.timelines import timelines_of
    from rxcard.sim.hookup import Hookup
    from rxcard.sim.judge import hardware_of

    if output and output.suffix.lower() == ".toml" and not (wall or write_wall):
        write_wall, output = output, None  # As for `rxcard import`.
    if wall and write_wall:
        raise InputError("does not go with --wall", remedy="Leave one out.", key="--write-wall")
    if not wall and (output or light or expect):
        raise InputError(
            "needs to know where the LEDs are",
            remedy="Add --wall. --write-wall makes a wall file from the capture.",
            key="--output" if output else "--light" if light else "--expect",
        )
    outputs = OutputFiles(output, light)
    plan = api.plan(wall) if wall else None
    ours = api.plan(compare) if compare else None
    outputs.check(capture, wall, compare, expect, *(p.wall.start_file for p in (plan, ours) if p))
    check_outputs(write_wall, inputs=(capture,))
    if write_wall:
        refuse_existing(write_wall, remedy="Remove it, or name another file.")
    target = find_board(board, write_wall.parent).target if write_wall else None
    pins, rate_hz = _pins(pin or []), sample_rate(rate) if rate else None
    check_light = light_checker(expect, tolerance, any_brightness, plan)
    asked = TimelineRequest(timeline, timeline_from, timeline_for)
    if plan:
        hardware_of(Hookup(plan))  # It refuses bad limits before the reading.

    with progress() as step:
        stage, comparison = stages(step), None
        samples = read_capture(capture, pins, rate_hz, stage("Reading"))
        with in_file(capture):
            checked = check(samples, plan, stage) if plan else None
            if checked:
                found = checked.findings
            else:
                found = recognize(samples, stage("Decoding"), expected=ours and ours.chip).findings
            if ours:
                from rxcard.cli.comparing import compare as compare_cards  # It imports Amaranth.

                comparison = compare_cards(found, ours, step, warn)
            if write_wall and target:
                from rxcard.sim.decode.wall_file import wall_file

                text, notes = wall_file(found, capture.name, board, target)
                save_texts({write_wall: text})
                found.warnings += notes
            if checked and not checked.has_picture and (output or light):
                raise InputError("holds no whole picture", remedy="Capture three frames or more.")
            listing = (
                asked.read(timelines_of(samples, found, plan), samples.end_ps) if asked else None
            )

    warn(*found.warnings)
    if checked:
        outputs.save(checked.result)
    verdict = check_light(checked.result) if check_light and checked else None
    show_capture(found, checked, comparison, as_json, verdict, listing)
    if write_wall:
        tell(f"Wrote {write_wall}.")
    if checked:
        fail_on_violations(checked.result, verdict)


def _pins(options: Sequence[str]) -> dict[str, str]:
    from rxcard.config.section import quote

    pins = {}
    for pair in (pair for option in options for pair in option.split(",")):
        channel, _, pin = (part.strip() for part in pair.rpartition("="))
        if not channel or not pin or channel in pins:
            cause = "names its channel again" if channel in pins else "is not CHANNEL=PIN"
            raise InputError(f"{quote(pair)} {cause}", remedy="Write it like D0=clk.", key="--pin")
        pins[channel] = pin
    return pins
