"""The color pipeline, which lies between scan-out and the driver."""

from abc import abstractmethod
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.blocks.gamma_lut import GammaLut
from rxcard.gateware.color.power_limit import PowerLimit
from rxcard.gateware.color.stages import (
    ChipCurve,
    ColorStage,
    Dither,
    Factors,
    FrameMarker,
    Scaler,
    WhiteExtractor,
    dimensions,
    factor_layout,
    lesser_of,
    tagged,
)
from rxcard.gateware.counters import Parameter, choose, either
from rxcard.gateware.parameters import look_up
from rxcard.gateware.pixel_path import line_signature, source_signature, source_tag, word_signature
from rxcard.gateware.streams import fires, forward, handshake, local_stream, skid_buffer
from rxcard.planner.color import UNITY, ColorPlan
from rxcard.planner.parameters import Rows


def stage_tag(**fields: ShapeLike) -> data.StructLayout:
    """What a pixel carries through the stages: whether it ends a line or begins a frame."""
    return data.StructLayout({"last": 1, "first": 1, **fields})


class BaseColorPipeline(wiring.Component):
    """What the pipelines of a fixed build and of a universal card have in common.

    Members
    -------
    black: whole frames go out as zeros.
    brightness: only if `dimmable`; for red, green and blue, a share of the wall file's, with
        `UNITY` as all of it. More counts as `UNITY`. It is taken at frame boundaries.
    gamma: only if the gamma LUT has an `update`. No word gets above its table's largest.
    """

    lines: stream.Interface
    pixels: stream.Interface
    source_lines: stream.Interface
    source_pixels: stream.Interface
    black: Signal
    brightness: Factors
    gamma: stream.Interface

    def __init__(
        self, lut: Any, *, lines: int, channels: int, bits: int, styles: int, dimmable: bool
    ) -> None:
        self._lut, self._lines, self._dimmable = lut, lines, dimmable
        members = {
            "lines": In(line_signature(lines)),
            "pixels": Out(word_signature(channels, bits)),
            "source_lines": Out(line_signature(lines)),
            "source_pixels": In(source_signature(channels, styles)),
            "black": In(1),
        }
        if dimmable:
            members["brightness"] = In(factor_layout(3), init=[UNITY] * 3)
        if "update" in lut.signature.members:
            members["gamma"] = lut.signature.members["update"]
        super().__init__(members)
        self._source_tag = source_tag(styles)(Value.cast(self.source_pixels.payload.tag))
        self._tag = stage_tag(dark=1, style=range(styles))

    @abstractmethod
    def elaborate(self, platform: object) -> Module: ...

    def _follow_frames(self, m: Module, frames: FrameMarker | PowerLimit) -> None:
        forward(m, self.lines, frames.lines)
        m.d.comb += frames.black.eq(self.black)
        if isinstance(frames, FrameMarker):
            m.d.comb += [
                frames.arrives.eq(fires(self.source_pixels)),
                frames.last.eq(self._source_tag.last),
            ]

    def _look_up(self, m: Module, first: Value, black: Value) -> stream.Interface:
        """Add the gamma LUT. Pixels that are dark or `black` come out of it as zeros."""
        m.submodules.lut = lut = self._lut
        source, tag = self._source_tag, self._tag(Value.cast(lut.i.payload.tag))
        handshake(m, self.source_pixels, lut.i)
        m.d.comb += [
            lut.i.payload.color.eq(self.source_pixels.payload.color.as_value()),
            tag.last.eq(source.last),
            tag.first.eq(first),
            tag.dark.eq(source.dark | black),
            tag.style.eq(source.style),
        ]
        masked = local_stream(tagged(*dimensions(lut.o.payload.shape()), self._tag), "masked")
        handshake(m, lut.o, masked)
        m.d.comb += masked.payload.eq(lut.o.payload.as_value())
        with m.If(self._tag(Value.cast(lut.o.payload.tag)).dark):
            m.d.comb += masked.payload.color.as_value().eq(0)
        return masked

    def _update_tables(self, m: Module, largest: Rows, limit: PowerLimit | None) -> None:
        entry, update = self.gamma.payload, self._lut.update
        most = look_up(m, "largest", largest, entry.channel)
        m.d.sync += [
            update.valid.eq(self.gamma.valid),
            update.payload.eq(entry),
            update.payload.word.eq(lesser_of(most, entry.word)),
        ]
        if limit:
            m.d.comb += limit.outdated.eq(update.valid)

    def _dim(
        self, m: Module, pixels: stream.Interface, limit: PowerLimit | None, limited: Parameter
    ) -> stream.Interface:
        """The power limit changes its factors between frames. Otherwise the scaler sees to that."""
        scaler = Scaler(pixels.payload.shape())
        shares = self._shares(m, len(pixels.payload.color))
        m.d.comb += scaler.takes_factors.eq(either(limited, 1, pixels.payload.tag.first))
        if limit:
            m.d.comb += [
                limit.brightness.as_value().eq(Cat(shares)),
                scaler.factors.as_value().eq(limit.factors.as_value()),
                scaler.rounding.eq(limit.rounding),
            ]
        else:
            m.d.comb += scaler.factors.as_value().eq(Cat(shares))
        return append_stage(m, "dimmer", pixels, scaler)

    def _shares(self, m: Module, count: int) -> Factors:
        """The brightness of each table's color. White follows the dimmest of the others."""
        shares: Factors = Signal(factor_layout(count), init=[UNITY] * count)
        if self._dimmable:
            for share, asked in zip(shares, self.brightness, strict=False):
                m.d.comb += share.eq(Mux(asked[-1], UNITY, asked))
            if count == 4:
                lesser = Signal.like(shares[0], init=UNITY)
                m.d.sync += lesser.eq(lesser_of(shares[0], shares[1]))
                m.d.comb += shares[3].eq(lesser_of(lesser, shares[2]))
        return shares


class ColorPipeline(BaseColorPipeline):
    """Turns stored pixels into gray words. One pipeline serves all lanes, at up to a pixel a cycle.

    stage           what it does                                 built if the plan has
    GammaLut        8-bit levels to words                        always
    Scaler          each panel's own gain                        `has_panel_gains`
    Scaler          brightness, and the power limit's factor     `dimmable` or `budget`
    WhiteExtractor  RGB to RGBW                                  `extracts_white`
    PowerLimit      sums a frame, and sets the factor above      `budget`
    Dither          spreads the lowest bits over several frames  `dither_bits`
    ChipCurve       undoes a gamma curve that the chip applies   `thresholds`
    wires           each panel's color order                     always
    """

    def __init__(self, color: ColorPlan, *, lines: int) -> None:
        self._plan = color
        styles = len(color.styles)
        tag = stage_tag(dark=1, style=range(styles))
        super().__init__(
            GammaLut(color.tables, bits=color.table_bits, tag=tag, writable=color.writable),
            lines=lines,
            channels=color.channels,
            bits=color.bits,
            styles=styles,
            dimmable=color.dimmable,
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        m.submodules.frames = frames = self._frames()
        self._follow_frames(m, frames)
        forward(m, frames.source_lines, self.source_lines)
        limit = frames if isinstance(frames, PowerLimit) else None

        first = frames.first if isinstance(frames, FrameMarker) else Const(0)
        pixels = looked_up = self._look_up(m, first, frames.blacked)
        if plan.writable:
            self._update_tables(m, [max(table) for table in plan.tables], limit)
        if plan.has_panel_gains:
            pixels = self._apply_panel_gains(m, pixels)
        if limit or plan.dimmable:
            pixels = self._dim(m, pixels, limit, limit is not None)
        if plan.extracts_white:
            pixels = append_stage(m, "white", pixels, WhiteExtractor(pixels.payload.shape()))
        if limit:
            forward(m, pixels, limit.i)
            pixels = limit.o
        if plan.dither_bits:
            pixels = append_stage(
                m, "dither", pixels, Dither(pixels.payload.shape(), plan.dither_bits)
            )
        if pixels is not looked_up or len({style.order for style in plan.styles}) > 1:
            unbuffered, pixels = pixels, local_stream(pixels.payload.shape(), "buffered")
            skid_buffer(m, unbuffered, pixels)
        if plan.thresholds:
            pixels = append_stage(
                m, "curve", pixels, ChipCurve(pixels.payload.shape(), plan.thresholds)
            )
        self._send_in_order(m, pixels)
        return m

    def _frames(self) -> PowerLimit | FrameMarker:
        """The part that passes line requests upstream, and so knows where a frame begins."""
        plan = self._plan
        if plan.budget is None:
            return FrameMarker(self._lines)
        pixel = tagged(plan.channels, plan.table_bits, self._tag)
        factors, most = len(plan.tables), plan.largest_sum
        return PowerLimit(pixel, factors=factors, lines=self._lines, budget=plan.budget, most=most)

    def _apply_panel_gains(self, m: Module, pixels: stream.Interface) -> stream.Interface:
        scaler = Scaler(pixels.payload.shape())
        for color, factor in enumerate(scaler.factors):
            gains = [style.factors[color] for style in self._plan.styles]
            m.d.comb += factor.eq(choose(gains, pixels.payload.tag.style))
        return append_stage(m, "panel_gain", pixels, scaler)

    def _send_in_order(self, m: Module, pixels: stream.Interface) -> None:
        ordered = self.pixels
        handshake(m, pixels, ordered)
        colors, tag = pixels.payload.color, pixels.payload.tag
        m.d.comb += ordered.payload.tag.eq(tag.last)
        orders = [style.order for style in self._plan.styles]
        for word, choices in zip(ordered.payload.color, zip(*orders, strict=True), strict=True):
            picked = Array(colors[color] for color in choices)[tag.style]
            m.d.comb += word.eq(picked if len(set(choices)) > 1 else colors[choices[0]])


def append_stage(
    m: Module, name: str, pixels: stream.Interface, stage: ColorStage
) -> stream.Interface:
    m.submodules[name] = stage
    forward(m, pixels, stage.i)
    return stage.o
