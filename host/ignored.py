"""Explains why a wall stays black, from its card's counts of the packets that it ignored."""

from ipaddress import IPv4Address
from typing import NamedTuple

from rxcard.config.inputs import PROTOCOL_TITLES, UDP_PORTS, UNIVERSES, CanvasWindow
from rxcard.host.controller import ControlClient
from rxcard.planner.control import Code, Message, Reason
from rxcard.planner.ethernet import EthernetPlan
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import CardRegister


class Ignored(NamedTuple):
    """The packets that a card has ignored for one reason, since it was powered."""

    reason: str
    packets: int
    last: int
    """What the last such packet was for, such as its universe. `Reason` says which number."""
    text: str


def read_ignored(controller: ControlClient, plan: Plan) -> list[Ignored]:
    """The reasons that have a count, the commonest first. Older cards have none."""
    ethernet = plan.inputs.ethernet
    if ethernet is None:
        return []
    counts = controller.ask_if_known(
        [Message(Code.READ, CardRegister.IGNORED, 0, n) for n in Reason]
    )
    packets = {reason: count for reason, count in zip(Reason, counts, strict=True) if count}
    numbers = controller.ask([Message(Code.READ, CardRegister.LAST_IGNORED, 0, n) for n in packets])
    window = plan.inputs.window
    mac = "which `rxcard discover` shows" if plan.wall.is_universal else ethernet.mac.hex(":")
    found = [
        Ignored(reason.name.lower(), count, last, explain(reason, last, ethernet, window, mac))
        for (reason, count), last in zip(packets.items(), numbers, strict=True)
    ]
    return sorted(found, key=lambda ignored: -ignored.packets)


def explain(
    reason: Reason, last: int, ethernet: EthernetPlan, window: CanvasWindow, mac: str
) -> str:
    """What has come, what the wall takes, and what to change."""
    match reason:
        case Reason.PROTOCOL:
            return _other_protocol(last, ethernet)
        case Reason.ADDRESS if ethernet.uses_dhcp:
            return (
                f"Pixels for {IPv4Address(last)} have been arriving, with an IP or MAC address "
                "that is not the card's. `rxcard discover` shows the address that DHCP gave it."
            )
        case Reason.ADDRESS if last == int(ethernet.address.ip):
            return (
                f"Pixels for {ethernet.address.ip} have been arriving with a MAC address that is "
                f"not the card's, {mac}. Another device may have that IP address."
            )
        case Reason.ADDRESS:
            return (
                f"Pixels for {IPv4Address(last)} have been arriving, and the card is "
                f"{ethernet.address}. Change the sender's address, or input.ethernet.address."
            )
        case Reason.SENDER:
            return (
                f"Pixels from {IPv4Address(last)} have been arriving, and the card listens only "
                f"to {ethernet.sender}. Change input.ethernet.sender, or remove it."
            )
        case Reason.ARTNET_UNIVERSE:
            return _other_universe("artnet", last, ethernet)
        case Reason.SACN_UNIVERSE:
            return _other_universe("sacn", last, ethernet)
        case Reason.DDP_OFFSET:
            return _other_offset(last, ethernet, window)
        case Reason.DDP_DESTINATION:
            return (
                f"DDP for destination {last} has been arriving, and the card takes 1 and 255. "
                "Set the sender's destination ID to 1."
            )
        case Reason.COLORLIGHT_ROW:
            return (
                f"Colorlight pixels for row {last >> 16}, from column {last & 0xFFFF}, have been "
                f"arriving, and the wall takes {_place(window)}."
            )


def _other_protocol(port: int, ethernet: EthernetPlan) -> str:
    name = next((name for name, own in UDP_PORTS.items() if own == port), "colorlight")
    taken = " and ".join(PROTOCOL_TITLES[own] for own in ethernet.protocols)
    return (
        f"{PROTOCOL_TITLES[name]} has been arriving, and the card takes "
        f"{f'only {taken}' if taken else 'no pixels'}. "
        f'Add "{name}" to input.ethernet.protocols, or change the sender\'s protocol.'
    )


def _other_universe(protocol: str, universe: int, ethernet: EthernetPlan) -> str:
    own, first = ethernet.universes_of[protocol], ethernet.first_universe_of[protocol]
    text = (
        f"{PROTOCOL_TITLES[protocol]} universe {universe} has been arriving, "
        f"and the wall starts at {own[0]} and ends at {own[-1]}."
    )
    if universe < first and universe in UNIVERSES[protocol]:
        # Only the last universe is known, and the sender's first may be lower still.
        return (
            f"{text} Start the sender at {first}, or set "
            f"input.ethernet.{protocol}_first_universe to the sender's first."
        )
    return f"{text} Unless it is for another card, check the sender's first universe and size."


def _other_offset(offset: int, ethernet: EthernetPlan, window: CanvasWindow) -> str:
    start, stop = (
        ethernet.ddp_offset + pixel * window.pixel_bytes
        for pixel in (window.pixels.start, window.pixels.stop)
    )
    if start <= offset < stop:
        return (
            f"DDP offset {offset} has been arriving, which lies on the canvas beside the wall. "
            f"The wall takes {_place(window)}."
        )
    return (
        f"DDP offset {offset} has been arriving, and the wall starts at {start} and ends at "
        f"{stop - 1}. Unless it is for another card, check the sender's start channel and size, "
        "and input.ethernet.ddp_offset."
    )


def _place(window: CanvasWindow) -> str:
    right = window.x + window.width - 1
    return f"rows {window.y} to {window.bottom - 1} and columns {window.x} to {right}"
