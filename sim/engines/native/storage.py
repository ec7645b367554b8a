"""Registers and memories: what each clock's edge stores."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.engines.bench import RAM_NAME
from rxcard.sim.engines.native.logic import WORD_BITS, Logic, Piece, kind_of, mask


def size_for(width: int) -> int:
    """The bits of the smallest C type that holds so many, or of a word."""
    return next((size for size in (8, 16, 32) if width <= size), WORD_BITS)


@dataclass(frozen=True)
class Ram:
    """A memory, whose contents stay out of the code so that another table costs no compile."""

    depth: int
    width: int
    init: tuple[int, ...]
    """Empty if it starts with zeros."""
    name: str = ""

    @classmethod
    def of(cls, cell: Any) -> "Ram":
        init = cell.init if any(cell.init) else ()
        return cls(cell.depth, cell.width, init, cell.attributes.get(RAM_NAME, ""))

    @property
    def words_per_row(self) -> int:
        return -(-self.width // WORD_BITS)

    def contents(self) -> NDArray[Any]:
        rows = np.zeros((self.depth, self.words_per_row), f"u{size_for(self.width) // 8}")
        for word in range(self.words_per_row if self.init else 0):
            rows[:, word] = [row >> word * WORD_BITS & (1 << WORD_BITS) - 1 for row in self.init]
        return rows


@dataclass(frozen=True)
class Register:
    name: str
    width: int
    following: str
    """Its value after the next edge."""
    init: int = 0


@dataclass
class Domain:
    registers: list[Register] = field(default_factory=list)
    writes: list[str] = field(default_factory=list)
    """Statements that store to memories, once the registers have been updated."""


class Storage:
    """Sorts a netlist's registers and memories by clock. `stored` has the C++ that reads each."""

    def __init__(self, logic: Logic, clocks: list[int]) -> None:
        self._logic = logic
        self._clocks = clocks
        self.domains = [Domain() for _ in clocks]
        self.stored: dict[Piece, str] = {}
        self.async_resets: list[str] = []
        cells = list(enumerate(logic.cells))
        self.rams = {n: Ram.of(cell) for n, cell in cells if kind_of(cell) == "Memory"}
        add = {
            "FlipFlop": self._add_flip_flop,
            "SyncReadPort": self._add_read_port,
            "SyncWritePort": self._add_write_port,
        }
        for index, cell in cells:
            if kind_of(cell) in add and cell.clk not in (0, 1):
                if cell.clk not in clocks or cell.clk_edge != "pos":
                    raise NotImplementedError(
                        "only the rising edges of a bench's clocks can be used"
                    )
                add[kind_of(cell)](index, cell)
            elif kind_of(cell) in add:
                for piece in logic.pieces(index):
                    self.stored[piece] = f"{_bits(getattr(cell, 'init', 0), piece):#x}ull"

    def read(self, port: Any, first: int) -> str:
        """The word of a port's row that begins at bit `first`."""
        address, depth = self._logic.word(port.addr), self.rams[port.memory].depth
        row = f"u64({self._place(port.memory, address, first)})"
        return row if depth >> len(port.addr) else f"({address} < {depth} ? {row} : 0ull)"

    def _place(self, memory: int, address: str, first: int) -> str:
        ram, number = self.rams[memory], list(self.rams).index(memory)
        word = f"{address} * {ram.words_per_row} + {first // WORD_BITS}"
        return f"((u{size_for(ram.width)} *)rams[{number}])[{word}]"

    def _register(self, cell: Any, name: str, width: int, following: str, init: int = 0) -> str:
        number = self._clocks.index(cell.clk)
        self.domains[number].registers.append(Register(name, width, following, init))
        return f"s.d{number}.{name}"

    def _add_flip_flop(self, index: int, cell: Any) -> None:
        for piece in self._logic.pieces(index):
            _, first, end = piece
            following, init = self._logic.word(cell.data[first:end]), _bits(cell.init, piece)
            place = self._register(cell, f"r{index}_{first}", end - first, following, init)
            self.stored[piece] = f"u64({place})"
            if cell.arst != 0:
                self.async_resets.append(
                    f"if ({self._logic.word((cell.arst,))}) {place} = {init}u;"
                )

    def _add_read_port(self, index: int, cell: Any) -> None:
        word = self._logic.word
        for piece in self._logic.pieces(index):
            _, first, end = piece
            row = self.read(cell, first)
            for write in (self._logic.cells[number] for number in cell.transparent_for):
                is_hit = f"u64({word(write.addr)} == {word(cell.addr)})"
                bits = f"(-{is_hit} & {word(write.en[first:end])})"
                row = f"({row} & ~{bits} | {word(write.data[first:end])} & {bits})"
            following = f"({word((cell.en,))} ? {row} : {{{index}_{first}_{end}}})"
            place = self._register(cell, f"r{index}_{first}", end - first, following)
            self.stored[piece] = f"u64({place})"

    def _add_write_port(self, index: int, cell: Any) -> None:
        word, ram = self._logic.word, self.rams[cell.memory]
        address = self._register(cell, f"address{index}", len(cell.addr), word(cell.addr))
        for first in range(0, ram.width, WORD_BITS):
            enables, data = (nets[first : first + WORD_BITS] for nets in (cell.en, cell.data))
            bits = self._register(cell, f"bits{index}_{first}", len(data), word(enables))
            value = self._register(cell, f"data{index}_{first}", len(data), word(data))
            place = self._place(cell.memory, f"u64({address})", first)
            kept = f"{place} & ({bits} ^ {mask(len(data))})"
            self.domains[self._clocks.index(cell.clk)].writes.append(
                f"if ({bits} && {address} < {ram.depth}) {place} = {kept} | {value} & {bits};"
            )


def _bits(value: int, piece: Piece) -> int:
    _, first, end = piece
    return value >> first & (1 << end - first) - 1
