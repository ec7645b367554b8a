"""Which cards there are, and which of them a wall file or `--to` means."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from ipaddress import IPv4Address
from typing import Any

from rxcard.config.errors import InputError, ToolError
from rxcard.config.files import plain_name
from rxcard.config.inputs import CONTROL_PORT
from rxcard.config.section import quote
from rxcard.host.channels import resolve
from rxcard.host.management.client import TIMEOUT_S, CardStatus, ManagementClient, hello_order
from rxcard.host.management.configuring import check_board, narrow
from rxcard.host.management.network import (
    EVERYONE,
    Network,
    NoAnswerError,
    Peer,
    Reach,
    Route,
    broadcasts,
    is_broadcast,
    opened_network,
    send_to_each,
)
from rxcard.planner.control import Code, Message
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import CardRegister, short_fingerprint
from rxcard.planner.universal.management import NO_KEY, CardFlags, Order

LISTEN_S = 0.6
"""A broadcast is repeated a dozen times in this, so a card is hardly ever missed."""
_FIRST_WAIT_S, _BACKOFF = 0.02, 1.15
_SECOND_ANSWER_S, _SECOND_ANSWER_TRIPS = 1, 10
"""How long a card that has answered in one protocol is given to answer in the other."""
_MOST_CARDS, _LONGEST_TIMEOUT_S = 4096, 3600
_ASK_SIZE = Message(Code.READ, CardRegister.SIZE)
_MAC = re.compile(
    r"[0-9a-f]{2}([:-]?)(?:[0-9a-f]{2}\1){4}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}"
)
_ADDRESS = re.compile(r"|localhost|[\d.]*\.[\d.]*(:.*)?|.*:\s*\d*|.*[/\\].*")
"""What is meant for an address, be it right or wrong, and so is no reason to broadcast."""
_SAY_WHICH = "Say which is meant, with --to."
_NO_CARD = "Check its power and its cable, and that no firewall drops its answers."


@dataclass
class FoundCard:
    """A card that has answered. A fixed one knows only the control protocol, and has no status."""

    source: Peer
    status: CardStatus | None = None
    size: tuple[int, int] | None = None
    heard_at: list[Peer] = field(default_factory=list)
    """The peers at which a HELLO reached it."""
    by_address: bool = False
    """Whether it was called at one address, with no broadcast."""

    @property
    def host(self) -> str | None:
        if self.status is None:
            return self.source.host
        return self.status.address and str(self.status.address.ip)

    @property
    def is_configured(self) -> bool:
        return bool(self.status and CardFlags.CONFIGURED in self.status.flags)

    def summary(self) -> dict[str, Any]:
        """One of the `cards` of `rxcard discover --json`."""
        width, height = self.size or (None, None)
        facts: dict[str, Any] = {"name": None, "address": self.host, "mac": None, "board": None}
        facts |= {"gateware": "fixed", "control_port": self.source.port}
        facts |= self.status.summary() if self.status else {}
        return facts | {"width": width, "height": height}

    def __str__(self) -> str:
        if self.status is None:
            return f"a fixed card ({self.host})"
        return f"{self.status.name} ({self.host or 'no address'}, {self.status.mac.hex(':')})"


def discover(network: Network, to: str | None, timeout_s: float | None = None) -> list[FoundCard]:
    """Every card on any of this machine's networks, or those that `to` means."""
    return _Search(network, [CONTROL_PORT], timeout_s, wants_sizes=True).cards(to)


def find_card(
    network: Network, to: str | None, plan: Plan | None = None, timeout_s: float | None = None
) -> FoundCard:
    """The one universal card that `to` means, or else the wall. Never a guess among several."""
    link, section = plan and plan.inputs.ethernet, plan and plan.wall.input.ethernet
    ports = [CONTROL_PORT, link.control_port if link else CONTROL_PORT]
    address = str(link.address.ip) if link and not link.uses_dhcp else None
    name = section.name if section else ""
    if to is None and address and IPv4Address(address).is_loopback:
        to = address
    cards = _Search(network, ports, timeout_s).cards(to, address)
    if not cards:
        where = "" if to is None else f" as {quote(to)}"
        raise NoAnswerError(f"no card answers{where}", remedy=_NO_CARD)

    def is_at_address(card: FoundCard) -> bool:
        return bool(address) and card.host == address

    clues: list[Callable[[FoundCard], object]] = [
        lambda card: is_at_address(card) and _is_called(card, name),
        lambda card: is_at_address(card) or _is_called(card, name),
        lambda card: card.status and plan and card.status.fingerprint == short_fingerprint(plan),
        lambda card: card.status and plan and card.status.is_board(plan.target.name),
        lambda card: card.status,
    ]
    fitting = (list(filter(clue, cards)) for clue in clues)  # The surest clue first.
    likely = cards if len(cards) == 1 else next(filter(None, fitting), cards)
    if len(likely) > 1:
        listed = ", ".join(map(str, likely[:8])) + ", ..." * (len(likely) > 8)
        raise InputError(f"{len(likely)} cards answer: {listed}", remedy=_SAY_WHICH)
    (card,) = likely
    if card.status is None:
        remedy = "Make it a universal one with `rxcard flash --persist`."
        raise InputError(f"the card at {card.host} has a fixed build", remedy=remedy)
    # The wall's own card may be switched off, and its neighbor must not get its wall.
    if to is None and name and card.status.given_name and not clues[1](card):
        remedy = "If it is meant all the same, name it with --to."
        raise InputError(f"no card is called {quote(name)}; there is {card}", remedy=remedy)
    if plan:
        check_board(card.status, plan)
    return card


def connect(
    network: Network, to: str | None, plan: Plan | None, key: bytes, timeout_s: float | None = None
) -> ManagementClient[Route]:
    """A client for the card that `find_card` gives. The card has been greeted, and has this key."""
    card = find_card(network, to, plan, timeout_s)
    assert card.status
    route = _route_to(network, card, card.status)
    client = ManagementClient(route, key, card.status.card, timeout_s or TIMEOUT_S)
    if client.hello() and not route.is_direct:
        narrow(client, client.status, only_nearby=True)
    return client


def destination(plan: Plan, to: str | None, port: int | None = None) -> str | None:
    """`to`, or the place of a card that gets its address by DHCP. `port` is a show protocol's."""
    link = plan.inputs.ethernet
    if to or not (link and link.uses_dhcp):
        return to
    with opened_network() as network:
        card = find_card(network, None, plan)
    if not (peer := card.status and card.status.peer):
        raise ToolError(f"the card {card} has no address yet", remedy="Try again in a moment.")
    return f"{peer.host}:{port or peer.port}"


def _route_to(network: Network, card: FoundCard, status: CardStatus) -> Route:
    """By unicast if that has been seen to work, or else by broadcast."""
    peer = min(card.heard_at, key=lambda peer: is_broadcast(network, peer))
    if not card.by_address:
        return Route(network, [peer], Reach.BROADCAST)
    is_own = peer.host == card.host and peer.port in (CONTROL_PORT, status.control_port)
    can_follow = is_own and not IPv4Address(peer.host).is_loopback
    return Route(network, [peer], Reach.UNICAST if can_follow else Reach.PINNED)


def _is_called(card: FoundCard, text: str) -> bool:
    if card.status is None:
        return False
    text, macs = plain_name(" ".join(text.split())), (card.status.mac.hex(), card.status.card.hex())
    is_mac = _MAC.fullmatch(text) and re.sub("[:.-]", "", text) in macs
    return bool(is_mac) or plain_name(card.status.name) == text


@dataclass(frozen=True)
class _Search:
    """A search for cards, at these ports unless the user names another."""

    network: Network
    ports: Sequence[int]
    timeout_s: float | None
    wants_sizes: bool = False

    def __post_init__(self) -> None:
        if self.timeout_s is not None and not 0 < self.timeout_s <= _LONGEST_TIMEOUT_S:
            cause = f"must be over 0 and at most {_LONGEST_TIMEOUT_S} s"
            raise InputError(cause, key="--timeout")

    def cards(self, to: str | None, expected: str | None = None) -> list[FoundCard]:
        """`to` is an address, or else a card's name or MAC address, or else a host's name.

        Without it, all cards are called, and so is the `expected` one, which may be past a router.
        """
        everyone = partial(broadcasts, self.network, set(self.ports))
        if to is None:
            return self._many([*everyone(), *(Peer(expected, p) for p in self.ports if expected)])
        is_mac = _MAC.fullmatch(text := to.strip().casefold())
        if not is_mac and _ADDRESS.fullmatch(text):
            return self._at(self._peers(to))
        heard = self._many(peers) if (peers := everyone()) else []
        if (called := [card for card in heard if _is_called(card, to)]) or is_mac:
            return called
        try:
            peers = self._peers(to)
        except InputError:
            return []
        return self._at(peers)

    def _peers(self, to: str) -> list[Peer]:
        return list(dict.fromkeys(Peer(*resolve(to, port)) for port in self.ports))

    def _at(self, peers: list[Peer]) -> list[FoundCard]:
        if peers[0].host == EVERYONE:
            return self._many(broadcasts(self.network, [peer.port for peer in peers]))
        return self._many(peers) if is_broadcast(self.network, peers[0]) else self._one(peers)

    def _many(self, peers: Sequence[Peer]) -> list[FoundCard]:
        roll = _Roll(self.network, peers)
        for _ in roll.listen(self.timeout_s or LISTEN_S):
            pass
        return roll.cards()

    def _one(self, peers: Sequence[Peer]) -> list[FoundCard]:
        """A card that answers only the control protocol is taken for a fixed one."""
        roll, first_s = _Roll(self.network, peers), None
        for waited_s in roll.listen(self.timeout_s or TIMEOUT_S):
            if not (roll.universal or roll.sizes):
                continue
            first_s = first_s or waited_s
            lacks_size = any(card.is_configured and not card.size for card in roll.cards())
            is_complete = roll.universal and not (self.wants_sizes and lacks_size)
            if is_complete or waited_s > _SECOND_ANSWER_S + _SECOND_ANSWER_TRIPS * first_s:
                break
        return [replace(card, by_address=True) for card in roll.cards()[:1]]


class _Roll:
    """The calls of one survey, and their answers."""

    def __init__(self, network: Network, peers: Sequence[Peer]) -> None:
        self.universal: dict[bytes, FoundCard] = {}
        self.sizes: dict[Peer, tuple[int, int]] = {}
        self._network = network
        self._hellos = {peer: hello_order() for peer in peers}

    def listen(self, listen_s: float) -> Iterator[float]:
        """Call again and again, in both protocols. Yields the time so far after each wait."""
        network, began_s, wait_s = self._network, self._network.now_s, _FIRST_WAIT_S
        calls = [(order.pack(NO_KEY), peer) for peer, order in self._hellos.items()]
        calls += [(_ASK_SIZE.pack(), peer) for peer in self._hellos]
        while network.now_s < (end_s := began_s + listen_s):
            send_to_each(network, calls)
            calls.reverse()  # A card that is busy with one call misses the next.
            again_s, wait_s = min(network.now_s + wait_s, end_s), wait_s * _BACKOFF
            while (left_s := again_s - network.now_s) > 0:
                if arrived := network.receive(left_s):
                    self._note(*arrived)
                yield network.now_s - began_s

    def _note(self, data: bytes, source: Peer) -> None:
        if len(self.universal) + len(self.sizes) >= _MOST_CARDS:
            return
        if (reply := Message.unpack(data)) and reply[:4] == _ASK_SIZE[:4]:
            self.sizes[source] = divmod(reply.value, 1 << 16)
        elif (answer := Order.unpack(data)) and (status := CardStatus.of(answer)):
            for peer in [p for p, order in self._hellos.items() if order.address == answer.address]:
                card = self.universal.setdefault(status.card, FoundCard(source))
                card.status = status
                card.heard_at += [peer] * (peer not in card.heard_at)

    def cards(self) -> list[FoundCard]:
        """Universal cards by their names, and then fixed ones by their addresses."""
        universal = sorted(self.universal.values(), key=str)
        sizes = {source.host: size for source, size in self.sizes.items()}
        for card in universal:
            # A broadcast is answered from 0.0.0.0, and a tunnel answers from its own end.
            size = sizes.get(card.source.host) or sizes.get(card.host or "")
            card.size = size if card.is_configured else None
        taken = {host for card in universal for host in (card.source.host, card.host)}
        fixed = [
            FoundCard(at, size=size) for at, size in self.sizes.items() if at.host not in taken
        ]
        return universal + sorted(fixed, key=lambda card: IPv4Address(card.source.host))
