"""Header parsing: the words of each frame's header pass by, and everyone picks fields from them.

                  +-> Ipv4Checker -datagram-+
    HeaderReader -+                         v
                  +---------header------> every PacketHandler

No protocol has a parser of its own. It names the bytes that it wants with `HeaderFields`, which
costs a register for each, and acts once the header has passed.
"""

from collections.abc import Iterator
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, either, is_less
from rxcard.gateware.inputs.ethernet.buffers import (
    DESCRIPTOR,
    DESCRIPTOR_OFFSET,
    PEEK,
    READ_LATENCY,
    TX_WORD,
)
from rxcard.gateware.inputs.ethernet.mac import CRC_BYTES, LENGTH_BITS
from rxcard.gateware.inputs.ethernet.setup import HeaderPart, LinkSetup, big_endian
from rxcard.gateware.streams import delayed
from rxcard.planner.control import Reason

SHORT_WORDS, LONG_WORDS = 16, 43
"""The 32-bit words that reach the end of Art-Net's header, and of sACN's."""

HEADER = wiring.Signature(
    {"word": Out(32), "at": Out(LONG_WORDS), "length": Out(LENGTH_BITS), "parsed": Out(1)}
)
"""A frame's header, as it passes.

`at[n]` is high while `word` is word n; word 0 begins with the FIFO's descriptor. `length` leaves
out the CRC, and words beyond it hold the remains of other frames. The strobe `parsed` comes two
cycles after the last word.
"""


class HeaderReader(wiring.Component):
    """Reads each frame's header from the packet FIFO, a word a cycle, and then releases the frame.

        IDLE  Wait until a frame is `available`.
        READ  Put `SHORT_WORDS` or `LONG_WORDS` on `header`.
        HOLD  Keep the frame while a handler is `busy` with it, and then `release` it.

    A frame that no handler wants takes 23 cycles.

    Members
    -------
    long_header: go on to `LONG_WORDS`.
    after_loss: strobe; frames before this one found no room in the FIFO.
    idle: between two frames.
    """

    available: Signal
    peek: Any
    release: Signal
    length: Signal
    header: Any
    long_header: Signal
    busy: Signal
    after_loss: Signal
    idle: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "available": In(1),
                "peek": Out(PEEK),
                "release": Out(1),
                "length": Out(LENGTH_BITS),
                "header": Out(HEADER),
                "long_header": In(1),
                "busy": In(1),
                "after_loss": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        peek, header, at = self.peek, self.header, self.header.at
        starts = Signal()
        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(1)
                m.d.sync += peek.offset.eq(DESCRIPTOR_OFFSET)
                with m.If(self.available):
                    m.d.comb += starts.eq(1)
                    m.next = "READ"
            with m.State("READ"):
                m.d.comb += peek.valid.eq(1)
                m.d.sync += peek.offset.eq(peek.offset + 4)
                with m.If(header.parsed):
                    m.next = "HOLD"
            with m.State("HOLD"), m.If(~self.busy):
                m.d.comb += self.release.eq(1)
                m.next = "IDLE"

        fork = at[SHORT_WORDS - 1]
        m.d.sync += at.eq(Cat(delayed(m, starts, READ_LATENCY), at))
        m.d.sync += at[SHORT_WORDS].eq(fork & self.long_header)
        m.d.comb += header.word.eq(peek.word)
        m.d.comb += header.parsed.eq(delayed(m, fork & ~self.long_header | at[-1], 2))

        descriptor = DESCRIPTOR(peek.word[16 : 16 + DESCRIPTOR.size])
        m.d.sync += self.after_loss.eq(at[0] & descriptor.after_loss)
        with m.If(at[0]):
            m.d.sync += [
                self.length.eq(descriptor.length),
                header.length.eq(descriptor.length - CRC_BYTES),
            ]
        return m


class HeaderFields:
    """Adds registers to `m` that catch fields of a passing header. Use it outside any `If`.

    Offsets count bytes from `start` in the frame. A result is valid from the cycle after its last
    word has passed, until that word of the next frame does.
    """

    def __init__(self, m: Module, header: Any, start: int = 0) -> None:
        self._m = m
        self._header = header
        self._start = start - DESCRIPTOR_OFFSET

    def parts(self, offset: int, size: int) -> Iterator[tuple[Value, Value]]:
        """For each word that holds some of a field: its strobe, and the field's bits in it."""
        first, stop = self._start + offset, self._start + offset + size
        for word in range(first // 4, (stop + 3) // 4):
            skipped, taken = max(first - 4 * word, 0), min(stop - 4 * word, 4)
            yield self._header.at[word], self._header.word[32 - 8 * taken : 32 - 8 * skipped]

    def number(self, offset: int, size: int = 1) -> Value:
        """A big-endian field."""
        held = [self._hold(passes, bits) for passes, bits in self.parts(offset, size)]
        return Cat(*reversed(held))

    def equal(self, offset: int, expected: HeaderPart) -> Value:
        """Whether these bytes stand at the offset."""
        if isinstance(expected, bytes):
            expected = Const(int.from_bytes(expected), 8 * len(expected))
        matches = []
        for passes, bits in self.parts(offset, len(expected) // 8):
            part, expected = expected[-len(bits) :], expected[: -len(bits)]
            matches.append(self._hold(passes, bits == part))
        return Cat(*matches).all()

    def _hold(self, passes: Value, value: Value) -> Value:
        with self._m.If(passes):
            return delayed(self._m, value)


BROADCAST_MAC = b"\xff" * 6
MULTICAST_MAC = b"\x01\x00\x5e"
SACN_GROUPS = bytes([239, 255])
IPV4 = b"\x08\x00"
ICMP, IGMP, UDP = 1, 2, 17
IP_START, IP_HEADER_BYTES, UDP_HEADER_BYTES = 14, 20, 8
IP_PAYLOAD = IP_START + IP_HEADER_BYTES
UDP_PAYLOAD = IP_PAYLOAD + UDP_HEADER_BYTES

DATAGRAM = wiring.Signature(
    {
        "for_our_mac": Out(1),  # The frame is sent to one of the card's MAC addresses.
        "valid_ip": Out(1),  # It is, and holds a whole IPv4 packet with 8 bytes of payload or more.
        "has_option": Out(1),  # The IP header has one word of options.
        "unicast": Out(1),  # The packet is for this card alone.
        "any_udp": Out(1),  # It is a whole UDP datagram, for this card or not.
        "for_our_ip": Out(1),  # Both its MAC address and its IP address reach this card.
        "allowed": Out(1),  # Its sender is one that the wall listens to.
        "accepted": Out(1),  # It is a whole UDP datagram for this card, from an allowed sender.
        "source_mac": Out(48),
        "source_ip": Out(32),
        "destination_ip": Out(32),
        "source_port": Out(16),
        "protocol": Out(8),
        "port": Out(16),
        "ip_bytes": Out(LENGTH_BITS),
        "payload_bytes": Out(LENGTH_BITS),
    }
)
"""What the Ethernet, IP and UDP headers say. `port` is the destination's."""


class Ipv4Checker(wiring.Component):
    """Checks the Ethernet, IPv4 and UDP headers once, for all the handlers.

    All of `datagram` is valid from word 14 of the header. UDP's own checksum is not looked at,
    since the frame's CRC has covered the same bytes.

    Members
    -------
    malformed: strobe; an IPv4 packet has a wrong checksum, or lengths that do not fit.
    """

    header: Any
    datagram: Any
    malformed: Signal

    def __init__(self, setup: LinkSetup) -> None:
        self._setup = setup
        super().__init__({"header": In(HEADER), "datagram": Out(DATAGRAM), "malformed": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, header, o = self._setup, self.header, self.datagram
        frame, ip, udp = (HeaderFields(m, header, start) for start in (0, IP_START, IP_PAYLOAD))
        ip_bytes, udp_bytes = ip.number(2, 2), udp.number(4, 2)
        m.d.comb += [
            o.source_mac.eq(frame.number(6, 6)),
            o.has_option.eq(ip.equal(0, b"\x46")),
            o.ip_bytes.eq(ip_bytes),
            o.protocol.eq(ip.number(9)),
            o.source_ip.eq(ip.number(12, 4)),
            o.destination_ip.eq(ip.number(16, 4)),
            o.unicast.eq(ip.equal(16, setup.ip)),
            o.source_port.eq(udp.number(0, 2)),
            o.port.eq(udp.number(2, 2)),
        ]
        m.d.sync += o.payload_bytes.eq(udp_bytes - UDP_HEADER_BYTES)

        parameters = setup.parameters
        macs = [frame.equal(0, mac) for mac in (setup.mac, BROADCAST_MAC)]
        broadcasts = [ip.equal(16, address) for address in setup.broadcasts]
        if "sacn" in setup.protocols:
            macs.append(frame.equal(0, MULTICAST_MAC) & parameters.sacn)
            broadcasts.append(ip.equal(16, SACN_GROUPS) & parameters.sacn)
        m.d.sync += o.for_our_mac.eq(Cat(macs).any())
        for_our_ip = o.unicast | Cat(broadcasts).any()
        is_sender = ip.equal(12, big_endian(parameters.sender, 4))
        m.d.comb += o.allowed.eq(either(parameters.any_sender, 1, is_sender))

        plain = ip.equal(0, b"\x45")
        is_ip = delayed(m, frame.equal(12, IPV4) & (plain | o.has_option))
        known = delayed(m, o.for_our_mac & is_ip)
        fits = _lies_in(m, ip_bytes, UDP_PAYLOAD - IP_START, header.length - IP_START)
        intact = fits & self._checksum_holds(m, ip)
        is_fragment = ip.number(6, 2)[:14].any()
        m.d.sync += o.valid_ip.eq(known & intact & ~is_fragment)

        is_udp = plain & (o.protocol == UDP)
        wanted = delayed(m, is_udp & for_our_ip & o.allowed)
        udp_fits = _lies_in(m, udp_bytes, UDP_HEADER_BYTES, o.ip_bytes - IP_HEADER_BYTES)
        m.d.sync += [
            o.any_udp.eq(delayed(m, is_ip & intact & ~is_fragment) & is_udp & udp_fits),
            o.for_our_ip.eq(o.for_our_mac & for_our_ip),
            o.accepted.eq(o.valid_ip & wanted & udp_fits),
            self.malformed.eq(header.parsed & (known & ~intact | o.valid_ip & wanted & ~udp_fits)),
        ]
        return m

    def _checksum_holds(self, m: Module, ip: HeaderFields) -> Value:
        *fixed, option = (passes for passes, _ in ip.parts(0, IP_HEADER_BYTES + 4))
        counts = delayed(m, Cat(*fixed, option & self.datagram.has_option).any())
        pair = delayed(m, self.header.word[:16] + self.header.word[16:])
        total = Signal(20)
        with m.If(self.header.at[0]):
            m.d.sync += total.eq(0)
        with m.Elif(counts):
            m.d.sync += total.eq(total + pair)
        # The halves add up to 0xFFFF only if each is the other's complement.
        return delayed(m, (total[:16] ^ total[16:]).all())


def _lies_in(m: Module, length: Value, least: int, most: Value) -> Value:
    """Whether a length is within bounds, a cycle later. `most` must be known a cycle before it."""
    is_long = length[LENGTH_BITS:].any()
    length, most = length[:LENGTH_BITS], delayed(m, most[:LENGTH_BITS])
    return delayed(m, ~is_long & (length >= least) & ~is_less(most, length))


TX_PORT = Out(stream.Signature(TX_WORD))
IGNORED_PACKET = stream.Signature(
    data.StructLayout({"reason": range(len(Reason)), "number": 32}), always_ready=True
)


class PacketHandler(wiring.Component):
    """The base of every protocol. It watches every header, and acts on the packets that it knows.

    A subclass may add these members, which the link looks for and connects: `cursor` or `peek` to
    read the frame, `tx` to send one, and `runs` or `spans` to have pixels written.

    Members
    -------
    tick: strobe; another millisecond.
    missed: with the transfer of a run or a span; none of its pixels lay in the window.
    busy: keep the frame and its header's fields. Raise it in the cycle after `header.parsed`.
    malformed: strobe; the frame is for this protocol, and breaks its rules.
    ignored: the frame has pixels, but not for this wall. The payload is zero at other times.
    """

    header: Any
    datagram: Any
    tick: Signal
    missed: Signal
    busy: Signal
    malformed: Signal
    ignored: stream.Interface

    def __init__(self, setup: LinkSetup, **members: wiring.Member) -> None:
        self._setup = setup
        inputs = {"header": In(HEADER), "datagram": In(DATAGRAM), "tick": In(1), "missed": In(1)}
        outputs = {"busy": Out(1), "malformed": Out(1), "ignored": Out(IGNORED_PACKET)}
        super().__init__(inputs | outputs | members)

    def _arrives(self, m: Module, port: Parameter, is_on: Parameter) -> Value:
        """A strobe for each datagram to a UDP port, while its protocol is on."""
        udp = self.datagram
        return self.header.parsed & delayed(m, udp.accepted & (udp.port == port) & is_on)

    def _offer(self, m: Module, port: stream.Interface, when: Value) -> None:
        """From the strobe `when` until the transfer, hold `port` valid and keep the frame."""
        m.d.sync += port.valid.eq(when | port.valid & ~port.ready)
        m.d.comb += self.busy.eq(port.valid)

    def _ignore(self, m: Module, when: Value, reason: Reason, number: Value) -> None:
        """Report the frame as ignored, a cycle after the strobe `when`, while its fields hold."""
        reports = Signal()  # A handler in reset is silent.
        m.d.sync += reports.eq(when)
        with m.If(reports):
            m.d.comb += self.ignored.valid.eq(1)
            m.d.comb += self.ignored.payload.reason.eq(reason)
            m.d.comb += self.ignored.payload.number.eq(number)
