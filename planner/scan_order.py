"""The scan order: which address of the frame store each bit on each connector comes from.

One table of all addresses would be as large as the wall. So an address is the sum of three small
tables, and each of those is reduced further: to the counters that it depends on, and to plain wires
or XORs for the bits that allow it. A straight panel needs no ROM at all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rxcard.config.layout.placement import Layout, Placement
from rxcard.planner.store.tiles import Counters, ScanLine
from rxcard.planner.target import Target

LOGIC_DEPTH = 64
LOGIC_BITS = 256
"""A ROM that is both deeper and larger goes into block RAM."""


@dataclass(frozen=True)
class LookupTable:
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
        """The entries that the card reads for arrays of counter values, don't-cares included."""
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


def make_lookup(axes: Sequence[str], values: ArrayLike, cares: ArrayLike = True) -> LookupTable:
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
    return LookupTable(
        tuple(kept), tuple(widths), used_bits, parities, rom_bits, tuple(rom.tolist())
    )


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


_PANEL_AXES = ("chain", "panel")
_WIRING_AXES = ("turn", "lane", "line", "chip", "slot")


@dataclass(frozen=True)
class ScanPlan:
    """What scan-out's address generator is built from. An address is `origin + across + along`.

    `panel` counts from the far end of the longest chain, or on a DMX line from the card. `chip`
    counts within the panel, and `slot` within the chip.

        table        indexed by                  gives
        origin       chain, panel                the panel's lowest address
        turn         chain, panel                which rotation and mirroring it has
        style        chain, panel                its index into `ColorPlan.styles`
        absent       chain, panel                whether the chain is too short to have this panel
        across       turn, lane, line            from the origin to that lane's part of the line
        along        those, and chip and slot    from there to the pixel
        unconnected  lane, line, chip, slot      whether the output leads to no LED
    """

    counters: Counters
    lines: int
    stride: int
    addresses: int
    origin: LookupTable
    turn: LookupTable
    style: LookupTable
    absent: LookupTable
    across: LookupTable
    along: LookupTable
    unconnected: LookupTable
    slot_offset: int = 0
    """The tables are read this many slots ahead of the counters, into the next line."""

    @property
    def has_dark_outputs(self) -> bool:
        return bool(self.absent.used_bits or self.unconnected.used_bits)

    def line(self, line: int = 0) -> ScanLine:
        """Where the card reads for one line. It reads somewhere for dark outputs too."""
        x, y, _ = self._reads([line])
        return ScanLine(self.counters, x[0], y[0], self.style.width + self.has_dark_outputs)

    def universal_lines(self) -> list[ScanLine]:
        """Every line, as a universal card reads it: for a dark output, the pixel before."""
        lines = zip(*self._reads(range(self.lines)), strict=True)
        return [ScanLine(self.counters, x, y, repeats=dark) for x, y, dark in lines]

    def _reads(self, lines: Sequence[int]) -> list[np.ndarray]:
        """The x, the y and whether it is dark, by line and output."""
        names, radices = zip(("line", len(lines)), *self.counters, strict=True)
        values = dict(zip(names, np.indices(radices, sparse=True), strict=True))
        values |= {"line": np.take(lines, values["line"]), "turn": self.turn.at(values)}
        carry, values["slot"] = np.divmod(
            values["slot"] + self.slot_offset, dict(self.counters)["slot"]
        )
        values["line"] = (values["line"] + carry) % self.lines
        address = self.origin.at(values) + self.across.at(values) + self.along.at(values)
        y, x = np.divmod(address % 2 ** (self.addresses - 1).bit_length(), self.stride)
        dark = (self.absent.at(values) | self.unconnected.at(values)) > 0
        return [np.broadcast_to(each, radices).reshape(len(lines), -1) for each in (x, y, dark)]

    def block_rams(self, target: Target) -> int:
        tables = [table for table in vars(self).values() if isinstance(table, LookupTable)]
        deep = [table for table in tables if table.needs_block_ram]
        return sum(target.block_rams_for(len(table.rom), len(table.rom_bits)) for table in deep)


def plan_scan(
    layout: Layout,
    order: Sequence[str],
    stride: int,
    styles: Sequence[Sequence[int]],
    slot_offset: int = 0,
) -> ScanPlan:
    """`styles` holds, for each panel of each chain, a number that travels with its pixels."""
    wiring = layout.wiring
    longest = max(len(chain.panels) for chain in layout.chains)
    radices = {
        "chain": len(layout.chains),
        "panel": longest,
        "lane": wiring.lanes,
        "chip": wiring.outputs // wiring.outputs_per_chip,
        "slot": wiring.outputs_per_chip,
    }
    connected = wiring.x >= 0
    turns: dict[tuple[int, bool], int] = {}
    across, along, corners = [], [], []
    origin, turn, style = np.zeros((3, len(layout.chains), longest), dtype=np.int64)
    present = np.zeros(origin.shape, dtype=bool)
    for number, chain in enumerate(layout.chains):
        for index, panel in enumerate(chain.panels):
            if (panel.rotate, panel.mirror) not in turns:
                turns[panel.rotate, panel.mirror] = len(turns)
                for parts, part in zip(
                    (corners, across, along), _split(layout, panel, stride), strict=True
                ):
                    parts.append(part)
            place = number, index if wiring.is_dmx else longest - 1 - index
            present[place], style[place] = True, styles[number][index]
            turn[place] = turns[panel.rotate, panel.mirror]
            origin[place] = panel.y * stride + panel.x + corners[turn[place]]

    by_chip = (-1, wiring.lanes, wiring.scan, radices["chip"], radices["slot"])
    addresses = stride * layout.height
    return ScanPlan(
        counters=tuple((name, radices[name]) for name in order),
        lines=wiring.scan,
        stride=stride,
        addresses=addresses,
        origin=make_lookup(_PANEL_AXES, origin % 2 ** (addresses - 1).bit_length(), present),
        turn=make_lookup(_PANEL_AXES, turn, present),
        style=make_lookup(_PANEL_AXES, style, present),
        absent=make_lookup(_PANEL_AXES, ~present),
        across=make_lookup(_WIRING_AXES[:3], across),
        along=make_lookup(_WIRING_AXES, np.reshape(along, by_chip), connected.reshape(by_chip)),
        unconnected=make_lookup(_WIRING_AXES[1:], ~connected.reshape(by_chip[1:])),
        slot_offset=slot_offset,
    )


def _split(layout: Layout, panel: Placement, stride: int) -> tuple[int, np.ndarray, np.ndarray]:
    """A turned panel's addresses as a constant, a part by lane and line, and the rest.

    On every known wiring the rest depends on the position alone, which keeps its table small.
    """
    wiring = layout.wiring
    x, y = replace(panel, x=0, y=0).to_wall(wiring.x, wiring.y)
    address = (y * stride + x).astype(np.int64)
    starts = np.where(wiring.x >= 0, address, address.max()).min(axis=2)
    return int(starts.min()), starts - starts.min(), address - starts[..., None]
