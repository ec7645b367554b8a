"""The probe: the bitstream of `rxcard identify`. It plays patterns on a HUB75 connector's pins.

    serial port -> ProbeLoader -> program memory -> ProbeSequencer -> queue -> RunPlayer -> pins

It knows no chip. The host compiles each trial into a program of runs, which are pin levels held for
some steps, and of calls that repeat them. planner/probe.py defines the words and the messages.
A universal card has the same sequencer and player in management/probe.py.
"""

from fractions import Fraction
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, fifo, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.connector import connector_signature, pins_by_name
from rxcard.gateware.inputs.uart import UART_PINS, UartReceiver, UartTransmitter
from rxcard.gateware.parameters import block_read
from rxcard.gateware.streams import forward
from rxcard.planner.control import CRC_START
from rxcard.planner.probe import (
    BAUD,
    CORE_HZ,
    COUNT_BITS,
    MOST_DEPTH,
    MOST_WORDS,
    OPERAND_BITS,
    PHASE_CYCLES,
    PHASES,
    WATCHDOG_S,
    Op,
    Reply,
    Request,
    pin_names,
)

LEVELS = data.StructLayout(
    {"data": 6, "lat": 1, "oe": 1, "oe_late": 1, "clk": 1, "clk_late": 1, "address": 5}
)
RUN = data.StructLayout({"levels": LEVELS, "more": COUNT_BITS})


class RunPlayer(wiring.Component):
    """Puts each run on the pins for 1 + `more` steps, back to back. With none, the pins hold."""

    i: stream.Interface
    busy: Signal
    data: Signal
    address: Signal
    clk: Signal
    lat: Signal
    oe: Signal

    def __init__(self) -> None:
        members = {"i": In(stream.Signature(RUN)), "data": Out(6), "address": Out(5)}
        members |= dict.fromkeys(("busy", "clk", "lat"), Out(1))
        super().__init__(members | {"oe": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        run = Signal(RUN)
        levels = run.levels
        cycle = Signal(range(PHASES * PHASE_CYCLES))
        last_step = Signal()
        m.d.sync += last_step.eq(run.more == 0)

        with m.If(self.busy):
            m.d.sync += cycle.eq(cycle + 1)
            with m.Switch(cycle):
                with m.Case(0):
                    m.d.sync += [
                        self.data.eq(levels.data),
                        self.address.eq(levels.address),
                        self.lat.eq(levels.lat),
                        self.oe.eq(levels.oe),
                    ]
                with m.Case(PHASE_CYCLES):
                    m.d.sync += self.clk.eq(levels.clk)
                with m.Case(3 * PHASE_CYCLES):
                    m.d.sync += [self.clk.eq(levels.clk_late), self.oe.eq(levels.oe_late)]
                with m.Case(PHASES * PHASE_CYCLES - 1):
                    m.d.sync += [cycle.eq(0), run.more.eq(run.more - 1)]
                    m.d.comb += self.i.ready.eq(last_step)
        with m.Else():
            m.d.comb += self.i.ready.eq(1)
        with m.If(self.i.ready):
            m.d.sync += [run.eq(self.i.payload), self.busy.eq(self.i.valid)]
        return m


ADDRESS = range(MOST_WORDS)
WORD = data.StructLayout({"operand": OPERAND_BITS, "more": COUNT_BITS, "op": 2})
_CALL = data.StructLayout({"first": ADDRESS, "back": ADDRESS})


class ProbeSequencer(wiring.Component):
    """Runs the program: follows its calls and jumps, and passes on its runs.

        IDLE     Wait for `start`.
        ADDRESS  The memory takes the address, and the stack its depth.
        READ     The word is registered.
        EXECUTE  Carry out its `Op`. A return outside any call ends the program.

    A word takes three cycles and a step eight, so a queue behind this hides the time of the calls.
    `o` is valid only while it is ready, as a queue allows.

    Members
    -------
    start: strobe; run from word 0.
    wanted: `Op.AGAIN` jumps.
    address, word: a memory's read port, with a latency of one cycle.
    """

    start: Signal
    wanted: Signal
    busy: Signal
    address: Signal
    word: Signal
    o: stream.Interface

    def __init__(self) -> None:
        members = {"start": In(1), "wanted": In(1), "busy": Out(1), "o": Out(stream.Signature(RUN))}
        super().__init__(members | {"address": Out(ADDRESS), "word": In(WORD.size)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The stack is in two memories, since a turn of a loop rewrites only its count.
        m.submodules.calls = calls = memory.Memory(shape=_CALL, depth=MOST_DEPTH, init=[])
        m.submodules.counts = counts = memory.Memory(shape=COUNT_BITS, depth=MOST_DEPTH, init=[])
        push, top = calls.write_port(), calls.read_port()
        recount, more = counts.write_port(), counts.read_port()
        word = Signal(WORD, reset_less=True)
        depth = Signal(range(MOST_DEPTH + 1))
        last_time = Signal()
        is_call, is_return = word.op == Op.CALL, word.op == Op.RETURN
        jumps = is_call | is_return | (word.op == Op.AGAIN) & self.wanted
        target = Mux(is_return, Mux(last_time, top.data.back, top.data.first), word.operand)
        following, deeper = self.address + 1, depth + 1
        m.d.sync += [word.eq(self.word), last_time.eq(more.data == 0)]
        m.d.comb += [
            self.o.payload.eq(word.as_value()[: RUN.size]),
            top.addr.eq(depth),
            more.addr.eq(depth),
            push.addr.eq(deeper),
            push.data.first.eq(word.operand),
            push.data.back.eq(following),
            recount.addr.eq(Mux(is_call, deeper, depth)),
            recount.data.eq(Mux(is_call, word.more, more.data - 1)),
        ]

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(self.start):
                m.next = "ADDRESS"
            with m.State("ADDRESS"):
                m.next = "READ"
            with m.State("READ"):
                m.next = "EXECUTE"
            with m.State("EXECUTE"), m.If(self.o.ready):
                m.d.sync += self.address.eq(Mux(jumps, target, following))
                m.next = "ADDRESS"
                with m.If(word.op == Op.RUN):
                    m.d.comb += self.o.valid.eq(1)
                with m.Elif(is_call):
                    m.d.comb += [push.en.eq(1), recount.en.eq(1)]
                    m.d.sync += depth.eq(deeper)
                with m.Elif(is_return):
                    with m.If(depth == 0):
                        m.next = "IDLE"
                    with m.Elif(last_time):
                        m.d.sync += depth.eq(depth - 1)
                    with m.Else():
                        m.d.comb += recount.en.eq(1)
        with m.If(fsm.ongoing("IDLE")):
            m.d.sync += self.address.eq(0)
        m.d.comb += [port.en.eq(fsm.ongoing("ADDRESS")) for port in (top, more)]
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))
        return m


def add_program(m: Module, sequencer: ProbeSequencer, write: Value, at: Value, word: Value) -> None:
    """The memory that the sequencer reads. It must be idle while that is written.

    It is two banks, of powers of two. Left whole, it becomes three, with twice the multiplexer.
    """
    low_words = 1 << len(at) - 1
    in_high_bank = Signal()
    m.d.sync += in_high_bank.eq(sequencer.address[-1])
    for is_high, depth in enumerate((low_words, MOST_WORDS - low_words)):
        bank = memory.Memory(shape=WORD.size, depth=depth, init=[])
        m.submodules[f"program_{is_high}"] = bank
        writing, row = bank.write_port(), block_read(m, bank, sequencer.address)
        m.d.comb += [
            writing.en.eq(write & (at[-1] == is_high)),
            writing.addr.eq(at),
            writing.data.eq(word),
        ]
        with m.If(in_high_bank == is_high):
            m.d.comb += sequencer.word.eq(row)


def add_watchdog(m: Module, ticks: int, fed: Value, tick: ValueLike = 1) -> Value:
    """High from when `fed` has been low for so many ticks.

    It counts up, since the start value of a `Timer` breaks up an iCE40's carry chain.
    """
    count = Signal(range(ticks))
    starved = Signal()
    with m.If(tick):
        m.d.sync += count.eq(count + 1)
        with m.If(count == ticks - 1):
            m.d.sync += starved.eq(1)
    with m.If(fed):
        m.d.sync += [count.eq(0), starved.eq(0)]
    return starved


def _crc_after(crc: Value, byte: Value) -> Value:
    """Division by x^16 + x^12 + x^5 + 1, eight bits at once."""
    quotient = crc[8:] ^ byte
    quotient ^= quotient >> 4
    return crc << 8 ^ quotient << 12 ^ quotient << 5 ^ quotient


class ProbeLoader(wiring.Component):
    """Talks to the host: loads programs from the serial port, and answers each request.

        REQUEST  Wait for a request. Take LOAD if nothing plays, and answer any other at once.
        LENGTH   Take the number of words.
        FITS     Refuse a program that is empty or too long.
        WORDS    Write each word to the memory.
        CRC      Start the program if its CRC is right.

    A silence of `watchdog_s` withdraws `wanted`, and drops a message that is unfinished.

    Members
    -------
    write, address, word: a memory's write port.
    """

    rx: Signal
    tx: Signal
    playing: Signal
    start: Signal
    wanted: Signal
    write: Signal
    address: Signal
    word: Signal

    def __init__(self, *, clock_hz: Fraction, baud: int, watchdog_s: Fraction) -> None:
        self._clock_hz, self._baud = clock_hz, baud
        self._watchdog_cycles = round(watchdog_s * clock_hz)
        members = {"rx": In(1, init=1), "tx": Out(1, init=1), "playing": In(1)}
        members |= dict.fromkeys(("start", "wanted", "write"), Out(1))
        super().__init__(members | {"address": Out(ADDRESS), "word": Out(WORD.size)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = UartReceiver(clock_hz=self._clock_hz, baud=self._baud)
        m.submodules.sender = sender = UartTransmitter(clock_hz=self._clock_hz, baud=self._baud)
        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(sender.tx)]
        arrives, byte = receiver.o.valid, receiver.o.payload.data

        crc = Signal(16)
        left = Signal(16)
        place = Signal(2)
        silent = add_watchdog(m, self._watchdog_cycles, arrives)
        m.d.sync += [self.start.eq(0), self.write.eq(0)]
        with m.If(sender.i.ready):
            m.d.sync += sender.i.valid.eq(0)
        with m.If(self.write):
            m.d.sync += self.address.eq(self.address + 1)
        with m.If(arrives):
            m.d.sync += [
                self.word.eq(Cat(byte, self.word)),
                crc.eq(_crc_after(crc, byte)),
                place.eq(place + 1),
            ]
        with m.If(silent):
            m.d.sync += self.wanted.eq(0)

        def reply(value: Value | Reply) -> None:
            m.d.sync += [sender.i.valid.eq(1), sender.i.payload.eq(value)]
            m.next = "REQUEST"

        def give_up_in_silence() -> None:
            with m.If(silent):
                m.next = "REQUEST"

        with m.FSM():
            with m.State("REQUEST"), m.If(arrives):
                with m.If((byte == Request.LOAD) & ~self.playing):
                    m.d.sync += [crc.eq(CRC_START), place.eq(0), self.address.eq(0)]
                    m.next = "LENGTH"
                with m.Else():
                    m.d.sync += self.wanted.eq(self.wanted & (byte == Request.KEEP))
                    reply(Mux(self.playing, Reply.PLAYING, Reply.IDLE))
            with m.State("LENGTH"):
                give_up_in_silence()
                with m.If(place == 2):
                    m.d.sync += [left.eq(self.word), place.eq(0)]
                    m.next = "FITS"
            with m.State("FITS"):
                m.next = "WORDS"
                with m.If((left == 0) | (left > MOST_WORDS)):
                    reply(Reply.DAMAGED)
            with m.State("WORDS"):
                give_up_in_silence()
                with m.If(arrives & (place == 3)):
                    m.d.sync += [self.write.eq(1), left.eq(left - 1)]
                with m.If(left == 0):
                    m.next = "CRC"
            with m.State("CRC"):
                give_up_in_silence()
                with m.If(place == 2):
                    m.d.sync += [self.start.eq(crc == 0), self.wanted.eq(crc == 0)]
                    reply(Mux(crc == 0, Reply.PLAYING, Reply.DAMAGED))
        return m


_QUEUED_RUNS = 256


class Probe(wiring.Component):
    """The whole probe, with the pins of one connector.

    It never cuts a program short, since no level of OE is dark on every chip. When the host stops
    it or falls silent, a program leaves its loop and ends by putting the panel out.

    Members
    -------
    heartbeat: a program is playing.
    """

    pins: Any
    serial: Any
    heartbeat: Signal

    def __init__(
        self,
        connector: str = "J1",
        *,
        clock_hz: Fraction = CORE_HZ,
        baud: int = BAUD,
        watchdog_s: Fraction = WATCHDOG_S,
    ) -> None:
        self._loader = ProbeLoader(clock_hz=clock_hz, baud=baud, watchdog_s=watchdog_s)
        pins = connector_signature({name: name == "oe" for name in pin_names(connector)})
        super().__init__({"pins": Out(pins), "serial": Out(UART_PINS), "heartbeat": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.loader = loader = self._loader
        m.submodules.sequencer = sequencer = ProbeSequencer()
        queue: Any = fifo.SyncFIFOBuffered(width=RUN.size, depth=_QUEUED_RUNS)
        m.submodules.queue = queue
        m.submodules.player = player = RunPlayer()
        add_program(m, sequencer, loader.write, loader.address, loader.word)
        forward(m, sequencer.o, queue.w_stream)
        forward(m, queue.r_stream, player.i)
        m.d.comb += [
            sequencer.start.eq(loader.start),
            sequencer.wanted.eq(loader.wanted),
            loader.playing.eq(self.heartbeat),
            loader.rx.eq(self.serial.rx),
            self.serial.tx.eq(loader.tx),
            Cat(*pins_by_name(self.pins).values()).eq(
                Cat(player.data, player.lat, player.oe, player.clk, player.address)
            ),
        ]
        m.d.sync += self.heartbeat.eq(sequencer.busy | queue.r_rdy | player.busy)
        return m
