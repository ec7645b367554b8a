"""Checks each order, obeys it and answers it. planner/universal/management.py has the protocol."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management import facts
from rxcard.gateware.management.flash import FLASH_PORT, FlashCommand, run_command
from rxcard.gateware.management.interface import MAILBOX, PROBE_CYCLES, PROBE_PORT
from rxcard.gateware.management.loader import TRIAL_PORT
from rxcard.gateware.management.mailbox import HEADER_UNITS, UNIT_BYTES, Mailbox, MessagePart
from rxcard.gateware.management.rules import (
    GIVING_DATA,
    TAKING_DATA,
    USING_FLASH,
    Fields,
    is_allowed,
)
from rxcard.gateware.management.siphash import HASH_PORT
from rxcard.gateware.management.staging import image_port
from rxcard.gateware.streams import delayed, fires, forward, local_stream
from rxcard.planner.capacity import FlashMap
from rxcard.planner.probe import Reply
from rxcard.planner.universal.management import HELLO_BODY, ORDER_HEADER, Operation, Outcome

assert ORDER_HEADER.size >= PROBE_CYCLES, "the probe starts while the answer's header is made"


class OrderHandler(wiring.Component):
    """Goes through the mailbox up to four times, at up to a byte in two cycles.

    | State  | The header          | The data                  | The tag               |
    |--------|---------------------|---------------------------|-----------------------|
    | Check  | hashed and compared | hashed                    | compared              |
    | Obey   |                     | to SDRAM, flash or probe  |                       |
    | Answer | written and hashed  | written and hashed        | written               |
    | Send   | sent                | sent                      | sent                  |

    Judge comes after Check. It skips Obey unless the order is right in every way, and all the rest
    if the order is for another card. The time taken does not show where a tag is wrong.

    Members
    -------
    nonce_faulty: no nonce is good.
    uses_nonce: strobe; an order was signed and fresh.
    flash_stuck: the flash has stayed busy.
    """

    mailbox: Any
    hash: Any
    flash: Any
    images: Any
    trial: Any
    facts: Any
    probe: Any
    keyed: Signal
    nonce_faulty: Signal
    flash_stuck: Signal
    uses_nonce: Signal

    def __init__(self, places: FlashMap) -> None:
        self._places = places
        super().__init__(
            {
                "mailbox": In(MAILBOX),
                "hash": Out(HASH_PORT),
                "flash": Out(FLASH_PORT),
                "images": Out(image_port(places.slot_bytes // 4)),
                "trial": Out(TRIAL_PORT),
                "facts": Out(facts.FACTS_PORT),
                "probe": Out(PROBE_PORT),
                "keyed": In(1),
                "nonce_faulty": In(1),
                "flash_stuck": In(1),
                "uses_nonce": Out(1),
            }
        )
        self._box = Mailbox()
        self._order = Fields()
        self._outcome = self.facts.outcome
        # The byte that the cursor has just left, on its way to whatever takes it.
        self._held = local_stream(8, "held")
        self._held_part = Signal(MessagePart)
        self._held_place = Signal(range(ORDER_HEADER.size))
        self._made = Signal(8)  # What the card has for the cursor's place
        self._has_settled = Signal()
        self._names_running = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.box = box = self._box
        order, held, trial, outcome = self._order, self._held, self.trial, self._outcome
        forward(m, self.mailbox.orders, box.orders)
        m.d.comb += [self.facts.index.eq(box.index), trial.named.eq(order.address)]
        m.d.comb += box.written.eq(self._made)

        offered = Signal()
        takes = box.fresh & ~held.valid & (box.part != MessagePart.END)
        has_ended = (box.part == MessagePart.END) & ~held.valid
        m.d.comb += box.step.eq(takes & offered)
        m.d.sync += held.valid.eq(box.step | held.valid & ~held.ready)
        with m.If(~held.valid):
            m.d.sync += [held.payload.eq(Mux(box.writes, self._made, box.stored))]
            m.d.sync += [self._held_part.eq(box.part), self._held_place.eq(box.index)]

        checking = Signal()
        is_for_us, is_signed, is_fresh = self._add_checks(m, checking, box.release)
        data_end = delayed(m, (order.length[3:] + HEADER_UNITS)[: len(box.tag_unit)])
        has_size = box.tag_unit == Mux(order.asks(*TAKING_DATA), data_end, HEADER_UNITS)
        is_sound = delayed(m, has_size & self._is_allowed(m))
        uses_flash = delayed(m, order.asks(*USING_FLASH))
        gives_data = delayed(m, order.asks(*GIVING_DATA))
        self._add_data_ports(m)

        def judge(verdict: Outcome, then: str = "Prepare") -> None:
            m.d.sync += outcome.eq(verdict)
            m.next = then

        with m.FSM():
            with m.State("Idle"):
                m.d.comb += trial.may_undo.eq(1)
                with m.If(box.full & ~trial.busy):
                    m.next = "Check"
            with m.State("Check"):
                m.d.comb += checking.eq(1)
                self._hash_message(m, takes, offered)
                with m.If(has_ended):
                    m.next = "Judge"
            with m.State("Judge"):
                with m.If(~is_for_us):
                    m.next = "Release"
                with m.Elif(order.asks(Operation.HELLO)):
                    judge(Outcome.DONE)
                with m.Elif(~is_signed):
                    judge(Outcome.WRONG_KEY)
                with m.Elif(self.nonce_faulty):
                    judge(Outcome.FLASH_FAULT)
                with m.Elif(~is_fresh):
                    judge(Outcome.STALE)
                with m.Else():
                    m.next = "Accept"
            with m.State("Accept"):
                m.d.comb += [self.uses_nonce.eq(1), box.rewind.eq(1)]
                with m.If(uses_flash & ~self.keyed):
                    judge(Outcome.NO_FLASH)
                with m.Elif(~is_sound):
                    judge(Outcome.REFUSED)
                with m.Elif(uses_flash & self.flash_stuck):
                    judge(Outcome.FLASH_FAULT)
                with m.Else():
                    judge(Outcome.DONE, then="Obey")
            with m.State("Obey"):
                m.d.comb += offered.eq(1)
                with m.If(self._obey(m, has_ended)):
                    m.next = "Prepare"
            with m.State("Prepare"):
                hello_end = HEADER_UNITS + HELLO_BODY.size // UNIT_BYTES
                end = Mux(gives_data & (outcome == Outcome.DONE), data_end, HEADER_UNITS)
                m.d.comb += [box.rewind.eq(1), box.moves_tag.eq(1)]
                m.d.comb += box.new_tag_unit.eq(Mux(order.asks(Operation.HELLO), hello_end, end))
                m.d.sync += held.valid.eq(0)
                m.next = "Answer"
            with m.State("Answer"):
                self._hash_message(m, takes, offered)
                self._write_answer(m, takes, offered)
                with m.If(has_ended):
                    m.d.comb += box.rewind.eq(1)
                    m.next = "Send"
            with m.State("Send"):
                answers = self.mailbox.answers
                m.d.comb += [offered.eq(1), trial.may_undo.eq(1)]
                m.d.comb += [answers.valid.eq(held.valid), held.ready.eq(answers.ready)]
                with m.If(has_ended):
                    m.next = "Release"
            with m.State("Release"):
                m.d.comb += box.release.eq(1)
                m.next = "Idle"
        return m

    def _is_allowed(self, m: Module) -> Value:
        trial = self.trial
        return is_allowed(
            m,
            self._order,
            self._places,
            configured=trial.configured,
            on_trial=trial.on_trial,
            is_running=self._names_running,
            playing=self.probe.playing,
        )

    def _add_data_ports(self, m: Module) -> None:
        """Choose the card's byte, and drive what needs no gate."""
        order, box, made = self._order, self._box, self._made
        is_fact = (box.part == MessagePart.HEADER) | order.asks(Operation.HELLO)
        # A fact takes a cycle longer to come than a stored byte.
        m.d.comb += self._has_settled.eq(~is_fact | delayed(m, box.fresh))
        with m.If(box.part == MessagePart.TAG):
            m.d.comb += made.eq(self.hash.tag.payload)
        with m.Elif(is_fact):
            m.d.comb += made.eq(self.facts.byte)
        with m.Elif(order.asks(Operation.READ)):
            m.d.comb += made.eq(self.flash.read.payload)
        with m.Elif(order.asks(Operation.RECALL)):
            m.d.comb += made.eq(self.images.read.payload)
        with m.Else():
            m.d.comb += made.eq(Mux(self.probe.playing, Reply.PLAYING, Reply.IDLE))
        m.d.comb += [
            self.mailbox.answers.payload.data.eq(self._held.payload),
            self.mailbox.answers.payload.last.eq(box.part == MessagePart.END),
            self.probe.requests.payload.eq(order.address),
            self.probe.words.payload.word.eq(order.address),
        ]
        m.d.sync += self.probe.words.valid.eq(0)

    def _add_checks(self, m: Module, checking: Value, clear: Value) -> tuple[Value, Value, Value]:
        """Keep the order's fields. Returns whether it is for this card, signed, and fresh."""
        order, byte = self._order, self._held.payload
        # Only in the held byte's first cycle is the card's byte that of the same place.
        passes = delayed(m, checking & self._box.step)
        differs = byte != delayed(m, self._made)

        def within(field: range) -> Value:
            in_header = self._held_part == MessagePart.HEADER
            return in_header & self._held_place.matches(*field)

        with m.If(passes & within(facts.OPERATION)):
            m.d.sync += order.operation.eq(Cat(byte == each for each in Operation))
        with m.If(passes & (within(facts.LENGTH) | within(facts.ADDRESS))):
            both = Cat(order.address, order.length)
            m.d.sync += both.eq(Cat(byte, both))

        def always(name: str, place: Value, is_wrong: Value) -> Signal:
            holds = Signal(init=1, name=name)
            m.d.sync += holds.eq(clear | holds & ~(passes & place & is_wrong))
            return holds

        is_order = always("is_order", within(facts.MARK), differs)
        names_us = always("names_us", within(facts.CARD), differs)
        names_all = always("names_all", within(facts.CARD), ~byte.all())
        is_fresh = always("is_fresh", within(facts.NONCE), differs)
        m.d.comb += self._names_running.eq(always("is_running", within(facts.ADDRESS), differs))
        is_signed = always("is_signed", self._held_part == MessagePart.TAG, differs)
        return is_order & (names_us | names_all & order.asks(Operation.HELLO)), is_signed, is_fresh

    def _hash_message(self, m: Module, takes: Value, offered: Signal) -> None:
        """Hash the header and the data, and go through the tag at the hash's pace."""
        held, port, at_tag = self._held, self.hash, self._box.part == MessagePart.TAG
        holds_tag = self._held_part == MessagePart.TAG
        m.d.comb += [
            port.message.valid.eq(held.valid & ~holds_tag),
            port.message.payload.eq(held.payload),
            held.ready.eq(port.message.ready | holds_tag),
            port.finish.eq(at_tag),
            port.tag.ready.eq(takes & at_tag),
            offered.eq(Mux(at_tag, port.tag.valid, self._has_settled)),
        ]

    def _write_answer(self, m: Module, takes: Value, offered: Signal) -> None:
        box, order, flash, images = self._box, self._order, self.flash, self.images
        echoed = (*facts.OPERATION, *facts.LENGTH, *facts.ADDRESS)
        is_echo = (box.part == MessagePart.HEADER) & box.index[:5].matches(*echoed)
        m.d.comb += [self.facts.answering.eq(1), box.writes.eq(~is_echo)]

        def take_from(source: stream.Interface) -> None:
            m.d.comb += [offered.eq(source.valid), source.ready.eq(takes)]

        in_data = box.part == MessagePart.DATA
        with m.If(in_data & order.asks(Operation.RECALL)):
            m.d.comb += [images.reading.eq(1), images.start.eq(order.address[2:])]
            take_from(images.read)
        with m.If(in_data & order.asks(Operation.READ)):
            run_command(m, flash, FlashCommand.READ, order.address)
            take_from(flash.read)
        # The flash is done long before the tag is.
        m.d.comb += flash.stop.eq(box.at_tag)

    def _obey(self, m: Module, has_ended: Value) -> Value:
        """Returns whether that is done."""
        order, held, trial = self._order, self._held, self.trial
        flash, images, words = self.flash, self.images, self.probe.words
        is_done = Signal()
        data = local_stream(8, "data")
        is_data = self._held_part == MessagePart.DATA
        m.d.comb += [data.valid.eq(held.valid & is_data), data.payload.eq(held.payload)]
        m.d.comb += held.ready.eq(data.ready | ~is_data)

        with m.If(order.asks(Operation.STAGE)):
            m.d.comb += [images.writing.eq(1), images.of_next.eq(1), is_done.eq(has_ended)]
            m.d.comb += images.start.eq(order.address[2:])
            forward(m, data, images.written)
        with m.If(order.asks(Operation.APPLY)):
            m.d.comb += [trial.apply.eq(1), is_done.eq(trial.done)]
            with m.If(trial.done & ~trial.taken):
                m.d.sync += self._outcome.eq(Outcome.DAMAGED)
        with m.If(order.asks(Operation.PROGRAM, Operation.ERASE_SECTOR, Operation.ERASE_BLOCK)):
            erases = FlashCommand.ERASE_BLOCK, FlashCommand.ERASE_SECTOR
            erase = Mux(order.asks(Operation.ERASE_BLOCK), *erases)
            command = Mux(order.asks(Operation.PROGRAM), FlashCommand.PROGRAM, erase)
            run_command(m, flash, command, order.address)
            forward(m, data, flash.written)
            m.d.comb += [flash.stop.eq(delayed(m, has_ended)), is_done.eq(flash.done)]
            with m.If(self.flash_stuck):
                m.d.sync += self._outcome.eq(Outcome.FLASH_FAULT)
        with m.If(order.asks(Operation.PROBE_WORDS)):
            # Once `index` has the address, that register is free to gather the words.
            word, index = order.address, words.payload.index
            m.d.comb += [data.ready.eq(1), is_done.eq(has_ended)]
            with m.If(fires(data)):
                m.d.sync += word.eq(Cat(data.payload, word))
                m.d.sync += words.valid.eq(self._held_place[:2].all())
            is_first = self._held_part == MessagePart.HEADER
            m.d.sync += index.eq(Mux(is_first, order.address, index + words.valid))
        with m.If(order.asks(Operation.CONFIRM, *GIVING_DATA)):
            m.d.comb += [is_done.eq(1), trial.confirm.eq(order.asks(Operation.CONFIRM))]
            m.d.comb += self.probe.requests.valid.eq(order.asks(Operation.PROBE))
        return is_done
