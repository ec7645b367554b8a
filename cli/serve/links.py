"""Carry packets between the listener and the simulated card's pins.

Each bridge is also a `Channel`, on which the page's own control messages travel unseen by senders.
"""

from ipaddress import IPv4Address

from rxcard.cli.host.protocols import ART_POLL
from rxcard.cli.serve.inbox import Packet
from rxcard.cli.serve.listener import Listener
from rxcard.config.inputs.control import MESSAGE_BYTES
from rxcard.config.inputs.sections import UDP_PORTS
from rxcard.config.inputs.serial import BITS_PER_BYTE
from rxcard.sim.card.simulation import Simulation
from rxcard.sim.links.ethernet import udp_frame, udp_of

_OWN_PORT = 1
"""No ordinary program can send from it."""
_ETHERNET_REPLY_S = 20e-6


class SerialBridge:
    name = "the simulated serial link"

    def __init__(self, simulation: Simulation, listener: Listener | None = None) -> None:
        link, cable = simulation.plan.inputs.serial, simulation.serial
        if link is None or cable is None:
            raise ValueError("the card has no serial link")
        self._engine, self._cable, self._listener = simulation.engine, cable, listener
        self._pause_s = link.pause_s
        self._message_s = MESSAGE_BYTES * BITS_PER_BYTE / link.baud

    @property
    def busy(self) -> bool:
        return self._cable.backlog_s > 0

    def feed(self) -> list[Packet]:
        packets = self._listener.serial.take() if self._listener else []
        others = [packet.data for packet in packets if packet.place is None]
        if others:
            # After the pause the card has answered, and has forgotten whatever was unfinished.
            self._cable.send(b"".join(others))
            self._cable.rest(self._pause_s + 3 * self._message_s)
        for packet in packets:
            if packet.place is not None:
                self._cable.send(packet.data)
        return packets

    def pass_replies(self) -> None:
        if self._listener:
            self._listener.send_serial(self._cable.received())

    def send(self, data: bytes) -> None:
        self._cable.send(data)

    def receive(self, timeout_s: float) -> bytes:
        self._engine.run(self._cable.backlog_s + 1.5 * self._message_s)
        return self._cable.received()


class EthernetBridge:
    name = "the simulated Ethernet link"

    def __init__(self, simulation: Simulation, listener: Listener) -> None:
        link, cable = simulation.plan.inputs.ethernet, simulation.ethernet
        if link is None or cable is None:
            raise ValueError("the card has no Ethernet link")
        self._engine, self._link, self._cable = simulation.engine, link, cable
        self._listener = listener
        self._peers: dict[int, tuple[str, int]] = {}
        """By the port to which the card answers."""

    @property
    def busy(self) -> bool:
        return self._cable.backlog_s > 0

    def feed(self) -> list[Packet]:
        """To the card, this machine is the wall file's `sender`."""
        packets = [packet for packet in self._listener.udp.take() if self._admits(packet.peer[0])]
        for packet in packets:
            port = packet.peer[1]
            self._peers[UDP_PORTS["artnet"] if packet.data.startswith(ART_POLL) else port] = (
                packet.peer
            )
            self._cable.send([udp_frame(self._link, packet.port, packet.data, source_port=port)])
            if packet.place is None:
                self._cable.rest(_ETHERNET_REPLY_S)
        return packets

    def pass_replies(self) -> bytes:
        """Returns those that are for the page."""
        own = b""
        for card_port, port, data in filter(None, map(udp_of, self._cable.received())):
            if port == _OWN_PORT:
                own += data
            elif port in self._peers:
                self._listener.send_udp(card_port, data, self._peers[port])
        return own

    def send(self, data: bytes) -> None:
        link = self._link
        self._cable.send([udp_frame(link, link.control_port, data, source_port=_OWN_PORT)])

    def receive(self, timeout_s: float) -> bytes:
        self._engine.run(self._cable.backlog_s + _ETHERNET_REPLY_S)
        return self.pass_replies()

    def _admits(self, host: str) -> bool:
        address = IPv4Address(host)
        return address.is_loopback or self._link.sender in (None, address)
