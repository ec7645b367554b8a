"""For run.py: the speed of the simulator and of the commands, on a 64x32 DP3252 panel."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from PIL import Image

from rxcard import api
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.ethernet.frames import ddp_frames

WALL = Path(__file__).resolve().parents[1] / "examples/dp3252.toml"
ETHERNET_WALL = """
board = "colorlight-5a-75b-v8.0"
panel = { chip = "DP3252", width = 64, height = 32, scan = 16 }
input.serial = {}
input.ethernet = { address = "192.0.2.50" }
"""
STREAM_FRAMES = 200
RXCARD = Path(sys.executable).with_name("rxcard")
VERILATOR_CYCLES = 10_000_000
_RGMII_CLOCK = "card.rgmii_clk = n * 3 / 7 & 1"
"""About 25 MHz beside the core's 60."""
_LOOP = f"""
#include "Vrxcard.h"
int main() {{
  Vrxcard card;
  for (int n = 0; n < 2 * {VERILATOR_CYCLES}; n++) {{
    card.core_clk = n & 1;
    MORE_CLOCKS;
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

        compiled, python = _speed(True, 0.2), _speed(False, 0.001)
        yield row("Compiled engine, recording", _millions(compiled))
        yield row("Against Amaranth's simulator", f"{compiled / python:.0f} times", "200 times")
        lead = compiled / _verilator(WALL, folder)
        yield row("Against Verilator at -O2, not recording", f"{lead:.1f} times", "0.33")

        wall = folder / "ethernet.toml"
        wall.write_text(ETHERNET_WALL)
        with patch.dict(os.environ, cache):
            first_s, _ = _start(wall, optimized=False)
            again_s, quick = _start(wall, optimized=False)
            optimized_s, optimized = _start(wall, optimized=True)
        yield row("Ethernet card: ready to run, the first time", f"{first_s:.1f} s")
        yield row("From the cache", f"{again_s:.1f} s")
        yield row("Compiled again, optimized as for `serve`", f"{optimized_s:.1f} s")
        yield row("During a stream, recording", _millions(_streaming_speed(quick)))
        speed = _streaming_speed(optimized)
        yield row("The same, optimized", _millions(speed), "5 million")
        lead = speed / _verilator(wall, folder, _RGMII_CLOCK)
        yield row("Against Verilator at -O2, with no stream or recording", f"{lead:.1f} times", "1")


def _millions(speed: float) -> str:
    return f"{speed / 1e6:.1f} million cycles a second"


def _start(wall: Path, *, optimized: bool) -> tuple[float, Simulation]:
    """Processor time from the plan to a card that can run, the compiler's included."""

    def used_s() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    plan = api.plan(wall)
    began = used_s()
    simulation = Simulation(plan, compiled=True, optimized=optimized, gigabit=False)
    return used_s() - began, simulation


def _streaming_speed(simulation: Simulation) -> float:
    """With frames of noise, back to back at 100 Mbit/s."""
    cable, ethernet = simulation.ethernet, simulation.plan.inputs.ethernet
    assert cable and ethernet
    random = np.random.default_rng(1)
    for _ in range(STREAM_FRAMES):
        cable.send(ddp_frames(ethernet, random.bytes(64 * 32 * 3)))
    began = time.process_time()
    simulation.run(cable.backlog_s)
    return simulation.engine.cycles / (time.process_time() - began)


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


def _verilator(wall: Path, parent: Path, more_clocks: str = "") -> float:
    (folder := parent / wall.stem).mkdir()
    (folder / "rxcard.v").write_text(api.verilog(wall))
    (folder / "loop.cc").write_text(_LOOP.replace("MORE_CLOCKS", more_clocks))
    options = ["--cc", "--exe", "--build", "-O3", "-MAKEFLAGS", "OPT_FAST=-O2"]
    command = ["verilator", *options, "--top-module", "rxcard", "rxcard.v", "loop.cc"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return VERILATOR_CYCLES / _run([folder / "obj_dir/Vrxcard"])[0]
