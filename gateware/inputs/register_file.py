"""The card's registers, and the bridge from a link's control messages to them."""

from collections.abc import Collection
from functools import reduce
from operator import or_
from typing import Any, Protocol

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC16_IBM_3740
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, choose, is_less
from rxcard.gateware.parameters import look_up
from rxcard.gateware.streams import delayed, fires, local_stream
from rxcard.planner.control import MESSAGE_BYTES, REPLY_MARK, REQUEST_MARK, Code
from rxcard.planner.plan import Plan
from rxcard.planner.register_map import (
    CardRegister,
    RegisterKind,
    RegisterParameters,
    Span,
    registers_of,
)

MESSAGE = stream.Signature(data.StructLayout({"data": 8, "last": 1}))
"""The bytes of control messages: a link's `requests` or `replies`. Each request gets one reply."""

BODY = data.StructLayout({"value": 32, "position": 8, "color": 8, "item": 8, "code": 8})
"""A message between its mark and its CRC. The first byte on the wire is the highest."""

ACCESS = wiring.Signature(
    {"asking": Out(1), "body": Out(BODY), "done": In(1), "refused": In(1), "value": In(32)}
)
"""`asking` and `body` hold until the strobe `done`, with which come `refused` and `value`."""

_CRC_BYTES = 2
_VALUED = registers_of(RegisterKind.CONSTANT, RegisterKind.SETTING)


class Access(Protocol):
    """An interface of the signature `ACCESS`, for the type checker."""

    signature: Any
    asking: Signal
    body: data.View
    done: Signal
    refused: Signal
    value: Signal


class RegisterBridge(wiring.Component):
    """Turns a link's control messages into accesses of the register file, and answers them.

    It takes a request at up to a byte a cycle, and gives one reply, even if the request is damaged.
    One shift register holds first the request and then the reply.

        listening -> ending -> checking -> judging -+-> access -+-> settling -> loading -> reply
            ^                                       +- damaged -+       ^                    |
            +------------------- the last byte -------------------------+--- another byte ---+

    Members
    -------
    damaged: strobe; a request had the wrong mark, length or CRC.
    """

    requests: stream.Interface
    replies: stream.Interface
    access: Access
    damaged: Signal

    def __init__(self) -> None:
        super().__init__(
            {"requests": In(MESSAGE), "replies": Out(MESSAGE), "access": Out(ACCESS)}
            | {"damaged": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        crc: Any = CRC16_IBM_3740(data_width=8).create()  # The type stubs lack this module.
        m.submodules.crc = crc
        requests, replies, access, body = self.requests, self.replies, self.access, self.access.body

        # Each byte, in either direction, passes through `byte`. `place` is one-hot.
        byte = Signal(8)
        passes = Signal()
        place = Signal(MESSAGE_BYTES + 1, init=1)
        in_body = Signal()
        unmarked = Signal()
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
        ending = Signal()
        checking = Signal()
        judging = Signal()
        loading = Signal()
        settling = Signal()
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
        with m.If(fires(replies)):
            m.d.sync += replies.valid.eq(0)
            with m.If(replies.payload.last):
                m.d.sync += [crc.start.eq(1), listening.eq(1)]
            with m.Else():
                m.d.sync += [passes.eq(1), settling.eq(1)]
        return m


class RegisterFile(wiring.Component):
    """The registers of the register map. The rest of the card reaches each by its kind:

    | Kind              | The card's logic                                                       |
    |-------------------|------------------------------------------------------------------------|
    | Setting           | reads `registers[register]`: a constant, if nothing can change it      |
    | Counter or status | calls `report` with a strobe or a value                                |
    | Port              | takes the writes from `ports[register]`, if the card has that register |

    An access takes four cycles: compare, decide, and done, after the one in which it is asked for.
    A counter may add three.
    A write beyond the register's span is refused. A card without control has no logic for any.
    A universal card has every register at its widest, and looks up the wall's span in a table.

    Members
    -------
    access: its `body.position` picks the entry that a status with positions must report, at most
        three cycles later.
    loads: a stream for each setting in `loaded`, by which the card's own logic sets all its colors.
    """

    access: Access

    def __init__(
        self, plan: Plan | RegisterParameters[Parameter], *, loaded: Collection[CardRegister] = ()
    ) -> None:
        super().__init__({"access": In(ACCESS)})
        self._plan = plan
        if isinstance(plan, Plan):
            self._control = plan.capacity.control
            self._spans = {r: span for r in CardRegister if (span := r.span(plan))}
            self._first_values = {r: r.first_value(plan) for r in _VALUED}
        else:
            self._control = True
            self._spans = {r: r.widest for r in CardRegister}
            self._first_values = {r: r.fixed_value for r in _VALUED if r.fixed_value is not None}

        def served(*kinds: RegisterKind) -> dict[CardRegister, Span]:
            return {r: s for r, s in self._spans.items() if r.kind in kinds and self._control}

        self._writable = served(RegisterKind.SETTING, RegisterKind.PORT)
        self.ports = {r: _port(r, span) for r, span in served(RegisterKind.PORT).items()}
        self._stored = {
            r: [
                Signal(range(span.most + 1), init=self._first_values[r], name=r.key)
                for _ in range(span.colors)
            ]
            for r, span in self._spans.items()
            if r in loaded or r in served(RegisterKind.SETTING)
        }
        self.loads = {r: local_stream(len(self._stored[r][0]), r.key) for r in loaded}
        self.reports = {
            register: Signal(1 if register.kind is RegisterKind.COUNTER else 32, name=register.key)
            for register in served(RegisterKind.COUNTER, RegisterKind.STATUS)
        }

    def __getitem__(self, register: CardRegister) -> Parameter:
        return self.by_color(register)[0]

    def by_color(self, register: CardRegister) -> list[Parameter]:
        """A setting that has a value for each color."""
        colors = register.widest.colors
        return [*self._stored.get(register, [self._first_values[register]] * colors)]

    def report(self, m: Module, register: CardRegister, value: ValueLike) -> None:
        """Give a counter its strobe, or a status its value. Without control, this costs nothing."""
        if register in self.reports:
            m.d.comb += self.reports[register].eq(value)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for register, load in self.loads.items():
            with m.If(load.valid):
                m.d.sync += [color.eq(load.payload) for color in self._stored[register]]
        if self._control:
            self._serve(m)
        return m

    def _serve(self, m: Module) -> None:
        access, body = self.access, self.access.body
        counters = [r for r in self.reports if r.kind is RegisterKind.COUNTER]
        count, comes_next = _count_in_turn(m, [self.reports[r] for r in counters])
        readable = self._readable(m) | dict.fromkeys(counters, count)
        known = dict.fromkeys([*_VALUED, *readable, *self._writable])
        chosen = {r: _registered(m, body.item == r, f"is_{r.key}") for r in known}

        steps = Signal(3)
        m.d.sync += steps.eq(Cat(access.asking & ~steps.any(), steps))
        with m.If(steps[1] & (Cat(chosen[r] for r in counters) & ~comes_next).any()):
            m.d.sync += steps.eq(steps)
        m.d.comb += access.done.eq(steps[-1])

        shown = [Mux(chosen[r], value, 0) for r, value in readable.items() if r not in counters]
        shown.append(Mux(_registered(m, body.item.matches(*counters), "is_counter"), count, 0))
        if isinstance(self._plan, Plan):
            fits = {register: self._check(m, span) for register, span in self._writable.items()}
        else:
            constant, in_span = self._look_up(
                m, self._plan, [r for r in _VALUED if r not in readable]
            )
            fits = dict.fromkeys(self._writable, in_span)
            shown.append(constant)

        reads = _registered(m, body.code == Code.READ, "reads")
        writes = _registered(m, body.code == Code.WRITE, "writes")
        allowed = {r: _registered(m, writes & chosen[r] & fits[r], "allowed") for r in fits}
        for register, is_allowed in allowed.items():
            self._write(m, register, access.done & is_allowed)

        exists: list[Value] = []
        for register in (r for r in known if r.kind is not RegisterKind.PORT):
            exists.append(chosen[register])
            if (positions := register.widest.positions) > 1:
                exists[-1] &= _registered(m, _is_below(body.position, positions), "fits")
        found = _registered(m, reads & Cat(exists).any(), "found")
        m.d.comb += [
            access.refused.eq(~found & ~Cat(*allowed.values()).any()),
            access.value.eq(reduce(or_, shown)),
        ]

    def _check(self, m: Module, span: Span) -> Value:
        """Whether the access lies within a span, a cycle later."""
        body = self.access.body
        bounds = {"value": span.most + 1, "color": span.colors, "position": span.positions}
        return Cat(_registered(m, _is_below(body[k], n), k) for k, n in bounds.items()).all()

    def _look_up(
        self, m: Module, parameters: RegisterParameters[Parameter], listed: list[CardRegister]
    ) -> tuple[Value, Value]:
        """A cycle later: a `listed` item's constant, and whether the access lies within its span.

        A blank card's table is stale, so there the constants are 0 and nothing can be written.
        """
        body, entries = self.access.body, parameters.entries
        entry = entries.layout(look_up(m, "entries", entries, body.item))
        fits = [
            ~is_less(entry.value, body.value),
            is_less(body.color, entry.colors) & parameters.enabled,
            is_less(body.position, entry.positions),
        ]
        is_listed = delayed(m, body.item.matches(*listed) & parameters.enabled)
        return Mux(is_listed, entry.value, 0), delayed(m, Cat(fits)).all()

    def _readable(self, m: Module) -> dict[CardRegister, Parameter]:
        values: dict[CardRegister, Parameter] = dict(self._first_values)
        for register, colors in self._stored.items():
            values[register] = colors[0]
            if len(colors) > 1:
                picked = values[register] = Signal(len(colors[0]))
                m.d.sync += picked.eq(choose([*colors, 0], self.access.body.color[:2]))
        return values | self.reports

    def _write(self, m: Module, register: CardRegister, strobe: Value) -> None:
        body = self.access.body
        if port := self.ports.get(register):
            # The body outlasts `done` by more than the cycle that this register adds.
            m.d.sync += port.valid.eq(strobe)
            m.d.comb += [port.payload[name].eq(body[name]) for name, _ in port.payload.shape()]
            return
        colors = self._stored[register]
        for number, color in enumerate(colors):
            with m.If(strobe & (body.color[: (len(colors) - 1).bit_length()] == number)):
                m.d.sync += color.eq(body.value)


def _count_in_turn(m: Module, strobes: list[Signal]) -> tuple[Value, Value]:
    """Counters that go round a ring, so that they share an adder and need no multiplexer.

    Each is brought up to date as it passes the adder. Returns the one that has just done so, and a
    bit for each, which is high in the cycle before.
    """
    turn = Signal(len(strobes), init=1)
    ring = [Signal(32, name="count") for _ in strobes]
    lately = [Signal(range(len(strobes) + 1), name="lately") for _ in strobes]
    due = Signal.like(lately[0])
    for count, strobe, is_due in zip(lately, strobes, turn, strict=True):
        m.d.sync += count.eq(Mux(is_due, 0, count) + _registered(m, strobe, "counts"))
    m.d.sync += [
        turn.eq(turn.rotate_left(1)),
        due.eq(reduce(or_, (Mux(is_due, n, 0) for n, is_due in zip(lately, turn, strict=True)))),
        Cat(ring).eq(Cat((ring[-1] + due)[:32], *ring)),
    ]
    return ring[0], turn.rotate_right(1)


def _registered(m: Module, condition: Value, name: str) -> Signal:
    result = Signal(name=name)
    m.d.sync += result.eq(condition)
    return result


def _port(register: CardRegister, span: Span) -> stream.Interface:
    """The writes to a port, each valid for one cycle."""
    fields = {"value": span.most + 1, "color": span.colors, "position": span.positions}
    layout = data.StructLayout({name: range(count) for name, count in fields.items()})
    return stream.Signature(layout, always_ready=True).create(path=(register.key,))


def _is_below(value: Value, bound: int) -> Value:
    """Compares only the low bits, since a long carry chain is slow."""
    bits = (bound - 1).bit_length()
    high_is_clear = value[bits:] == 0
    return high_is_clear if bound == 1 << bits else high_is_clear & (value[:bits] < bound)
