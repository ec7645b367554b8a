"""The SDRAM core: all that runs in the memory's clock domain, behind the clients' queues."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, choose, largest
from rxcard.gateware.store.sdram.controller import SdramController
from rxcard.gateware.store.sdram.interface import (
    Pins,
    access_signature,
    pin_signature,
    response_signature,
)
from rxcard.gateware.store.sdram.start_up import PhaseTraining, SelfTest
from rxcard.gateware.streams import fires, handshake, local_stream, skid_buffer
from rxcard.planner.store.sdram import SdramPlan
from rxcard.planner.store.tiles import WORD_BITS
from rxcard.planner.store.timing import SHORTEST_TURN


class Arbiter(wiring.Component):
    """Round robin: serves each port until it pauses, or has made its number of `turns` accesses.

    When the memory is busy the queues grow and the turns lengthen, which makes it more efficient.
    No turn may be shorter than `SHORTEST_TURN`.

    Members
    -------
    sharing: until this rises, only port 0 is served.
    """

    i: list[stream.Interface]
    o: stream.Interface
    sharing: Signal

    def __init__(self, accesses: stream.Signature, turns: Sequence[Parameter]) -> None:
        self._turns = turns
        members = {"i": In(accesses).array(len(turns)), "o": Out(accesses), "sharing": In(1)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chosen = local_stream(self.o.payload.shape(), "chosen")
        skid_buffer(m, chosen, self.o)
        owner = Signal(len(self.i), init=1)
        payloads = (Mux(owner[n], Value.cast(port.payload), 0) for n, port in enumerate(self.i))
        m.d.comb += [
            chosen.valid.eq((owner & Cat(port.valid for port in self.i)).any()),
            chosen.payload.eq(reduce(or_, payloads)),
            Cat(port.ready for port in self.i).eq(Mux(chosen.ready, owner, 0)),
        ]

        number = Signal(range(len(self.i)))
        begins = Signal()
        is_last = Signal()
        hands_over = self.sharing & (is_last & ~begins & chosen.ready | ~chosen.valid)
        with m.If(hands_over):
            m.d.sync += [owner.eq(owner.rotate_left(1)), number.eq(Mux(owner[-1], 0, number + 1))]

        # The ports lie far apart, so the count starts over a cycle late. It runs an access ahead.
        turn = Signal(range(max(map(largest, self._turns)) + 1), reset_less=True)
        upcoming = Signal.like(turn, reset_less=True)
        m.d.sync += [begins.eq(hands_over), turn.eq(choose(self._turns, number))]
        with m.If(chosen.ready):
            m.d.sync += [upcoming.eq(upcoming + 1), is_last.eq(upcoming == turn)]
        with m.If(begins):
            m.d.sync += [upcoming.eq(2 + chosen.ready), is_last.eq(0)]
        return m


_HALF = WORD_BITS // 2


class WidthAdapter(wiring.Component):
    """Fits 32-bit words to a 16-bit memory: each access becomes two, to neighboring columns."""

    i: stream.Interface
    o: stream.Interface
    half_accesses: stream.Interface
    half_responses: stream.Interface

    def __init__(self, words: int, *, tag_bits: int) -> None:
        super().__init__(
            {
                "i": In(access_signature(words, WORD_BITS, tag_bits)),
                "o": Out(response_signature(WORD_BITS, tag_bits)),
                "half_accesses": Out(access_signature(2 * words, _HALF, tag_bits)),
                "half_responses": In(response_signature(_HALF, tag_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        whole, half = self.i.payload, local_stream(self.half_accesses.payload.shape(), "half")
        skid_buffer(m, half, self.half_accesses)
        asks_upper = Signal()
        gets_upper = Signal()
        m.d.comb += [
            half.valid.eq(self.i.valid),
            half.payload.word.eq(Cat(asks_upper, whole.word)),
            half.payload.write.eq(whole.write),
            half.payload.data.eq(whole.data.word_select(asks_upper, _HALF)),
            half.payload.tag.eq(whole.tag),
            self.i.ready.eq(half.ready & asks_upper),
        ]
        m.d.sync += asks_upper.eq(asks_upper ^ fires(half))

        incoming, response = self.half_responses, self.o.payload
        m.d.sync += self.o.valid.eq(incoming.valid & gets_upper)
        with m.If(incoming.valid):
            m.d.sync += [
                response.data.eq(Cat(response.data[_HALF:], incoming.payload.data)),
                response.tag.eq(incoming.payload.tag),
                gets_upper.eq(~gets_upper),
            ]
        return m


Client = tuple[stream.Interface, stream.Interface]
"""A stream of accesses, and the one that takes their responses."""


class SdramCore(wiring.Component):
    """Trains and tests the memory, and then shares it among `clients` by their `turns`.

    Each access carries its client's number in its tag, which routes the response back. A memory
    that is `faulty` reads as zeros.
    """

    pins: Pins
    phase_step: Signal
    faulty: Signal

    def __init__(
        self, plan: SdramPlan, clients: Sequence[Client], turns: Sequence[Parameter]
    ) -> None:
        self._turns = turns
        self._plan = plan
        self._clients = clients
        pins = pin_signature(plan.tiles.part)
        super().__init__({"pins": Out(pins), "phase_step": Out(1), "faulty": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, words = self._plan, self._plan.tiles.words
        m.submodules.test = test = SelfTest(words)
        clients = [(test.accesses, test.responses), *self._clients]
        number_bits = (len(clients) - 1).bit_length()
        tag_bits = number_bits + max(len(accesses.payload.tag) for accesses, _ in clients)
        m.submodules.arbiter = arbiter = Arbiter(
            access_signature(words, WORD_BITS, tag_bits),
            [SHORTEST_TURN, *self._turns[: len(self._clients)]],
        )
        m.submodules.controller = controller = SdramController(
            plan.tiles.part, plan.timing, tag_bits=tag_bits
        )
        wiring.connect(m, controller.pins, wiring.flipped(self.pins))
        m.submodules.training = training = PhaseTraining(plan.sweep)
        m.d.comb += [
            test.start.eq(training.test),
            training.tested.eq(test.over),
            training.failed.eq(test.failed),
            controller.restart.eq(training.restart),
            controller.late.eq(training.late),
            controller.muted.eq(training.faulty),
            arbiter.sharing.eq(training.done),
            self.phase_step.eq(training.phase_step),
            self.faulty.eq(training.faulty),
        ]

        memory: SdramController | WidthAdapter = controller
        if plan.tiles.beats == 2:
            m.submodules.halves = memory = WidthAdapter(words, tag_bits=tag_bits)
            wiring.connect(m, memory.half_accesses, controller.i)
            wiring.connect(m, controller.o, memory.half_responses)
        wiring.connect(m, arbiter.o, memory.i)

        response = memory.o.payload
        for number, ((accesses, responses), port) in enumerate(
            zip(clients, arbiter.i, strict=True)
        ):
            handshake(m, accesses, port)
            m.d.comb += [
                port.payload.word.eq(accesses.payload.word),
                port.payload.write.eq(accesses.payload.write),
                port.payload.data.eq(accesses.payload.data),
                port.payload.tag.eq(accesses.payload.tag << number_bits | number),
                responses.payload.data.eq(response.data),
                responses.payload.tag.eq(response.tag[number_bits:]),
                responses.valid.eq(memory.o.valid & (response.tag[:number_bits] == number)),
            ]
        return m
