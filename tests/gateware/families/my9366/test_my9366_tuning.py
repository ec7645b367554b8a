"""Changes at run time, on the driver alone."""

import numpy as np
from amaranth import Cat, Module, Signal

from rxcard.gateware.families.my9366 import DRIVER
from rxcard.sim.judge import judge
from rxcard.sim.trace import Trace
from support.bench import record
from support.chip_walls import my9366_wall

LOCKED = 0xF << 10 | 1 << 8


def test_a_new_gain_and_more_blanking_break_no_rule():
    timing = "frame_rate = 4000\nrefresh = 4000\ngray_bits = 8"
    plan = my9366_wall(panel='rext = "1.3 kOhm"', timing=timing)
    driver, frame = DRIVER(plan.drive, tunable=True), int(plan.core_hz / plan.drive.frame_rate_hz)
    pins = {"clk": driver.clk, "lat": driver.lat, "oe": driver.oe, "a": driver.address[0]}
    pins |= {f"j1_{c}{n + 1}": driver.data[n][i] for n in (0, 1) for i, c in enumerate("rgb")}

    def drive(ctx, cycle):
        if cycle == 0:
            for high in (driver.has_frame, driver.lines.ready, driver.pixels.valid):
                ctx.set(high, 1)
            ctx.set(driver.pixels.payload.color, [255] * 3)
            ctx.set(driver.update.payload, {"word": 5 << 29 | LOCKED ^ 1 << 10 | 18, "pin": 1})
        # The update comes in the middle of the first command.
        if cycle in (300, 301):
            ctx.set(driver.update.valid, cycle == 300)
        if cycle == frame:
            ctx.set(driver.extra_blanking, 100)

    top = Module()
    top.submodules.driver = driver
    watched = Signal(len(pins) + 1)
    top.d.comb += watched.eq(Cat(*pins.values(), driver.underrun))
    *levels, underruns = (np.array(record(top, 4 * frame, [watched], drive)) >> range(11) & 1).T
    times = [int(n * 10**12 / plan.core_hz) for n in range(4 * frame + 1)]
    trace = Trace.from_levels(times[:-1], dict(zip(pins, levels, strict=True)), times[-1])
    result = judge(trace, plan, row_off_ps=500_000)
    assert result.violations == [] and not underruns.any()
    held = {pin: int(chips[0][0]) for pin, chips in result.observation.registers.items()}
    # 19/64 of 10 mA is under 3 mA, so bit 7 follows. The scan and the refresh mode stay.
    assert held["j1_g1"] == 5 << 29 | 1 << 10 | 1 << 8 | 1 << 7 | 18
    assert held["j1_r1"] == 1 << 10 | 1 << 8 | 63
    extra_cycles = plan.core_hz / result.frame_rate_hz - frame
    assert 100 < extra_cycles <= 200 + 2 * plan.drive.schedule.clocks.gray_ticks
