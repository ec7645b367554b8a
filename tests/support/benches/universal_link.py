"""A universal card's Ethernet link on a bench. It is compiled once, and takes any wall."""

from fractions import Fraction
from functools import cache
from ipaddress import IPv4Interface

from amaranth import Cat, Module, Signal
from scapy.layers.l2 import Ether

from rxcard.gateware.inputs.ethernet.link import EthernetLink
from rxcard.gateware.streams import delayed
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ
from rxcard.planner.control import Reason
from rxcard.planner.link_parameters import LinkParameters, link_parameters
from rxcard.planner.universal.management import AddressSource
from rxcard.sim.engines.bench import Port
from rxcard.sim.trace import PS_PER_S
from support.benches.ethernet import LinkBench, inputs_of
from support.benches.parameters import Loaded, load
from support.outside import compiler
from support.senders import CARD_MAC

_WIPE_CYCLES = 2400
_LISTEN_CYCLES = 500


class UniversalLinkBench(LinkBench):
    """Its millisecond can be changed as it runs, so that DHCP's minutes pass quickly."""

    def __init__(self):
        compiler()
        self.core_hz, self.plan = UNIVERSAL_CORE_HZ, inputs_of((1, 1))
        self.window = self.plan.window
        cycles = Signal(16)
        m = Module()
        m.submodules.loaded = loaded = Loaded(
            LinkParameters(),
            lambda parameters: EthernetLink(parameters, self.core_hz, millisecond_cycles=cycles),
            resets_part=False,
        )
        link, looks = loaded.part, Signal()
        m.d.comb += link.loading.eq(loaded.loading)
        network, ignored = link.network, link.ignored
        address = Cat(network.ip, network.prefix, network.source)
        play = loaded.play | {
            "millisecond": Port(cycles, init=500),
            "settled": Port(link.settled),
            "card_mac": Port(Cat(link.card_mac, link.card_mac_valid)),
            "reason": Port(Cat(ignored.reason, ignored.last), valid=looks),
            "takes_orders": Port(link.mailbox.orders.ready, init=1),
            "answers": Port.into(link.mailbox.answers),
        }
        collect = {
            "address": Port(address, valid=address != delayed(m, address)),
            "station": Port(Cat(network.mac, network.control_port), valid=delayed(m, looks)),
            "ignored": Port(ignored.number, valid=delayed(m, looks)),
            "orders": Port.out_of(link.mailbox.orders),
        }
        self._compile(m, link, True, play, collect)

    def start(self, plan=None, *, mac=CARD_MAC, settled=True, millisecond_cycles=500):
        """Power up with a wall, or blank. `mac` is that from the flash, if it has one."""
        super().power_up()
        self.addresses = [(0, AddressSource.NONE, IPv4Interface("0.0.0.0/0"))]
        self.set_millisecond(millisecond_cycles)
        self.engine.play("card_mac", int(mac.replace(":", ""), 16) | 1 << 48 if mac else 0)
        self.engine.play("settled", int(settled))
        return self.load(plan)

    def power_up(self):
        return self.like_fixed(self.plan)

    def like_fixed(self, plan):
        """Start with the milliseconds of a `LinkBench`, and with the card's announcement over."""
        self.start(plan, mac=None, millisecond_cycles=round(500 * self.core_hz / plan.min_core_hz))
        self.cable.received()
        return self

    def set_millisecond(self, cycles):
        self.millisecond_s = Fraction(cycles) / self.core_hz
        self.engine.play("millisecond", cycles)

    def load(self, plan):
        load(self.engine, link_parameters(plan) if plan else LinkParameters())
        self.engine.run_cycles(_WIPE_CYCLES)
        self.plan, self.window = plan, plan.window if plan else self.window
        return self._forget_pictures()

    def listen(self, seconds, server=lambda frame: []):
        """Run by the card's clock, with `server` to answer. Returns each frame and its time."""
        heard, end_s = [], self.now_s + seconds
        while self.now_s < end_s:
            self.engine.run_cycles(_LISTEN_CYCLES)
            for frame in self.cable.received():
                heard.append((self.now_s, Ether(frame)))
                self.cable.send(server(frame))
        return heard

    @property
    def now_s(self):
        """By the card's own milliseconds."""
        return self._card_s(self.engine.now_ps)

    def _card_s(self, time_ps):
        return time_ps / PS_PER_S / float(1000 * self.millisecond_s)

    @property
    def address(self):
        """Its source, and the address. `addresses` has all so far, each with its time."""
        for time_ps, bits in zip(
            *(a.tolist() for a in self.engine.collected("address")), strict=True
        ):
            interface = IPv4Interface((bits & 0xFFFF_FFFF, bits >> 32 & 63))
            self.addresses.append((self._card_s(time_ps), AddressSource(bits >> 38), interface))
        return self.addresses[-1][1:]

    def _look(self, port):
        self.engine.play("reason", range(2 * len(Reason)))
        self.engine.run_cycles(2 * len(Reason) + 4)
        return {name: self.taken(name) for name in ("station", "ignored")}[port]

    @property
    def station(self):
        """The MAC address and the control port."""
        port, mac = divmod(self._look("station")[-1], 1 << 48)
        return mac.to_bytes(6).hex(":"), port

    @property
    def ignored(self):
        """For each reason that has some: the count of packets, and the last one's number."""
        words = self._look("ignored")
        rows = zip(Reason, words[: len(Reason)], words[len(Reason) :], strict=True)
        return {reason: (count, last) for reason, count, last in rows if count or last}


@cache
def universal_link():
    return UniversalLinkBench()
