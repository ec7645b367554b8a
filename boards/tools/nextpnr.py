"""Placing and routing, and what to tell the user when it does not work out."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, isclose
from pathlib import Path
from typing import Any

from rxcard.boards.board import Board
from rxcard.boards.tools.flow import DELAYS, ROUTED, TIMING, flow_for
from rxcard.boards.tools.yowasp import run_tool
from rxcard.config.errors import ToolError
from rxcard.config.progress import Progress
from rxcard.config.units import show

SEEDS = range(1, 7)
NARROW_MISS = 0.88
"""Seeds differ by about a tenth, so a placement below this share of the rate gets no retry."""

_ROUNDING = 2e-3
"""nextpnr cuts a PLL's VCO period to whole picoseconds, of which the fastest has only 938."""

_STUCK = "legal placement"
_UNIVERSAL = (
    "A universal card's logic is the same for every wall. Use the versions of Yosys and nextpnr "
    'in rxcard\'s .ci/constraints.txt, or gateware = "fixed".'
)
_LESS_LOGIC = "Use fewer connectors or inputs, or a board with a larger FPGA."
_LESS_MEMORY = "Make the wall or its start picture smaller, or use a board with more memory."
_RESOURCES = {
    "ICESTORM_LC": ("logic cells", _LESS_LOGIC),
    "TRELLIS_COMB": ("logic cells", _LESS_LOGIC),
    "TRELLIS_FF": ("flip-flops", _LESS_LOGIC),
    "ICESTORM_RAM": ("block RAMs", _LESS_MEMORY),
    "DP16KD": ("block RAMs", _LESS_MEMORY),
    "ICESTORM_SPRAM": ("SPRAMs", _LESS_MEMORY),
    "TRELLIS_RAMW": ("distributed RAMs", _LESS_MEMORY),
    "ICESTORM_DSP": ("multipliers", _LESS_LOGIC),
    "MULT18X18D": ("multipliers", _LESS_LOGIC),
}


class _CrowdedError(ToolError):
    """The cells are known to fit, but this seed has left no place for some of them."""


@dataclass(frozen=True)
class ClockTiming:
    """The rate that a clock has, and the highest that the routed design allows it."""

    needed_hz: float
    fmax_hz: float

    @property
    def margin(self) -> float:
        return self.fmax_hz / self.needed_hz


@dataclass(frozen=True)
class RouteResult:
    """What one run of nextpnr used of the FPGA, and the timing that it reached."""

    seed: int
    used: dict[str, int]
    clocks: dict[str, ClockTiming]
    slowest_paths: dict[str, str]

    @property
    def tightest_clock(self) -> str:
        return min(self.clocks, key=lambda name: self.clocks[name].margin)

    @property
    def margin(self) -> float:
        return self.clocks[self.tightest_clock].margin


def place_and_route(
    board: Board, folder: Path, clocks: Mapping[str, Fraction], progress: Progress
) -> RouteResult:
    """The first placement that meets timing. Its files are left in `folder`."""
    tried: list[RouteResult] = []
    for seed in SEEDS:
        progress("Placing and routing" + f" again, with seed {seed}" * (seed != SEEDS[0]))
        try:
            tried.append(_place(board, folder, clocks, seed, progress))
        except _CrowdedError:
            if tried or seed != SEEDS[-1]:
                continue
            raise
        if tried[-1].margin >= 1:
            return tried[-1]
        if max(placement.margin for placement in tried) < NARROW_MISS:
            break
    best = max(tried, key=lambda placement: placement.margin)
    name = best.tightest_clock
    clock = best.clocks[name]
    raise ToolError(
        f"the card misses timing on {board.name}: its {name} clock needs "
        f"{show(clock.needed_hz, 'Hz')} and reaches {show(clock.fmax_hz, 'Hz')}"
        + (f" at best, in {len(tried)} tries" if len(tried) > 1 else "")
        + f". The slowest path runs {best.slowest_paths[name]}",
        remedy=f"{_UNIVERSAL if board.is_universal else _to_meet_timing(name, clock)} "
        f"The last try's whole path is in {folder / (flow_for(board).nextpnr + '.log')}",
    )


def _to_meet_timing(name: str, clock: ClockTiming) -> str:
    by = f"{ceil(100 * (1 - clock.margin))} % or more"
    if name == "core":
        return (
            f"Lower timing.clock by {by}, asking for less refresh or fewer gray bits if need be. "
            "If an input sets the core clock, lower its baud or its clock, or leave it out."
        )
    if name == "memory":
        return f"Lower memory.clock by {by}."
    if name in ("video", "spi"):
        return f"Lower input.{name}.clock by {by}, and the source's clock with it."
    return "That rate is fixed. A card with fewer protocols or connectors is easier to place."


def _place(
    board: Board, folder: Path, clocks: Mapping[str, Fraction], seed: int, progress: Progress
) -> RouteResult:
    flow = flow_for(board)
    arguments = [*flow.nextpnr_arguments, "--seed", str(seed)]
    results = [ROUTED[board.family], TIMING, DELAYS]
    try:
        run_tool(flow.nextpnr, arguments, folder, progress, writes=results)
    except ToolError as error:
        if board.is_universal and _STUCK in str(error):
            stuck = f"nextpnr finds no place for all of the card in the {board.device}"
            raise _CrowdedError(stuck, remedy=_UNIVERSAL) from error
        if (log := folder / f"{flow.nextpnr}.log").exists():
            check_fit(board, log.read_text("utf-8", errors="replace"))
        raise
    return read_placement(json.loads((folder / TIMING).read_bytes()), clocks, seed)


def check_fit(board: Board, log: str) -> None:
    """Raise if the log of a failed run shows that the FPGA is too small."""
    counts = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log)
    for cell, used, available in sorted(counts, key=lambda count: count[0] not in _RESOURCES):
        name, remedy = _RESOURCES.get(cell, (f"{cell} cells", _LESS_LOGIC))
        # The last logic cells cannot all be used, since neighbours must share their controls.
        crowded = name == "logic cells" and int(used) > 0.85 * int(available)
        if int(used) > int(available) or (crowded and _STUCK in log):
            raise ToolError(
                f"the card does not fit the {board.device} of {board.name}: "
                f"it needs {int(used):,} {name}, and there are {int(available):,}",
                remedy=_UNIVERSAL if board.is_universal else remedy,
            )


def read_placement(report: dict[str, Any], rates: Mapping[str, Fraction], seed: int) -> RouteResult:
    """Read nextpnr's report. It renames nets, so its clocks are told apart by their rates."""
    clocks: dict[str, ClockTiming] = {}
    paths: dict[str, str] = {}
    for net, result in sorted(report["fmax"].items(), key=lambda item: -item[1]["achieved"]):
        constraint_hz = result["constraint"] * 1e6
        named = {
            n: float(hz) for n, hz in rates.items() if isclose(hz, constraint_hz, rel_tol=_ROUNDING)
        }
        for name, needed_hz in (named or {net: constraint_hz}).items():
            clocks[name] = ClockTiming(needed_hz, round(result["achieved"] * 1e6, -3))
            paths[name] = _slowest_path(report, net)
    if untimed := rates.keys() - clocks.keys():
        raise ToolError(f"nextpnr did not time the {min(untimed)} clock at its rate")
    used = {
        _RESOURCES[cell][0]: n["used"]
        for cell, n in report["utilization"].items()
        if cell in _RESOURCES
    }
    return RouteResult(seed, used, dict(sorted(clocks.items())), paths)


def _slowest_path(report: dict[str, Any], net: str) -> str:
    for path in report["critical_paths"]:
        if path["from"].endswith(net) and path["to"].endswith(net):
            nets = [step["net"] for step in path["path"] if "net" in step]
            first, last = (_signal(name) for name in (nets[0], path["path"][-1]["to"]["cell"]))
            return f"from {first} to {last}"
    return "between two clocks"


def _signal(name: str) -> str:
    """A name without what synthesis appended to it."""
    return re.split(r"_(?:SB_|LUT4|TRELLIS_|CCU2C|PFUMX|L6MUX)|\$", name)[0] or name
