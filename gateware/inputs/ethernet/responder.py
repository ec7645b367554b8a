"""The responder: it sends all of a universal card's frames, from templates in one block RAM.

A fixed build makes logic of each template, and that is small while the addresses are constants.
On a universal card every template would need its own multiplexers and checksum. Here they share
one of each, and a template is only a list of steps:

    RAM -> step -+-> a constant byte -+-> byte -> halfword -> transmit buffer
                 +-> a live field ----+              `-> the IP header's checksum
                 +-> a text ----------+
                 +-> a quoted header -+
                 `-> a stream --------+
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import groupby
from operator import or_
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, enum, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, bytes_of, choose, wrapping_increment
from rxcard.gateware.inputs.ethernet.buffers import TX_WORD
from rxcard.gateware.inputs.ethernet.header_memory import place_of_quote, quoted_byte
from rxcard.gateware.inputs.ethernet.headers import HEADER, IP_PAYLOAD, IP_START, IPV4, TX_PORT, UDP
from rxcard.gateware.inputs.ethernet.mac import LENGTH_BITS
from rxcard.gateware.inputs.ethernet.setup import FramePart, QuotedPart, StreamedPart, TextPart
from rxcard.gateware.parameters import LoadedTable
from rxcard.gateware.streams import delayed


class _Source(enum.Enum, shape=3):
    """Where a step's bytes come from, and so what its operand means."""

    CONSTANT = 0
    FIELD = 1
    """The operand counts through the bytes of all live fields."""
    TEXT = 2
    """It counts through the table of texts."""
    STREAM = 3
    END = 4
    """The operand is a `_Kind`."""
    QUOTE = 5
    """It counts through the header memory."""


class _Kind(enum.IntFlag):
    """The headers that a frame has, and whose lengths are due."""

    IP = 1
    UDP = 2


_STEP = data.StructLayout({"operand": 9, "more": 6, "source": _Source})
"""A step gives `more` + 1 bytes."""
_MOST_BYTES = 1 << _STEP["more"].width
_IP_LENGTH, _PROTOCOL, _IP_CHECKSUM, _UDP_LENGTH = 16, 23, 24, 38
_GROUP_BITS = 4
"""Four levels of LUTs choose among 16 bytes of the fields."""


class _Step(NamedTuple):
    source: _Source
    operand: int
    size: int = 1


class _Template(NamedTuple):
    asked: Signal
    done: Signal
    steps: list[_Step]
    needs_address: bool


class Responder(wiring.Component):
    """Plays the templates that are asked for, a byte a cycle. After each it polls them in order.

        FIRST   Wait for the transmit buffer.
        POLL    Look at a template's ask.
        CHOOSE  If there is none, go on to the next template.
        FETCH   Read its first step,
        LOAD    and the second.
        PLAY    Go through the steps until END, or until the ask is withdrawn.
        FINISH  Fill in the lengths and the IP checksum, and have the frame sent.

    Handlers add their templates as they are elaborated, so the responder must come after them.

    Members
    -------
    settled, has_address: without these a template is played and `done`, but nothing is sent.
    """

    tx: stream.Interface
    header: Any
    settled: Signal
    has_address: Signal
    idle: Signal

    def __init__(self, texts: LoadedTable, has_texts: Parameter) -> None:
        self._texts, self._has_texts = texts, has_texts
        self._templates: list[_Template] = []
        self._fields: list[Value] = []
        self._streams: list[stream.Interface] = []
        self._keeps: list[Value] = []
        self._is_built = False
        members = {"header": In(HEADER), "settled": In(1), "has_address": In(1)}
        super().__init__(members | {"tx": TX_PORT, "idle": Out(1)})

    def play(self, m: Module, parts: Sequence[FramePart], *, needs_address: bool) -> Value:
        """Ask for a template while the `If` or state around this call holds.

        Returns a strobe for when its fields have been read. The frame is dropped if the ask ends
        before that. An IP header's checksum must hold the sum of its options, and its lengths 0.
        """
        if self._is_built:
            raise RuntimeError("the responder was elaborated before one of its handlers")
        asked = Signal()
        done = Signal()
        m.d.comb += asked.eq(1)
        steps = [*self._steps(parts)]
        self._templates.append(_Template(asked, done, [*steps, _end_of(steps)], needs_address))
        return done

    def keep(self, when: Value) -> int:
        """Keep the latest header at each strobe. Returns the `keeper` for quotes from it."""
        self._keeps.append(when)
        return len(self._keeps)

    def _steps(self, parts: Sequence[FramePart]) -> Iterator[_Step]:
        for part in parts:
            if isinstance(part, bytes):
                for byte, run in groupby(part):
                    yield from _cut(_Step(_Source.CONSTANT, byte, len([*run])))
            elif isinstance(part, TextPart):
                yield from _cut(_Step(_Source.TEXT, *part))
            elif isinstance(part, QuotedPart):
                yield _Step(_Source.QUOTE, place_of_quote(part), part.size)
            elif isinstance(part, StreamedPart):
                yield _Step(_Source.STREAM, _place_of(part.source, self._streams))
            else:
                place = _place_of(part, self._fields)
                yield _Step(_Source.FIELD, sum(map(len, self._fields[:place])) // 8, len(part) // 8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._is_built, templates = True, self._templates
        rows, starts = [0] * self._texts.depth, []
        for template in templates:
            starts.append(len(rows))
            rows += map(_packed, template.steps)
        # No step is ever written. Unless Yosys is told so, it makes a RAM for each read port.
        attrs: Any = {"no_rw_check": 1}
        ram = memory.Memory(shape=_STEP.size, depth=len(rows), init=rows, attrs=attrs)
        m.submodules.ram = ram
        fetch = ram.read_port(domain="comb")

        chosen = Signal(range(len(templates)))
        step = Signal(_STEP, reset_less=True)
        address = Signal.like(fetch.addr)
        playing = Signal()
        ends = Signal()
        spoiled = Signal()
        withdrawn = delayed(m, ~choose([each.asked for each in templates], chosen))
        lacks = ~self.has_address & choose([int(each.needs_address) for each in templates], chosen)
        m.d.sync += spoiled.eq(spoiled | lacks | ~self.settled | playing & withdrawn)
        is_done = delayed(m, ends & ~withdrawn)
        m.d.comb += [each.done.eq(is_done & (chosen == n)) for n, each in enumerate(templates)]

        valid, byte, waits = self._bytes(m, ram, step, playing)
        with m.If(playing):
            kind = delayed(m, step.operand[: len(_Kind)])
        finished = self._write(m, valid, byte, ends, kind, spoiled)
        with m.FSM() as fsm:
            with m.State("FIRST"):
                m.d.sync += chosen.eq(0)
                with m.If(self.tx.ready):
                    m.next = "POLL"
            with m.State("POLL"):
                m.d.sync += [address.eq(choose(starts, chosen)), spoiled.eq(0)]
                m.next = "CHOOSE"
            with m.State("CHOOSE"):
                with m.If(withdrawn):
                    m.d.sync += chosen.eq(wrapping_increment(chosen, len(templates)))
                    m.next = "POLL"
                with m.Else():
                    m.next = "FETCH"
            with m.State("FETCH"):
                m.next = "LOAD"
            with m.State("LOAD"):
                m.next = "PLAY"
            with m.State("PLAY"):
                m.d.comb += [playing.eq(1), ends.eq((step.source == _Source.END) | withdrawn)]
                with m.If(ends):
                    m.next = "FINISH"
            with m.State("FINISH"), m.If(finished):
                m.next = "FIRST"

        advances = fsm.ongoing("FETCH") | fsm.ongoing("LOAD") | playing & ~waits & (step.more == 0)
        m.d.comb += fetch.addr.eq(address)
        m.d.comb += self.idle.eq(Cat(map(fsm.ongoing, ("FIRST", "POLL", "CHOOSE"))).any())
        with m.If(advances):
            m.d.sync += [step.eq(delayed(m, fetch.data)), address.eq(address + 1)]
        with m.Elif(step.more.any()):
            m.d.sync += step.more.eq(step.more - 1)
            m.d.sync += step.operand.eq(step.operand + (step.source != _Source.CONSTANT))
        return m

    def _bytes(
        self, m: Module, ram: memory.Memory, step: Any, playing: Value
    ) -> tuple[Value, Value, Value]:
        """Returns, two cycles late, whether `step` gives a byte, and which. And whether it waits.

        Each source gives zero unless it is chosen.
        """

        def held(when: Value, value: Value) -> Value:
            return delayed(m, Mux(when, value, 0))

        found: list[Value] = []
        octets = [octet for field in self._fields for octet in bytes_of(field)]
        within = step.operand[:_GROUP_BITS]
        group = step.operand[_GROUP_BITS : len(octets).bit_length()]
        for first in range(0, len(octets), 1 << _GROUP_BITS):
            is_here = (step.source == _Source.FIELD) & (group == first >> _GROUP_BITS)
            found.append(held(is_here, choose(octets[first : first + (1 << _GROUP_BITS)], within)))

        # The texts lie below the steps, and use the RAM's other port.
        texts, write, read = self._texts, ram.write_port(), ram.read_port()
        place = Mux(texts.writing, texts.index, step.operand)
        m.d.comb += [write.addr.eq(place), write.data.eq(texts.row), write.en.eq(texts.writing)]
        m.d.comb += [read.addr.eq(place), read.en.eq(~texts.writing)]
        is_text = delayed(m, (step.source == _Source.TEXT) & self._has_texts)

        is_streamed, which = step.source == _Source.STREAM, step.operand[:2]
        for number, source in enumerate(self._streams):
            m.d.comb += source.ready.eq(playing & is_streamed & (which == number))
        streamed = Mux(is_streamed, choose([s.payload.data for s in self._streams], which), 0)
        found.append(delayed(m, Mux(step.source == _Source.CONSTANT, step.operand[:8], streamed)))
        comes = choose([s.valid for s in self._streams], which)
        is_last = choose([s.valid & s.payload.last for s in self._streams], which)

        gives = playing & (step.source != _Source.END) & (comes | ~is_streamed)
        quoted = quoted_byte(m, self.header, self._keeps, step.operand)
        is_quoted = delayed(m, step.source == _Source.QUOTE)
        stored = Mux(is_quoted, quoted, Mux(is_text, read.data[:8], 0))
        byte = delayed(m, reduce(or_, found)) | delayed(m, stored)
        return delayed(m, gives, 2), byte, is_streamed & ~is_last

    def _write(
        self, m: Module, valid: Value, byte: Value, ends: Value, kind: Value, spoiled: Value
    ) -> Value:
        """Put the bytes in the transmit buffer, and finish the frame. Returns a strobe for that.

        The last word is written over and over, which keeps the buffer and does no harm.
        """
        word = Signal(TX_WORD)
        m.d.comb += [self.tx.valid.eq(1), self.tx.payload.eq(word)]
        finishing = Signal(8)
        m.d.sync += finishing.eq(Cat(ends, finishing))
        udp_length, ip_length, ip_checksum, finished = (finishing[n] for n in (2, 3, 6, 7))
        is_ip, is_udp = ((kind & flag).any() for flag in (_Kind.IP, _Kind.UDP))

        length = Signal(LENGTH_BITS)
        in_ip_header = Signal()
        counts = Signal()
        total = Signal(17)
        m.d.comb += self.tx.payload.length.eq(length)
        m.d.sync += [
            counts.eq(valid & length[0] & in_ip_header | ip_length),
            total.eq(total[:16] + Mux(counts, word.halfword, 0) + total[16]),
            word.last.eq(ip_checksum & ~spoiled),
        ]
        with m.If(valid):
            m.d.sync += [length.eq(length + 1), word.address.eq(length[1:])]
            m.d.sync += word.halfword.eq(Cat(byte, Mux(length[0], word.halfword[8:], byte)))
            with m.If(length.matches(IP_START, IP_PAYLOAD)):
                m.d.sync += in_ip_header.eq(~in_ip_header)
        with m.Elif(udp_length & is_udp | ip_length & is_ip):
            rest = length - Mux(udp_length, IP_PAYLOAD, IP_START)
            m.d.sync += word.halfword.eq(rest[:LENGTH_BITS])
            m.d.sync += word.address.eq(Mux(udp_length, _UDP_LENGTH // 2, _IP_LENGTH // 2))
        with m.Elif(ip_checksum & is_ip):
            m.d.sync += [word.halfword.eq(~total), word.address.eq(_IP_CHECKSUM // 2)]
        with m.If(finished):
            m.d.sync += [length.eq(0), total.eq(0), in_ip_header.eq(0)]
        return finished


def _place_of(part: Any, known: list[Any]) -> int:
    """Its index in the list, to which it is added if it is new."""
    if not any(part is each for each in known):
        known.append(part)
    return next(place for place, each in enumerate(known) if each is part)


def _cut(step: _Step) -> Iterator[_Step]:
    for first in range(0, step.size, _MOST_BYTES):
        operand = step.operand + first * (step.source != _Source.CONSTANT)
        yield _Step(step.source, operand, min(step.size - first, _MOST_BYTES))


def _end_of(steps: list[_Step]) -> _Step:
    octets = [
        step.operand if step.source == _Source.CONSTANT else None
        for step in steps
        for _ in range(step.size)
    ]
    is_ip = octets[IP_START - len(IPV4) : IP_START] == [*IPV4]
    return _Step(_Source.END, is_ip * (_Kind.IP | _Kind.UDP * (octets[_PROTOCOL] == UDP)))


def _packed(step: _Step) -> int:
    return _STEP.const(
        {"operand": step.operand, "more": step.size - 1, "source": step.source}
    ).as_bits()
