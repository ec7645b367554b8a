"""The addresses of a wall that is cut into blocks. planner/store/blocks.py has the layout."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.counters import Parameter, is_less
from rxcard.gateware.store.interface import WriteAction, write_signature
from rxcard.gateware.store.scan_out import LookupPipeline
from rxcard.gateware.streams import has_room, local_stream, skid_buffer
from rxcard.planner.capacity import LARGEST_WINDOW
from rxcard.planner.store.blocks import BLOCK_BITS, BLOCK_X_BITS, BLOCK_Y_BITS, SPREAD_BITS
from rxcard.planner.store.choice import StorePlan
from rxcard.planner.store.parameters import FrameParameters
from rxcard.planner.target import Sdram


def add_address(pipeline: LookupPipeline, frame: FrameParameters[Parameter]) -> None:
    """Make "address" of "x" and "y", which come from registers, in a stage and a sum after it."""
    x, y = pipeline.values["x"], pipeline.values["y"]
    span = SPREAD_BITS + BLOCK_Y_BITS
    pipeline.values["y"] = Mux(frame.spread, Cat(y[SPREAD_BITS:span], y[:SPREAD_BITS], y[span:]), y)
    pipeline.values["column"] = (x[BLOCK_X_BITS:] * frame.bands)[:BLOCK_BITS]
    pipeline.register()

    x, y = pipeline.values["x"], pipeline.values["y"]
    block = (pipeline.values["column"] + y[BLOCK_Y_BITS:])[:BLOCK_BITS]
    pipeline.values["address"] = Cat(x[:BLOCK_X_BITS], y[:BLOCK_Y_BITS], block)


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
    """Moves each write from the wall to the `capacity`'s column of segments, in three cycles.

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
        write = local_stream(self.i.payload.shape(), "write")
        skid_buffer(m, self.i, write)
        m.d.comb += write.ready.eq(has_room(self.o))

        frame, moved = self._frame, self.o.payload
        values = {str(name): Value.cast(write.payload[name]) for name, _ in write.payload.shape()}
        is_outside = is_less(Value.cast(frame.last_x), values["x"]) | is_less(
            Value.cast(frame.last_y), values["y"]
        )
        is_dropped = is_outside & (write.payload.action == WriteAction.PIXEL)
        pipeline = LookupPipeline(m, write.ready, write.valid & ~is_dropped, values)
        add_address(pipeline, frame)
        pipeline.register()

        values = pipeline.values
        m.d.comb += [
            self.o.valid.eq(pipeline.valid),
            moved.color.eq(values["color"]),
            Cat(moved.x, moved.y).eq(values["address"]),
            Value.cast(moved.action).eq(values["action"]),
        ]
        return m
