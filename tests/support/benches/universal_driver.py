"""A universal driver, or a fixed one, between a source of noise and an SDRAM, with no card."""

from dataclasses import replace
from functools import cache

import numpy as np
from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib import fifo

from rxcard.gateware.driver.factory import make_driver
from rxcard.gateware.driver.universal.driver import UniversalDriver
from rxcard.gateware.streams import fires
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.driver.parameters import DriverParameters
from rxcard.planner.universal.configuration import configuration_of
from rxcard.sim.engines.bench import Bench, Port, large_ram
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.expected import full_light
from rxcard.sim.judge import judge
from support.benches.parameters import Loaded, load
from support.outside import compiler
from support.walls import merged, plan_of

BOARD = "colorlight-5a-75e-v8.2"
_STEP = 0x9E37_79B9_7F4A_7C15
"""Pixel n of a frame is n + 1 times this, as four words."""


def universal_plan(tables, board=BOARD):
    """With its core clock given, so that it aims at the light of `fixed_plan`."""
    link = {"ethernet": {"address": "192.0.2.50/24"}}
    tables = merged(tables, timing={"core_clock": "70 MHz"})
    return plan_of(merged(tables, board=board, gateware="universal", input=link))


def fixed_plan(tables):
    """The same wall as a fixed build, at the same core clock."""
    link = {"ethernet": {"address": "192.0.2.50/24"}}
    return plan_of(merged(tables, board=BOARD, timing={"core_clock": "70 MHz"}, input=link))


def on_connectors(tables, numbers):
    """The wall with a chain on each of these connectors, as far as its grid has chains."""
    grid, panel = tables.get("wall", {}), tables["panel"]
    numbers = sorted(numbers[: grid.get("chains", len(numbers))])
    places = range(0, grid.get("columns", 1) * panel["width"], panel["width"])
    chains = [
        {"connector": f"J{number}", "panels": [{"x": x, "y": n * panel["height"]} for x in places]}
        for n, number in enumerate(numbers)
    ]
    return merged(tables, wall=None, chain=chains)


def _mask(plan):
    """The most low bits that are a gray level whatever they are."""
    return (1 << plan.driver.gray_levels.bit_length() - 1) - 1


def expected_words(plan):
    """The noise as it belongs on the wall, indexed [y, x, pin]."""
    driver, layout = plan.driver, plan.layout
    numbers = np.arange(driver.rows.lines * driver.outputs * driver.lanes, dtype=np.uint64)
    if driver.order[0] == "slot":
        numbers = numbers.reshape(driver.rows.lines, 16, -1, driver.lanes).swapaxes(1, 2)
    numbers = numbers.reshape(driver.rows.lines, driver.outputs, len(layout.chains), -1)
    words = np.zeros((layout.height, layout.width, driver.channels), np.uint16)
    for number, chain in enumerate(layout.chains):
        x, y = layout.pixels(chain)
        own = numbers[:, :, number].transpose(2, 0, 1)
        own = own[..., : x.shape[-1]] if driver.engine == "dmx" else own[..., -x.shape[-1] :]
        noise = ((own[x >= 0] + np.uint64(1)) * np.uint64(_STEP)).view("<u2").reshape(-1, 4)
        words[y[x >= 0], x[x >= 0]] = noise[:, : driver.channels] & _mask(plan)
    return words


class _Rig(Elaboratable):
    def __init__(self, driver):
        self.driver = driver
        self.line_pixels = Signal(20)
        self.mask = Signal(16)
        self.low_bit = Signal(3)
        self.last_pixel = Signal(20)
        self.starved = Signal()
        self.scratch_words = Signal(32)  # A write past those of the plan is lost.

    def elaborate(self, platform):
        m = Module()
        m.submodules.driver = self.driver
        self._serve_lines(m)
        if hasattr(self.driver, "scratch"):
            self._serve_scratch(m)
        return m

    def _serve_lines(self, m):
        lines, pixels = self.driver.lines, self.driver.pixels
        owed = Signal(8)
        in_line = Signal(20)
        in_frame = Signal(20)
        noise = Signal(64, init=_STEP)
        ends_line = in_line == self.line_pixels - 1
        m.d.comb += [
            lines.ready.eq(owed < 4),
            pixels.valid.eq((owed != 0) & ~self.starved),
            pixels.payload.tag.eq(ends_line),
        ]
        for pin, word in enumerate(pixels.payload.color):
            m.d.comb += word.eq((noise.word_select(pin, 16) & self.mask) << self.low_bit)
        m.d.sync += owed.eq(owed + fires(lines) - (fires(pixels) & ends_line))
        with m.If(fires(pixels)):
            m.d.sync += [
                in_line.eq(Mux(ends_line, 0, in_line + 1)),
                in_frame.eq(Mux(in_frame == self.last_pixel, 0, in_frame + 1)),
                noise.eq(Mux(in_frame == self.last_pixel, 0, noise) + _STEP),
            ]

    def _serve_scratch(self, m):
        scratch = self.driver.scratch
        reads, writes = scratch.reads, scratch.writes
        m.submodules.answers = answers = fifo.SyncFIFO(width=32, depth=64)
        address = Mux(fires(reads), reads.payload.address, writes.payload.address)
        is_kept = fires(writes) & (address < self.scratch_words)
        m.d.comb += [
            reads.ready.eq((answers.level < 60) & ~self.starved),
            writes.ready.eq(~fires(reads) & ~self.starved),
            answers.w_data.eq(large_ram(m, "sync", address, writes.payload.word, is_kept)),
            scratch.written.eq(1),
            scratch.words.valid.eq(answers.r_rdy),
            scratch.words.payload.eq(answers.r_data),
            answers.r_en.eq(scratch.words.ready),
        ]
        m.d.sync += answers.w_en.eq(fires(reads))


class DriverBench:
    """Plays "has_frame", "detect", "starved", and if it can, "update" and "extra_blanking".

    It collects "underrun", "detecting" and "tripped".
    """

    def __init__(self, design, rig, data_pins, play, core_hz=UNIVERSAL_CORE_HZ):
        compiler()
        self._driver = driver = rig.driver
        pins = {"clk": driver.clk, "lat": driver.lat, "oe": driver.oe}
        pins |= dict(zip("abcde", driver.address, strict=True))
        pins |= dict(zip(data_pins, Cat(driver.data), strict=True))
        play |= {
            n: Port(getattr(rig, n))
            for n in ("line_pixels", "mask", "low_bit", "last_pixel", "starved", "scratch_words")
        }
        play |= {"has_frame": Port(driver.has_frame, init=1), "detect": Port(driver.detect)}
        if hasattr(driver, "update"):
            play["update"] = Port(driver.update.payload, valid=driver.update.valid)
            play["extra_blanking"] = Port(driver.extra_blanking)
        flags = [name for name in ("underrun", "detecting", "tripped") if hasattr(driver, name)]
        collect = {name: Port(1, valid=getattr(driver, name)) for name in flags}
        self.engine = CompiledEngine(Bench(design, {"sync": core_hz}, pins, play, collect))
        self._flags = flags

    def begin(self, plan):
        self.plan, driver = plan, plan.driver
        self.engine.play("line_pixels", driver.lanes * driver.outputs)
        self.engine.play("last_pixel", driver.lanes * driver.outputs * driver.rows.lines - 1)
        self.engine.play("mask", _mask(plan))
        self.engine.play("low_bit", plan.color.dither_bits * plan.wall.is_universal)
        self.engine.play("scratch_words", driver.scratch.words if driver.scratch else 0)
        self.engine.forget()
        for flag in self._flags:
            self.engine.collected(flag)
        self._began_ps = self.engine.now_ps

    def update(self, **fields):
        self.engine.play("update", self._driver.update.payload.shape().const(fields).as_bits())

    def trace(self):
        """Of every pin, since the wall began."""
        trace = self.engine.trace().between(self._began_ps, self.engine.now_ps)
        return replace(trace, times=trace.times - self._began_ps, end=trace.end - self._began_ps)

    def judge(self, **options):
        """What the wall's panels have made of that."""
        trace = self.trace()
        trace = trace.with_low([pin for pin in self.plan.pins if pin not in trace.names])
        own = trace.only(list(self.plan.pins)).inverted(self.plan.inverted_pins)
        return judge(own, self.plan, **options)

    def count(self, flag):
        """The cycles for which it has been high since the last call."""
        return self.engine.collected(flag)[0].size

    def shows_the_noise(self):
        """Asserts that, with no violation. Returns the result."""
        plan, result = self.plan, self.judge()
        words = expected_words(plan)
        assert result.violation_lines() == []
        if result.observation.words:
            assert (result.words == words << getattr(plan.driver, "gray_shift", 0)).all()
        else:
            levels = result.light / full_light(plan)[:3] * (plan.driver.gray_levels - 1)
            np.testing.assert_allclose(levels, words, rtol=0.002)
        return result

    def settled(self):
        """Run until the noise must be on show, at the planned rate and with nothing late."""
        self.engine.run(self.plan.driver.settle_s)
        result = self.shows_the_noise()
        assert abs(result.frame_rate_hz / self.plan.driver.frame_rate_hz - 1) < 0.002
        assert [flag for flag in self._flags if flag != "detecting" and self.count(flag)] == []
        return result


def fixed_bench(plan):
    rig, layout = _Rig(make_driver(plan.driver, tunable=plan.capacity.control)), plan.layout
    lanes = range(plan.driver.first_lane - 1, plan.driver.first_lane - 1 + layout.wiring.lanes)
    pins = [chain.pin(color, n) for chain in layout.chains for n in lanes for color in "rgb"]
    bench = DriverBench(rig, rig, pins, {}, plan.core_hz)
    bench.begin(plan)
    return bench


@cache
def _universal_bench(connectors):
    loaded = Loaded(DriverParameters(), lambda each: _Rig(UniversalDriver(each, len(connectors))))
    pins = [f"{j.lower()}_{color}{n}" for j in connectors for n in (1, 2) for color in "rgb"]
    return DriverBench(loaded, loaded.part, pins, loaded.play)


def universal_bench(plan, parameters=None):
    """The one bench of the board, with this wall loaded over whatever it was doing."""
    bench = _universal_bench(plan.target.connectors)
    for port, level in {"has_frame": 1, "starved": 0, "extra_blanking": 0}.items():
        bench.engine.play(port, level)
    load(bench.engine, parameters or configuration_of(plan).driver)
    bench.begin(plan)
    return bench
