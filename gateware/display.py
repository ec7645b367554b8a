"""The way from pixels to the panel's pins, which `Card` and `PanelDriver` have in common."""

from typing import Any, Generic, TypeVar

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.color.pipeline import BaseColorPipeline, ColorPipeline
from rxcard.gateware.color.universal import UniversalColorPipeline
from rxcard.gateware.color.walk_test import WalkTest
from rxcard.gateware.connector import connector_signature, pins_by_name
from rxcard.gateware.counters import Parameter
from rxcard.gateware.driver.factory import make_driver
from rxcard.gateware.driver.interface import Driver
from rxcard.gateware.driver.universal.driver import UniversalDriver
from rxcard.gateware.streams import fires
from rxcard.planner.plan import Plan
from rxcard.planner.universal.configuration import Configuration

_EVENTS = {"detect": In(1), "detecting": Out(1), "underrun": Out(1), "frame_start": Out(1)}


def panel_members(plan: Plan) -> dict[str, wiring.Member]:
    """What every component that drives panels has in its signature. `Display` describes them."""
    return {"pins": Out(connector_signature(plan.idle_levels))} | _EVENTS


DriverT = TypeVar("DriverT", Driver, UniversalDriver)


class BaseDisplay(wiring.Component, Generic[DriverT]):
    """Asks for scan lines of 8-bit pixels, and has a driver show them.

        pixels -> color pipeline -> walk test, if there is one -> driver

    The owner may drive the settings of `color` and `driver`.

    Members
    -------
    has_frame: there is a picture. Until then, no line is requested and nothing is lit.
    detect: strobe; start open-circuit detection, if the wall file has [detect].
    detecting: high from then until it has ended.
    underrun: strobe; a pixel came too late.
    frame_start: strobe; the driver asks for the first line of a frame.
    """

    lines: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    detect: Signal
    detecting: Signal
    underrun: Signal
    frame_start: Signal

    def __init__(
        self,
        color: BaseColorPipeline,
        walk: WalkTest | None,
        driver: DriverT,
        members: dict[str, wiring.Member],
    ) -> None:
        self.color, self._walk, self.driver = color, walk, driver
        source = {name: color.signature.members[f"source_{name}"] for name in ("lines", "pixels")}
        super().__init__(source | {"has_frame": In(1)} | members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.color = self.color
        m.submodules.driver = driver = self.driver
        m.d.comb += [
            driver.has_frame.eq(self.has_frame),
            driver.detect.eq(self.detect),
            self.detecting.eq(driver.detecting),
            self.underrun.eq(driver.underrun),
            self.frame_start.eq(fires(driver.lines) & driver.lines.payload.first),
        ]
        stages: list[BaseColorPipeline | WalkTest] = [self.color]
        if walk := self._walk:
            m.submodules.walk = walk
            m.d.comb += walk.request.eq(self.detect)
            m.d.comb += self.detecting.eq(driver.detecting | walk.busy)
            stages.append(walk)

        lines, pixels = wiring.flipped(self.lines), wiring.flipped(self.pixels)
        for stage in stages:
            wiring.connect(m, stage.source_lines, lines)
            wiring.connect(m, pixels, stage.source_pixels)
            lines, pixels = stage.lines, stage.pixels
        wiring.connect(m, driver.lines, lines)
        wiring.connect(m, pixels, driver.pixels)
        return m


class UniversalDisplay(BaseDisplay[UniversalDriver]):
    """That of a universal card. Its owner resets it for a load, and takes `driver`'s pins."""

    def __init__(self, parameters: Configuration[Parameter], connectors: int) -> None:
        driver = UniversalDriver(parameters.driver, connectors)
        walk = WalkTest(parameters.walk, driver.sequencer.signature)
        super().__init__(UniversalColorPipeline(parameters.color), walk, driver, _EVENTS)

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        assert self._walk
        wiring.connect(m, self._walk.sequencer, self.driver.sequencer)
        return m


class Display(BaseDisplay[Driver]):
    """That of a fixed build. `tunable` is the driver's.

    Members
    -------
    pins: a signal for each of `Plan.pins`, at the connector's levels.
    """

    pins: Any

    def __init__(self, plan: Plan, *, tunable: bool = False) -> None:
        self._plan = plan
        super().__init__(
            ColorPipeline(plan.color, lines=plan.scan.lines),
            plan.walk and WalkTest(plan.walk),
            make_driver(plan.driver, tunable=tunable),
            panel_members(plan),
        )

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        self._drive_pins(m)
        return m

    def _drive_pins(self, m: Module) -> None:
        driver, layout = self.driver, self._plan.layout
        levels = {"clk": driver.clk, "lat": driver.lat, "oe": driver.oe}
        levels |= dict(zip("abcde", driver.address, strict=True))
        lanes, first = iter(driver.data), self._plan.driver.first_lane - 1
        for chain in layout.chains:
            for lane in range(first, first + layout.wiring.lanes):
                for color, level in zip("rgb", next(lanes), strict=True):
                    levels[chain.pin(color, lane)] = level
        pins, inverted = pins_by_name(self.pins), self._plan.inverted_pins
        m.d.comb += [pins[name].eq(level ^ (name in inverted)) for name, level in levels.items()]
