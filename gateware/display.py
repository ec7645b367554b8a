"""The way from pixels to the panel's pins, which `Card` and `PanelDriver` have in common."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.color.pipeline import ColorPipeline
from rxcard.gateware.color.walk_test import WalkTest
from rxcard.gateware.connector import connector_signature, pins_by_name
from rxcard.gateware.driver.factory import make_driver
from rxcard.gateware.pixel_path import line_signature, source_signature
from rxcard.gateware.streams import fires
from rxcard.planner.plan import Plan


def panel_members(plan: Plan) -> dict[str, wiring.Member]:
    """What every component that drives panels has in its signature. `Display` describes them."""
    return {
        "pins": Out(connector_signature(plan.idle_levels)),
        "detect": In(1),
        "detecting": Out(1),
        "underrun": Out(1),
        "frame_start": Out(1),
    }


class Display(wiring.Component):
    """Asks for scan lines of 8-bit pixels, and shows them on the panels.

        pixels -> color pipeline -> walk test, if the plan has one -> driver -> pins

    `tunable` is the driver's. The owner may drive the settings of `color` and `driver`.

    Members
    -------
    has_frame: there is a picture. Until then, no line is requested and nothing is lit.
    pins: a signal for each of `Plan.pins`, at the connector's levels.
    detect: strobe; start open-circuit detection, if the wall file has [detect].
    detecting: high from then until it has ended.
    underrun: strobe; a pixel came too late.
    frame_start: strobe; the driver asks for the first line of a frame.
    """

    lines: stream.Interface
    pixels: stream.Interface
    has_frame: Signal
    pins: Any
    detect: Signal
    detecting: Signal
    underrun: Signal
    frame_start: Signal

    def __init__(self, plan: Plan, *, tunable: bool = False) -> None:
        self._plan = plan
        self.color = ColorPipeline(plan.color, lines=plan.scan.lines)
        self.driver = make_driver(plan.driver, tunable=tunable)
        source = {
            "lines": Out(line_signature(plan.scan.lines)),
            "pixels": In(source_signature(plan.color.channels, len(plan.color.styles))),
            "has_frame": In(1),
        }
        super().__init__(source | panel_members(plan))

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
        stages: list[ColorPipeline | WalkTest] = [self.color]
        if self._plan.walk:
            m.submodules.walk = walk = WalkTest(self._plan.walk)
            m.d.comb += [walk.request.eq(self.detect), self.detecting.eq(walk.busy)]
            stages.append(walk)

        lines, pixels = wiring.flipped(self.lines), wiring.flipped(self.pixels)
        for stage in stages:
            wiring.connect(m, stage.source_lines, lines)
            wiring.connect(m, pixels, stage.source_pixels)
            lines, pixels = stage.lines, stage.pixels
        wiring.connect(m, driver.lines, lines)
        wiring.connect(m, pixels, driver.pixels)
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
