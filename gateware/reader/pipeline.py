"""A pipeline of named values, which has registers only where its tables need them."""

from collections.abc import Mapping

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import memory

from rxcard.config.plan.lookup import Lookup
from rxcard.gateware.tables import choose


class Pipeline:
    """Logic in `m`. `valid` and `values` are those of its latest stage; all move on `advance`."""

    def __init__(
        self, m: Module, advance: Value, valid: Value, values: Mapping[str, Value]
    ) -> None:
        self._m = m
        self._advance = advance
        self.valid: Value = valid
        self.values: dict[str, Value] = dict(values)

    def register(self) -> None:
        """Add a stage. Synthesis drops the registers of values that nothing goes on to use."""
        self.valid = self._held(self.valid, "valid", reset_less=False)
        self.values = {name: self._held(value, name) for name, value in self.values.items()}

    def look_up(self, **tables: Lookup) -> None:
        """Add the entry of each table to `values`. If all of them are wires, it takes no stage."""
        indices = {name: self._index(table) for name, table in tables.items()}
        has_roms = any(table.rom_bits for table in tables.values())
        if has_roms:
            self.register()
        for name, table in tables.items():
            bits: list[Value] = [Const(0, 1)] * table.width
            index = self._index(table)
            for bit, (constant, mask) in table.parities.items():
                bits[bit] = (index & mask).xor() ^ constant
            if table.rom_bits:
                word = self._read(name, table, indices[name])
                for place, bit in enumerate(table.rom_bits):
                    bits[bit] = word[place]
            self.values[name] = Cat(bits)

    def _index(self, table: Lookup) -> Value:
        return Cat(self.values[axis] for axis in table.axes)

    def _read(self, name: str, table: Lookup, index: Value) -> Value:
        if not table.needs_block_ram:
            return self._held(choose(table.rom, index), name)
        self._m.submodules[name] = rom = memory.Memory(
            shape=len(table.rom_bits), depth=len(table.rom), init=table.rom
        )
        port = rom.read_port()
        self._m.d.comb += [port.addr.eq(index), port.en.eq(self._advance)]
        return port.data

    def _held(self, value: Value, name: str, reset_less: bool = True) -> Signal:
        held = Signal(len(value), name=name, reset_less=reset_less)
        with self._m.If(self._advance):
            self._m.d.sync += held.eq(value)
        return held
