"""For run.py: cells and Fmax over three seeds, of each block and each example wall."""

import json
import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from amaranth import Module, Signal, Value
from amaranth.back.rtlil import convert
from amaranth.hdl import Fragment
from amaranth.lib import wiring

from rxcard import api
from rxcard.boards.build import prepare
from rxcard.boards.tools.flow import NETLIST, SYNTHESIS_SCRIPT, TIMING, flow_for
from rxcard.boards.tools.nextpnr import read_placement
from rxcard.boards.tools.yowasp import run_tool
from rxcard.boards.verilog.export import BLOCKS, find_block
from rxcard.config.wall import Detect
from rxcard.gateware.card import Card
from rxcard.planner.plan import Plan, make_plan

ROOT = Path(__file__).resolve().parents[1]
SEEDS = (1, 2, 3)
UNIVERSAL = ROOT / "examples/universal.toml"
UNIVERSAL_BOARDS = ("colorlight-5a-75b-v8.0", "colorlight-5a-75e-v8.2")


def examples() -> list[Path]:
    """Those of fixed builds, the smallest first."""
    walls = set(ROOT.glob("examples/*.toml")) - {UNIVERSAL}
    return sorted(walls, key=lambda wall: (api.plan(wall).store.bits, wall.name))


def walls(every_seed: bool = True) -> Iterator[dict[str, str]]:
    return _cards({wall.stem: wall for wall in examples()}, every_seed)


def stores(every_seed: bool = True) -> Iterator[dict[str, str]]:
    """The kinds of SDRAM that no example has."""
    files = sorted(ROOT.glob("benchmarks/stores/*.toml"))
    return _cards({wall.stem: wall for wall in files}, every_seed, heading="Wall")


def universal(every_seed: bool = True) -> Iterator[dict[str, str]]:
    tables = tomllib.loads(UNIVERSAL.read_text("utf-8"))
    for board in UNIVERSAL_BOARDS:
        yield from _cards({"universal": tables | {"board": board}}, every_seed, heading="Gateware")


def _cards(
    named: dict[str, Any], every_seed: bool, heading: str = "Example"
) -> Iterator[dict[str, str]]:
    """Without `every_seed`, the cards with SDRAM, which take minutes each, are placed once."""
    for name, wall in named.items():
        plan = api.plan(wall)
        board = replace(api.board_of(wall), is_universal=plan.wall.is_universal)
        sources, clocks = prepare(Card(plan), plan.core_hz, board)
        flow = flow_for(board)

        def placement(report: dict[str, Any], seed: int, clocks: Any = clocks) -> dict[str, Any]:
            return asdict(read_placement(report, clocks, seed))

        seeds = SEEDS[:1] if plan.store.sdram and not every_seed else SEEDS
        runs = _placed(name, sources, flow.nextpnr, flow.nextpnr_arguments, placement, seeds)
        rates = [
            f"{domain} {clock['needed_hz'] / 1e6:.1f}: "
            + ", ".join(f"{run['clocks'][domain]['fmax_hz'] / 1e6:.0f}" for run in runs)
            for domain, clock in runs[0]["clocks"].items()
        ]
        yield {
            heading: name,
            "Board": board.name,
            "Logic cells": f"{runs[0]['used']['logic cells']:,}",
            "Block RAMs": str(runs[0]["used"]["block RAMs"]),
            "Clock needed, and Fmax by seed (MHz)": "; ".join(rates),
            "Build (CPU s)": f"{runs[0]['cpu_s']:.0f}",
        }


def blocks() -> Iterator[dict[str, str]]:
    plan = api.plan(ROOT / "examples/dp3252.toml")
    plan = make_plan(plan.wall.model_copy(update={"detect": Detect(at_power_up=True)}), plan.target)
    script = f"read_rtlil top.il; synth_ice40 -device u -top top -json {NETLIST}"
    arguments = ("--up5k", "--package", "sg48", "--json", NETLIST, "--report", TIMING)

    def figures(report: dict[str, Any], seed: int) -> dict[str, Any]:
        used = {cell: count["used"] for cell, count in report["utilization"].items()}
        return {
            "used": used,
            "mhz": min((c["achieved"] for c in report["fmax"].values()), default=0),
        }

    for name in BLOCKS:
        block = partial(_block_of, plan, name)
        alone = {"top.il": convert(block(), emit_src=False), SYNTHESIS_SCRIPT: script}
        packed = _placed(name, alone, "nextpnr-ice40", (*arguments, "--pack-only"), figures, (1,))
        timed = alone | {"top.il": _between_registers(block())}
        runs = _placed(f"{name}-timed", timed, "nextpnr-ice40", arguments, figures)
        yield {
            "Block": name.replace("_", " "),
            "Logic cells": str(packed[0]["used"]["ICESTORM_LC"]),
            "Block RAMs": str(packed[0]["used"]["ICESTORM_RAM"]),
            "Fmax by seed (MHz)": ", ".join(f"{run['mhz']:.0f}" for run in runs),
        }


def _block_of(plan: Plan, name: str) -> wiring.Component:
    return find_block(Fragment.get(Card(plan), None), name)[1]


def _between_registers(block: wiring.Component) -> str:
    """The block on three pins, with a register on each port so that every path is timed."""
    m = Module()
    m.submodules.block = block
    inputs = serial_in = Signal()
    outputs, load = Signal(), Signal()
    for _, member, port in block.signature.flatten(block):
        for bit in Value.cast(port) if isinstance(Value.cast(port), Signal) else ():
            first, second = Signal(reset_less=True), Signal(reset_less=True)
            if member.flow == wiring.In:
                m.d.sync += first.eq(inputs)
                m.d.comb += bit.eq(first)
                inputs = first
            else:
                m.d.sync += [first.eq(bit), second.eq(first & load ^ outputs)]
                outputs = second
    return convert(m, ports=[serial_in, load, outputs], emit_src=False)


def _placed(
    name: str,
    sources: dict[str, str],
    nextpnr: str,
    arguments: tuple[str, ...],
    read: Callable[[dict[str, Any], int], dict[str, Any]],
    seeds: tuple[int, ...] = SEEDS,
) -> list[dict[str, Any]]:
    """A result for each seed, with the processor time of synthesis and that placement."""
    key = sha256(json.dumps([sources, arguments]).encode()).hexdigest()[:12]
    folder = ROOT / "build/benchmarks" / f"{name}-{key}"
    folder.mkdir(parents=True, exist_ok=True)

    def once(step: str, tool: str, words: list[str], result: Callable[[], Any] = dict) -> Any:
        kept = folder / f"{step}.result"
        if not kept.exists():
            before_s = sum(os.times()[2:4])
            run_tool(tool, words, folder)
            kept.write_text(json.dumps(result() | {"cpu_s": sum(os.times()[2:4]) - before_s}))
        return json.loads(kept.read_text())

    for file, text in sources.items():
        (folder / file).write_text(text, "utf-8")
    synthesis = once("synthesis", "yosys", [SYNTHESIS_SCRIPT])
    runs = []
    for seed in seeds:
        run = once(
            f"seed{seed}",
            nextpnr,
            [*arguments, "--seed", str(seed)],
            lambda seed=seed: read(json.loads((folder / TIMING).read_bytes()), seed),
        )
        runs.append(run | {"cpu_s": run["cpu_s"] + synthesis["cpu_s"]})
    return runs
