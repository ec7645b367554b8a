"""A finished build as a netlist for `rxcard.sim.netlist`."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from rxcard.boards.description.board import Board
from rxcard.boards.netlist.design import Recovered
from rxcard.boards.netlist.ecp5 import recover_ecp5
from rxcard.boards.netlist.ice40 import recover_ice40
from rxcard.boards.report import BuildReport
from rxcard.boards.tools.yowasp import Progress, silent
from rxcard.config.errors import ToolError
from rxcard.config.files import whole_file


@dataclass(frozen=True)
class Netlist:
    """The module `netlist`, with inputs `clocks` and `locked` and the output `pins`."""

    verilog: Path
    libraries: tuple[Path, ...]
    pin_names: tuple[str, ...]
    clock_rates_hz: tuple[Fraction, ...]
    source: str
    """What it was made from: "bitstream" or "synthesized netlist"."""


def extract_netlist(
    report: BuildReport,
    board: Board,
    progress: Progress = silent,
    *,
    watch: Mapping[str, str] | None = None,
) -> Netlist:
    """Write netlist.v beside the bitstream.

    On iCE40 it comes from the bitstream itself. No tool can do that for ECP5, so there it is the
    synthesized netlist. Pins are found by their balls: those in `watch`, by name, or else every
    panel pin that is driven. The button is left released, and the serial line idle.
    """
    if board.family == "ice40":
        progress("Turning the bitstream back into a netlist")
        design, source = recover_ice40(report.bitstream, board, progress), "bitstream"
    else:
        design, source = recover_ecp5(report.bitstream.parent, board), "synthesized netlist"
    if watch is None:
        watch = {n: ball for n, ball in board.connector_balls.items() if ball in design.outputs}
    if undriven := [name for name, ball in watch.items() if ball not in design.outputs]:
        raise ToolError(f"the {source} does not drive {', '.join(undriven)}")

    rates_hz = design.clock_rates_hz or (board.clock.rate,)
    pins = ", ".join(f"pin_{ball}" for ball in reversed(list(watch.values())))
    lines = [
        f"module netlist(input [{len(rates_hz) - 1}:0] clocks, input locked,",
        f"               output [{len(watch) - 1}:0] pins);",
        *(f"wire pin_{ball};" for ball in sorted(design.inputs | design.outputs)),
        *(f"assign pin_{ball} = {level};" for ball, level in _input_levels(design, board).items()),
        f"assign pins = {{{pins}}};",
        design.body,
        "endmodule\n",
    ]
    verilog = report.bitstream.with_name("netlist.v")
    with whole_file(verilog) as partial:
        partial.write_text("\n".join(lines), encoding="utf-8")
    return Netlist(verilog, design.libraries, tuple(watch), rates_hz, source)


def _input_levels(design: Recovered, board: Board) -> dict[str, str]:
    levels = dict.fromkeys(sorted(design.inputs - design.outputs), "1'b0")
    known: dict[str, str] = {board.clock.pin: "clocks[0]"} if not design.clock_rates_hz else {}
    if board.file.button and board.file.button.active_low:
        known[board.file.button.pin] = "1'b1"
    if board.file.serial:
        known[board.file.serial.rx] = "1'b1"
    return {ball: known.get(ball, level) for ball, level in levels.items()}
