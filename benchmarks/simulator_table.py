"""For run.py: the speed of the simulator and of the commands, on a 64x32 DP3252 panel."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from rxcard import api
from rxcard.sim.card.simulation import Simulation

WALL = Path(__file__).resolve().parents[1] / "examples/dp3252.toml"
RXCARD = Path(sys.executable).with_name("rxcard")
VERILATOR_CYCLES = 10_000_000
_LOOP = f"""
#include "Vrxcard.h"
int main() {{
  Vrxcard card;
  for (int n = 0; n < 2 * {VERILATOR_CYCLES}; n++) {{
    card.core_clk = n & 1;
    card.eval();
  }}
}}
"""


def rows() -> Iterator[dict[str, str]]:
    def row(what: str, figure: str, target: str = "") -> dict[str, str]:
        return {"Figure": what, "Measured": figure, "Target": target}

    with TemporaryDirectory() as name:
        folder = Path(name)
        cache = os.environ | {"RXCARD_CACHE": name}
        seconds, _ = min(_run([RXCARD, "plan", WALL]) for _ in range(3))
        yield row("`rxcard plan`", f"{seconds:.2f} s", "under 1 s")
        for seed, what in enumerate(["First `rxcard sim`", "Second, with a new picture"]):
            noise = np.random.default_rng(seed).integers(256, size=(32, 64, 3), dtype=np.uint8)
            Image.fromarray(noise).save(folder / "in.png")
            seconds, peak = _run(
                [RXCARD, "sim", WALL, folder / "in.png", "-o", folder / "out.png"], cache
            )
            yield row(what, f"{seconds:.1f} s, {peak / 1e6:.0f} MB", "under 5 s, 500 MB" * seed)

        compiled, python, verilator = _speed(True, 0.2), _speed(False, 0.001), _verilator(folder)
    yield row("Compiled engine, recording", f"{compiled / 1e6:.1f} million cycles a second")
    yield row("Against Amaranth's simulator", f"{compiled / python:.0f} times", "200 times")
    yield row(
        "Against Verilator at -O2, not recording", f"{compiled / verilator:.2f} times", "0.33"
    )


def _run(command: list[str | Path], environment: dict[str, str] | None = None) -> tuple[float, int]:
    """Processor time and peak bytes."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def _speed(compiled: bool, seconds: float) -> float:
    simulation = Simulation(api.plan(WALL), compiled=compiled)
    began = time.process_time()
    simulation.run(seconds)
    return simulation.engine.cycles / (time.process_time() - began)


def _verilator(folder: Path) -> float:
    (folder / "rxcard.v").write_text(api.verilog(WALL))
    (folder / "loop.cc").write_text(_LOOP)
    options = ["--cc", "--exe", "--build", "-O3", "-MAKEFLAGS", "OPT_FAST=-O2"]
    command = ["verilator", *options, "--top-module", "rxcard", "rxcard.v", "loop.cc"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return VERILATOR_CYCLES / _run([folder / "obj_dir/Vrxcard"])[0]
