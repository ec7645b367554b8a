"""What a frame store would make of the transfers on a write port."""

import numpy as np

from rxcard.gateware.store.interface import WriteAction, write_layout

DISCARDED = "discarded"


def ended_frames(words, window):
    """Each frame that ends: its pixels if it is shown, and else `DISCARDED`.

    A pixel that was not drawn is -1, so a frame that is shown but not whole equals no picture.
    """
    frames, drawn, layout = [], None, write_layout(window)
    fields = [layout[name] for name in ("color", "x", "y", "action")]
    for word in words:
        color, x, y, action = (word >> each.offset & (1 << each.width) - 1 for each in fields)
        if drawn is None:
            drawn = np.full((window.height, window.width, window.channels), -1)
        if action == WriteAction.PIXEL.value:
            drawn[y, x] = list(color.to_bytes(window.channels, "little"))
            continue
        frames.append(drawn if action == WriteAction.SHOW.value else DISCARDED)
        drawn = None
    assert drawn is None, "a frame was left open, which would keep every other writer out"
    return frames


def named(frames, pictures, window):
    """The name under which each frame is the window of one of `pictures`, or else "torn"."""
    crops = {name: cropped(picture, window) for name, picture in pictures.items()}
    return [
        frame
        if frame is DISCARDED
        else next((name for name, crop in crops.items() if np.array_equal(frame, crop)), "torn")
        for frame in frames
    ]


def cropped(picture, window):
    return picture[window.y : window.y + window.height, window.x : window.x + window.width]


def noise(width, height, seed, channels=3):
    return np.random.default_rng(seed).integers(256, size=(height, width, channels), dtype=np.uint8)
