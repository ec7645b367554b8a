"""What a sender must know of a wall, and the settings that follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from rxcard.config.inputs import CanvasWindow
from rxcard.config.writing import Value, literal
from rxcard.planner.ethernet import EthernetPlan
from rxcard.planner.inputs import InputPlan
from rxcard.planner.serial import SerialPlan
from rxcard.planner.target import Target

SERIAL_PORT = "the card's serial port"
DHCP_ADDRESS = "the card's address, from `rxcard discover`"

Fields = dict[str, str | int | bool]
"""By the label on the screen. A bool is a check box."""


@dataclass(frozen=True)
class Destination:
    """A card, as senders see it."""

    inputs: InputPlan
    target: Target
    frame_rate_hz: Fraction
    write_limit: Fraction | None = None
    """The pixels a second that its store takes, if a gigabit link brings more."""

    @property
    def window(self) -> CanvasWindow:
        return self.inputs.window

    @property
    def ethernet(self) -> EthernetPlan:
        assert self.inputs.ethernet
        return self.inputs.ethernet

    @property
    def serial(self) -> SerialPlan:
        assert self.inputs.serial
        return self.inputs.serial

    @property
    def address(self) -> str:
        return DHCP_ADDRESS if self.ethernet.uses_dhcp else str(self.ethernet.address.ip)

    @property
    def rgbw(self) -> bool:
        return self.window.pixel_bytes == 4

    @property
    def shares_canvas(self) -> bool:
        return self.window.canvas_pixels > self.window.width * self.window.height

    @property
    def wants_multicast(self) -> bool:
        """Whether sACN should be multicast, which lets one output feed every card of the canvas."""
        return self.shares_canvas and self.ethernet.multicast


@dataclass(frozen=True)
class Obstacle:
    """Why a sender cannot feed the wall."""

    cause: str
    keys: Mapping[str, Value | None] = field(default_factory=dict)
    """The change to the wall file that would let it, if there is one. None removes a key."""

    def __str__(self) -> str:
        steps = [
            f"remove [{key}]" if value is None else f"set {key} = {literal(value)}"
            for key, value in self.keys.items()
        ]
        remedy = " and ".join(steps) or "use another protocol or sender"
        return f"{self.cause}. {remedy[0].upper()}{remedy[1:]}."


@dataclass
class SenderSetup:
    """One way for a sender to feed the wall. It works if it has no obstacle."""

    protocol: str
    pages: dict[str, Fields] = field(default_factory=dict)
    """The fields to fill in, by the page of the program that has them."""
    notes: list[str] = field(default_factory=list)
    obstacles: list[Obstacle] = field(default_factory=list)

    @property
    def is_within_reach(self) -> bool:
        """Whether it works, or would with other keys."""
        return all(obstacle.keys for obstacle in self.obstacles)

    def refuse(self, cause: str, keys: Mapping[str, Value | None] | None = None) -> None:
        """Add an obstacle. One that no `keys` can remove replaces all others, and is final."""
        if self.is_within_reach:
            self.obstacles = [*self.obstacles, Obstacle(cause, keys)] if keys else [Obstacle(cause)]

    def limit_pixels(self, window: CanvasWindow, most: int, cause: str) -> None:
        """Refuse a canvas of over `most` pixels. If the wall alone fits, drop the canvas."""
        if window.canvas_pixels > most:
            fits_alone = window.width * window.height <= most
            cause += f", and the canvas has {window.canvas_pixels:,} pixels"
            self.refuse(cause, {"canvas": None} if fits_alone else None)

    def need_offset_zero(self, ethernet: EthernetPlan) -> None:
        if ethernet.ddp_offset:
            self.refuse("Its DDP starts at offset 0", {"input.ethernet.ddp_offset": 0})

    def summary(self) -> dict[str, Any]:
        works = not self.obstacles
        return {
            "protocol": self.protocol,
            "works": works,
            "settings": self.pages if works else {},
            "notes": self.notes if works else [],
            "obstacles": [{"cause": o.cause, "keys": dict(o.keys)} for o in self.obstacles],
        }


@dataclass(frozen=True)
class Sender:
    """A program, and how to set it up for each protocol that it speaks."""

    title: str
    protocols: Mapping[str, Callable[[Destination, str], SenderSetup]]
    """The simplest for each link comes first."""
    paces: bool = False
    """Whether it can spread a frame's packets out in time."""
