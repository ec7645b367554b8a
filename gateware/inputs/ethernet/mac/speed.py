"""Tell the link's speed from the PHY's clock, which needs neither MDIO nor in-band status."""

from fractions import Fraction
from math import ceil

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import Out

from rxcard.gateware.inputs.ethernet.delay import delayed
from rxcard.gateware.inputs.ethernet.rgmii import DOMAIN
from rxcard.gateware.timer import Timer

_DIVIDER_BITS = 4
_BETWEEN_SPEEDS_HZ = 56_000_000


class SpeedMeter(wiring.Component):
    """Time 16 cycles of the "rgmii" clock with `sync`. `gigabit` is in the "rgmii" domain."""

    gigabit: Signal

    def __init__(self, core_hz: Fraction) -> None:
        self._limit_cycles = ceil(core_hz * 2**_DIVIDER_BITS / _BETWEEN_SPEEDS_HZ)
        super().__init__({"gigabit": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        divider, slow_clock, fast = Signal(_DIVIDER_BITS + 1), Signal(), Signal(init=1)
        m.d[DOMAIN] += divider.eq(divider + 1)
        m.submodules.clock = FFSynchronizer(divider[-1], slow_clock)
        m.submodules.verdict = FFSynchronizer(fast, self.gigabit, o_domain=DOMAIN, init=1)

        timer = Timer(m, self._limit_cycles, first=self._limit_cycles)
        with m.If(slow_clock != delayed(m, slow_clock)):
            timer.start(self._limit_cycles)
            m.d.sync += fast.eq(~timer.expires)
        return m
