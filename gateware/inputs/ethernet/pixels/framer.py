"""Decide when the pixels drawn so far are a frame."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs.ethernet import EthernetPlan
from rxcard.config.inputs.window import Window
from rxcard.gateware.inputs.ethernet.pixels.layouts import Kind, Pace, mark_layout
from rxcard.gateware.inputs.link import write_signature
from rxcard.gateware.stores.interface import Action
from rxcard.gateware.timer import Timer


class Framer(wiring.Component):
    """Pass pixels on, and end each frame with SHOW, or with DISCARD if the card lost some of it.

    A sync ends the frame, unless nothing was drawn. Where the sender gives none (see `Pace`), the
    frame ends at the first of these:

    - Every pixel of the window has come, in order.
    - The sender goes back: to the frame's first packet or before it, once that is a millisecond
      old, or to anywhere after a millisecond of silence. Sooner than that, the packet is taken for
      a repeated or overtaken one.
    - No pixel comes for `plan.pause_ms`.

    Pixels that need a sync, and then hear nothing for `plan.sync_timeout_ms`, are discarded.
    Each packet costs one cycle besides its pixels.
    """

    i: stream.Interface
    tick: Signal
    o: stream.Interface

    def __init__(self, plan: EthernetPlan, window: Window) -> None:
        self._plan = plan
        self._window = window
        super().__init__(
            {
                "i": In(stream.Signature(mark_layout(window))),
                "tick": In(1),
                "o": Out(write_signature(window)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, window, mark, write = self._plan, self._window, self.i.payload, self.o.payload
        m.d.comb += [write.color.eq(mark.color), write.x.eq(mark.x), write.y.eq(mark.y)]
        place, ends_row = Cat(mark.x, mark.y), mark.x == window.width - 1
        is_first = place == 0
        is_last = ends_row & (mark.y == window.height - 1) & ~mark.unfinished

        drawn, gapless, spoiled, ending = Signal(), Signal(), Signal(), Signal()
        examined, synced, pace = Signal(), Signal(), Signal(Pace)
        origin, expected = Signal(len(place)), Signal(len(place) + 1)
        frame_age, pixel_age = Signal(2), Signal(2)
        patience, neglect = (Timer(m, plan.sync_timeout_ms + 1, self.tick) for _ in range(2))
        silence = Timer(m, plan.pause_ms + 1, self.tick)
        with m.If(patience.expires):
            m.d.sync += synced.eq(0)
        with m.If(self.tick):
            m.d.sync += [age.eq(Cat(1, age)) for age in (frame_age, pixel_age)]

        def unsynced(pace: Any) -> Value:
            return (pace == Pace.FREE) | (pace == Pace.AUTO) & ~synced

        is_pixel = self.i.valid & (mark.kind == Kind.PIXEL)
        with m.If(ending):
            m.d.comb += self.o.valid.eq(1)
            m.d.comb += write.action.eq(Mux(spoiled, Action.DISCARD, Action.SHOW))
            with m.If(self.o.ready):
                m.d.sync += Cat(ending, drawn, gapless, spoiled).eq(0)

        with m.Elif(is_pixel & mark.opens & ~examined):
            goes_back = frame_age[-1] & (place <= origin) | pixel_age[-1] & (place < expected)
            m.d.sync += [
                examined.eq(1),
                ending.eq(drawn & unsynced(mark.pace) & goes_back),
                gapless.eq(gapless & (place <= expected)),
            ]

        with m.Elif(is_pixel):
            m.d.comb += [self.o.valid.eq(1), self.i.ready.eq(self.o.ready)]
            silence.start(plan.pause_ms + 1)
            neglect.start(plan.sync_timeout_ms + 1)
            following = Mux(ends_row, mark.y + 1 << len(mark.x), place + 1)
            m.d.sync += expected.eq(Mux(mark.unfinished, place, following))
            m.d.sync += [pixel_age.eq(0), pace.eq(mark.pace)]
            with m.If(~drawn):
                m.d.sync += [origin.eq(place), frame_age.eq(0)]
            with m.If(is_first):
                m.d.sync += [gapless.eq(1), spoiled.eq(0)]
            with m.If(self.o.ready):
                m.d.sync += [drawn.eq(1), examined.eq(0)]
                m.d.sync += ending.eq(unsynced(mark.pace) & is_last & (gapless | is_first))

        with m.Else():
            m.d.comb += self.i.ready.eq(1)
            m.d.sync += ending.eq(drawn & unsynced(pace) & silence.expires)
            with m.If(drawn & (pace == Pace.HELD) & neglect.expires):
                m.d.sync += [ending.eq(1), spoiled.eq(1)]
            with m.If(self.i.valid & (mark.kind == Kind.LOSS)):
                m.d.sync += spoiled.eq(1)
            with m.Elif(self.i.valid):
                m.d.sync += [ending.eq(drawn), spoiled.eq(spoiled & drawn), synced.eq(1)]
                patience.start(plan.sync_timeout_ms + 1)
        return m
