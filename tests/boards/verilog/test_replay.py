"""A card too large to prove, in Verilator beside its source: every port, on every clock edge."""

import subprocess
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from rxcard import api
from rxcard.gateware.portable import PortableCard, clock_name
from rxcard.planner.control import Code, Message
from rxcard.planner.register_map import CardRegister
from rxcard.sim.card.ethernet import EthernetCable
from rxcard.sim.card.serial import SerialCable
from rxcard.sim.card.simulation import Rig
from rxcard.sim.engines.bench import Port
from rxcard.sim.engines.compiled import CompiledEngine
from support import senders
from support.benches.receiver import tpm2
from support.outside import compiler, program
from support.walls import SPWM_TIMING, random_picture, wall_plan

# Each row of the file is the number of a moment, a clock, and the ports just before that edge.
MAIN = """
#include <cstdio>
#include <vector>
#include "Vrxcard.h"
int main() {{
    Vrxcard card;
    FILE *file = fopen("edges.bin", "rb");
    std::vector<unsigned> row({columns});
    unsigned long long now = 0, rising = 0, edges = 0;
    for (card.eval(); fread(row.data(), 4, row.size(), file); edges++) {{
        if (row[0] != now) {{
            {raise_clocks} card.eval(); rising = 0;
            {raise_clocks} card.eval(); now = row[0];
        }}
        rising |= 1 << row[1];
        {drive}
        card.eval();
        {check}
    }}
    printf("%llu edges agree", edges);
}}
"""


def card_plan():
    protocols = ["ddp", "artnet", "sacn", "colorlight"]
    return wall_plan(
        "DP3369S",
        (32, 8, 4),
        board="colorlight-5a-75b-v8.0",
        wall={"columns": 8, "rows": 8, "chains": 8},
        timing=SPWM_TIMING,
        power={"panel_white": "8 A", "limit": "2 A"},
        picture={"patterns": ["test"], "dither": True},
        input={
            "serial": {"baud": 115_200},
            "ethernet": {"address": senders.CARD_IP, "protocols": protocols},
        },
    )


def recorded_edges(plan, ports):
    """Run the source through every protocol. Returns the rows for `MAIN`."""
    rig = Rig(plan, compiled=True, resettable=False, gigabit=True)
    taps = {
        f"tap {port.name}": Port(reduce(getattr, port.path, rig.design.card), port.domain or "sync")
        for port in ports
    }
    engine = CompiledEngine(replace(rig.bench, collect=rig.bench.collect | taps))
    ethernet, serial = EthernetCable(engine), SerialCable(engine, plan.core_hz, 115_200)
    pictures = [random_picture(plan, seed)[:12] for seed in range(4)]
    dim = Message(Code.WRITE, CardRegister.BRIGHTNESS, value=3000).pack()
    serial.send(dim + tpm2(pictures[0][0, :4]))
    ethernet.rest(plan.store.filled_s(plan.start.draw_cycles / plan.core_hz))
    ethernet.send([senders.arp(), senders.ping(), senders.art_poll(), senders.udp(29304, dim)])
    for frames in (
        senders.ddp_picture(pictures[0]),
        [*senders.art_picture(pictures[1])[::2], senders.art_sync()],
        senders.sacn_picture(pictures[2], 0),
        [*senders.colorlight_picture(pictures[3]), senders.colorlight_show(200)],
    ):
        ethernet.rest(1e-4)
        ethernet.send(frames)
    engine.run(ethernet.backlog_s + 4e-3)
    assert len(ethernet.received()) >= 4 and serial.received()

    taken = {port.name: engine.collected(f"tap {port.name}") for port in ports}
    blocks, all_times = [], []
    for number, domain in enumerate(rig.bench.clocks_hz):
        own = [(n, p) for n, p in enumerate(ports, 2) if (p.domain or "sync") == domain]
        times = taken[own[0][1].name][0]
        blocks.append(block := np.zeros((len(times), 2 + len(ports)), np.uint32))
        block[:, 1] = number
        all_times.append(times)
        for column, port in own:
            levels = taken[port.name][1]
            is_late = port.path[0] == "pins"  # The export adds a register.
            block[:, column] = np.append(levels[0], levels[:-1]) if is_late else levels
    assert taken["shown"][1].sum() >= 2 and taken["j1_r1"][1].any()
    order = np.argsort(np.concatenate(all_times), kind="stable")
    rows = np.concatenate(blocks)[order]
    rows[:, 0] = np.unique(np.concatenate(all_times)[order], return_inverse=True)[1]
    return rows, list(rig.bench.clocks_hz)


def main_for(ports, domains):
    drive, check = [], []
    for column, port in enumerate(ports, 2):
        when = f"row[1] == {domains.index(port.domain or 'sync')}"
        if port.is_input:
            drive.append(f"if ({when}) card.{port.name} = row[{column}];")
        else:
            said = f'printf("{port.name} differs at edge %llu", edges)'
            check.append(f"if ({when} && card.{port.name} != row[{column}]) return {said}, 0;")
    clocks = (f"card.{clock_name(name)}_clk = rising >> {n} & 1;" for n, name in enumerate(domains))
    parts = {"raise_clocks": clocks, "drive": drive, "check": check}
    return MAIN.format(columns=2 + len(ports), **{k: " ".join(v) for k, v in parts.items()})


@pytest.mark.slow
def test_a_card_with_ethernet_and_sdram_does_what_its_source_does(tmp_path):
    compiler()
    verilator, portable = program("verilator"), PortableCard(plan := card_plan())
    ports = [port for port in portable.flat_ports if port.path[0] not in ("clock", "reset")]
    rows, domains = recorded_edges(portable.card.plan, ports)
    assert domains == ["sync", "memory", "rgmii"]
    (tmp_path / "rxcard.v").write_text(api.verilog(plan))
    (tmp_path / "main.cc").write_text(main_for(ports, domains))
    options = ["--cc", "--exe", "--build", "-MAKEFLAGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0"]
    subprocess.run([verilator, *options, "rxcard.v", "main.cc"], cwd=tmp_path, check=True)

    def verdict(rows):
        rows.tofile(tmp_path / "edges.bin")
        return subprocess.check_output([tmp_path / "obj_dir/Vrxcard"], cwd=tmp_path, text=True)

    assert verdict(rows) == f"{len(rows)} edges agree"
    rows[9000:, 2 + [port.name for port in ports].index("lat")] ^= 1
    assert verdict(rows[:10_000]).startswith("lat differs")
