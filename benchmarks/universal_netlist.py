"""Hold a universal card's synthesized netlist against its source, at every clock edge.

The simulator runs a scenario, and records the card's inputs and outputs. Verilator then replays the
inputs into the netlist. --break inverts a LUT, by its number in a random sample, which must show.

Usage: python benchmarks/universal_netlist.py [--break LUT ...]
"""

import argparse
import hashlib
import json
import random
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import TIMEOUT_MAX
from typing import Any

import numpy as np
from amaranth import ClockDomain, Module, Value
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rxcard.boards.catalog import find_board
from rxcard.boards.netlist.ecp5 import cell_libraries, instance_of, nets_of
from rxcard.boards.tools.flow import DESIGN, NETLIST, flow_for
from rxcard.boards.tools.yowasp import run_tool, version_of
from rxcard.config.rows import SCHEMES
from rxcard.gateware import Card
from rxcard.host import changes
from rxcard.host.identify import signals
from rxcard.host.identify.network import NetworkProbeLink
from rxcard.host.identify.program import assemble, join
from rxcard.host.identify.rows import select
from rxcard.planner.ethernet import RGMII_HZ
from rxcard.planner.plan import Plan
from rxcard.sim.trace import PS_PER_S
from rxcard.testing import assert_shows
from support import senders
from support.managed.whole_card import BOARD, WholeCard, universal
from support.outside import ROOT
from support.walls import BCM_TIMING, SPWM_TIMING, random_picture, wall_tables

KEPT = ROOT / "build/universal-netlist"
DOMAINS = ("sync", "memory", "rgmii")
RECORDED = (
    *("rgmii.*", "sdram.*", "flash.*", "phase_step", "button", "heartbeat"),
    *("detecting", "underrun", "frame_start", "shown", "dropped"),
)
"""Beside the panels' pins."""
TIED_OFF = ("write", "detect")
"""The members that a board leaves unconnected."""
BREAKABLE_LUTS = 256
"""One of these is chosen as the replay starts, so that breaking it needs no compile."""
UNIVERSE_BYTES = 512
"""That splits a pixel between two packets."""

_VERILATOR = (
    *("verilator", "--cc", "--exe", "--build", "--top-module", "netlist", "-o", "replay"),
    *("--no-timing", "-Wno-fatal", "-Wno-lint", "-Wno-style", "-Wno-UNOPTFLAT"),
    *("--x-assign", "0", "--x-initial", "0", "--output-split-cfuncs", "500"),
    *("-MAKEFLAGS", "OPT_FAST=-O1 OPT_GLOBAL=-O1"),
)

_PROTOCOLS = {"protocols": ["ddp", "sacn", "artnet"], "channels_per_universe": UNIVERSE_BYTES}
_LEASED = {"ethernet": {"address": "dhcp", **_PROTOCOLS}}
_STATIC = {"ethernet": {"address": senders.CARD_IP, "mac": senders.CARD_MAC}}
FIRST = wall_tables("DP3252", (32, 8, 4), timing=SPWM_TIMING, detect={}, input=_LEASED)
BCM = wall_tables("FM6126A", (32, 8, 4), timing=BCM_TIMING, input=_STATIC)
DMX = wall_tables("TM512AC", (4, 2), timing={"baud": 1_000_000, "frame_rate": 240}, input=_STATIC)
TURNED = wall_tables(
    "DP3369S",
    (16, 16, 4),
    timing=SPWM_TIMING,
    panel={"row_driver": "token", "wiring": "lower8-snake"},
    chain=[
        {
            "connector": f"J{8 - n}",
            "panels": [{"x": 16 * n, "y": 16 * k, "rotate": 90 * ((n + k) % 4)} for k in range(2)],
        }
        for n in range(8)
    ],
    picture={"start": "panels"},
    power={"panel_white": "1 A", "limit": "2 A"},
    input=_STATIC,
)


def scenario(card: WholeCard) -> Iterator[str]:
    """Runs each step, checks that the source did it, and names it."""
    yield "start from flash"
    card.find()
    yield "DHCP"
    card.shows_a_picture()
    yield "DDP"
    link = card.bridge.link
    protocols = {
        "sACN": partial(senders.sacn_picture, sequence=1),
        "Art-Net": partial(senders.art_picture, to=str(link.address.ip), mac=link.mac.hex(":")),
    }
    for seed, (protocol, frames_of) in enumerate(protocols.items(), 1):
        picture = random_picture(card.plan, seed)
        card.simulation.ethernet.send(frames_of(picture, size=UNIVERSE_BYTES))
        card.simulation.run(card.bridge.backlog_s)
        assert_shows(card.settled(), picture)
        yield protocol
    assert card.control.state(card.plan)["matches_wall"]
    yield "control reads"
    plan = card.plan
    card.control.ask(changes.gamma(plan, "1.8"))
    card.control.ask(changes.brightness([0.9, 0.5, 0.3]) + changes.registers(plan, [], "0.5"))
    card.control.ask(changes.detect(plan))
    card.simulation.run(plan.settle_s)
    yield "control writes and detection"

    card.configure(universal(BCM))
    card.shows_a_picture()
    yield "a BCM wall"
    card.simulation.ethernet.send([senders.arp(), senders.ping()])
    card.simulation.run(100e-6)
    assert len(card.simulation.ethernet.received()) == 2
    yield "ARP and ping"
    card.configure(universal(DMX), save=True)
    assert card.flash.writes()
    card.shows_a_picture()
    yield "a DMX wall, saved to flash"
    card.configure(universal(TURNED))
    assert card.settled().light.any()
    yield "labels on turned panels"
    card.send(random_picture(card.plan))
    assert card.settled().broken_rules == []
    yield "a power limit"

    probe = NetworkProbeLink(card.client(), keep_every_s=TIMEOUT_MAX)
    rows = [signals.row_change(select(SCHEMES[0], line), signals.QUIET) for line in (0, 31)]
    frame = join([*rows, signals.gray_words([1, 2, 4], ones=3)])
    probe.show(assemble([], frame, signals.wipe(16)))
    card.simulation.run(300e-6)
    assert card.run.update().is_probing
    probe.close()
    yield "a probe's program"


def folder_for(files: dict[str, str]) -> Path:
    """A folder with these files, and with whatever an earlier run has made of them."""
    folder = KEPT / hashlib.sha256(repr(files).encode()).hexdigest()[:12]
    if not folder.exists():
        folder.mkdir(parents=True)
        for name, text in files.items():
            (folder / name).write_text(text)
    return folder


def rtlil_of(plan: Plan) -> str:
    """The card without its pads. Its domains are never reset."""
    m = Module()
    # Left to Amaranth, they would come in another order each time, and spoil the cache.
    domains: list[Any] = [ClockDomain(name) for name in DOMAINS]
    m.domains += domains
    m.submodules.card = card = Card(plan)
    members = card.signature.flatten(card)
    ports = [Value.cast(value) for path, _, value in members if path[0] not in TIED_OFF]
    ports += [domain.clk for domain in domains]
    return rtlil.convert(m, name=DESIGN, ports=ports, emit_src=False)


def synthesized(plan: Plan) -> Path:
    flow = flow_for(replace(find_board(BOARD), is_universal=True))
    script = [f"# Yosys {version_of('yosys')}", "read_rtlil card.il", *flow.before_synthesis]
    script += [f"synth_ecp5 {flow.synthesis_options} -top {DESIGN}", "write_json unfinished.json"]
    folder = folder_for({"card.il": rtlil_of(plan), "card.ys": "\n".join(script)})
    if not (folder / NETLIST).exists():
        run_tool("yosys", ["card.ys"], folder, writes=["unfinished.json"])
        (folder / "unfinished.json").rename(folder / NETLIST)
    return folder / NETLIST


class Netlist:
    """Yosys's netlist. `inputs` and `outputs` have the net of each bit, by its name in a trace."""

    def __init__(self, file: Path) -> None:
        module = json.loads(file.read_bytes())["modules"][DESIGN]
        self.cells = {n: c for n, c in module["cells"].items() if c["type"] != "$scopeinfo"}
        luts = [name for name, cell in self.cells.items() if cell["type"] == "LUT4"]
        self.breakable = random.Random(0).sample(luts, BREAKABLE_LUTS)
        clocks = (f"{name}_clk".removeprefix("sync_") for name in DOMAINS)
        self._clocks = [module["ports"].pop(name)["bits"][0] for name in clocks]
        self.inputs: dict[str, Any] = {}
        self.outputs: dict[str, Any] = {}
        for name, port in module["ports"].items():
            is_input, bits = port["direction"] == "input", port["bits"]
            if name.startswith("pins__"):
                (self.outputs[name.removeprefix("pins__")],) = bits
            else:
                named = {f"{name.replace('__', '.')}[{n}]": bit for n, bit in enumerate(bits)}
                (self.inputs if is_input else self.outputs).update(named)

    def verilog(self) -> str:
        given = [*self._clocks, *self.inputs.values()]
        wired = (b for c in self.cells.values() for bits in c["connections"].values() for b in bits)
        nets = {bit for bit in (*given, *wired) if isinstance(bit, int)}
        lines = [
            f"module netlist (input [{len(DOMAINS) - 1}:0] clocks,",
            f"input [{len(self.inputs) - 1}:0] inputs,",
            f"output [{len(self.outputs) - 1}:0] outputs);",
            'int broken = -1; initial if ($value$plusargs("broken=%d", broken));',
            *(f"wire n{net};" for net in sorted(nets)),
            *(f"assign n{net} = clocks[{n}];" for n, net in enumerate(self._clocks)),
            *(f"assign n{net} = inputs[{n}];" for n, net in enumerate(self.inputs.values())),
            f"assign outputs = {nets_of(list(self.outputs.values()))};",
        ]
        for number, (name, cell) in enumerate(self.cells.items()):
            is_lut = cell["type"] == "LUT4"
            lines.append(self._lut(name) if is_lut else instance_of(cell, f"cell{number}"))
        return "\n".join([*lines, "endmodule\n"])

    def _lut(self, name: str) -> str:
        """One shift, which compiles and runs far faster than Yosys's tree of multiplexers."""
        pins, contents = self.cells[name]["connections"], self.cells[name]["parameters"]["INIT"]
        level = f"1'(16'b{contents} >> {nets_of([pins[pin][0] for pin in 'ABCD'])})"
        if name in self.breakable:
            level += f" ^ (broken == {self.breakable.index(name)})"
        return f"assign {nets_of(pins['Z'])} = {level};"

    def compiled(self) -> Path:
        own, yosys = cell_libraries()
        replay = Path(__file__).with_suffix(".cc").read_text()
        sources = {"netlist.v": self.verilog(), "cells.v": own.read_text(), "replay.cc": replay}
        sizes = f"-DINPUT_BITS={len(self.inputs)} -DOUTPUT_BITS={len(self.outputs)}"
        command = [*_VERILATOR, "-CFLAGS", sizes, f"-I{yosys.parent}", "-v", str(yosys), *sources]
        folder = folder_for(sources | {"command.txt": " ".join(command)})
        if not (program := folder / "obj_dir/replay").exists():
            with (folder / "verilator.log").open("w") as log:
                if subprocess.run(command, cwd=folder, stdout=log, stderr=log).returncode:
                    sys.exit(f"Verilator failed. Its log is {log.name}")
        return program


class Replay:
    """A recorded scenario, ready for the netlist."""

    def __init__(self, netlist: Netlist, plan: Plan) -> None:
        card = WholeCard(plan, gigabit=True, signals=RECORDED)
        self._steps = {name: card.simulation.engine.now_ps for name in scenario(card)}
        trace = card.simulation.engine.trace()
        self.end_ps, self._outputs = trace.end, list(netlist.outputs)
        inputs, outputs = trace.only(list(netlist.inputs)), trace.only(self._outputs)
        self.still = [name for name in self._outputs if not len(outputs.changes(name))]
        self._program = netlist.compiled()
        for file, part in {"inputs.bin": inputs, "outputs.bin": outputs}.items():
            records = np.hstack([part.times[:, None].view(np.uint8), part.packed])
            records.tofile(self._program.with_name(file))
        rates_hz = (plan.core_hz, plan.clocks_hz["memory"], RGMII_HZ)
        self._periods_ps = [float(PS_PER_S / hz) for hz in rates_hz]

    def first_difference(self, broken: int = -1) -> str | None:
        arguments = [self._program, f"+broken={broken}", self.end_ps, *self._periods_ps]
        folder = self._program.parent
        printed = subprocess.check_output([str(each) for each in arguments], cwd=folder, text=True)
        if printed == "same\n":
            return None
        time_ps, *bits = map(int, printed.split())
        step = next(name for name, end_ps in self._steps.items() if time_ps <= end_ps)
        names = ", ".join(self._outputs[bit] for bit in bits[:6])
        return f"{names} at {time_ps / 1e9:.6f} ms, during: {step}"


def breakable(text: str) -> int:
    if not 0 <= int(text) < BREAKABLE_LUTS:
        raise argparse.ArgumentTypeError(f"must be from 0 to {BREAKABLE_LUTS - 1}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--break", dest="luts", type=breakable, nargs="+", metavar="LUT")
    luts = parser.parse_args().luts

    netlist = Netlist(synthesized(plan := universal(FIRST)))
    counts = Counter(cell["type"] for cell in netlist.cells.values())
    print(", ".join(f"{count} {kind}" for kind, count in counts.most_common()), flush=True)
    replay = Replay(netlist, plan)
    print(f"{replay.end_ps / 1e9:.1f} ms of {len(netlist.outputs)} outputs")
    print(f"Outputs that never move: {', '.join(replay.still)}", flush=True)
    if not luts:
        difference = replay.first_difference()
        print(f"The netlist differs: {difference}" if difference else "No difference")
        sys.exit(bool(difference))
    missed = 0
    for lut in luts:
        missed += not (difference := replay.first_difference(lut))
        print(f"LUT {lut}, {netlist.breakable[lut][:70]}: {difference or 'missed'}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
