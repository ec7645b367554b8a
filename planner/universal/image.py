"""A configuration's image: what a host sends a universal card, and what the card keeps in flash.

    | header, 6 words | parameters | start picture | sources | padding | CRC-32 |

Words have 32 bits, highest byte first. The card reads the parameters and the picture. The sources
are the wall file and the files that it names, from which a later rxcard makes the rest anew.
"""

from struct import Struct
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np

from rxcard.config.errors import InputError

IMAGE_MARK = b"rxcf"
IMAGE_FORMAT = 1
IMAGE_HEADER = Struct(">4sIIIII")
"""The mark, the format, the layout, and the words of the whole, the parameters and the picture."""


class ConfigurationImage(NamedTuple):
    """The parts of an image."""

    layout: int
    """Names the board and the meaning of the parameters. A card takes only its own layout."""
    parameters: tuple[int, ...]
    picture: tuple[int, ...] = ()
    """Runs of pixels, row by row: red in the lowest byte, the length less one in the highest."""
    sources: bytes = b""

    def pack(self) -> bytes:
        """The length is a multiple of 8 bytes. The CRC is zlib's, lowest byte first."""
        words = np.array([*self.parameters, *self.picture, len(self.sources)], ">u4")
        body = words.tobytes() + self.sources
        body += bytes(-(len(body) + 4) % 8)
        counts = (IMAGE_HEADER.size + len(body)) // 4 + 1, len(self.parameters), len(self.picture)
        whole = IMAGE_HEADER.pack(IMAGE_MARK, IMAGE_FORMAT, self.layout, *counts) + body
        return whole + crc32(whole).to_bytes(4, "little")

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """`data` may go on past the image's end."""
        size = image_bytes(data)
        if not size or len(data) < size or not is_whole(data[:size]):
            raise InputError("the configuration is damaged")
        _, version, layout, _, parameters, picture = IMAGE_HEADER.unpack_from(data)
        if version != IMAGE_FORMAT:
            raise InputError(f"the configuration has format {version}", remedy="Upgrade rxcard.")
        count = parameters + picture + 1
        if (start := IMAGE_HEADER.size + 4 * count) > size - 4:
            raise InputError("the configuration is damaged")
        *words, length = np.frombuffer(data, ">u4", count, IMAGE_HEADER.size).tolist()
        sources = data[start : size - 4][:length]
        return cls(layout, tuple(words[:parameters]), tuple(words[parameters:]), sources)


def image_bytes(start: bytes) -> int | None:
    """The length of the image that begins with these bytes, if they look like one."""
    if len(start) < IMAGE_HEADER.size or not start.startswith(IMAGE_MARK):
        return None
    size = 4 * IMAGE_HEADER.unpack_from(start)[3]
    return size if size > IMAGE_HEADER.size else None


def is_whole(image: bytes) -> bool:
    return crc32(image[:-4]).to_bytes(4, "little") == image[-4:]


def image_id(image: bytes) -> int:
    """Its last word, by which a card names the configuration that it runs."""
    return int.from_bytes(image[-4:])
