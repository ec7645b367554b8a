"""Frames from a file or a pipe, each at its time."""

import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rxcard.config.errors import InputError
from rxcard.config.inputs.window import Window
from rxcard.config.reading.picture import Pixels, read_frames

Timed = tuple[Pixels, float]
"""A frame, and the seconds for which it is meant to be shown."""

_MOST_KEPT_BYTES = 256 << 20
_MOST_CATCHING_UP_S = 0.25


def raw_frames(pipe: BinaryIO, window: Window, pixel_bytes: int) -> Iterator[Pixels]:
    """Raw video of the canvas's size, as ffmpeg writes it."""
    width, height = window.canvas_width, window.canvas_height
    size, count = width * height * pixel_bytes, 0
    while len(data := pipe.read(size)) == size:
        count += 1
        yield np.frombuffer(data, np.uint8).reshape(height, width, pixel_bytes)
    if data or not count:
        layout = "rgb24" if pixel_bytes == 3 else "rgba"
        raise InputError(
            f"ends {len(data)} bytes into frame {count + 1}, which needs {size}",
            remedy=f"Give ffmpeg `-s {width}x{height} -pix_fmt {layout} -f rawvideo -`.",
            key="standard input",
        )


def file_frames(path: Path, window: Window, *, loop: bool) -> Iterator[Timed]:
    """A picture or an animation, fitted to the canvas. A short loop is decoded only once."""
    kept: list[Timed] = []
    fits = loop
    while True:
        for frame in read_frames(path, window.canvas_width, window.canvas_height):
            fits = fits and len(kept) * frame[0].nbytes < _MOST_KEPT_BYTES
            kept += [frame] if fits else []
            yield frame
        while fits:
            yield from kept
        if not loop:
            return


def thinned(frames: Iterable[Timed], shortest_s: float) -> Iterator[Timed]:
    """Leave out frames where they come too fast for the wall, but keep time and the last one."""
    ahead_s, skipped = 0.0, None
    for frame, seconds in frames:
        if ahead_s > seconds / 2:
            ahead_s, skipped = ahead_s - seconds, frame
            continue
        lasts_s = max(seconds - ahead_s, shortest_s)
        ahead_s, skipped = ahead_s + lasts_s - seconds, None
        yield frame, lasts_s
    if skipped is not None:
        yield skipped, shortest_s


def paced(
    frames: Iterable[Timed],
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Pixels]:
    """Small delays are made up for, but a source that has stalled is not rushed afterwards."""
    due = None
    for frame, seconds in frames:
        now = clock()
        if due is None or now - due > _MOST_CATCHING_UP_S:
            due = now
        sleep(max(due - now, 0))
        yield frame
        due += seconds
