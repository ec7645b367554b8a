"""What `build` says of the pins' timing and the clock crossings. The tools are fakes here."""

import json
import re
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest
from amaranth.sim import Simulator

from rxcard import api
from rxcard.boards.catalog import list_boards
from rxcard.boards.margins import margin_warnings, margins_of
from rxcard.boards.netlist.ice40 import _import_icebox
from rxcard.boards.records import BuildReport
from rxcard.boards.tools.sdf import pin_delays_s
from rxcard.boards.top.pads import _register_sites
from rxcard.gateware.blocks.planned import shifter_for
from support.command import rxcard
from support.outside import program
from support.walls import bcm_plan, dmx_plan, my9366_plan, save_wall, spwm_plan, wall_tables

NS = 1e-9


def level_with_clk(plan, **lags_ns):
    return {pin: (4 + lags_ns.get(pin, 0)) * NS for pin in plan.pins}


SDF = r"""
        (INTERCONNECT \$gbuf/CLKO one/CLK (1:2:30) (1:2:30))
        (INTERCONNECT \$gbuf/CLKO other/CLK (1:2:40) (1:2:40))
        (INTERCONNECT \$gbuf/CLKO panel.lat.buf.buf0\$IOL/CLK (1:2:50) (1:2:50))
        (INTERCONNECT one/Q panel.clk\$60.buf0/D_OUT_0 (1:2:1000) (1:2:1000))
        (INTERCONNECT other/Q inverter/I3 (1:2:2000) (1:2:2000))
        (INTERCONNECT inverter/O panel.oe.buf.buf0/I (1:2:3000) (1:2:3000))
        (INTERCONNECT panel.lat.buf.buf0\$IOL/IOLDO panel.lat.buf.buf0/IOLDO (1:2:100) (1:2:100))
        (INTERCONNECT \$PACKER_GND/O panel.e.buf0/D_OUT_0 (1:2:9000) (1:2:9000))
        (INTERCONNECT one/Q panel.lat.buf.buf0/T (1:2:9000) (1:2:9000))
        (INTERCONNECT one/Q led.pad.buf0/D_OUT_0 (1:2:9000) (1:2:9000))
    (INSTANCE one)
    (DELAY
      (ABSOLUTE
        (IOPATH CLK Q (1:2:500) (1:2:500))
    (INSTANCE other)
    (DELAY
      (ABSOLUTE
        (IOPATH CLK Q (1:2:600) (1:2:600))
    (INSTANCE inverter)
    (DELAY
      (ABSOLUTE
        (IOPATH I2 O (1:2:9000) (1:2:9000))
        (IOPATH I3 COUT (1:2:9000) (1:2:9000))
        (IOPATH I3 O (1:2:7) (1:2:7))
"""


def test_a_pins_delay_is_the_sum_along_its_way():
    assert pin_delays_s(SDF) == {"clk": 1530e-12, "lat": 150e-12, "oe": 5647e-12}


@pytest.mark.parametrize(
    "make",
    [
        lambda: bcm_plan("plain", timing={"clock": "2 MHz", "phase": 0.25}),
        lambda: spwm_plan("DP3252", timing={"edge": "dual", "phase": 0.667, "clock": "6 MHz"}),
        my9366_plan,
    ],
)
def test_the_time_available_is_what_the_shifter_gives(make):
    plan = make()
    shifter, levels = shifter_for(plan.driver), []

    async def bench(ctx):
        ctx.set(shifter.slots.valid, 1)
        for cycle in range(200):
            slot = {"le": 1 - ctx.get(shifter.le), "clocked": 1}
            is_dual = plan.wall.timing.edge == "dual"
            ctx.set(shifter.slots.payload, slot | {"both_edges": is_dual})
            levels.append((cycle, ctx.get(shifter.clk), ctx.get(shifter.le)))
            await ctx.tick()

    simulator = Simulator(shifter)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    steps = list(pairwise(levels))
    both = plan.wall.timing.edge == "dual"
    edges = [now[0] for was, now in steps if now[1] != was[1] and (now[1] or both)]
    changes = [now[0] for was, now in steps if now[2] != was[2]]
    setup = min(edge - change for edge in edges for change in changes if change <= edge)
    hold = min(change - edge for edge in edges for change in changes if change >= edge)
    found = {key: m.available_s for key, m in margins_of(plan, level_with_clk(plan)).items()}
    cycles = {"setup": setup, "hold": hold, "latch_setup": setup, "latch_hold": hold}
    assert found == pytest.approx({k: n / plan.core_hz for k, n in cycles.items()}, abs=1e-12)


def test_a_late_pin_loses_set_up_time_and_an_early_one_hold_time():
    plan = bcm_plan("DP3246B", timing={"clock": "12 MHz"})
    margins = margins_of(plan, level_with_clk(plan, clk=1, j1_g2=4, j1_b1=-1, lat=2, oe=9))
    half_ns = 1000 / 24
    assert {key: (m.pin, round(m.margin_s / NS - half_ns, 2)) for key, m in margins.items()} == {
        "setup": ("j1_g2", -3 - 5),
        "hold": ("j1_b1", -2 - 5),
        "latch_setup": ("lat", -1 - 5),
        "latch_hold": ("lat", 1 - 5),
    }


def test_dmx_has_no_margins():
    plan = dmx_plan()
    assert margins_of(plan, level_with_clk(plan)) == {}


def test_each_remedy_for_a_negative_margin_works():
    plan = bcm_plan("DP3246B", timing={"clock": "12 MHz", "refresh": 960})
    assert margin_warnings(plan, level_with_clk(plan, j1_r2=36)) == []
    delays_s = level_with_clk(plan, j1_r2=40)
    (warning,) = margin_warnings(plan, delays_s)
    assert "data set-up is 1.67 ns at j1_r2, and the DP3246B needs 5.00 ns" in warning
    remedies = re.fullmatch(r".*Try (phase = .*); or (clock = .*)\.", warning).groups()
    for remedy in remedies:
        changed = bcm_plan(
            "DP3246B", timing={"clock": "12 MHz", "refresh": 960} | tomllib.loads(remedy)
        )
        assert margins_of(changed, delays_s)["setup"].margin_s >= 0


def save_plain_wall(folder, chip="plain"):
    timing, picture = {"clock": "12 MHz"}, {"patterns": ["test"]}
    tables = wall_tables(chip, (16, 4, 2), timing=timing, picture=picture)
    return save_wall(folder / "wall.toml", tables)


def test_a_build_that_is_reused_gives_the_margins_of_the_new_wall(tools, tmp_path):
    wall = save_plain_wall(tmp_path)
    tools.rates_hz = (float(api.plan(wall).core_hz),)
    tools.routes_ps = {"clk": 1000, "lat": 1500, "j1_r1": 3000, "oe": 4000}
    first = rxcard("build", wall)
    assert re.search(r"Pin skew +3.00 ns, from clk to oe", first.out)
    assert re.search(r"Data set-up +39.67 ns at j1_r1; the chip's need is unknown", first.out)
    assert re.search(r"Crossings +none", first.out)

    (tmp_path / "slow.toml").write_text(
        'name = "slow"\nbased_on = "plain"\nlimits = { setup = "40 ns" }'
    )
    second = rxcard("build", save_plain_wall(tmp_path, "slow.toml"), "--json")
    assert not second.json["rebuilt"]
    assert second.json["margins"]["setup"]["margin_s"] == pytest.approx(-0.333 * NS, abs=1e-12)
    assert f"Warning: {second.json['warnings'][0]}" in second.err

    bitstream = Path(second.json["bitstream"])
    assert BuildReport.load(bitstream).summary() == second.json
    saved = json.loads(bitstream.with_name("report.json").read_text())
    for key in ("crossings", "crossing_counts", "pin_delays_s", "skew_s", "margins", "warnings"):
        del saved[key]
    bitstream.with_name("report.json").write_text(json.dumps(saved))
    assert BuildReport.load(bitstream).margins == {}


DESIGN = """
from amaranth import Elaboratable, Module, Signal
from rxcard.gateware import Card

class Top(Elaboratable):
    clocks, pads = {"camera": "24 MHz"}, {"camera": "20"}

    def __init__(self, plan):
        self.card = Card(plan)

    def elaborate(self, platform):
        m = Module()
        m.submodules.core = self.card
        mode = Signal(ATTRIBUTES)
        seen = Signal()
        m.d.camera += mode.eq(~mode)
        m.d.sync += seen.eq(mode)
        return m
"""


def test_a_bad_crossing_stops_the_build_until_it_is_accepted(tools, tmp_path):
    wall, design = save_plain_wall(tmp_path), tmp_path / "top.py"
    tools.rates_hz = (float(api.plan(wall).core_hz), 24e6)
    design.write_text(DESIGN.replace("ATTRIBUTES", ""))
    refused = rxcard("build", wall, "--design", design)
    assert (refused.status, tools.runs) == (2, [])
    assert "card.seen (sync) takes card.mode (camera) with no synchronizer" in refused.err

    design.write_text(DESIGN.replace("ATTRIBUTES", 'attrs={"safe_crossing": "set once"}'))
    built = rxcard("build", wall, "--design", design)
    assert re.search(r"Crossings +1 reset synchronizer, 1 accepted\n", built.out)
    assert re.search(r"Accepted +card.seen, from camera to sync: set once", built.out)


@pytest.mark.parametrize(
    "board", [b for b in list_boards() if b.family == "ice40"], ids=lambda b: b.name
)
def test_each_pin_of_an_ice40_has_a_logic_cell_of_its_own_beside_its_pad(board):
    icebox = _import_icebox(Path(program("icebox_vlog")).resolve().parent)
    chip = icebox.iceconfig()
    getattr(chip, f"setup_empty_{board.fpga.die}")()
    pads = {
        pin: at for pin, *at, _ in icebox.pinloc_db[f"{board.fpga.die}-{board.package.lower()}"]
    }
    sites = _register_sites(board)
    assert len(set(sites.values())) == len(board.connector_balls)
    for ball, site in sites.items():
        x, y, _ = map(int, re.findall(r"\d+", site))
        assert (x, y) in chip.logic_tiles
        assert max(abs(x - pads[ball][0]), abs(y - pads[ball][1])) == 1
