"""A universal card's color pipeline. Its words are those of a fixed build, bit for bit."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.gamma import LEVELS
from rxcard.gateware.color.pipeline import BaseColorPipeline, append_stage, stage_tag
from rxcard.gateware.color.power_limit import PowerLimit
from rxcard.gateware.color.stages import (
    BYTE,
    ColorStage,
    FrameMarker,
    Scaler,
    WhiteExtractor,
    dither_threshold,
    next_stage,
    tagged,
)
from rxcard.gateware.counters import Parameter, choose, is_less
from rxcard.gateware.parameters import LoadedTable
from rxcard.gateware.streams import delayed, fires, forward, handshake, has_room
from rxcard.planner.capacity import LINE_BITS, MOST_STYLES
from rxcard.planner.color import MOST_DITHER_BITS, WORD_BITS
from rxcard.planner.color_parameters import COLORS, STYLE_COLUMNS, SUM_BITS, ColorParameters

_STYLE = data.StructLayout(STYLE_COLUMNS)
_PIXEL = tagged(
    COLORS, WORD_BITS, stage_tag(order=data.ArrayLayout(_STYLE["lights"].shape, COLORS))
)


def _dual_port(
    m: Module,
    name: str,
    addresses: tuple[Value, Value],
    *,
    reading: Value,
    writing: Value,
    word: Value,
) -> list[Value]:
    """The words at two addresses of one block RAM, a cycle later. It writes at the second.

    `reading` and `writing` must exclude each other. Yosys sees that only if it merges the register
    into the RAM itself. With a clocked read port it would take a RAM for each address.
    """
    m.submodules[name] = ram = memory.Memory(
        shape=len(word), depth=1 << len(addresses[1]), init=[], attrs={"ram_style": "block"}
    )
    write, reads = ram.write_port(), [ram.read_port(domain="comb") for _ in addresses]
    m.d.comb += [write.en.eq(writing), write.addr.eq(addresses[1]), write.data.eq(word)]
    m.d.comb += [read.addr.eq(address) for read, address in zip(reads, addresses, strict=True)]
    with m.If(reading):
        return [delayed(m, read.data) for read in reads]


class ColorTables(wiring.Component):
    """A `GammaLut` that also looks up the pixel's style, in the spare rows of its block RAMs.

    One port of each RAM reads the level's word. The other reads the style, or writes: so a write
    holds the pixels up for its one cycle.

    Members
    -------
    styles: beside the pixel at `o`, the rows of its style.
    """

    i: stream.Interface
    o: stream.Interface
    styles: data.View
    update: stream.Interface

    def __init__(self, gamma: LoadedTable, styles: LoadedTable) -> None:
        self._gamma, self._styles = gamma, styles
        tag = stage_tag(dark=1, style=range(MOST_STYLES))
        entry = data.StructLayout({"word": WORD_BITS, "level": BYTE, "channel": range(COLORS)})
        super().__init__(
            {
                "i": In(stream.Signature(tagged(COLORS, BYTE, tag))),
                "o": Out(stream.Signature(tagged(COLORS, WORD_BITS, tag))),
                "styles": Out(data.ArrayLayout(_STYLE, COLORS)),
                "update": In(stream.Signature(entry, always_ready=True)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        gamma, styles, update = self._gamma, self._styles, self.update.payload
        writing = Signal(reset_less=True)
        place = Signal(data.StructLayout({"color": 2, "row": BYTE + 1}), reset_less=True)
        word = Signal(WORD_BITS, reset_less=True)
        m.d.sync += writing.eq(gamma.writing | styles.writing | self.update.valid)
        with m.If(gamma.writing):
            m.d.sync += [place.eq(gamma.index), word.eq(gamma.row)]
        with m.Elif(styles.writing):
            m.d.sync += [place.eq(styles.index | LEVELS * COLORS), word.eq(styles.row)]
        with m.Else():
            m.d.sync += [place.eq(Cat(update.channel, update.level)), word.eq(update.word)]

        pixel = self.i.payload
        m.d.comb += self.i.ready.eq(has_room(self.o) & ~writing)
        with m.If(has_room(self.o)):
            m.d.sync += [self.o.valid.eq(fires(self.i)), self.o.payload.tag.eq(pixel.tag)]
        row = Signal.like(place.row)
        m.d.comb += row.eq(Mux(writing, place.row, pixel.tag.style | LEVELS))
        for color, level in enumerate(pixel.color):
            light, style = _dual_port(
                m,
                f"table{color}",
                (level, row),
                reading=self.i.ready,
                writing=writing & (place.color == color),
                word=word,
            )
            m.d.comb += [self.o.payload.color[color].eq(light), self.styles[color].eq(style)]
        return m


class LoadedDither(ColorStage):
    """A `Dither` that leaves zeros in place of the `bits` that it drops, so nothing is shifted."""

    def __init__(self, bits: Parameter) -> None:
        self._bits = bits
        super().__init__(_PIXEL)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        widest = dither_threshold(m, self.i, MOST_DITHER_BITS)
        counts = range(MOST_DITHER_BITS + 1)
        threshold = choose([widest[MOST_DITHER_BITS - n :] for n in counts], self._bits)
        dropped = choose([(1 << n) - 1 for n in counts], self._bits)
        # Only fixtures have white, and they are not dithered.
        *colors, white = self.i.payload.color
        words = [(word + threshold)[:WORD_BITS] for word in colors]
        rounded = next_stage(m, self.i, [*words, white], "rounded")
        forward(m, rounded, self.o)
        for n in range(len(colors)):
            low = rounded.payload.color[n][:MOST_DITHER_BITS]
            m.d.comb += self.o.payload.color[n][:MOST_DITHER_BITS].eq(low & ~dropped)
        return m


class LoadedChipCurve(ColorStage):
    """A `ChipCurve` with one block RAM for all four colors. Unless `enabled`, it is only wires.

    Each port of the RAM serves two colors, of which one reads while the other compares:

        cycle     0     1       2       3     ...   15      16      17
        first    read compare  read  compare      compare          offer
        second         read  compare  read         read   compare  offer

    It replaces only the low byte of each word. Only fixtures have a fourth word, and they all have
    a curve, so that never passes as it is. It is ready whenever no pixel waits at `i`.
    """

    def __init__(self, thresholds: LoadedTable, enabled: Parameter) -> None:
        self._thresholds, self._enabled = thresholds, enabled
        super().__init__(_PIXEL)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        table, words = self._thresholds, self.i.payload.color
        tried = Signal(BYTE + 1, init=1 << BYTE)  # One-hot. The bit below it is tried next.
        second_reads = Signal()
        done = tried[0] & second_reads
        steps = self.i.valid & self._enabled & (~done | self.o.ready)
        with m.If(steps):
            m.d.sync += second_reads.eq(~second_reads)
            with m.If(second_reads):
                m.d.sync += tried.eq(tried.rotate_right(1))

        trials = [Signal(BYTE, name=f"trial{port}") for port in range(2)]
        thresholds = _dual_port(
            m,
            "thresholds",
            (trials[0], Mux(table.writing, table.index, trials[1])),
            reading=~table.writing,
            writing=table.writing,
            word=table.row,
        )
        found: list[Value] = []
        for port, (trial, threshold) in enumerate(zip(trials, thresholds, strict=True)):
            # The two colors' bytes go round: trial, compared, judged, and the next trial.
            compared = Signal(BYTE, reset_less=True)
            judged = Signal(BYTE)
            too_high = Signal(reset_less=True)
            word = Mux(second_reads, words[2 * port], words[2 * port + 1])
            m.d.comb += trial.eq(judged & ~Mux(too_high, tried, 0) | tried[1:])
            with m.If(steps):
                m.d.sync += [
                    compared.eq(trial),
                    judged.eq(Mux(done | tried[-1] & ~second_reads, 0, compared)),
                    too_high.eq(is_less(word, threshold)),
                ]
            found += [compared, trial]

        forward(m, self.i, self.o)
        m.d.comb += self.o.payload.color[COLORS - 1].eq(Mux(self._enabled, found[-1], 0))
        with m.If(self._enabled):
            m.d.comb += [self.o.valid.eq(done), self.i.ready.eq(done & self.o.ready)]
            m.d.comb += [self.o.payload.color[n][:BYTE].eq(byte) for n, byte in enumerate(found)]
        with m.If(~self.i.valid):
            m.d.comb += self.i.ready.eq(1)
        return m


class UniversalColorPipeline(BaseColorPipeline):
    """All the stages of `ColorPipeline`, for any wall, at a pixel a cycle and a latency of 10.

    A gray word lies above the zeros of its `dither_bits`, where the driver looks for it. A chip's
    byte has anything above it. A wall with no white gets 0 for that.
    """

    def __init__(self, parameters: ColorParameters[Parameter]) -> None:
        self._parameters = parameters
        super().__init__(
            ColorTables(parameters.gamma, parameters.styles),
            lines=1 << LINE_BITS,
            channels=COLORS,
            bits=WORD_BITS,
            styles=MOST_STYLES,
            dimmable=True,
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        given = self._parameters
        m.submodules.frames = frames = FrameMarker(self._lines)
        m.submodules.limit = limit = PowerLimit(
            _PIXEL,
            factors=COLORS,
            lines=self._lines,
            budget=given.budget,
            most=(1 << SUM_BITS) - 1,
            last_line=given.last_line,
            enabled=given.is_limited,
            multipliers=True,
        )
        self._follow_frames(m, frames)
        forward(m, frames.source_lines, limit.lines)
        forward(m, limit.source_lines, self.source_lines)
        m.d.comb += limit.black.eq(self.black)

        black = Mux(given.is_limited, limit.blacked, frames.blacked) | (given.has_tables == 0)
        pixels = self._apply_styles(m, self._look_up(m, frames.first, black))
        self._update_tables(m, given.largest, limit)
        pixels = self._dim(m, pixels, limit, given.is_limited)
        pixels = append_stage(m, "white", pixels, WhiteExtractor(_PIXEL, given.extracts_white))
        forward(m, pixels, limit.i)
        pixels = append_stage(m, "dither", limit.o, LoadedDither(given.dither_bits))
        curve = LoadedChipCurve(given.thresholds, given.has_curve)
        _send_in_order(m, append_stage(m, "curve", pixels, curve), self.pixels)
        return m

    def _apply_styles(self, m: Module, pixels: stream.Interface) -> stream.Interface:
        """Apply the panel's gain, and let the pixel carry its color order from here on."""
        m.submodules.panel_gain = scaler = Scaler(_PIXEL, feeds_scaler=True)
        tag = scaler.i.payload.tag
        handshake(m, pixels, scaler.i)
        m.d.comb += [
            scaler.i.payload.color.eq(pixels.payload.color),
            tag.last.eq(pixels.payload.tag.last),
            tag.first.eq(pixels.payload.tag.first),
        ]
        for n, style in enumerate(self._lut.styles):
            m.d.comb += [scaler.factors[n].eq(style.factor), tag.order[n].eq(style.lights)]
        return scaler.o


def _send_in_order(m: Module, pixels: stream.Interface, ordered: stream.Interface) -> None:
    """Give each pin the word of the color that it lights."""
    handshake(m, pixels, ordered)
    (red, green, blue, white), tag = pixels.payload.color, pixels.payload.tag
    m.d.comb += ordered.payload.tag.eq(tag.last)
    for word, (odd, high) in zip(ordered.payload.color, tag.order, strict=True):
        # Two LUTs a bit, where a tree takes three: the first gives a color, or passes `odd` on.
        first = Mux(high, odd.replicate(WORD_BITS), Mux(odd, green, red))
        m.d.comb += word.eq(Mux(high, first & white | ~first & blue, first))
