"""The last stage before a universal card's pins: it keeps the panels dark between two walls."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.connector import connector_signature, pins_by_name
from rxcard.gateware.counters import Parameter
from rxcard.planner.universal.pins import (
    BLACK_FRAMES,
    FADE_BITS,
    STILL_BITS,
    PinParameters,
    blank_levels,
    level_bit,
)

_REST_BITS = 2
_SWEEP_BITS_BELOW_STILL = 12
_HEAD_START = 4
"""Two counts in a row, with their latencies, must stay within the limit."""


class RowSweep(wiring.Component):
    """Keeps pins A to E from standing still for `2 ** still_bits` cycles, whatever else happens.

    The `RowGuard` believes what a configuration says of OE. If that is wrong, what it takes for
    dark is lit. This believes nothing: it counts through the rows until `i` moves again.

    A wall that `wakes` gets the pins back and a fresh count, since its first row may be the one
    that `i` rests on. That is granted only once between two moves.
    """

    i: Signal
    wakes: Signal
    o: Signal

    def __init__(self, still_bits: int = STILL_BITS) -> None:
        self._still_bits = still_bits
        super().__init__({"i": In(5), "wakes": In(1), "o": Out(5)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        before = Signal.like(self.i)
        still = Signal(self._still_bits)
        is_sweeping = Signal()
        m.d.sync += [before.eq(self.i), still.eq(still + 1)]
        moves = self.i != before
        has_moved = Signal(init=1)
        m.d.sync += has_moved.eq(moves | is_sweeping | has_moved & ~self.wakes)
        with m.If(moves | self.wakes & has_moved):
            m.d.sync += [still.eq(_HEAD_START), is_sweeping.eq(0)]
        with m.Elif(still[-1]):
            m.d.sync += is_sweeping.eq(1)
        # A sweep begins on another row, or `i` could end each one before it had moved the pins.
        row = Signal.like(self.i)
        with m.If(~is_sweeping | still[: max(self._still_bits - _SWEEP_BITS_BELOW_STILL, 1)].all()):
            m.d.sync += row.eq(self.o + 1)
        m.d.comb += self.o.eq(Mux(is_sweeping, row, self.i))
        return m


class Changeover(wiring.Component):
    """Gives the pins to the display, to the probe, or to neither.

        HOLD   The pins stay as they are, since the parameters are changing.
        REST   They take the wall's dark levels. A blank card stays here.
        WAKE   The display leaves its reset.
        SHOW   It drives the pins.
        FADE   It sends black frames: many chips, and all DMX fixtures, go on showing their last.
        LEAVE  All but the row pins take the dark levels.
        PROBE  The probe of `rxcard identify` has them.

    Members
    -------
    driven, probed: the display's levels before any inversion, and the probe's for one connector.
    loading: the management has a configuration to load. It waits for `is_dark`.
    black, held: for the display; send black, and stay in reset.
    """

    driven: Any
    probed: Any
    pins: Any
    loading: Signal
    probing: Signal
    frame_start: Signal
    black: Signal
    held: Signal
    is_dark: Signal

    def __init__(
        self,
        parameters: PinParameters[Parameter],
        connectors: Sequence[str],
        *,
        fade_bits: int = FADE_BITS,
        still_bits: int = STILL_BITS,
    ) -> None:
        self._parameters, self._fade_bits, self._still_bits = parameters, fade_bits, still_bits
        every, first = (connector_signature(blank_levels(c)) for c in (connectors, connectors[:1]))
        members = {"driven": In(every), "probed": In(first), "pins": Out(every)}
        members |= dict.fromkeys(("loading", "probing", "frame_start"), In(1))
        super().__init__(members | {"black": Out(1), "held": Out(1, init=1), "is_dark": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cycles = Signal(self._fade_bits + 1)
        black_frames = Signal(BLACK_FRAMES)
        has_shown = Signal()
        m.d.sync += cycles.eq(cycles + 1)
        with m.If(self.frame_start):
            m.d.sync += [has_shown.eq(1), black_frames.eq(Cat(self.black, black_frames))]
        has_rested = cycles[_REST_BITS]

        def go_to(state: str, when: Value) -> None:
            with m.If(when):
                m.d.sync += cycles.eq(0)
                m.next = state

        with m.FSM() as fsm:
            with m.State("HOLD"):
                m.d.sync += [has_shown.eq(0), black_frames.eq(0)]
                go_to("REST", ~self.loading)
            with m.State("REST"):
                go_to("WAKE", has_rested & self._parameters.has_wall)
                go_to("PROBE", self.probing)
                go_to("HOLD", self.loading)
            with m.State("WAKE"):
                go_to("SHOW", cycles[1])
            with m.State("SHOW"):
                go_to("PROBE", self.probing)
                go_to("FADE", self.loading)
            with m.State("FADE"):
                # An LE pulse that is cut short would be another command.
                is_black = (black_frames[-1] | ~has_shown) & ~self.driven.lat
                go_to("LEAVE", is_black | cycles[-1])
            with m.State("LEAVE"):
                go_to("HOLD", has_rested)
            with m.State("PROBE"):
                go_to("REST", ~self.probing)

        def during(*states: str, init: int = 0) -> Signal:
            flag = Signal(name=f"in_{states[0].lower()}", init=init)
            m.d.sync += flag.eq(Cat(map(fsm.ongoing, states)).any())
            return flag

        holds, shows = during("HOLD", init=1), during("SHOW", "FADE")
        m.d.comb += [
            self.is_dark.eq(holds & fsm.ongoing("HOLD")),
            self.black.eq(during("FADE")),
            self.held.eq(during("HOLD", "REST", "LEAVE", "PROBE", init=1)),
        ]
        holds_row, probes = during("HOLD", "LEAVE", init=1), during("PROBE")
        self._drive_pins(m, holds, holds_row, shows, probes, wakes=fsm.ongoing("WAKE"))
        return m

    def _drive_pins(
        self, m: Module, holds: Value, holds_row: Value, shows: Value, probes: Value, wakes: Value
    ) -> None:
        idle, inverted = (Value.cast(v) for v in (self._parameters.idle, self._parameters.inverted))
        driven, probed, levels = pins_by_name(self.driven), pins_by_name(self.probed), {}
        for name, pin in pins_by_name(self.pins).items():
            levels[name] = Signal.like(pin, name=f"{name}_level")
            level = Mux(shows, driven[name] ^ inverted[level_bit(name)], idle[level_bit(name)])
            with m.If(~(holds_row if name in set("abcde") else holds)):
                m.d.sync += levels[name].eq(
                    Mux(probes, probed[name], level) if name in probed else level
                )
            m.d.comb += pin.eq(levels[name])

        m.submodules.sweep = sweep = RowSweep(self._still_bits)
        m.d.comb += [sweep.i.eq(Cat(levels[name] for name in "abcde")), sweep.wakes.eq(wakes)]
        with m.If(~probes):  # Some of its trials light one row, dimly.
            m.d.comb += Cat(getattr(self.pins, name) for name in "abcde").eq(sweep.o)
