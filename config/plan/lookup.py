"""Tables that the card looks up by its counters, reduced to wires wherever that is possible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

LOGIC_DEPTH = 64
LOGIC_BITS = 256
"""A ROM that is both deeper and larger goes into block RAM."""


@dataclass(frozen=True)
class Lookup:
    """A table whose index is the counters of `axes`, side by side with the first lowest."""

    axes: tuple[str, ...]
    """Only those that it depends on."""
    axis_bits: tuple[int, ...]
    used_bits: int
    """The output bits that are ever set."""
    parities: dict[int, tuple[int, int]]
    """Output bits that are `constant ^ parity(index & mask)`: wires, inverters and XORs."""
    rom_bits: tuple[int, ...]
    rom: tuple[int, ...]
    """The other output bits, packed."""

    @property
    def width(self) -> int:
        return self.used_bits.bit_length()

    @property
    def needs_block_ram(self) -> bool:
        return len(self.rom) > LOGIC_DEPTH and len(self.rom) * len(self.rom_bits) > LOGIC_BITS

    def at(self, counters: Mapping[str, NDArray[np.int64]]) -> NDArray[np.int64]:
        """What the card finds for arrays of counter values, where nobody cares as well."""
        index = np.zeros_like(next(iter(counters.values())))
        for axis, bits in zip(self.axes[::-1], self.axis_bits[::-1], strict=True):
            index = index << bits | counters[axis]
        entries = np.zeros_like(index)
        for bit, (constant, mask) in self.parities.items():
            ones = sum(index >> n & 1 for n in range(mask.bit_length()) if mask >> n & 1)
            entries |= (ones + constant) % 2 << bit
        words = np.array([*self.rom, 0])[np.minimum(index, len(self.rom))]
        for place, bit in enumerate(self.rom_bits):
            entries |= (words >> place & 1) << bit
        return entries


def make_lookup(axes: Sequence[str], values: ArrayLike, cares: ArrayLike = True) -> Lookup:
    """Reduce a table with a dimension for each of `axes`. Entries outside `cares` may change."""
    table = np.asarray(values, dtype=np.int64)
    care = np.broadcast_to(np.asarray(cares, dtype=bool), table.shape)
    table = np.where(care, table, 0)
    kept = list(axes)
    for axis in reversed(range(table.ndim)):
        merged = table.max(axis=axis, keepdims=True)
        if ((table == merged) | ~care).all():
            table, care = merged.squeeze(axis), np.asarray(care.any(axis=axis))
            del kept[axis]

    widths = [(size - 1).bit_length() for size in table.shape]
    index = np.zeros(table.shape, dtype=np.int64)
    for axis, coordinate in enumerate(np.indices(table.shape, sparse=True)):
        index += coordinate << sum(widths[:axis])
    index, entries = index[care], table[care]

    used_bits = int(np.bitwise_or.reduce(entries))
    bits = [bit for bit in range(used_bits.bit_length()) if used_bits >> bit & 1]
    fits = {bit: _fit_parity(index, entries >> bit & 1, sum(widths)) for bit in bits}
    rom_bits = tuple(bit for bit, fit in fits.items() if fit is None)
    rom = np.zeros(index.max() + 1 if rom_bits else 0, dtype=np.int64)
    for place, bit in enumerate(rom_bits):
        rom[index] |= (entries >> bit & 1) << place
    parities = {bit: fit for bit, fit in fits.items() if fit is not None}
    return Lookup(tuple(kept), tuple(widths), used_bits, parities, rom_bits, tuple(rom.tolist()))


def _fit_parity(
    index: NDArray[np.int64], wanted: NDArray[np.int64], index_bits: int
) -> tuple[int, int] | None:
    """The constant and mask for which `wanted` is a parity of `index`, if there are any."""
    # Gaussian elimination over GF(2). Bit 0 of an equation is its result, and bit 1 the constant.
    equations = index << 2 | 2 | wanted
    pivots = []
    for bit in reversed(range(1, index_bits + 2)):
        has_bit = equations >> bit & 1
        if has_bit.any():
            pivots.append(int(equations[has_bit.argmax()]))
            equations = equations ^ has_bit * pivots[-1]
    if equations.any():
        return None
    solution = 1
    for pivot in reversed(pivots):
        solution |= (pivot & solution).bit_count() % 2 << pivot.bit_length() - 1
    return solution >> 1 & 1, solution >> 2
