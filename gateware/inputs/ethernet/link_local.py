"""An address for a card that no DHCP server answers (RFC 3927)."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer
from rxcard.gateware.inputs.ethernet.dhcp import BEATS_PER_S
from rxcard.gateware.inputs.ethernet.headers import BROADCAST_MAC, HeaderFields
from rxcard.gateware.inputs.ethernet.network import ARP_REQUEST, IPV4_OVER_ETHERNET
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.inputs.ethernet.templates import NO_IP, ReplyingHandler
from rxcard.gateware.streams import delayed

LINK_LOCAL_NET, LINK_LOCAL_PREFIX = bytes([169, 254]), 16
_PROBES, _MOST_CONFLICTS = 3, 10
_DHCP_FIRST_S, _CLAIM_S, _DEFEND_S, _RATE_LIMIT_S = 4, 2, 10, 60


class LinkLocal(ReplyingHandler):
    """Claims an address in 169.254.0.0/16 while that is `wanted`. The first follows from the MAC.

        OFF       Wait until it is wanted.
        WAIT      Give DHCP 4 s, or after a conflict wait up to 1 s. After ten, wait a minute.
        PROBE     Ask three times who has the address, 1 to 2 s apart, and wait 2 s more.
        ANNOUNCE  Use it, and say so twice, 2 s apart.
        HOLD      Defend it by saying so again.
        DEFENDED  Another conflict within 10 s gives it up.
        PICK      Take another at random.

    Members
    -------
    beat, noise: as for the `DhcpClient`.
    plugged_in: strobe; probe again.
    announces: strobe; tell everyone which address the card uses, wherever that is from.
    """

    wanted: Signal
    beat: Signal
    noise: Signal
    plugged_in: Signal
    announces: Signal
    claimed: Signal
    ip: Signal

    def __init__(self, setup: LinkSetup, responder: Responder) -> None:
        inputs = dict.fromkeys(("wanted", "beat", "plugged_in", "announces"), In(1))
        super().__init__(setup, responder, **inputs, noise=In(16), claimed=Out(1), ip=Out(32))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mac = self._setup.mac
        assert isinstance(mac, Value)
        picked = Signal(16)
        # The first 256 addresses and the last 256 are reserved.
        is_reserved = ~picked[8:].any() | picked[8:].all()
        host = Cat(picked[:8], delayed(m, picked[8] ^ is_reserved), picked[9:])
        m.d.comb += self.ip.eq(Cat(host, Const(int.from_bytes(LINK_LOCAL_NET), 16)))
        is_taken, is_probed = self._conflicts(m)

        probes = Signal()
        defends = Signal()
        ask = [BROADCAST_MAC, mac, IPV4_OVER_ETHERNET, ARP_REQUEST, mac]
        self._send_when(
            m, probes, [*ask, NO_IP, bytes(6), LINK_LOCAL_NET, host], needs_address=False
        )
        self._send_when(
            m, self.announces | defends, [*ask, self._setup.ip, bytes(6), self._setup.ip]
        )

        # A timer's first beat may come at once, so each time is a beat longer.
        timer = Timer(m, Const(BEATS_PER_S * _RATE_LIMIT_S + 1), self.beat)
        jitter = self.noise[:2]

        def wait(seconds: int, more: Value | int = 0) -> None:
            timer.start(BEATS_PER_S * seconds + 1 + more)

        sent = Signal(range(_PROBES + 1))
        conflicts = Signal(range(_MOST_CONFLICTS + 1))
        with m.FSM() as fsm:

            def stay_unless(conflict: Value | int) -> None:
                with m.If(~self.wanted):
                    m.next = "OFF"
                with m.Elif(conflict):
                    m.next = "PICK"
                with m.Elif(self.plugged_in):
                    wait(0, jitter)
                    m.next = "WAIT"

            with m.State("OFF"):
                m.d.sync += [picked.eq(mac), conflicts.eq(0)]
                wait(_DHCP_FIRST_S, jitter)
                with m.If(self.wanted):
                    m.next = "WAIT"
            with m.State("WAIT"):
                m.d.sync += sent.eq(0)
                with m.If(timer.is_last):
                    m.next = "PROBE"
                with m.If(~self.wanted):
                    m.next = "OFF"
            with m.State("PROBE"):
                with m.If(timer.expires & (sent == _PROBES)):
                    wait(_CLAIM_S)
                    m.next = "ANNOUNCE"
                with m.Elif(timer.expires):
                    m.d.comb += probes.eq(1)
                    m.d.sync += sent.eq(sent + 1)
                    wait(1, Mux(sent == _PROBES - 1, BEATS_PER_S * (_CLAIM_S - 1), jitter))
                stay_unless(is_taken | is_probed)
            with m.State("ANNOUNCE"):
                m.d.sync += conflicts.eq(0)
                with m.If(timer.expires):
                    m.d.comb += defends.eq(1)
                    m.next = "HOLD"
                stay_unless(is_taken)
            with m.State("HOLD"):
                wait(_DEFEND_S)
                with m.If(is_taken):
                    m.d.comb += defends.eq(1)
                    m.next = "DEFENDED"
                stay_unless(0)
            with m.State("DEFENDED"):
                with m.If(timer.expires):
                    m.next = "HOLD"
                stay_unless(is_taken)
            with m.State("PICK"):
                m.d.sync += picked.eq(self.noise)
                with m.If(conflicts == _MOST_CONFLICTS):
                    wait(_RATE_LIMIT_S)
                with m.Else():
                    m.d.sync += conflicts.eq(conflicts + 1)
                    wait(0, jitter)
                m.next = "WAIT"
        m.d.comb += self.claimed.eq(Cat(map(fsm.ongoing, ("ANNOUNCE", "HOLD", "DEFENDED"))).any())
        return m

    def _conflicts(self, m: Module) -> tuple[Value, Value]:
        """Strobes; another host uses the address, or asks whether it may."""
        frame = HeaderFields(m, self.header)
        from_another = frame.equal(12, IPV4_OVER_ETHERNET) & ~frame.equal(22, self._setup.mac)
        uses, wants = frame.equal(28, self.ip), frame.equal(28, NO_IP) & frame.equal(38, self.ip)
        is_taken, is_probed = (
            delayed(m, self.header.parsed & delayed(m, from_another & each))
            for each in (uses, wants)
        )
        return is_taken, is_probed
