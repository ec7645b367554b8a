"""The command engine: runs the program that says which command a chip is sent when."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, choose, wrapping_increment
from rxcard.planner.driver.program import Effect, Payload, Program, ProgramStep, Until, When
from rxcard.planner.driver.words import WordTable

CONDITIONS = ("detecting", "scan_stopped", "masking", "last_line", "last_of_frame")
"""The members of `When` that come from outside the engine."""


def _step_layout(program: Program, words: int) -> data.StructLayout:
    """A `ProgramStep` in hardware. Each flag has a bit, so that an unused one costs nothing."""
    flags = {"until": Until, "effects": Effect, "when": When, "payload": Payload}
    places = range(len(program.steps))
    return data.StructLayout(
        {
            field: data.StructLayout({str(member.name).lower(): 1 for member in members})
            for field, members in flags.items()
        }
        | {"sends": 1, "instruction": range(len(program.instructions)), "word": range(words)}
        | {"count": range(max(len(program.counts), 1)), "target": places, "then": places}
    )


def _step_fields(step: ProgramStep) -> dict[str | int, object]:
    flags = {"until": step.until, "effects": step.effects, "when": step.when}
    return {
        **{field: {str(n.name).lower(): 1 for n in members} for field, members in flags.items()},
        "payload": {step.payload.name.lower(): 1},
        "sends": step.instruction is not None,
        "instruction": step.instruction or 0,
        "word": step.word,
        "count": step.count,
        "target": step.target,
        "then": step.then,
    }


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

    def __init__(self, program: Program, words: WordTable | None) -> None:
        self._program = program
        self._registers = words.ordinary if words else 1
        self._words = len(words.words) if words else 1
        job = dict.fromkeys(("pixels", "is_word", "ones", "single_edge"), 1)
        # If a program sends nothing but pixels, this makes `job` a constant.
        first_job = {"pixels": program.steps[0].payload is Payload.PIXELS}
        members = {
            "commands": Out(stream.Signature(range(len(program.instructions)))),
            "job": Out(data.StructLayout({**job, "index": range(self._words)}), init=first_job),
            "frame_ready": Out(stream.Signature(0)),
            "conditions": In(data.StructLayout(dict.fromkeys(CONDITIONS, 1))),
            "writes": In(stream.Signature(range(self._words))),
        }
        members |= dict.fromkeys(("tick", "has_pixels"), In(1))
        super().__init__(members | dict.fromkeys(("takes_pixels", "fetch", "paused"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout = _step_layout(self._program, self._words)
        steps = [_step_fields(step) for step in self._program.steps]
        step = Signal(layout, init=steps[0])
        ends = Signal()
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
        branches = Signal()
        for name, condition in holds.items():
            with m.If(step.when[name] & condition):
                m.d.comb += branches.eq(1)
        rom = [layout.const(fields).as_bits() for fields in steps]
        with m.If(ends):
            m.d.sync += step.eq(choose(rom, Mux(branches, step.target, step.then)))

        m.d.sync += self.fetch.eq(ends & step.effects.fetch)
        self._start_job(m, step, ends & step.sends)
        if self._program.detection_writes:
            self._serve_detection(m, step, ends)
        return m

    def _count(self, m: Module, step: data.View, ends: Value) -> tuple[Value, Value]:
        """One counter serves as timer and as loop counter, since no wait overlaps a loop.

        Returns `Until.TIMER` and `When.LOOPING`.
        """
        counts, effects = self._program.counts or (1,), step.effects
        # A loop sends an instruction, which lasts some cycles, so its count may be a cycle late.
        in_loop = Signal()
        looped = Signal()
        m.d.sync += looped.eq(ends & step.when.looping)
        counter = Timer(m, max(counts), Mux(in_loop, looped, self.tick))
        with m.If(effects.set_loop | effects.set_timer):
            counter.start(counts, step.count)
            m.d.sync += in_loop.eq(effects.set_loop)
        return counter.is_last & self.tick, in_loop & ~counter.is_last

    def _start_job(self, m: Module, step: data.View, sends: Value) -> None:
        job, payload = self.job, step.payload
        turn = Signal(range(self._registers))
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
                m.d.sync += turn.eq(wrapping_increment(turn, self._registers))

    def _serve_detection(self, m: Module, step: data.View, ends: Value) -> None:
        # On some chips each register has a width of LE of its own, so the word picks the command.
        with m.If(step.payload.detection):
            instruction = choose(self._program.detection_writes, self.writes.payload)
            m.d.comb += self.commands.payload.eq(instruction)
        m.d.comb += self.writes.ready.eq(ends & step.effects.written)
        pauses = ends & step.effects.paused
        m.d.sync += self.paused.eq(self.conditions.detecting & (self.paused | pauses))
