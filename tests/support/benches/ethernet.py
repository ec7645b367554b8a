"""An Ethernet link alone on a bench, with a plain array in place of the store."""

from fractions import Fraction
from functools import cache

import numpy as np
from amaranth import Module

from rxcard.boards.catalog import find_board
from rxcard.config.inputs import CanvasWindow, Inputs
from rxcard.gateware.inputs.ethernet.link import EthernetLink
from rxcard.gateware.store.interface import WriteAction
from rxcard.planner.inputs import plan_inputs
from rxcard.sim.card.ethernet import EthernetCable, ethernet_ports
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from support.outside import compiler
from support.senders import CARD_IP

ALL = ("ddp", "artnet", "sacn", "colorlight")


@cache
def inputs_of(size, canvas=None, at=(0, 0), channels=3, rgbw=False, control=True, **ethernet):
    section = Inputs.model_validate(
        {"rgbw": rgbw, "control": control, "ethernet": {"address": CARD_IP, **ethernet}}
    )
    window = CanvasWindow(*size, channels, *(canvas or size), *at)
    return plan_inputs(section, find_board("colorlight-5a-75b-v8.0").target, window)


class LinkBench:
    """Runs at the plan's lowest core clock. Its milliseconds last `millisecond_cycles`."""

    def __init__(self, plan, gigabit=True, millisecond_cycles=500):
        compiler()
        self.plan, self.window = plan, plan.window
        self.core_hz = core_hz = plan.min_core_hz
        self.millisecond_s = millisecond_cycles / core_hz
        m = Module()
        m.submodules.link = link = EthernetLink(
            plan, core_hz, millisecond_cycles=millisecond_cycles
        )
        self._compile(m, link, gigabit, {}, {})

    def _compile(self, design, link, gigabit, play, collect):
        clocks, played, collected = ethernet_ports(link.rgmii, gigabit)
        play |= played | {"ready": Port(link.write.ready, init=1)}
        collect |= collected | {
            "write": Port.out_of(link.write),
            "bad": Port(link.bad_packet, valid=link.bad_packet),
            "brightness": Port.out_of(link.brightness),
        }
        if "requests" in link.signature.members:
            play |= {"replies": Port.into(link.replies), "asks": Port(link.requests.ready, init=1)}
            collect["requests"] = Port.out_of(link.requests)
        self._fields = link.write.payload.shape()
        self.engine = CompiledEngine(
            Bench(design, {"sync": self.core_hz, **clocks}, {}, play, collect)
        )
        self._gigabit = gigabit
        self.power_up()

    def power_up(self):
        self.engine.restart()
        self.cable = EthernetCable(self.engine, self._gigabit)
        return self._forget_pictures()

    def _forget_pictures(self):
        shape = (self.window.height, self.window.width, self.window.channels)
        self.showing, self._drawing = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
        self.discards, self.shown_at_ps = 0, []
        self._rng = np.random.default_rng(1)
        return self

    def picture(self, channels=None):
        """A new random canvas."""
        window = self.window
        shape = (window.canvas_height, window.canvas_width, channels or window.pixel_bytes)
        return self._rng.integers(1, 256, shape, np.uint8)

    def crop(self, canvas):
        window = self.window
        return canvas[window.y : window.bottom, window.x : window.x + window.width]

    def send(self, *frames, wait_ms=0):
        """Send back to back, and return what the store was told to show."""
        self.cable.send(frames)
        return self.run(wait_ms)

    def run(self, wait_ms=0):
        settling_s = Fraction(2000) / self.core_hz
        self.engine.run(self.cable.backlog_s + settling_s + wait_ms * self.millisecond_s)
        times, words = self.engine.collected("write")
        x, y, action = (
            (words >> np.uint64(field.offset)).astype(np.int64) & (1 << field.width) - 1
            for field in (self._fields[name] for name in ("x", "y", "action"))
        )
        colors = words.view(np.uint8).reshape(-1, 8)[:, : self.window.channels]
        shown, start = [], 0
        for stop in [*np.flatnonzero(action != WriteAction.PIXEL.value), len(words)]:
            # A write outside the frame raises IndexError.
            self._drawing[y[start:stop], x[start:stop]] = colors[start:stop]
            start = stop + 1
            if stop < len(words) and action[stop] == WriteAction.SHOW.value:
                self.showing = self._drawing.copy()
                shown.append(self.showing)
                self.shown_at_ps.append(times[stop])
            elif stop < len(words):
                self._drawing = self.showing.copy()
                self.discards += 1
        return shown

    def expect(self, shown, *canvases):
        assert len(shown) == len(canvases), f"{len(shown)} frames were shown"
        for frame, canvas in zip(shown, canvases, strict=True):
            np.testing.assert_array_equal(frame, self.crop(canvas))

    def taken(self, port):
        return self.engine.collected(port)[1].tolist()

    @property
    def bad_packets(self):
        """Since the last look."""
        return len(self.taken("bad"))


COMMON_PLAN = inputs_of((50, 20), (70, 30), (11, 4), protocols=ALL, sync_timeout="0.1 s")


@cache
def _common_bench(gigabit):
    return LinkBench(COMMON_PLAN, gigabit)


def common_bench(gigabit=True):
    """The card that most tests share, at power-up: all protocols, on a window of a canvas."""
    return _common_bench(gigabit).power_up()


def flat(canvas):
    """The canvas's bytes in the senders' order; changing them changes it."""
    return canvas.reshape(-1)
