"""The cables and panels of a wall: which LED hangs on which output of which pin."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.rows import RowScheme
from rxcard.planner.panels import Panels
from rxcard.planner.plan import Plan
from rxcard.sim.models.panel import Led
from rxcard.sim.models.rows import ADDRESS_PINS

COLORS = "rgbw"


class WallLed(NamedTuple):
    """An LED, named by its pixel on the wall. `color` is "r", "g", "b" or "w"."""

    x: int
    y: int
    color: str


@dataclass(frozen=True, eq=False)
class Outlet:
    """The LEDs of one data pin, indexed [row, position]. `x` is -1 where there is none."""

    x: NDArray[np.integer]
    y: NDArray[np.integer]
    color: NDArray[np.integer]


class Hookup:
    """Turns what the models report by pin into pictures of the wall, and back."""

    def __init__(self, wall: Plan | Panels) -> None:
        self.panels = panels = Panels.of(wall) if isinstance(wall, Plan) else wall
        self._layout = layout = panels.layout
        self.shape = (layout.height, layout.width, len(panels.wall.panel.color_order))
        self.outlets = dict(_dmx_lines(panels) if layout.wiring.is_dmx else _shift_chains(panels))

    @property
    def outputs(self) -> dict[str, int]:
        return {pin: outlet.x.shape[1] for pin, outlet in self.outlets.items()}

    def on_the_wall(self, by_pin: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        """Arrays indexed [row, position] as one indexed [y, x, color]. Holes are zero."""
        wall = np.zeros(self.shape, dtype=next(iter(by_pin.values())).dtype)
        for pin, outlet in self.outlets.items():
            there = outlet.x >= 0
            wall[outlet.y[there], outlet.x[there], outlet.color[there]] = by_pin[pin][there]
        return wall

    def wired(self, led: WallLed) -> Led:
        """The pin, row and position of an LED on the wall. Raises InputError if there is none."""
        self._layout.locate(led.x, led.y)
        for pin, outlet in self.outlets.items():
            here = (outlet.x == led.x) & (outlet.y == led.y)
            colors = np.array([*COLORS])[outlet.color]
            if len(found := np.argwhere(here & (colors == led.color.lower()))):
                return Led(pin, *found[0].tolist())
        raise InputError(f'pixel ({led.x}, {led.y}) has no "{led.color}" LED')

    def placed(self, leds: Iterable[Led]) -> list[WallLed]:
        """The inverse of `wired`, for several LEDs."""

        def place(led: Led) -> WallLed:
            outlet, at = self.outlets[led.pin], (led.row, led.position)
            return WallLed(int(outlet.x[at]), int(outlet.y[at]), COLORS[outlet.color[at]])

        return sorted(map(place, leds))


def address_pins(scheme: RowScheme, lines: int) -> set[str]:
    """Those of the pins `a` to `e` that a panel's row driver is wired to."""
    binary = set(ADDRESS_PINS[: (lines - 1).bit_length()])
    if serial := scheme.serial:
        banks = binary - set("abc") if serial.length else set()
        return {"a", serial.data_pin, serial.blank_pin or "a", *banks}
    return set(ADDRESS_PINS[:lines]) if scheme.name == "one-hot" else binary


def _colors(panels: Panels, chain: int) -> NDArray[np.integer]:
    """The color that each pin lights, indexed [position, pin]."""
    placed = panels.layout.chains[chain].panels[:: 1 if panels.layout.wiring.is_dmx else -1]
    orders = [[COLORS.index(color) for color in panel.color_order.lower()] for panel in placed]
    return np.repeat(orders, panels.layout.wiring.outputs, axis=0)


def _shift_chains(panels: Panels) -> Iterator[tuple[str, Outlet]]:
    for number, chain in enumerate(panels.layout.chains):
        (xs, ys), colors = panels.layout.pixels(chain), _colors(panels, number)
        for lane, (x, y) in enumerate(zip(xs, ys, strict=True)):
            for pin, color in zip("rgb", colors.T, strict=True):
                yield chain.pin(pin, lane), Outlet(x, y, np.broadcast_to(color, x.shape))


def _dmx_lines(panels: Panels) -> Iterator[tuple[str, Outlet]]:
    panel, channels = panels.wall.panel, len(panels.wall.panel.color_order)
    for number, chain in enumerate(panels.layout.chains):
        (x, y), colors = panels.layout.pixels(chain), _colors(panels, number)
        first = (panel.start_address or 1) - 1 + (panel.stride or channels) * np.arange(x.size)
        slots = first[:, None] + np.arange(channels)
        by_slot = np.full((3, 1, slots.max() + 1), -1)
        for table, values in zip(
            by_slot, (x.reshape(-1, 1), y.reshape(-1, 1), colors), strict=True
        ):
            table[0, slots] = values
        yield f"{chain.connector.lower()}_{panel.pin or 'r1'}", Outlet(*by_slot)
