"""From commands to the pins of chips that store a frame."""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth import Module, Signal
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.upload import WORD_BITS, UploadDrive
from rxcard.gateware.blocks.dual_edge_shifter import DualEdgeShifter
from rxcard.gateware.blocks.le_width_encoder import LeWidthEncoder
from rxcard.gateware.families.driver import Driver
from rxcard.gateware.families.frame_requests import FrameRequests
from rxcard.gateware.families.gatherer import Gatherer
from rxcard.gateware.families.registers import PINS, RegisterTable


class Sequencer(wiring.Component):
    """What directs a `DataPath`.

    Members
    -------
    commands: for the encoder, which is idle when it is ready and nothing is offered.
    index, writing: the register word to send, and whether the next data are that word.
    switching: strobe; `writing` or `index` is about to change.
    fetch: strobe; ask for a frame.
    may_start: there is a picture, and a row is selected.
    run, running: of the ROW generator.
    late: strobe; an upload has missed its VSYNC.
    """

    commands: stream.Interface
    index: Signal
    writing: Signal
    switching: Signal
    fetch: Signal
    may_start: Signal
    run: Signal
    running: Signal
    late: Signal

    def __init__(self, drive: UploadDrive, more: dict[str, wiring.Member]) -> None:
        members = {
            "commands": Out(stream.Signature(range(len(drive.instructions)))),
            "index": Out(range(len(drive.words.words))),
            "writing": Out(1, init=1),
            "switching": Out(1),
            "fetch": Out(1),
            "may_start": In(1),
            "run": Out(1),
            "running": In(1),
            "late": Out(1),
        }
        super().__init__(members | more)

    @contextmanager
    def taken(self, m: Module, command: ValueLike) -> Iterator[None]:
        """Offer a command. The body runs as the encoder takes it."""
        m.d.comb += [self.commands.valid.eq(1), self.commands.payload.eq(command)]
        with m.If(self.commands.ready):
            yield


class DataPath:
    """Logic in `m` that fetches frames for `driver`, and drives its CLK, LAT and data pins.

    The clock never stops, since it feeds most of these chips' PLL. A latch waits for its first
    word. The rest of its words must then follow at a pixel a cycle.

    tick: strobe; a period of the clock begins.
    masking: see `RegisterTable`.
    """

    def __init__(self, m: Module, drive: UploadDrive, driver: Driver, sequencer: Sequencer) -> None:
        clocking = drive.clocking
        m.submodules.registers = registers = RegisterTable(drive.words, tunable=driver.tunable)
        m.submodules.requests = requests = FrameRequests(drive.rows.lines)
        m.submodules.gatherer = gatherer = Gatherer(
            lanes=drive.lanes,
            gray_bits=drive.gray_bits,
            word_bits=WORD_BITS,
            gray_shift=drive.gray_shift,
        )
        m.submodules.encoder = encoder = LeWidthEncoder(drive.instructions)
        m.submodules.shifter = shifter = DualEdgeShifter(
            lanes=drive.lanes * PINS,
            word_bits=WORD_BITS,
            dual=clocking.dual,
            free_running=True,
            ticks_per_bit=clocking.ticks_per_bit,
            edge_tick=clocking.edge_tick,
        )
        wiring.connect(m, requests.lines, wiring.flipped(driver.lines))
        wiring.connect(m, wiring.flipped(driver.pixels), gatherer.pixels)
        wiring.connect(m, gatherer.words, shifter.words)
        wiring.connect(m, sequencer.commands, encoder.i)
        wiring.connect(m, encoder.o, shifter.slots)
        if driver.tunable:
            wiring.connect(m, wiring.flipped(driver.update), registers.update)
        m.d.comb += [
            requests.start.eq(sequencer.fetch),
            registers.index.eq(sequencer.index),
            gatherer.repeated.eq(registers.words),
            gatherer.repeating.eq(sequencer.writing),
            gatherer.clear.eq(sequencer.switching),
            driver.clk.eq(shifter.clk),
            driver.lat.eq(shifter.le),
            driver.data.eq(shifter.lanes),
        ]
        m.d.sync += driver.underrun.eq(sequencer.late | shifter.underrun)
        self.tick = shifter.clock_period
        self.masking = registers.masking
