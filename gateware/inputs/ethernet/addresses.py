"""The addresses of a universal card: from its wall file, its flash, DHCP, or link-local."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, largest
from rxcard.gateware.inputs.ethernet.dhcp import BEATS_PER_S, DhcpClient
from rxcard.gateware.inputs.ethernet.interface import NETWORK_STATE
from rxcard.gateware.inputs.ethernet.link_local import LINK_LOCAL_PREFIX, LinkLocal
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import UNIVERSAL_LIMITS, UNIVERSAL_TEXTS, LinkSetup, Wipe
from rxcard.gateware.inputs.ethernet.templates import EVERY_IP
from rxcard.gateware.streams import delayed
from rxcard.planner.ethernet import ARTNET_NETS
from rxcard.planner.link_parameters import LinkParameters
from rxcard.planner.universal.management import AddressSource

_BEAT_MS = 1000 // BEATS_PER_S
_NOISE_TAPS = (3, 12, 14, 15)


class AddressKeeper(wiring.Component):
    """Decides which addresses the link uses, and when a new wall takes over.

    The link goes on using the old addresses through a load. All that depends on the wall is
    `paused`: it is held in reset while its tables are wiped. The new addresses are adopted between
    two frames, so that none is read or written with a mixture, and the pause ends there too.

    `setup` is what the rest of the link is built from. The link connects the two `handlers`.

    Members
    -------
    tick: strobe; another millisecond.
    between_frames: no frame is being read or put together.
    appears: strobe; the card has got its address, or its cable.
    """

    loading: Signal
    settled: Signal
    card_mac: Signal
    card_mac_valid: Signal
    tick: Signal
    link_up: Signal
    between_frames: Signal
    paused: Signal
    has_address: Signal
    appears: Signal
    network: data.View

    def __init__(self, parameters: LinkParameters[Parameter], responder: Responder) -> None:
        flags = ("loading", "settled", "card_mac_valid", "tick", "link_up", "between_frames")
        members: dict[str, Any] = dict.fromkeys(flags, In(1)) | {"card_mac": In(48)}
        members |= {"paused": Out(1, init=1), "has_address": Out(1), "appears": Out(1)}
        members |= {"network": Out(NETWORK_STATE)}
        super().__init__(members)
        self._subnet = Signal(32, reset_less=True)
        self._artnet = Signal(32, reset_less=True)
        self._wiped = Signal(range(largest(parameters.last_sacn_index) + 2))
        self._is_link_local = Signal()
        self.setup = LinkSetup(
            parameters,
            UNIVERSAL_LIMITS,
            mac=self.network.mac,
            ip=self.network.ip,
            broadcasts=[EVERY_IP, self._subnet, self._artnet],
            control_port=self.network.control_port,
            texts=UNIVERSAL_TEXTS,
            is_link_local=self._is_link_local,
            wipe=Wipe(self.paused, self._wiped[:-1]),
        )
        self._dhcp = DhcpClient(self.setup, responder)
        self._link_local = LinkLocal(self.setup, responder)
        self.handlers = [self._dhcp, self._link_local]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wall, network = self.setup.parameters.address, self.network
        dhcp, link_local = self._dhcp, self._link_local
        uses_dhcp = Signal()
        m.submodules.dhcp = ResetInserter(~uses_dhcp)(dhcp)
        m.submodules.link_local = link_local

        with m.If(uses_dhcp & self.between_frames):
            with m.If(dhcp.leased):
                self._use(m, AddressSource.DHCP, dhcp.ip, dhcp.prefix)
            with m.Elif(link_local.claimed):
                self._use(m, AddressSource.LINK_LOCAL, link_local.ip, LINK_LOCAL_PREFIX)
            with m.Else():
                self._use(m, AddressSource.NONE, 0, 0)
        with m.If(self._pause(m)):
            own_mac = self.card_mac_valid & (wall.insists_on_mac == 0)
            m.d.sync += [
                network.mac.eq(Mux(own_mac, self.card_mac, wall.mac)),
                network.control_port.eq(wall.control_port),
                uses_dhcp.eq(wall.uses_dhcp),
            ]
            with m.If(wall.uses_dhcp == 0):
                self._use(m, AddressSource.WALL_FILE, wall.ip, wall.prefix)
        m.d.comb += self.has_address.eq(network.source != AddressSource.NONE)
        m.d.sync += self._is_link_local.eq(network.source == AddressSource.LINK_LOCAL)
        self._find_broadcasts(m)

        beat, noise = self._beat(m), self._noise(m)
        plugged_in, resumed = _rises(m, self.link_up), _rises(m, ~self.paused)
        has_moved = delayed(m, self.has_address & (network.source != delayed(m, network.source)))
        for each in self.handlers:
            m.d.comb += [each.beat.eq(beat), each.noise.eq(noise), each.plugged_in.eq(plugged_in)]
        m.d.sync += [
            link_local.wanted.eq(uses_dhcp & ~dhcp.leased),
            self.appears.eq(has_moved | plugged_in),
            link_local.announces.eq(has_moved | plugged_in | delayed(m, resumed)),
        ]
        m.d.comb += [dhcp.paused.eq(self.paused | resumed), dhcp.renamed.eq(resumed)]
        return m

    def _use(self, m: Module, source: AddressSource, ip: Parameter, prefix: Parameter) -> None:
        network = self.network
        m.d.sync += [network.source.eq(source), network.ip.eq(ip), network.prefix.eq(prefix)]

    def _pause(self, m: Module) -> Value:
        """Returns a strobe for the pause's last cycle."""
        wiped, must_pause = self._wiped, self.loading | ~self.settled
        may_end = Signal()
        m.d.sync += may_end.eq(self.paused & wiped[-1] & self.between_frames & ~must_pause)
        ends = may_end & ~must_pause
        m.d.sync += self.paused.eq(must_pause | self.paused & ~ends)
        m.d.sync += wiped.eq(Mux(self.paused, wiped + ~wiped[-1], 0))
        return ends

    def _find_broadcasts(self, m: Module) -> None:
        """A subnet of one or two addresses has none, nor has Art-Net outside its own nets."""
        ip, prefix = self.network.ip, self.network.prefix
        hosts = Cat(prefix < min(32 - bit, 31) for bit in range(32))
        in_artnet = ip[24:].matches(*(net[0].packed[0] for net in ARTNET_NETS))
        net = Mux(in_artnet & self.setup.parameters.artnet, ip[24:], 0xFF)
        m.d.sync += [self._subnet.eq(ip | hosts), self._artnet.eq(Cat(Const(-1, 24), net))]

    def _beat(self, m: Module) -> Value:
        timer = Timer(m, _BEAT_MS, self.tick, first=_BEAT_MS)
        with m.If(timer.expires):
            timer.start(_BEAT_MS)
        return delayed(m, timer.expires)

    def _noise(self, m: Module) -> Value:
        """An LFSR. The MAC address starts it, so that cards that come up together differ."""
        noise = Signal(16)
        is_seeded = Signal()
        m.d.sync += noise.eq(Cat(Cat(noise[tap] for tap in _NOISE_TAPS).xor(), noise))
        with m.If(~is_seeded):
            mac = self.network.mac
            m.d.sync += [noise.eq(Cat(1, mac ^ mac[16:])), is_seeded.eq(~self.paused)]
        return noise


def _rises(m: Module, level: Value) -> Value:
    was_high = Signal()
    m.d.sync += was_high.eq(level)
    return level & ~was_high
