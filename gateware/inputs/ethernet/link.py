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
count packets that were not for this wall (ignored.py). Any handler may send a reply:

    send_frame (templates.py) -> TransmitBuffer (buffers.py) -> MacTransmitter (mac.py) -> pins
"""

from fractions import Fraction
from typing import Any

from amaranth import Cat, DomainRenamer, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer
from rxcard.gateware.inputs.ethernet.artnet import ArtNet
from rxcard.gateware.inputs.ethernet.buffers import PacketFifo, TransmitBuffer
from rxcard.gateware.inputs.ethernet.colorlight import BRIGHTNESS, Colorlight
from rxcard.gateware.inputs.ethernet.control import ControlPort
from rxcard.gateware.inputs.ethernet.ddp import Ddp
from rxcard.gateware.inputs.ethernet.headers import HeaderReader, Ipv4Checker
from rxcard.gateware.inputs.ethernet.ignored import IGNORED, IgnoredLog, OtherTraffic
from rxcard.gateware.inputs.ethernet.mac import (
    DOMAIN,
    RGMII,
    MacReceiver,
    MacTransmitter,
    SpeedMeter,
)
from rxcard.gateware.inputs.ethernet.network import Arp, Igmp, Ping
from rxcard.gateware.inputs.ethernet.pixel_writer import PixelWriter
from rxcard.gateware.inputs.ethernet.sacn import Sacn
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.store.interface import write_signature
from rxcard.gateware.streams import delayed, forward
from rxcard.planner.inputs import InputPlan

_SHOW_PROTOCOLS = {"ddp": Ddp, "artnet": ArtNet, "sacn": Sacn, "colorlight": Colorlight}


class EthernetLink(wiring.Component):
    """Joins the stages above. `rgmii` is in the "rgmii" domain, and other members are in `sync`.

    Reset both domains together. A bench may shorten every timeout with `millisecond_cycles`.

    Members
    -------
    write: a stall backs up into the packet FIFO, which absorbs some 20 us at a full gigabit.
    bad_packet: strobe; a packet was damaged or malformed, or found no room.
    brightness: from Colorlight packets; 255 is full.
    requests, replies: only with `plan.control`. Each request must get exactly one reply.
    ignored: only with `plan.control`; the counts of packets that were not for this wall.
    """

    rgmii: Any
    write: stream.Interface
    bad_packet: Signal
    brightness: stream.Interface
    requests: stream.Interface
    replies: stream.Interface
    ignored: Any

    def __init__(
        self, plan: InputPlan, core_hz: Fraction, *, millisecond_cycles: int | None = None
    ) -> None:
        if plan.ethernet is None:
            raise ValueError("the plan has no Ethernet input")
        self._plan, self._control = plan.ethernet, plan.control
        self._core_hz = core_hz
        self._millisecond_cycles = millisecond_cycles or round(core_hz / 1000)
        members = {
            "rgmii": Out(RGMII),
            "write": Out(write_signature(plan.window)),
            "bad_packet": Out(1),
            "brightness": Out(BRIGHTNESS),
        }
        if plan.control:
            members |= {"requests": Out(MESSAGE), "replies": In(MESSAGE), "ignored": Out(IGNORED)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.header_reader = header_reader = HeaderReader()
        m.submodules.ipv4 = ipv4 = Ipv4Checker(self._plan)
        tick = self._millisecond_tick(m)
        link_up = Signal()
        loss = Signal()

        handlers = self._add_handlers(m, header_reader, link_up)
        wiring.connect(m, header_reader.header, ipv4.header, *(each.header for each in handlers))
        wiring.connect(m, ipv4.datagram, *(each.datagram for each in handlers))
        m.d.comb += [each.tick.eq(tick) for each in handlers]
        m.d.comb += header_reader.busy.eq(Cat(each.busy for each in handlers).any())

        def ports(name: str) -> list[Any]:
            """That member of every handler that has it."""
            return [getattr(each, name) for each in handlers if name in each.signature.members]

        peeks = [header_reader.peek, *ports("peek")]
        if self._plan.protocols:
            runs, spans = ports("runs"), ports("spans")
            pixel_writer = PixelWriter(self._plan, runs=len(runs), spans=len(spans))
            m.submodules.pixel_writer, unpacker = pixel_writer, pixel_writer.unpacker
            _connect_all(m, [*runs, *spans], [*pixel_writer.runs, *pixel_writer.spans])
            forward(m, pixel_writer.write, self.write)
            m.d.comb += [pixel_writer.tick.eq(tick), unpacker.loss.eq(loss)]
            m.d.comb += [each.missed.eq(unpacker.missed) for each in handlers]
            new_sender = _sender_changes(m, ipv4.datagram, pixel_writer.draws)
            m.d.comb += unpacker.new_sender.eq(Cat(new_sender, *ports("new_sender")).any())
            peeks.append(unpacker.peek)
        if self._control:
            m.submodules.ignored = log = IgnoredLog(len(handlers))
            _connect_all(m, ports("ignored"), log.i)
            wiring.connect(m, log.o, wiring.flipped(self.ignored))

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

    def _add_handlers(self, m: Module, header_reader: HeaderReader, link_up: Signal) -> list[Any]:
        """The handlers, by priority for the transmit buffer. Those that hold pixels up lead."""
        plan = self._plan
        handlers: dict[str, Any] = {"arp": Arp(plan), "ping": Ping(plan)}
        if self._control:
            handlers["control"] = control = ControlPort(plan)
            forward(m, control.requests, self.requests)
            forward(m, self.replies, control.replies)
            handlers["other_traffic"] = OtherTraffic(plan)
        handlers |= {name: _SHOW_PROTOCOLS[name](plan) for name in plan.protocols}
        if "colorlight" in handlers:
            wiring.connect(m, handlers["colorlight"].brightness, wiring.flipped(self.brightness))
        if "sacn" in handlers:
            m.d.comb += header_reader.long_header.eq(handlers["sacn"].long_header)
        if plan.multicast:
            handlers["igmp"] = igmp = Igmp(plan)
            m.d.comb += igmp.link_up.eq(link_up)
            m.d.comb += igmp.sync_universe.eq(handlers["sacn"].sync_universe)
        for name, handler in handlers.items():
            m.submodules[name] = handler
        return list(handlers.values())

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
