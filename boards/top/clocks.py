"""The PLL, and the clock domains that hang on it."""

from collections.abc import Mapping
from fractions import Fraction
from math import ceil
from typing import Any

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    Module,
    Signal,
    Value,
)
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from rxcard.boards.fpgas import find_package
from rxcard.boards.pll import ECP5_OUTPUTS, Ecp5Dividers, Ice40Dividers
from rxcard.boards.top.pads import PIN_DOMAIN
from rxcard.boards.top.platform import CardPlatform
from rxcard.gateware.store.sdram.interface import DOMAIN
from rxcard.planner.store.sdram import SdramPlan

STARTUP_S = Fraction(15, 1_000_000)
"""iCE40 block RAM reads as zeros for some 3 us after configuration. This also outlasts a lock
signal that flickers."""


class ClockGenerator(Elaboratable):
    """Drives `sync` from the board's oscillator, and on ECP5 further clocks from further PLLs.

    Those are the SDRAM's two, and `others_hz`, which a user's design asks for.

    Every domain is held in reset until the PLLs have been locked for `STARTUP_S`. A loss of lock
    raises `halted` and the resets at once, with no clock edge needed. The parent module must add
    `domains`. Each pulse of `phase_step` delays the SDRAM's clock pin by one of the PLL's steps.
    """

    def __init__(
        self, core_hz: Fraction, sdram: SdramPlan | None, others_hz: Mapping[str, Fraction]
    ) -> None:
        self._sdram = sdram
        self._others = list(others_hz)
        self._rates = {"sync": core_hz, **others_hz}
        if sdram:
            self._rates |= dict.fromkeys((DOMAIN, PIN_DOMAIN), sdram.clock_hz)
        self.domains = [ClockDomain(name) for name in self._rates]
        self.halted = Signal(init=1)
        self.phase_step = Signal()

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        clocks = {name: Signal(name=f"{name}_clock") for name in self._rates}
        locked = self._add_source(m, platform, clocks)

        m.domains.startup = ClockDomain(async_reset=True, local=True)
        m.d.comb += ClockSignal("startup").eq(clocks["sync"])
        m.submodules.lock = ResetSynchronizer(~locked, domain="startup")
        timer = Signal(ceil(STARTUP_S * self._rates["sync"]).bit_length() + 1)
        m.d.startup += [timer.eq(timer + ~timer[-1]), self.halted.eq(~timer[-1])]

        for name in self._rates:
            m.d.comb += ClockSignal(name).eq(clocks[name])
            if name == PIN_DOMAIN:  # It holds no logic.
                continue
            platform.time_clock("core" if name == "sync" else name, self._rates[name])
            m.submodules[f"{name}_reset"] = ResetSynchronizer(self.halted, domain=name)
        return m

    def _add_source(self, m: Module, platform: CardPlatform, clocks: dict[str, Signal]) -> Value:
        """Drive `clocks`, and return the signal that says they are steady."""
        board = platform.board
        dividers = board.pll_for(self._rates["sync"], "timing.core_clock")
        port, locked = platform.pad("clock"), Signal()

        pll_pads = find_package(board.fpga, board.package).pll_pads
        if isinstance(dividers, Ice40Dividers) and board.clock.pin in pll_pads:
            # This pad's input path is the PLL's output path, so only the PLL can read it.
            m.submodules.pll = _ice40_pll(dividers, clocks["sync"], locked, i_PACKAGEPIN=port.io)
            return locked

        m.submodules.oscillator = oscillator = io.Buffer(io.Direction.Input, port)
        if isinstance(dividers, Ice40Dividers):
            m.submodules.pll = _ice40_pll(
                dividers, clocks["sync"], locked, i_REFERENCECLK=oscillator.i
            )
        elif isinstance(dividers, Ecp5Dividers):
            m.submodules.pll = _ecp5_pll(dividers, oscillator.i, [(clocks["sync"], 0)], locked)
        else:
            m.d.comb += [clocks["sync"].eq(oscillator.i), locked.eq(1)]

        locks = [locked]
        for name in [*self._others, *[DOMAIN] * bool(self._sdram)]:
            dividers = board.pll_for(self._rates[name], f"clocks.{name}")
            assert isinstance(dividers, Ecp5Dividers)
            outputs, step = [(clocks[name], 0)], None
            if self._sdram and name == DOMAIN:
                outputs.append((clocks[PIN_DOMAIN], self._sdram.phase_degrees))
                step = self.phase_step if self._sdram.sweep.steps else None
            locks.append(Signal(name=f"{name}_locked"))
            pll = _ecp5_pll(dividers, oscillator.i, outputs, locks[-1], step)
            m.submodules[f"{name}_pll"] = pll
        return Cat(locks).all()


def _ice40_pll(dividers: Ice40Dividers, clock: Signal, locked: Signal, **source: Any) -> Instance:
    return Instance(
        "SB_PLL40_PAD" if "i_PACKAGEPIN" in source else "SB_PLL40_CORE",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=Const(dividers.divr, 4),
        p_DIVF=Const(dividers.divf, 7),
        p_DIVQ=Const(dividers.divq, 3),
        p_FILTER_RANGE=Const(dividers.filter_range, 3),
        i_RESETB=Const(1),
        i_BYPASS=Const(0),
        o_PLLOUTGLOBAL=clock,
        o_LOCK=locked,
        **source,
    )


def _ecp5_pll(
    dividers: Ecp5Dividers,
    source: Value,
    outputs: list[tuple[Signal, int]],
    locked: Signal,
    phase_step: Signal | None = None,
) -> Instance:
    """Each output is a clock, and the degrees by which it lags. `phase_step` moves the last."""
    feedback = Signal()
    wiring: dict[str, Any] = {}
    stages = [("CLKOP", feedback, dividers.clkop_div, 0)]
    for name, (clock, degrees) in zip(ECP5_OUTPUTS, outputs, strict=False):
        stages.append((name, clock, dividers.clkos_div, degrees))
    for name, clock, divider, degrees in stages:
        vco_periods, eighths = divmod(round(degrees * divider / 45), 8)
        wiring |= {
            f"p_{name}_ENABLE": "ENABLED",
            f"p_{name}_DIV": divider,
            f"p_{name}_CPHASE": divider - 1 + vco_periods,
            f"p_{name}_FPHASE": eighths,
            f"o_{name}": clock,
        }
    if phase_step is not None:
        selected = Const(len(outputs) - 1, 2)
        wiring |= {
            "p_DPHASE_SOURCE": "ENABLED",
            "i_PHASESEL0": selected[0],
            "i_PHASESEL1": selected[1],
            "i_PHASEDIR": Const(0),  # Later, so that no period of the clock is cut short
            "i_PHASESTEP": phase_step,
            "i_PHASELOADREG": Const(0),
        }
    return Instance(
        "EHXPLLL",
        # The loop filter that ecppll chooses for every setting
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=dividers.clki_div,
        p_CLKFB_DIV=1,
        p_FEEDBK_PATH="CLKOP",
        i_CLKI=source,
        i_CLKFB=feedback,
        i_RST=Const(0),
        i_STDBY=Const(0),
        o_LOCK=locked,
        **wiring,
    )
