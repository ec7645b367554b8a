"""The order of a latched chip's commands."""

from amaranth import Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.families.latched.commands import WORD_BITS
from rxcard.config.families.latched.drive import LatchedDrive
from rxcard.gateware.families.latched.itinerary import visit_signature
from rxcard.gateware.streams import moves
from rxcard.gateware.tables import choose


class CommandSequencer(wiring.Component):
    """Send a latch for each visit, and write every register before each frame.

    Members
    -------
    commands: for the encoder, which takes one as the last ends.
    job: what goes with the command under way. It is either a visit, with its `plane`, or carries
        the register word `index` without its `cleared` bits, or carries `ones`.
    masking: the chips hide open LEDs, so the latches must count the lines for them.
    pause, paused, writes: detection takes over between two frames, and has words written. The
        clock keeps running meanwhile.
    """

    visits: stream.Interface
    commands: stream.Interface
    job: data.View
    masking: Signal
    pause: Signal
    paused: Signal
    writes: stream.Interface

    def __init__(self, drive: LatchedDrive) -> None:
        self._program = program = drive.program
        index = range(max(len(program.writes), 1))
        job = {"plane": range(drive.gray_bits), "index": index, "cleared": WORD_BITS}
        super().__init__(
            {
                "visits": In(visit_signature(drive.schedule)),
                "commands": Out(stream.Signature(range(len(program.instructions)))),
                "job": Out(data.StructLayout(job | {"is_visit": 1, "ones": 1})),
                "masking": In(1),
                "pause": In(1),
                "paused": Out(1),
                "writes": In(stream.Signature(index)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        program = self._program
        with m.If(moves(self.commands)):
            m.d.sync += [self.job.eq(0), self.job.plane.eq(self.visits.payload.plane)]
        if not program.setups:
            self._pass_visit(m)
            return m

        setups = program.setups
        setup = Signal(range(len(setups)), init=program.power_up_setup)
        with m.FSM():
            with m.State("BETWEEN_FRAMES"), m.If(self.visits.valid):
                m.next = "SETUP"
            with m.State("SETUP"):
                with m.If(self._offer(m, choose([each.command for each in setups], setup))):
                    m.d.sync += [
                        self.job.index.eq(choose([each.word for each in setups], setup)),
                        self.job.cleared.eq(choose([each.cleared for each in setups], setup)),
                        setup.eq(setup + 1),
                    ]
                    with m.If(setup == len(setups) - 1):
                        m.d.sync += setup.eq(program.frame_setup)
                        m.next = "FIRST_VISIT"
                        if program.all_on is not None:
                            with m.If(self.pause):
                                m.next = "ALL_ON"
            with m.State("FIRST_VISIT"):
                self._pass_visit(m)
                with m.If(moves(self.visits)):
                    m.next = "VISITS"
            with m.State("VISITS"):
                with m.If(self.visits.payload.first):
                    m.next = "BETWEEN_FRAMES"
                with m.Else():
                    self._pass_visit(m)
            if program.all_on is not None and program.idle is not None:
                self._serve_detection(m, program.all_on, program.idle)
        return m

    def _offer(self, m: Module, command: ValueLike) -> Value:
        """Returns whether the encoder takes it."""
        m.d.comb += [self.commands.valid.eq(1), self.commands.payload.eq(command)]
        return self.commands.ready

    def _pass_visit(self, m: Module) -> None:
        program, visits = self._program, self.visits
        command: ValueLike = program.latch
        if program.line_marks:
            mark = choose(program.line_marks, visits.payload.last_line)
            command = mark if program.always_masked else Mux(self.masking, mark, command)
        m.d.comb += [
            self.commands.valid.eq(visits.valid),
            self.commands.payload.eq(command),
            visits.ready.eq(self.commands.ready),
        ]
        with m.If(moves(visits)):
            m.d.sync += self.job.is_visit.eq(1)

    def _serve_detection(self, m: Module, all_on: int, idle: int) -> None:
        with m.State("ALL_ON"), m.If(self._offer(m, all_on)):
            m.d.sync += self.job.ones.eq(1)
            m.next = "PAUSED"
        with m.State("PAUSED"), m.If(self._offer(m, idle)):
            m.d.sync += self.paused.eq(self.pause)
            with m.If(self.writes.valid):
                m.next = "WRITE"
            with m.Elif(~self.pause):
                m.next = "SETUP"
        with m.State("WRITE"):
            with m.If(self._offer(m, choose(self._program.writes, self.writes.payload))):
                m.d.sync += self.job.index.eq(self.writes.payload)
                m.next = "WRITTEN"
        with m.State("WRITTEN"), m.If(self._offer(m, idle)):
            m.d.comb += self.writes.ready.eq(1)
            m.next = "PAUSED"
