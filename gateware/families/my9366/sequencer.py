"""The order of an MY9366's instructions."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.my9366.plan import Command, My9366Drive
from rxcard.gateware.timer import Timer


class FrameSequencer(wiring.Component):
    """An initial instruction, the command, and each line with its latch; over and over.

    Each initial instruction also shows the frame before it (MY9366 datasheet, "Data Transmitting
    Protocol"), so it waits for a `boundary`. An upload that is late misses one, and the chips go on
    with the old frame. GCK starts only when the first frame is in the chips.

    Members
    -------
    commands: for the encoder, which is idle when it is ready and nothing is offered.
    writing: the next data are the command.
    switching: `writing` is changing, so what has been gathered is of no use.
    fetch: strobe; ask for a frame.
    """

    commands: stream.Interface
    has_frame: Signal
    boundary: Signal
    run: Signal
    writing: Signal
    switching: Signal
    fetch: Signal
    late: Signal

    def __init__(self, drive: My9366Drive) -> None:
        self._drive = drive
        super().__init__(
            {
                "commands": Out(stream.Signature(range(len(Command)))),
                "has_frame": In(1),
                "boundary": In(1),
                "run": Out(1),
                "writing": Out(1, init=1),
                "switching": Out(1),
                "fetch": Out(1),
                "late": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        drive, taken = self._drive, self.commands.ready
        delay = Timer(m, drive.upload_delay_cycles)
        line = Signal(range(drive.rows.lines))
        last_line = Signal()  # `line` rests for a whole shift, so this need not be on its path.
        m.d.sync += [
            last_line.eq(line == drive.rows.lines - 1),
            self.fetch.eq(0),
            self.late.eq(self.boundary),
        ]

        def offer(command: Command) -> None:
            m.d.comb += [self.commands.valid.eq(1), self.commands.payload.eq(command)]

        with m.FSM():
            with m.State("INITIAL"):
                offer(Command.INITIAL)
                m.d.comb += self.switching.eq(1)
                m.d.sync += self.writing.eq(1)
                with m.If(taken):
                    m.next = "SHIFT"
            with m.State("SHIFT"):
                offer(Command.SHIFT)
                with m.If(taken):
                    m.next = "LATCH"
            with m.State("LATCH"):
                offer(Command.LATCH)
                with m.If(taken):
                    m.d.sync += line.eq(line + 1)
                    m.next = "SHIFT"
                    with m.If(self.writing):
                        m.next = "PREPARE"
                    with m.Elif(last_line):
                        m.next = "LATCHING"
            with m.State("PREPARE"):
                m.d.comb += self.switching.eq(1)
                m.d.sync += [self.writing.eq(0), line.eq(0)]
                with m.If(self.has_frame & delay.expires):
                    m.d.sync += self.fetch.eq(1)
                    m.next = "SHIFT"
            with m.State("LATCHING"), m.If(taken):
                m.d.sync += self.run.eq(1)
                m.next = "UPLOADED"
            with m.State("UPLOADED"), m.If(self.boundary):
                m.d.sync += self.late.eq(0)
                delay.start(drive.upload_delay_cycles)
                m.next = "INITIAL"
        return m
