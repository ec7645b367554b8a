"""`sim`, `build` and `flash` with a user's design in place of the card."""

import json
import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from rxcard import api
from rxcard.boards.build import prepare
from rxcard.boards.tools.flow import constrained_balls
from rxcard.boards.top.platform import platform_for
from rxcard.boards.top.top import Top
from rxcard.gateware import Card
from rxcard.gateware.crossings import find_crossings
from rxcard.gateware.design import DesignSource
from support.command import rxcard
from support.measures import assert_exact
from support.outside import compiler
from support.walls import BCM_TIMING, random_picture, save_wall, wall_tables

HEAD = """
from amaranth import *
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out
from rxcard.gateware import Card, PanelDriver
"""

# It leaves the card's write port alone, and has extra pins and two clocks of its own.
WRAPPER = """
class Top(wiring.Component):
    clocks = {"slow": "1 MHz", "fast": 60e6}
    pads = {"switch": "D6", "leds": ["C2", "C1"], "slow": "F1"}
    switch: In(1)
    leds: Out(2)

    def __init__(self, plan):
        super().__init__()
        self._plan = plan

    def elaborate(self, platform):
        m = Module()
        m.submodules.card = Card(self._plan)
        slow_count = Signal(16)
        fast_count = Signal(20)
        counting = Signal()
        m.submodules.switch = cdc.FFSynchronizer(self.switch, counting, o_domain="slow")
        m.d.slow += slow_count.eq(slow_count + counting)
        m.d.fast += fast_count.eq(fast_count + 1)
        m.d.comb += self.leds.eq(Cat(slow_count[-1], fast_count[-1]))
        return m
"""

# It drives the write port itself, with one gray frame after another.
PAINTER = """
class Painter(Elaboratable):
    def __init__(self, plan):
        self.card = Card(plan)

    def elaborate(self, platform):
        m = Module()
        m.submodules.card = card = self.card
        place = Signal(range(16 * 4 + 1))
        write = card.write.payload
        m.d.comb += [card.write.valid.eq(1), write.color.eq(0xC08040)]
        m.d.comb += Cat(write.x, write.y, write.action).eq(place)
        with m.If(card.write.ready):
            m.d.sync += place.eq(Mux(place[-1], 0, place + 1))
        return m
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {"board": "ulx3s-25f", "timing": BCM_TIMING, "picture": {"patterns": ["test"]}}
    save_wall("wall.toml", wall_tables("plain", (16, 4, 2), **tables))


def saved(text, name="top.py"):
    Path(name).write_text(HEAD + textwrap.dedent(text), encoding="utf-8")
    return name


def test_a_design_gets_the_picture_its_inputs_and_its_clocks():
    compiler()
    picture = random_picture(api.plan("wall.toml"))
    result = api.simulate(
        "wall.toml",
        picture,
        design=saved(WRAPPER),
        drive={"switch": [("3 ms", 0), (0.001, 1)]},
        signals=["slow_count", "fast_count"],
        duration="10 ms",
    )
    assert_exact(result, picture)
    assert result.signal("slow_count")[1][-1] == 2000
    assert result.signal("fast_count")[1][-1] == 600_000


def test_the_command_shows_what_a_design_writes():
    compiler()
    done = rxcard("sim", "wall.toml", "--design", saved(PAINTER), "-o", "light.png", "--json")
    assert done.json["violations"] == []
    light = np.asarray(Image.open("light.png"), dtype=int)
    assert np.abs(light - [0x40, 0x80, 0xC0]).max() <= 3

    refused = rxcard("sim", "wall.toml", "light.png", "--design", "top.py:Painter")
    assert (refused.status, "makes its own frames" in refused.err) == (2, True)


def test_the_cards_own_button_can_be_pressed():
    compiler()
    tables = wall_tables(
        "plain", (16, 4, 2), timing=BCM_TIMING, picture={"patterns": ["test", "red"]}
    )
    save_wall("wall.toml", tables)
    pressed = ["--drive", "button=1", "--drive", "button = 0 @ 60ms"]
    assert rxcard("sim", "wall.toml", *pressed, "--time", "0.1", "--light", "light.npy").status == 0
    assert np.load("light.npy").any(axis=(0, 1)).tolist() == [True, False, False]


def prepared(text, wall="wall.toml"):
    plan, source = api.plan(wall), DesignSource.of(saved(text))
    with source.blamed():
        return prepare(source.top(plan), plan.core_hz, api.board_of(plan))


def test_a_designs_pins_and_clocks_reach_the_constraints():
    files, clocks = prepared(WRAPPER)
    balls = constrained_balls(files["card.lpf"])
    extra = sorted(ball for port, ball in balls.items() if "extra" in port)
    assert (extra, balls["card_led_0__io"]) == (["C1", "C2", "D6", "F1"], "B2")
    assert (clocks["slow"], clocks["fast"]) == (1e6, 60e6)
    assert files["card.il"].count("cell \\EHXPLLL") == 2


def test_the_sdram_and_the_phy_of_a_card_inside_a_design_get_their_pads():
    tables = {"board": "colorlight-5a-75b-v8.0", "wall": {"columns": 2}}
    tables["input"] = {"ethernet": {"address": "192.0.2.50"}}
    save_wall("large.toml", wall_tables("DP3369S", (128, 64, 32), **tables))
    text = """
    def Top(plan):
        m = Module()
        m.submodules.inner = ResetInserter(Signal())(Card(plan))
        return m
    """
    files, clocks = prepared(text, "large.toml")
    assert clocks.keys() == {"core", "memory", "rgmii"}
    assert {"card_sdram_0__clk__io", "card_rgmii_0__rx_ctl__io"} <= {
        *constrained_balls(files["card.lpf"])
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"switch": "D6", ', "", 'the member "switch" has no pin'),
        ('"D6"', '"D6", "swich": "E7"', "pads.swich: is neither an extra member nor a clock. Did"),
        ('"D6"', '"B8"', "pads.switch: pin B8 is already used by panel.clk"),
        ('"D6"', '"C1"', "pads.leds: pin C1 is already used by pads.switch"),
        ('"D6"', '"Z99"', "Z99 is not an I/O pin of the LFE5U-25F"),
        ('"D6"', '"D6 E7"', "pads.switch: needs 1 pins, not 2"),
        ('"D6"', '"D6;\\n\\"x"', "is not the name of one pin"),
        ('"D6"', '"gpio_9:1"', 'no connector pin "gpio_9:1"'),
        ("60e6", "60_000_001", "clocks.fast: ulx3s-25f cannot make a clock of exactly"),
        ("60e6", '"quick"', "clocks.fast: "),
        ('"fast": 60e6', '"sync": 60e6', "clocks.sync: is not the design's to set"),
        (', "fast": 60e6', "", 'the domain "fast", which has no clock'),
        (
            "    leds: Out(2)",
            "    leds: Out(2)\n    write: In(1)",
            "`write`: has the name of a member",
        ),
        (
            "    leds: Out(2)",
            "    leds: Out(2)\n    pins: Out(14)",
            "`pins`: has the name of a member",
        ),
        ("    leds: Out(2)", "    leds: Out(2)\n    button: In(2)", "`button`: has the name of a"),
        ('"D6"', '"D6", "button": "E7"', "goes to the board's own pins"),
        (
            "    leds: Out(2)",
            '    leds: Out(2)\n    pins: Out(wiring.Signature({"b1": Out(1)}))',
            'no pin "b1". Did you mean "j1_b1"',
        ),
        ("Card(self._plan)", 'Card(self._plan.changed({"panel.width": 32}))', "for another wall"),
        (
            "Card(self._plan)",
            'DomainRenamer("fast")(Card(self._plan))',
            "clocks.fast: is 60 MHz, and",
        ),
        ("return m", "m.submodules.two = Card(self._plan); return m", "holds 2 cards or drivers"),
        ("m.submodules.card = ", "", "holds no Card or PanelDriver, and has no `pins`"),
        ("Signal(20)", "Signal(twenty)", "top.py: line 21: NameError: name 'twenty'"),
        ("class Top", "clas Top", "top.py: line 7: SyntaxError"),
        ("(self, plan)", "(self)", "top.py: TypeError: Top.__init__() takes 1"),
    ],
)
def test_a_mistake_in_a_design_is_named_before_any_tool_runs(old, new, message):
    done = rxcard("build", "wall.toml", "--design", saved(WRAPPER.replace(old, new)))
    assert done.status == 2
    assert message in " ".join(done.err.split())
    assert "top.py" in done.err


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (WRAPPER, ["--design", "absent.py"], "absent.py: no such file"),
        (WRAPPER, ["--design", "wall.toml"], "wall.toml: line"),
        (WRAPPER, ["--design", "top.py:Tops"], 'no class or function "Tops". Did you mean "Top"'),
        ("def Top(plan): return 5", [], "made no component, but this: 5"),
        (WRAPPER, ["--drive", "swich=1"], 'no input "swich". Did you mean "switch"'),
        (WRAPPER, ["--drive", "switch=2"], "2 does not fit switch"),
        (WRAPPER, ["--drive", "switch"], "is not a change"),
        (WRAPPER, ["--drive", "switch=1@1000"], "longer than the limit"),
        (WRAPPER, ["--time", "1 h"], "--time"),
        (WRAPPER, ["--vcd", "top.py"], "is read by this command"),
        (WRAPPER, ["--design", "top.py:Top", "--vcd", "top.py"], "is read by this command"),
        (WRAPPER.replace(', "fast": 60e6', ""), [], 'the domain "fast", which has no clock'),
        (
            WRAPPER.replace("return m", 'm.submodules += Instance("PLL", o_O=Signal()); return m'),
            [],
            "has a cell PLL, which cannot be simulated",
        ),
        (
            WRAPPER.replace("return m", "m.domains.fast = ClockDomain(); return m"),
            [],
            'declares the domain "fast", and drives no clock',
        ),
    ],
)
def test_sim_refuses_what_it_cannot_run(text, arguments, message):
    compiler()
    design = ["--design", saved(text)]
    done = rxcard("sim", "wall.toml", *design * ("--design" not in arguments), *arguments)
    assert done.status == 2
    assert message in " ".join(done.err.split())
    assert Path("top.py").read_text().startswith(HEAD)


def test_a_card_in_a_domain_of_the_designs_own_takes_its_pads_along():
    text = WRAPPER.replace("Card(self._plan)", 'DomainRenamer("fast")(Card(self._plan))')
    plan = api.plan("wall.toml", core_clock=60e6)
    platform = platform_for(api.board_of(plan))
    platform.prepare(Top(DesignSource.of(saved(text)).top(plan), plan.core_hz, plan))
    crossings = find_crossings(platform._design)
    assert crossings and [str(each) for each in crossings if each.is_fault] == []


CHECKED = """
def Top(plan):
    m = Module()
    m.submodules.card = card = Card(plan)
    m.d.sync += [Assert(~card.underrun), Print(card.shown)]
    with m.If(card.frame_start):
        m.d.comb += Assert(card.shown, Format("shown is {}", card.shown))
    return m
"""


def test_a_failed_assertion_is_a_violation():
    compiler()
    done = rxcard("sim", "wall.toml", "--design", saved(CHECKED), "--json", "--time", "5ms")
    (found,) = json.loads(done.out)["violations"]
    assert (done.status, found["rule"], found["count"]) == (1, "assertion", 3)
    assert found["detail"] == "top.py, line 12: shown is ?"
    assert "Print statements are not shown" in done.err
    assert "has no input" not in done.err


@pytest.mark.parametrize(
    ("answers", "warning"),
    [("0", "No whole frame reached the panels"), ("count == 0", "Pixels came too late")],
)
def test_a_design_that_starves_its_driver_is_told_so(answers, warning):
    compiler()
    text = f"""
    def Top(plan):
        m = Module()
        m.submodules.driver = driver = PanelDriver(plan)
        count = Signal(3)
        m.d.sync += count.eq(count + 1)
        m.d.comb += driver.color.valid.eq(driver.request.valid & ({answers}))
        m.d.comb += driver.request.ready.eq(driver.color.ready & ({answers}))
        return m
    """
    done = rxcard("sim", "wall.toml", "--design", saved(text), "--time", "40ms", "--json")
    assert warning in done.err
    assert [each for each in json.loads(done.out)["warnings"] if warning in each]


@pytest.mark.parametrize("changes", [("1 ms", 1), [("1 ms", 0.5)], "high", None])
def test_changes_that_are_no_pairs_are_refused(changes):
    with pytest.raises(api.InputError, match="is not a list of changes"):
        api.simulate("wall.toml", drive={"button": changes})


def test_an_ice40_has_no_second_pll():
    save_wall("small.toml", wall_tables("plain", (16, 4, 2)))
    with pytest.raises(
        api.InputError, match=r"clocks.fast: has no pin, and the core's clock takes"
    ):
        prepared(WRAPPER, "small.toml")


def test_a_design_is_a_maker_and_not_a_component():
    with pytest.raises(api.InputError, match="has been made already"):
        api.simulate("wall.toml", design=Card(api.plan("wall.toml")))


def test_a_design_may_import_its_neighbors_however_it_was_saved(monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("my parts").mkdir()
    saved(PAINTER, "my parts/neighboring_painter.py")
    text = (
        "# Grün\r\nfrom neighboring_painter import Painter as Top\r\nassert __name__ != '__main__'"
    )
    for encoding in ("utf-8-sig", "utf-16"):
        Path("my parts/top.py").write_bytes(text.encode(encoding))
        assert DesignSource.of("my parts/top.py").make.__name__ == "Painter"


@pytest.mark.slow
def test_a_design_is_built_and_flashed():
    built = rxcard("build", "wall.toml", "--design", saved(WRAPPER), "--json").json
    assert built["bitstream"] == str(Path("build/wall-top/card.bit"))
    assert {name: clock["needed_hz"] for name, clock in built["clocks"].items()} == {
        "core": api.plan("wall.toml").core_hz,
        "fast": 60e6,
        "slow": 1e6,
    }
    flashed = rxcard("flash", "wall.toml", "--design", "top.py", "--dry-run")
    assert re.search(r"--write-sram .*build/wall-top/card.bit", flashed.out)
