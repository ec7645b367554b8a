"""A universal card's parameters: the registers and RAMs that a configuration fills.

planner/parameters.py says how they are declared. A component reads a table through `table_memory`
or `look_up`, and so is the same for a fixed build's constants.
"""

from collections.abc import Collection, Sequence
from typing import Any, Generic, TypeVar

from amaranth import Cat, Module, Shape, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In

from rxcard.gateware.counters import Parameter, choose
from rxcard.gateware.streams import delayed
from rxcard.planner.parameters import RECORD_HEADER, WORD_BITS, Declaration, Item, Parameters, Rows

ParametersT = TypeVar("ParametersT", bound=Parameters)
LOAD_CYCLES = 4
"""From a configuration's last word until every parameter has its value."""


class LoadedTable:
    """Stands for a table's rows on a universal card. Whoever reads it adds the RAM.

    While `writing` is high, `row` is the row at `index`. That happens in the card's core clock,
    while the reader is in reset.
    """

    def __init__(self, name: str, declaration: Declaration, index: Value, row: Value) -> None:
        assert declaration.depth
        self.depth = declaration.depth
        self.layout = data.StructLayout(dict(declaration.columns))
        self.writing = Signal(name=f"{name}_writing")
        self.index = index[: (self.depth - 1).bit_length()]
        self.row = row[: declaration.bits]


def table_memory(m: Module, name: str, rows: Rows, **options: Any) -> memory.Memory:
    """Add the ROM or the RAM that holds a table of plain numbers. The caller adds read ports."""
    if not isinstance(rows, LoadedTable):
        options = {"shape": max(rows).bit_length(), "depth": len(rows)} | options
        m.submodules[name] = rom = memory.Memory(init=rows, **options)
        return rom
    options |= {"shape": len(rows.row), "depth": rows.depth}
    m.submodules[name] = ram = memory.Memory(init=[], **options)
    write = ram.write_port()
    m.d.comb += [write.en.eq(rows.writing), write.addr.eq(rows.index), write.data.eq(rows.row)]
    return ram


def block_read(m: Module, ram: memory.Memory, address: ValueLike, enable: ValueLike = 1) -> Value:
    """A block RAM's row, a cycle later. While that row is written, it may read as anything.

    A clocked read port promises the old row, for which an ECP5 needs a LUT and three flip-flops a
    bit. Yosys takes the attribute only where it has itself moved the register into the RAM.
    """
    ram.attrs["no_rw_check"] = 1  # pyright: ignore[reportArgumentType]
    read = ram.read_port(domain="comb")
    row = Signal.like(read.data, reset_less=True)
    m.d.comb += read.addr.eq(address)
    with m.If(enable):
        m.d.sync += row.eq(read.data)
    return row


def look_up(m: Module, name: str, rows: Rows, index: ValueLike) -> Value:
    """A short table's row in the same cycle: from logic or LUT RAM. Use it outside any `If`."""
    if not isinstance(rows, LoadedTable):
        return choose(rows, index)
    read = table_memory(m, name, rows).read_port(domain="comb")
    m.d.comb += read.addr.eq(index)
    return read.data


def columns_at(
    m: Module, name: str, rows: Rows, index: ValueLike
) -> dict[str, Sequence[Parameter]]:
    """A short table's columns, for `choose` or `Timer.start` with the same index.

    A constant column has all its entries. That of a RAM has only the one at `index`. A table of
    plain numbers has the one column "".
    """
    if isinstance(rows, LoadedTable):
        row = look_up(m, name, rows, index)
        return {str(column): [row[at.offset :][: at.width]] for column, at in rows.layout}
    if isinstance(rows[0], int):
        return {"": rows}
    return {column: [int(row[column]) for row in rows] for column in rows[0]}


def depth_of(rows: Rows) -> int:
    """The most rows that a table can have."""
    return rows.depth if isinstance(rows, LoadedTable) else len(rows)


def largest_in(rows: Rows, column: str = "") -> int:
    """The most that an entry of a column can be."""
    if isinstance(rows, LoadedTable):
        return (1 << rows.layout[column].width) - 1
    return max(int(row[column] if column else row) for row in rows)


class ParameterFile(wiring.Component, Generic[ParametersT]):
    """Reads the records of `Parameters.words`, at up to a word a cycle.

    `parameters` is like `blank`, with a register for each number and a `LoadedTable` for each
    table. A reset gives the numbers their blank values, and must come before each configuration.
    It spares the groups in `unreset`: an ECP5's tile has one reset, so each one hinders placing.
    """

    words: stream.Interface

    def __init__(self, blank: ParametersT, *, unreset: Collection[str] = ()) -> None:
        self._unreset = unreset
        super().__init__({"words": In(stream.Signature(WORD_BITS, always_ready=True))})
        items = list(blank.items())
        widest = max(item.declaration.row_words for item in items)
        self._row = Signal(widest * WORD_BITS, reset_less=True)
        self._index = Signal(RECORD_HEADER["rows"], reset_less=True)
        self.parameters = blank.with_values(map(self._holder, items))

    def _holder(self, item: Item) -> Signal | LoadedTable:
        name, declaration = item.name.replace(".", "_"), item.declaration
        if declaration.depth:
            return LoadedTable(name, declaration, self._index, self._row)
        shape, group = Shape(declaration.bits, declaration.signed), item.name.partition(".")[0]
        return Signal(
            shape, init=declaration.packed(item.value), name=name, reset_less=group in self._unreset
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout = data.StructLayout(RECORD_HEADER)
        header = Signal(layout, reset_less=True)
        word = delayed(m, self.words.payload)
        arrives = Signal()
        in_record = Signal()
        place = Signal.like(header.more_words)
        rows_begun = Signal.like(header.rows)
        is_last_row = Signal()
        row_ends = arrives & in_record & (place == header.more_words)
        m.d.sync += arrives.eq(self.words.valid)
        with m.If(arrives & ~in_record):
            m.d.sync += [header.eq(word), in_record.eq(1), rows_begun.eq(1)]
            m.d.sync += is_last_row.eq(layout(word).rows == 1)
        with m.Elif(arrives):
            m.d.sync += [self._row.eq(Cat(word, self._row)), place.eq(place + 1)]
        with m.If(row_ends):
            m.d.sync += [
                place.eq(0),
                self._index.eq(rows_begun - 1),
                rows_begun.eq(rows_begun + 1),
                is_last_row.eq(rows_begun + 1 == header.rows),
                in_record.eq(~is_last_row),
            ]

        # The item is decoded in two halves, so that each parameter costs one small gate.
        items = list(self.parameters.items())
        low = Signal(16)
        high = Signal(-(-len(items) // len(low)))
        m.d.sync += [
            low.eq(Cat(row_ends & (header.item[:4] == n) for n in range(len(low)))),
            high.eq(Cat(header.item[4:] == n for n in range(len(high)))),
        ]
        for number, (_, _, holder) in enumerate(items):
            writing = low[number % len(low)] & high[number // len(low)]
            if isinstance(holder, LoadedTable):
                m.d.comb += holder.writing.eq(writing)
            else:
                with m.If(writing):
                    m.d.sync += holder.eq(self._row)
        return m
