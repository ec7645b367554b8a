"""A card's flash, written so that a power cut at any point leaves the old or the new.

A configuration counts if its CRC holds. The new one goes into the slot that is not in use, and the
old one is erased only after that has been read back.

A bitstream counts if it has a preamble. An ECP5 turns to its golden image if it finds none, but may
well stop at a preamble with damaged commands behind it. So the preamble changes only on its own:

    zero the preamble -> erase -> write all else -> read it back -> write the preamble

A cut write can leave weak bits, which read right for a while. So what may have been written last
is never trusted, but written again.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from rxcard.config.errors import InputError, ToolError
from rxcard.config.progress import Progress, ShareDone
from rxcard.host.management.client import ManagementClient
from rxcard.planner.capacity import BLOCK_BYTES, PAGE_BYTES, SECTOR_BYTES, FlashMap
from rxcard.planner.universal.image import IMAGE_HEADER, image_bytes, is_whole
from rxcard.planner.universal.management import MOST_DATA_BYTES, CardFlags, Operation

UNCHANGED = "Nothing was changed."
_ERASED = b"\xff"
_ALIGNMENT = 8

Stages = Callable[[str], ShareDone]
"""Begins a step with this name, and returns what its progress is told to."""


def _untold(share: float) -> None:
    """Progress that goes nowhere."""


def unseen(name: str) -> ShareDone:
    """`Stages` that nobody watches."""
    return _untold


def in_percent(progress: Progress) -> Stages:
    def begin(name: str) -> ShareDone:
        tell_once = cache(progress)
        return lambda share: tell_once(f"{name}: {share:.0%}")

    return begin


class SavedImage(NamedTuple):
    """A whole configuration in one of the two slots."""

    slot: int
    image: bytes

    @property
    def layout(self) -> int:
        return IMAGE_HEADER.unpack_from(self.image)[2]


def saved_images(read: Callable[[int, int], bytes], places: FlashMap) -> list[SavedImage]:
    """The slots that are whole, whatever their layout. `read` takes address and length."""
    found = []
    for slot, address in enumerate(places.slots):
        size = image_bytes(read(address, IMAGE_HEADER.size)) or 0
        if 0 < size <= places.slot_bytes and is_whole(image := read(address, size)):
            found.append(SavedImage(slot, image))
    return found


def first_of_layout(saved: Sequence[SavedImage], *layouts: int) -> SavedImage | None:
    """The one that gateware of the first layout starts with, or else that of the next."""
    return next((each for layout in layouts for each in saved if each.layout == layout), None)


def in_use(saved: Sequence[SavedImage], *layouts: int) -> SavedImage | None:
    """The one to keep. A golden image may be running, which has no use for any of them."""
    return first_of_layout(saved, *layouts) or next(iter(saved), None)


class CardFlash:
    """The flash of a card with a key. Any other card is refused."""

    def __init__(self, client: ManagementClient, places: FlashMap, stages: Stages = unseen) -> None:
        if CardFlags.KEYED not in client.status.flags:
            raise InputError(
                f"the card {client.status} has no key, and so leaves its flash alone",
                remedy=f"`rxcard flash --persist` gives it one. {UNCHANGED}",
            )
        self.places, self._client, self._stages = places, client, stages

    def read(self, address: int, length: int) -> bytes:
        return b"".join(self._pieces(address, length))

    def saved(self) -> list[SavedImage]:
        return saved_images(self.read, self.places)

    def save(self, image: bytes, spared: SavedImage | None) -> None:
        """Make gateware of the image's layout start with it. `spared` stays until that is sure."""
        if len(image) > self.places.slot_bytes:
            raise ValueError(f"an image of {len(image):,} bytes does not fit a slot")
        new = SavedImage(1 - spared.slot if spared else 0, image)
        self._replace(self.places.slots[new.slot], image, self._stages("Saving the configuration"))
        if spared and spared.layout == new.layout and spared.slot < new.slot:
            self._replace(self.places.slots[spared.slot], _ERASED * IMAGE_HEADER.size)

    def write_primary(self, bitstream: bytes, preamble: bytes) -> bool:
        """Returns whether it is new to the card. If not, only its first sector is written again."""
        is_new = not self._holds(0, bitstream, self._stages("Comparing the gateware"))
        if (old_at := self.read(0, SECTOR_BYTES).find(preamble)) >= 0:
            self._write(old_at, bytes(len(preamble)))
        inert = bitstream.replace(preamble, _ERASED * len(preamble), 1)
        self._replace(
            0, inert if is_new else inert[:SECTOR_BYTES], self._stages("Writing the gateware")
        )
        self._write(bitstream.index(preamble), preamble)
        return is_new

    def _replace(self, start: int, data: bytes, done: ShareDone = _untold) -> None:
        """Erase and write, from the start of a block. A block erases as fast as four sectors."""
        for at in range(0, len(data), SECTOR_BYTES):
            done(at / len(data))
            if len(data) - (at - at % BLOCK_BYTES) <= BLOCK_BYTES // 4:
                self._client.ask(Operation.ERASE_SECTOR, start + at)
            elif at % BLOCK_BYTES == 0:
                self._client.ask(Operation.ERASE_BLOCK, start + at)
            self._write(start + at, data[at : at + SECTOR_BYTES])

    def _write(self, address: int, data: bytes) -> None:
        """A protected flash ignores a write and tells of no fault, so it is read back."""
        for start, stop in _spans(address, len(data), PAGE_BYTES):
            page = (
                _ERASED * max(address - start, 0) + data[max(start - address, 0) : stop - address]
            )
            if page.strip(_ERASED):
                self._client.ask(Operation.PROGRAM, start, page.ljust(stop - start, _ERASED))
        if not self._holds(address, data):
            raise ToolError(
                f"the flash of the card {self._client.status} did not take a write at {address:#x}",
                remedy="It is worn, or protected: try `rxcard flash --persist --unprotect`.",
            )

    def _holds(self, address: int, data: bytes, done: ShareDone = _untold) -> bool:
        """It reads no further than the first difference."""
        at = 0
        for piece in self._pieces(address, len(data)):
            if not data.startswith(piece, at):
                return False
            done((at := at + len(piece)) / len(data))
        return True

    def _pieces(self, address: int, length: int) -> Iterator[bytes]:
        for start, stop in _spans(address, length, MOST_DATA_BYTES):
            piece = self._client.ask(Operation.READ, start, length=stop - start)
            yield piece[max(address - start, 0) : address + length - start]


def _spans(address: int, length: int, unit: int) -> Iterator[tuple[int, int]]:
    """Starts and stops that cover these bytes. They are aligned, and each lies within one unit."""
    first, end = address - address % _ALIGNMENT, address + length + -(address + length) % _ALIGNMENT
    for start in range(first - first % unit, end, unit):
        yield max(start, first), min(start + unit, end)
