"""An iCE40 bitstream, turned back into Verilog by Project IceStorm."""

import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

from rxcard.boards.description.board import Board
from rxcard.boards.netlist.design import Recovered, own_library, yosys_library
from rxcard.boards.netlist.ice40_blocks import hard_blocks
from rxcard.boards.tools.flow import ice40_package
from rxcard.boards.tools.yowasp import run_tool
from rxcard.config.errors import ToolError
from rxcard.config.progress import Progress

_UNPACKED = "unpacked.asc"
_PLL = re.compile(r"^SB_PLL40_\w+ #\(.*?^\);$", re.MULTILINE | re.DOTALL)


def recover_ice40(bitstream: Path, board: Board, progress: Progress) -> Recovered:
    """Use nothing of the build but the bitstream."""
    script = shutil.which("icebox_vlog")
    if script is None:
        raise ToolError(
            "icebox_vlog is not installed",
            remedy="Install IceStorm: `sudo apt install fpga-icestorm` on Debian or Ubuntu.",
        )
    icestorm = Path(script).resolve()
    with TemporaryDirectory(prefix="rxcard-unpack-") as name:
        folder = Path(name)
        shutil.copyfile(bitstream, folder / "packed.bin")
        run_tool("iceunpack", ["packed.bin", _UNPACKED], folder, progress, writes=[_UNPACKED])
        ports, body = _to_verilog(icestorm, folder / _UNPACKED, ice40_package(board))
        blocks = hard_blocks(icestorm.parent, folder / _UNPACKED, body)
    body, rates_hz = _without_pll(body, board.clock.rate)
    # Drop comments, the pads' wires, and the probes that stand in for the multipliers.
    body = re.sub(r"^(//.*|wire pin_\w+;|/\* DSP.*)?\n", "", body, flags=re.MULTILINE)
    body = body.replace(": 1'bz;", ": 1'b1;")  # A floating pad reads as high, as the LED's does.
    return Recovered(
        body + blocks,
        frozenset(ball for direction, ball in ports if direction != "output"),
        frozenset(ball for direction, ball in ports if direction != "input"),
        rates_hz,
        (own_library("ice40_cells.v"), yosys_library("ice40/cells_sim.v")),
    )


def _to_verilog(script: Path, unpacked: Path, package: str) -> tuple[list[tuple[str, str]], str]:
    """The direction and ball of each port, and the inside of the module."""
    command = [sys.executable, "-W", "ignore", str(script), "-l", "-d", package, str(unpacked)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    header = re.search(r"^module chip \((.*)\);$", done.stdout, re.MULTILINE)
    if done.returncode or header is None:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise ToolError(f"icebox_vlog failed: {last_line}")
    ports = re.findall(r"(input|output|inout) pin_(\w+)", header[1])
    return ports, done.stdout[header.end() : done.stdout.rindex("endmodule")]


def _without_pll(body: str, input_hz: Fraction) -> tuple[str, tuple[Fraction, ...]]:
    pll = _PLL.search(body)
    if pll is None:
        return body, ()
    field = dict(re.findall(r"\.(\w+)\((.*)\)", pll[0]))
    divr, divf, divq = (int(field[name].partition("b")[2], 2) for name in ("DIVR", "DIVF", "DIVQ"))
    if field["FEEDBACK_PATH"] != '"SIMPLE"':
        raise ToolError(f"the bitstream's PLL has {field['FEEDBACK_PATH']} feedback")
    # A PLL that is held in reset, or bypassed, never locks.
    lines = [f"assign {field['LOCK']} = locked & {field['RESETB']} & ~{field['BYPASS']};"]
    for output in ("PLLOUTGLOBAL", "PLLOUTCORE"):
        if output in field:
            lines.append(f"assign {field[output]} = clocks[0];")
    rate_hz = input_hz * (divf + 1) / ((divr + 1) << divq)
    return body.replace(pll[0], "\n".join(lines)), (rate_hz,)
