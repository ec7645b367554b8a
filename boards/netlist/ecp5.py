"""The synthesized netlist of an ECP5 build, as Verilog."""

import json
import re
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from typing import Any

from rxcard.boards.board import Board
from rxcard.boards.netlist import Recovered, own_library, yosys_library
from rxcard.boards.pll import ECP5_OUTPUTS
from rxcard.boards.tools.flow import CONSTRAINTS, DESIGN, NETLIST, constrained_balls
from rxcard.config.errors import ToolError

Cell = dict[str, Any]

_MODELLED_BY_YOSYS = {"LUT4", "PFUMX", "L6MUX21", "CCU2C", "TRELLIS_FF", "TRELLIS_DPR16X4"}
_MODELLED_BY_US = {"DP16KD", "MULT18X18D"}
_LINK_CELLS = {"DELAYG": {"Z": "A"}, "IDDRX1F": {"Q0": "D", "Q1": "D"}, "ODDRX1F": {"Q": "D0"}}
"""Only the Ethernet pads use these. With the link down their inputs are steady, so wires serve."""


def recover_ecp5(folder: Path, board: Board) -> Recovered:
    """Read Yosys's netlist, and place its ports by the constraints that nextpnr was given."""
    try:
        module = json.loads((folder / NETLIST).read_bytes())["modules"][DESIGN]
        balls = constrained_balls((folder / CONSTRAINTS["ecp5"]).read_text("utf-8"))
    except (OSError, ValueError, KeyError) as error:
        raise ToolError(
            "the synthesized netlist is missing or damaged",
            remedy="Delete this folder, and build again.",
            file=folder,
        ) from error
    ball_of = {
        bit: balls[name if len(port["bits"]) == 1 else f"{name}[{index}]"]
        for name, port in module["ports"].items()
        for index, bit in enumerate(port["bits"])
    }

    cells = [cell for cell in module["cells"].values() if cell["type"] != "$scopeinfo"]
    nets = {bit for cell in cells for bits in cell["connections"].values() for bit in bits}
    lines = [f"wire n{bit};" for bit in sorted(bit for bit in nets if isinstance(bit, int))]
    inputs, outputs, rates_hz = set(), set(), []
    for number, cell in enumerate(cells):
        net = {port: nets_of(bits) for port, bits in cell["connections"].items() if bits}
        if cell["type"] == "TRELLIS_IO":
            ball = ball_of[cell["connections"]["B"][0]]
            if "O" in net:
                inputs.add(ball)
                lines.append(f"assign {net['O']} = pin_{ball};")
            if "I" in net:
                outputs.add(ball)
                # A floating pad reads as high, as the LED's does.
                lines.append(f"assign pin_{ball} = {net['I']} | {net.get('T', 0)};")
        elif cell["type"] == "EHXPLLL":
            lines.append(f"assign {net['LOCK']} = locked;")
            for output in filter(net.__contains__, ECP5_OUTPUTS):
                lines.append(f"assign {net[output]} = clocks[{len(rates_hz)}];")
                rates_hz.append(_pll_rate(cell, output, board.clock.rate))
        elif wires := _LINK_CELLS.get(cell["type"]):
            lines += [f"assign {net[o]} = {net[i]};" for o, i in wires.items() if o in net]
        else:
            lines.append(instance_of(cell, f"cell{number}"))
    return Recovered(
        "\n".join(lines), frozenset(inputs), frozenset(outputs), tuple(rates_hz), cell_libraries()
    )


def cell_libraries() -> tuple[Path, ...]:
    """The models of what `instance_of` writes."""
    return own_library("ecp5_cells.v"), yosys_library("lattice/cells_sim_ecp5.v")


def _pll_rate(cell: Cell, output: str, input_hz: Fraction) -> Fraction:
    def divider(name: str) -> int:
        return int(cell["parameters"][f"{name}_DIV"], 2)

    loop = divider("CLKFB") * divider(cell["parameters"]["FEEDBK_PATH"])
    return input_hz * loop / (divider("CLKI") * divider(output))


def instance_of(cell: Cell, name: str) -> str:
    """A cell of Yosys's netlist, as Verilog."""
    kind, parameters, ports = cell["type"], cell["parameters"], cell["connections"]
    if kind in _MODELLED_BY_US:
        kind, ports = f"{kind}_model", _as_buses(ports)
        if slices := sorted((p for p in parameters if p.startswith("INITVAL_")), reverse=True):
            contents = "".join(parameters[part].rjust(320, "0") for part in slices)
            parameters = {p: v for p, v in parameters.items() if p not in slices}
            parameters["INITVAL"] = contents
    elif kind not in _MODELLED_BY_YOSYS:
        raise ToolError(f"the netlist cannot be simulated: there is no model of its {kind} cells")
    settings = ", ".join(f".{key}({_constant(value)})" for key, value in parameters.items())
    wiring = ", ".join(f".{port}({nets_of(bits)})" for port, bits in ports.items() if bits)
    return f"{kind} {f'#({settings}) ' if settings else ''}{name} ({wiring});"


def _as_buses(ports: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Gather ports such as ADA0 to ADA13 into one."""
    buses: dict[str, list[Any]] = defaultdict(list)
    for port in sorted(ports, key=lambda name: (len(name), name)):
        buses[port.rstrip("0123456789")] += ports[port]
    return buses


def nets_of(bits: list[Any]) -> str:
    """Yosys's list of bits, as Verilog. Its net 7 is the wire `n7`."""
    names = [f"n{bit}" if isinstance(bit, int) else f"1'b{bit}" for bit in reversed(bits)]
    return names[0] if len(names) == 1 else f"{{{', '.join(names)}}}"


def _constant(value: str) -> str:
    """Yosys writes bits as text, and adds a space to any text that would look like bits."""
    if re.fullmatch("[01xz]+", value):
        return f"{len(value)}'h{int(re.sub('[xz]', '0', value), 2):x}"
    return f'"{value.rstrip()}"'
