"""The open-circuit detection sequencer: runs a chip's list of steps in place of the picture."""

from collections.abc import Sequence

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, Timer, choose, either, has_ticks, steady, widest
from rxcard.gateware.parameters import LoadedTable, columns_at, depth_of, largest_in
from rxcard.planner.driver.program import DetectionStep
from rxcard.planner.driver.tables import sequencer_steps


class OpenCircuitSequencer(wiring.Component):
    """Finds open LEDs by a chip's own procedure: runs `steps`, and then writes `restore`.

    A run begins on `request`, or `power_up_ticks` after reset. On a universal card `steps` and
    that are the `SequencerParameters`. In a register, 0 ticks stand for None.

        IDLE                Wait until a run is due and the display has paused.
        BEGIN               Start a step, or the next visit of a `Scan`.
        WRITE               Offer the word of a `Write`.
        SETUP, PULSE, HOLD  The three times of a visit. A `Wait` is a visit with no pulse.
        NEXT                Move on to the next visit or step, or end the run.

    It raises `busy` and waits for `paused`, so that the display can stop at a place of its own
    choosing. When `busy` falls, every register is restored and `line` is 0: the display then
    sends its picture again. A request during a run is ignored.

    Members
    -------
    tick: strobe that times are counted in, such as the chip's clock.
    writes: the words of the `Write` steps. Take each one only when it has reached the chips.
    line, pulse: the line to select and the detection pulse, while `paused` is acknowledged.
    detected: the steps have been run to their end at least once, so open LEDs may be masked. It
        rises before `restore` is written.
    """

    tick: Signal
    request: Signal
    busy: Signal
    paused: Signal
    writes: stream.Interface
    line: Signal
    pulse: Signal
    detected: Signal

    def __init__(
        self,
        steps: Sequence[DetectionStep] | LoadedTable,
        *,
        restore: Sequence[int] = (),
        power_up_ticks: Parameter | None = None,
    ) -> None:
        if not steps:
            raise ValueError("there must be at least one step")
        is_loaded = isinstance(steps, LoadedTable)
        self._rows = rows = steps if is_loaded else sequencer_steps(steps, restore=restore)
        self._power_up_ticks = power_up_ticks
        super().__init__(
            {
                "tick": In(1, init=1),
                "request": In(1),
                "busy": Out(1),
                "paused": In(1),
                "writes": Out(stream.Signature(range(largest_in(rows, "word") + 1))),
                "line": Out(range(largest_in(rows, "last_line") + 1)),
                "pulse": Out(1),
                "detected": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal(range(depth_of(self._rows)))
        visit = Signal(range(largest_in(self._rows, "last_visit") + 1))
        columns = columns_at(m, "steps", self._rows, step)
        now = {name: choose(column, step) for name, column in columns.items()}
        delay, starts_alone = self._power_up(m)
        longest = widest(delay, *columns["setup"], *columns["pulse"], *columns["hold"])
        timer = Timer(
            m, longest, self.tick, first=delay, countdowns=isinstance(self._rows, LoadedTable)
        )
        has_run = Signal()

        # `step` and `visit` rest for some cycles before these are used.
        last_visit = Signal()
        last_line = Signal()
        last_step = Signal()
        counts_words = now["counts_words"] if largest_in(self._rows, "counts_words") else 0
        m.d.sync += [
            last_visit.eq(visit == now["last_visit"]),
            last_line.eq(self.line == now["last_line"]),
            last_step.eq(now["is_last"]),
            self.writes.payload.eq(either(counts_words, visit, now["word"])),
        ]

        with m.FSM():
            with m.State("IDLE"):
                with m.If(self.request | starts_alone & ~has_run & timer.expires):
                    m.d.sync += [self.busy.eq(1), has_run.eq(1)]
                with m.If(self.busy & self.paused):
                    m.next = "BEGIN"
            with m.State("BEGIN"):
                timer.start(columns["setup"], step)
                with m.If(now["writes"].any()):
                    m.next = "WRITE"
                with m.Else():
                    m.next = "SETUP"
            with m.State("WRITE"):
                m.d.comb += self.writes.valid.eq(1)
                with m.If(self.writes.ready):
                    m.next = "NEXT"
            with m.State("SETUP"), m.If(timer.expires):
                m.d.sync += self.pulse.eq(now["pulses"])
                timer.start(columns["pulse"], step)
                m.next = "PULSE"
            with m.State("PULSE"), m.If(timer.expires):
                m.d.sync += self.pulse.eq(0)
                timer.start(columns["hold"], step)
                m.next = "HOLD"
            with m.State("HOLD"), m.If(timer.expires):
                m.next = "NEXT"
            with m.State("NEXT"):
                m.d.sync += [visit.eq(visit + 1), self.line.eq(Mux(last_line, 0, self.line + 1))]
                m.next = "BEGIN"
                with m.If(last_visit):
                    m.d.sync += [visit.eq(0), self.line.eq(0), step.eq(step + 1)]
                    with m.If(now["detects"]):
                        m.d.sync += self.detected.eq(1)
                    with m.If(last_step):
                        m.d.sync += [step.eq(0), self.busy.eq(0)]
                        m.next = "IDLE"
        return m

    def _power_up(self, m: Module) -> tuple[Parameter, Parameter]:
        """The delay after reset, and whether a run follows it."""
        ticks = self._power_up_ticks
        if ticks is None or isinstance(ticks, int):
            return max(ticks or 1, 1), int(ticks is not None)
        is_countdown = isinstance(self._rows, LoadedTable)
        return ticks, has_ticks(ticks) if is_countdown else steady(m, ticks.any())
