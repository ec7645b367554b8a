"""All that reaches a running card from outside."""

from math import ceil
from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import CanvasWindow
from rxcard.gateware.counters import Parameter, Timer
from rxcard.gateware.inputs.ethernet.link import EthernetLink
from rxcard.gateware.inputs.register_file import Access, RegisterBridge, RegisterFile
from rxcard.gateware.inputs.serial.link import SerialLink
from rxcard.gateware.inputs.spi import SpiLink
from rxcard.gateware.inputs.video import VideoInput
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.streams import fires, forward, local_stream, skid_buffer
from rxcard.planner.capacity import LARGEST_WINDOW
from rxcard.planner.inputs import SilenceParameters, silence_parameters
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import CardRegister


class FrameMerger(wiring.Component):
    """Pass on one link's frame at a time. A frame that begins meanwhile is dropped whole."""

    i: list[stream.Interface]
    o: stream.Interface
    dropped: Signal

    def __init__(self, signature: stream.Signature, links: int) -> None:
        super().__init__({"i": In(signature).array(links), "o": Out(signature), "dropped": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        merged = local_stream(self.o.payload.shape(), "merged")
        skid_buffer(m, merged, self.o)
        passing = Signal(len(self.i))
        dropping = Signal(len(self.i))
        begins = Cat(source.valid for source in self.i) & ~passing & ~dropping
        m.d.sync += self.dropped.eq(0)
        for n, source in enumerate(self.i):
            with m.If(passing[n]):
                forward(m, source, merged)
            with m.If(dropping[n]):
                m.d.comb += source.ready.eq(1)
                with m.If(source.valid & (source.payload.action == WriteAction.SHOW)):
                    m.d.sync += self.dropped.eq(1)
            with m.If(begins[n]):
                taken = passing.any() | begins[:n].any()
                m.d.sync += [passing[n].eq(~taken), dropping[n].eq(taken)]
            with m.If(fires(source) & (source.payload.action != WriteAction.PIXEL)):
                m.d.sync += [passing[n].eq(0), dropping[n].eq(0)]
        return m


class BaseReceiver(wiring.Component):
    """What the receivers of a fixed build and of a universal card have in common.

    Members
    -------
    stopped: no frame has come for `blank_after`. It falls once a new frame is `shown`.
    shown, dropped: the frame store's strobes.
    streamed: strobe; a frame has come through the card's write port.
    """

    write: stream.Interface
    stopped: Signal
    shown: Signal
    dropped: Signal
    streamed: Signal

    def __init__(
        self, window: CanvasWindow, registers: RegisterFile, **members: wiring.Member
    ) -> None:
        self._registers = registers
        members |= {"write": Out(write_signature(window)), "stopped": Out(1)}
        super().__init__(members | dict.fromkeys(("shown", "dropped", "streamed"), In(1)))

    def _watch_for_the_end(
        self, m: Module, millisecond: Value, ticks: Parameter, streamed: ValueLike
    ) -> None:
        silence = Timer(m, ticks, tick=millisecond)
        arrived = Signal()
        streaming = Signal()
        ends_frame = fires(self.write) & (self.write.payload.action == WriteAction.SHOW)
        m.d.sync += arrived.eq(ends_frame | streamed)
        with m.If(self.shown):
            m.d.sync += self.stopped.eq(0)
        with m.If(arrived):
            silence.start(ticks)
            m.d.sync += streaming.eq(1)
        with m.Elif(streaming & silence.expires):
            is_live = self._registers[CardRegister.PATTERN] == 0
            m.d.sync += [streaming.eq(0), self.stopped.eq(is_live)]

    def _add_bridge(self, m: Module, name: str, link: SerialLink | EthernetLink) -> RegisterBridge:
        m.submodules[f"{name}_bridge"] = bridge = RegisterBridge()
        forward(m, link.requests, bridge.requests)
        forward(m, bridge.replies, link.replies)
        return bridge

    def _join_ethernet(self, m: Module, link: EthernetLink) -> None:
        """Give the registers what only this link has."""
        registers = self._registers
        if load := registers.loads.get(CardRegister.BRIGHTNESS):
            level = link.brightness.payload
            m.d.comb += [
                load.valid.eq(link.brightness.valid),
                load.payload.eq(Cat(level[4:], level) + level[7]),  # Times 4096 / 255.
            ]
        if CardRegister.IGNORED in registers.reports:
            body, ignored = registers.access.body, link.ignored
            m.d.comb += ignored.reason.eq(body.position)
            m.d.sync += ignored.last.eq(body.item == CardRegister.LAST_IGNORED)
            for register in (CardRegister.IGNORED, CardRegister.LAST_IGNORED):
                registers.report(m, register, ignored.number)


class Receiver(BaseReceiver):
    """The card's links, joined into one stream of frames. Two also reach `registers`.

        video input, SPI link ------+
        serial link, Ethernet link -+-> frame merger -> write
                   `-> a register bridge each -> registers

    `ports` has each link's pins, by their name in the card's signature. Without `video`, the plan's
    video input is left to the card's owner, and its frames come through the card's write port.
    """

    def __init__(self, plan: Plan, registers: RegisterFile, *, video: bool = True) -> None:
        self._plan, inputs = plan, plan.inputs
        if not inputs.live:
            raise ValueError("the plan has no live input")
        self.serial = SerialLink(inputs, plan.core_hz) if plan.capacity.serial else None
        self.ethernet = EthernetLink(inputs, plan.core_hz) if plan.capacity.ethernet else None
        self.video = VideoInput(plan) if inputs.video and video else None
        self.spi = SpiLink(inputs.spi, plan.core_hz) if inputs.spi else None
        self._follows_write = inputs.stream or bool(inputs.video and not video)
        self._links = {
            name: link
            for name, link in [("serial", self.serial), ("ethernet", self.ethernet)]
            if link
        }
        super().__init__(inputs.window, registers)
        self.ports: dict[str, Any] = {}
        if self.serial:
            self.ports["serial"] = self.serial.pins
        if self.ethernet:
            self.ports["rgmii"] = self.ethernet.rgmii
        if self.video:
            self.ports["video"] = self.video.video
        if self.spi:
            self.ports["spi"] = self.spi.pins

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, link in self._links.items():
            m.submodules[name] = link
        if self.video:
            m.submodules.video = self.video
        if self.spi:
            m.submodules.spi = self.spi
        self._registers.report(m, CardRegister.DROPPED, self.dropped | self._merge(m))
        if (silence := silence_parameters(self._plan.inputs)).blanks:
            streamed = self.streamed & self._follows_write
            cycles = ceil(self._plan.core_hz / 1000)
            millisecond = Timer(m, cycles)
            with m.If(millisecond.expires):
                millisecond.start(cycles)
            self._watch_for_the_end(m, millisecond.expires, silence.ticks, streamed)
        if self.ethernet:
            self._join_ethernet(m, self.ethernet)
        if self._plan.capacity.control:
            self._add_control(m)
        return m

    def _merge(self, m: Module) -> Value | int:
        """Returns the strobe for a frame that lost to another link's."""
        writes = [link.write for link in self._links.values()]
        writes += [self.video.o] if self.video else []
        writes += [self.spi.write] if self.spi else []
        if len(writes) < 2:
            for write in writes:
                forward(m, write, self.write)
            return 0
        signature = write_signature(self._plan.inputs.window)
        m.submodules.merger = merger = FrameMerger(signature, len(writes))
        for source, sink in [*zip(writes, merger.i, strict=True), (merger.o, self.write)]:
            forward(m, source, sink)
        return merger.dropped

    def _add_control(self, m: Module) -> None:
        # Each link has a bridge of its own, so a slow reply on one never stalls the other.
        registers = self._registers
        bridges = [self._add_bridge(m, name, link) for name, link in self._links.items()]
        _take_turns(m, [bridge.access for bridge in bridges], registers.access)

        faults = [link.bad_packet for link in self._links.values()]
        faults += [link.bad_frame for link in (self.video, self.spi) if link]
        faults += [bridge.damaged for bridge in bridges]
        registers.report(m, CardRegister.BAD_PACKETS, Cat(faults).any())


class UniversalReceiver(BaseReceiver):
    """Joins a universal card's link to its registers and its frame source.

    The link outlasts a load, so the card adds that itself, and resets only the receiver. A request
    that is under way then gets no reply: the link forgets it too.
    """

    def __init__(
        self, silence: SilenceParameters[Parameter], registers: RegisterFile, link: EthernetLink
    ) -> None:
        self._silence, self._link = silence, link
        super().__init__(LARGEST_WINDOW, registers)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        link, registers, silence = self._link, self._registers, self._silence
        forward(m, link.write, self.write)
        self._join_ethernet(m, link)
        self._watch_for_the_end(m, link.tick, silence.ticks, self.streamed)
        with m.If(silence.blanks == 0):
            m.d.sync += self.stopped.eq(0)

        bridge = self._add_bridge(m, "ethernet", link)
        _take_turns(m, [bridge.access], registers.access)
        registers.report(m, CardRegister.DROPPED, self.dropped)
        registers.report(m, CardRegister.BAD_PACKETS, link.bad_packet | bridge.damaged)
        return m


def _take_turns(m: Module, askers: list[Access], port: Access) -> None:
    """Connect one or two bridges to the register file."""
    if len(askers) == 1:
        wiring.connect(m, askers[0], port)
        return
    turn = Signal()
    for n, asker in enumerate(askers):
        m.d.comb += [asker.value.eq(port.value), asker.refused.eq(port.refused)]
        with m.If(turn == n):
            m.d.comb += asker.done.eq(port.done)
            m.d.sync += [port.asking.eq(asker.asking & ~port.done), port.body.eq(asker.body)]
            m.d.sync += turn.eq(turn ^ ~asker.asking)
