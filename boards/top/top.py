"""The top level: a card, its clocks, and a module for each group of pads."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Protocol

from amaranth import Elaboratable, Module

from rxcard.boards.top.clocks import Clocks
from rxcard.boards.top.panel_pads import PanelPads
from rxcard.boards.top.platform import CardPlatform
from rxcard.boards.top.rgmii_pads import RgmiiPads
from rxcard.boards.top.sdram_pads import SdramPads
from rxcard.boards.top.serial_pads import SerialPads
from rxcard.boards.top.simple_pads import ButtonPad, HeldPads, LedPad
from rxcard.config.store import StorePlan


class CardPlan(Protocol):
    """What a build reads of `rxcard.config.plan.Plan`."""

    @property
    def core_hz(self) -> Fraction: ...

    @property
    def idle_levels(self) -> Mapping[str, int]: ...

    @property
    def store(self) -> StorePlan: ...

    def summary(self) -> Mapping[str, Any]: ...


class Top(Elaboratable):
    """Joins a card to a board.

    To give the card more pins, write a module that takes them with `platform.pad(...)`, and add
    it here. To give it another clock, pass that to `Clocks`.
    """

    def __init__(self, plan: CardPlan, card: Any) -> None:
        self._plan = plan
        self._card = card

    def elaborate(self, platform: CardPlatform) -> Module:
        m = Module()
        plan, file = self._plan, platform.board.file
        m.submodules.card = card = self._card
        if plan.store.sdram:
            m.submodules.sdram = SdramPads(card.sdram.pins)
        m.submodules.clocks = clocks = Clocks(plan.core_hz, plan.store.sdram)
        m.domains += clocks.domains

        m.submodules.panel = PanelPads(card.pins, plan.idle_levels, clocks.halted)
        m.submodules.held = HeldPads()
        if card.receiver and (link := card.receiver.ethernet):
            m.submodules.rgmii = rgmii = RgmiiPads(link.rgmii, link.port, clocks.halted)
            m.domains += rgmii.domain
        replaced: tuple[str, ...] = ()
        if file.serial and card.receiver and card.receiver.serial:
            m.submodules.serial = SerialPads(card.receiver.serial)
            replaced = file.serial.replaces
        if file.led and "led" not in replaced:
            m.submodules.led = LedPad(card.heartbeat, file.led.open_drain)
        if file.button and "button" not in replaced:
            m.submodules.button = ButtonPad(card.button)
        return m
