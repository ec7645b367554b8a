"""DDP, the Distributed Display Protocol (3waylabs.com/ddp)."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import data, stream
from amaranth.lib.wiring import Out

from rxcard.config.inputs import UDP_PORTS
from rxcard.gateware.counters import is_zero
from rxcard.gateware.inputs.ethernet.headers import UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.pixel_streams import at_most, run_layout
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import LinkSetup
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, size_of
from rxcard.gateware.streams import delayed, fires
from rxcard.planner.control import Reason
from rxcard.planner.ethernet import (
    DDP_ALL,
    DDP_DISPLAY,
    DDP_HEADER_BYTES,
    DDP_RGB,
    DDP_RGBW,
    DDP_SIXTEEN_BITS,
    DDP_TIMECODE_BYTES,
)

_FLAGS = data.StructLayout(
    {"push": 1, "query": 1, "reply": 1, "storage": 1, "timecode": 1, "unused": 1, "version": 2}
)
_TYPE = data.StructLayout({"size": 3, "kind": 3, "unused": 1, "custom": 1})
_PORT = UDP_PORTS["ddp"]
_BLOCK_BITS = 8
_CONFIG, _STATUS = 250, 251
_WHOLE_REPLY = 0x45
"""The flags of version 1, a reply, and its last packet."""


class Ddp(ReplyingHandler):
    """Handles DDP: makes a run of each data packet, with the push flag as its sync.

    Senders disagree about the type byte and the sequence number. So a type that is not clearly
    something else is taken as 8 bits a color, and the sequence number is ignored.

    A query for the status or the configuration is answered before the next packet is read, since
    xLights sends the two back to back.
    """

    runs: stream.Interface

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        super().__init__(setup, responder, runs=Out(stream.Signature(run_layout(setup))))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        run, ddp = self.runs.payload, HeaderFields(m, self.header, UDP_PAYLOAD)
        flags, type_ = _FLAGS(ddp.number(0)), _TYPE(ddp.number(2))
        header_bytes = DDP_HEADER_BYTES + Mux(flags.timecode, DDP_TIMECODE_BYTES, 0)
        room, claimed = delayed(m, self.datagram.payload_bytes - header_bytes), ddp.number(8, 2)
        count = delayed(m, at_most(claimed, room[: len(run.count)]))
        stated_offset, parameters = ddp.number(4, 4), self._setup.parameters
        self._place(m, stated_offset, count, UDP_PAYLOAD + header_bytes)

        stated = ~type_.custom & type_.kind.matches(DDP_RGB, DDP_RGBW)
        rgbw_by_default = parameters.window.takes_rgbw
        m.d.sync += [
            run.info.rgbw.eq(Mux(stated, type_.kind == DDP_RGBW, rgbw_by_default)),
            run.info.sixteen_bit.eq(stated & (type_.size == DDP_SIXTEEN_BITS)),
            run.info.sync.eq(flags.push),
        ]

        arrives, destination = self._arrives(m, _PORT, parameters.ddp), ddp.number(3)
        well_formed = delayed(m, (flags.version == 1) & (room >= 0))
        m.d.sync += self.malformed.eq(arrives & ~well_formed)
        taken, is_data = arrives & well_formed, delayed(m, is_ddp_data(ddp))
        for_display = delayed(m, destination.matches(DDP_DISPLAY, DDP_ALL))
        self._offer(m, self.runs, taken & is_data & for_display)

        self._ignore(m, taken & is_data & ~for_display, Reason.DDP_DESTINATION, destination)
        elsewhere = fires(self.runs) & self.missed & delayed(m, count.any())
        self._ignore(m, elsewhere, Reason.DDP_OFFSET, stated_offset)

        is_query = flags.query & ~flags.reply & destination.matches(_CONFIG, _STATUS)
        self._answer_queries(m, taken & delayed(m, is_query), destination)
        return m

    def _place(self, m: Module, stated: Value, count: Value, address: Value) -> None:
        """Make a run of the bytes from the canvas's first on. That may lie within this packet."""
        run, base = self.runs.payload, self._setup.parameters.ddp_offset
        offset, skipped = stated, 0
        is_far = stated[len(run.offset) :].any()
        if not is_zero(base):
            ahead = stated - base
            is_early = delayed(m, ahead[-1])
            offset = Mux(is_early, 0, ahead)
            skipped = delayed(m, Mux(is_early, (base - stated)[: len(count) + 1], 0))
            is_far = delayed(
                m, Mux(is_early, ~ahead[len(count) :].all(), ahead[len(run.offset) :].any())
            )
        m.d.comb += [run.offset.eq(offset), run.info.block.eq(stated[_BLOCK_BITS:])]
        m.d.sync += [
            run.address.eq(address + skipped),
            run.count.eq(count - skipped),
            run.info.empty.eq(is_far | (count - skipped)[-1]),
            run.info.blocks_on.eq((stated[:_BLOCK_BITS] + count)[_BLOCK_BITS:]),
        ]

    def _answer_queries(self, m: Module, queried: Value, destination: Value) -> None:
        texts, asker = self._setup.texts, self._asker
        status, config = texts["ddp_status"], texts["ddp_config"]
        wants_status = delayed(m, destination == _STATUS)
        if isinstance(status, bytes) and isinstance(config, bytes):
            # As logic, one template with a choice in each byte is smaller than two.
            size = max(len(status), len(config))
            pairs = zip(status.ljust(size), config.ljust(size), strict=True)
            text = [Mux(wants_status, *(Const(byte, 8) for byte in pair)) for pair in pairs]
            answers = [(queried, destination, text)]
        else:
            answers = [
                (queried & wants_status, bytes([_STATUS]), [status]),
                (queried & ~wants_status, bytes([_CONFIG]), [config]),
            ]
        for asked, source, text in answers:
            size = size_of(text)
            headers = self._udp_header(
                m,
                mac=asker.mac,
                address=asker.ip,
                ports=(_PORT, asker.port),
                payload_bytes=DDP_HEADER_BYTES + size,
            )
            reply = [*headers, bytes([_WHOLE_REPLY, 0, 0]), source, bytes(4), size.to_bytes(2)]
            with m.If(self._send_when(m, asked, [*reply, *text])):
                m.d.comb += self.busy.eq(1)


def is_ddp_data(payload: HeaderFields) -> Value:
    """Whether a datagram to DDP's port is meant to be shown."""
    flags = _FLAGS(payload.number(0))
    return ~Cat(flags.query, flags.reply, flags.storage).any()
