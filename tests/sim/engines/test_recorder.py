"""`PinRecorder`, in Amaranth's own simulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Signal
from amaranth.lib import io
from amaranth.sim import Simulator

from rxcard import testing
from rxcard.api import InputError
from rxcard.gateware.panel_driver import PanelDriver
from rxcard.testing import PinRecorder
from support.walls import bcm_plan


def counter():
    m, count = Module(), Signal(4)
    m.d.sync += count.eq(count + 1)
    return m, count


def simulator_of(m):
    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    return simulator


def changes_us(trace, pin):
    return (trace.times[trace.changes(pin)] / 1e6).tolist()


def test_a_driver_in_a_renamed_domain_is_judged_by_its_ports():
    timing = {"frame_rate": 8000, "refresh": 8000, "gray_bits": 3}
    plan = bcm_plan("plain", size=(16, 4, 2), timing=timing, memory={"frame_store": False})
    port = io.SimulationPort("o", len(plan.pins))
    m, driver = Module(), PanelDriver(plan, ports=port)
    m.domains.led = ClockDomain()
    m.submodules.driver = DomainRenamer("led")(driver)
    asked, color = driver.request, driver.color
    m.d.comb += [color.valid.eq(asked.valid), asked.ready.eq(color.ready)]
    m.d.comb += [
        color.payload[0].eq(asked.payload.x * 17),
        color.payload[1].eq(asked.payload.frame * 120),
    ]
    simulator = Simulator(m)
    simulator.add_clock(float(1 / plan.core_hz), domain="led")
    recorders = PinRecorder(driver), PinRecorder(port, plan.pins)
    for recorder in recorders:
        recorder.attach(simulator, plan.core_hz, "led")
    simulator.run_until(2.2 / 8000)

    picture = np.zeros((4, 16, 3), int)
    picture[..., 0] = np.arange(16) * 17
    for recorder in recorders:
        frames = testing.judge(plan, recorder.trace(), moving=True).frames()
        assert len(frames) == 2
        for number, frame in enumerate(frames):
            picture[..., 1] = 120 * number
            testing.assert_shows(frame, picture)


def test_times_are_those_of_the_simulator_and_a_glitch_is_left_out():
    m, count = counter()
    slow, glitch, seen = Signal(), Signal(), []
    m.d.comb += slow.eq(count[1])
    m.submodules.inner = inner = Module()
    inner.d.comb += glitch.eq(slow ^ count[1])

    async def watch(ctx):
        async for (level,) in ctx.changed(glitch):
            seen.append(level)

    simulator = simulator_of(m)
    simulator.add_process(watch)
    recorder = PinRecorder(SimpleNamespace(LAT=count[1], r1=glitch)).attach(simulator, "1 MHz")
    simulator.run_until(7e-6)
    trace = recorder.trace()
    assert 1 in seen and not trace.level("r1").any()
    assert (changes_us(trace, "lat"), trace.end) == ([1.5, 3.5, 5.5], 6_500_000)
    simulator.reset()
    simulator.run_until(3e-6)
    assert changes_us(recorder.trace(), "lat") == [1.5]


def test_a_forwarded_clock_is_recorded_on_both_edges():
    m, count = counter()
    port = io.SimulationPort("o", 1)
    m.d.comb += port.o.eq(~ClockSignal())
    simulator = simulator_of(m)
    recorder = PinRecorder({"clk": port, "a": count[0]}).attach(simulator, 1e6, both_edges=True)
    simulator.run_until(2.9e-6)
    assert changes_us(recorder.trace(), "clk") == [0.5, 1, 1.5, 2, 2.5]
    assert changes_us(recorder.trace(), "a") == [0.5, 1.5, 2.5]


def test_it_neither_keeps_a_simulation_running_nor_counts_a_reset_as_a_tick():
    m, count = counter()
    m.domains.sync = domain = ClockDomain(async_reset=True)

    async def bench(ctx):
        await ctx.delay(0.2e-6)
        ctx.set(domain.rst, 1)
        ctx.set(domain.rst, 0)
        await ctx.delay(2.5e-6)

    simulator = simulator_of(m)
    simulator.add_testbench(bench)
    recorder = PinRecorder({"a": count[0]}).attach(simulator, 1e6, domain)
    simulator.run()
    assert changes_us(recorder.trace(), "a") == [0.5, 1.5]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({"clck": Signal()},), 'Did you mean "clk"'),
        (({"j1_r3": Signal()},), "Did you mean"),
        (({"oe": Signal(), "OE": Signal()},), "given twice"),
        (({"a": Signal(2)},), "has 2 bits"),
        (({"a": io.SimulationPort("i", 1)},), "cannot be read"),
        (({},), "names no pin"),
        ((Signal(3),), "`names` goes with"),
        ((Signal(3), ["a", "b"]), "2 names for 3 pins"),
    ],
)
def test_bad_pins_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        PinRecorder(*arguments)


def test_misuse_is_explained():
    m, count = counter()
    simulator, recorder = simulator_of(m), PinRecorder({"a": count[0]})
    with pytest.raises(InputError, match="Attach the recorder"):
        recorder.trace()
    with pytest.raises(InputError, match="not the period"):
        recorder.attach(simulator, 1e-6)
    recorder.attach(simulator, 1e6, "video")
    with pytest.raises(InputError, match="attached already"):
        recorder.attach(simulator, 1e6)
    with pytest.raises(InputError, match='no clock domain "video"'):
        simulator.run_until(1e-6)
