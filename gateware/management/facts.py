"""What a card says of itself: the header of each answer, and the body of a HELLO's."""

from collections.abc import Sequence
from importlib import metadata
from itertools import chain
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.inputs import LONGEST_NAME_BYTES
from rxcard.gateware.counters import bytes_of
from rxcard.gateware.management.interface import NETWORK_STATE
from rxcard.gateware.parameters import LoadedTable, block_read
from rxcard.gateware.streams import delayed
from rxcard.planner.universal.configuration import FINGERPRINT_BYTES, CardParameters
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
_FINGERPRINT_AT = 48
_NAME_AT = ORDER_HEADER.size + HELLO_BODY.size - LONGEST_NAME_BYTES
_IS_LIVE = 1 << 8

FACTS_PORT = wiring.Signature(
    {"index": Out(8), "answering": Out(1), "outcome": Out(3), "byte": In(8)}
)
"""The orders' view. `byte` follows `index` by two cycles.

Unless it is `answering`, the header is the one that an order should have. Its operation and length
are undefined, and its address is the running image's ID.
"""


class CardFacts(wiring.Component):
    """Picks one byte of a HELLO's answer. All that is not live lies in a block RAM.

    Members
    -------
    image_id_byte: the byte that the low bits of `port.index` pick, in the same cycle.
    nonce_byte: likewise, a cycle later.
    """

    port: Any
    card: Signal
    flags: Signal
    nonce_byte: Signal
    image_id_byte: Signal
    network: Any

    def __init__(self, parameters: CardParameters[Any], board: str, layout: int) -> None:
        self._parameters, self._board, self._layout = parameters, board, layout
        members = {"port": In(FACTS_PORT), "card": In(48), "network": In(NETWORK_STATE)}
        super().__init__(members | dict.fromkeys(("flags", "nonce_byte", "image_id_byte"), In(8)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, network = self.port, self.network
        image_id = [self.image_id_byte] * len(ADDRESS)
        entries = [
            *bytes(len(MARK) + len(OPERATION)),
            port.outcome,
            *bytes_of(self.card),
            *bytes(len(LENGTH)),
            *image_id,
            *[None] * len(NONCE),
            MANAGEMENT_VERSION,
            self.flags,
            network.source,
            network.prefix,
            *bytes_of(Cat(network.control_port, network.mac, network.ip)),
            *self._layout.to_bytes(4),
            *image_id,
            *bytes(FINGERPRINT_BYTES + 4),
            *_text(self._board, _BOARD_BYTES),
            *_text(metadata.version("rxcard"), _VERSION_BYTES),
        ]
        assert len(entries) == _NAME_AT
        live = _tree([entry if isinstance(entry, Value) else None for entry in entries], port.index)
        row = self._add_ram(m, [entry if isinstance(entry, int) else _IS_LIVE for entry in entries])
        live = Mux(delayed(m, port.index.matches(*NONCE)), self.nonce_byte, delayed(m, live))
        m.d.sync += port.byte.eq(Mux(row[8], live, row[:8]))
        return m

    def _add_ram(self, m: Module, rows: list[int]) -> Value:
        """The row for the last index.

        Orders and answers have a page each, and so have cards with a wall and without one. The last
        of the four gets the wall's fingerprint and name.
        """
        port, given = self.port, self._parameters
        size, marks = 1 << len(port.index), (ORDER_MARK, ANSWER_MARK)
        pages = [[*mark, *rows[len(MARK) :], *bytes(size - len(rows))] for mark in marks]
        m.submodules.ram = ram = memory.Memory(
            shape=9, depth=4 * size, init=[*chain(*pages)] * 2, attrs={"ram_style": "block"}
        )
        name: LoadedTable = given.name
        write, fingerprint = ram.write_port(), given.fingerprint
        place = Mux(name.writing, name.index + _NAME_AT, fingerprint.index | _FINGERPRINT_AT)
        m.d.comb += [
            write.en.eq(name.writing | fingerprint.writing),
            write.addr.eq(place | 3 * size),
            write.data.eq(name.row),  # All tables share the one row.
        ]
        return block_read(m, ram, Cat(port.index, port.answering, given.has_wall))


def _text(text: str, size: int) -> bytes:
    return text.encode()[:size].ljust(size, b"\0")


def _tree(entries: Sequence[Value | None], index: Value) -> Any:
    """`entries[index]`, with no logic for those that are None, or past the end."""
    for bit in index:
        pairs = zip(entries[::2], [*entries[1::2], None], strict=False)
        entries = [
            odd if even is None else even if odd is None or odd is even else Mux(bit, odd, even)
            for even, odd in pairs
        ]
    return entries[0]
