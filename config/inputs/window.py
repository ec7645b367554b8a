"""The part of the senders' canvas that one card shows."""

from dataclasses import dataclass

from rxcard.config.errors import InputError

MAX_CANVAS_SIDE = 16384


@dataclass(frozen=True)
class Window:
    """A rectangle of the canvas, whose pixels senders number row by row from the top left."""

    width: int
    height: int
    channels: int
    """Colors in a pixel of the frame store."""
    canvas_width: int
    canvas_height: int
    x: int = 0
    y: int = 0
    pixel_bytes: int = 3
    """Bytes in a pixel on the wire, where the protocol does not say."""

    @property
    def canvas_pixels(self) -> int:
        return self.canvas_width * self.canvas_height

    @property
    def pixels(self) -> range:
        """The canvas's pixel numbers, from the window's first to its last."""
        first = self.y * self.canvas_width + self.x
        return range(first, first + (self.height - 1) * self.canvas_width + self.width)

    @property
    def bottom(self) -> int:
        """The first row of the canvas below the window."""
        return self.y + self.height

    @property
    def row_bits(self) -> int:
        return self.bottom.bit_length()

    @property
    def column_bits(self) -> int:
        return max(self.canvas_width - 1, 1).bit_length()

    @property
    def seek_steps(self) -> int:
        """The bits of a row and a column, found one a clock when a packet begins."""
        return self.row_bits + self.column_bits

    def check(self) -> None:
        """Refuse a window that senders could not address."""
        right = self.x + self.width
        if min(self.x, self.y) < 0 or right > self.canvas_width or self.bottom > self.canvas_height:
            raise InputError(
                f"a {self.width}x{self.height} wall at ({self.x}, {self.y}) does not lie within "
                f"the {self.canvas_width}x{self.canvas_height} canvas",
                key="input",
                remedy="Enlarge the canvas, or move the wall.",
            )
        if max(self.canvas_width, self.canvas_height) > MAX_CANVAS_SIDE:
            raise InputError(
                f"the canvas is {self.canvas_width}x{self.canvas_height}",
                key="input",
                remedy=f"Keep each side within {MAX_CANVAS_SIDE} pixels.",
            )
