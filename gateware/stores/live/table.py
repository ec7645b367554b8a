"""Which slot of the memory holds each segment of each frame."""

from typing import Protocol

from amaranth import Module, Signal
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.segments import ENTRY_BITS

FRAMES = 3
BLACK = 3
"""In place of a slot: this segment has never been written."""

SLOTS = data.ArrayLayout(2, FRAMES)
ENTRY = data.StructLayout({"slots": SLOTS, "epoch": ENTRY_BITS - SLOTS.size})
"""A slot for each frame. That of the frame being drawn counts only if `epoch` is current."""

ROLES = data.StructLayout({"shown": 2, "latest": 2, "drawing": 2})
"""Which frame is which. The latest whole frame is the one shown, unless it is still waiting."""


class EntryPort(Protocol):
    """Reads `entry`, or writes `new`, while `enable` is high."""

    signature: wiring.Signature
    segment: Signal
    enable: Signal
    write: Signal
    new: data.View
    entry: data.View


def entry_port(segments: int) -> wiring.Signature:
    """An `EntryPort`, as its user sees it."""
    return wiring.Signature(
        {
            "segment": Out(range(segments)),
            "enable": Out(1),
            "write": Out(1),
            "new": Out(ENTRY),
            "entry": In(ENTRY),
        }
    )


class SlotTable(wiring.Component):
    """An entry for each segment, with one cycle of latency. `display` only reads."""

    display: EntryPort
    draw: EntryPort

    def __init__(self, segments: int, *, first_slot: int) -> None:
        self._segments = segments
        self.first_entry = ENTRY.const({"slots": [first_slot] * FRAMES})
        super().__init__({"display": In(entry_port(segments)), "draw": In(entry_port(segments))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = memory.Memory(
            shape=ENTRY.size,
            depth=self._segments,
            init=[self.first_entry.as_bits()] * self._segments,
        )
        display, draw = self.display, self.draw
        write = ram.write_port()
        # With one address, and never both enabled, these two share a port of the block RAM.
        for_draw = ram.read_port()
        for_display = ram.read_port(transparent_for=[write])
        writing = Signal()
        m.d.comb += [
            writing.eq(draw.enable & draw.write),
            write.addr.eq(draw.segment),
            write.data.eq(draw.new),
            write.en.eq(writing),
            for_draw.addr.eq(draw.segment),
            for_draw.en.eq(draw.enable & ~writing),
            draw.entry.eq(for_draw.data),
            for_display.addr.eq(display.segment),
            for_display.en.eq(display.enable),
            display.entry.eq(for_display.data),
        ]
        return m
