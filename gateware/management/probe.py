"""A universal card's probe, which `rxcard identify` steers through the management.

    words ----> program memory -> ProbeSequencer -> queue -> RunPlayer -> pins
    requests -> ProbeGuard, which holds those three in reset unless a program may run

The programs, and the parts that play them, are those of the serial probe in gateware/probe.py.
"""

from fractions import Fraction
from math import ceil
from typing import Any

from amaranth import Cat, EnableInserter, Module, Mux, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.management.interface import PROBE_PORT
from rxcard.gateware.probe import RUN, ProbeSequencer, RunPlayer, add_program, add_watchdog
from rxcard.gateware.streams import delayed, local_stream, pipeline_stage
from rxcard.planner.probe import CORE_HZ, WATCHDOG_S, Request

_QUEUED_RUNS = 3
"""Enough to hide a return from the deepest call, and then a call as deep, at 70 MHz."""
_WATCHDOG_BITS = 8
"""The two watchdogs count the beats of one divider, in about so many bits."""


class ProbeGuard(wiring.Component):
    """Decides for how long a program runs, and when the wall gets its pins back.

    Whatever the program and the requests are, tests/proofs/test_probe_guard.py proves that, to
    within a few cycles and two beats, which are each under 1 % of `watchdog_cycles`:

    1. No program leaves pins A to E standing for more than `watchdog_cycles`.
    2. None goes on for longer than that after STOP or HOLD, or for twice that in a silence.
    3. The pins are at rest whenever none runs, and a silence always gives them back.

    It cannot tell light from dark, since that depends on the panel's chip.

    Members
    -------
    requests: as in `PROBE_PORT`.
    address: pins A to E.
    busy: the program has not ended. It must be high by the second cycle of `running`.
    start, wanted: as those of `ProbeSequencer`.
    running: the program may play.
    has_pins: it runs, or else the host is about to send the next.
    """

    requests: stream.Interface
    address: Signal
    busy: Signal
    start: Signal
    wanted: Signal
    running: Signal
    has_pins: Signal

    def __init__(self, watchdog_cycles: int) -> None:
        self._watchdog_cycles = watchdog_cycles
        members = {"requests": In(stream.Signature(8, always_ready=True))}
        members |= {"address": In(5), "busy": In(1)}
        super().__init__(
            members | dict.fromkeys(("start", "wanted", "running", "has_pins"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arrives, request = self.requests.valid, self.requests.payload
        loads = (request == Request.LOAD) & ~self.running
        moves = delayed(m, self.address != delayed(m, self.address))
        divider = Signal(max(self._watchdog_cycles.bit_length() - _WATCHDOG_BITS, 0) + 1)
        m.d.sync += divider.eq(divider[:-1] + 1)
        # The first beat may come at once, so it does not count.
        beat, beats = divider[-1], 1 + ceil((self._watchdog_cycles - 1) / 2 ** len(divider[:-1]))
        silent = add_watchdog(m, beats, arrives, beat)
        stuck = add_watchdog(m, beats, ~self.running | self.wanted & moves, beat)

        held = Signal()
        m.d.sync += [self.start.eq(arrives & loads), self.has_pins.eq(held | self.running)]
        with m.If(stuck | ~self.busy & ~self.start):
            m.d.sync += self.running.eq(0)
        with m.If(arrives):
            with m.If(loads):
                m.d.sync += [self.running.eq(1), self.wanted.eq(1), held.eq(1)]
            with m.Elif(request != Request.KEEP):
                m.d.sync += [self.wanted.eq(0), held.eq(request == Request.HOLD)]
        with m.Elif(silent):
            m.d.sync += [self.wanted.eq(0), held.eq(0)]
        return m


class NetworkProbe(wiring.Component):
    """Plays the host's programs, at exactly `STEP_HZ`. Each edge is within a cycle of its time.

    Members
    -------
    data, address, clk, lat, oe: the levels for a connector, from registers. `data` has the
        `COLOR_PINS`, lowest first. At rest, only `oe` is high.
    playing: the card is to put those on its first connector, and hold its display in reset. Unlike
        `port.playing`, it stays high between two trials, so that the wall does not flash there.
    """

    port: Any
    data: Signal
    address: Signal
    clk: Signal
    lat: Signal
    oe: Signal
    playing: Signal

    def __init__(self, clock_hz: Fraction, *, watchdog_s: Fraction = WATCHDOG_S) -> None:
        if clock_hz < CORE_HZ:
            raise ValueError(f"the probe needs a clock of at least {CORE_HZ} Hz, not {clock_hz}")
        self._pace = CORE_HZ / clock_hz
        self._watchdog_cycles = round(watchdog_s * clock_hz)
        members = {"port": In(PROBE_PORT), "data": Out(6), "address": Out(5), "oe": Out(1, init=1)}
        super().__init__(members | dict.fromkeys(("clk", "lat", "playing"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.guard = guard = ProbeGuard(self._watchdog_cycles)
        # A module of their own lets the guard reset all three parts at once.
        playback = Module()
        m.submodules.playback = ResetInserter(~guard.running)(playback)
        tick = self._add_tick(m)
        playback.submodules.sequencer = sequencer = ProbeSequencer()
        playback.submodules.player = player = EnableInserter(tick)(RunPlayer())
        words = self.port.words
        add_program(m, sequencer, words.valid, words.payload.index, words.payload.word)

        queue = [local_stream(RUN, f"queued_{n}") for n in range(_QUEUED_RUNS)]
        for source, sink in zip([sequencer.o, *queue], queue, strict=False):
            pipeline_stage(playback, source, sink)
        m.d.comb += [
            player.i.valid.eq(queue[-1].valid),
            player.i.payload.eq(queue[-1].payload),
            queue[-1].ready.eq(player.i.ready & tick),
        ]

        wiring.connect(m, wiring.flipped(self.port.requests), guard.requests)
        m.d.comb += [
            guard.address.eq(player.address),
            guard.busy.eq(Cat(sequencer.busy, *(each.valid for each in queue), player.busy).any()),
            sequencer.start.eq(guard.start),
            sequencer.wanted.eq(guard.wanted),
            self.port.playing.eq(guard.running),
            self.playing.eq(guard.has_pins),
            Cat(self.data, self.address, self.clk, self.lat, self.oe).eq(
                Cat(player.data, player.address, player.clk, player.lat, player.oe)
            ),
        ]
        return m

    def _add_tick(self, m: Module) -> Signal:
        """The player's `CORE_HZ`, as a strobe. No whole divider of 70 MHz is near enough."""
        gain, cost = self._pace.as_integer_ratio()
        credit = Signal(range(gain - cost, gain))
        tick = Signal()
        m.d.comb += tick.eq(credit >= 0)
        m.d.sync += credit.eq(credit + Mux(tick, gain - cost, gain))
        return tick
