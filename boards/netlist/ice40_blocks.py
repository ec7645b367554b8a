"""The SPRAMs and multipliers of an iCE40 bitstream, which icebox_vlog leaves out.

IceStorm's database says which tile wires and configuration bits belong to each block, and the
comments in icebox_vlog's output say which net each tile wire is part of.
"""

import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

Place = tuple[int, int, str]
"""A tile, and a wire or a configuration bit in it."""

_OUTPUTS = ("O", "CO", "DATAOUT")


def hard_blocks(icestorm: Path, unpacked: Path, verilog: str) -> str:
    """An instance of each block that is in use. `icestorm` is the folder of icebox.py."""
    icebox = _import_icebox(icestorm)
    chip = icebox.iceconfig()
    chip.read_file(str(unpacked))
    nets = dict(_nets_by_wire(verilog))

    def bit(place: Place) -> int:
        x, y, name = place
        pattern = next(row[0] for row in chip.tile_db(x, y) if row[1:] == ["IpConfig", name])
        return int(icebox.tileconfig(chip.tile(x, y)).match(pattern))

    instances = []
    for (x, _, z), places in icebox.spram_db.get(chip.device, {}).items():
        if bit(places["SPRAM_EN"]):
            wires = {port: place for port, place in places.items() if port != "SPRAM_EN"}
            instances.append(f"SPRAM_model spram_{x}_{z} ({_wiring(wires, nets)});")
    for x, y in sorted(chip.dsp_tiles[0]):
        wires = chip.get_dsp_nets_db(x, y)
        if any(place in nets for port, place in wires.items() if port.startswith("O_")):
            bits = {name: f"1'b{bit(at)}" for name, at in chip.get_dsp_config_db(x, y).items()}
            instances.append(f"SB_MAC16 #({_named(bits)}) dsp_{x}_{y} ({_wiring(wires, nets)});")
    return "\n".join(instances)


def _import_icebox(folder: Path) -> Any:
    """icebox is no installable package. It lies beside the scripts that use it."""
    sys.path.append(str(folder))
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module("icebox")
    finally:
        sys.path.remove(str(folder))


def _nets_by_wire(verilog: str) -> Iterator[tuple[Place, str]]:
    for net, comments in re.findall(r"^(?:wire|reg) (\w+).*\n((?:// \(.*\n)+)", verilog, re.M):
        for x, y, wire in re.findall(r"\((\d+), (\d+), '(.*)'\)", comments):
            yield (int(x), int(y), wire), net


def _wiring(wires: Mapping[str, Place], nets: Mapping[Place, str]) -> str:
    connections = {}
    for port, (x, y, wire) in wires.items():
        # An open output gets an implicit wire. An open input is low, but for the clock enable.
        spare = f"open_{x}_{y}_{port}" if port.partition("_")[0] in _OUTPUTS else None
        net = nets.get((x, y, wire)) or nets.get((x, y, f"lutff_global/{wire}"))
        connections[port] = net or spare or ("1'b1" if port == "CE" else "1'b0")
    return _named(connections)


def _named(bits: Mapping[str, str]) -> str:
    """Verilog's `.NAME(value)` list, with bits such as A_0 to A_15 gathered into one."""
    buses: dict[str, list[str]] = defaultdict(list)
    for name in sorted(bits, key=lambda name: (len(name), name), reverse=True):
        buses[re.sub(r"_\d+$", "", name)].append(bits[name])
    return ", ".join(f".{name}({{{', '.join(parts)}}})" for name, parts in buses.items())
