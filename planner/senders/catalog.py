"""The senders by name, and the ways in which one can feed a wall."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rxcard.config.errors import InputError, suggest
from rxcard.config.inputs import PROTOCOL_TITLES, Ethernet, Serial
from rxcard.config.section import fold, quote
from rxcard.planner.ethernet import plan_ethernet
from rxcard.planner.senders.fpp import FPP
from rxcard.planner.senders.ledfx import LEDFX
from rxcard.planner.senders.settings import DHCP_ADDRESS, Destination, Obstacle, Sender, SenderSetup
from rxcard.planner.senders.wled import WLED
from rxcard.planner.senders.xlights import XLIGHTS
from rxcard.planner.serial import plan_serial

SENDERS = {"xlights": XLIGHTS, "fpp": FPP, "ledfx": LEDFX, "wled": WLED}
_EXAMPLE_ADDRESS, _COMMON_BAUD = "192.0.2.50", 1_000_000


def sender_name(typed: str, key: str = "") -> str:
    """The key in `SENDERS` of a name that the user typed."""
    for name in SENDERS:
        if fold(name) == fold(typed):
            return name
    titles = [sender.title for sender in SENDERS.values()]
    raise InputError(
        f"{quote(typed)} is not a known sender", remedy=suggest(typed, titles), key=key
    )


def setups(sender: Sender, card: Destination) -> list[SenderSetup]:
    """A setup for each of the wall's protocols that the sender speaks.

    If none of them works, one more says what the wall file would have to gain.
    """
    listed = [name for name in sender.protocols if name in card.inputs.frame_rates_hz]
    found = [_set_up(sender, card, protocol) for protocol in listed]
    if any(not setup.obstacles for setup in found):
        return found
    others = [setup for setup in _unlisted(sender, card) if setup.protocol not in listed]
    fixable = [setup for setup in others if setup.is_within_reach]
    if advice := (found + fixable[:1]) or others[:1]:
        return advice
    return [
        SenderSetup("ddp", obstacles=[Obstacle(f"The {card.target.name} has no Ethernet port")])
    ]


def senders_summary(card: Destination) -> dict[str, Any]:
    """The `senders` of `rxcard plan --json`."""
    return {
        name: [setup.summary() for setup in setups(sender, card)]
        for name, sender in SENDERS.items()
    }


def _set_up(sender: Sender, card: Destination, protocol: str) -> SenderSetup:
    setup, ethernet = sender.protocols[protocol](card, protocol), card.inputs.ethernet
    if ethernet and protocol in ethernet.protocols:
        if ethernet.sender and protocol != "colorlight":
            setup.notes.append(
                f"It must run at {ethernet.sender}, which is the wall's only sender."
            )
        if any(DHCP_ADDRESS in page.values() for page in setup.pages.values()):
            setup.notes.append("Have the DHCP server reserve that address, or it may change.")
        if card.write_limit and not sender.paces:
            setup.notes.append("It does not pace its packets, which this card needs. FPP does.")
    return setup


def _unlisted(sender: Sender, card: Destination) -> Iterator[SenderSetup]:
    """The setups for DDP and Adalight, as if the wall had them, on boards that have their link."""
    inputs, window, target = card.inputs, card.window, card.target
    for protocol, name in (("ddp", "ethernet"), ("adalight", "serial")):
        if protocol not in sender.protocols:
            continue
        with suppress(InputError):
            if link := getattr(inputs, name):
                keys = {f"input.{name}.protocols": [*link.protocols, protocol]}
                missing = Obstacle(f"The wall does not list {PROTOCOL_TITLES[protocol]}", keys)
            elif name == "ethernet":
                section = Ethernet.model_validate({"address": _EXAMPLE_ADDRESS})
                link = plan_ethernet(section, window, target)
                cause = "The wall has no Ethernet input, which needs an address in your network"
                missing = Obstacle(cause, {"input.ethernet.address": _EXAMPLE_ADDRESS})
            else:
                link = plan_serial(Serial(baud=_COMMON_BAUD), window, target)
                keys = {"input.serial.baud": _COMMON_BAUD}
                missing = Obstacle("The wall has no serial input", keys)
            rates = {protocol: card.frame_rate_hz} | inputs.frame_rates_hz
            supposed = replace(card, inputs=replace(inputs, frame_rates_hz=rates, **{name: link}))
            setup = sender.protocols[protocol](supposed, protocol)
            if setup.is_within_reach:
                setup.obstacles.insert(0, missing)
            yield setup
