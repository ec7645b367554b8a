"""Listens for senders, on the UDP ports and the pseudo-terminal that stand in for a card's."""

import os
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from ipaddress import IPv4Address
from threading import Event, Lock, Thread
from typing import NamedTuple, Self

from rxcard.config.errors import InputError
from rxcard.config.inputs import FPP_PORT, PROTOCOL_TITLES, UDP_PORTS
from rxcard.host.serve.inbox import Inbox, PacketKind, QueuedPacket
from rxcard.host.serve.sorting import SerialSplitter, serial_protocol_of, sort_datagram, stray
from rxcard.planner.ethernet import SACN_HEADER_BYTES
from rxcard.planner.inputs import InputPlan

HOLD_S = 10
HOLD_STEPS = 2
"""A large wall's step outlasts `HOLD_S`, and the card is asked only once in each."""


class _Posted(NamedTuple):
    text: str
    time_s: float
    step: int


class Notices:
    """Sentences for the page that say why packets are being ignored.

    Each stays while it is posted again and again, and then lapses.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._step = clock, 0
        self._lock = Lock()
        self._posted: dict[str, _Posted] = {}

    def post(self, reason: str, text: str) -> None:
        """Add or renew a notice. Any thread may call this."""
        with self._lock:
            self._posted[reason] = _Posted(text, self._clock(), self._step)

    def end_step(self) -> None:
        self._step += 1

    def current(self) -> dict[str, str]:
        with self._lock:
            return {
                reason: text
                for reason, (text, time_s, step) in self._posted.items()
                if self._clock() - time_s < HOLD_S or self._step - step <= HOLD_STEPS
            }


_MOST_UDP_BYTES = 1472
"""A longer datagram would reach a real card in fragments, which it ignores."""
_SOCKET_BUFFER_BYTES = 4 << 20
_SILENCE_S = 0.1
"""A sender that is silent for this long has finished its frame."""
_DEEPEST_PIXEL_BYTES, _UNIVERSE_PACKET_BYTES = 8, SACN_HEADER_BYTES + 512


def cannot_listen(address: str, port: int, error: OSError) -> InputError:
    return InputError(
        f"cannot listen on {address}:{port}: {error.strerror or error}",
        remedy="End the program that has the port, give --free-ports, or change --listen.",
    )


def _most_waiting_bytes(inputs: InputPlan) -> int:
    """Room for two senders' frames, in whichever form is the longest."""
    window, link = inputs.window, inputs.ethernet
    universes = len(link.universes_of["sacn"]) if link else 0
    longest = max(len(window.pixels) * _DEEPEST_PIXEL_BYTES, universes * _UNIVERSE_PACKET_BYTES)
    return 2 * (longest + 2 * _MOST_UDP_BYTES)


class Listener:
    """Fills the inboxes `udp` and `serial` from a thread of its own, during a `with` block.

    With `spare_ports` it also takes the ports of the protocols that the card lacks, if they are
    free, so that the card can tell what it is ignoring. A `universal` card takes every port
    that is free, since another wall may use it.
    """

    def __init__(
        self,
        inputs: InputPlan,
        address: str,
        *,
        free_ports: bool,
        spare_ports: bool = False,
        universal: bool = False,
    ) -> None:
        window = inputs.window
        self.udp = Inbox(_most_waiting_bytes(inputs))
        self.serial = Inbox(2 * window.canvas_pixels * window.pixel_bytes + _MOST_UDP_BYTES)
        self.notices = Notices()
        self.places: dict[str, str] = {}
        """For each protocol, and for "serial", what to give a sender."""
        self.spare_places: dict[str, str] = {}
        self._inputs = inputs
        self._sockets: dict[int, socket.socket] = {}
        self._terminal: int | None = None
        self._serial_protocols = inputs.serial.protocols if inputs.serial else ()
        self._splitter = SerialSplitter(window.canvas_pixels, self._serial_protocols)
        self._heard: dict[Callable[[], None], float] = {}
        self._stop = Event()
        with ExitStack() as self._resources:
            self._selector = self._resources.enter_context(selectors.DefaultSelector())
            if link := inputs.ethernet:
                open_socket = partial(self._open_socket, address, free_ports)
                ports = {name: UDP_PORTS[name] for name in link.protocols if name in UDP_PORTS}
                ports |= {"control": link.control_port} if inputs.control or universal else {}
                self.places = {name: open_socket(name, port) for name, port in ports.items()}
                others = UDP_PORTS | {"fpp": FPP_PORT} if universal else UDP_PORTS
                for name, port in others.items():
                    if (spare_ports or universal) and name not in ports:
                        with suppress(InputError):
                            places = self.places if universal else self.spare_places
                            places[name] = open_socket(name, port)
            if inputs.serial and hasattr(os, "openpty"):
                self._open_terminal()
            self._resources = self._resources.pop_all()

    def __enter__(self) -> Self:
        thread = Thread(target=self._listen, daemon=True)
        thread.start()
        self._resources.callback(thread.join)
        self._resources.callback(self._stop.set)
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def follow(self, inputs: InputPlan) -> None:
        """Sort packets for another wall. The ports stay."""
        self._inputs, self.udp.most_bytes = inputs, _most_waiting_bytes(inputs)

    def stranger(self, host: str) -> IPv4Address | None:
        """The host, if the card refuses it. This machine counts as the wall file's `sender`."""
        sender = self._inputs.ethernet and self._inputs.ethernet.sender
        if not sender or (address := IPv4Address(host)).is_loopback or address == sender:
            return None
        return address

    def send_udp(self, card_port: int, data: bytes, peer: tuple[str, int]) -> None:
        with suppress(OSError):
            self._sockets[card_port].sendto(data, peer)

    def send_serial(self, data: bytes) -> None:
        if self._terminal is not None and data:
            with suppress(BlockingIOError):  # Nobody is reading.
                os.write(self._terminal, data)

    def _open_socket(self, address: str, any_port: bool, name: str, card_port: int) -> str:
        """Listen for one protocol. Returns the address and port to give a sender."""
        place = (address, 0 if any_port else card_port)
        udp = self._resources.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        try:
            udp.bind(place)
        except OSError as error:
            raise cannot_listen(*place, error) from None
        udp.setblocking(False)
        self._sockets[card_port] = udp
        read = partial(self._read_udp, name, card_port)
        self._selector.register(udp, selectors.EVENT_READ, read)
        return "{}:{}".format(*udp.getsockname())

    def _open_terminal(self) -> None:
        import tty

        # The far end stays open too, so that senders can come and go.
        near, far = os.openpty()
        for end in (near, far):
            self._resources.callback(os.close, end)
        tty.setraw(far)
        os.set_blocking(near, False)
        self._terminal, self.places["serial"] = near, os.ttyname(far)
        self._selector.register(near, selectors.EVENT_READ, partial(self._read_serial, near))

    def _listen(self) -> None:
        while self._selector.get_map() and not self._stop.is_set():
            asked = time.monotonic()
            for key, _ in self._selector.select(_SILENCE_S / 4):
                with suppress(BlockingIOError, ConnectionError):
                    key.data()
            for finish, heard in list(self._heard.items()):
                if asked - heard > _SILENCE_S:
                    del self._heard[finish]
                    finish()

    def _read_udp(self, name: str, card_port: int) -> None:
        data, peer = self._sockets[card_port].recvfrom(1 << 16)
        if len(data) > _MOST_UDP_BYTES:
            self.notices.post(
                "too_long",
                f"Packets of {len(data)} bytes have been arriving, and the card takes "
                f"{_MOST_UDP_BYTES} at most. Make the sender's packets smaller.",
            )
            return
        inputs = self._inputs
        assert inputs.ethernet
        packet = sort_datagram(name, data, inputs.ethernet, inputs.window)
        if self.stranger(peer[0]) and packet.kind is not PacketKind.ORDER:
            packet = stray(name, data)
        self.udp.add(packet._replace(port=card_port, peer=peer))
        if packet.kind is PacketKind.PIXELS:
            self._heard[self.udp.end_frame] = time.monotonic()

    def _read_serial(self, terminal: int) -> None:
        self._add_serial(self._splitter.feed(os.read(terminal, 1 << 16)))
        self._heard[self._flush_serial] = time.monotonic()

    def _flush_serial(self) -> None:
        self._add_serial(self._splitter.flush())

    def _add_serial(self, packets: list[QueuedPacket]) -> None:
        for packet in packets:
            self.serial.add(packet)
            if packet.kind is PacketKind.STRAY:
                self.notices.post(*self._explain_serial(packet))

    def _explain_serial(self, packet: QueuedPacket) -> tuple[str, str]:
        """A reason and its text. The card keeps no count of what it ignores on this link."""
        protocol = serial_protocol_of(packet.data) if packet.ends else None
        if protocol is None:
            return "serial_junk", (
                "Bytes that are neither Adalight nor TPM2 have been arriving on the serial port. "
                "Check the sender's protocol."
            )
        title = PROTOCOL_TITLES[protocol]
        if protocol in self._serial_protocols:
            return "serial_length", (
                f"{title} frames have been arriving that are not as long as their headers say."
            )
        return "serial_protocol", (
            f"{title} has been arriving, and the card does not take it. "
            f'Add "{protocol}" to input.serial.protocols, or change the sender\'s protocol.'
        )
