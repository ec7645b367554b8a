"""What a card says of itself: the header of each answer, and the body of a HELLO's."""

from collections.abc import Sequence
from importlib import metadata
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import LONGEST_NAME_BYTES
from rxcard.gateware.counters import is_less
from rxcard.gateware.management.interface import NETWORK_STATE
from rxcard.gateware.streams import delayed
from rxcard.planner.universal.configuration import CardParameters
from rxcard.planner.universal.management import (
    ANSWER_MARK,
    HELLO_BODY,
    MANAGEMENT_VERSION,
    ORDER_HEADER,
    ORDER_MARK,
)

MARK, OPERATION, CARD = range(2), range(2, 3), range(4, 10)
LENGTH, ADDRESS, NONCE = range(10, 12), range(12, 16), range(16, 24)
"""Where the header's fields lie."""
_BOARD_BYTES, _VERSION_BYTES = 32, 16
_NAME_AT = ORDER_HEADER.size + HELLO_BODY.size - LONGEST_NAME_BYTES

FACTS_PORT = wiring.Signature(
    {"index": Out(8), "answering": Out(1), "outcome": Out(3), "orders": Out(32), "byte": In(8)}
)
"""The orders' view. `byte` follows `index` by two cycles. `orders` is the nonce's low half.

Unless it is `answering`, the header is the one that an order should have. Its operation, length and
address are undefined.
"""


class CardFacts(wiring.Component):
    """Picks one byte of a HELLO's answer. The constants and the name are in a block RAM."""

    port: Any
    card: Signal
    boot_count: Signal
    flags: Signal
    image_id: Signal
    network: Any

    def __init__(self, parameters: CardParameters[Any], board: str, layout: int) -> None:
        self._parameters, self._board, self._layout = parameters, board, layout
        super().__init__(
            {
                "port": In(FACTS_PORT),
                "card": In(48),
                "boot_count": In(32),
                "flags": In(8),
                "image_id": In(32),
                "network": In(NETWORK_STATE),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, network, parameters = self.port, self.network, self._parameters
        marks = (int.from_bytes(mark) for mark in (ANSWER_MARK, ORDER_MARK))
        fields = [
            (Mux(port.answering, *marks), len(MARK)),
            (None, len(OPERATION)),
            (port.outcome, 1),
            (self.card, len(CARD)),
            (None, len(LENGTH) + len(ADDRESS)),
            (Cat(port.orders, self.boot_count), len(NONCE)),
            (MANAGEMENT_VERSION, 1),
            (self.flags, 1),
            (network.source, 1),
            (network.prefix, 1),
            (network.ip, 4),
            (network.mac, 6),
            (network.control_port, 2),
            (self._layout, 4),
            (self.image_id, 4),
            (parameters.fingerprint, 4),
            (0, 4),
            _text(self._board, _BOARD_BYTES),
            _text(metadata.version("rxcard"), _VERSION_BYTES),
        ]
        entries = [_byte(value, n) for value, size in fields for n in reversed(range(size))]
        assert len(entries) == _NAME_AT
        variables = [entry if isinstance(entry, Value) else None for entry in entries]
        variable = delayed(m, _tree(variables, port.index))
        row = self._add_rom(m, entries)
        m.d.sync += port.byte.eq(Mux(row[8], variable, row[:8]))
        return m

    def _add_rom(self, m: Module, entries: Sequence[Value | int | None]) -> Value:
        """The row for the last index: a constant, a letter of the name, or a ninth bit."""
        index, name = self.port.index, self._parameters.name
        rows = [entry if isinstance(entry, int) else 1 << 8 for entry in entries]
        m.submodules.rom = rom = memory.Memory(
            shape=9, depth=1 << len(index), init=rows, attrs={"ram_style": "block"}
        )
        write, read = rom.write_port(), rom.read_port()
        m.d.comb += [write.en.eq(name.writing), write.data.eq(name.row)]
        # With one address, Yosys adds no logic for a read that meets a write.
        address = Mux(name.writing, name.index + _NAME_AT, index)
        m.d.comb += [write.addr.eq(address), read.addr.eq(write.addr)]
        is_past_name = is_less(self._parameters.name_bytes + (_NAME_AT - 1), index)
        return Mux(delayed(m, is_past_name), 0, read.data)


def _text(text: str, size: int) -> tuple[int, int]:
    return int.from_bytes(text.encode()[:size].ljust(size, b"\0")), size


def _byte(value: Value | int | None, place: int) -> Value | int | None:
    if isinstance(value, int):
        return value >> 8 * place & 0xFF
    return None if value is None else value[8 * place : 8 * place + 8]


def _tree(entries: Sequence[Value | None], index: Value) -> Any:
    """`entries[index]`, with no logic for those that are None, or past the end."""
    for bit in index:
        pairs = zip(entries[::2], [*entries[1::2], None], strict=False)
        entries = [
            odd if even is None else even if odd is None else Mux(bit, odd, even)
            for even, odd in pairs
        ]
    return entries[0]
