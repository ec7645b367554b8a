"""The order of an S-PWM chip's commands."""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth import Module, Mux, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from rxcard.config.families.spwm.commands import Command
from rxcard.config.families.spwm.plan import SpwmDrive
from rxcard.config.families.upload import CHANNELS
from rxcard.gateware.families.data_path import Sequencer
from rxcard.gateware.timer import Timer


class FrameSequencer(Sequencer):
    """Write every register, upload a frame, and only then let the rows run.

    From then on, each frame is VSYNC, PRE_ACT, one register in rotation, and the next upload, as in
    the DP3252 datasheet, section 10.5. An upload that is late misses its VSYNC, so the chips never
    show part of one.

    Members
    -------
    boundary: strobe; the blanking before a frame's first line has begun.
    pause, paused, writes: detection takes over between two frames, and has words written.
    """

    boundary: Signal
    pause: Signal
    paused: Signal
    writes: stream.Interface

    def __init__(self, drive: SpwmDrive) -> None:
        self._drive = drive
        writes = stream.Signature(range(len(drive.words.words)))
        super().__init__(
            drive, {"boundary": In(1), "pause": In(1), "paused": Out(1), "writes": In(writes)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        drive = self._drive
        delay = Timer(m, drive.upload_delay_cycles)
        configuring = Signal(init=1)
        stopping = Signal()
        register = Signal(range(drive.words.ordinary))
        latches = drive.rows.lines * CHANNELS
        latch = Signal(range(latches))

        # The counters rest for a whole command, so these need not be on their path.
        last_register, last_latch = Signal(), Signal()
        m.d.sync += [
            last_register.eq(register == drive.words.ordinary - 1),
            last_latch.eq(latch == latches - 1),
            self.index.eq(Mux(self.paused, self.writes.payload, register)),
            self.fetch.eq(0),
            self.late.eq(self.boundary),
        ]

        with m.FSM():
            # This leaves the clock high, so that the 15 edges of SINGLE_EDGE end on a falling one.
            with m.State("WAKE"), self.taken(m, Command.PAUSE):
                m.next = "PRE_ACT" if drive.mode_command == "never" else "SINGLE_EDGE"
            with self._sending(m, Command.SINGLE_EDGE):
                m.next = "DUAL_EDGE" if drive.clocking.dual else "PRE_ACT"
            if drive.clocking.dual:
                with self._sending(m, Command.DUAL_EDGE):
                    m.next = "PRE_ACT"

            with self._sending(m, Command.VSYNC):
                m.next = "SINGLE_EDGE" if drive.mode_command == "always" else "PRE_ACT"
                with m.If(stopping):
                    m.next = "SETTLE"
            with self._sending(m, Command.PRE_ACT):
                m.d.sync += self.writing.eq(1)
                m.next = "WRITE"
            with m.State("WRITE"):
                m.d.comb += self.switching.eq(1)  # Until the word has come out of its table.
                with self.taken(m, Command.WRITE):
                    m.next = "PAUSE"
            with self._sending(m, Command.PAUSE):
                m.d.sync += register.eq(Mux(last_register, 0, register + 1))
                m.next = "PREPARE"
                with m.If(self.paused):
                    m.d.comb += self.writes.ready.eq(1)
                    m.next = "PAUSED"
                with m.Elif(configuring & ~last_register):
                    m.next = "VSYNC"

            with m.State("PREPARE"):
                m.d.comb += self.switching.eq(1)
                m.d.sync += [configuring.eq(0), self.writing.eq(0)]
                with m.If((self.may_start | self.running) & delay.expires):
                    m.d.sync += self.fetch.eq(1)
                    m.next = "DATA_LATCH"
            with self._sending(m, Command.DATA_LATCH):
                m.d.sync += latch.eq(Mux(last_latch, 0, latch + 1))
                with m.If(last_latch):
                    m.next = "UPLOADED"
            with m.State("UPLOADED"), m.If(self.commands.ready):
                m.d.sync += self.run.eq(~self.pause)
                with m.If(self.boundary):
                    m.d.sync += self.late.eq(0)
                    delay.start(drive.upload_delay_cycles)
                    m.next = "VSYNC"
                with m.Elif(self.pause & ~self.run & ~self.running):
                    m.d.sync += stopping.eq(1)
                    m.next = "VSYNC"

            with m.State("SETTLE"), m.If(self.commands.ready):
                m.d.sync += [stopping.eq(0), self.paused.eq(1)]
                m.next = "PAUSED"
            with m.State("PAUSED"):
                with m.If(self.writes.valid):
                    m.next = "PRE_ACT"
                with m.Elif(~self.pause):
                    m.d.sync += self.paused.eq(0)
                    m.next = "PREPARE"
        return m

    @contextmanager
    def _sending(self, m: Module, command: Command) -> Iterator[None]:
        """A state of the command's name. The body runs as the encoder takes the command."""
        with m.State(command.name), self.taken(m, command):
            yield
