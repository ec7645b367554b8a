"""What the flow assumes of Yosys, nextpnr and the packers."""

import os
import re
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import pytest
from amaranth import Cat, Instance, Signal

from rxcard.boards.build import build_card
from rxcard.boards.catalog import find_board
from rxcard.boards.tools.yowasp import run_tool, run_yosys
from rxcard.config.errors import ToolError
from support.accidents import Job, files_limited_to
from support.boards.flash_bench import card_on_bench
from support.boards.toy_card import LANES, SHARED, ToyCard, count
from support.command import rxcard
from support.outside import ROOT, program

pytestmark = pytest.mark.slow

ECP5_WALL = ROOT / "examples" / "my9366-16-bits.toml"


def build(folder, logic=count):
    return build_card(ToyCard(logic), Fraction(48_000_000), find_board("icebreaker"), folder)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(tmp_path_factory.mktemp("built"))


def test_the_same_inputs_give_the_same_bitstream_anywhere(built, tmp_path):
    again = build(tmp_path / "wänd 2")
    assert again.rebuilt
    assert again.bitstream.read_bytes() == built.bitstream.read_bytes()


def test_an_ice40s_pins_leave_together_but_for_the_inverter_of_oe(built):
    delays_s = dict(built.pin_delays_s)
    assert delays_s.pop("oe") > delays_s["clk"]
    assert delays_s == dict.fromkeys({*SHARED, *(f"j1_{n}" for n in LANES)} - {"oe"}, 4.078e-9)


def test_the_latest_pin_is_as_late_as_nextpnr_itself_says(built):
    log = built.bitstream.with_name("nextpnr-ice40.log").read_text()
    said_ns = re.findall(r"Max delay posedge \S+ +-> <async> *: ([\d.]+) ns", log)[-1]
    clock_route_ns = 0.927  # The log counts from the register's clock pin.
    assert built.pin_delays_s["oe"] * 1e9 - clock_route_ns == pytest.approx(
        float(said_ns), abs=0.01
    )


def test_a_card_is_generated_alike_in_every_process():
    script = (
        "import hashlib, sys; from rxcard.boards.build import prepare; from rxcard import api;"
        "from rxcard.gateware.card import Card; plan = api.plan(sys.argv[1]);"
        "files = prepare(Card(plan), plan.core_hz, api.board_of(plan));"
        "print(hashlib.sha256(repr(files).encode()).hexdigest())"
    )
    command = [sys.executable, "-P", "-c", script, ROOT / "examples" / "serial-icebreaker.toml"]
    one, other = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert one == other


def test_a_bitstream_that_the_disk_cut_short_is_noticed(built):
    folder, arguments = built.bitstream.parent, ["card.asc", "short.bin"]
    with pytest.raises(OSError, match="File too large"), files_limited_to(50_000):
        run_tool("icepack", arguments, folder, writes=["short.bin"])
    assert (folder / "short.bin").stat().st_size == 50_000 < built.bitstream.stat().st_size


def test_an_error_after_abc_has_run_is_not_lost():
    gate = {"gate.v": "module gate(input a, b, output y); and(y, a, b); endmodule"}
    script = "read_verilog gate.v; techmap; abc9 -lut 4; select -assert-count 7 t:*"
    with pytest.raises(ToolError, match="yosys failed: Assertion failed"), run_yosys(script, gate):
        pass


def test_a_slow_design_is_told_where_it_is_slow(tmp_path):
    def long_carry(m, pins):
        total = Signal(300)
        m.d.sync += [total.eq(total + Cat(total[1:], 1)), pins.eq(total[-1])]

    with pytest.raises(ToolError, match=r"needs 48 MHz.*from \S*total\S* to .*Lower timing.clock"):
        build(tmp_path, long_carry)
    assert not (tmp_path / "card.bin").exists()


def test_a_large_design_is_told_what_ran_out(tmp_path):
    def five_sprams(m, pins):
        for pin in pins[:5]:
            word = Signal(16)
            m.submodules += Instance("SB_SPRAM256KA", i_WREN=pin, o_DATAOUT=word)
            m.d.sync += pin.eq(word[0])

    with pytest.raises(ToolError, match=r"needs 5 SPRAMs, and there are 4\. Make the wall"):
        build(tmp_path, five_sprams)


@pytest.mark.parametrize("stop", [Job.press_ctrl_c, Job.terminate])
def test_an_interrupted_build_leaves_nothing_behind(tmp_path, stop):
    folder, wall = tmp_path / "out", ROOT / "examples" / "plain-icebreaker.toml"
    with Job(tmp_path / "scratch", "build", wall, "-o", folder) as job:
        while not list((tmp_path / "scratch").glob("*/yowasp_*")):  # Yosys has started.
            assert job.process.poll() is None
            time.sleep(0.02)
        stop(job)
        job.ends_cleanly()
    left = {path.name for path in folder.iterdir()} - {".lock"}
    assert left == {"card.il", "card.pcf", "card.ys", "yosys.log"}


@pytest.fixture(scope="module")
def ecp5_card(tmp_path_factory):
    return rxcard("build", ECP5_WALL, "-o", tmp_path_factory.mktemp("ecp5"), "--json").json


def test_wire_names_that_crashed_yosys(ecp5_card):
    assert ecp5_card["clocks"]["core"]["fmax_hz"] >= ecp5_card["clocks"]["core"]["needed_hz"]


def test_an_ecp5s_pins_all_come_from_their_pads(ecp5_card):
    assert len(ecp5_card["pin_delays_s"]) == len(SHARED) + 2 * len(LANES)
    assert ecp5_card["skew_s"] == 0
    hold = ecp5_card["margins"]["latch_hold"]
    assert hold["margin_s"] == pytest.approx(hold["available_s"] - 20e-9)


def test_an_ecp5_reads_its_flash_at_9_7_mhz(ecp5_card):
    commands = Path(ecp5_card["bitstream"]).read_bytes().partition(bytes.fromhex("ffffbdb3"))[2]
    control_register_0 = commands.partition(bytes.fromhex("22000000"))[2][:4]
    assert control_register_0.hex() == "40000020"  # Project Trellis: 00 is 2.4 MHz, 20 is 9.7.


def test_an_ice40_reads_its_flash_in_the_medium_range_and_its_crc_holds(built):
    unpack = [program("iceunpack"), "-vv", built.bitstream, os.devnull]
    said = subprocess.run(unpack, capture_output=True, text=True, check=True).stderr
    assert "freqrange to 'medium'" in said
    assert "CRC Check OK" in said


def test_the_programmer_takes_what_ecppack_makes(ecp5_card, tmp_path, monkeypatch):
    bitstream = Path(ecp5_card["bitstream"])
    with card_on_bench(tmp_path, monkeypatch, 512 << 10) as bench:
        bench.fpga.sound.append(bitstream.read_bytes())
        for options in ((), ("--persist",)):
            bench.fpga.running = None
            done = rxcard(
                "flash", ECP5_WALL, "--bitstream", bitstream, "--xvc", bench.xvc, *options
            )
            assert done.status == 0, done.err
            assert bench.fpga.running == bitstream.read_bytes()


def test_the_smallest_card_is_smaller_and_faster_than_no2hub75(tmp_path):
    wall = ROOT / "examples" / "plain-icebreaker.toml"
    report = rxcard("build", wall, "-o", tmp_path, "--json").json
    assert report["logic_cells"] < 457
    assert report["clocks"]["core"]["fmax_hz"] > 43e6
