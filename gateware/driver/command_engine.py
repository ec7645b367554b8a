"""The command engine: runs the program that says which command a chip is sent when."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, increment_to, largest, steady, widest
from rxcard.gateware.parameters import LoadedTable, columns_at, depth_of, largest_in, look_up
from rxcard.planner.driver.program import Payload, Program
from rxcard.planner.driver.tables import STEP_FLAGS, ProgramParameters, program_parameters
from rxcard.planner.driver.words import WordTable
from rxcard.planner.parameters import Rows

CONDITIONS = ("detecting", "scan_stopped", "masking", "last_line", "last_of_frame")
"""The members of `When` that come from outside the engine."""


def _step_layout(steps: Rows) -> data.StructLayout:
    """A row of the program, with a name for each of its flags."""
    flags = {
        column: data.StructLayout({str(member.name).lower(): 1 for member in members})
        for column, members in STEP_FLAGS.items()
    }
    numbers = ("instruction", "word", "count", "target", "then")
    widths = {column: largest_in(steps, column).bit_length() for column in numbers}
    return data.StructLayout(flags | {"sends": 1} | widths)


class CommandEngine(wiring.Component):
    """Runs a `Program`, and so feeds the LE-width encoder. It knows no chip.

    A register holds the present step. In the first cycle in which all that the step waits for
    holds, the encoder takes its instruction, its effects happen, and the next step is read from
    the program. So a step takes at least a cycle, which the encoder's work hides.

        program --> step --> waits over? --> commands, job, effects
           ^          |
           +-- then, or target if the step's condition holds

    Members
    -------
    commands: for the encoder, which takes one as the last slot of the one before leaves it.
    job: the data of the instruction that the encoder has. They are `pixels`, or the word at `index`
        if `is_word`. `ones` and `single_edge` are the `Payload`s of those names.
    takes_pixels: strobe; the encoder takes an instruction that carries pixels.
    tick: strobe, once in each period of CLK. The timer counts it.
    has_pixels: `Until.PIXELS`.
    frame_ready: valid while an uploaded frame waits for its VSYNC. The scan engine takes it at the
        boundary between two frames.
    fetch: strobe; `Effect.FETCH`.
    conditions: for branches; see `When`.
    paused, writes: to and from the open-circuit sequencer's ports of those names.
    """

    commands: stream.Interface
    job: data.View
    takes_pixels: Signal
    tick: Signal
    has_pixels: Signal
    frame_ready: stream.Interface
    fetch: Signal
    conditions: data.View
    paused: Signal
    writes: stream.Interface

    def __init__(
        self, program: Program | ProgramParameters[Parameter], words: WordTable | None = None
    ) -> None:
        if isinstance(program, Program):
            instructions, indices = len(program.instructions), len(words.words) if words else 1
            # If a program sends nothing but pixels, this makes `job` a constant.
            first_job = {"pixels": program.steps[0].payload is Payload.PIXELS}
            program = program_parameters(program, words.ordinary if words else 1)
        else:
            instructions = largest_in(program.steps, "instruction") + 1
            indices, first_job = largest_in(program.steps, "word") + 1, {}
        self._program = program
        job = dict.fromkeys(("pixels", "is_word", "ones", "single_edge"), 1)
        members = {
            "commands": Out(stream.Signature(range(instructions))),
            "job": Out(data.StructLayout({**job, "index": range(indices)}), init=first_job),
            "frame_ready": Out(stream.Signature(0)),
            "conditions": In(data.StructLayout(dict.fromkeys(CONDITIONS, 1))),
            "writes": In(stream.Signature(range(indices))),
        }
        members |= dict.fromkeys(("tick", "has_pixels"), In(1))
        super().__init__(members | dict.fromkeys(("takes_pixels", "fetch", "paused"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ends = Signal()
        branches = Signal()
        step = self._follow(m, ends, branches)
        timer_expired, looping = self._count(m, step, ends)

        until = step.until
        may_send = (self.has_pixels | ~until.pixels) & (timer_expired | ~until.timer)
        waits = until.encoder & ~self.commands.ready | until.boundary & ~self.frame_ready.ready
        m.d.comb += [
            ends.eq(may_send & ~waits),
            self.commands.valid.eq(step.sends & may_send),
            self.commands.payload.eq(step.instruction),
            self.frame_ready.valid.eq(until.boundary),
        ]

        holds = {name: self.conditions[name] for name in CONDITIONS}
        holds |= {"looping": looping, "write_wanted": self.writes.valid}
        for name, condition in holds.items():
            with m.If(step.when[name] & condition):
                m.d.comb += branches.eq(1)

        m.d.sync += self.fetch.eq(ends & step.effects.fetch)
        self._start_job(m, step, ends & step.sends)
        if depth_of(self._program.detection_writes):
            self._serve_detection(m, step, ends)
        return m

    def _follow(self, m: Module, ends: Value, branches: Value) -> data.View:
        """Returns the present step. A RAM's program begins with one of zeros, which leads to 0."""
        rows, first = self._program.steps, 0
        layout = _step_layout(rows)
        if not isinstance(rows, LoadedTable):
            rows = [sum(row[str(name)] << field.offset for name, field in layout) for row in rows]
            first = rows[0]
        step = layout(Signal(layout.size, init=first, name="step"))
        following = look_up(m, "steps", rows, Mux(branches, step.target, step.then))
        with m.If(ends & self._program.runs):
            m.d.sync += step.eq(following)
        return step

    def _count(self, m: Module, step: data.View, ends: Value) -> tuple[Value, Value]:
        """One counter serves as timer and as loop counter, since no wait overlaps a loop.

        Returns `Until.TIMER` and `When.LOOPING`.
        """
        counts = columns_at(m, "counts", self._program.counts, step.count)[""]
        effects = step.effects
        # A loop sends an instruction, which lasts some cycles, so its count may be a cycle late.
        in_loop = Signal()
        looped = Signal()
        m.d.sync += looped.eq(ends & step.when.looping)
        counter = Timer(m, widest(*counts), Mux(in_loop, looped, self.tick), countdowns=True)
        with m.If(effects.set_loop | effects.set_timer):
            counter.start(counts, step.count)
            m.d.sync += in_loop.eq(effects.set_loop)
        return counter.is_last & self.tick, in_loop & ~counter.is_last

    def _start_job(self, m: Module, step: data.View, sends: Value) -> None:
        job, payload = self.job, step.payload
        last_register = self._program.last_register
        turn = Signal(range(largest(last_register) + 1))
        m.d.comb += self.takes_pixels.eq(sends & payload.pixels)
        with m.If(sends):
            m.d.sync += [
                job.pixels.eq(payload.pixels),
                job.is_word.eq(~payload.pixels & ~payload.nothing),
                job.ones.eq(payload.ones),
                job.single_edge.eq(payload.single_edge),
                job.index.eq(step.word),
            ]
            with m.If(payload.rotation):
                m.d.sync += job.index.eq(turn)
            with m.If(payload.detection):
                m.d.sync += job.index.eq(self.writes.payload)
            # A write for detection also advances `turn`. That does no harm, and saves logic.
            with m.If(payload.rotation | payload.detection):
                m.d.sync += turn.eq(increment_to(turn, last_register))

    def _serve_detection(self, m: Module, step: data.View, ends: Value) -> None:
        # On some chips each register has a width of LE of its own, so the word picks the command.
        table = self._program.detection_writes
        instruction = look_up(m, "detection_writes", table, self.writes.payload)
        if isinstance(table, LoadedTable):
            instruction = steady(m, instruction)
        with m.If(step.payload.detection):
            m.d.comb += self.commands.payload.eq(instruction)
        m.d.comb += self.writes.ready.eq(ends & step.effects.written)
        pauses = ends & step.effects.paused
        m.d.sync += self.paused.eq(self.conditions.detecting & (self.paused | pauses))
