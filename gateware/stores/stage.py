"""The pipeline step that the stores share."""

from amaranth import Module, Value
from amaranth.lib import stream


def register(m: Module, source: stream.Interface, sink: stream.Interface) -> None:
    """Drive `sink` from registers that `source` loads. A stall passes straight through."""
    m.d.comb += source.ready.eq(has_room(sink))
    with m.If(source.ready):
        m.d.sync += [sink.valid.eq(source.valid), sink.payload.eq(source.payload)]


def has_room(registered: stream.Interface) -> Value:
    """Whether the registers behind a stream may be loaded in this cycle."""
    return registered.ready | ~registered.valid
