"""The color pipeline, the pattern generator and the register file, each on one kind of bench.

A bench takes the fixed component of a wall, or the universal one behind a `ParameterFile`. So the
same stimulus goes to both, and one compiled universal bench serves every wall.
"""

from dataclasses import dataclass

import numpy as np
from amaranth import Module, Signal, Value
from amaranth.lib import wiring

from rxcard.gateware.blocks.open_circuit_sequencer import OpenCircuitSequencer
from rxcard.gateware.color.pipeline import ColorPipeline
from rxcard.gateware.color.universal import UniversalColorPipeline
from rxcard.gateware.color.walk_test import WalkTest
from rxcard.gateware.inputs.patterns import PatternGenerator, UniversalPatternGenerator
from rxcard.gateware.inputs.register_file import BODY, RegisterFile
from rxcard.gateware.store.interface import WriteAction
from rxcard.gateware.streams import fires
from rxcard.planner.color import UNITY
from rxcard.planner.color_parameters import ColorParameters, color_parameters
from rxcard.planner.control import Code, Message
from rxcard.planner.driver.tables import SequencerParameters
from rxcard.planner.parameters import Parameters, group
from rxcard.planner.register_map import CardRegister, RegisterParameters, Span, register_parameters
from rxcard.planner.start_parameters import StartParameters, start_parameters
from rxcard.planner.walk import WalkParameters, walk_parameters
from rxcard.sim.engines.bench import Bench, Port
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.engines.python import PythonEngine
from support.benches.parameters import Loaded, load
from support.benches.pipeline import Frame
from support.outside import compiler

_STALLS = 200


class PartBench:
    """With a plan, its fixed component. With none, the universal one, which `load` gives a wall."""

    def __init__(self, plan=None, *, compiled=False):
        self.plan, self.rng, m = plan, np.random.default_rng(0), Module()
        if plan:
            m.submodules.part = self.part = self.fixed(plan)
            self.loading, play = Signal(), {}
        else:
            m.submodules.part = loaded = Loaded(self.blank(), self.universal)
            self.part, self.loading, play = loaded.part, loaded.loading, loaded.play
        more, collect = self.ports(m, self.part)
        engine = PythonEngine
        if compiled or not plan:
            compiler()
            engine = CompiledEngine
        self._collected = list(collect)
        self.engine = engine(Bench(m, {"sync": 10**6}, play=play | more, collect=collect))

    def load(self, plan):
        self.plan = plan
        load(self.engine, self.parameters(plan))
        self.engine.run_cycles(1)
        for name in self._collected:
            self.take(name)
        return self

    def take(self, name):
        return self.engine.collected(name)[1]

    def stall(self, name):
        """Lower a `ready` at random for a while."""
        holds = self.rng.integers(1, 5, 2 * _STALLS)
        self.engine.play(name, [0, 1] * _STALLS, holds)

    def gather(self, name, count, most_cycles):
        """Run until a port has given so many values."""
        values = []
        for _ in range(0, most_cycles + 4 * _STALLS, 100):
            self.engine.run_cycles(100)
            values += self.take(name).tolist()
            if len(values) >= count:
                return values
        raise AssertionError(f"{name} gave {len(values)} of {count} values")


def _sink(m, loading, port, gate=1):
    """A port that plays into a stream while `gate` is high. A load uses up what is left."""
    valid = Signal()
    m.d.comb += port.valid.eq(valid & gate)
    return Port(port.payload, valid=valid, ready=port.ready & gate | loading)


class LineBench(PartBench):
    """For a stage of the pixel path. Its source sends a line only once that has been asked for."""

    def ports(self, m, part):
        owed = Signal(8)
        pixels = part.source_pixels
        ends = fires(pixels) & Value.cast(pixels.payload.tag)[0]
        m.d.sync += owed.eq(owed + fires(part.source_lines) - ends)
        with m.If(self.loading):
            m.d.sync += owed.eq(0)
        m.d.comb += part.source_lines.ready.eq(owed < 100)
        play = {"lines": _sink(m, self.loading, part.lines), "ready": Port(part.pixels.ready)}
        out = part.pixels.payload
        collect = {
            "words": Port(out.color, valid=fires(part.pixels)),
            "last": Port(out.tag, valid=fires(part.pixels)),
            "asked": Port.out_of(part.source_lines),
        }
        return play | self.source(m, pixels, owed.any()), collect

    def ask(self, passes=1):
        lines, first = self.plan.scan.lines, 1 << len(self.part.lines.payload.line)
        self.engine.play("lines", [first, *range(1, lines), *[*range(lines)] * (passes - 1)])

    def words(self, count):
        """So many pixels' four words and `last`, and the requests that the source has had."""
        packed = np.array(self.gather("words", count, 40 * count), np.uint64)[:, None]
        bits = len(self.part.pixels.payload.color[0])
        words = np.zeros((len(packed), 4), np.uint64)
        for pin in range(len(self.part.pixels.payload.color)):
            words[:, pin] = packed[:, 0] >> np.uint64(bits * pin) & np.uint64((1 << bits) - 1)
        first = 1 << len(self.part.lines.payload.line)
        asked = [divmod(int(request), first) for request in self.take("asked")]
        return np.column_stack([words, self.take("last")]).tolist(), asked


class ColorBench(LineBench):
    blank, universal = ColorParameters, UniversalColorPipeline

    def fixed(self, plan):
        return ColorPipeline(plan.color, lines=plan.scan.lines)

    def parameters(self, plan):
        return color_parameters(plan.color, plan.scan.lines)

    def source(self, m, pixels, is_owed):
        part = self.part
        play = {"pixels": _sink(m, self.loading, pixels, is_owed), "black": Port(part.black)}
        if hasattr(part, "brightness"):
            play["brightness"] = Port(part.brightness)
        if hasattr(part, "gamma"):
            play["gamma"] = Port(part.gamma.payload, valid=part.gamma.valid)
        return play

    def begin(self, frame, latency=0):
        """Ask for a `Frame` of benches/pipeline.py, whose levels have four colors."""
        color, engine, part = self.plan.color, self.engine, self.part
        shape, channels = frame.levels.shape[:2], len(part.source_pixels.payload.color)
        tags = (np.arange(shape[1]) == shape[1] - 1) | frame.dark << 1 | frame.styles << 2
        colors = frame.levels[..., :channels] @ (1 << 8 * np.arange(channels))
        reads = frame.passes + (color.budget is not None)
        engine.play("black", frame.black)
        if hasattr(part, "brightness"):
            shares = frame.brightness if color.dimmable and frame.brightness else [UNITY] * 3
            engine.play("brightness", part.brightness.shape().const(shares).as_bits())
        engine.run_cycles(3)
        self.ask(frame.passes)
        engine.run_cycles(latency)
        engine.play("pixels", np.tile((colors | tags << 8 * channels).ravel(), reads))

    def words(self, count):
        """A universal pipeline's are given as a fixed one would."""
        words, asked = super().words(count)
        if isinstance(self.part, UniversalColorPipeline):
            color, words = self.plan.color, np.array(words)
            words[:, :4], dropped = np.divmod(words[:, :4], color.dither_frames)
            assert not dropped.any()
            words[:, :4] &= 0xFF if color.thresholds else 0xFFFF
            words = words.tolist()
        return words, asked

    def write_gamma(self, entries):
        layout = self.part.gamma.payload.shape()
        rows = (dict(zip(("channel", "level", "word"), each, strict=True)) for each in entries)
        self.engine.play("gamma", [layout.const(row).as_bits() for row in rows])

    def show(self, frame):
        """The frame's `gamma` is written before it."""
        if frame.gamma and self.plan.color.writable:
            self.write_gamma(frame.gamma)
            self.engine.run_cycles(len(frame.gamma) + 2)
        self.begin(frame)
        self.stall("ready")
        return self.words(frame.passes * frame.levels[..., 0].size)


@dataclass(frozen=True, kw_only=True)
class _WalkAndSteps(Parameters):
    walk: WalkParameters = group(WalkParameters)
    sequencer: SequencerParameters = group(SequencerParameters)


class _WalkWithNoDriver(WalkTest):
    def __init__(self, given):
        steps, ticks = given.sequencer.steps, given.sequencer.power_up_ticks
        self._lent = OpenCircuitSequencer(steps, power_up_ticks=ticks)
        super().__init__(given.walk, self._lent.signature)

    def elaborate(self, platform):
        m = super().elaborate(platform)
        m.submodules.lent = self._lent
        wiring.connect(m, self.sequencer, self._lent)
        return m


class WalkBench(LineBench):
    blank, universal = _WalkAndSteps, _WalkWithNoDriver
    PICTURE_WORD = 7

    def fixed(self, plan):
        return WalkTest(plan.walk)

    def parameters(self, plan):
        steps = plan.walk.sequencer if plan.walk else SequencerParameters()
        return _WalkAndSteps(walk=walk_parameters(plan.walk), sequencer=steps)

    def source(self, m, pixels, is_owed):
        valid = Signal()
        m.d.comb += pixels.valid.eq(valid & is_owed)
        m.d.comb += [word.eq(self.PICTURE_WORD) for word in [*pixels.payload.color][:3]]
        ready = pixels.ready & is_owed | self.loading
        return {
            "tags": Port(pixels.payload.tag, "sync", valid, ready),
            "request": Port(self.part.request),
        }

    def show(self, per_line, request=False):
        """One frame."""
        lines = self.plan.scan.lines
        self.engine.play("request", [request, 0])
        self.engine.run_cycles(12)
        self.engine.play("tags", ([0] * (per_line - 1) + [1]) * lines)
        self.engine.play("ready", [1, 0, 1], self.rng.integers(1, 9, 3))
        self.ask()
        return self.words(lines * per_line)


class PatternBench(PartBench):
    blank, universal = StartParameters, UniversalPatternGenerator

    def fixed(self, plan):
        return PatternGenerator(plan.start, plan.store, plan.layout)

    def parameters(self, plan):
        return start_parameters(plan.start, plan.layout)

    def ports(self, m, part):
        play = {"draw": Port.into(part.draw), "ready": Port(part.o.ready)}
        collect = {"writes": Port.out_of(part.o)}
        if isinstance(part, UniversalPatternGenerator):
            # Like a flash, it is slow with each run.
            pause = Signal(2)
            with m.If(fires(part.picture) | pause.any()):
                m.d.sync += pause.eq(pause - 1)
            play["runs"] = _sink(m, self.loading, part.picture, part.picture_wanted & (pause == 0))
            collect["wanted"] = Port(part.picture_wanted)
        return play, collect

    def draw(self, index):
        """The frame, indexed [y, x, color]. A pixel that is never written stays -1."""
        layout, engine = self.plan.layout, self.engine
        fields = self.part.o.payload.shape()
        frame = np.full((layout.height, layout.width, 4), -1)

        def field(writes, name):
            return writes >> fields[name].offset & (1 << fields[name].width) - 1

        self.stall("ready")
        engine.play("draw", index)
        for _ in range(100):
            engine.run_cycles(frame.size // 16 + 50)
            writes = self.take("writes").astype(np.int64)
            pixels = writes[field(writes, "action") == WriteAction.PIXEL.value]
            colors = field(pixels, "color")[:, None] >> np.arange(0, 32, 8) & 255
            frame[field(pixels, "y"), field(pixels, "x")] = colors
            if len(pixels) < len(writes):
                assert field(writes[len(pixels) :], "action").tolist() == [WriteAction.SHOW.value]
                return frame
        raise AssertionError("the frame has no end")


class RegisterBench(PartBench):
    blank = RegisterParameters

    def universal(self, parameters):
        return RegisterFile(parameters, loaded=[CardRegister.BRIGHTNESS])

    def fixed(self, plan):
        return RegisterFile(plan)

    def parameters(self, plan):
        return register_parameters(plan)

    def ports(self, m, part):
        access = part.access
        for register, report in part.reports.items():
            # Each counter counts accesses of its own choice, and each status is its item.
            counted = access.done & access.body.item[register % 4]
            m.d.comb += report.eq(counted if len(report) == 1 else register)
        play = {"body": Port(access.body, valid=access.asking, ready=access.done)}
        collect = {
            name: Port(getattr(access, name), valid=access.done) for name in ("refused", "value")
        }
        for register, port in part.ports.items():
            collect[register.key] = Port(port.valid, valid=port.valid)
        return play, collect

    def answers(self, messages):
        """For each message, None if it is refused, or else the value that was read or written.

        And then, by name, the number of writes that each port has passed on.
        """
        self.engine.play("body", [BODY.const(each._asdict()).as_bits() for each in messages])
        refusals = self.gather("refused", len(messages), 5 * len(messages))
        self.engine.run_cycles(2)
        found = [
            None if refused else message.value if message.code else int(value)
            for message, refused, value in zip(messages, refusals, self.take("value"), strict=True)
        ]
        return found, {r.key: n for r in self.part.ports if (n := len(self.take(r.key)))}


def random_frames(plan, seed, positions=6):
    """Frames that use all that a color pipeline has: the first is plain, and the last is dim."""
    rng, color = np.random.default_rng(seed), plan.color
    shape = plan.scan.lines, positions

    def frame(top=256, **settings):
        styles = rng.integers(len(color.styles), size=shape)
        styles[0, 0] = len(color.styles) - 1
        return Frame(
            rng.integers(top, size=(*shape, 4)), styles, rng.random(shape) < 0.1, **settings
        )

    entries = [
        (channel, level, int(rng.integers(1 << color.table_bits)))
        for channel in range(len(color.tables))
        for level in range(4)
    ]
    shares = tuple(rng.integers(UNITY + 500, size=3).tolist())
    return [frame(), frame(black=1), frame(brightness=shares, passes=2), frame(8, gamma=entries)]


def probing_messages(plan):
    """Reads and writes of every item, at the edges of what it takes and just beyond them."""
    messages = []
    for item in [*range(len(CardRegister) + 1), 0x23, 0x48, 0x8D]:
        register = CardRegister(item) if item < len(CardRegister) else None
        most, colors, positions = (register and register.span(plan)) or Span(0)
        most, last = min(most, 2**32 - 1), (colors - 1, positions - 1)
        writes = [(*last, most), (0, 0, most // 2), (*last, most + 1), (*last, most | 1 << 31)]
        writes += [(colors, 0, 0), (128, 0, 0), (0, positions, 0)]
        messages += [Message(Code.WRITE, item, c, p % 256, v % 2**32) for c, p, v in writes]
        reads = [(0, 0), last, (colors, 0), (0, positions % 256)]
        messages += [Message(Code.READ, item, *place) for place in reads]
    return [*messages, Message(Code.REFUSED, CardRegister.BLACK)]
