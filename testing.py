"""A test bench for any design that drives LED panels: record its pins, and check their light.

    PinRecorder, or any other Trace -> judge -> Result -> assert_shows(picture)
                                                  '-> frames() -> shows(picture)

A `wall` is whatever `api.plan` takes. A `picture` is a file, or an array of levels that is indexed
[y, x, color] and has the size of the wall or of its canvas.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rxcard import api
from rxcard.config.wall import COLOR_PINS
from rxcard.sim import judge as judging
from rxcard.sim.comparison import LightCheck, Strictness
from rxcard.sim.engines.recorder import PinRecorder
from rxcard.sim.expected import Expectation, Light, Picture, wall_pixels
from rxcard.sim.hookup import Hookup, WallLed, address_pins
from rxcard.sim.judge import Result, ShownFrame
from rxcard.sim.models import Hardware
from rxcard.sim.trace import Trace, require_pins

__all__ = ["PinRecorder", "assert_shows", "expected_light", "hardware", "judge", "shows"]

Leds = Iterable[tuple[int, int, str]]


def hardware(wall: api.AnyWall, *, open_leds: Leds = (), **faults: Any) -> Hardware:
    """A wall's panels, as the models' `observe` takes them.

    `open_leds` are broken, as in `(3, 5, "r")`. `faults` set further fields, such as `skew_ps`.
    """
    broken = [WallLed(*led) for led in open_leds]
    return replace(judging.hardware_of(Hookup(api.plan(wall)), broken), **faults)


def judge(
    wall: api.AnyWall, trace: Trace, *, open_leds: Leds = (), moving: bool = False, **faults: Any
) -> Result:
    """What a wall makes of a trace of its connector: the light, and the rules that are broken.

    The trace needs only the pins that the panels use. `r1` stands for that pin of the wall's first
    connector. With `moving`, the light is that of the last whole frame. Otherwise it is that of
    the last still picture.
    """
    plan = api.plan(wall)
    first = plan.layout.connectors[0].lower()
    whole = {pin: f"{first}_{pin}" for pin in COLOR_PINS if f"{first}_{pin}" not in trace.names}
    trace = replace(trace, names=tuple(whole.get(name, name) for name in trace.names))
    if plan.chip.scan:
        rows = plan.driver.rows
        require_pins(sorted(address_pins(rows.scheme, rows.lines)), trace.names)
    broken = [WallLed(*led) for led in open_leds]
    return judging.judge(trace, plan, broken, moving=moving, **faults)


def expected_light(wall: api.AnyWall, picture: Picture) -> Light:
    """The light that a picture should give, indexed like `Result.light`."""
    plan = api.plan(wall)
    return Expectation(plan, wall_pixels(picture, plan)).light


def shows(
    shown: Result | ShownFrame,
    picture: Picture,
    *,
    tolerance: float | str | None = None,
    any_brightness: bool = False,
) -> bool:
    """Whether the light of a result, or of one of its `frames()`, is that of a picture.

    `tolerance` is a share of white. The default allows only for the wall's gray depth.
    `any_brightness` is for a driver whose duty is not the plan's. Broken rules do not count here.
    """
    return not _check(shown, picture, tolerance, any_brightness).differing


def assert_shows(
    shown: Result | ShownFrame,
    picture: Picture,
    *,
    tolerance: float | str | None = None,
    any_brightness: bool = False,
) -> None:
    """Raise an AssertionError that says what is wrong, unless `shows` holds with no violation."""
    __tracebackhide__ = True
    check = _check(shown, picture, tolerance, any_brightness)
    if lines := [*check.result.violation_lines(), *check.lines()]:
        raise AssertionError("\n".join(lines))


def _check(
    shown: Result | ShownFrame, picture: Picture, tolerance: object, any_brightness: bool
) -> LightCheck:
    if not isinstance(shown, Result | ShownFrame):
        raise api.InputError(
            f"a {type(shown).__name__} is not a result",
            remedy="Give what `judge` or `api.simulate` returns, or one of its `frames()`.",
        )
    result = shown.result if isinstance(shown, ShownFrame) else shown
    pixels = wall_pixels(picture, result.plan, result.panels)
    return LightCheck(shown, pixels, Strictness.of(tolerance, any_brightness))
