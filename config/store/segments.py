"""How a live store cuts a frame into the pieces that frames can share."""

from dataclasses import dataclass

ENTRY_BITS = 7
"""What the store keeps for each segment."""

SHORTEST = 32
"""It divides the 480 pixels of a DDP packet, so that one left out costs no copying."""


@dataclass(frozen=True)
class Segments:
    """Runs of `length` addresses, a power of two. Where rows are padded, none spans two rows."""

    length: int
    width: int
    height: int
    stride: int

    @property
    def bits(self) -> int:
        return self.length.bit_length() - 1

    @property
    def count(self) -> int:
        return -(-self.stride * self.height // self.length)

    @property
    def tail(self) -> int:
        """The pixels in the last segment of a padded row, or else of the frame."""
        return (self._unbroken - 1) % self.length + 1

    @property
    def tail_place(self) -> int:
        """Which segment that is, going by the low `place_bits` of its number."""
        return (self._unbroken - 1) // self.length

    @property
    def place_bits(self) -> int:
        return self.tail_place.bit_length()

    @property
    def _unbroken(self) -> int:
        return self.width * self.height if self.stride == self.width else self.width
