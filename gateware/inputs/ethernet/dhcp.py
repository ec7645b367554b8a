"""A DHCP client (RFC 2131)."""

from collections.abc import Callable
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import enum
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, choose
from rxcard.gateware.inputs.ethernet.buffers import PEEK, READ_LATENCY
from rxcard.gateware.inputs.ethernet.headers import BROADCAST_MAC, UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, QuotedPart
from rxcard.gateware.inputs.ethernet.templates import (
    EVERY_IP,
    NO_IP,
    ReplyingHandler,
    at_offsets,
    quoted_source,
    size_of,
)
from rxcard.gateware.streams import delayed

BEATS_PER_S = 4
"""The card's addresses are timed in beats."""
_SERVER_PORT, _CLIENT_PORT = 67, 68
_FROM_CLIENT, _FROM_SERVER = b"\x01\x01\x06", b"\x02"
_XID, _CLIENT_IP, _YOUR_IP, _CLIENT_MAC, _COOKIE_AT, _OPTIONS_AT = 4, 12, 16, 28, 236, 240
_COOKIE = bytes([99, 130, 83, 99])
_MESSAGE_BYTES = 300
"""The least that BOOTP's relays take. The zeros in it are the option PAD."""
_DEFAULT_PREFIX = 24
_LEASE_BITS = 24
"""A longer lease is taken as 194 days."""
_SHORTEST_RETRY_S = 64
_RETRY_S = (4, 8, 16, 32, 64)


class _Option(enum.IntEnum):
    PAD = 0
    MASK = 1
    REQUESTED_IP = 50
    LEASE = 51
    TYPE = 53
    SERVER = 54
    WANTED = 55
    END = 255


class _Type(enum.IntEnum):
    DISCOVER = 1
    OFFER = 2
    REQUEST = 3
    ACK = 5
    NAK = 6


class _Heard(NamedTuple):
    """A server's message. The first three are strobes, with which the others are valid."""

    offer: Value
    ack: Value
    nak: Value
    ip: Value
    prefix: Value
    server: Value
    lease_s: Value


class DhcpClient(ReplyingHandler):
    """Gets a lease and keeps it. A reset forgets it.

        INIT        Begin a new transaction.
        SELECTING   Send DISCOVER, and take the first OFFER.
        REQUESTING  Send REQUEST, and wait for that server's ACK. Give up after four tries.
        BOUND       Use the address. Ask its server for more time when half and a quarter of the
                    lease are left, and any server when an eighth is, a sixteenth, and so on.
        REST        After a NAK or the lease's end, wait for the next second.

    A message that gets no answer is repeated after 4, 8, 16, 32 and then every 64 s, each within a
    second. Servers check that an address is free, so the client does not.

    Members
    -------
    beat: strobe; `BEATS_PER_S` of them make a second.
    paused: send nothing for now.
    plugged_in: strobe; the card may be on another network. Ask any server at once.
    renamed: strobe; it may have another name. Tell its own server at once.
    """

    peek: Any
    long_header: Signal
    beat: Signal
    noise: Signal
    paused: Signal
    plugged_in: Signal
    renamed: Signal
    leased: Signal
    ip: Signal
    prefix: Signal

    def __init__(self, setup: LinkSetup, responder: Responder) -> None:
        inputs = dict.fromkeys(("beat", "paused", "plugged_in", "renamed"), In(1))
        outputs = {"long_header": Out(1), "leased": Out(1), "ip": Out(32), "prefix": Out(6)}
        super().__init__(setup, responder, peek=Out(PEEK), noise=In(16), **inputs, **outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        transaction = Signal(16)
        server = Signal(32, reset_less=True)
        accepts = Signal()
        assert self._responder
        keeper = self._responder.keep(accepts)
        server_mac, ip = quoted_source(keeper).mac, QuotedPart(UDP_PAYLOAD + _YOUR_IP, 4, keeper)
        xid = Cat(transaction, transaction)
        heard = self._listen(m, xid)

        due = Signal()  # The state's message is to be sent.
        tries = Signal(range(len(_RETRY_S)))
        times_out = self._time_retries(m, due, tries)
        second = self._count_seconds(m)
        granted = Signal()
        expired, renews, rebinds = self._time_lease(m, second, granted, heard.lease_s)
        from_server = delayed(m, heard.server == server)
        to_anyone = Signal()
        is_renewing = Signal()  # Another server may yet refuse the request that ours has granted.

        def ask(kind: _Type, *options: FramePart, **addresses: FramePart) -> None:
            message = self._message(m, kind, transaction, options, **addresses)
            with m.If(due & ~self.paused), m.If(self._send(m, message, needs_address=False)):
                m.d.sync += due.eq(0)

        with m.FSM() as fsm:
            with m.State("INIT"), m.If(~self.paused):
                m.d.sync += [transaction.eq(self.noise), due.eq(1), tries.eq(0)]
                m.next = "SELECTING"
            with m.State("SELECTING"):
                ask(_Type.DISCOVER)
                with m.If(heard.offer):
                    m.d.sync += [due.eq(1), tries.eq(0)]
                    m.next = "REQUESTING"
                with m.Elif(self.plugged_in):
                    m.next = "INIT"
                with m.Elif(times_out):
                    m.d.sync += [due.eq(1), tries.eq(tries + (tries != len(_RETRY_S) - 1))]
            with m.State("REQUESTING"):
                requested, chosen = bytes([_Option.REQUESTED_IP, 4]), bytes([_Option.SERVER, 4])
                ask(_Type.REQUEST, requested, ip, chosen, server)
                with m.If(heard.ack & from_server):
                    m.d.comb += granted.eq(1)
                    m.next = "BOUND"
                with m.Elif(heard.nak & from_server):
                    m.next = "REST"
                with m.Elif(self.plugged_in | times_out & (tries == 3)):
                    m.next = "INIT"
                with m.Elif(times_out):
                    m.d.sync += [due.eq(1), tries.eq(tries + 1)]
            with m.State("BOUND"):
                with m.If(to_anyone):
                    ask(_Type.REQUEST, own=ip)
                with m.Else():
                    ask(_Type.REQUEST, own=ip, mac=server_mac, address=server)
                with m.If(renews | self.renamed | rebinds | self.plugged_in):
                    m.d.sync += [due.eq(1), is_renewing.eq(1), transaction.eq(self.noise)]
                    m.d.sync += to_anyone.eq(rebinds | self.plugged_in)
                m.d.comb += granted.eq(is_renewing & heard.ack)
                with m.If(is_renewing & heard.nak | expired):
                    m.next = "REST"
            with m.State("REST"), m.If(second):
                m.next = "INIT"

        m.d.comb += self.leased.eq(fsm.ongoing("BOUND"))
        m.d.comb += accepts.eq(granted | heard.offer & fsm.ongoing("SELECTING"))
        with m.If(accepts):
            m.d.sync += [self.ip.eq(heard.ip), self.prefix.eq(heard.prefix)]
            m.d.sync += server.eq(heard.server)
        with m.If(granted):
            m.d.sync += [due.eq(0), is_renewing.eq(0)]
        return m

    def _message(
        self,
        m: Module,
        kind: _Type,
        transaction: Value,
        options: tuple[FramePart, ...],
        *,
        own: FramePart = NO_IP,
        mac: FramePart = BROADCAST_MAC,
        address: FramePart = EVERY_IP,
    ) -> list[FramePart]:
        ports = _CLIENT_PORT, _SERVER_PORT
        header = self._udp_header(m, mac=mac, address=address, ports=ports, source=own)
        fields = {0: _FROM_CLIENT, _XID: transaction, _XID + 2: transaction, _CLIENT_IP: own}
        fields |= {_CLIENT_MAC: self._setup.mac, _COOKIE_AT: _COOKIE}
        start = bytes([_Option.TYPE, 1, kind, _Option.WANTED, 1, _Option.MASK])
        name = self._setup.texts["host_name_option"]
        message = [*at_offsets(fields, _OPTIONS_AT), start, *options, name, bytes([_Option.END])]
        return [*header, *message, bytes(_MESSAGE_BYTES - size_of(message))]

    def _time_retries(self, m: Module, due: Value, tries: Value) -> Value:
        """A strobe, once the message that was last `due` has had its time."""
        beats = choose([BEATS_PER_S * (wait_s - 1) + 1 for wait_s in _RETRY_S], tries)
        jittered = delayed(m, beats + self.noise[:3])
        timer = Timer(m, jittered, self.beat)
        with m.If(due):
            timer.start(jittered)
        return timer.expires & ~due

    def _count_seconds(self, m: Module) -> Value:
        beats = Signal(range(BEATS_PER_S))
        m.d.sync += beats.eq(beats + self.beat)
        return delayed(m, self.beat & beats.all())

    def _time_lease(
        self, m: Module, second: Value, granted: Value, lease_s: Value
    ) -> tuple[Value, Value, Value]:
        """Returns whether the lease is over, and strobes for the times to renew and to rebind.

        Tries after the first of each kind are left out where they would follow within a minute.
        """
        left_s = Signal(_LEASE_BITS)
        asks_at_s = Signal(_LEASE_BITS - 1)
        asked = Signal(3)  # A bit for each time that has come
        is_time = delayed(m, delayed(m, second) & (left_s == asks_at_s))
        with m.If(granted):
            m.d.sync += [left_s.eq(lease_s), asks_at_s.eq(lease_s[1:]), asked.eq(0)]
        with m.Else():
            m.d.sync += left_s.eq(left_s - second)
            with m.If(is_time):
                m.d.sync += [asks_at_s.eq(asks_at_s[1:]), asked.eq(Cat(1, asked))]
        is_first = (asked == 0) | (asked == 0b11)
        asks = is_time & (is_first | delayed(m, asks_at_s >= _SHORTEST_RETRY_S))
        expired = delayed(m, second & ~granted & (left_s[1:] == 0))
        return expired, asks & ~asked[1], asks & asked[1]

    def _listen(self, m: Module, xid: Value) -> _Heard:
        """Keep each message that is for this transaction, until its options have been read."""
        udp, peek, dhcp = self.datagram, self.peek, HeaderFields(m, self.header, UDP_PAYLOAD)
        m.d.sync += self.long_header.eq(udp.any_udp & udp.for_our_mac & (udp.port == _CLIENT_PORT))
        is_ours = dhcp.equal(0, _FROM_SERVER) & dhcp.equal(_XID, xid)
        is_ours &= dhcp.equal(_CLIENT_MAC, self._setup.mac) & (udp.payload_bytes > _OPTIONS_AT)
        arrives = self.header.parsed & self.long_header & delayed(m, is_ours)

        reading = Signal()
        is_last = peek.offset == delayed(m, udp.payload_bytes + (UDP_PAYLOAD - 1))
        ending = Signal(READ_LATENCY + 4)
        m.d.comb += [peek.valid.eq(reading), self.busy.eq(reading | ending.any())]
        m.d.sync += [
            reading.eq(arrives | reading & ~is_last),
            ending.eq(Cat(reading & is_last, ending)),
            peek.offset.eq(Mux(reading, peek.offset + 1, UDP_PAYLOAD + _COOKIE_AT)),
        ]
        comes = Signal(READ_LATENCY)
        m.d.sync += comes.eq(Cat(reading, comes))
        value, has_ended = self._walk_options(m, comes[-1], peek.word[24:])

        kind = Signal(8)
        prefix = Signal(6)
        server = Signal(32, reset_less=True)
        lease_s = Signal(_LEASE_BITS, reset_less=True)
        has_cookie = Signal()
        has_server = Signal()
        has_lease = Signal()
        with m.If(has_ended(_Option.PAD)):
            m.d.sync += has_cookie.eq(value == int.from_bytes(_COOKIE))
        with m.If(has_ended(_Option.TYPE)):
            m.d.sync += kind.eq(value)
        with m.If(has_ended(_Option.SERVER)):
            m.d.sync += [server.eq(value), has_server.eq(1)]
        with m.If(has_ended(_Option.LEASE)):
            longest = value[_LEASE_BITS:].any()
            m.d.sync += [lease_s.eq(Mux(longest, -1, value)), has_lease.eq(1)]
        with m.If(has_ended(_Option.MASK)):
            m.d.sync += prefix.eq(_prefix_of(value))
        with m.If(arrives):
            m.d.sync += [Cat(kind, has_server, has_lease).eq(0), prefix.eq(_DEFAULT_PREFIX)]

        ip = dhcp.number(_YOUR_IP, 4)
        net = ip[24:]
        is_host = delayed(m, (net != 0) & (net != 127) & (net < 224))
        whole = ending[-2] & has_cookie & has_server
        offer = delayed(m, whole & (kind == _Type.OFFER) & is_host)
        ack = delayed(m, whole & (kind == _Type.ACK) & is_host & has_lease)
        return _Heard(
            offer, ack, delayed(m, whole & (kind == _Type.NAK)), ip, prefix, server, lease_s
        )

    def _walk_options(
        self, m: Module, comes: Value, byte: Value
    ) -> tuple[Value, Callable[[int], Value]]:
        """Returns the last four bytes, and a function for the strobe that they end an option.

        The cookie comes first, and passes for a PAD of four bytes, which no real one has.
        """
        value = Signal(32, reset_less=True)
        code = Signal(8)
        left = Signal(8)
        has_ended = Signal()
        m.d.sync += [value.eq(Cat(byte, value)), has_ended.eq(0)]
        with m.FSM():
            with m.State("DATA"):
                with m.If(comes):
                    m.d.sync += [left.eq(left - 1), has_ended.eq(left == 1)]
                    with m.If(left == 1):
                        m.next = "CODE"
            with m.State("CODE"):
                m.d.sync += code.eq(byte)
                with m.If(~comes):
                    m.next = "DATA"
                with m.Elif(byte == _Option.END):
                    m.next = "DONE"
                with m.Elif(byte != _Option.PAD):
                    m.next = "LENGTH"
            with m.State("LENGTH"):
                m.d.sync += left.eq(byte)
                m.next = "DATA"
                with m.If(comes & (byte == 0)):
                    m.next = "CODE"
            with m.State("DONE"), m.If(~comes):
                m.next = "DATA"
        with m.If(~comes):
            m.d.sync += [code.eq(_Option.PAD), left.eq(len(_COOKIE))]
        return value, lambda option: has_ended & (code == option)


def _prefix_of(mask: Value) -> Value:
    """The count of a subnet mask's ones. Each bit of it flips at every 1st, 2nd, 4th... of them."""
    ones = mask[::-1]
    return Cat(ones[(1 << bit) - 1 :: 1 << bit].xor() for bit in range(6))
