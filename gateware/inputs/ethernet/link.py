"""The Ethernet link: from the RGMII pins to the frame store's write port, and replies back.

A pixel takes this path. Above the dotted line the logic runs on the PHY's clock, and below it on
the core's.

    stage            file                what it does
    MacReceiver      mac.py              Turns nibbles into bytes, and checks the CRC.
    PacketFifo ..... buffers.py ........ Keeps each good Ethernet frame until it has been read.
    HeaderReader     headers.py          Reads the header out to all handlers at once.
    Ipv4Checker      headers.py          Checks addresses, lengths and the IP checksum.
    a PacketHandler  ddp.py, artnet.py,  Recognizes its protocol, and says where in the packet
                     sacn.py,            the pixels are and where on the canvas they belong.
                     colorlight.py       pixel_streams.py has the form in which it says so.
    OffsetDivider    pixel_writer.py     Turns a byte offset into a row and a column.
    PixelUnpacker    pixel_writer.py     Reads the pixels from the packet FIFO, one a cycle.
    PixelJoiner      pixel_writer.py     Completes a pixel that is split over two packets.
    FrameDelimiter   frame_delimiter.py  Decides where a picture ends, and adds SHOW or DISCARD.

Pixel data are never copied on the way: they stay in the packet FIFO until the unpacker reads them.
Other handlers answer ARP, ping and IGMP (network.py), carry the control protocol (control.py) and
count packets that were not for this wall (ignored.py). They read past the header with cursor.py.
Any handler may send a reply:

    send_frame (templates.py) -> TransmitBuffer (buffers.py) -> MacTransmitter (mac.py) -> pins

A universal card has the same stages, built from registers (setup.py), and these besides:

    Responder        responder.py        Takes the place of every `send_frame`. Its replies quote
                                         their addresses from header_memory.py.
    AddressKeeper    addresses.py        Uses the wall's address, or dhcp.py and link_local.py.
    MailboxPort      mailbox.py          Carries the management's orders.
    FppPing          fpp.py              Lets FPP and xLights list the card.
"""

from fractions import Fraction
from typing import Any

from amaranth import Cat, DomainRenamer, Module, ResetInserter, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, is_zero
from rxcard.gateware.inputs.ethernet.addresses import AddressKeeper
from rxcard.gateware.inputs.ethernet.artnet import ArtNet
from rxcard.gateware.inputs.ethernet.buffers import PacketFifo, TransmitBuffer
from rxcard.gateware.inputs.ethernet.colorlight import BRIGHTNESS, Colorlight
from rxcard.gateware.inputs.ethernet.control import ControlPort
from rxcard.gateware.inputs.ethernet.cursor import PacketCursor
from rxcard.gateware.inputs.ethernet.ddp import Ddp
from rxcard.gateware.inputs.ethernet.fpp import FppPing
from rxcard.gateware.inputs.ethernet.headers import HeaderReader, Ipv4Checker
from rxcard.gateware.inputs.ethernet.ignored import IGNORED, IgnoredLog, OtherTraffic
from rxcard.gateware.inputs.ethernet.interface import MAILBOX, NETWORK_STATE
from rxcard.gateware.inputs.ethernet.mac import (
    DOMAIN,
    RGMII,
    MacReceiver,
    MacTransmitter,
    SpeedMeter,
)
from rxcard.gateware.inputs.ethernet.mailbox import MailboxPort
from rxcard.gateware.inputs.ethernet.network import Arp, Igmp, Ping
from rxcard.gateware.inputs.ethernet.pixel_writer import PixelWriter
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.sacn import Sacn
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.store.interface import write_signature
from rxcard.gateware.streams import delayed, forward
from rxcard.planner.capacity import LARGEST_WINDOW
from rxcard.planner.inputs import InputPlan
from rxcard.planner.link_parameters import LinkParameters

_REPLYING_PROTOCOLS = {"ddp": Ddp, "artnet": ArtNet, "colorlight": Colorlight}
_FROM_THE_MANAGEMENT = {
    "loading": In(1),
    "settled": In(1),
    "card_mac": In(48),
    "card_mac_valid": In(1),
}


class EthernetLink(wiring.Component):
    """Joins the stages above. `rgmii` is in the "rgmii" domain, and other members are in `sync`.

    It is built from the plan of a fixed build, or from the registers of a universal card. Reset
    both domains together. A bench may shorten every timeout with `millisecond_cycles`.

    Members
    -------
    write: a stall backs up into the packet FIFO, which absorbs some 20 us at a full gigabit.
    bad_packet: strobe; a packet was damaged or malformed, or found no room.
    brightness: from Colorlight packets; 255 is full.
    requests, replies: only with control. Each request must get exactly one reply.
    ignored: only with control; the counts of packets that were not for this wall.

    Only on a universal card:

    loading: the parameters are changing. The link keeps its addresses, and answers ARP, ping and
        orders. It drops all else, a frame or a request that is under way included, so reset what
        takes those. The new wall begins some 2048 cycles after this rose, or when it falls.
    settled: until then the link sends nothing, and reads no parameter.
    card_mac: the card's own MAC address, if `card_mac_valid`. Both are steady once `settled`.
    tick: strobe; another millisecond.
    """

    rgmii: Any
    write: stream.Interface
    bad_packet: Signal
    brightness: stream.Interface
    requests: stream.Interface
    replies: stream.Interface
    ignored: Any
    loading: Signal
    settled: Signal
    card_mac: Signal
    card_mac_valid: Signal
    mailbox: Any
    network: data.View
    tick: Signal

    def __init__(
        self,
        plan: InputPlan | LinkParameters[Parameter],
        core_hz: Fraction,
        *,
        millisecond_cycles: Parameter | None = None,
    ) -> None:
        is_fixed = isinstance(plan, InputPlan)
        self._source = LinkSetup.fixed(plan) if is_fixed else plan
        self._core_hz = core_hz
        self._millisecond_cycles = (
            round(core_hz / 1000) if millisecond_cycles is None else millisecond_cycles
        )
        members = {
            "rgmii": Out(RGMII),
            "write": Out(write_signature(plan.window if is_fixed else LARGEST_WINDOW)),
            "bad_packet": Out(1),
            "brightness": Out(BRIGHTNESS),
        }
        if not is_fixed or plan.control:
            members |= {"requests": Out(MESSAGE), "replies": In(MESSAGE), "ignored": Out(IGNORED)}
        if not is_fixed:
            members |= _FROM_THE_MANAGEMENT | {
                "mailbox": Out(MAILBOX),
                "network": Out(NETWORK_STATE),
                "tick": Out(1),
            }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.header_reader = header_reader = HeaderReader()
        tick = self._millisecond_tick(m)
        link_up = Signal()
        loss = Signal()

        if isinstance(self._source, LinkSetup):
            setup, responder, online, handlers = self._source, None, link_up, []
        else:
            responder = Responder(self._source.texts, self._source.has_texts)
            keeper = self._add_keeper(m, self._source, responder)
            m.d.comb += [self.tick.eq(tick), keeper.tick.eq(tick), keeper.link_up.eq(link_up)]
            m.d.comb += keeper.between_frames.eq(header_reader.idle & responder.idle)
            setup, online = keeper.setup, keeper.appears
            handlers = [*keeper.handlers]
        handlers += self._add_handlers(m, setup, responder, online)

        m.submodules.ipv4 = ipv4 = Ipv4Checker(setup)
        stages: list[Any] = [*handlers, responder] if responder else [*handlers]

        def ports(name: str) -> list[Any]:
            """That member of every stage that has it."""
            return [getattr(each, name) for each in stages if name in each.signature.members]

        if cursors := ports("cursor"):
            m.submodules.cursor = cursor = PacketCursor(len(cursors), beyond_udp=bool(responder))
            _connect_all(m, cursors, cursor.ports)
            stages.append(cursor)
        wiring.connect(m, header_reader.header, ipv4.header, *ports("header"))
        wiring.connect(m, ipv4.datagram, *ports("datagram"))
        m.d.comb += [each.tick.eq(tick) for each in handlers]
        m.d.comb += header_reader.busy.eq(Cat(ports("busy")).any())
        m.d.comb += header_reader.long_header.eq(Cat(ports("long_header")).any())

        peeks = [header_reader.peek, *ports("peek")]
        if setup.protocols:
            runs, spans = ports("runs"), ports("spans")
            pixel_writer = PixelWriter(setup, runs=len(runs), spans=len(spans))
            m.submodules.pixel_writer = _of_wall(setup, pixel_writer)
            unpacker = pixel_writer.unpacker
            _connect_all(m, [*runs, *spans], [*pixel_writer.runs, *pixel_writer.spans])
            forward(m, pixel_writer.write, self.write)
            m.d.comb += [pixel_writer.tick.eq(tick), unpacker.loss.eq(loss)]
            m.d.comb += [each.missed.eq(unpacker.missed) for each in handlers]
            new_sender = _sender_changes(m, ipv4.datagram, pixel_writer.draws)
            m.d.comb += unpacker.new_sender.eq(Cat(new_sender, *ports("new_sender")).any())
            peeks.append(unpacker.peek)
        if not is_zero(setup.parameters.control):
            m.submodules.ignored = log = IgnoredLog(len(handlers), setup.wipe)
            _connect_all(m, ports("ignored"), log.i)
            wiring.connect(m, log.o, wiring.flipped(self.ignored))
        if responder and setup.wipe:
            m.submodules.responder = responder  # After every handler that gives it templates
            # The pause takes two cycles to reach them.
            with m.If(self.loading | setup.wipe.active):
                m.d.comb += [each.valid.eq(0) for each in (self.write, self.requests)]

        packet_fifo = self._add_mac(m, peeks, ports("tx"), link_up)
        m.d.comb += [
            header_reader.available.eq(packet_fifo.available),
            packet_fifo.release.eq(header_reader.release),
            packet_fifo.length.eq(header_reader.length),
        ]
        m.d.sync += loss.eq(header_reader.after_loss | packet_fifo.starved)

        # The FIFO may reject one frame just as a handler rejects another. Both must be counted.
        malformed = Cat(ipv4.malformed, *ports("malformed")).any()
        rejected = Signal()
        m.d.sync += [
            rejected.eq(packet_fifo.rejected | rejected & malformed),
            self.bad_packet.eq(malformed | rejected),
        ]
        return m

    def _millisecond_tick(self, m: Module) -> Value:
        timer = Timer(m, self._millisecond_cycles, first=self._millisecond_cycles)
        with m.If(timer.expires):
            timer.start(self._millisecond_cycles)
        return delayed(m, timer.expires)

    def _add_keeper(
        self, m: Module, parameters: LinkParameters[Parameter], responder: Responder
    ) -> AddressKeeper:
        m.submodules.addresses = keeper = AddressKeeper(parameters, responder)
        m.d.comb += [getattr(keeper, name).eq(getattr(self, name)) for name in _FROM_THE_MANAGEMENT]
        m.d.comb += [
            self.network.eq(keeper.network),
            responder.settled.eq(self.settled),
            responder.has_address.eq(keeper.has_address),
        ]
        return keeper

    def _add_handlers(
        self, m: Module, setup: LinkSetup, responder: Responder | None, online: Value
    ) -> list[Any]:
        """The handlers, by priority for the transmit buffer. Those that hold pixels up lead."""
        lasting: dict[str, Any] = {"arp": Arp(setup, responder), "ping": Ping(setup, responder)}
        handlers: dict[str, Any] = {}
        if responder:
            lasting["mailbox"] = mailbox = MailboxPort(setup, responder)
            wiring.connect(m, mailbox.mailbox, wiring.flipped(self.mailbox))
            handlers["fpp"] = FppPing(setup, responder)
        if not is_zero(setup.parameters.control):
            handlers["control"] = control = ControlPort(setup, responder)
            forward(m, control.requests, self.requests)
            forward(m, self.replies, control.replies)
            handlers["other_traffic"] = OtherTraffic(setup)
        for name in setup.protocols:
            kind = _REPLYING_PROTOCOLS.get(name)
            handlers[name] = kind(setup, responder) if kind else Sacn(setup)
        if "colorlight" in handlers:
            wiring.connect(m, handlers["colorlight"].brightness, wiring.flipped(self.brightness))
        if not is_zero(setup.parameters.multicast):
            handlers["igmp"] = igmp = Igmp(setup, responder)
            m.d.comb += igmp.link_up.eq(online)
            m.d.comb += igmp.sync_universe.eq(handlers["sacn"].sync_universe)
        for name, handler in (lasting | handlers).items():
            m.submodules[name] = handler if name in lasting else _of_wall(setup, handler)
        return [*lasting.values(), *handlers.values()]

    def _add_mac(
        self, m: Module, peeks: list[Any], senders: list[Any], link_up: Signal
    ) -> PacketFifo:
        """Add all that touches the PHY's clock, and connect the handlers to its two buffers."""
        receiver, transmitter = MacReceiver(), MacTransmitter()
        m.submodules.receiver = DomainRenamer(DOMAIN)(receiver)
        m.submodules.transmitter = DomainRenamer(DOMAIN)(transmitter)
        m.submodules.speed = speed = SpeedMeter(self._core_hz)
        m.submodules.packet_fifo = packet_fifo = PacketFifo(len(peeks))
        m.submodules.tx_buffer = tx_buffer = TransmitBuffer(len(senders))
        m.submodules.link_up = FFSynchronizer(receiver.link_up, link_up)
        wiring.connect(m, receiver.o, packet_fifo.i)
        wiring.connect(m, tx_buffer.o, transmitter.i)
        _connect_all(m, [*peeks, *senders], [*packet_fifo.peeks, *tx_buffer.i])
        m.d.comb += [
            receiver.rx.eq(self.rgmii.rx),
            self.rgmii.tx.eq(transmitter.tx),
            receiver.gigabit.eq(speed.gigabit),
            transmitter.gigabit.eq(speed.gigabit),
        ]
        return packet_fifo


def _of_wall(setup: LinkSetup, stage: wiring.Component) -> Any:
    """A stage that starts afresh with each wall."""
    return ResetInserter(setup.wipe.active)(stage) if setup.wipe else stage


def _sender_changes(m: Module, datagram: Any, draws: Value) -> Value:
    """High for two cycles when pixels come from another address, or in another protocol."""
    sender = Cat(datagram.accepted, datagram.port, datagram.source_ip)
    latest = Signal(len(sender), reset_less=True)
    has_latest = Signal()
    with m.If(draws):
        m.d.sync += [latest.eq(sender), has_latest.eq(1)]
    return draws & delayed(m, datagram.accepted & has_latest & (sender != latest))


def _connect_all(m: Module, sources: list[Any], sinks: list[Any]) -> None:
    for source, sink in zip(sources, sinks, strict=True):
        wiring.connect(m, source, sink)
