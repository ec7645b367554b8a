"""The walk test, for finding dead LEDs by eye on chips that cannot detect them.

In place of the picture it lights one color of one line, position or fixture at a time.
"""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.blocks.planned import walk_sequencer_for
from rxcard.gateware.counters import Parameter, choose, count_round, either, largest
from rxcard.gateware.parameters import columns_at, depth_of
from rxcard.gateware.pixel_path import line_signature, word_signature
from rxcard.gateware.streams import fires, forward, local_stream, pipeline_stage
from rxcard.planner.capacity import LINE_BITS
from rxcard.planner.color import WORD_BITS
from rxcard.planner.color_parameters import COLORS
from rxcard.planner.walk import WalkParameters, WalkPlan, walk_parameters

_QUEUED_REQUESTS = 4


class WalkTest(wiring.Component):
    """The last stage before the driver. It replaces the pixels during a test, and only then.

    The open-circuit sequencer times the steps, with a frame as its tick. The picture is still read
    during a test, so the inputs go on as ever. What is shown changes only between frames, and so
    never adds up to more than one step's current. The latency is one cycle.

    On a universal card whose wall has no walk test, it is only that one register.

    Members
    -------
    request: strobe; start the test, or end the one under way.
    busy: a test is under way.
    sequencer: only on a universal card, which borrows the driver's.
    """

    lines: stream.Interface
    pixels: stream.Interface
    source_lines: stream.Interface
    source_pixels: stream.Interface
    request: Signal
    busy: Signal
    sequencer: Any

    def __init__(
        self, plan: WalkPlan | WalkParameters[Parameter], sequencer: wiring.Signature | None = None
    ) -> None:
        self._own_sequencer = None
        if isinstance(plan, WalkPlan):
            self._given: WalkParameters[Parameter] = walk_parameters(plan)
            self._own_sequencer = walk_sequencer_for(plan)
            lines, words = line_signature(plan.lines), word_signature(plan.channels, plan.bits)
        else:
            self._given = plan
            lines, words = line_signature(1 << LINE_BITS), word_signature(COLORS, WORD_BITS)
        members = {
            "lines": In(lines),
            "pixels": Out(words),
            "source_lines": Out(lines),
            "source_pixels": In(words),
            "request": In(1),
            "busy": Out(1),
        }
        super().__init__(members | ({"sequencer": In(sequencer)} if sequencer else {}))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, frame_begins, in_line = self._follow_lines(m)
        position = self._follow_positions(m)
        testing, sweep, place = self._run_steps(m, frame_begins)

        columns = columns_at(m, "sweeps", self._given.sweeps, sweep)
        by_line, lit_pin = choose(columns["by_line"], sweep).any(), choose(columns["pin"], sweep)
        in_line = either(self._given.enabled, in_line, 1)
        lit = Mux(by_line, line == place, position == place)
        shown = local_stream(self.pixels.payload.shape(), "shown")
        m.d.comb += [
            shown.valid.eq(self.source_pixels.valid & in_line),
            shown.payload.eq(self.source_pixels.payload),
            self.source_pixels.ready.eq(shown.ready & in_line),
        ]
        for pin, word in enumerate(shown.payload.color):
            is_dark = testing & ~(lit & (lit_pin == pin))
            picture = self.source_pixels.payload.color[pin]
            m.d.comb += word.eq(Mux(is_dark, 0, Mux(testing, self._given.word, picture)))
        pipeline_stage(m, shown, self.pixels)
        return m

    def _follow_lines(self, m: Module) -> tuple[Value, Value, Value]:
        """The line of the next pixel, a strobe before each frame, and whether the line is known."""
        layout = self.lines.payload.shape()
        m.submodules.asked = asked = fifo.SyncFIFO(width=layout.size, depth=_QUEUED_REQUESTS)
        with m.If(either(self._given.enabled, asked.w_rdy, 1)):
            forward(m, self.lines, self.source_lines)
        m.d.comb += [
            self.source_lines.payload.eq(self.lines.payload),
            asked.w_data.eq(self.lines.payload),
            asked.w_en.eq(fires(self.lines)),
        ]

        oldest = data.View(layout, asked.r_data)
        line = Signal.like(oldest.line)
        in_line = Signal()
        is_last = self.source_pixels.payload.tag  # It holds nothing else.
        ends = fires(self.source_pixels) & is_last
        m.d.comb += asked.r_en.eq(~in_line | ends)
        with m.If(asked.r_en):
            m.d.sync += [line.eq(oldest.line), in_line.eq(asked.r_rdy)]
        return line, asked.r_en & asked.r_rdy & oldest.first, in_line

    def _follow_positions(self, m: Module) -> Value:
        """The position of the next pixel. A line is a whole number of rounds."""
        last_member, last_position = self._given.last_member, self._given.last_position
        member = Signal(range(largest(last_member) + 1))
        position = Signal(range(largest(last_position) + 1))
        step = fires(self.source_pixels)
        count_round(m, position, last_position, step & count_round(m, member, last_member, step))
        return position

    def _run_steps(self, m: Module, frame_begins: Value) -> tuple[Value, Value, Value]:
        """For the frame under way: whether it is a test, its sweep, and the place to light."""
        if self._own_sequencer:
            m.submodules.sequencer = self._own_sequencer
        sequencer = self._own_sequencer or self.sequencer
        # A test that is called off races through its remaining steps, unseen.
        called_off = Signal()
        tick = Signal()
        started = Signal()
        written = Signal(range(depth_of(self._given.sweeps)))
        m.d.sync += [
            called_off.eq(sequencer.busy & (called_off | self.request)),
            tick.eq(frame_begins | called_off & sequencer.busy),
            started.eq(sequencer.busy & (started | sequencer.writes.valid)),
        ]
        with m.If(sequencer.writes.valid):
            m.d.sync += written.eq(sequencer.writes.payload)
        m.d.comb += [
            sequencer.tick.eq(tick),
            sequencer.request.eq(either(self._given.enabled, self.request, 0)),
            sequencer.paused.eq(1),
            sequencer.writes.ready.eq(1),
            self.busy.eq(sequencer.busy & ~called_off),
        ]

        testing = Signal()
        sweep = Signal.like(written)
        place = Signal.like(sequencer.line)
        with m.If(frame_begins):
            m.d.sync += [
                testing.eq(self.busy & started),
                sweep.eq(written),
                place.eq(sequencer.line),
            ]
        return testing, sweep, place
