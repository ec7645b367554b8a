"""Outside judges of exported Verilog: two linters, Icarus, and a proof of equivalence."""

import re
import subprocess
from pathlib import Path

from amaranth import Signal, Value
from amaranth.back import rtlil
from amaranth.hdl import MemoryInstance, _ir

from rxcard.boards.tools.yowasp import run_yosys
from rxcard.boards.verilog.modules import write_modules
from rxcard.gateware.design import fragments_in
from support.outside import program


def _printed(folder, name, *arguments):
    done = subprocess.run([program(name), *arguments], cwd=folder, capture_output=True, text=True)
    return done.stdout + done.stderr + f"exit status {done.returncode}" * bool(done.returncode)


def _saved(folder, texts):
    files = [f"file{number}.v" for number in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        (Path(folder) / file).write_text(text, encoding="ascii")
    return files


def complaints(folder, *texts, options=()):
    """All that Verilator's lint prints, and Icarus as a strict compiler of Verilog-2005."""
    files = _saved(folder, texts)
    linted = _printed(folder, "verilator", "--lint-only", *options, *files)
    return linted + _printed(folder, "iverilog", "-g2005", "-Wall", "-tnull", *files)


def run_icarus(folder, *texts):
    """What a test bench prints."""
    assert _printed(folder, "iverilog", "-g2005", "-o", "bench", *_saved(folder, texts)) == ""
    return _printed(folder, "vvp", "-n", "bench")


def ports_of(text):
    """The direction and width of each port of a file's first module, in their order."""
    listed, body = re.search(r"^module \w+\((.*?)\);(.*?)^endmodule", text, re.S | re.M).groups()
    found = re.findall(r"^  (input|output) (?:\[(\d+):0\] )?(\S+);", body, re.M)
    declared = {name: (direction, int(top or 0) + 1) for direction, top, name in found}
    return {name.strip(): declared[name.strip()] for name in listed.split(",")}


# Each clock becomes an enable, so a register on the wrong clock or edge is a difference too.
_CLOCKS_AS_ENABLES = r"""
module \$_DFF_P_ (input C, D, output Q); \$_FF_ _TECHMAP_REPLACE_ (.D(C ? D : Q), .Q(Q)); endmodule
module \$_DFF_N_ (input C, D, output Q); \$_FF_ _TECHMAP_REPLACE_ (.D(C ? Q : D), .Q(Q)); endmodule
"""
_TO_GATES = """
hierarchy -top top; proc -norom; flatten; async2sync; techmap; dffunmap; techmap -map clocks.v
techmap; aigmap; opt_clean; setundef -zero; write_aiger -zinit -symbols {}.aig; design -reset
"""
# The last line gives Yosys's `abc` pass a gate to work on, since only that pass can reach ABC.
_YOSYS = f"""
read_rtlil theirs.il; {_TO_GATES.format("theirs")}
read_verilog ours.v; {_TO_GATES.format("ours")}
read_verilog gate.v; techmap; abc -lut 2 -script check.abc
"""
_ABC = """
write_blif gate.blif
miter theirs.aig ours.aig; &get; &scl; &lcorr; &put; dprove -T 300; write_status verdict
read_blif gate.blif
"""


def is_equivalent(fragment, inputs, outputs, change=lambda text: text):
    """Whether our Verilog of a design does for ever what Yosys's reading of that design does.

    `inputs` and `outputs` are signals by name. Memories are taken out, and their ports become the
    design's. `change` edits the Verilog first.
    """
    inputs, outputs = dict(inputs), dict(outputs)
    for each in list(fragments_in(fragment)):
        for entry in [e for e in each.subfragments if isinstance(e[0], MemoryInstance)]:
            each.subfragments.remove(entry)
            reads, writes = entry[0]._read_ports, entry[0]._write_ports
            for port in reads:
                inputs[f"memory_in{len(inputs)}"] = port._data
            taken = [value for port in (*reads, *writes) for value in (port._addr, port._en)]
            for value in (*taken, *(port._data for port in writes)):
                if isinstance(value, Signal) and len(value):
                    outputs[f"memory_out{len(outputs)}"] = value
    ways = [(inputs, _ir.PortDirection.Input), (outputs, _ir.PortDirection.Output)]
    ports = {name: (Value.cast(s), way) for signals, way in ways for name, s in signals.items()}
    design = fragment.prepare(ports)
    files = {
        "theirs.il": rtlil.convert_fragment(design, emit_src=False)[0],
        "ours.v": change(write_modules(_ir.build_netlist(design), "top", list(ports)).text),
        "clocks.v": _CLOCKS_AS_ENABLES,
        "gate.v": "module gate(input a, b, output y); and(y, a, b); endmodule",
        "check.abc": _ABC,
    }
    with run_yosys(_YOSYS, files) as folder:
        verdict = (folder / "verdict").read_text().split()[0]
    assert verdict in ("snl_SAT", "snl_UNSAT"), "ABC reached no verdict"
    return verdict == "snl_UNSAT"


def is_exported_right(part, change=lambda text: text):
    """`is_equivalent`, for an `ExportedPart`."""
    inputs = {port.name: port.value for port in part.ports if port.is_input}
    outputs = {port.name: port.value for port in part.ports if not port.is_input}
    return is_equivalent(part.fragment, inputs, outputs, change)
