"""Registers and memories: what each clock's edge stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.engines.bench import RAM_NAME
from rxcard.sim.engines.native.logic import (
    WORD_BITS,
    ZERO,
    Logic,
    Piece,
    choice,
    kind_of,
    literal,
    mask,
    placeholder,
    size_for,
)

_CLOCKED = ("FlipFlop", "SyncReadPort", "SyncWritePort")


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
    clock: int
    following: str
    """Its value after the next edge."""
    init: int = 0
    async_reset: str = ZERO


@dataclass(frozen=True)
class RamWrite:
    """A store to a memory, which is made from registers once the edge has updated them."""

    clock: int
    memory: Piece
    condition: str
    statement: str


class Storage:
    """A netlist's registers and memories. `inputs` are the pieces that the bench plays."""

    def __init__(self, logic: Logic, clocks: list[int], inputs: list[Piece]) -> None:
        self._logic = logic
        self.registers: dict[Piece, Register] = {}
        self.writes: list[RamWrite] = []
        cells = list(enumerate(logic.cells))
        self.memories = [(n, 0, 0) for n, cell in cells if kind_of(cell) == "Memory"]
        clocked = [(n, cell) for n, cell in cells if kind_of(cell) in _CLOCKED]

        leaves = dict.fromkeys(logic.pieces(0), ZERO) | {p: placeholder(p) for p in inputs}
        for index, cell in clocked:
            for piece in logic.pieces(index):
                still = literal(_bits(getattr(cell, "init", 0), piece))
                leaves[piece] = still if cell.clk in (0, 1) else placeholder(piece)
        logic.start_from(leaves)

        adders = (self._add_flip_flop, self._add_read_port, self._add_write_port)
        for index, cell in clocked:
            if cell.clk in (0, 1):
                continue
            if cell.clk not in clocks or cell.clk_edge != "pos":
                raise NotImplementedError("only the rising edges of a bench's clocks can be used")
            adders[_CLOCKED.index(kind_of(cell))](index, cell, clocks.index(cell.clk))

    def _add_flip_flop(self, index: int, cell: Any, clock: int) -> None:
        word = self._logic.word
        for piece in self._logic.pieces(index):
            _, first, end = piece
            following, init = word(cell.data[first:end]), _bits(cell.init, piece)
            self.registers[piece] = Register(clock, following, init, word((cell.arst,)))

    def _add_read_port(self, index: int, cell: Any, clock: int) -> None:
        word = self._logic.word
        for piece in self._logic.pieces(index):
            _, first, end = piece
            row = self._logic.read(cell, first, end)
            for write in (self._logic.cells[number] for number in cell.transparent_for):
                is_hit = f"u64({word(write.addr)} == {word(cell.addr)})"
                bits = f"(-{is_hit} & {word(write.en[first:end])})"
                row = f"({row} & ~{bits} | {word(write.data[first:end])} & {bits})"
            following = choice(word((cell.en,)), row, placeholder(piece))
            self.registers[piece] = Register(clock, following)

    def _add_write_port(self, index: int, cell: Any, clock: int) -> None:
        word, memory = self._logic.word, self._logic.cells[cell.memory]
        for first in range(0, memory.width, WORD_BITS):
            enables, data = (nets[first : first + WORD_BITS] for nets in (cell.en, cell.data))
            # The port has no outputs, so its pieces are free to name these three registers.
            pieces = [(index, first, number) for number in range(3)]
            bits, address, value = map(placeholder, pieces)
            enabled = word(enables)
            held = [choice(enabled, word(cell.addr), address), choice(enabled, word(data), value)]
            for piece, following in zip(pieces, [enabled, *held], strict=True):
                self.registers[piece] = Register(clock, following)
            row = self._logic.row(cell.memory, address, first)
            statement = f"{row} = {row} & ({bits} ^ {mask(len(data))}) | {value} & {bits};"
            condition = f"{bits} && {address} < {memory.depth}"
            self.writes.append(RamWrite(clock, (cell.memory, 0, 0), condition, statement))


def _bits(value: int, piece: Piece) -> int:
    _, first, end = piece
    return value >> first & (1 << end - first) - 1
