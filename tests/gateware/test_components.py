"""`Card` and `PanelDriver` as another Amaranth design meets them."""

import importlib.util
import re

import pytest
from amaranth import Cat, ClockDomain, DomainRenamer, Module
from amaranth.back import rtlil
from amaranth.build import Pins, Resource, Subsignal
from amaranth.hdl import Fragment
from amaranth.lib import io, wiring
from amaranth.sim import Simulator
from amaranth_boards.icebreaker import ICEBreakerPlatform

from rxcard import api
from rxcard.config.errors import InputError
from rxcard.gateware import Card, PanelDriver, VideoInput, blocks
from rxcard.gateware.connector import pins_by_name
from rxcard.gateware.design import components_in
from rxcard.sim.card.signals import _named_signals
from support.outside import ROOT
from support.walls import bcm_plan, dmx_plan, gated_plan, my9366_plan, spwm_plan, wall_tables

BOTH = pytest.mark.parametrize("kind", [Card, PanelDriver])


def small_plan():
    return bcm_plan("plain", size=(16, 4, 2))


def levels_of(design, values, domain="sync", cycles=400):
    m = Module()
    m.domains += ClockDomain(domain)
    m.submodules.design = design
    rows = []

    async def bench(ctx):
        for _ in range(cycles):
            rows.append(ctx.get(Cat(values)))
            await ctx.tick(domain)

    simulator = Simulator(m)
    simulator.add_clock(1e-6, domain=domain)
    simulator.add_testbench(bench)
    simulator.run()
    return rows


def fed(component):
    """The component in a module that answers its requests, if it makes any."""
    m = Module()
    m.submodules.component = component
    if request := getattr(component, "request", None):
        color = component.color
        m.d.comb += [color.valid.eq(request.valid), request.ready.eq(color.ready)]
        m.d.comb += color.payload.eq(-request.payload.x[0])
    return m


@BOTH
def test_the_signature_holds_every_port(kind):
    plan = api.plan(ROOT / "examples/ethernet.toml")
    component = kind(plan)
    assert isinstance(component, wiring.Component)
    assert component.signature.is_compliant(component)
    assert {
        name: pin.init for name, pin in pins_by_name(component.pins).items()
    } == plan.idle_levels
    top = rtlil.convert(component).split("\nend\n")[0]
    ports = {name.partition("__")[0] for name in re.findall(r"put \d+ +\\(\w+)", top)}
    clocks = {"clk", "rst"}
    if kind is Card:
        clocks |= {f"{domain}_{pin}" for domain in ("rgmii", "memory") for pin in ("clk", "rst")}
    assert ports == {*component.signature.members, *clocks}


@BOTH
def test_another_domain_and_ports_give_the_same_pins(kind):
    plain = kind(small_plan())
    wanted = levels_of(fed(plain), pins_by_name(plain.pins).values())
    assert len(set(wanted)) > 6

    port = io.SimulationPort("o", len(plain.pins.signature.members))
    renamed = DomainRenamer("panel")(fed(kind(small_plan(), ports=port)))
    assert levels_of(renamed, port.o, "panel") == [wanted[0], *wanted[:-1]]


def test_every_domain_of_a_card_can_be_renamed():
    names = {"sync": "fast", "memory": "ram", "rgmii": "phy"}
    m = Module()
    m.domains += [ClockDomain(name) for name in names.values()]
    m.submodules.card = DomainRenamer(names)(Card(api.plan(ROOT / "examples/ethernet.toml")))
    rtlil.convert(m, ports=[], missing_domain=lambda name: pytest.fail(f"{name} is still used"))


def test_a_users_platform_gets_its_pins_and_its_spram():
    platform = ICEBreakerPlatform()
    plan = api.plan(wall_tables("DP3369S", (64, 64, 32), board=None), platform=platform)
    names = {"clk": 1, "lat": 2, "oe": 3, "j1_r1": 4}
    pins = (Subsignal(name, Pins(str(n), dir="o", conn=("pmod", 0))) for name, n in names.items())
    platform.add_resources([Resource("hub75", 0, *pins)])
    files = platform.prepare(Card(plan, ports=platform.request("hub75", dir="-"))).files
    assert len(re.findall("set_io hub75", files["top.pcf"])) == len(names)
    assert files["top.il"].count("cell \\SB_SPRAM256KA") == plan.store.sprams == 2


@BOTH
@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"latch": io.SimulationPort("o", 1)}, 'no pin "latch". Did you mean "lat"'),
        ({"clk": io.SimulationPort("o", 2)}, "clk is not an `io` port of one pin"),
        ({"clk": io.SimulationPort("i", 1)}, "clk is an input"),
        (io.SimulationPort("o", 3), "the port has 3 pins, and the wall has 14"),
        ({}, "names no pin"),
    ],
)
def test_ports_that_do_not_suit_are_refused(kind, ports, message):
    with pytest.raises(InputError, match=re.escape(message)):
        kind(small_plan(), ports=ports)


def shape_of(block):
    """All that a block was made with."""
    made = {name: value for name, value in vars(block).items() if name.startswith("_")}
    return type(block), repr({name: made[name] for name in made if "MustUse" not in name})


@pytest.mark.parametrize(
    ("plan", "unused"),
    [
        (lambda: spwm_plan("DP3252", detect={}, timing={"edge": "dual"}), []),
        (lambda: spwm_plan("DP3369S"), ["open_circuit_sequencer"]),
        (lambda: gated_plan("ICN2053", detect={}), []),
        (lambda: my9366_plan(), ["open_circuit_sequencer"]),
        (lambda: bcm_plan("DP3246B", detect={}), ["row_generator"]),
        (lambda: dmx_plan(), ["row_generator", "open_circuit_sequencer"]),
    ],
)
def test_the_blocks_for_a_plan_are_those_of_its_card(plan, unused):
    parts = blocks.for_plan(plan := plan())
    assert len(parts) == 5 - len(unused)
    assert [getattr(parts, name) for name in unused] == [None] * len(unused)
    built = [shape_of(part) for part in components_in(Fragment.get(Card(plan), None))]
    for name, block in parts.items():
        assert getattr(parts, name) is block
        assert name == "gamma_lut" or shape_of(block) in built, name
    assert max(parts.commands.values()) < parts.le_width_encoder._indices


def test_the_commands_have_the_datasheets_widths():
    plan = spwm_plan("DP3252", timing={"edge": "dual"})
    table = plan.driver.program.instructions
    widths = {name: table[index].le for name, index in blocks.for_plan(plan).commands.items()}
    assert widths == dict(DATA_LATCH=1, DDR=2, VSYNC=3, WR_CFG=5, PRE_ACT=14, SDR=15, GAP=0)


@pytest.mark.parametrize(
    ("plan", "white"),
    [
        (lambda **tables: bcm_plan("plain", **tables), 127),
        (lambda **tables: dmx_plan(input={"serial": {}}, **tables), 255),
    ],
)
def test_the_gamma_lut_gives_the_chips_own_words(plan, white):
    tables = blocks.for_plan(plan(picture={"dither": True})).gamma_lut._tables
    for table in tables:
        assert (table[0], table[255]) == (0, white)
        assert table[128] == (128 if white == 255 else round((128 / 255) ** 2.2 * white))


@pytest.mark.parametrize("kind", [Card, PanelDriver, VideoInput, blocks.for_plan])
def test_a_wall_file_is_not_taken_for_a_plan(kind):
    with pytest.raises(TypeError, match="a str is not a plan"):
        kind("wall.toml")


def test_amaranths_own_verilog_backend_is_installed():
    assert importlib.util.find_spec("amaranth_yosys")


def test_every_signal_has_a_name_by_which_it_can_be_found():
    inputs = {"serial": {}, "spi": {}, "video": {}}
    card = Card(spwm_plan("DP3252", board="ulx3s-25f", input=inputs, detect={}))
    names = _named_signals(Fragment.get(card, None))
    assert "display.driver.scan.rows.line" in names
    assert [name for name in names if "$signal" in name or "$like" in name] == []
