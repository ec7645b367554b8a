"""The addresses of a wall that is cut into blocks. planner/store/blocks.py has the layout."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.store.scan_out import LookupPipeline
from rxcard.gateware.streams import local_stream, skid_buffer
from rxcard.planner.capacity import LARGEST_WINDOW
from rxcard.planner.store.blocks import BLOCK_BITS, BLOCK_X_BITS, BLOCK_Y_BITS, SPREAD_BITS
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.parameters import FrameParameters
from rxcard.planner.target import Sdram


def add_address(pipeline: LookupPipeline, frame: FrameParameters[Parameter]) -> None:
    """Add two stages, which make "address" of "x" and "y". Those must come from registers."""
    x, y = pipeline.values["x"], pipeline.values["y"]
    span = SPREAD_BITS + BLOCK_Y_BITS
    pipeline.values["y"] = Mux(frame.spread, Cat(y[SPREAD_BITS:span], y[:SPREAD_BITS], y[span:]), y)
    pipeline.values["column"] = (x[BLOCK_X_BITS:] * frame.bands)[:BLOCK_BITS]
    pipeline.register()

    x, y = pipeline.values["x"], pipeline.values["y"]
    block = (pipeline.values["column"] + y[BLOCK_Y_BITS:])[:BLOCK_BITS]
    pipeline.values["address"] = Cat(x[:BLOCK_X_BITS], y[:BLOCK_Y_BITS], block)
    pipeline.register()


def block_word(part: Sdram, exchanged: Parameter, address: Value, slot: Value) -> Value:
    """The word that holds one slot of a pixel. `exchanged` has a bit for each of a tile's y."""
    bits = list(address)
    for n in range(BLOCK_Y_BITS):
        of_x, of_y, is_exchanged = BLOCK_X_BITS - 1 - n, BLOCK_X_BITS + n, Value.cast(exchanged)[n]
        bits[of_x] = Mux(is_exchanged, address[of_y], address[of_x])
        bits[of_y] = Mux(is_exchanged, address[of_x], address[of_y])
    word = Cat(slot, *bits)
    column_bits, bank_bits = (part.columns - 1).bit_length(), (part.banks - 1).bit_length()
    column, tile = word[:column_bits], word[column_bits:]
    bank = Cat(tile[bit::bank_bits].xor() for bit in range(bank_bits))
    return Cat(column, bank, tile[bank_bits:])


class BlockAddresser(wiring.Component):
    """Moves each write from the wall to the `capacity`'s column of segments, in four cycles.

    It drops pixels that lie outside the wall.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self, capacity: StorePlan, frame: FrameParameters[Parameter]) -> None:
        self._frame = frame
        super().__init__(
            {"i": In(write_signature(LARGEST_WINDOW)), "o": Out(write_signature(capacity))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame, write = self._frame, self.i.payload
        moved = local_stream(self.o.payload.shape(), "moved")
        skid_buffer(m, moved, self.o)
        m.d.comb += self.i.ready.eq(moved.ready)

        fields = {str(name): Value.cast(write[name]) for name, _ in write.shape()}
        pipeline = LookupPipeline(m, moved.ready, self.i.valid, fields)
        pipeline.register()
        values = pipeline.values
        is_pixel = values["action"] == WriteAction.PIXEL.value
        pipeline.valid &= ~(
            is_pixel & ((values["x"] > frame.last_x) | (values["y"] > frame.last_y))
        )
        add_address(pipeline, frame)

        values = pipeline.values
        m.d.comb += [
            moved.valid.eq(pipeline.valid),
            moved.payload.color.eq(values["color"]),
            Cat(moved.payload.x, moved.payload.y).eq(values["address"]),
            Value.cast(moved.payload.action).eq(values["action"]),
        ]
        return m
