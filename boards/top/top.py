"""The top level: a design, its clocks, and a module for each group of pads."""

from fractions import Fraction
from typing import Any, cast

from amaranth import DomainRenamer, Elaboratable, Module, ResetSignal

from rxcard.boards.top.clocks import ClockGenerator
from rxcard.boards.top.extra import ExtraPads, pll_clocks
from rxcard.boards.top.input_pads import InputPads
from rxcard.boards.top.pads import (
    ButtonPad,
    FlashPads,
    HeldPads,
    LedPad,
    PanelPads,
    RgmiiPads,
    SdramPads,
    SerialPads,
)
from rxcard.boards.top.platform import CardPlatform
from rxcard.gateware.card import Card
from rxcard.gateware.design import Design
from rxcard.gateware.universal_card import UniversalCard
from rxcard.planner.plan import Plan
from rxcard.planner.store.universal import universal_sdram


class Top(Elaboratable):
    """Joins a component to a board: a card, the probe, or a user's design.

    Each of the `Design`'s ports that the board has pins for gets a module of pads. To add a kind of
    port, write a module that takes its pins with `platform.pad(...)`, and add it here.
    """

    def __init__(self, component: Any, core_hz: Fraction, plan: Plan | None = None) -> None:
        self._plan = plan
        self._component = component
        self._core_hz = core_hz

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        design = Design(self._component, platform, self._plan)
        m.submodules.card = design.fragment
        file, ports, card = platform.board.file, design.ports, design.card
        if isinstance(card, UniversalCard):
            plan, sdram, phy = None, universal_sdram(card.target), 0
        else:
            plan = card and cast(Card, card).plan
            sdram = plan and plan.store.sdram
            phy = plan.inputs.ethernet.port if plan and plan.inputs.ethernet else None
        sdram = sdram if "sdram" in ports else None
        others_hz = pll_clocks(design, platform.board)
        m.submodules.clocks = clocks = ClockGenerator(self._core_hz, sdram, others_hz)
        m.submodules.extra = extra = ExtraPads(design, clocks.halted)
        m.domains += [*clocks.domains, *extra.domains]
        if "video" in ports or "spi" in ports:
            m.submodules.inputs = inputs = InputPads(design, plan, platform.board, clocks.halted)
            m.domains += inputs.domains
            platform.board = inputs.rest_of(platform.board)

        # Another domain's reset rises with `halted`, and falls in step with its own clock.
        dark = clocks.halted if design.domain == "sync" else ResetSignal()
        m.submodules.panel = DomainRenamer(design.domain)(PanelPads(design.pins, dark))
        m.submodules.held = HeldPads()
        if sdram:
            m.submodules.sdram = SdramPads(ports["sdram"])
            m.d.comb += clocks.phase_step.eq(ports["phase_step"])
        if phy is not None and "rgmii" in ports:
            rgmii = RgmiiPads(ports["rgmii"], phy, clocks.halted)
            m.submodules.rgmii = rgmii
            m.domains += rgmii.domain
        if "flash" in ports:
            m.submodules.flash = FlashPads(ports["flash"])
        replaced: tuple[str, ...] = ()
        if file.serial and "serial" in ports:
            m.submodules.serial = SerialPads(ports["serial"])
            replaced = file.serial.replaces
        if file.led and "heartbeat" in ports and "led" not in replaced:
            m.submodules.led = LedPad(ports["heartbeat"], file.led.open_drain)
        if file.button and "button" in ports and "button" not in replaced:
            m.submodules.button = ButtonPad(ports["button"])
        return m
