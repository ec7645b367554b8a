"""The parallel video input, as a Raspberry Pi's DPI or another FPGA drives it.

    "video" domain                             | sync
    video -> input registers -> VideoFramer -> FIFO -> VideoWriter -> o

The framer follows the source, and never waits. The writer follows the store, and ends every frame
that it has begun, even if the source's clock has stopped.
"""

from math import ceil
from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Signal, Value
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.errors import InputError
from rxcard.gateware.counters import NestedCounter, Timer
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.streams import delayed, fires, forward, local_stream, skid_buffer
from rxcard.planner.plan import Plan, require_plan
from rxcard.planner.video import VideoPlan

VIDEO_DOMAIN = "video"
FALLING_DOMAIN = "video_falling"
"""Local to a `VideoInput` whose pins are steady on the falling edge. It has their registers."""

_LONGEST_LINE = 4096
"""Lines up to twice this, or twice the canvas, are counted. A longer one is a DE that has stuck."""


def video_color(plan: VideoPlan) -> data.StructLayout:
    """The color pins as DPI numbers them, from the lowest bit of blue."""
    red, green, blue = plan.color_bits
    return data.StructLayout({"blue": blue, "green": green, "red": red})


def video_signature(plan: VideoPlan) -> wiring.Signature:
    """The pins at their own levels, as the source sees them."""
    return wiring.Signature(
        {
            "de": Out(1, init=plan.de_active_low),
            "hsync": Out(1),
            "vsync": Out(1),
            "color": Out(video_color(plan)),
        }
    )


def word_layout(plan: VideoPlan) -> data.StructLayout:
    """A word of the FIFO. One with no flag marks the start of a line, as a sign of life."""
    return data.StructLayout(
        {
            "color": video_color(plan),
            "pixel": 1,  # The color is the window's next pixel.
            "first": 1,  # A frame begins with this word.
            "last": 1,  # The frame has covered the canvas.
            "broken": 1,  # The frame so far is not whole.
        }
    )


class VideoFramer(wiring.Component):
    """Finds frames and the window's pixels, in the source's clock. The latency is one cycle.

        idle --VSYNC moves, without DE--> armed --DE--> in a frame --+-- the canvas is full: `last`
          ^                                                          +-- a fault: `broken`
          +----------------------------------------------------------+

    Both edges of a VSYNC pulse lie in the same blanking, so its polarity does not matter. A frame
    is broken by a line that is shorter than the canvas or unlike the one before, by an early
    VSYNC, and by two HSYNC pulses with no line between them.

    Members
    -------
    video: steady on this domain's edge, and meaningless for the first `start_cycles` after reset.
    o: a word for each line's start, each of the window's pixels, and the frame's end.
    """

    video: Any
    o: stream.Interface

    def __init__(self, plan: VideoPlan, *, start_cycles: int) -> None:
        self._plan, self._start_cycles = plan, start_cycles
        words = stream.Signature(word_layout(plan), always_ready=True)
        super().__init__({"video": In(video_signature(plan)), "o": Out(words)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        video, window, word = self.video, self._plan.window, self.o.payload
        started = Signal(self._start_cycles + 1)
        m.d.sync += started.eq(Cat(1, started))
        de = (video.de ^ self._plan.de_active_low) & started[-2]
        de_before = delayed(m, de)
        line_starts, line_ends = de & ~de_before, de_before & ~de
        vsync_changes = (video.vsync != delayed(m, video.vsync)) & started[-1]

        x = Signal(max(window.canvas_width, _LONGEST_LINE).bit_length() + 1)
        y = Signal(range(window.canvas_height))
        length = Signal.like(x)
        across = Signal(init=window.x == 0)
        down = Signal(init=window.y == 0)
        covered = Signal()
        with m.If(de):
            m.d.sync += x.eq(x + 1)
            _follow(m, across, x, window.x, window.x + window.width)
            with m.If(x == window.canvas_width - 1):
                m.d.sync += covered.eq(1)
        with m.Else():
            m.d.sync += [x.eq(0), across.eq(across.init), covered.eq(0)]
        with m.If(line_ends):
            m.d.sync += [y.eq(y + 1), length.eq(x)]
            _follow(m, down, y, window.y, window.bottom)

        # A source that is in mid-frame at reset begins a frame too, which is broken at once.
        armed = Signal(init=1)
        in_frame = Signal()
        synced = Signal()
        begins = armed & de
        is_uneven = line_ends & (~covered | (y != 0) & (x != length))
        is_faulty = is_uneven | x[-1] | line_starts & self._skips_a_line(m, line_starts) | ~synced
        is_whole = in_frame & line_ends & (y == window.canvas_height - 1) & ~is_faulty
        is_broken = in_frame & (is_faulty | vsync_changes) & ~is_whole
        with m.If(begins):
            m.d.sync += [armed.eq(0), in_frame.eq(1)]
        with m.If(is_whole | is_broken):
            m.d.sync += in_frame.eq(0)
        with m.If(vsync_changes & ~de):
            m.d.sync += [armed.eq(1), synced.eq(1), y.eq(0), down.eq(down.init)]

        is_pixel = de & across & down & synced
        m.d.sync += [
            self.o.valid.eq(begins | in_frame & (line_starts | is_pixel) | is_whole | is_broken),
            word.color.eq(video.color),
            word.pixel.eq(is_pixel),
            word.first.eq(begins),
            word.last.eq(is_whole),
            word.broken.eq(is_broken),
        ]
        return m

    def _skips_a_line(self, m: Module, line_starts: Value) -> Value:
        """Whether HSYNC has risen twice since the last line began. It does so once a line."""
        rises = Signal(2)
        before = delayed(m, self.video.hsync)
        with m.If(line_starts):
            m.d.sync += rises.eq(0)
        with m.Elif(self.video.hsync & ~before):
            m.d.sync += rises.eq(Cat(1, rises))
        return rises[1]


def _follow(m: Module, inside: Signal, count: Signal, start: int, stop: int) -> None:
    """As `count` steps, keep `inside` high while it is in `range(start, stop)`."""
    if start:
        with m.If(count == start - 1):
            m.d.sync += inside.eq(1)
    with m.If(count == stop - 1):
        m.d.sync += inside.eq(0)


class VideoWriter(wiring.Component):
    """Turns the framer's words into writes, at one a cycle. `o` is not registered.

        closed --`first`--> open --+-- `last` ---------------------------------> SHOW, closed
                                   +-- `broken`, `first`, or no word for a pause -> DISCARD, closed

    While it is closed, words are thrown away. A frame that has drawn nothing needs no DISCARD.
    """

    i: stream.Interface
    o: stream.Interface
    bad_frame: Signal

    def __init__(self, plan: VideoPlan, *, pause_cycles: int) -> None:
        self._window, self._pause_cycles = plan.window, pause_cycles
        words, write = stream.Signature(word_layout(plan)), write_signature(plan.window)
        super().__init__({"i": In(words), "o": Out(write), "bad_frame": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o, word, write = self.i, self.o, self.i.payload, self.o.payload
        silence = Timer(m, self._pause_cycles)
        with m.If(i.valid):
            silence.start(self._pause_cycles)

        is_open = Signal()
        has_drawn = Signal()
        with m.If(fires(o)):
            m.d.sync += has_drawn.eq(write.action == WriteAction.PIXEL)
        m.d.sync += self.bad_frame.eq(0)
        with m.If(is_open & (i.valid & (word.first | word.broken) | ~i.valid & silence.expires)):
            m.d.comb += [o.valid.eq(has_drawn), write.action.eq(WriteAction.DISCARD)]
            with m.If(o.ready):
                m.d.sync += [is_open.eq(0), self.bad_frame.eq(1)]
        with m.Elif(is_open | word.first):
            m.d.comb += [o.valid.eq(i.valid & (word.pixel | word.last)), i.ready.eq(o.ready)]
            with m.If(word.last):
                m.d.comb += write.action.eq(WriteAction.SHOW)
            with m.If(fires(i)):
                m.d.sync += is_open.eq(~word.last)
        with m.Else():
            m.d.comb += i.ready.eq(1)

        sides = ("y", self._window.height), ("x", self._window.width)
        place = NestedCounter(m, sides, fires(o)).digits
        with m.If(fires(o) & (write.action != WriteAction.PIXEL)):
            m.d.sync += Cat(place.values()).eq(0)
        m.d.comb += [write.x.eq(place["x"]), write.y.eq(place["y"])]
        for channel, name in enumerate(("red", "green", "blue")):
            m.d.comb += write.color[channel].eq(_widened(word.color[name]))
        return m


def _widened(level: Value) -> Value:
    """Eight bits, whose lowest repeat the highest, so that white stays white."""
    return Cat(level, level)[-8:]


class VideoInput(wiring.Component):
    """Parallel video in the clock domain "video", as whole frames for `Card.write`.

    It crops the wall's window from any mode that covers the canvas. Each frame ends with SHOW, or
    with DISCARD if the source broke it off or `o` was stalled for longer than the FIFO lasts. The
    settings are those of [input.video], or its defaults. Either domain may be reset alone.

    Members
    -------
    video: `de`, `hsync`, `vsync` and `color`, which has the fields `red`, `green` and `blue`.
    o: in `sync`, from a register.
    bad_frame: strobe in `sync`; a frame was discarded.
    """

    video: Any
    o: stream.Interface
    bad_frame: Signal

    def __init__(self, plan: Plan) -> None:
        require_plan(plan)
        if not plan.store.buffers:
            raise InputError(
                "is false, and a video input needs a frame store",
                remedy="Remove it.",
                key="memory.frame_store",
                file=plan.wall.file,
            )
        self._plan = plan.video
        self._pause_cycles = ceil(plan.video.pause_s * plan.core_hz)
        pins, write = video_signature(plan.video), write_signature(plan.store)
        super().__init__({"video": In(pins), "o": Out(write), "bad_frame": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        stages = [FALLING_DOMAIN] * plan.falling_edge + [VIDEO_DOMAIN]
        if plan.falling_edge:
            m.domains += ClockDomain(FALLING_DOMAIN, clk_edge="neg", reset_less=True, local=True)
            m.d.comb += ClockSignal(FALLING_DOMAIN).eq(ClockSignal(VIDEO_DOMAIN))
        framer = VideoFramer(plan, start_cycles=len(stages))
        m.submodules.framer = DomainRenamer(VIDEO_DOMAIN)(framer)
        for name in self.video.signature.members:
            level = Value.cast(getattr(self.video, name))
            for domain in stages:
                pin, level = level, Signal(len(level), name=f"{name}_sampled", reset_less=True)
                m.d[domain] += level.eq(pin)
            m.d.comb += getattr(framer.video, name).eq(level)

        m.submodules.writer = writer = VideoWriter(plan, pause_cycles=self._pause_cycles)
        skid_buffer(m, self._cross(m, framer.o), writer.i)
        skid_buffer(m, writer.o, self.o)
        m.d.comb += self.bad_frame.eq(writer.bad_frame)
        return m

    def _cross(self, m: Module, words: stream.Interface) -> stream.Interface:
        """The words in `sync`. After one that found the FIFO full, the next is marked `broken`."""
        layout = word_layout(self._plan)
        queue: Any = fifo.AsyncFIFO(
            width=layout.size, depth=self._plan.fifo_depth, w_domain=VIDEO_DOMAIN, r_domain="sync"
        )
        m.submodules.fifo = queue
        overflowed = Signal()
        with m.If(words.valid):
            m.d[VIDEO_DOMAIN] += overflowed.eq(~queue.w_rdy)
        m.d.comb += [queue.w_en.eq(words.valid), queue.w_data.eq(words.payload)]
        with m.If(overflowed):
            m.d.comb += layout(queue.w_data).broken.eq(1)
        crossed = local_stream(layout, "crossed")
        forward(m, queue.r_stream, crossed)
        return crossed
