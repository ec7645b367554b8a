"""The UDP ports and the pseudo-terminal that stand in for a card's sockets."""

import os
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from threading import Event, Thread
from typing import Self

from rxcard.cli.serve.inbox import Inbox, Packet, SerialSplitter, place_of
from rxcard.config.errors import InputError
from rxcard.config.inputs.plan import InputPlan
from rxcard.config.inputs.sections import UDP_PORTS

_MOST_UDP_BYTES = 1472
"""A longer datagram would reach a real card in fragments, which it ignores."""
_SOCKET_BUFFER_BYTES = 4 << 20
_SILENCE_S = 0.1
"""A sender that is silent for this long has finished its frame."""


def cannot_listen(address: str, port: int, error: OSError) -> InputError:
    return InputError(
        f"cannot listen on {address}:{port}: {error.strerror or error}",
        remedy="End the program that has the port, give --free-ports, or change --listen.",
    )


class Listener:
    """Fills `udp` and `serial` from a thread of its own, while it is entered."""

    def __init__(self, inputs: InputPlan, address: str, *, free_ports: bool) -> None:
        self.udp, self.serial = Inbox(), Inbox()
        self.places: dict[str, str] = {}
        """For each protocol, and for "serial", what to give a sender."""
        self._sockets: dict[int, socket.socket] = {}
        self._terminal: int | None = None
        self._splitter = SerialSplitter(inputs.window.canvas_pixels)
        self._heard: dict[Callable[[], None], float] = {}
        self._stop = Event()
        with ExitStack() as self._resources:
            self._selector = self._resources.enter_context(selectors.DefaultSelector())
            if link := inputs.ethernet:
                ports = {name: UDP_PORTS[name] for name in link.protocols if name in UDP_PORTS}
                ports |= {"control": link.control_port} if inputs.control else {}
                for name, port in ports.items():
                    self._open_socket(name, port, (address, 0 if free_ports else port))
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

    def send_udp(self, card_port: int, data: bytes, peer: tuple[str, int]) -> None:
        with suppress(OSError):
            self._sockets[card_port].sendto(data, peer)

    def send_serial(self, data: bytes) -> None:
        if self._terminal is not None and data:
            with suppress(BlockingIOError):  # Nobody is reading.
                os.write(self._terminal, data)

    def _open_socket(self, name: str, card_port: int, place: tuple[str, int]) -> None:
        udp = self._resources.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        try:
            udp.bind(place)
        except OSError as error:
            raise cannot_listen(*place, error) from None
        udp.setblocking(False)
        self._sockets[card_port] = udp
        self.places[name] = "{}:{}".format(*udp.getsockname())
        self._selector.register(udp, selectors.EVENT_READ, partial(self._read_udp, name, card_port))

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
        while self.places and not self._stop.is_set():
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
        if len(data) <= _MOST_UDP_BYTES:
            packet = Packet(data, *place_of(name, data), card_port, peer)
            self.udp.add(packet)
            if packet.place is not None:
                self._heard[self.udp.end_frame] = time.monotonic()

    def _read_serial(self, terminal: int) -> None:
        for packet in self._splitter.feed(os.read(terminal, 1 << 16)):
            self.serial.add(packet)
        self._heard[self._flush_serial] = time.monotonic()

    def _flush_serial(self) -> None:
        for packet in self._splitter.flush():
            self.serial.add(packet)
