"""The panel driver: a card with no frame store, which asks another design for each pixel."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.errors import InputError
from rxcard.gateware.connector import PortBuffers, Ports
from rxcard.gateware.display import Display, panel_members
from rxcard.gateware.pixel_path import color_layout, source_tag
from rxcard.gateware.store.scan_out import AddressGenerator
from rxcard.gateware.streams import fires, local_stream, pipeline_stage
from rxcard.planner.plan import Plan, require_plan

FRAME_COUNT_BITS = 16
MOST_LATENCY = 256


class PanelDriver(wiring.Component):
    """Drives a plan's panels with no frame store, in the `sync` domain at `plan.core_hz`.

        address generator -+-> request --> your design --> color -+-> display -> pins
                           +------------> tag FIFO ---------------+

    Answer each `request` with a `color`, in order. The answer may come in the same cycle, or up to
    `latency` cycles later at a pixel a cycle. Requests come in the order in which the panels shift
    their pixels, and a BCM chip asks for each pixel many times in a frame.

    `ports` are `io` ports for the pins; see `PortBuffers`.

    Members
    -------
    request: `x` and `y` on the wall. `frame` counts frames from 0, and `first` marks the first
        request of each, so that a picture can change there and never tear.
    color: red, green, blue and perhaps white, 8 bits each, before gamma.
    pins, detect, detecting, underrun, frame_start: as those of `Display`.
    """

    request: stream.Interface
    color: stream.Interface
    pins: Any
    detect: Signal
    detecting: Signal
    underrun: Signal
    frame_start: Signal

    def __init__(self, plan: Plan, *, ports: Ports | None = None, latency: int = 2) -> None:
        require_plan(plan)
        if not 0 <= latency <= MOST_LATENCY:
            raise ValueError(f"the latency must be from 0 to {MOST_LATENCY} cycles, not {latency}")
        if plan.driver.scratch:
            raise InputError(
                "this wall was planned with its bit planes in SDRAM, and a PanelDriver has none",
                remedy="Plan it with frame_store = false in [memory].",
                file=plan.wall.file,
            )
        self.plan, self._latency = plan, latency
        place = {"x": range(plan.layout.width), "y": range(plan.layout.height)}
        request = data.StructLayout({**place, "frame": FRAME_COUNT_BITS, "first": 1})
        members = {
            "request": Out(stream.Signature(request)),
            "color": In(stream.Signature(color_layout(plan.color.channels))),
        }
        super().__init__(members | panel_members(plan))
        self._buffers = None if ports is None else PortBuffers(self.pins, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tag = source_tag(len(self.plan.color.styles))
        m.submodules.addresses = addresses = AddressGenerator(self.plan.scan_by_xy, None, tag)
        m.submodules.display = display = Display(self.plan)
        # A tag waits here for the design's latency, and for a register on either side of it.
        tags: Any = fifo.SyncFIFO(width=tag.size, depth=self._latency + 3)
        m.submodules.tags = tags
        wiring.connect(m, display.lines, addresses.lines)
        self._ask(m, addresses.reads, tag, tags.w_stream)
        self._answer(m, tags.r_stream, tag, display.pixels)

        wiring.connect(m, display.pins, wiring.flipped(self.pins))
        m.d.comb += [
            display.has_frame.eq(1),
            display.detect.eq(self.detect),
            self.detecting.eq(display.detecting),
            self.underrun.eq(display.underrun),
            self.frame_start.eq(display.frame_start),
        ]
        if self._buffers:
            m.submodules.buffers = self._buffers
        return m

    def _ask(
        self, m: Module, reads: stream.Interface, tag: data.StructLayout, tags: stream.Interface
    ) -> None:
        """Make a request of each read, unless its output leads to no LED."""
        asking = local_stream(self.request.payload.shape(), "asking")
        pipeline_stage(m, asking, self.request)
        read, request = reads.payload, asking.payload
        frames = Signal(FRAME_COUNT_BITS, init=-1)
        unmarked = Signal()  # The frame began with dark outputs, so no request has had `first` yet.
        m.d.comb += [
            reads.ready.eq(asking.ready & tags.ready),
            tags.valid.eq(fires(reads)),
            tags.payload.eq(read.tag),
            asking.valid.eq(fires(reads) & ~tag(read.tag).dark),
            Cat(request.x, request.y).eq(read.address),
            request.first.eq(read.first | unmarked),
        ]
        with m.If(fires(reads)):
            m.d.sync += unmarked.eq(request.first & ~asking.valid)
        # The count changes on the same edge as the request's register, so it needs no copy there.
        with m.If(asking.valid & request.first):
            m.d.sync += frames.eq(frames + 1)
        m.d.comb += self.request.payload.frame.eq(frames)

    def _answer(
        self, m: Module, tags: stream.Interface, tag: data.StructLayout, pixels: stream.Interface
    ) -> None:
        """Give each tag its color. A dark output has none to wait for."""
        colors = local_stream(self.color.payload.shape(), "colors")
        pipeline_stage(m, self.color, colors)
        is_dark = tag(Value.cast(tags.payload)).dark
        m.d.comb += [
            pixels.valid.eq(tags.valid & (colors.valid | is_dark)),
            pixels.payload.color.eq(colors.payload),
            pixels.payload.tag.eq(tags.payload),
            tags.ready.eq(fires(pixels)),
            colors.ready.eq(pixels.ready & tags.valid & ~is_dark),
        ]
