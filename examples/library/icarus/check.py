"""Exports a card, runs it in Icarus Verilog, and has the chip models judge its pins."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rxcard import api, testing

WALL = {
    "board": "ulx3s-25f",
    "panel": {"chip": "DP3369S", "width": 32, "height": 8, "scan": 4},
    "timing": {"frame_rate": 960, "refresh": 1920, "gray_bits": 10},  # Short frames simulate fast.
}
BENCH = Path(__file__).resolve().with_name("bench.v")
FRAMES = 4

plan = api.plan(WALL)
figures = plan.summary()
picture = np.random.default_rng(1).integers(256, size=(8, 32, 3), dtype=np.uint8)
times = [
    f"-Pbench.PERIOD_PS={round(1e12 / figures['core_hz'])}",
    f"-Pbench.DURATION_PS={round(1e12 * FRAMES / figures['frame_rate_hz'])}",
]

with TemporaryDirectory() as name:
    folder = Path(name)
    (folder / "card.v").write_text(api.verilog(plan, module="led_wall"))
    words = [bytes(pixel[::-1]).hex() for pixel in picture.reshape(-1, 3)]  # Red is the low byte.
    (folder / "picture.hex").write_text("\n".join(words))
    subprocess.run(["iverilog", *times, "-o", "bench", BENCH, "card.v"], cwd=folder, check=True)
    subprocess.run(["vvp", "bench"], cwd=folder, check=True)
    result = api.judge_capture(plan, folder / "pins.vcd")

testing.assert_shows(result, picture)
print(f"The panel shows the picture, at {result.refresh_hz:.0f} Hz and with no rule broken.")
