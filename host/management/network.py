"""Datagrams to any address or out of any interface, and the route to one card."""

import select
import socket
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from enum import Enum, auto
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple, Protocol

import ifaddr

from rxcard.config.errors import ToolError
from rxcard.config.inputs import CONTROL_PORT
from rxcard.host.channels import LARGEST_DATAGRAM

EVERYONE = "255.255.255.255"


class Peer(NamedTuple):
    """Where a datagram goes, or where one came from."""

    host: str
    port: int = CONTROL_PORT
    via: str = ""
    """For a broadcast, this machine's address on the interface that it leaves by."""

    def __str__(self) -> str:
        return f"every card beside {self.via}" if self.via else f"{self.host}:{self.port}"


class Network(Protocol):
    """UDP, and the clock by which its answers are awaited."""

    @property
    def now_s(self) -> float: ...

    @property
    def interfaces(self) -> Sequence[IPv4Interface]:
        """This machine's addresses, but for those of loopback."""
        ...

    def send(self, data: bytes, peer: Peer) -> None:
        """Raises OSError if there is no way there."""
        ...

    def receive(self, timeout_s: float) -> tuple[bytes, Peer] | None: ...


class UdpNetwork:
    """This machine's network.

    A broadcast leaves by the interface to whose address its socket is bound, but such a socket
    hears no broadcasts. So each interface has a socket beside the unbound one, all on one port.
    """

    def __init__(self) -> None:
        unbound = _socket()
        unbound.bind(("", 0))
        # Only now, or the system might have picked a port that another program shares.
        unbound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._port = unbound.getsockname()[1]
        self._sockets = {"": unbound}

    @property
    def now_s(self) -> float:
        return time.monotonic()

    @property
    def interfaces(self) -> Sequence[IPv4Interface]:
        """Looked up anew each time, since a cable may be plugged in during `--watch`."""
        ours = (ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if ip.is_IPv4)
        found = (IPv4Interface(f"{ip.ip}/{ip.network_prefix}") for ip in ours)
        return [interface for interface in found if not interface.ip.is_loopback]

    def send(self, data: bytes, peer: Peer) -> None:
        if peer.via not in self._sockets:
            self._sockets[peer.via] = self._bound_to(peer.via)
        with suppress(BlockingIOError):  # A full queue loses it, as the network might.
            self._sockets[peer.via].sendto(data, (peer.host, peer.port))

    def receive(self, timeout_s: float) -> tuple[bytes, Peer] | None:
        for ready in select.select(list(self._sockets.values()), [], [], timeout_s)[0]:
            try:
                data, (host, port) = ready.recvfrom(LARGEST_DATAGRAM)
            except OSError:  # Windows tells here of a closed port, and of a datagram too long.
                continue
            return data, Peer(host, port)
        return None

    def close(self) -> None:
        for each in self._sockets.values():
            each.close()

    def _bound_to(self, address: str) -> socket.socket:
        bound = _socket()
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind((address, self._port))
        except OSError:
            bound.close()
            raise
        return bound


@contextmanager
def opened_network() -> Iterator[Network]:
    with closing(UdpNetwork()) as network:
        yield network


def _socket() -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    made.setblocking(False)
    return made


def broadcasts(network: Network, ports: Iterable[int]) -> list[Peer]:
    """One to each port, out of each interface."""
    interfaces = network.interfaces
    return [Peer(EVERYONE, port, str(each.ip)) for port in ports for each in interfaces]


def is_broadcast(network: Network, peer: Peer) -> bool:
    subnets = (each.network for each in network.interfaces if each.network.num_addresses > 2)
    return peer.host in (EVERYONE, *(str(subnet.broadcast_address) for subnet in subnets))


def is_nearby(network: Network, host: str) -> bool:
    """Whether it lies in a subnet of this machine."""
    return any(IPv4Address(host) in each.network for each in network.interfaces)


def send_to_each(network: Network, datagrams: Iterable[tuple[bytes, Peer]]) -> None:
    """It is enough that one of them leaves: a machine may well have an interface that is down."""
    is_sent, cause = False, "this machine has no IPv4 address"
    for data, peer in datagrams:
        try:
            network.send(data, peer)
            is_sent = True
        except OSError as error:
            cause = f"cannot send to {peer}: {error.strerror}"
    if not is_sent:
        raise NoAnswerError(cause, remedy="Give this machine an address on the card's network.")


class NoAnswerError(ToolError):
    """A card is out of reach. The last order to it may have been carried out, or not."""


class Reach(Enum):
    """How far a route may follow its card to a new address."""

    PINNED = auto()
    """Not at all. It leads through a tunnel, or to `rxcard serve`, and the card's own address means
    nothing on this side of that."""
    UNICAST = auto()
    """To an address that is known. The user has named one, so nothing is broadcast."""
    BROADCAST = auto()


class Route:
    """The peers at which one card is tried, as a `TimedChannel`."""

    def __init__(self, network: Network, peers: Iterable[Peer], reach: Reach) -> None:
        self.network, self.reach, self._peers = network, reach, list(dict.fromkeys(peers))
        self.name = " or ".join(map(str, self._peers))

    @property
    def now_s(self) -> float:
        return self.network.now_s

    @property
    def is_direct(self) -> bool:
        """Whether an answer on it shows that the card can be reached without a broadcast."""
        return not any(is_broadcast(self.network, peer) for peer in self._peers)

    def send(self, data: bytes) -> None:
        send_to_each(self.network, ((data, peer) for peer in self._peers))

    def receive(self, timeout_s: float) -> bytes:
        arrived = self.network.receive(timeout_s)
        return arrived[0] if arrived else b""

    def only(self, peer: Peer) -> "Route":
        return self if self.reach is Reach.PINNED else Route(self.network, [peer], self.reach)

    def widened(self, host: str | None = None, port: int = CONTROL_PORT) -> "Route":
        """Wherever the card may turn up: where it was, at this host and port, or anywhere."""
        if self.reach is Reach.PINNED:
            return self
        peers = [*self._peers, *(peer._replace(port=port) for peer in self._peers)]
        peers += [Peer(host, port)] if host else []
        if self.reach is Reach.BROADCAST:
            peers += broadcasts(self.network, {port, *(peer.port for peer in peers)})
        return Route(self.network, peers, self.reach)
