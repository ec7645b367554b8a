"""The probe's serial port: it takes programs, and notices when the host has gone."""

from fractions import Fraction

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.probe import CRC_START, MOST_WORDS, Reply, Request
from rxcard.gateware.inputs.uart import UartReceiver, UartTransmitter
from rxcard.gateware.probe.sequencer import ADDRESS, WORD


def _crc_after(crc: Value, byte: Value) -> Value:
    """Division by x^16 + x^12 + x^5 + 1, eight bits at once."""
    quotient = crc[8:] ^ byte
    quotient ^= quotient >> 4
    return crc << 8 ^ quotient << 12 ^ quotient << 5 ^ quotient


class Loader(wiring.Component):
    """A program starts only once its CRC is right, and none is taken while one plays.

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

        crc, left, place = Signal(16), Signal(16), Signal(2)
        silent = self._add_watchdog(m, arrives)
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

    def _add_watchdog(self, m: Module, fed: Value) -> Value:
        """It counts up, since the start value of a `Timer` breaks up an iCE40's carry chain."""
        cycles, silent = Signal(range(self._watchdog_cycles)), Signal()
        m.d.sync += cycles.eq(cycles + 1)
        with m.If(cycles == self._watchdog_cycles - 1):
            m.d.sync += silent.eq(1)
        with m.If(fed):
            m.d.sync += [cycles.eq(0), silent.eq(0)]
        return silent
