"""Templates for the frames that the card sends, and the logic that writes one out.

A template is a list of parts. Each is constant bytes or a big-endian signal, so that a reply can be
written down much as its protocol's specification draws it. A fixed build makes logic of it, and a
universal card gives it to its responder.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import stream, wiring

from rxcard.gateware.counters import Parameter, bytes_of
from rxcard.gateware.inputs.ethernet.headers import (
    IP_HEADER_BYTES,
    IP_PAYLOAD,
    IP_START,
    IPV4,
    TX_PORT,
    UDP,
    UDP_HEADER_BYTES,
    PacketHandler,
)
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, QuotedPart, big_endian
from rxcard.gateware.streams import delayed, fires

NO_IP, EVERY_IP = bytes(4), b"\xff" * 4
_DONT_FRAGMENT = b"\x00\x00\x40\x00"
"""No identification, and the flag that forbids fragments."""


class Endpoint(NamedTuple):
    """One end of a datagram, as parts of a template."""

    mac: FramePart
    ip: FramePart
    port: Value | QuotedPart


def quoted_source(keeper: int = 0) -> Endpoint:
    fields = (6, 6), (IP_START + 12, 4), (IP_PAYLOAD, 2)
    return Endpoint(*(QuotedPart(offset, size, keeper) for offset, size in fields))


def size_of(parts: Sequence[FramePart]) -> int:
    return sum(
        len(_bytes([part])) if isinstance(part, bytes | Value) else part.size for part in parts
    )


def at_offsets(parts: Mapping[int, FramePart], size: int) -> list[FramePart]:
    """A template of `size` bytes, with these parts at their offsets and zeros between them."""
    filled: list[FramePart] = []
    for offset, part in sorted(parts.items()):
        filled += [bytes(offset - size_of(filled)), part]
    return [*filled, bytes(size - size_of(filled))]


def _bytes(parts: Sequence[FramePart]) -> list[int | Value]:
    octets: list[int | Value] = []
    for part in parts:
        if isinstance(part, bytes):
            octets += part
        else:
            assert isinstance(part, Value), "only a responder has texts, quotes and streams"
            octets += bytes_of(part)
    return octets


def _halfwords(parts: Sequence[FramePart]) -> list[int | Value]:
    octets = _bytes([*parts, b"\x00"])
    return [
        high << 8 | low
        if isinstance(high, int) and isinstance(low, int)
        else Cat(*(Const(byte, 8) if isinstance(byte, int) else byte for byte in (low, high)))
        for high, low in zip(octets[::2], octets[1::2], strict=False)
    ]


def checksum(m: Module, parts: Sequence[FramePart]) -> Value:
    """The Internet checksum (RFC 1071), a cycle late for each 16 bits that vary, and two more."""
    halfwords = _halfwords(parts)
    total = Const(sum(halfword for halfword in halfwords if isinstance(halfword, int)) % 0xFFFF, 16)
    for halfword in halfwords:
        if not isinstance(halfword, int):
            total = delayed(m, total + halfword)
    for _ in range(2):
        total = delayed(m, total[:16] + total[16:])
    return ~total[:16]


def send_frame(m: Module, tx: stream.Interface, parts: Sequence[FramePart]) -> Value:
    """Write a template to `tx` while the `If` or state around this call holds.

    Returns a strobe for the last word. To send more than `parts`, override the payload's `length`
    or `last` after the call.
    """
    halfwords, tx_word = _halfwords(parts), tx.payload
    index = Signal(range(len(halfwords)))
    final = index == len(halfwords) - 1
    m.d.comb += [
        tx.valid.eq(1),
        tx_word.address.eq(index),
        tx_word.last.eq(final),
        tx_word.length.eq(len(_bytes(parts))),
    ]
    with m.Switch(index):
        for address, halfword in enumerate(halfwords):
            if not isinstance(halfword, int) or halfword:
                with m.Case(address):
                    m.d.comb += tx_word.halfword.eq(halfword)
    with m.If(tx.ready):
        m.d.sync += index.eq(index + 1)
        with m.If(final):
            m.d.sync += index.eq(0)
    return fires(tx) & final


class ReplyingHandler(PacketHandler):
    """The base of the handlers that send frames: through `responder`, or else through `tx`."""

    tx: stream.Interface

    def __init__(
        self, setup: LinkSetup, responder: Responder | None, **members: wiring.Member
    ) -> None:
        self._responder = responder
        super().__init__(setup, **members, **({} if responder else {"tx": TX_PORT}))

    @property
    def _asker(self) -> Endpoint:
        """The datagram's source, for the templates that are sent while its frame is kept."""
        if self._responder:
            return quoted_source()
        return Endpoint(
            self.datagram.source_mac, self.datagram.source_ip, self.datagram.source_port
        )

    def _remember_asker(self, m: Module, when: Value) -> Endpoint:
        """The source of the datagram for which the strobe `when` last came."""
        if self._responder:
            return quoted_source(self._responder.keep(when))
        udp = self.datagram
        with m.If(when):
            mac, ip, port = (
                delayed(m, n) for n in (udp.source_mac, udp.source_ip, udp.source_port)
            )
        return Endpoint(mac, ip, port)

    def _ip_header(
        self,
        m: Module,
        *,
        mac: Sequence[FramePart],
        address: Sequence[FramePart],
        protocol: int,
        length: Parameter = 0,
        source: FramePart | None = None,
        hops: int = 64,
        option: bytes = b"",
    ) -> list[FramePart]:
        """The Ethernet and IPv4 headers of a packet of `length` bytes in all.

        A responder works out the length and the checksum for itself.
        """
        version = 0x40 | (IP_HEADER_BYTES + len(option)) // 4
        size = big_endian(0 if self._responder else length, 2)
        before = [bytes([version, 0]), size, _DONT_FRAGMENT, bytes([hops, protocol])]
        after = [self._setup.ip if source is None else source, *address, option]
        options_sum = (int.from_bytes(option) % 0xFFFF).to_bytes(2)
        check = options_sum if self._responder else checksum(m, [*before, *after])
        return [*mac, self._setup.mac, IPV4, *before, check, *after]

    def _udp_header(
        self,
        m: Module,
        *,
        mac: FramePart,
        address: FramePart,
        ports: tuple[Parameter | QuotedPart, Parameter | QuotedPart],
        payload_bytes: Parameter = 0,
        source: FramePart | None = None,
    ) -> list[FramePart]:
        """All the headers of a datagram from one port to another. It has no UDP checksum."""
        length = 0 if self._responder else payload_bytes + UDP_HEADER_BYTES
        total = payload_bytes + (UDP_HEADER_BYTES + IP_HEADER_BYTES)
        ip = self._ip_header(
            m, mac=[mac], address=[address], protocol=UDP, length=total, source=source
        )
        numbers = *ports, length, 0
        return [*ip, *(n if isinstance(n, QuotedPart) else big_endian(n, 2) for n in numbers)]

    def _send(self, m: Module, parts: Sequence[FramePart], *, needs_address: bool = True) -> Value:
        """Send a template while the `If` or state around this call holds, up to the strobe.

        A frame that `needs_address` is dropped while the card has none.
        """
        if self._responder:
            return self._responder.play(m, parts, needs_address=needs_address)
        return send_frame(m, self.tx, parts)

    def _send_when(
        self, m: Module, asked: Value, parts: Sequence[FramePart], *, needs_address: bool = True
    ) -> Value:
        """Send a template after the strobe `asked`. Returns whether that is under way."""
        sending = Signal()
        with m.If(sending):
            m.d.sync += sending.eq(~self._send(m, parts, needs_address=needs_address))
        with m.Else():
            m.d.sync += sending.eq(asked)
        return sending
