"""The whole probe, with a card's ports, so that it is built as a card is."""

from fractions import Fraction

from amaranth import Cat, Module, Signal
from amaranth.lib import fifo, memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.probe import BAUD, CORE_HZ, MOST_WORDS, WATCHDOG_S, pin_names
from rxcard.gateware.probe.loader import Loader
from rxcard.gateware.probe.player import RUN, Player
from rxcard.gateware.probe.sequencer import WORD, Sequencer

_QUEUED_RUNS = 256


class Probe(wiring.Component):
    """loader -> memory -> sequencer -> queue -> player -> pins

    It never cuts a program short, since no level of OE is dark on every chip. When the host stops
    it or falls silent, a program leaves its loop and ends by putting the panel out.

    Members
    -------
    heartbeat: a program is playing.
    """

    button: Signal
    heartbeat: Signal

    def __init__(
        self,
        connector: str = "J1",
        *,
        clock_hz: Fraction = CORE_HZ,
        baud: int = BAUD,
        watchdog_s: Fraction = WATCHDOG_S,
    ) -> None:
        super().__init__({"button": In(1), "heartbeat": Out(1)})
        self.serial = Loader(clock_hz=clock_hz, baud=baud, watchdog_s=watchdog_s)
        self.pins = {name: Signal(name=name, init=name == "oe") for name in pin_names(connector)}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.loader = loader = self.serial
        m.submodules.program = program = memory.Memory(shape=WORD.size, depth=MOST_WORDS, init=[])
        m.submodules.sequencer = sequencer = Sequencer()
        m.submodules.queue = queue = fifo.SyncFIFOBuffered(width=RUN.size, depth=_QUEUED_RUNS)
        m.submodules.player = player = Player()
        write, read = program.write_port(), program.read_port()
        m.d.comb += [
            queue.w_en.eq(sequencer.o.valid),
            queue.w_data.eq(sequencer.o.payload),
            sequencer.o.ready.eq(queue.w_rdy),
            player.i.valid.eq(queue.r_rdy),
            player.i.payload.eq(queue.r_data),
            queue.r_en.eq(player.i.ready),
            write.en.eq(loader.write),
            write.addr.eq(loader.address),
            write.data.eq(loader.word),
            read.en.eq(~loader.write),
            read.addr.eq(sequencer.address),
            sequencer.word.eq(read.data),
            sequencer.start.eq(loader.start),
            sequencer.wanted.eq(loader.wanted),
            loader.playing.eq(self.heartbeat),
            Cat(*self.pins.values()).eq(
                Cat(player.data, player.lat, player.oe, player.clk, player.address)
            ),
        ]
        m.d.sync += self.heartbeat.eq(sequencer.busy | queue.r_rdy | player.busy)
        return m
