"""A DHCP client (RFC 2131)."""

from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import enum, memory
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import choose
from rxcard.gateware.inputs.ethernet.buffers import READ_LATENCY
from rxcard.gateware.inputs.ethernet.cursor import CURSOR
from rxcard.gateware.inputs.ethernet.dhcp_options import COOKIE, Option, OptionWalker
from rxcard.gateware.inputs.ethernet.headers import BROADCAST_MAC, UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, QuotedPart, StreamedPart
from rxcard.gateware.inputs.ethernet.templates import (
    EVERY_IP,
    NO_IP,
    ReplyingHandler,
    at_offsets,
    quoted_source,
    size_of,
)
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.streams import delayed

BEATS_PER_S = 4
"""The card's addresses are timed in beats."""
_SERVER_PORT, _CLIENT_PORT = 67, 68
_FROM_CLIENT, _FROM_SERVER = b"\x01\x01\x06", b"\x02"
_XID, _CLIENT_IP, _YOUR_IP, _CLIENT_MAC, _COOKIE_AT, _OPTIONS_AT = 4, 12, 16, 28, 236, 240
_MESSAGE_BYTES = 300
"""The least that BOOTP's relays take. The zeros in it are the option PAD."""
_DEFAULT_PREFIX = 24
_LEASE_BITS = 24
"""A longer lease is taken as 194 days."""
_SHORTEST_RETRY_S = 64
_RETRY_S = (4, 8, 16, 32, 64)


class _Type(enum.IntEnum):
    DISCOVER = 1
    OFFER = 2
    REQUEST = 3
    ACK = 5
    NAK = 6


class _Heard(NamedTuple):
    """Strobes for a server's message, and whether it comes from the one that was chosen."""

    offer: Value
    ack: Value
    nak: Value
    from_server: Value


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

    A server's message is read twice: to judge it and then, if it is accepted, to copy from it.

    Members
    -------
    beat: strobe; `BEATS_PER_S` of them make a second.
    paused: send nothing for now.
    plugged_in: strobe; the card may be on another network. Ask any server at once.
    renamed: strobe; it may have another name. Tell its own server at once.
    """

    cursor: Any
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
        super().__init__(setup, responder, cursor=Out(CURSOR), noise=In(16), **inputs, **outputs)
        self._server = memory.Memory(shape=8, depth=4, init=[])  # By `OptionWalker.place`
        self._left_s = Signal(_LEASE_BITS, reset_less=True)
        self._copying = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        transaction = Signal(16)
        server = self._server_part(m)
        accepts = Signal()
        assert self._responder
        keeper = self._responder.keep(accepts)
        server_mac, ip = quoted_source(keeper).mac, QuotedPart(UDP_PAYLOAD + _YOUR_IP, 4, keeper)
        xid = Cat(transaction, transaction)
        due = Signal()  # The state's message is to be sent.
        tries = Signal(range(len(_RETRY_S)))
        times_out = self._time_retries(m, due, tries)
        second = self._count_seconds(m)
        granted = Signal()
        expired, renews, rebinds = self._time_lease(m, second, accepts | self._copying)
        heard = self._listen(m, xid, accepts)
        to_anyone = Signal()
        is_renewing = Signal()  # Another server may yet refuse the request that ours has granted.

        may_send = due & ~self.paused & ~self._copying

        def ask(kind: _Type, *options: FramePart, **addresses: FramePart) -> None:
            message = self._message(m, kind, transaction, options, **addresses)
            with m.If(may_send), m.If(self._send(m, message, needs_address=False)):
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
                requested, chosen = bytes([Option.REQUESTED_IP, 4]), bytes([Option.SERVER, 4])
                ask(_Type.REQUEST, requested, ip, chosen, server)
                with m.If(heard.ack & heard.from_server):
                    m.d.comb += granted.eq(1)
                    m.next = "BOUND"
                with m.Elif(heard.nak & heard.from_server):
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
        fields |= {_CLIENT_MAC: self._setup.mac, _COOKIE_AT: COOKIE}
        start = bytes([Option.TYPE, 1, kind, Option.WANTED, 1, Option.MASK])
        name = self._setup.texts["host_name_option"]
        message = [*at_offsets(fields, _OPTIONS_AT), start, *options, name, bytes([Option.END])]
        return [*header, *message, bytes(_MESSAGE_BYTES - size_of(message))]

    def _server_part(self, m: Module) -> StreamedPart:
        """The chosen server's address, for the templates."""
        m.submodules.server = self._server
        read, octets = self._server.read_port(domain="comb"), MESSAGE.create(path=("server",))
        place = Signal(2)
        m.d.sync += place.eq(Mux(octets.ready, place - 1, 0))
        m.d.comb += [read.addr.eq(place), octets.valid.eq(1)]
        m.d.comb += [octets.payload.data.eq(read.data), octets.payload.last.eq(place == 1)]
        return StreamedPart(octets, 4)

    def _time_retries(self, m: Module, due: Value, tries: Value) -> Value:
        """High once the message that was last `due` has had its time.

        The beats count from a random 0 to 7, up to a second past that time. Two bits show that.
        """
        beats = Signal(range(BEATS_PER_S * (_RETRY_S[-1] + 1) + 1))
        with m.If(due):
            m.d.sync += beats.eq(self.noise[:3])
        with m.Elif(self.beat):
            m.d.sync += beats.eq(beats + 1)
        seconds = beats[(BEATS_PER_S - 1).bit_length() :]
        has_waited = choose([seconds[wait_s.bit_length() - 1] for wait_s in _RETRY_S], tries)
        return delayed(m, has_waited & seconds[0] & ~due) & ~due

    def _count_seconds(self, m: Module) -> Value:
        beats = Signal(range(BEATS_PER_S))
        m.d.sync += beats.eq(beats + self.beat)
        return delayed(m, self.beat & beats.all())

    def _time_lease(self, m: Module, second: Value, restarts: Value) -> tuple[Value, Value, Value]:
        """Returns whether the lease is over, and strobes for the times to renew and to rebind.

        Tries after the first of each kind are left out where they would follow within a minute.
        """
        left_s = self._left_s
        asks_at_s = Signal(_LEASE_BITS - 1, reset_less=True)
        asked = Signal(3)  # A bit for each time that has come
        ticks = second & ~restarts
        is_time = delayed(m, delayed(m, ticks) & (left_s == asks_at_s))
        with m.If(second & ~self._copying):
            m.d.sync += left_s.eq(left_s - 1)
        with m.If(self._copying | is_time):
            m.d.sync += [asks_at_s.eq(left_s[1:]), asked.eq(Mux(self._copying, 0, Cat(1, asked)))]
        is_first = (asked == 0) | (asked == 0b11)
        asks = is_time & (
            is_first | delayed(m, asks_at_s[_SHORTEST_RETRY_S.bit_length() - 1 :].any())
        )
        expired = delayed(m, ticks & (left_s[1:] == 0))
        return expired, asks & ~asked[1], asks & asked[1]

    def _listen(self, m: Module, xid: Value, accepts: Value) -> _Heard:
        """Keep each message that is for this transaction, and read it. `accepts` has it read again.

        A pass reads the offered address, and then from the cookie to the end.
        """
        udp, cursor, dhcp = self.datagram, self.cursor, HeaderFields(m, self.header, UDP_PAYLOAD)
        m.d.sync += self.long_header.eq(udp.any_udp & udp.for_our_mac & (udp.port == _CLIENT_PORT))
        is_ours = dhcp.equal(0, _FROM_SERVER) & dhcp.equal(_XID, xid)
        is_ours &= dhcp.equal(_CLIENT_MAC, self._setup.mac) & (udp.payload_bytes > _OPTIONS_AT)
        arrives = self.header.parsed & self.long_header & delayed(m, is_ours)

        beginning = Signal(READ_LATENCY + 2)  # One-hot, like `ending`
        reading = Signal()
        comes = Signal(READ_LATENCY)
        ending = Signal(READ_LATENCY + 2)
        m.d.sync += [
            beginning.eq(Cat(arrives | accepts, beginning)),
            reading.eq(beginning[1] | reading & ~cursor.is_last),
            comes.eq(Cat(reading, comes)),
            ending.eq(Cat(reading & cursor.is_last, ending)),
        ]
        m.d.comb += cursor.step.eq(beginning[1] | reading)
        for begins, offset in zip(beginning, (_YOUR_IP, _COOKIE_AT), strict=False):
            with m.If(begins):
                m.d.comb += cursor.seek.eq(UDP_PAYLOAD + offset)
        with m.If(arrives | ending[-1]):
            m.d.sync += [self.busy.eq(arrives | accepts), self._copying.eq(accepts)]

        options = OptionWalker(m, comes[-1], cursor.word[24:])
        self._copy(m, options, at_ip=beginning[-1])
        ends = ending[-2] & ~self._copying
        return self._judge(m, options, at_ip=beginning[-1], ends=ends)

    def _judge(self, m: Module, options: OptionWalker, *, at_ip: Value, ends: Value) -> _Heard:
        byte, server = self.cursor.word[24:], self._server.read_port(domain="comb")
        kinds = {kind: Signal(name=kind.name) for kind in (_Type.OFFER, _Type.ACK, _Type.NAK)}
        is_host = Signal()
        has_server = Signal()
        from_server = Signal()
        has_lease = Signal()
        m.d.comb += server.addr.eq(options.place)
        with m.If(options.gives(Option.TYPE)):
            m.d.sync += [is_it.eq(byte == kind) for kind, is_it in kinds.items()]
        with m.If(options.gives(Option.SERVER)):
            m.d.sync += [has_server.eq(1), from_server.eq(from_server & (byte == server.data))]
        with m.If(options.gives(Option.LEASE)):
            m.d.sync += has_lease.eq(1)
        with m.If(at_ip):
            m.d.sync += is_host.eq(~byte.matches(0, 127, "111-----"))
            m.d.sync += [Cat(*kinds.values(), has_server, has_lease).eq(0), from_server.eq(1)]

        whole = ends & options.is_sound & has_server
        offer = delayed(m, whole & kinds[_Type.OFFER] & is_host)
        ack = delayed(m, whole & kinds[_Type.ACK] & is_host & has_lease)
        return _Heard(offer, ack, delayed(m, whole & kinds[_Type.NAK]), from_server)

    def _copy(self, m: Module, options: OptionWalker, *, at_ip: Value) -> None:
        """In the second pass, take the address, the prefix, the server and the lease."""
        byte, server = self.cursor.word[24:], self._server.write_port()
        is_first = options.place == 0
        is_endless = Signal()
        m.d.comb += [server.addr.eq(options.place), server.data.eq(byte)]
        with m.If(self._copying):
            m.d.comb += server.en.eq(options.gives(Option.SERVER))
            with m.If(at_ip):
                m.d.sync += [self.ip.eq(self.cursor.word), self.prefix.eq(_DEFAULT_PREFIX)]
            with m.If(options.gives(Option.MASK)):
                before = Mux(is_first, 0, self.prefix)
                m.d.sync += self.prefix.eq(Cat(before[:3] | _ones_in(byte), before[3:] + byte[0]))
            with m.If(options.gives(Option.LEASE)):
                m.d.sync += self._left_s.eq(Cat(byte | is_endless.replicate(8), self._left_s))
                with m.If(is_first):
                    m.d.sync += is_endless.eq(byte.any())


def _ones_in(byte: Value) -> Value:
    """The ones in a byte of a mask, modulo 8. Each bit flips at every 1st, 2nd or 4th of them."""
    ones = byte[::-1]
    return Cat(ones[(1 << bit) - 1 :: 1 << bit].xor() for bit in range(3))
