"""The links from the host to a card: a serial port or UDP, behind one interface."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv4Address
from typing import Protocol

from serial import Serial, SerialException

from rxcard.config.errors import InputError, ToolError
from rxcard.config.section import quote
from rxcard.planner.ethernet import EthernetPlan
from rxcard.planner.plan import Plan
from rxcard.planner.serial import BITS_PER_BYTE

KEY = "--to"
_SPI_DEVICE = re.compile(r"/spidev[^/]*$")
LARGEST_DATAGRAM = 2048
_STALL_S = 10
"""A serial port that takes this much longer than its baud rate explains is stuck."""


class Channel(Protocol):
    """Carries bytes to a card and back. `name` says where it leads, for messages."""

    name: str

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as there is something. Empty if there is nothing in time."""
        ...


class TimedChannel(Channel, Protocol):
    """A channel of datagrams, with the clock of its timeouts, which may be a simulation's."""

    @property
    def now_s(self) -> float: ...


def names_device(to: str | None) -> bool:
    return bool(to and re.search(r"[/\\]|^COM\d+$", to, re.IGNORECASE))


def uses_spi(plan: Plan, to: str | None, *, recording: bool = False) -> bool:
    """Whether pictures for `to` go over SPI: it names such a device, or no other link fits it."""
    inputs = plan.inputs
    if not inputs.spi or (to and _SPI_DEVICE.search(to)):
        return bool(inputs.spi)
    return not inputs.serial and (not inputs.ethernet or recording or names_device(to))


def uses_serial(plan: Plan, to: str | None) -> bool:
    """Whether `to` means the serial link, and not Ethernet. Only one of them leaves no choice."""
    inputs = plan.inputs
    if not (inputs.serial or inputs.ethernet):
        cause, remedy = "the card has no input", "Add [input.serial] or [input.ethernet]."
        if inputs.live:
            keys = [
                f"input.{name}" for name in (*inputs.clocked_links, *["stream"] * inputs.stream)
            ]
            cause = f"the card has only {' and '.join(keys)}, which this command cannot use"
            remedy += " `rxcard sim` shows it a picture as it is."
        raise InputError(cause, remedy=remedy, file=plan.wall.file)
    if to and _SPI_DEVICE.search(to):
        cause = "SPI carries only pixels" if inputs.spi else "the card has no SPI input"
        raise InputError(cause, remedy="Name its serial port or its IP address.", key=KEY)
    is_device = names_device(to)
    if is_device and inputs.serial is None:
        remedy = "Give its IP address, or add [input.serial]."
        raise InputError("the card has no serial input", remedy=remedy, key=KEY)
    return is_device or inputs.ethernet is None


class SerialChannel:
    """A serial port, which no other program may use meanwhile."""

    def __init__(self, device: str | None, baud: int) -> None:
        if not device:
            raise InputError("is needed for a serial link", remedy=_ports_hint(), key=KEY)
        self.name, self._baud = device, baud
        try:
            self._port = Serial(device, baud, exclusive=os.name == "posix" or None)
        except (SerialException, ValueError, OverflowError) as error:
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number else f"not a serial port for {baud} baud"
            cause = f"{quote(device)} cannot be opened: {reason}"
            raise InputError(cause, remedy=_ports_hint(), key=KEY) from None

    def send(self, data: bytes) -> None:
        with self._failing():
            self._port.write_timeout = _STALL_S + len(data) * BITS_PER_BYTE / self._baud
            self._port.write(data)

    def receive(self, timeout_s: float) -> bytes:
        with self._failing():
            self._port.timeout = timeout_s
            return self._port.read(1) + self._port.read(self._port.in_waiting)

    def close(self) -> None:
        self._port.close()

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ToolError(f"{self.name}: {error}", remedy="Check the cable.") from None


def _ports_hint() -> str:
    from serial.tools.list_ports import comports

    if found := sorted(port.device for port in comports()):
        return f"This machine has {', '.join(found)}."
    return "Name a serial port, such as /dev/ttyUSB1 or COM3."


class UdpChannel:
    """UDP to the wall file's address and the protocol's own port, unless `to` names others."""

    def __init__(self, to: str | None, link: EthernetPlan, port: int) -> None:
        if link.uses_dhcp and not to:
            raise InputError("is needed for a card that gets its address by DHCP", key=KEY)
        self._peer = resolve(to or str(link.address.ip), port)
        self.name = "{}:{}".format(*self._peer)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        everyone = (link.address.network.broadcast_address, IPv4Address("255.255.255.255"))
        if IPv4Address(self._peer[0]) in everyone:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    def send(self, data: bytes) -> None:
        try:
            self._socket.settimeout(None)
            self._socket.sendto(data, self._peer)
        except OSError as error:
            remedy = "Give this machine an address in the card's subnet."
            raise ToolError(
                f"cannot send to {self.name}: {error.strerror}", remedy=remedy
            ) from None

    def receive(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            return self._socket.recv(LARGEST_DATAGRAM)
        except (TimeoutError, ConnectionError):  # Windows tells of a closed port here.
            return b""

    def close(self) -> None:
        self._socket.close()


def resolve(to: str, port: int) -> tuple[str, int]:
    """The IP address and the port of "HOST:PORT", or of "HOST" with this port."""
    remedy = "Write it like 192.0.2.50 or 127.0.0.1:4048."
    parts = re.fullmatch(r"\s*([\w.-]+)(?::([0-9]{1,5}))?\s*", to)
    if not parts or not 0 < int(parts[2] or port) < 1 << 16:
        raise InputError(f"{quote(to)} is not an address", remedy=remedy, key=KEY)
    try:
        # The resolver would take "192.168.1" for 192.168.0.1.
        is_number = re.fullmatch(r"[\d.]+", parts[1])
        host = str(IPv4Address(parts[1])) if is_number else socket.gethostbyname(parts[1])
    except (OSError, ValueError):
        raise InputError(f"there is no host {quote(parts[1])}", remedy=remedy, key=KEY) from None
    return host, int(parts[2] or port)


def open_channel(plan: Plan, to: str | None, udp_port: int | None) -> SerialChannel | UdpChannel:
    """Open UDP to `udp_port`, or the serial link if there is no such port or no Ethernet."""
    inputs = plan.inputs
    if inputs.ethernet and udp_port:
        return UdpChannel(to, inputs.ethernet, udp_port)
    if inputs.serial is None:
        raise ValueError("the card has no serial link")
    return SerialChannel(to, inputs.serial.baud)
