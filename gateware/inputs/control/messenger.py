"""Check a link's requests, have them carried out, and answer them."""

from typing import Any, Protocol

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC16_IBM_3740
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs.control import MESSAGE_BYTES, REPLY_MARK, REQUEST_MARK, Code
from rxcard.gateware.inputs.link import MESSAGE_BYTE
from rxcard.gateware.streams import moves

BODY = data.StructLayout({"value": 32, "position": 8, "color": 8, "item": 8, "code": 8})
"""A message between its mark and its CRC. The first byte on the wire is the highest."""

ACCESS = wiring.Signature(
    {"asking": Out(1), "body": Out(BODY), "done": In(1), "refused": In(1), "value": In(32)}
)
"""`asking` and `body` hold until the strobe `done`, with which come `refused` and `value`."""

_CRC_BYTES = 2


class Access(Protocol):
    """An interface of the signature `ACCESS`, for the type checker."""

    signature: Any
    asking: Signal
    body: data.View
    done: Signal
    refused: Signal
    value: Signal


class Messenger(wiring.Component):
    """Take a request at up to a byte a cycle, and give one reply, even if the request is damaged.

    One shift register holds first the request and then the reply.

    Members
    -------
    damaged: strobe; a request had the wrong mark, length or CRC.
    """

    requests: stream.Interface
    replies: stream.Interface
    access: Access
    damaged: Signal

    def __init__(self) -> None:
        message = stream.Signature(MESSAGE_BYTE)
        super().__init__(
            {"requests": In(message), "replies": Out(message), "access": Out(ACCESS)}
            | {"damaged": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        crc: Any = CRC16_IBM_3740(data_width=8).create()  # The type stubs lack this module.
        m.submodules.crc = crc
        requests, replies, access, body = self.requests, self.replies, self.access, self.access.body

        # Each byte, in either direction, passes through `byte`. `place` is one-hot.
        byte, passes = Signal(8), Signal()
        place = Signal(MESSAGE_BYTES + 1, init=1)
        in_body, unmarked = Signal(), Signal()
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(passes), replies.payload.data.eq(byte)]
        m.d.sync += Cat(passes, crc.start, self.damaged).eq(0)
        with m.If(passes):
            m.d.sync += place.eq(place << 1)
            with m.If(place[len(REQUEST_MARK) - 1] | place[MESSAGE_BYTES - _CRC_BYTES - 1]):
                m.d.sync += in_body.eq(~in_body)
            with m.If(in_body):
                m.d.sync += body.eq(Cat(byte, body))
            with m.If(Cat(place[n] & (byte != mark) for n, mark in enumerate(REQUEST_MARK)).any()):
                m.d.sync += unmarked.eq(1)
        with m.If(crc.start):
            m.d.sync += [place.eq(1), in_body.eq(0), unmarked.eq(0)]

        # One step is under way at a time, each with a register of its own.
        listening = Signal(init=1)
        ending, checking, judging, loading, settling = (Signal() for _ in range(5))
        m.d.comb += requests.ready.eq(listening)
        m.d.sync += [checking.eq(ending), judging.eq(checking), Cat(ending, settling).eq(0)]
        with m.If(listening):
            m.d.sync += [byte.eq(requests.payload.data), passes.eq(requests.valid)]
            with m.If(requests.valid & requests.payload.last):
                m.d.sync += [listening.eq(0), ending.eq(1)]

        intact = Signal()
        m.d.sync += intact.eq(crc.match_detected & place[MESSAGE_BYTES] & ~unmarked)
        with m.If(judging):
            m.d.sync += [access.asking.eq(intact), self.damaged.eq(~intact), crc.start.eq(1)]
        with m.If(self.damaged):
            m.d.sync += [body.code.eq(Code.DAMAGED), settling.eq(1)]
        with m.If(access.done):
            m.d.sync += [access.asking.eq(0), settling.eq(1)]
            with m.If(access.refused):
                m.d.sync += body.code.eq(Code.REFUSED)
            with m.If(body.code[0] == Code.READ):
                m.d.sync += body.value.eq(access.value)

        m.d.sync += loading.eq(settling)
        with m.If(loading):
            # Passing the CRC's high byte through the CRC moves its low byte up.
            m.d.sync += byte.eq(Mux(in_body, body.code, crc.crc[8:]))
            for n, mark in enumerate(REPLY_MARK):
                with m.If(place[n]):
                    m.d.sync += byte.eq(mark)
            m.d.sync += [replies.valid.eq(1), replies.payload.last.eq(place[MESSAGE_BYTES - 1])]
        with m.If(moves(replies)):
            m.d.sync += replies.valid.eq(0)
            with m.If(replies.payload.last):
                m.d.sync += [crc.start.eq(1), listening.eq(1)]
            with m.Else():
                m.d.sync += [passes.eq(1), settling.eq(1)]
        return m
