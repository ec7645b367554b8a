"""Show a window of a 640x480 video signal on a ULX3S, through a top level of your own.

The design puts a `VideoInput` before a `Card`, with room for your logic between them. The script
sends it ten moving frames, finds each of them whole in the panel's light, and builds it.
"""

from tempfile import TemporaryDirectory

import numpy as np
from amaranth import Module
from amaranth.lib import wiring

from rxcard import api, testing
from rxcard.gateware import Card, VideoInput

WALL = {
    "board": "ulx3s-25f",
    "panel": {"chip": "DP3252", "width": 64, "height": 32, "scan": 16},
    "picture": {"patterns": ["test"]},
    "canvas": {"width": 640, "height": 480, "x": 288, "y": 224},
    "input": {"video": {"clock": "25.175 MHz"}},
}


class Top(wiring.Component):
    """A member called `video` gets the board's video pins, and the simulator's pictures."""

    def __init__(self, plan):
        self.source, self.card = VideoInput(plan), Card(plan, video=False)
        super().__init__({"video": self.source.signature.members["video"]})

    def elaborate(self, platform):
        m = Module()
        m.submodules.source, m.submodules.card = self.source, self.card
        wiring.connect(m, wiring.flipped(self.video), self.source.video)
        wiring.connect(m, self.source.o, self.card.write)
        return m


def main():
    plan = api.plan(WALL)
    scene = np.random.default_rng(0).integers(256, size=(480, 640, 3), dtype=np.uint8)
    pictures = np.array([np.roll(scene, (n, 3 * n), axis=(0, 1)) for n in range(10)])

    result = api.simulate(plan, pictures, design=Top)
    testing.assert_shows(result, pictures[-1])
    matches = [[testing.shows(frame, each) for each in pictures] for frame in result.frames()]
    seen = [row.index(True) if any(row) else None for row in matches]
    seen = seen[seen.index(0) :]  # The start picture comes first.
    assert None not in seen, f"a frame is torn: {seen}"
    assert seen == sorted(seen) and set(seen) == set(range(10)), f"a frame is lost: {seen}"
    print(f"The wall showed the frames {seen}.")

    with TemporaryDirectory() as folder:
        report = api.build(plan, folder, design=Top)
    for name, clock in report.clocks.items():
        print(f"{name}: needs {clock.needed_hz / 1e6:.3f} MHz, reaches {clock.fmax_hz / 1e6:.1f}")
    assert all(report.clocks[name].margin >= 1 for name in ("core", "video"))


if __name__ == "__main__":
    main()
