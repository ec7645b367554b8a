"""`rxcard locate`: one pixel's place on the canvas, in each protocol, and along its cable."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rxcard.config.errors import InputError
from rxcard.config.inputs import UNIVERSES
from rxcard.config.layout.placement import Chain, Layout, Location
from rxcard.planner.driver.dmx import DmxPlan
from rxcard.planner.plan import Plan


class UniverseChannel(NamedTuple):
    """The place of a byte in Art-Net or sACN."""

    universe: int
    channel: int
    """From 1."""


class Fixture(NamedTuple):
    """A pixel on a DMX line."""

    number: int
    """From 0 at the card, over all the line's panels."""
    total: int
    """The fixtures on its line."""
    channels: range


@dataclass(frozen=True)
class Pixel:
    """All the ways in which one pixel is numbered."""

    on_wall: tuple[int, int]
    on_canvas: tuple[int, int]
    number: int
    """Row by row over the canvas, from 0."""
    location: Location
    ddp_offset: int | None
    slots: dict[str, tuple[UniverseChannel, UniverseChannel]]
    """For each of the wall's protocols that has universes, its first byte and its last."""
    fixture: Fixture | None
    spi_offset: int | None = None

    def summary(self) -> dict[str, Any]:
        """The object that `rxcard locate --json` prints."""
        fixture = self.fixture
        return self.location._asdict() | {
            **dict(zip(("x", "y"), self.on_wall, strict=True)),
            **dict(zip(("canvas_x", "canvas_y"), self.on_canvas, strict=True)),
            "canvas_pixel": self.number,
            "ddp_offset": self.ddp_offset,
            **dict.fromkeys(UNIVERSES),
            **{protocol: first._asdict() for protocol, (first, _) in self.slots.items()},
            "fixture": fixture and fixture.number,
            "dmx_channel": fixture and fixture.channels[0],
            "spi_offset": self.spi_offset,
        }


def locate(plan: Plan, x: int, y: int, *, on_canvas: bool = False) -> Pixel:
    """The pixel at a coordinate of the wall, or else of the canvas."""
    layout, canvas, ethernet = plan.layout, plan.layout.canvas, plan.inputs.ethernet
    if on_canvas:
        x, y = _to_wall(plan, x, y)
    location = layout.locate(x, y)
    number = (canvas.y + y) * canvas.width + canvas.x + x
    size = plan.inputs.window.pixel_bytes
    ddp_offset, slots = None, {}
    if ethernet:
        ends = [divmod(number * size + n, ethernet.channels_per_universe) for n in (0, size - 1)]
        for protocol in ethernet.protocols:
            if protocol == "ddp":
                ddp_offset = ethernet.ddp_offset + number * size
            elif protocol in UNIVERSES:
                base = ethernet.first_universe_of[protocol]
                first, last = (UniverseChannel(base + index, byte + 1) for index, byte in ends)
                slots[protocol] = first, last
    on_both = (x, y), (canvas.x + x, canvas.y + y)
    fixture, spi_offset = _fixture(plan, location), number * size if plan.inputs.spi else None
    return Pixel(*on_both, number, location, ddp_offset, slots, fixture, spi_offset)


def _to_wall(plan: Plan, x: int, y: int) -> tuple[int, int]:
    layout, canvas = plan.layout, plan.layout.canvas
    across, down = (
        range(canvas.x, canvas.x + layout.width),
        range(canvas.y, canvas.y + layout.height),
    )
    if x not in across or y not in down:
        raise InputError(
            f"pixel ({x}, {y}) of the canvas is outside this wall",
            remedy=f"x runs from {across[0]} to {across[-1]}, and y from {down[0]} to {down[-1]}.",
        )
    x, y = x - canvas.x, y - canvas.y
    if not any(panel.covers(x, y) for panel in layout.panels):
        place = f"({x + canvas.x}, {y + canvas.y})"
        raise InputError(f"pixel {place} of the canvas is in a hole of the wall")
    return x, y


def _fixture(plan: Plan, location: Location) -> Fixture | None:
    if not isinstance(driver := plan.driver, DmxPlan):
        return None
    chain = next(chain for chain in plan.layout.chains if chain.connector == location.connector)
    places = fixture_places(plan.layout, chain)
    channels = driver.packet.addresses.of(location.position)
    return Fixture(places.index(location.position), len(places), channels)


def fixture_places(layout: Layout, chain: Chain) -> list[int]:
    """The places on a DMX line that light a pixel. Spare outputs only take an address."""
    return np.flatnonzero(layout.pixels(chain)[0] >= 0).tolist()
