"""Check the exported Verilog of walls more widely than the tests can, for docs/verilog.md.

Usage: python benchmarks/verilog.py lint|prove|cells [WALL.toml[:BLOCK] ...]

lint   what Verilator and Icarus print, and the kinds of warning that -Wall adds
prove  whether it is equivalent to Yosys's reading of the Amaranth source
cells  Yosys's cells for the wall's own FPGA, with --spram too if the wall allows it

Without a wall, it takes every example.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rxcard import api
from rxcard.boards.tools.yowasp import run_yosys
from rxcard.boards.verilog.export import ExportedPart
from rxcard.planner.plan import Plan
from support.verilog import complaints, is_exported_right

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def lint(plan: Plan, block: str | None) -> str:
    text = api.verilog(plan, block)
    with TemporaryDirectory() as folder:
        usual, every = complaints(folder, text), complaints(folder, text, options=["-Wall"])
    return f"{usual or 'silent'}; -Wall: {dict(Counter(re.findall('%Warning-([A-Z]+)', every)))}"


def prove(plan: Plan, block: str | None) -> str:
    return "equivalent" if is_exported_right(ExportedPart.of(plan, block)) else "DIFFERENT"


def cells(plan: Plan, block: str | None) -> str:
    family = api.board_of(plan).family
    script, found = f"read_verilog top.v; synth_{family} -top top; tee -o cells stat", []
    for spram in [False, *[True] * (plan.store.kind == "spram" and block is None)]:
        text = api.verilog(plan, block, module="top", spram=spram)
        with run_yosys(script, {"top.v": text}) as folder:
            counts = re.findall(r"\d+ +[A-Z]\w+", (folder / "cells").read_text())
        found.append(", ".join(" ".join(count.split()) for count in counts))
    return "; with --spram: ".join(found)


def main() -> None:
    jobs = {job.__name__: job for job in (lint, prove, cells)}
    if not sys.argv[1:] or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    for argument in sys.argv[2:] or sorted(map(str, EXAMPLES.glob("*.toml"))):
        wall, suffix, block = argument.partition(".toml")
        result = jobs[sys.argv[1]](api.plan(wall + suffix), block[1:] or None)
        print(f"{Path(wall).name}{block}: {result}", flush=True)


if __name__ == "__main__":
    main()
