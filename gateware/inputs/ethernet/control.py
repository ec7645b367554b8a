"""The control protocol over UDP: a request to a datagram, and a reply to its sender."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import fifo, stream
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.buffers import READ_LATENCY
from rxcard.gateware.inputs.ethernet.cursor import CURSOR
from rxcard.gateware.inputs.ethernet.headers import UDP_PAYLOAD, HeaderFields
from rxcard.gateware.inputs.ethernet.mac import LENGTH_BITS
from rxcard.gateware.inputs.ethernet.responder import Responder
from rxcard.gateware.inputs.ethernet.setup import FramePart, LinkSetup, StreamedPart
from rxcard.gateware.inputs.ethernet.templates import ReplyingHandler, send_frame
from rxcard.gateware.inputs.register_file import MESSAGE
from rxcard.gateware.streams import delayed, fires, forward, handshake
from rxcard.planner.control import REQUEST_MARK
from rxcard.planner.universal.management import ORDER_MARK

_QUEUE_BYTES = 16


class ControlPort(ReplyingHandler):
    """Passes each datagram for the control port to `requests`, and sends back its one reply.

        IDLE    Wait for a request. Note its sender, and start copying its bytes to a queue.
        BODY    Write the bytes of `replies` to the transmit buffer.
        HEADER  Write the headers before them, now that the length is known.
        SEND    In place of those two, have the responder do it once the reply begins.

    Only what is marked as a request passes, so that two cards cannot answer each other for ever.
    The frame is released once it has been copied, so pixels do not wait for the reply.
    """

    cursor: Any
    requests: stream.Interface
    replies: stream.Interface

    def __init__(self, setup: LinkSetup, responder: Responder | None) -> None:
        members = {"requests": Out(MESSAGE), "replies": In(MESSAGE)}
        super().__init__(setup, responder, cursor=Out(CURSOR), **members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, udp, cursor = self._setup, self.datagram, self.cursor
        queue: Any = fifo.SyncFIFOBuffered(width=9, depth=_QUEUE_BYTES)
        m.submodules.queue = queue
        forward(m, queue.r_stream, self.requests)

        reading = Signal()
        reads = reading & (queue.level < _QUEUE_BYTES // 2)
        m.d.comb += [
            cursor.step.eq(reads),
            cursor.frees.eq(reading),
            queue.w_en.eq(delayed(m, reads, READ_LATENCY)),
            queue.w_data.eq(Cat(cursor.word[24:], delayed(m, cursor.is_last, READ_LATENCY))),
        ]
        payload = HeaderFields(m, self.header, UDP_PAYLOAD)
        marked = payload.equal(0, REQUEST_MARK)
        is_request = delayed(m, marked & (udp.payload_bytes >= len(REQUEST_MARK)))
        is_order = payload.equal(0, ORDER_MARK) if self._responder else Const(0)
        arrives = self._arrives(m, setup.control_port, setup.parameters.control)
        m.d.sync += self.malformed.eq(arrives & ~is_request & ~is_order)
        with m.If(arrives):
            m.d.sync += self.busy.eq(is_request)
        with m.If(reads & cursor.is_last):
            m.d.sync += [reading.eq(0), self.busy.eq(0)]

        accepts = Signal()
        mac, address, port = self._remember_asker(m, accepts)
        count = Signal(LENGTH_BITS)
        header = self._udp_header(
            m,
            mac=mac,
            address=address,
            ports=(setup.control_port, port),
            payload_bytes=count,
        )
        with m.FSM():
            with m.State("IDLE"), m.If(self.busy & ~reading):
                m.d.comb += [accepts.eq(1), cursor.seek.eq(UDP_PAYLOAD)]
                m.d.sync += [count.eq(0), reading.eq(1)]
                m.next = "BODY"
            if self._responder:
                with m.State("BODY"), m.If(self.replies.valid):
                    m.next = "SEND"
                with m.State("SEND"), m.If(self._send(m, [*header, StreamedPart(self.replies)])):
                    m.next = "IDLE"
            else:
                self._write_reply(m, header, count)
        return m

    def _write_reply(self, m: Module, header: list[FramePart], count: Signal) -> None:
        """The states that do without a responder."""
        tx_word, byte = self.tx.payload, self.replies.payload.data
        held = Signal(8, reset_less=True)
        with m.State("BODY"):
            handshake(m, self.replies, self.tx)
            m.d.comb += [
                tx_word.address.eq(count[1:] + UDP_PAYLOAD // 2),
                tx_word.halfword.eq(Mux(count[0], Cat(byte, held), Cat(Const(0, 8), byte))),
            ]
            with m.If(fires(self.replies)):
                m.d.sync += [count.eq(count + 1), held.eq(byte)]
                with m.If(self.replies.payload.last):
                    m.next = "HEADER"
        with m.State("HEADER"):
            with m.If(send_frame(m, self.tx, header)):
                m.next = "IDLE"
            m.d.comb += tx_word.length.eq(count + UDP_PAYLOAD)
