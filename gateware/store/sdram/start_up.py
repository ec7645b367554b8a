"""What the SDRAM goes through at power-up: phase training, and a self-test."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import wrapping_increment
from rxcard.gateware.store.sdram.interface import access_signature, response_signature
from rxcard.gateware.streams import fires
from rxcard.planner.store.tiles import WORD_BITS
from rxcard.planner.store.timing import STEP_CYCLES, SWEEP_TURNS, TEST_ROUNDS, PhaseSweep


class PhaseTraining(wiring.Component):
    """Sweeps the phase of the memory's clock, and stops in the middle of the widest good window.

    A sampling point is a phase, and one of two cycles in which to take read data. Each phase gets
    a round of the self-test, and after a failed round the other cycle is tried. The phase only
    ever moves one way, round and round, so it does not matter where the PLL starts or which way
    it steps. If it does not step at all, this still chooses the cycle.

        TEST    A round runs. After the sweep, TEST_ROUNDS of them must pass.
        STEP    The clock moves to the next point.
        ARRIVE  Test here, or after the sweep step on as far as the chosen point.
        DONE    Until reset.

    Members
    -------
    phase_step: each pulse moves the memory's clock by one of the PLL's steps.
    restart: a strobe to set the memory up again, since a bad phase may have garbled its mode.
    late: for the controller.
    test, tested, failed: a strobe that starts a round, one that ends it, and its result.
    """

    phase_step: Signal
    restart: Signal
    late: Signal
    test: Signal
    tested: Signal
    failed: Signal
    done: Signal
    faulty: Signal

    def __init__(self, sweep: PhaseSweep) -> None:
        self._sweep = sweep
        outputs = ("phase_step", "restart", "late", "test", "done", "faulty")
        super().__init__(dict.fromkeys(outputs, Out(1)) | {"tested": In(1), "failed": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        points, steps = self._sweep
        point = Signal(range(points))
        turns_left = Signal(SWEEP_TURNS, init=(1 << SWEEP_TURNS) - 1)  # A bit for each
        sweeping = turns_left[0]
        best, best_is_late = self._widest_window(m, point, self.tested & sweeping)

        step_cycles = STEP_CYCLES * max(steps, 1)
        cycle = Signal(range(step_cycles))
        rounds = Signal(range(TEST_ROUNDS))
        m.d.sync += [self.restart.eq(0), self.test.eq(0), self.phase_step.eq(0)]
        with m.FSM():
            with m.State("TEST"):
                with m.If(self.tested & sweeping):
                    m.d.sync += self.late.eq(self.late ^ self.failed)
                    m.next = "STEP"
                with m.Elif(self.tested):
                    m.d.sync += rounds.eq(rounds + 1)
                    with m.If(self.failed | (rounds == TEST_ROUNDS - 1)):
                        m.d.sync += [self.done.eq(1), self.faulty.eq(self.failed)]
                        m.next = "DONE"
                    with m.Else():
                        m.d.sync += self.test.eq(1)

            with m.State("STEP"):
                m.d.sync += cycle.eq(cycle + 1)
                if steps:
                    m.d.sync += self.phase_step.eq((cycle & STEP_CYCLES // 2) == 0)
                with m.If(cycle == step_cycles - 1):
                    m.d.sync += [cycle.eq(0), point.eq(wrapping_increment(point, points))]
                    with m.If(point == points - 1):
                        m.d.sync += turns_left.eq(turns_left >> 1)
                    m.next = "ARRIVE"

            with m.State("ARRIVE"):
                with m.If(~sweeping):
                    m.d.sync += self.late.eq(best_is_late)
                with m.If(sweeping | (point == best)):
                    m.d.sync += [self.restart.eq(1), self.test.eq(1)]
                    m.next = "TEST"
                with m.Else():
                    m.next = "STEP"

            with m.State("DONE"):
                pass
        return m

    def _widest_window(self, m: Module, point: Value, judged: Value) -> tuple[Value, Value]:
        """The middle of the longest run of good points so far, and the cycle that it took."""
        width = Signal(range(SWEEP_TURNS * self._sweep.points + 1))
        middle = Signal.like(point)
        with m.If(judged):
            m.d.sync += width.eq(Mux(self.failed, 0, width + 1))
            with m.If(width == 0):
                m.d.sync += middle.eq(point)
            with m.Elif(~width[0]):
                m.d.sync += middle.eq(wrapping_increment(middle, self._sweep.points))

        widest = Signal.like(width)
        best = Signal.like(point)
        best_is_late = Signal()
        is_wider = Signal()
        m.d.sync += is_wider.eq(judged & ~self.failed & (width == widest))
        with m.If(is_wider):
            m.d.sync += [widest.eq(width), best.eq(middle), best_is_late.eq(self.late)]
        return best, best_is_late


_SEED = 0x9E3779B9
_POLYNOMIAL = 0x80200003


class SelfTest(wiring.Component):
    """Tests the memory: writes word 0 and every word with one address bit set, and reads them.

    That shows any address, bank or data line that is stuck or shorted, and a sampling point that
    does not work. It does not try every cell. Each round has other data, and the first needs no
    `start`. The words of the first row are read back to back, so that none of them can pass by
    lingering on the data pins.

    Members
    -------
    over: a strobe at the end of a round, during which `failed` is its result.
    """

    accesses: stream.Interface
    responses: stream.Interface
    start: Signal
    over: Signal
    failed: Signal

    def __init__(self, words: int) -> None:
        super().__init__(
            {
                "accesses": Out(access_signature(words, WORD_BITS, 1)),
                "responses": In(response_signature(WORD_BITS, 1)),
                "start": In(1),
                "over": Out(1),
                "failed": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        accesses, responses = self.accesses, self.responses
        access = accesses.payload
        word = Signal.like(access.word)
        written, expected = (Signal(WORD_BITS, init=_SEED, name=n) for n in ("written", "expected"))
        is_first = Signal(init=1)
        writing = Signal(init=1)
        asking = Signal(init=1)
        m.d.comb += [
            accesses.valid.eq(asking),
            access.word.eq(word),
            access.write.eq(writing),
            access.data.eq(written),
            access.tag.eq(word[-1]),
        ]
        with m.If(fires(accesses)):
            m.d.sync += [word.eq(Cat(is_first, word)), is_first.eq(word[-1])]
            with m.If(writing):
                m.d.sync += written.eq(_next(written))
            with m.If(word[-1]):
                m.d.sync += [writing.eq(~writing), asking.eq(writing)]

        wrong_bytes = Signal(WORD_BITS // 8, reset_less=True)
        compared = Signal()
        last = Signal()
        wrong = responses.payload.data ^ expected
        m.d.sync += [
            wrong_bytes.eq(Cat(wrong.word_select(n, 8).any() for n in range(len(wrong_bytes)))),
            compared.eq(responses.valid),
            last.eq(responses.valid & responses.payload.tag),
            self.failed.eq(self.failed | compared & wrong_bytes.any()),
            self.over.eq(last),
        ]
        with m.If(responses.valid):
            m.d.sync += expected.eq(_next(expected))
        with m.If(self.start):
            m.d.sync += [asking.eq(1), self.failed.eq(0)]
        return m


def _next(pattern: Value) -> Value:
    """A linear-feedback shift register, which changes about half the lines from word to word."""
    return pattern[1:] ^ Mux(pattern[0], _POLYNOMIAL, 0)
