"""The open-circuit detection sequencer: runs a chip's list of steps in place of the picture."""

from collections.abc import Sequence

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Timer, choose
from rxcard.planner.driver.program import DetectionStep, Scan, Wait, Write


def _as_scan(step: DetectionStep) -> Scan:
    """A step's timing. A wait is one visit to line 0, and a write has none of its own."""
    if isinstance(step, Scan):
        return step
    return Scan(lines=1, visits=1, setup=step.ticks if isinstance(step, Wait) else 1)


class OpenCircuitSequencer(wiring.Component):
    """Finds open LEDs by a chip's own procedure: runs `steps`, and then writes `restore`.

    A run begins on `request`, or `power_up_ticks` after reset.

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
        steps: Sequence[DetectionStep],
        *,
        restore: Sequence[int] = (),
        power_up_ticks: int | None = None,
    ) -> None:
        if not steps:
            raise ValueError("there must be at least one step")
        self._steps = [*steps, *(Write(word) for word in restore)]
        self._scans = [_as_scan(step) for step in self._steps]
        for step, scan in zip(self._steps, self._scans, strict=True):
            if min(scan.lines, scan.visits, scan.setup) < 1 or min(scan.pulse, scan.hold) < 0:
                raise ValueError(f"{step} needs positive counts")
        self._words = [step.word if isinstance(step, Write) else 0 for step in self._steps]
        self._last_detection_step = len(steps) - 1
        self._power_up_ticks = power_up_ticks
        super().__init__(
            {
                "tick": In(1, init=1),
                "request": In(1),
                "busy": Out(1),
                "paused": In(1),
                "writes": Out(stream.Signature(range(max(self._words) + 1))),
                "line": Out(range(max(scan.lines for scan in self._scans))),
                "pulse": Out(1),
                "detected": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scans = self._scans
        delay = max(self._power_up_ticks or 1, 1)
        longest = max(delay, *(max(scan.setup, scan.pulse, scan.hold) for scan in scans))
        timer = Timer(m, longest, self.tick, first=delay)
        due = Signal(init=self._power_up_ticks is not None)
        step = Signal(range(len(scans)))
        visit = Signal(range(max(scan.visits for scan in scans)))

        # `step` and `visit` rest for some cycles before these are used.
        last_visit = Signal()
        last_line = Signal()
        last_step = Signal()
        m.d.sync += [
            last_visit.eq(visit == choose([scan.visits - 1 for scan in scans], step)),
            last_line.eq(self.line == choose([scan.lines - 1 for scan in scans], step)),
            last_step.eq(step == len(scans) - 1),
            self.writes.payload.eq(choose(self._words, step)),
        ]

        with m.FSM():
            with m.State("IDLE"):
                with m.If(self.request | due & timer.expires):
                    m.d.sync += [self.busy.eq(1), due.eq(0)]
                with m.If(self.busy & self.paused):
                    m.next = "BEGIN"
            with m.State("BEGIN"):
                timer.start([scan.setup for scan in scans], step)
                with m.If(choose([isinstance(s, Write) for s in self._steps], step).any()):
                    m.next = "WRITE"
                with m.Else():
                    m.next = "SETUP"
            with m.State("WRITE"):
                m.d.comb += self.writes.valid.eq(1)
                with m.If(self.writes.ready):
                    m.next = "NEXT"
            with m.State("SETUP"), m.If(timer.expires):
                m.d.sync += self.pulse.eq(choose([scan.pulse > 0 for scan in scans], step))
                timer.start([max(scan.pulse, 1) for scan in scans], step)
                m.next = "PULSE"
            with m.State("PULSE"), m.If(timer.expires):
                m.d.sync += self.pulse.eq(0)
                timer.start([max(scan.hold, 1) for scan in scans], step)
                m.next = "HOLD"
            with m.State("HOLD"), m.If(timer.expires):
                m.next = "NEXT"
            with m.State("NEXT"):
                m.d.sync += [visit.eq(visit + 1), self.line.eq(Mux(last_line, 0, self.line + 1))]
                m.next = "BEGIN"
                with m.If(last_visit):
                    m.d.sync += [visit.eq(0), self.line.eq(0), step.eq(step + 1)]
                    with m.If(step == self._last_detection_step):
                        m.d.sync += self.detected.eq(1)
                    with m.If(last_step):
                        m.d.sync += [step.eq(0), self.busy.eq(0)]
                        m.next = "IDLE"
        return m
