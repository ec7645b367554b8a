"""Where the host meets mock cards: a network with a clock of its own, or a port on loopback."""

import errno
import socket
import threading
import time
from contextlib import contextmanager
from ipaddress import IPv4Address, IPv4Interface

from rxcard.config.inputs import CONTROL_PORT
from rxcard.host.management.network import EVERYONE, Peer, Reach, Route
from rxcard.planner.universal.management import ORDER_MARK
from support.managed.lossy import InFlight, Mishaps

_WIRE_S = 25e-6


class MockNetwork:
    """One cable, with no router. It opens no socket, and its waits take no time.

    The cards' time runs `slowness` times slower than the host's.
    """

    def __init__(self, *cards, own="192.0.2.1/24", mishaps=None, slowness=1):
        self.cards, self.interfaces = list(cards), [IPv4Interface(own)]
        self.now_s = slowness * max((card.now_s for card in cards), default=0)
        self.sent_to = set()
        self.mishaps, self._slowness = mishaps or Mishaps(share=0), slowness
        self.meddle = lambda data: data
        self._in_flight = InFlight()

    def send(self, data, peer):
        self.sent_to.add(peer.host)
        if peer.host != EVERYONE and IPv4Address(peer.host) not in self.interfaces[0].network:
            raise OSError(errno.ENETUNREACH, "Network is unreachable")
        self._launch(self.now_s, data, peer, to_host=False)

    def receive(self, timeout_s):
        end_s = self.now_s + max(timeout_s, 1e-9)
        while self._in_flight.next_s <= end_s:
            self.now_s = self._in_flight.next_s
            data, peer, to_host = self._in_flight.pop()
            if to_host:
                return data, peer
            for card in self.cards:
                self._deliver(card, data, peer)
        self.now_s = end_s
        return None

    def close(self):
        pass

    def wait(self, seconds):
        self.now_s += seconds
        self._in_flight = InFlight()
        for card in self.cards:
            card.advance(self.now_s / self._slowness)

    def channel(self):
        """One that leads to every card, whatever its address."""
        return Route(self, [Peer(EVERYONE)], Reach.PINNED)

    def _deliver(self, card, data, peer):
        card.advance(now_s := self.now_s / self._slowness)
        own, subnet = str(card.address[0].ip), self.interfaces[0].network
        hosts = EVERYONE, str(subnet.broadcast_address), own
        is_heard = peer.host in hosts and peer.port in (CONTROL_PORT, card.port)
        if answered := is_heard and card.receive(data, now_s):
            is_anonymous = data.startswith(ORDER_MARK) and peer.host != own
            source = Peer("0.0.0.0" if is_anonymous else own, peer.port)
            self._launch(answered[1] * self._slowness, answered[0], source, to_host=True)

    def _launch(self, at_s, data, peer, *, to_host):
        for delay_s in self.mishaps.delays_s():
            self._in_flight.add(at_s + _WIRE_S + delay_s, (self.meddle(data), peer, to_host))


@contextmanager
def on_loopback(card):
    """Yields the card's "HOST:PORT". Its flash takes no time."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))

        def serve():
            skipped_s = -time.monotonic()
            while (arrived := port.recvfrom(2048))[0]:
                if answered := card.receive(arrived[0], now_s := time.monotonic() + skipped_s):
                    port.sendto(answered[0], arrived[1])
                    skipped_s += answered[1] - now_s

        (thread := threading.Thread(target=serve)).start()
        try:
            yield "{}:{}".format(*port.getsockname())
        finally:
            port.sendto(b"", port.getsockname())
            thread.join()
