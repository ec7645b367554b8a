"""Counts the cells of a part of the card, for the benchmarks that compare parts."""

import json
from collections.abc import Iterable

from amaranth import Elaboratable, Signal, Value
from amaranth.back.rtlil import convert
from amaranth.lib import stream

from rxcard.boards.tools.yowasp import run_tool, run_yosys


def ice40_cells(
    design: Elaboratable, streams: Iterable[stream.Interface], *others: Value
) -> tuple[int, int]:
    """Logic cells and block RAMs on a UP5K, once packed. Inputs that are not named are constant."""
    parts = [Value.cast(part) for s in streams for part in (s.payload, s.valid, s.ready)]
    signals = [part for part in (*parts, *others) if isinstance(part, Signal) and len(part)]
    ports = {f"port{number}": (signal, None) for number, signal in enumerate(signals)}
    script = "read_rtlil top.il; synth_ice40 -dsp -top top -json top.json"
    with run_yosys(script, {"top.il": convert(design, ports=ports)}) as folder:
        arguments = ["--up5k", "--json", "top.json", "--pack-only", "--report", "report.json"]
        run_tool("nextpnr-ice40", arguments, folder)
        used = json.loads((folder / "report.json").read_text())["utilization"]
    return used["ICESTORM_LC"]["used"], used["ICESTORM_RAM"]["used"]
