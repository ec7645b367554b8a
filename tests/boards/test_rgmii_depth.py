"""At 125 MHz a crowded ECP5 has time for two LUTs in a row."""

import json
from dataclasses import replace
from functools import cache

import pytest
from amaranth import DomainRenamer, Module, Value
from amaranth.back import rtlil
from amaranth.lib.wiring import connect

from rxcard.boards.catalog import find_board
from rxcard.boards.tools.flow import DESIGN, flow_for
from rxcard.boards.tools.yowasp import run_yosys
from rxcard.gateware.inputs.ethernet.buffers import PacketFifo, TransmitBuffer
from rxcard.gateware.inputs.ethernet.mac import DOMAIN, MacReceiver, MacTransmitter

pytestmark = pytest.mark.slow


def mac_and_buffers():
    """The FIFO's read side is in the core's domain, and is far deeper."""
    m = Module()
    receiver, transmitter = MacReceiver(), MacTransmitter()
    fifo, buffer = PacketFifo(1), TransmitBuffer(1)
    m.submodules += [fifo, buffer, *map(DomainRenamer(DOMAIN), (receiver, transmitter))]
    connect(m, receiver.o, fifo.i)
    connect(m, buffer.o, transmitter.i)
    ports = [receiver.rx, receiver.gigabit, receiver.link_up, transmitter.gigabit, transmitter.tx]
    ports += [fifo.available, fifo.release, fifo.length, fifo.starved, fifo.rejected]
    ports += [v for each in (*fifo.peeks, *buffer.i) for _, _, v in each.signature.flatten(each)]
    return rtlil.convert(m, name=DESIGN, ports=[*map(Value.cast, ports)])


def test_a_universal_cards_flow_leaves_two_luts_before_each_of_the_phys_flip_flops():
    flow = flow_for(replace(find_board("colorlight-5a-75b-v8.0"), is_universal=True))
    script = ["read_rtlil mac.il", *flow.before_synthesis]
    script += [f"synth_ecp5 {flow.synthesis_options}", "write_json mac.json"]
    with run_yosys("\n".join(script), {"mac.il": mac_and_buffers()}) as folder:
        top = json.loads((folder / "mac.json").read_text())["modules"][DESIGN]
    cells = [(cell["type"], cell["connections"]) for cell in top["cells"].values()]
    luts = {pins["Z"][0]: pins for kind, pins in cells if kind == "LUT4"}

    @cache
    def depth(net):
        return 1 + max(depth(luts[net][pin][0]) for pin in "ABCD") if net in luts else 0

    depths = {True: [], False: []}
    for pins in (pins for kind, pins in cells if kind == "TRELLIS_FF"):
        is_phys = pins["CLK"] == top["ports"][f"{DOMAIN}_clk"]["bits"]
        depths[is_phys] += [depth(pins[pin][0]) for pin in ("DI", "CE", "LSR") if pin in pins]
    assert max(depths[True]) == 2 < max(depths[False])
