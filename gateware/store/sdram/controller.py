"""The SDRAM controller: turns reads and writes of words into the memory's commands."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer
from rxcard.gateware.store.sdram.interface import (
    Pins,
    SdramCommand,
    access_signature,
    pin_signature,
    response_signature,
)
from rxcard.gateware.streams import fires, has_room, local_stream
from rxcard.planner.store.timing import CAS_LATENCY, START_REFRESHES, SdramTiming
from rxcard.planner.target import Sdram

_ALL_BANKS = 1 << 10
_MODE = CAS_LATENCY << 4
"""Bursts of one word, so that each access names its own column."""
_LOOKAHEAD = 16


class SdramController(wiring.Component):
    """Carries out accesses in order, one a clock while they stay in a row.

        i -> admit -+-> queue ---------------------------> READ or WRITE -+-> pins
                    +-> a new row: PRECHARGE, ACTIVATE -------------------+

    Accesses wait in a short queue, and meanwhile the next row is opened. In another bank that costs
    only the two cycles of its commands. Refreshes and the steps of the start-up take their turn in
    the same queue, as if they opened a row with nothing to read.

    Members
    -------
    late: read data reach the pads a cycle later than the CAS latency alone would have them.
    muted: every read gives 0.
    restart: a strobe that repeats the start-up, without its wait. Give it only after the first.
    """

    i: stream.Interface
    o: stream.Interface
    late: Signal
    muted: Signal
    restart: Signal
    pins: Pins

    def __init__(self, part: Sdram, timing: SdramTiming, *, tag_bits: int) -> None:
        # A bank is closed no sooner than 3 cycles after its first access, and 2 after its last.
        if timing.ras > timing.rcd + 3 or timing.wr > 2:
            raise ValueError(f"the clock is too fast for this controller: {timing}")
        self._timing = timing
        self._place = data.StructLayout(
            {"column": range(part.columns), "bank": range(part.banks), "row": range(part.rows)}
        )
        self._job = data.StructLayout(
            {
                "column": range(part.columns),
                "bank": range(part.banks),
                "data": part.data_bits,
                "tag": tag_bits,
                "read": 1,
                "write": 1,
                "opens": 1,  # It is the first in its row.
            }
        )
        self._opening = data.StructLayout(
            {
                "command": SdramCommand,
                "bank": range(part.banks),
                "row": range(part.rows),
                "waits": 1,  # It closes the row that is in use.
            }
        )
        super().__init__(
            {
                "i": In(access_signature(1 << self._place.size, part.data_bits, tag_bits)),
                "o": Out(response_signature(part.data_bits, tag_bits)),
                "late": In(1),
                "muted": In(1),
                "restart": In(1),
                "pins": Out(pin_signature(part)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        job, opening = local_stream(self._job, "job"), local_stream(self._opening, "opening")
        self._admit(m, job, opening.payload)
        issue = Signal()
        head, has_space = self._queue(m, job, issue)
        m.d.comb += [
            job.ready.eq(has_space & (opening.ready | ~job.payload.opens)),
            opening.valid.eq(job.valid & job.payload.opens & has_space),
        ]

        pins = self.pins
        reading = Signal(CAS_LATENCY)
        driven = Signal()
        m.d.sync += [
            pins.command.eq(SdramCommand.NOP),
            pins.ba.eq(head.bank),
            pins.a.eq(head.column),
            pins.dq_o.eq(head.data),
            pins.dq_oe.eq(issue & head.write),
            # A write leaves the data pins idle for a cycle after the memory has driven them.
            reading.eq(Cat(issue & head.read, reading)),
            driven.eq(issue & head.read | reading.any()),
        ]
        with m.If(issue & head.read):
            m.d.sync += pins.command.eq(SdramCommand.READ)
        with m.If(issue & head.write):
            m.d.sync += pins.command.eq(SdramCommand.WRITE)

        commanding, is_open = self._open_rows(m, opening, head.opens, issue)
        m.d.comb += issue.eq(Mux(head.opens, is_open, ~commanding) & ~(head.write & driven))
        self._respond(m, issue & head.read, head.tag)
        return m

    def _admit(self, m: Module, job: stream.Interface, opening: data.View) -> None:
        """Register each access, and whether it needs a new row. A due refresh goes first."""
        timing, access = self._timing, self.i.payload
        timer = Timer(m, max(timing.power_up, timing.refresh_period), first=timing.power_up)
        start_steps = Signal(range(START_REFRESHES + 2), init=START_REFRESHES + 1)
        due = Signal()
        accepting = Signal()
        place = self._place(access.word)
        m.d.comb += self.i.ready.eq(has_room(job) & accepting)

        with m.If(has_room(job)):
            m.d.sync += job.valid.eq(due | accepting & self.i.valid)
            with m.If(due):
                m.d.sync += [
                    job.payload.read.eq(0),
                    job.payload.write.eq(0),
                    job.payload.opens.eq(1),
                    opening.command.eq(SdramCommand.REFRESH),
                    opening.waits.eq(1),
                    start_steps.eq(start_steps - start_steps.any()),
                    due.eq(start_steps > 1),
                    accepting.eq(start_steps <= 1),
                ]
                with m.If(start_steps == 1):
                    m.d.sync += opening.command.eq(SdramCommand.SET_MODE)
            with m.Elif(self.i.valid):
                same_bank = place.bank == opening.bank
                still_open = (opening.command == SdramCommand.ACTIVATE) & (place.row == opening.row)
                m.d.sync += [
                    job.payload.column.eq(place.column),
                    job.payload.bank.eq(place.bank),
                    job.payload.data.eq(access.data),
                    job.payload.tag.eq(access.tag),
                    job.payload.read.eq(~access.write),
                    job.payload.write.eq(access.write),
                    job.payload.opens.eq(~(same_bank & still_open)),
                    opening.command.eq(SdramCommand.ACTIVATE),
                    opening.bank.eq(place.bank),
                    opening.row.eq(place.row),
                    opening.waits.eq(same_bank),
                ]
        with m.If(timer.expires):
            timer.start(timing.refresh_period)
            m.d.sync += [due.eq(1), accepting.eq(0)]
        with m.If(self.restart):
            m.d.sync += [due.eq(1), accepting.eq(0), start_steps.eq(start_steps.init)]

    def _queue(self, m: Module, job: stream.Interface, issue: Value) -> tuple[data.View, Value]:
        """Returns the oldest job, or one that does nothing, and whether there is space for another.

        Amaranth's FIFO works that out from its level within the cycle, which is too slow here.
        """
        m.submodules.queue = ram = memory.Memory(shape=self._job, depth=_LOOKAHEAD, init=[])
        write, read = ram.write_port(), ram.read_port(domain="comb")
        head = Signal(self._job)
        has_space = Signal()
        m.d.comb += [write.en.eq(fires(job)), write.data.eq(job.payload)]
        m.d.sync += has_space.eq((write.addr - read.addr)[: len(read.addr)] < _LOOKAHEAD - 2)
        with m.If(fires(job)):
            m.d.sync += write.addr.eq(write.addr + 1)
        with m.If(issue):
            m.d.sync += head.eq(read.data)
            with m.If(read.addr == write.addr):
                m.d.sync += [head.read.eq(0), head.write.eq(0), head.opens.eq(0)]
            with m.Else():
                m.d.sync += read.addr.eq(read.addr + 1)
        return head, has_space

    def _open_rows(
        self, m: Module, opening: stream.Interface, awaited: Value, issue: Value
    ) -> tuple[Value, Value]:
        """Precharge, and then give each opening's command.

        `awaited` is high when the queue has come to the access that needs it. Returns whether
        this takes the command pins, and whether that access may go.
        """
        timing, pins = self._timing, self.pins
        held = Signal(self._opening, reset_less=True)
        busy = Signal()
        waiting = Signal()
        is_open = Signal()
        one_bank = Signal()
        steps = Signal(timing.rp + timing.rfc)  # One bit travels from the precharge on.
        m.d.comb += opening.ready.eq(~busy)
        m.d.sync += steps.eq(Cat(waiting & awaited, steps))
        with m.If(awaited):
            m.d.sync += waiting.eq(0)
        with m.If(~busy):
            m.d.sync += [
                held.eq(opening.payload),
                one_bank.eq(opening.payload.command == SdramCommand.ACTIVATE),
                busy.eq(opening.valid),
                waiting.eq(opening.valid & opening.payload.waits),
                steps.eq(opening.valid & ~opening.payload.waits),
            ]
        with m.If(Mux(one_bank, steps[timing.rp + timing.rcd - 1], steps[-1])):
            m.d.sync += is_open.eq(1)
        with m.If(issue & awaited):
            m.d.sync += [is_open.eq(0), busy.eq(0)]

        precharging, command_due = steps[0], steps[timing.rp]
        with m.If(precharging | command_due):
            m.d.sync += pins.ba.eq(Mux(one_bank, held.bank, 0))
        with m.If(precharging):
            m.d.sync += [
                pins.command.eq(SdramCommand.PRECHARGE),
                pins.a.eq(Mux(one_bank, 0, _ALL_BANKS)),
            ]
        with m.If(command_due):
            m.d.sync += [pins.command.eq(held.command), pins.a.eq(Mux(one_bank, held.row, _MODE))]
        return precharging | command_due, is_open

    def _respond(self, m: Module, read: Value, tag: Value) -> None:
        """Delay each read's tag until its data have come."""
        early = Signal.like(self.pins.dq_i, reset_less=True)
        m.d.sync += [
            early.eq(self.pins.dq_i),
            self.o.payload.data.eq(Mux(self.muted, 0, Mux(self.late, self.pins.dq_i, early))),
        ]
        under_way = Cat(read, tag)
        for _ in range(CAS_LATENCY + 3):  # Our own registers, those of the pads, and `early`
            before, under_way = under_way, Signal(len(under_way))
            m.d.sync += under_way.eq(before)
        m.d.sync += Cat(self.o.valid, self.o.payload.tag).eq(under_way)
