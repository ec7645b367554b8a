"""The pictures of a simulation: read and checked, and then sent to the card one after another."""

from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rxcard.config.errors import InputError
from rxcard.config.progress import Progress
from rxcard.config.reading.picture import read_frames, read_picture
from rxcard.config.reading.text import read_bytes
from rxcard.config.units import show
from rxcard.planner.plan import Plan
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.card.spi import SpiSource
from rxcard.sim.card.video import VideoSource

Pictures = NDArray[np.uint8]
"""Indexed [frame, y, x, color], with the size of the canvas."""

_MOST_BYTES = 256 << 20
_MOST_PIXELS = {"video": 1 << 23, "spi": 1 << 19}
"""In a frame that goes in through a link's pins, each of whose clocks is queued at once."""
_SLOWER = Fraction(1001, 1000)
"""A source at exactly the wall's rate could meet each swap, and lose frames to it."""


def read_pictures(
    given: Path | NDArray[np.uint8], plan: Plan, longest_s: Fraction, warn: Progress, *, moves: bool
) -> Pictures:
    """A picture, or a stack of them. Unless it `moves`, an animation is its first frame."""
    canvas = plan.layout.canvas
    if links := list(plan.inputs.clocked_links):
        _check_canvas(plan, links[0])
    if isinstance(given, Path):
        first, note = read_picture(given, canvas.width, canvas.height)
        if note:
            warn(f"{note}.")
        given = _read_animation(given, plan, longest_s) if moves else first
    shape = (canvas.height, canvas.width, 3)
    if given.dtype != np.uint8 or shape not in (given.shape, given.shape[1:]) or not given.size:
        raise InputError(
            f"the picture is an array of {given.dtype} with the shape {given.shape}",
            remedy=f"Give one of uint8 with the shape {shape}, or a stack of those.",
        )
    pictures = given.reshape(-1, *shape)
    _check_count(len(pictures), plan, longest_s)
    return pictures


def _read_animation(path: Path, plan: Plan, longest_s: Fraction) -> Pictures:
    """Every frame of a file, whatever its own delays."""
    frames = read_frames(path, plan.layout.canvas.width, plan.layout.canvas.height)
    pictures = [picture for picture, _ in islice(frames, _most_frames(plan, longest_s) + 1)]
    _check_count(len(pictures), plan, longest_s, path)
    return np.array(pictures)


def read_spi_recording(path: Path, plan: Plan, longest_s: Fraction) -> Pictures:
    """The frames that `rxcard send --record` has saved for an SPI input."""
    _check_canvas(plan, "spi")
    window, size = plan.inputs.window, plan.spi.frame_bytes
    data = read_bytes(path, _most_frames(plan, longest_s) * size)
    if not data or len(data) % size:
        cause = f"has {len(data):,} bytes, and each SPI frame of this wall has {size:,}"
        raise InputError(cause, remedy="Record with `rxcard send --record`.", file=path)
    shape = (-1, window.canvas_height, window.canvas_width, window.pixel_bytes)
    return np.frombuffer(data, np.uint8).reshape(shape)


def _check_canvas(plan: Plan, link: str) -> None:
    if (pixels := plan.inputs.window.canvas_pixels) > _MOST_PIXELS[link]:
        raise InputError(
            f"has {pixels:,} pixels, and a simulation sends at most {_MOST_PIXELS[link]:,} "
            f"through input.{link}",
            remedy="Simulate the wall on a smaller canvas.",
            key="canvas",
            file=plan.wall.file,
        )


def _most_frames(plan: Plan, longest_s: Fraction) -> int:
    in_memory = _MOST_BYTES // (3 * plan.inputs.window.canvas_pixels)
    return max(min(int(longest_s * plan.driver.frame_rate_hz), in_memory), 1)


def _check_count(count: int, plan: Plan, longest_s: Fraction, file: Path | None = None) -> None:
    if count > (most := _most_frames(plan, longest_s)):
        cause = f"has more than the {most:,} frames that one simulation of this wall can take"
        raise InputError(
            cause, remedy="Keep fewer frames.", file=file, key="" if file else "picture"
        )


def play_pictures(
    simulation: Simulation,
    source: VideoSource | SpiSource | None,
    pictures: Pictures,
    longest_s: Fraction,
    until_s: Fraction | None,
) -> None:
    """Run a card from power-up until it has been sent the pictures, or else `until_s`.

    Without a `source`, they go in through the write port. Each follows the last as soon as the wall
    is sure to show both.
    """
    plan = simulation.plan
    layout, canvas = plan.layout, plan.layout.canvas
    windows = pictures[:, canvas.y : canvas.y + layout.height, canvas.x : canvas.x + layout.width]
    if source is None and len(pictures) == 1:
        return simulation.load(windows[0])

    frame_s = _SLOWER / plan.driver.frame_rate_hz
    sending_s = source.sending_s(pictures[0]) if source else plan.start.draw_cycles / plan.core_hz
    gap_s = plan.spi.gap_s if isinstance(source, SpiSource) else 0
    # With two buffers, a frame that begins while the last one waits is dropped.
    period_s = max(sending_s + max(gap_s, frame_s * (plan.store.buffers == 2)), frame_s)
    start_s = Fraction(simulation.now_s) + plan.store.filled_s(
        plan.start.draw_cycles / plan.core_hz
    )
    if len(pictures) > 1 or plan.store.buffers == 2:
        # The driver must be taking frames, and with two buffers have taken the start picture.
        start_s += max(plan.driver.settle_s - (plan.store.buffers - 1) * frame_s, 0)
    total_s = start_s + (len(pictures) - 1) * period_s + sending_s + frame_s
    if source and total_s > longest_s and not until_s:
        raise InputError(
            f"would take {show(total_s, 's')} to send, and the limit is {show(longest_s, 's')}",
            remedy="Use fewer frames, a smaller canvas or a faster clock.",
            key="picture",
        )

    def run_until(time_s: Fraction, doing: str) -> bool:
        simulation.run(min(time_s, until_s or time_s) - simulation.now_s, doing)
        return until_s is None or time_s < until_s

    simulation.is_moving |= len(pictures) > 1
    doing = "Starting"
    for number, (picture, window) in enumerate(zip(pictures, windows, strict=True)):
        if not run_until(start_s + number * period_s, doing):
            return
        source.send(picture) if source else simulation.load(window)
        doing = f"Sending frame {number + 1} of {len(pictures)}"
    run_until(total_s, doing)
