"""Fetches scan lines from the frame store."""

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.plan.scan import ScanPlan
from rxcard.config.store import StorePlan
from rxcard.gateware.lines import line_signature, source_signature, source_tag
from rxcard.gateware.reader.line_buffer import LineBuffer
from rxcard.gateware.reader.scanner import Scanner
from rxcard.gateware.stores.interface import read_layout


class Reader(wiring.Component):
    """Answer each request on `lines` with that line's `pixels`, at up to one a clock.

    Members
    -------
    reads, stored: to the `reads` and from the `pixels` of a store that was made with `tag`.
    """

    lines: stream.Interface
    pixels: stream.Interface
    reads: stream.Interface
    stored: stream.Interface

    def __init__(self, scan: ScanPlan, store: StorePlan, *, styles: int) -> None:
        if scan.stride != store.stride:
            raise ValueError(f"the scan was not planned for a stride of {store.stride}")
        self._scan = scan
        self._store = store
        self._styles = styles
        self.tag = source_tag(styles)
        pixels = source_signature(store.channels, styles)
        super().__init__(
            {
                "lines": In(line_signature(scan.lines)),
                "pixels": Out(pixels),
                "reads": Out(stream.Signature(read_layout(scan.addresses, self.tag))),
                "stored": In(pixels),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        order = self._store.order
        m.submodules.scanner = scanner = Scanner(self._scan, order, self.tag)
        wiring.connect(m, wiring.flipped(self.lines), scanner.lines)
        wiring.connect(m, scanner.reads, wiring.flipped(self.reads))
        pixels = wiring.flipped(self.stored)
        if order:
            m.submodules.buffer = buffer = LineBuffer(
                order,
                channels=self._store.channels,
                styles=self._styles,
                has_dark=self._scan.has_dark_outputs,
            )
            wiring.connect(m, pixels, buffer.i)
            pixels = buffer.o
        wiring.connect(m, pixels, wiring.flipped(self.pixels))
        return m
