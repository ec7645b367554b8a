"""The SPI link alone: frames are told by their length, and a shifted one is not shown."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.inputs.spi import SpiLink
from rxcard.planner.spi import SpiPlan
from rxcard.sim.card.spi import SpiSource, with_gated_sck
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.benches.frames import DISCARDED, ended_frames, named, noise
from support.outside import compiler

CORE_HZ = Fraction(12_000_000)
WINDOW = CanvasWindow(12, 6, 3, 20, 10, 5, 3)
PLAN = SpiPlan(WINDOW, Fraction(30_000_000), pause_s=Fraction(1, 10_000))
PICTURES = {name: noise(20, 10, seed) for seed, name in enumerate("abc")}
A, B, C = (picture.tobytes() for picture in PICTURES.values())
PAUSE = None


def messages(data, size=256):
    """As Linux cuts a frame, in the middle of pixels."""
    return [data[start : start + size] for start in range(0, len(data), size)]


def bits(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


class SpiBench:
    def __init__(self):
        compiler()
        self.dut = dut = SpiLink(PLAN, CORE_HZ)
        gated, port = with_gated_sck(dut, dut.pins)
        play = {"spi": port, "ready": Port(dut.write.ready, init=1)}
        collect = {"o": Port.out_of(dut.write), "bad": Port(dut.bad_frame, valid=dut.bad_frame)}
        clocks = {"sync": CORE_HZ, "spi": PLAN.clock_hz}
        self.engine = CompiledEngine(Bench(gated, clocks, {}, play, collect))
        self.source = SpiSource(self.engine, PLAN, PLAN.clock_hz)

    def outcome(self, *selects, ready=None):
        """From power-up: the names of the frames that are shown, and the count of bad ones."""
        self.engine.restart()
        if ready:
            self.engine.play("ready", *zip(*ready, (1, 1), strict=True))
        for select in selects:
            if select is PAUSE:
                self.source.rest(PLAN.gap_s)
            else:
                self.source.send_bits(bits(select) if isinstance(select, bytes) else select)
        self.engine.run(4e-3)
        writes = self.engine.collected("o")[1].tolist()
        names = named(ended_frames(writes, WINDOW), PICTURES, WINDOW)
        return [name for name in names if name != DISCARDED], len(self.engine.collected("bad")[0])


@pytest.fixture(scope="module")
def bench():
    return SpiBench()


@pytest.mark.parametrize("size", [len(A), 256, 100, 599])
def test_frames_need_no_pause_however_they_are_cut(bench, size):
    selects = [message for frame in (A, B, C) for message in messages(frame, size)]
    assert bench.outcome(*selects) == (["a", "b", "c"], 0)


@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param([A[:-1]], id="a byte short"),
        pytest.param([A[:256]], id="one message"),
        pytest.param([A + b"\0"], id="a byte long"),
        pytest.param([A + A], id="two frames in one select"),
        pytest.param(messages(noise(21, 10, 9).tobytes()), id="a wider canvas"),
        pytest.param([np.insert(bits(A), 1000, 0)], id="a glitch on SCK"),
        pytest.param([np.insert(bits(A[:256]), 1000, 0), A[256:]], id="the same, in a message"),
        pytest.param([np.delete(bits(A), 1000)], id="a lost edge"),
    ],
)
def test_after_a_wrong_frame_and_a_pause_the_next_is_shown(bench, wrong):
    assert bench.outcome(C, PAUSE, *wrong, PAUSE, *messages(B)) == (["c", "b"], 1)


def test_with_no_pause_a_frame_in_one_select_brings_the_link_back(bench):
    assert bench.outcome(A[:100], B, C, *messages(A)) == (["c", "a"], 1)


def test_messages_that_add_up_to_a_frame_by_chance_are_not_shown_once_adrift(bench):
    """After the overrun, the tail of one frame and the head of the next have the right length."""
    selects = [*messages(A, 400)[:1], *messages(B, 400), *messages(C, 400), *messages(A, 400)]
    assert bench.outcome(*selects, PAUSE, *messages(B, 400)) == (["b"], 1)


def test_the_select_realigns_the_bits(bench):
    assert bench.outcome(np.ones(3, np.uint8), *messages(A)) == (["a"], 0)
    assert bench.outcome(A, np.ones(7, np.uint8), B) == (["a", "b"], 1)


def test_a_stall_that_overflows_the_fifo_discards_the_frame(bench):
    assert bench.outcome(A, PAUSE, B, ready=[(0, 1200)]) == (["a", "b"], 0)
    assert bench.outcome(A, PAUSE, PAUSE, B, ready=[(0, 1800)]) == (["b"], 1)


def test_no_stall_and_no_cut_shifts_a_frame(bench):
    chance, seen = random.Random(0), set()
    for _ in range(40):
        selects = []
        for frame in chance.choices([A, B], k=5):
            selects += messages(frame[: chance.choice([None, chance.randrange(1, 256)])], 599)
            selects += [PAUSE] * chance.randrange(2)
        ready = [(n % 2, chance.randrange(1, 2000)) for n in range(4)]
        names, _ = bench.outcome(*selects, *[PAUSE] * 6, *messages(C), ready=ready)
        assert names[-1] == "c"
        seen.update(names)
    assert seen == {"a", "b", "c"}


@pytest.mark.parametrize("has_select", [True, False])
def test_a_real_sck_that_stops_with_the_last_bit_and_also_serves_another_device(has_select):
    """Without a select, which is then tied low, only the pause can end a frame."""
    window = CanvasWindow(3, 2, 4, 3, 2, pixel_bytes=4)
    plan = replace(PLAN, window=window, pause_s=Fraction(1, 100_000))
    pictures = {name: noise(3, 2, seed, channels=4) for seed, name in enumerate("ab")}
    m, writes = Module(), []
    m.domains.spi = domain = ClockDomain(reset_less=True)
    m.submodules.dut = dut = SpiLink(plan, CORE_HZ)
    m.d.comb += dut.write.ready.eq(1)

    async def transfer(ctx, data, cs_n):
        ctx.set(dut.pins.cs_n, cs_n)
        for bit in bits(data).tolist():
            ctx.set(dut.pins.copi, bit)
            for level in (1, 0):
                await ctx.delay(1 / 60e6)
                ctx.set(domain.clk, level)
        ctx.set(dut.pins.cs_n, has_select)
        await ctx.delay(20e-9)

    async def controller(ctx):
        for picture in pictures.values():
            for message in messages(picture.tobytes(), 7):
                await transfer(ctx, message, 0)
                await transfer(ctx, b"\xa5" * (message[0] % 2 * has_select), has_select)
            await ctx.delay(0 if has_select else 13e-6)
        await ctx.delay(3e-6)

    async def sink(ctx):
        async for _, _, valid, write in ctx.tick().sample(dut.write.valid, dut.write.payload):
            writes.extend([write.as_bits()] * valid)

    sim = Simulator(m)
    sim.add_clock(float(1 / CORE_HZ))
    sim.add_testbench(controller)
    sim.add_testbench(sink, background=True)
    sim.run()
    assert named(ended_frames(writes, window), pictures, window) == ["a", "b"]
