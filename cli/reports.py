"""What the commands print about a plan, a pixel, a simulation and a flash job."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from typer import Exit

from rxcard.cli.terminal import print_json, print_table, tell, warn
from rxcard.config.inputs import PROTOCOL_TITLES
from rxcard.config.units import show
from rxcard.planner.camera import camera_facts
from rxcard.planner.facts import facts
from rxcard.planner.plan import Plan
from rxcard.planner.senders.catalog import SENDERS, setups
from rxcard.planner.senders.settings import Destination, Fields, SenderSetup

if TYPE_CHECKING:
    from rxcard.boards.flash.backups import Backup
    from rxcard.boards.flash.jobs import Flasher
    from rxcard.planner.locate import Pixel
    from rxcard.sim.comparison import LightCheck
    from rxcard.sim.judge import Result
    from rxcard.sim.models.panel import Violation

Row = tuple[str, str]


def show_plan(
    planned: Plan,
    as_json: bool = False,
    exposure_s: Fraction | None = None,
    sender: str | None = None,
) -> None:
    if as_json:
        summary = planned.summary(exposure_s)
        print_json(summary | ({"senders": {sender: summary["senders"][sender]}} if sender else {}))
    else:
        print_table((facts(planned) | camera_facts(planned, exposure_s)).items())
        if sender or planned.inputs.serial or planned.inputs.ethernet:
            _print_settings(planned.destination, sender)
    warn(*planned.warnings)


def _print_settings(card: Destination, only: str | None) -> None:
    """Print every sender's settings, a line to a page; or only one's, a line to a field."""
    for name in [only] if only else SENDERS:
        sender = SENDERS[name]
        print()
        print_table(_setup_rows(setups(sender, card), spread=bool(only)), title=sender.title)


def _setup_rows(found: list[SenderSetup], spread: bool) -> Iterator[Row]:
    """One sender's rows. What all its working setups share is given once, after them."""
    working = [setup for setup in found if not setup.obstacles]
    shared = SenderSetup("")
    if len(working) > 1:
        first, *rest = working
        pages = first.pages.items()
        shared.pages = {
            at: page for at, page in pages if all(s.pages.get(at) == page for s in rest)
        }
        shared.notes = [note for note in first.notes if all(note in s.notes for s in rest)]
    for setup in working:
        pages = {at: page for at, page in setup.pages.items() if at not in shared.pages}
        notes = [note for note in setup.notes if note not in shared.notes]
        yield from _headed(PROTOCOL_TITLES[setup.protocol], _lines(pages, notes, spread))
    yield from _headed("With each", _lines(shared.pages, shared.notes, spread))
    for setup in found:
        lines = [f"Cannot feed this wall. {obstacle}" for obstacle in setup.obstacles]
        yield from _headed(PROTOCOL_TITLES[setup.protocol], lines)


def _lines(pages: dict[str, Fields], notes: list[str], spread: bool) -> list[str]:
    lines = []
    for place, page in pages.items():
        fields = [f"{label}: {_spelt(value)}" for label, value in page.items()]
        lines += [place, *(f"  {line}" for line in (fields if spread else ["; ".join(fields)]))]
    return lines + notes


def _headed(heading: str, lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines):
        yield heading if number == 0 else "", line


def _spelt(value: str | int | bool) -> str:
    return ("off", "on")[value] if isinstance(value, bool) else str(value)


def pixel_rows(planned: Plan, pixel: Pixel) -> list[Row]:
    """Where a pixel is on the cable, and what senders call it."""
    return [*_on_the_cable(pixel), *_for_senders(planned, pixel)]


def _on_the_cable(pixel: Pixel) -> Iterator[Row]:
    found = pixel.location
    yield "Connector", found.connector
    yield "Panel", f"number {found.panel + 1} from the card"
    if fixture := pixel.fixture:
        yield (
            "Fixture",
            f"number {fixture.number + 1} from the card, of {fixture.total} on its line",
        )
        yield "DMX channels", f"{fixture.channels[0]} to {fixture.channels[-1]}"
        return
    pins, on_panel = (
        ", ".join(f"{color}{lane + 1}" for color in "RGB")
        for lane in (found.lane, found.panel_lane)
    )
    yield "Lane", pins if pins == on_panel else f"{pins}, which are the panel's {on_panel}"
    yield "Row address", str(found.row)
    yield "Chip", f"number {found.chip + 1} from the panel's input"
    yield "Output", f"OUT{found.output}"


def _for_senders(planned: Plan, pixel: Pixel) -> Iterator[Row]:
    if planned.layout.shares_canvas:
        yield "Wall", "x {}, y {}".format(*pixel.on_wall)
    if planned.layout.shares_canvas or planned.inputs.live:
        yield (
            "Canvas",
            "x {}, y {}; pixel {}, counted from 0".format(*pixel.on_canvas, pixel.number),
        )
    if pixel.ddp_offset is not None:
        yield "DDP", f"offset {pixel.ddp_offset}"
    if pixel.spi_offset is not None:
        yield "SPI", f"offset {pixel.spi_offset}"
    for protocol, (first, last) in pixel.slots.items():
        span = f"channels {first.channel} to {last.channel}"
        if last.universe != first.universe:
            span = f"channel {first.channel}, to universe {last.universe}, channel {last.channel}"
        yield PROTOCOL_TITLES[protocol], f"universe {first.universe}, {span}"


def result_rows(result: Result, check: LightCheck | None = None) -> list[Row]:
    start_s, end_s = result.window_s
    rows = [
        ("Frame rate", f"{show(result.frame_rate_hz, 'Hz')} at the pins"),
        ("Refresh", f"{show(result.refresh_hz, 'Hz')} at the pins"),
        ("Light", f"summed from {show(start_s, 's')} to {show(end_s, 's')}"),
        ("Violations", str(len(result.violations) or "none")),
    ]
    if result.open_leds:
        rows.append(("Open LEDs", " ".join(f"{x},{y},{c}" for x, y, c in result.open_leds)))
    if result.waivers:
        rows.append(("Waived", "\n".join(_waiver(*each) for each in result.waivers.items())))
    if check:
        differs = f"{check.differing} LEDs differ" if check.differing > 1 else "1 LED differs"
        rows.append(("Expected", differs if check.differing else "the light is the picture's"))
    return rows


def _waiver(rule: str, found: Violation | None) -> str:
    if found is None:
        return f"{rule}: not broken"
    times = f" ({found.count} times)" * (found.count > 1)
    return f"{rule}: broken at {show(found.time_s, 's')}: {found.detail}{times}"


def fail_on_violations(result: Result, check: LightCheck | None = None) -> None:
    """Print a simulation's warnings, and exit with 1 if it has a violation or the wrong light."""
    warn(*result.warning_texts)
    if faults := [*result.violation_lines(), *(check.lines() if check else ())]:
        tell("\n".join(faults))
        raise Exit(1)


def show_flash_job(
    flasher: Flasher, news: str, saved: Backup | None, as_json: bool, **more: object
) -> None:
    """Print `news` and the backup, or a dry run's commands. `more` is added to the JSON."""
    if as_json:
        kept = saved and {"path": str(saved.path), **saved.label.model_dump(mode="json")}
        result = {"board": flasher.board.name, "backup": kept, "commands": flasher.commands}
        print_json(result | more)
    elif flasher.commands:
        print("\n".join(flasher.commands))
    else:
        print(news)
        if saved:
            print(f"Backup ({saved.label.contents}): {saved.path}")
