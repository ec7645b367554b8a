"""What an order may ask: the lengths, addresses and moments that each operation allows."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data

from rxcard.gateware.streams import delayed
from rxcard.planner.capacity import BLOCK_BYTES, PAGE_BYTES, SECTOR_BYTES, FlashMap
from rxcard.planner.probe import MOST_WORDS, Request
from rxcard.planner.universal.management import MOST_DATA_BYTES, Operation

OPERATIONS = data.StructLayout({operation.name: 1 for operation in Operation})
"""One-hot. An unknown operation has no bit."""
TAKING_DATA = Operation.STAGE, Operation.PROGRAM, Operation.PROBE_WORDS
GIVING_DATA = Operation.RECALL, Operation.READ, Operation.PROBE
USING_FLASH = Operation.READ, Operation.ERASE_SECTOR, Operation.ERASE_BLOCK, Operation.PROGRAM


class Fields:
    """The header of the order in hand. It is complete long before the order is judged."""

    def __init__(self) -> None:
        self.operation = Signal(OPERATIONS, reset_less=True)
        self.length = Signal(16, reset_less=True)
        self.address = Signal(32, reset_less=True)

    def asks(self, *operations: Operation) -> Value:
        return Cat(self.operation[operation.name] for operation in operations).any()


def is_allowed(
    m: Module,
    order: Fields,
    places: FlashMap,
    *,
    configured: Value,
    on_trial: Value,
    is_running: Value,
    playing: Value,
) -> Value:
    """Whether the order is within bounds, four cycles after its header.

    `is_running`: its address is the running image's ID. `playing`: the probe is.
    """
    address, length = order.address, order.length
    units = length[3 : _bits(MOST_DATA_BYTES) + 1]
    # The first and the last 8 bytes. A span is short, so it ends in the same slot or in the next.
    first = address[3 : _bits(places.slot_bytes) + 1]
    last = delayed(m, first + delayed(m, (units - 1)[: len(units) - 1]))

    def stays_in(size: int) -> Value:
        differing = (first ^ last)[_bits(size) - 3 :]
        return ~differing[: max(_bits(2 * MOST_DATA_BYTES) + 1 - _bits(size), 1)].any()

    def is_multiple(size: int) -> Value:
        return address[: _bits(size)] == 0

    is_empty = length == 0
    has_length = delayed(m, (length[:3] == 0) & _is_below(length, MOST_DATA_BYTES + 1))
    is_span = delayed(m, has_length & ~is_empty & is_multiple(8))
    in_image = is_span & _is_below(address, places.slot_bytes) & stays_in(places.slot_bytes)
    is_writable = delayed(m, _is_below(address, places.boot_count))
    sector = address[_bits(SECTOR_BYTES) : _bits(places.size)]
    is_readable = _is_below(address, places.size) & (sector != places.key // SECTOR_BYTES)
    index_bits = MOST_WORDS.bit_length()
    probe_end = delayed(m, address[:index_bits] + Cat(0, units))
    in_probe = _is_below(address, 1 << index_bits) & _is_below(probe_end, MOST_WORDS + 1)
    is_second_load = playing & (address[:8] == Request.LOAD)
    rules = {
        Operation.STAGE: in_image & ~on_trial,
        Operation.APPLY: is_empty & ~on_trial,
        Operation.CONFIRM: is_empty & on_trial & is_running,
        Operation.RECALL: in_image & configured,
        Operation.READ: is_span & delayed(m, is_readable) & stays_in(SECTOR_BYTES),
        Operation.ERASE_SECTOR: is_empty & is_writable & is_multiple(SECTOR_BYTES),
        Operation.ERASE_BLOCK: is_empty & is_writable & is_multiple(BLOCK_BYTES),
        Operation.PROGRAM: is_span & is_writable & stays_in(PAGE_BYTES),
        Operation.PROBE_WORDS: has_length & ~is_empty & in_probe & ~playing,
        Operation.PROBE: has_length & _is_below(address, 256) & ~is_second_load,
    }
    return delayed(m, Cat(order.asks(each) & rule for each, rule in rules.items())).any()


def _bits(size: int) -> int:
    return (size - 1).bit_length()


def _is_below(value: Value, limit: int) -> Value:
    """`value < limit` in plain gates, which for a round limit are far fewer than a carry chain."""
    below: Value | None = None
    for place in range(len(value)):
        if limit >> place & 1:
            below = ~value[place] if below is None else ~value[place] | below
        elif below is not None:
            below = ~value[place] & below
    assert below is not None
    return below
