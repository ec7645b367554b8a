"""Carries packets between the listener's inboxes and the simulated card's cables."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace

from rxcard.config.inputs import CONTROL_PORT, FPP_PORT
from rxcard.host.serve.inbox import Inbox, PacketKind, QueuedPacket
from rxcard.host.serve.listener import Listener
from rxcard.planner.control import MESSAGE_BYTES, REQUEST_MARK
from rxcard.planner.ethernet import ARTNET_NAME, ARTNET_POLL
from rxcard.planner.serial import BITS_PER_BYTE
from rxcard.planner.universal.management import ANSWER_MARK
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.ethernet.dhcp import SERVER, dhcp_answer
from rxcard.sim.ethernet.frames import BROADCAST_MAC, EVERY_IP, datagram_frame, udp_frame, udp_of
from rxcard.sim.trace import PS_PER_S

_OWN_PORT, _OWN_ORDERS_PORT = 1, 2
"""The UDP ports of the page's own messages. No ordinary program can send from them."""
_CONTROL_REPLY_S, _ETHERNET_REPLY_S = 5e-6, 20e-6


class Bridge(ABC):
    """Keeps a cable just busy: with requests first, then a frame, and strays in the time left.

    It is also a `Channel`, on which the page's own control messages travel unseen by senders.
    """

    name: str

    def __init__(self, inbox: Inbox | None) -> None:
        self._inbox = inbox
        self._frame: deque[QueuedPacket] = deque()

    @property
    @abstractmethod
    def backlog_s(self) -> float:
        """How long the card must still run to receive what is on the cable."""

    @property
    def is_answering(self) -> bool:
        """Whether the page's messages would hold up a sender that waits for replies."""
        return False

    def begin_frame(self) -> None:
        """Take the latest frame, unless the one before is still waiting for the cable."""
        if self._inbox and not self._frame:
            self._frame.extend(self._inbox.take_frame())

    def feed(self, seconds: float) -> list[QueuedPacket]:
        """Give the cable enough for so long, or all that there is."""
        if not self._inbox or self.backlog_s >= seconds:
            return []
        packets = self._inbox.take_requests()
        for packet in packets:
            self._put(packet)
        # The rest get as long as the requests did, so that a flood of polls starves nothing.
        enough_s = max(seconds, 2 * self.backlog_s)
        while packet := self._frame.popleft() if self._frame else self._inbox.take_stray():
            self._put(packet)
            packets.append(packet)
            if self.backlog_s >= enough_s:
                break
        return packets

    @abstractmethod
    def _put(self, packet: QueuedPacket) -> None: ...

    @abstractmethod
    def pass_replies(self) -> object: ...

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, timeout_s: float) -> bytes: ...


class SerialBridge(Bridge):
    """The bridge to the simulated serial port."""

    name = "the simulated serial link"

    def __init__(self, simulation: Simulation, listener: Listener | None = None) -> None:
        link, cable = simulation.plan.inputs.serial, simulation.serial
        if link is None or cable is None:
            raise ValueError("the card has no serial link")
        super().__init__(listener.serial if listener else None)
        self._simulation, self._cable, self._listener = simulation, cable, listener
        self._pause_s = link.pause_s
        self._message_s = MESSAGE_BYTES * BITS_PER_BYTE / link.baud
        self._answered_at_s = 0.0
        """When the card will have answered the senders' requests."""

    @property
    def backlog_s(self) -> float:
        return self._cable.backlog_s

    @property
    def is_answering(self) -> bool:
        return self._simulation.now_s < self._answered_at_s

    def _put(self, packet: QueuedPacket) -> None:
        self._cable.send(packet.data)
        if packet.kind is PacketKind.REQUEST:
            self._answered_at_s = self._simulation.now_s + self.backlog_s + 3 * self._message_s
        elif packet.kind is PacketKind.STRAY and packet.ends:
            self._cable.rest(self._pause_s + self._message_s)

    def pass_replies(self) -> None:
        if self._listener:
            self._listener.send_serial(self._cable.received())

    def send(self, data: bytes) -> None:
        # Nothing on the line tells whom a reply is for, so the senders get theirs first.
        if self.is_answering:
            self._simulation.engine.run(self._answered_at_s - self._simulation.now_s)
            self.pass_replies()
        self._cable.send(data)

    def receive(self, timeout_s: float) -> bytes:
        self._simulation.engine.run(self.backlog_s + 1.5 * self._message_s)
        return self._cable.received()


class EthernetBridge(Bridge):
    """The bridge to the simulated Ethernet port. It wraps each datagram in a whole frame.

    It is the card's whole network, and so also its DHCP server. `link` has the card's addresses.
    """

    name = "the simulated Ethernet link"

    def __init__(self, simulation: Simulation, listener: Listener | None = None) -> None:
        link, cable = simulation.plan.inputs.ethernet, simulation.ethernet
        if link is None or cable is None:
            raise ValueError("the card has no Ethernet link")
        super().__init__(listener.udp if listener else None)
        self.engine, self.link, self._cable = simulation.engine, link, cable
        self._listener, self._control_port = listener, link.control_port
        self._universal = simulation.universal
        self._peers: dict[int, tuple[int, tuple[str, int]]] = {}
        """By the port to which the card replies: where a sender has asked, and who that is."""
        self.own_answers: deque[bytes] = deque(maxlen=1)

    @property
    def backlog_s(self) -> float:
        return self._cable.backlog_s

    def _put(self, packet: QueuedPacket) -> None:
        link, (host, port) = self.link, packet.peer
        if stranger := self._listener and self._listener.stranger(host):
            link = replace(link, sender=stranger)
        if packet.kind is PacketKind.ORDER:
            self.send_order(packet.data, port)
        else:
            to = link.control_port if packet.port == self._control_port else packet.port
            self._cable.send([udp_frame(link, to, packet.data, source_port=port)])
        if packet.kind in (PacketKind.REQUEST, PacketKind.ORDER):
            if packet.port == FPP_PORT or packet.data.startswith(ARTNET_NAME + ARTNET_POLL):
                port = packet.port
            self._peers[port] = packet.port, packet.peer
            is_control = packet.data.startswith(REQUEST_MARK)
            self._cable.rest(_CONTROL_REPLY_S if is_control else _ETHERNET_REPLY_S)

    def send_order(self, order: bytes, source_port: int = _OWN_ORDERS_PORT) -> None:
        """As a broadcast, which finds the card wherever its last order has moved it."""
        source, to = (SERVER, source_port), (EVERY_IP, CONTROL_PORT)
        self._cable.send([datagram_frame(BROADCAST_MAC, source, to, order)])

    def pass_replies(self) -> bytes:
        """Send the card's replies on to their senders. Returns those that are for the page."""
        own = b""
        for frame in self._cable.received():
            _, port, data = udp_of(frame) or (0, 0, b"")
            if port == _OWN_PORT:
                own += data
            elif port == _OWN_ORDERS_PORT:
                self.own_answers.append(data)
            elif answer := dhcp_answer(frame):
                self._cable.send([answer])
            elif self._listener and port in self._peers:
                if self._universal and data.startswith(ANSWER_MARK):
                    self._universal.update()  # A write reaches the flash's file before its answer.
                asked_at, peer = self._peers[port]
                self._listener.send_udp(asked_at, data, peer)
        return own

    def send(self, data: bytes) -> None:
        link = self.link
        self._cable.send([udp_frame(link, link.control_port, data, source_port=_OWN_PORT)])

    def receive(self, timeout_s: float) -> bytes:
        self.engine.run(self.backlog_s + _ETHERNET_REPLY_S)
        return self.pass_replies()


class OrderChannel:
    """The page's own way to a universal card's management. Its clock is the card's."""

    def __init__(self, bridge: EthernetBridge) -> None:
        self.name, self._bridge = bridge.name, bridge

    @property
    def now_s(self) -> float:
        return self._bridge.engine.now_ps / PS_PER_S

    def send(self, data: bytes) -> None:
        self._bridge.send_order(data)

    def receive(self, timeout_s: float) -> bytes:
        self._bridge.receive(timeout_s)
        return self._bridge.own_answers.pop() if self._bridge.own_answers else b""
