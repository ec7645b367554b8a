"""The words that a card writes to its chips, and how far a control message may change them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from rxcard.config.chips.detection import DetectionPlan
from rxcard.config.chips.registers import Registers, Triple


@dataclass(frozen=True)
class WordTable:
    """The ordinary registers, which are rewritten continually, and then detection's words."""

    bits: int
    words: tuple[Triple, ...]
    """As they go on the wire, for the R, G and B pins."""
    addresses: tuple[int, ...]
    """The register that each word goes to."""
    free: tuple[int, ...]
    """For each ordinary word, the bits that may change while the card runs."""
    gain: tuple[int, int] | None = None
    """The index and the mask of the field that may fall below its value here, but not rise."""
    mask: tuple[int, int] | None = None
    """The index of the word that hides open LEDs, and the bits to set once they are known."""

    @property
    def ordinary(self) -> int:
        return len(self.free)


def word_table(
    registers: Registers,
    *,
    bits: int,
    locked: Collection[str],
    gain_field: str | None = None,
    detection: DetectionPlan | None = None,
    on_the_wire: Callable[[int, int], int] = lambda address, value: value,
) -> WordTable:
    """`locked` names the fields that set the timing or could raise the current.

    A register's value fills the low bits of its word. Bits in no named field are locked too,
    since nobody knows what they do.
    """
    fields = registers.map.fields
    ordinary = sorted(registers.values.items())
    addresses = [address for address, _ in ordinary]
    free = dict.fromkeys(addresses, 0)
    for name, field in fields.items():
        if name not in locked and name != gain_field:
            free[field.register_address] |= field.mask
    every = [*ordinary, *(detection.words if detection else ())]
    gain = fields[gain_field] if gain_field else None
    return WordTable(
        bits=bits,
        words=tuple(
            (on_the_wire(address, r), on_the_wire(address, g), on_the_wire(address, b))
            for address, (r, g, b) in every
        ),
        addresses=tuple(address for address, _ in every),
        free=tuple(free.values()),
        gain=gain and (addresses.index(gain.register_address), gain.mask),
        mask=detection and (addresses.index(detection.mask[0]), detection.mask[1][0]),
    )
