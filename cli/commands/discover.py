"""`rxcard discover`."""

from typing import Any

from rxcard.cli.options import AsJson, CardChoice, Timeout
from rxcard.cli.terminal import print_json, print_table, tell

_HEADER = ("Name", "Address", "MAC address", "Board", "Gateware", "State")
_SOURCES = {"dhcp": " by DHCP", "link_local": ", link-local"}
_NEWS = {
    "on_trial": "on trial",
    "undone": "undid the last change",
    "flash_fault": "flash fault",
    "memory_faulty": "memory faulty",
}


def discover(to: CardChoice = None, timeout: Timeout = None, as_json: AsJson = False) -> None:
    """List the cards on this machine's networks, whatever their addresses."""
    from rxcard import api

    cards = api.discover(to, timeout=timeout)
    if as_json:
        print_json({"cards": cards})
    elif cards:
        print_table(map(_row, cards), _HEADER)
    else:
        tell("No card answers. Check the cable, and that no firewall drops the answers.")


def _row(card: dict[str, Any]) -> list[str]:
    size = f"{card['width']}x{card['height']}" if card["width"] else "has a wall"
    if card["gateware"] == "fixed":
        return ["-", card["address"], "-", "-", "fixed", size]
    source = _SOURCES.get(card["address_source"], "")
    address = (
        f"{card['address']}/{card['prefix_length']}{source}" if card["address"] else "none yet"
    )
    state = [size if card["configured"] else "no wall", *["no key"] * (not card["keyed"])]
    state += [news for flag, news in _NEWS.items() if card[flag]]
    gateware = f"universal {card['version']}"
    return [card["name"], address, card["mac"], card["board"], gateware, ", ".join(state)]
