"""`VideoInput` alone: whatever the source does, a frame is shown whole or not at all."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth import Cat, ClockDomain, DomainRenamer, Module
from amaranth.back import rtlil
from amaranth.sim import Simulator

from rxcard.config.errors import InputError
from rxcard.gateware import VideoInput
from rxcard.sim.card.video import Blanking, VideoMode, VideoSource, video_port
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.benches.frames import DISCARDED, cropped, ended_frames, named, noise
from support.outside import compiler
from support.walls import spwm_plan

CLOCK_HZ = Fraction(25_175_000)
WIDTH, HEIGHT = 50, 14
MODE = VideoMode(horizontal=Blanking(4, 3, 2), vertical=Blanking(2, 2, 1))
TOP, LEFT = 4, 7
"""The lines and clocks before the first pixel."""
PICTURES = {"a": noise(WIDTH, HEIGHT, 1), "b": noise(WIDTH, HEIGHT, 2)}
PICTURES |= {"large": noise(75, 20, 3), "narrow": noise(45, 14, 4), "low": noise(WIDTH, 13, 5)}
A, B, LARGE, NARROW, LOW = (MODE.levels(picture) for picture in PICTURES.values())


def video_plan(**keys):
    canvas = {"width": WIDTH, "height": HEIGHT, "x": 11, "y": 3}
    video = {"clock": "25.175 MHz"} | keys
    return spwm_plan("DP3369S", board="ulx3s-25f", canvas=canvas, input={"video": video})


class VideoBench:
    def __init__(self):
        compiler()
        self.plan = plan = video_plan()
        self.dut = dut = VideoInput(plan)
        play = {"video": video_port(dut.video, MODE), "ready": Port(dut.o.ready, init=1)}
        collect = {"o": Port.out_of(dut.o), "bad": Port(dut.bad_frame, valid=dut.bad_frame)}
        clocks = {"sync": plan.core_hz, "video": CLOCK_HZ}
        self.engine = CompiledEngine(Bench(dut, clocks, {}, play, collect))
        self.source = VideoSource(self.engine, MODE, CLOCK_HZ)

    def outcome(self, *portions, ready=None):
        """From power-up: the frames' names, and the count of bad ones. A number is a silence."""
        self.engine.restart()
        if ready:
            self.engine.play("ready", *zip(*ready, (1, 1), strict=True))
        for portion in portions:
            is_rest = isinstance(portion, float)
            self.source.rest(portion) if is_rest else self.source.send_levels(np.ravel(portion))
        self.source.rest(1e-6)
        self.engine.run(5e-3)
        writes, window = self.engine.collected("o")[1].tolist(), self.plan.inputs.window
        names = named(ended_frames(writes, window), PICTURES, window)
        return names, len(self.engine.collected("bad")[0])


@pytest.fixture(scope="module")
def bench():
    return VideoBench()


@pytest.mark.parametrize(
    "mode",
    [
        MODE,
        VideoMode(active_low=()),
        VideoMode(active_low=("vsync",)),
        VideoMode(horizontal=Blanking(1, 0, 0), vertical=Blanking(1, 0, 0)),
    ],
    ids=["low syncs", "high syncs", "mixed syncs", "one clock of blanking"],
)
def test_the_window_of_each_frame_is_shown(bench, mode):
    rest = np.full(3, mode.idle)
    frames = [mode.levels(PICTURES[name]) for name in ("a", "b", "large", "a")]
    assert bench.outcome(rest, *frames, rest) == (["a", "b", "large", "a"], 0)


def short_line(levels, line, length):
    levels = levels.copy()
    levels[TOP + line, LEFT + length :] = MODE.idle
    return levels


@pytest.mark.parametrize(
    ("portions", "has_drawn"),
    [
        pytest.param([A[: TOP + 6]], True, id="short frame"),
        pytest.param([A[: TOP + 2]], False, id="short frame above the window"),
        pytest.param([LOW], True, id="mode a line too low"),
        pytest.param([NARROW], False, id="narrow mode"),
        pytest.param([short_line(A, 5, WIDTH - 1)], True, id="short line"),
        pytest.param([short_line(A, HEIGHT - 1, WIDTH - 1)], True, id="short last line"),
        pytest.param([short_line(LARGE, 5, 0)], True, id="missing line"),
        pytest.param([A[: TOP + 6], LARGE[TOP:]], True, id="new mode with no VSYNC"),
        pytest.param([A[: TOP + 6], 1.2e-3, A[TOP:]], True, id="stop, and restart with no VSYNC"),
        pytest.param([A[: TOP + 2], 1.2e-3, A[TOP:]], False, id="the same above the window"),
    ],
)
def test_a_broken_frame_is_discarded_and_the_next_is_shown(bench, portions, has_drawn):
    assert bench.outcome(A, *portions, B) == (["a", *[DISCARDED] * has_drawn, "b"], 1)


def test_a_source_that_stops_for_good_leaves_no_frame_open(bench):
    assert bench.outcome(A, B.ravel()[:600]) == (["a", DISCARDED], 1)


def test_nor_does_a_de_that_sticks(bench):
    assert bench.outcome(A[: TOP + 6], np.full(200_000, MODE.idle | 1)) == ([DISCARDED], 1)


def test_a_start_in_mid_frame_is_not_taken_for_the_top(bench):
    assert bench.outcome(LARGE[TOP + 1 :], B) == (["b"], 1)


def test_a_frame_that_overflows_the_fifo_is_discarded(bench):
    frame_cycles = int(A.size * bench.plan.core_hz / CLOCK_HZ)
    assert bench.outcome(A, B, ready=[(0, frame_cycles // 2)]) == (["a", "b"], 0)
    assert bench.outcome(A, B, A, B, ready=[(0, 2 * frame_cycles)]) == ([DISCARDED, "a", "b"], 1)
    # The stall ends below the window, so the frame's own end still gets through.
    ready = [(1, frame_cycles // 2), (0, frame_cycles * 13 // 10)]
    assert bench.outcome(A, B, A, ready=ready) == (["a", DISCARDED, "a"], 1)


def test_no_stall_and_no_cut_tears_a_frame(bench):
    chance, seen = random.Random(0), set()
    for _ in range(40):
        whole = [chance.choice([A, B, LARGE]).ravel() for _ in range(6)]
        portions = [each[: chance.choice([None, chance.randrange(each.size)])] for each in whole]
        ready = [(n % 2, chance.randrange(1, 900)) for n in range(6)]
        names, _ = bench.outcome(*portions, 1e-3, A, ready=ready)
        assert names[-1] == "a"
        seen.update(names)
    assert seen == {"a", "b", "large", DISCARDED}


def in_amaranths_simulator(plan, script, *, falling=False):
    """The frames that come out while `script(ctx, send, domains)` makes the pixel clock by hand.

    The pins are right only around the edge that is meant to take them.
    """
    m, dut, writes = Module(), VideoInput(plan), []
    m.domains.core, m.domains.pixel = domains = ClockDomain("core"), ClockDomain("pixel")
    m.submodules.dut = DomainRenamer({"sync": "core", "video": "pixel"})(dut)
    m.d.comb += dut.o.ready.eq(1)
    pins = Cat(dut.video.de, dut.video.hsync, dut.video.vsync, dut.video.color)

    async def source(ctx):
        async def send(levels):
            for level in np.ravel(levels).tolist():
                for clock in (1, 0):
                    ctx.set(pins, level if clock != falling else ~level)
                    await ctx.delay(1e-8)
                    ctx.set(domains[1].clk, clock)
                    await ctx.delay(1e-8)

        await script(ctx, send, domains)
        await ctx.tick("core").repeat(300)

    async def sink(ctx):
        async for _, _, valid, write in ctx.tick("core").sample(dut.o.valid, dut.o.payload):
            writes.extend([write.as_bits()] * valid)

    sim = Simulator(m)
    sim.add_clock(float(1 / plan.core_hz), domain="core")
    sim.add_testbench(source)
    sim.add_testbench(sink, background=True)
    sim.run()
    return ended_frames(writes, plan.inputs.window)


@pytest.mark.parametrize(
    ("keys", "bits"),
    [({"format": 565, "edge": "falling"}, (5, 6, 5)), ({"format": "666", "de": "low"}, (6, 6, 6))],
)
def test_narrow_formats_either_edge_and_either_level_of_de(keys, bits):
    plan, picture = video_plan(**keys), PICTURES["a"].copy()
    picture[3, 11:13] = [[255] * 3, [0] * 3]
    mode = VideoMode(bits, MODE.horizontal, MODE.vertical, ("de",) * ("de" in keys))

    async def script(ctx, send, domains):
        await send(mode.levels(picture))

    (frame,) = in_amaranths_simulator(plan, script, falling="edge" in keys)
    assert frame[0, :2].tolist() == [[255] * 3, [0] * 3]
    dropped = 8 - np.array(bits)
    sent = cropped(picture, plan.inputs.window) >> dropped
    assert np.array_equal(frame >> dropped, sent)
    assert np.abs(frame - sent * 255 / (255 >> dropped)).max() < 1


def test_a_clock_that_stops_in_mid_frame_lets_go_of_the_store():
    plan = video_plan()
    hasty = replace(plan.inputs.video, pause_s=Fraction(1, 50_000))
    plan = replace(plan, inputs=replace(plan.inputs, video=hasty))

    async def script(ctx, send, domains):
        await send(A.ravel()[:600])
        await ctx.delay(2e-5)

    assert in_amaranths_simulator(plan, script) == [DISCARDED]


def test_a_reset_of_the_pixel_domain_alone_costs_one_frame():
    plan = video_plan()

    async def script(ctx, send, domains):
        await send(A[: TOP + 6])
        ctx.set(domains[1].rst, 1)
        await send(A[TOP + 6])
        ctx.set(domains[1].rst, 0)
        await send(np.vstack([A[TOP + 7 :], B]))

    frames = in_amaranths_simulator(plan, script)
    assert named(frames, PICTURES, plan.inputs.window) == [DISCARDED, "b"]


def test_any_plan_with_a_frame_store_has_a_video_input():
    text = rtlil.convert(VideoInput(spwm_plan("DP3252")))
    assert all(port in text for port in (r"\video_clk", r"\video__de", r"\o__valid"))
    with pytest.raises(InputError, match="a video input needs a frame store"):
        VideoInput(spwm_plan("DP3252", memory={"frame_store": False}))
