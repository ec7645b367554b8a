"""The plan of the parallel video input: a pixel clock, DE, HSYNC, VSYNC and color."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from rxcard.config.errors import InputError
from rxcard.config.inputs import VIDEO_FORMATS, CanvasWindow, Video
from rxcard.planner.store.intake import SMALLEST_FIFO, Intake, fifo_depth
from rxcard.planner.target import Target

FLAG_BITS = 4
"""What a word of the FIFO holds beside its color."""
_TIMING_PINS = 3
"""The clock, DE and VSYNC."""


@dataclass(frozen=True)
class VideoPlan:
    """The video input's settings and sizes."""

    window: CanvasWindow
    clock_hz: Fraction
    """The highest pixel clock."""
    format: str
    falling_edge: bool
    de_active_low: bool
    pause_s: Fraction
    """A source that begins no line for so long has stopped."""
    fifo_depth: int = SMALLEST_FIFO

    @property
    def color_bits(self) -> tuple[int, int, int]:
        """Of red, green and blue."""
        return VIDEO_FORMATS[self.format]

    @property
    def fifo_bits(self) -> int:
        return sum(self.color_bits) + FLAG_BITS

    @property
    def pixels_per_s(self) -> Fraction:
        """What the store must take, on average over the window's lines.

        The shortest line has the canvas's width and one clock of blanking. Its start takes a word
        of the FIFO, as a pixel does.
        """
        return self.clock_hz * (self.window.width + 1) / (self.window.canvas_width + 1)

    @property
    def core_cycles_per_s(self) -> Fraction:
        """What the link needs of the core to keep up: a cycle a word."""
        return self.pixels_per_s

    def queued_for(self, intake: Intake) -> Self:
        """With a FIFO that loses no pixel of a frame."""
        line = self.window.width + 1
        depth = fifo_depth(line * self.window.height, self.pixels_per_s, intake, burst=line)
        return replace(self, fifo_depth=depth)


def plan_video(section: Video, window: CanvasWindow) -> VideoPlan:
    """The plan with the smallest FIFO, since the store is not yet known."""
    falling_edge, de_active_low = section.edge == "falling", section.de == "low"
    return VideoPlan(
        window, section.clock, section.format, falling_edge, de_active_low, section.pause
    )


def check_video_pins(video: VideoPlan, target: Target, used: tuple[str, ...]) -> None:
    """Refuse a format whose pins the board lacks, or shares with a connector or link in `used`."""
    shared = {
        name: [part for part in parts if part in used]
        for name, parts in target.video_replaces.items()
    }
    if not target.has_pins or shared.get(video.format) == []:
        return
    if not shared:
        raise target.lacks_pins("video", sum(video.color_bits) + _TIMING_PINS)
    narrower = [f'use format = "{name}"' for name, parts in shared.items() if not parts][:1]
    if video.format not in shared:
        cause = f"{target.name} has too few data pins in its [video] for {video.format}"
        remedies = [*narrower, "add pins to the board's file"]
    else:
        part = shared[video.format][0]
        cause = f"the video input of {target.name} shares its pins with {part}"
        remedies = [*narrower, "remove [input.spi]" if part == "spi" else f"leave {part} free"]
    remedy = ", or ".join(remedies)
    raise InputError(cause, remedy=f"{remedy[0].upper()}{remedy[1:]}.", key="input.video")
