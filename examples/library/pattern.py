"""An animated pattern with no frame store, on five chips: judged by its light, and then built."""

from tempfile import TemporaryDirectory

import numpy as np
from amaranth import Elaboratable, Module

from rxcard import api, testing
from rxcard.gateware import PanelDriver

PANEL = {"width": 32, "height": 16, "scan": 8}
PANELS = [{"chip": chip, **PANEL} for chip in ("DP3252", "DP3369S", "DP3246B", "MY9366")]
PANELS.append({"chip": "TM512AC", "width": 8, "height": 4})


def pattern(x, y, frame):
    """Red, green and blue, for Amaranth's values and NumPy's arrays alike."""
    return (x + frame) << 3, (y - frame) << 4, (x ^ y) << 3


class Top(Elaboratable):
    def __init__(self, plan):
        self.driver = PanelDriver(plan, latency=0)

    def elaborate(self, platform):
        m = Module()
        m.submodules.driver = self.driver
        request, color = self.driver.request, self.driver.color
        levels = pattern(request.payload.x, request.payload.y, request.payload.frame)
        m.d.comb += [color.valid.eq(request.valid), request.ready.eq(color.ready)]
        m.d.comb += [
            channel.eq(level) for channel, level in zip(color.payload, levels, strict=True)
        ]
        return m


if __name__ == "__main__":
    for panel in PANELS:
        plan = api.plan({"board": "icebreaker", "panel": panel, "memory": {"frame_store": False}})
        result = api.simulate(plan, design=Top, duration=6 / plan.summary()["frame_rate_hz"])
        frames = result.frames()
        assert len(frames) >= 4
        y, x = np.indices((panel["height"], panel["width"]))
        for number, frame in enumerate(frames):
            testing.assert_shows(frame, np.stack(pattern(x, y, number), axis=-1) % 256)

        with TemporaryDirectory() as folder:
            built = api.build(plan, folder, design=Top)  # This raises if timing is not met.
        print(f"{panel['chip']}: {len(frames)} frames right, {built.logic_cells} logic cells")
