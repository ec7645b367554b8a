"""What `sim` and `decode` share to look at a result: --expect and --timeline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rxcard.cli.options import refuse_options
from rxcard.cli.terminal import warn
from rxcard.config.units import show

if TYPE_CHECKING:
    from rxcard.planner.panels import Panels
    from rxcard.planner.plan import Plan
    from rxcard.sim.comparison import LightCheck
    from rxcard.sim.judge import Result
    from rxcard.sim.timeline import Timeline, TimelineEntry

MOST_LINES, MOST_IN_JSON = 300, 10_000
"""Of a timeline's entries."""

_CHECK, _TIMELINE = "Check the light", "Timeline"
Expect = Annotated[
    Path | None,
    Option(
        metavar="PICTURE", help="Fail unless the light is this picture's.", rich_help_panel=_CHECK
    ),
]
Tolerance = Annotated[
    str | None,
    Option(
        metavar="SHARE",
        help="For each LED, as a share of white, such as 1%. The default suits the gray depth.",
        rich_help_panel=_CHECK,
    ),
]
AnyBrightness = Annotated[
    bool,
    Option(
        "--any-brightness",
        help="Let the whole picture be brighter or darker, as from a driver with another duty.",
        rich_help_panel=_CHECK,
    ),
]
WithTimeline = Annotated[
    bool,
    Option("--timeline", help="List the commands and rows at the pins.", rich_help_panel=_TIMELINE),
]
TimelineFrom = Annotated[
    str | None,
    Option(metavar="TIME", help="Begin the list at this time.", rich_help_panel=_TIMELINE),
]
TimelineFor = Annotated[
    str | None,
    Option(metavar="TIME", help="List so much, such as 200us.", rich_help_panel=_TIMELINE),
]


def light_checker(
    expect: Path | None,
    tolerance: str | None,
    any_brightness: bool,
    plan: Plan | None,
    panels: Panels | None = None,
) -> Callable[[Result], LightCheck] | None:
    """Read the picture and the options before anything slow is done."""
    from rxcard.sim.comparison import LightCheck, Strictness
    from rxcard.sim.expected import wall_pixels

    if not (expect and plan):
        refuse_options(
            {"--tolerance": tolerance is not None, "--any-brightness": any_brightness},
            "is for checking the light",
            "Add --expect PICTURE.",
        )
        return None
    strictness = Strictness.of(tolerance, any_brightness, "--tolerance")
    pixels = wall_pixels(expect, plan, panels, warn)
    return lambda result: LightCheck(result, pixels, strictness)


class TimelineRequest:
    """The part of the timeline that the options ask for. It is false if they ask for none."""

    def __init__(self, wanted: bool, start: str | None, duration: str | None) -> None:
        from rxcard.sim.timeline import TimeSpan

        self._is_wanted = wanted or (start, duration) != (None, None)
        self._span = TimeSpan.parse(start, duration, ("--timeline-from", "--timeline-for"))

    def __bool__(self) -> bool:
        return self._is_wanted

    def read(self, timeline_from: Callable[[int], Timeline], end_ps: int) -> TimelineListing:
        """`end_ps` is the end of the whole trace, of which a timeline may hold only a piece."""
        timeline = timeline_from(self._span.start_ps)
        is_cut = timeline.end_ps < min(end_ps, self._span.end_ps)
        entries = timeline.entries(self._span)
        return TimelineListing(entries, end_ps / 1e12, timeline.end_ps / 1e12 if is_cut else None)


def further_keys(check: LightCheck | None, listing: TimelineListing | None) -> dict[str, Any]:
    """What the two options add to a command's JSON."""
    return ({"expect": check.summary()} if check else {}) | (listing.summary() if listing else {})


@dataclass(frozen=True)
class TimelineListing:
    """A timeline's entries, of which a bounded number are printed."""

    entries: list[TimelineEntry]
    end_s: float
    cut_at_s: float | None

    def _goes_on_at_s(self, most: int) -> float | None:
        return self.entries[most].time_s if len(self.entries) > most else self.cut_at_s

    def summary(self) -> dict[str, Any]:
        return {
            "timeline": [entry.summary() for entry in self.entries[:MOST_IN_JSON]],
            "timeline_goes_on_at_s": self._goes_on_at_s(MOST_IN_JSON),
        }

    def print(self) -> None:
        lines = [str(entry) for entry in self.entries[:MOST_LINES]]
        if (rest_s := self._goes_on_at_s(MOST_LINES)) is not None:
            lines.append(f"For more, give --timeline-from {int(rest_s * 1e9) / 1e3:.3f}us.")
        nothing = f"The timeline has nothing in that time. The pins end at {show(self.end_s, 's')}."
        print("", *(lines or [nothing]), sep="\n")
