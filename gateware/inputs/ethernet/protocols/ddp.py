"""DDP, the Distributed Display Protocol (3waylabs.com/ddp)."""

from amaranth import Module, Mux
from amaranth.lib import data, stream
from amaranth.lib.wiring import Out

from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.config.inputs.sections import UDP_PORTS
from rxcard.config.inputs.window import Window
from rxcard.gateware.inputs.ethernet.delay import delayed
from rxcard.gateware.inputs.ethernet.packets.handler import Handler
from rxcard.gateware.inputs.ethernet.packets.header import Fields
from rxcard.gateware.inputs.ethernet.packets.internet import UDP_PAYLOAD
from rxcard.gateware.inputs.ethernet.pixels.layouts import run_layout

_FLAGS = data.StructLayout(
    {"push": 1, "query": 1, "reply": 1, "storage": 1, "timecode": 1, "unused": 1, "version": 2}
)
_TYPE = data.StructLayout({"size": 3, "kind": 3, "unused": 1, "custom": 1})
_RGB, _RGBW, _SIXTEEN_BITS = 1, 3, 4
_DISPLAY, _ALL = 1, 255
_HEADER_BYTES, _TIMECODE_BYTES = 10, 4


class Ddp(Handler):
    """Pixels at a byte offset, and the push flag as their sync.

    Senders disagree about the type byte and the sequence number. So a type that is not clearly
    something else has 8 bits a color, and the sequence number is ignored.
    """

    runs: stream.Interface

    def __init__(self, plan: EthernetPlan, window: Window) -> None:
        self._window = window
        super().__init__(plan, runs=Out(stream.Signature(run_layout(window))))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        run, ddp = self.runs.payload, Fields(m, self.header, UDP_PAYLOAD)
        flags, type_ = _FLAGS(ddp.number(0)), _TYPE(ddp.number(2))
        header_bytes = _HEADER_BYTES + Mux(flags.timecode, _TIMECODE_BYTES, 0)
        room, claimed = delayed(m, self.datagram.payload_bytes - header_bytes), ddp.number(8, 2)
        count = delayed(m, Mux(claimed < room, claimed, room)[: len(run.count)])

        offset = ddp.number(4, 4)
        skipped = 0
        if base := self._plan.ddp_offset:
            # The canvas may begin in the middle of this packet, or after it.
            early = delayed(m, (base - offset)[:33].as_signed())
            skipped = delayed(m, Mux(early < 0, 0, Mux(early < count, early[: len(count)], count)))
            offset = delayed(m, Mux(early < 0, (-early)[:32], 0))
        m.d.sync += [
            run.offset.eq(offset),
            run.address.eq(UDP_PAYLOAD + header_bytes + skipped),
            run.count.eq(Mux(offset[len(run.offset) :].any(), 0, count - skipped)),
        ]

        stated = ~type_.custom & type_.kind.matches(_RGB, _RGBW)
        m.d.sync += [
            run.style.rgbw.eq(Mux(stated, type_.kind == _RGBW, self._window.pixel_bytes == 4)),
            run.style.deep.eq(stated & (type_.size == _SIXTEEN_BITS)),
            run.style.sync.eq(flags.push),
        ]

        arrives = self._arrives(m, UDP_PORTS["ddp"])
        well_formed = delayed(m, (flags.version == 1) & (room >= 0))
        has_pixels = ~(flags.query | flags.reply | flags.storage)
        for_display = delayed(m, has_pixels & ddp.number(3).matches(_DISPLAY, _ALL))
        self._offer(m, self.runs, arrives & well_formed & for_display)
        m.d.sync += self.malformed.eq(arrives & ~well_formed)
        return m
