"""What `rxcard verilog` writes: clean, documented, constrained, and the same as its source."""

import fnmatch
import json
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from rxcard import api
from rxcard.boards.tools.yowasp import run_yosys
from rxcard.boards.verilog import meanings
from rxcard.boards.verilog.export import BLOCKS, ExportedPart, export
from rxcard.config.writing import literal
from support.command import rxcard
from support.outside import program
from support.verilog import complaints, is_exported_right, ports_of, run_icarus
from support.walls import (
    BCM_TIMING,
    GATED_TIMING,
    SPWM_TIMING,
    merged,
    plan_of,
    save_wall,
    wall_tables,
)

SMALL = {"picture": {"patterns": ["test"]}}
SPWM = wall_tables("DP3252", (32, 8, 4), timing=SPWM_TIMING, detect={}, **SMALL)
WALLS = {
    "spwm": SPWM,
    "bcm": wall_tables("FM6126A", (32, 8, 4), timing=BCM_TIMING, detect={}, **SMALL),
    "gated": wall_tables("ICN2053", (32, 8, 4), timing=GATED_TIMING, **SMALL),
    "dmx": wall_tables("TM512AC", (4, 1), **SMALL),
    "no store": merged(SPWM, memory={"frame_store": False}, picture=None),
    "one line": merged(SPWM, panel={"height": 2, "scan": 1}),
    "serial": merged(SPWM, input={"serial": {}}),
    "links": wall_tables(
        "DP3252",
        (32, 8, 4),
        board="colorlight-5a-75b-v8.0",
        wall={"columns": 16, "rows": 8},
        input={"serial": {}, "ethernet": {"address": "192.0.2.5/24"}},
        **SMALL,
    ),
    "clocked": merged(
        SPWM,
        board="ulx3s-25f",
        detect=None,
        input={"video": {"clock": "10 MHz", "format": "565", "edge": "falling"}, "spi": {}},
    ),
}
EXPORTS = [
    *((wall, None) for wall in WALLS if wall not in ("serial", "one line")),
    *(("spwm", block) for block in (*BLOCKS, "panel_driver")),
    ("serial", "gamma_lut"),  # Its tables can be written.
    ("bcm", "open_circuit_sequencer"),  # It runs the walk test.
    ("one line", "row_generator"),  # Its `line` has no bits.
]
each_export = pytest.mark.parametrize(("wall", "block"), EXPORTS)


@cache
def exported(wall, block, **options):
    file = Path("card.xdc" if wall == "clocked" else "card.sdc")
    return export(plan_of(WALLS[wall]), block, constraints=file, **options)


def verilog(wall, block=None, **options):
    return exported(wall, block, **options)[0]


def header_of(text):
    return text[: text.index("\nmodule ")]


@each_export
def test_the_linters_are_silent(wall, block, tmp_path):
    text = verilog(wall, block)
    assert complaints(tmp_path, text) == ""
    assert not re.search(r"lint_off|verilator|\\|\$(?!signed)", text)


def test_the_linters_do_speak_up(tmp_path):
    text = verilog("spwm", "row_generator").replace("<= 1'b0", "<= 2'd2", 1)
    assert "WIDTH" in complaints(tmp_path, text)


def test_every_warning_leaves_only_unused_bits_and_the_files_name(tmp_path):
    printed = complaints(tmp_path, verilog("spwm"), options=["-Wall"])
    assert set(re.findall(r"%Warning-(\w+)", printed)) <= {"DECLFILENAME", "UNUSEDSIGNAL"}
    assert "Exiting due to" in printed


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, "le_width_encoder", "row_generator"])
def test_it_is_proved_to_do_what_its_source_does(block):
    assert is_exported_right(ExportedPart.of(plan_of(SPWM), block))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [("else if", "if"), ("posedge", "negedge")])
def test_the_proof_finds_a_planted_fault(fault):
    part = ExportedPart.of(plan_of(SPWM), "row_generator")
    assert not is_exported_right(part, lambda text: text.replace(*fault))


def unknowns(text, tmp_path):
    """Every change to X or Z anywhere in a card, in its first cycles."""
    ports = ports_of(text)
    inputs = {name: width for name, (direction, width) in ports.items() if direction == "input"}
    levels = {name: "clk" if name.endswith("_clk") else f"{n}'d0" for name, n in inputs.items()}
    bench = f"""module bench;
        reg clk = 0; always #1 clk = !clk;
        rxcard card({", ".join(f".{name}({level})" for name, level in levels.items())});
        initial begin $dumpfile("all.vcd"); $dumpvars; #1000 $finish; end
    endmodule"""
    run_icarus(tmp_path, text, bench)
    changes = (tmp_path / "all.vcd").read_text().partition("$enddefinitions")[2]
    assert "#1000" in changes
    return re.findall(r"^(?:b[01]*)?[xz].*", changes, re.M)


@pytest.mark.parametrize("wall", ["bcm", "clocked", "links"])
def test_nothing_is_unknown_from_the_start_even_with_no_reset(wall, tmp_path):
    assert unknowns(verilog(wall), tmp_path) == []


def test_for_synthesis_a_block_rams_output_has_no_initial_value(tmp_path):
    assert unknowns("`define SYNTHESIS\n" + verilog("bcm"), tmp_path) != []


def test_a_block_runs_in_a_plain_verilog_bench(tmp_path):
    bench = """module bench;
        reg clk = 0;
        wire row;
        wire [1:0] line;
        integer width = 0;
        row_generator rows(.clk(clk), .rst(1'b0), .tick(1'b1), .run(1'b1), .hold(1'b0),
                           .row(row), .line(line));
        always #1 clk = !clk;
        always @(posedge clk) begin
          if (!row && width) $display("%0d:%0d", line, width);
          width = row ? width + 1 : 0;
        end
        initial #200000 $finish;
    endmodule"""
    cycle = ["0:12", "1:4", "2:4", "3:4", *["0:4", "1:4", "2:4", "3:4"] * 3]
    assert run_icarus(tmp_path, verilog("spwm", "row_generator"), bench).split()[:32] == 2 * cycle


# As the first release wrote them, but for the shifter's clock, which had no plain name.
RELEASED = {
    ("links", None): "core_rst memory_clk memory_rst rgmii_clk rgmii_rst serial_rx button detect "
    "write_valid sdram_dq_i:32 rgmii_rx:10 write_color:24 write_x:9 write_y:6 write_action:2 "
    "serial_tx heartbeat detecting underrun write_ready sdram_command:3 sdram_ba:2 sdram_a:11 "
    "sdram_dq_o:32 sdram_dq_oe rgmii_tx:10 clk lat oe a b c d e",
    ("spwm", "le_width_encoder"): "i__valid o__ready clk rst i__ready o__payload:5 o__valid "
    "i__payload:3",
    ("spwm", "dual_edge_shifter"): "slots__valid words__payload:96 words__valid core_clk rst "
    "slots__ready words__ready clk le lanes:6 clock_period underrun slots__payload:5",
    ("spwm", "row_generator"): "run hold clk rst row line:2 blank cycle_start running tick",
    ("spwm", "gamma_lut"): "i__valid o__ready clk rst i__ready o__payload:36 o__valid "
    "i__payload:27",
    (
        "bcm",
        "open_circuit_sequencer",
    ): "request paused writes__ready clk rst busy writes__payload:3 "
    "writes__valid line:5 pulse detected tick",
}


@pytest.mark.parametrize(("wall", "block"), RELEASED)
def test_released_ports_keep_their_places(wall, block):
    ports = ports_of(verilog(wall, block)).items()
    listed = " ".join(f"{name}:{width}".removesuffix(":1") for name, (_, width) in ports)
    new = "" if block else r"( j\d_[rgb][12])+ core_clk frame_start shown dropped"
    assert re.fullmatch(RELEASED[wall, block] + new, listed), listed


def test_the_new_inputs_come_last_and_a_driver_has_its_streams():
    assert " ".join(ports_of(verilog("clocked"))).endswith(
        "core_clk frame_start shown dropped video_clk video_rst video_de video_hsync video_vsync "
        "video_color spi_clk spi_rst spi_cs_n spi_copi"
    )
    ports = ports_of(verilog("no store"))
    assert ports == ports_of(verilog("spwm", "panel_driver"))
    assert (ports["request_x"], ports["request_ready"]) == (("output", 5), ("input", 1))
    assert (ports["color_payload"], ports["color_ready"]) == (("input", 24), ("output", 1))
    assert "write_valid" not in ports


@each_export
def test_the_header_describes_every_port(wall, block):
    text = verilog(wall, block)
    rows = re.findall(r"^// (\w+) +(input|output) +(\d+) +(\S+(?: .Hz)?) +(\S.*)", text, re.M)
    ports = ports_of(text)
    assert {name: (direction, int(width)) for name, direction, width, *_ in rows} == ports
    for name, _, _, clock, _ in rows:
        assert clock in ports or clock == "any" or (name.endswith("clk") and clock.endswith("Hz"))
    assert ("valid and ready are both" in text) == any(name.endswith("valid") for name in ports)


def test_a_port_with_no_description_cannot_be_exported(monkeypatch):
    monkeypatch.delitem(meanings.SUBJECTS["row_generator"][1], "hold")
    with pytest.raises(KeyError, match="hold"):
        api.verilog(SPWM, "row_generator")


def test_the_header_has_the_clocks_the_fields_and_the_table():
    first, second, *_ = (text := verilog("links")).splitlines()
    clocks = r"core at [\d.]+ MHz, memory at [\d.]+ MHz, rgmii at 125 MHz"
    assert re.fullmatch(rf"// Generated by rxcard \S+ Clocks: {clocks}\.", first)
    assert re.fullmatch(r"// The SDRAM's clock should lag memory_clk by \d+ degrees\.", second)
    assert re.search(r"sdram_dq_i +input +32 +memory_clk", text)
    assert re.search(r"\[15:8\] +Green", text)
    assert re.search(r"\[15:11\] red", verilog("clocked"))
    assert "falling edge of video_clk" in verilog("clocked")
    assert re.search(
        r'^// \d +\d+ +0 +3 +rising +"VSYNC"', verilog("spwm", "le_width_encoder"), re.M
    )
    assert re.search(r"\[3\] both_edges", verilog("spwm", "dual_edge_shifter"))


def test_a_chips_name_stays_text(tmp_path):
    name = "é*/\nmodule x; /* verilator x */ `y\x7f\\"
    (tmp_path / "chip.toml").write_text(f'based_on = "DP3252"\nname = {literal(name)}', "utf-8")
    wall = save_wall(tmp_path / "wall.toml", merged(SPWM, panel={"chip": "chip.toml"}))
    text = api.verilog(wall, "row_generator")
    assert json.loads(re.search(r'with the chip (".*")\.$', text, re.M)[1]) == name
    assert complaints(tmp_path, text) == ""
    assert text.removeprefix(header_of(text)) in verilog("spwm", "row_generator")


def test_two_exports_live_in_one_project(tmp_path):
    left, right = verilog("dmx", module="wall"), verilog("dmx", module="wall_card")
    assert complaints(tmp_path, left, right, options=["--top-module", "wall"]) == ""
    top, *below = re.findall(r"^module (\w+)", left, re.M)
    assert top == "wall"
    assert below and all(name.startswith("wall__") for name in below)
    assert "rxcard" not in left.removeprefix(header_of(left))


SPRAM_MODEL = """
module SB_SPRAM256KA(input [13:0] ADDRESS, input [15:0] DATAIN, input [3:0] MASKWREN, input WREN,
    CHIPSELECT, CLOCK, STANDBY, SLEEP, POWEROFF, output reg [15:0] DATAOUT);
  always @(posedge CLOCK) DATAOUT <= DATAIN;
endmodule
"""


@pytest.mark.slow
@pytest.mark.parametrize(("spram", "cells"), [(False, (6, 0)), (True, (3, 2))])
def test_spram_is_a_choice_and_yosys_finds_the_block_rams(spram, cells, tmp_path):
    text = verilog("spwm", spram=True) if spram else verilog("spwm")
    assert "2 SB_SPRAM256KA cells" in header_of(text).replace("\n//", "")
    assert "about 3 block RAMs" in header_of(text).replace("\n//", "")
    assert complaints(tmp_path, text, *[SPRAM_MODEL] * spram) == ""
    script = f"""
        read_verilog card.v; read_verilog -lib cell.v; hierarchy -top rxcard; proc; flatten
        opt -fast; memory -nomap; memory_libmap -lib +/ice40/brams.txt
        select -assert-count {cells[0]} t:$__ICE40_RAM4K_
        select -assert-count {cells[1]} t:SB_SPRAM256KA
    """
    with run_yosys(script, {"card.v": text, "cell.v": SPRAM_MODEL}) as folder:
        assert "Warning" not in (folder / "yosys.log").read_text()


STUBS = """
proc get_ports {name} { return port:$name }
proc get_cells {args} { return [join [lmap name [lindex $args end] { string cat cell:$name }]] }
foreach name {create_clock set_max_delay set_false_path} { interp alias {} $name {} told $name }
proc told {args} { puts [join $args] }
"""


def commands_in(constraints, folder):
    """What Tcl makes of the text, with a line for each command."""
    (folder / "file.tcl").write_text(STUBS + constraints)
    return subprocess.check_output([program("tclsh"), folder / "file.tcl"], text=True).splitlines()


@pytest.mark.parametrize(("wall", "dialect"), [("links", "sdc"), ("clocked", "xdc")])
def test_the_constraints_name_what_the_verilog_has(wall, dialect, tmp_path):
    text, constraints = exported(wall, None)
    commands = commands_in(constraints, tmp_path)
    periods_ns = re.findall(
        r"create_clock -name (\w+) -period (\S+) port:\1$", "\n".join(commands), re.M
    )
    plan = plan_of(WALLS[wall])
    rates_hz = {"core": plan.core_hz, **plan.store.clocks_hz, **plan.inputs.clocks_hz}
    expected = {f"{name}_clk": float(1e9 / rate) for name, rate in rates_hz.items()}
    assert {name: float(ns) for name, ns in periods_ns} == pytest.approx(expected, abs=1e-3)
    assert expected.keys() <= ports_of(text).keys()

    declared = re.findall(r"^  (\(\* ASYNC_REG.*\*\) )?reg (?:\[\d+:0\] )?(\w+)", text, re.M)
    cells = [name + "_reg" * (dialect == "xdc") for _, name in declared]
    patterns = set(re.findall(r"cell:(\S+)", " ".join(commands)))
    assert {len(fnmatch.filter(cells, pattern)) for pattern in patterns} == {1}
    # Every synchronizer has a line, and one that may carry a Gray code has a maximum delay.
    firsts = [name for marked, name in declared if marked and name.endswith("stage0")]
    assert len(firsts) == len(re.findall(r"reg .*stage0 =", text)) > 5
    for name in firsts:
        (line, *_) = [line for line in commands if f"-to cell:{name}" in line]
        if re.search(rf"\] {name}\b", text):
            limit_ns = float(re.match(r"set_max_delay (?:-datapath_only )?(\S+) -from", line)[1])
            assert limit_ns <= expected["core_clk"]


@pytest.mark.parametrize(
    ("file", "line"),
    [("a.PCF", "set_frequency clk 16"), ("a.lpf", 'FREQUENCY PORT "clk" 16 MHZ;')],
)
def test_the_open_tools_get_the_clocks(file, line, tmp_path):
    wall = merged(SPWM, timing={"core_clock": "16 MHz"}, board="ulx3s-25f")
    api.verilog(wall, "row_generator", constraints=tmp_path / file)
    assert line in (tmp_path / file).read_text().splitlines()


def test_the_command_writes_the_same_files_in_every_process(tmp_path):
    wall = save_wall(tmp_path / "another name.toml", WALLS["dmx"])
    command = [sys.executable, "-P", "-c", "from rxcard.cli.main import main; main()", "verilog"]
    command += [wall, "--module", "wall", "-o", "wall.v", "--constraints", "wall.sdc"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "7"}, check=True)
    written = tuple((tmp_path / name).read_text() for name in ("wall.v", "wall.sdc"))
    assert written == exported("dmx", None, module="wall")


@pytest.mark.parametrize(
    ("wall", "options", "said"),
    [
        *(
            ("dmx", ["--module", name], "identifier")
            for name in ("", "2a", "a-b", "a$", "é", "a\n")
        ),
        ("dmx", ["--module", "wire"], "keyword"),
        ("dmx", ["--module", "logic"], "keyword"),
        ("dmx", ["--module", "a" * 65], "at most 64"),
        ("dmx", ["--module", "clk"], "ports"),
        ("dmx", ["--constraints", "card.txt"], ".sdc"),
        ("dmx", ["--constraints", "card.v"], "two outputs"),
        ("dmx", ["--block", "open-circuit-sequencer"], "[detect]"),
        ("dmx", ["--block", "panel-drive"], "panel-driver"),
        ("dmx", ["--block", "gamma-lut", "--spram"], "no frame store"),
        ("no store", ["--spram"], "no frame store"),
        ("clocked", ["--spram"], "block RAM"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(wall, options, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = rxcard("verilog", save_wall("wall.toml", WALLS[wall]), "-o", "card.v", *options)
    assert finished.status == 2
    assert said in " ".join(finished.err.split())
    assert os.listdir() == ["wall.toml"]
