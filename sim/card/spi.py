"""An SPI controller for a card on a bench: mode 0, highest bit first, in messages like Linux's.

The engines' clocks never stop. So the design's SCK domains get an enable, which is played with the
other pins: a cycle without it is one in which SCK rests.
"""

from fractions import Fraction
from math import ceil
from typing import Any

import numpy as np
from amaranth import Cat, EnableInserter, Signal
from numpy.typing import NDArray

from rxcard.gateware.inputs.spi import SELECT_DOMAIN, SPI_DOMAIN
from rxcard.planner.spi import SpiPlan
from rxcard.sim.engines.bench import Engine, Port

MESSAGE_BYTES = 4096
"""The most that spidev sends under one select, unless it is told otherwise."""
_BETWEEN_MESSAGES_S = Fraction(20, 10**6)
_SELECTED, _DESELECTED, _CLOCKED = 0b000, 0b010, 0b100
"""The played word, whose lowest bit is the data."""


def with_gated_sck(design: Any, pins: Any) -> tuple[Any, Port]:
    """The design with that enable, and the port to play for an `SpiSource`."""
    clocked = Signal()
    gated = EnableInserter(dict.fromkeys((SPI_DOMAIN, SELECT_DOMAIN), clocked))(design)
    return gated, Port(Cat(pins.copi, pins.cs_n, clocked), SPI_DOMAIN, init=_DESELECTED)


class SpiSource:
    """Sends frames as `rxcard send` does, or any bytes and bits."""

    def __init__(self, engine: Engine, plan: SpiPlan, clock_hz: Fraction) -> None:
        self._engine, self._plan, self._clock_hz = engine, plan, clock_hz
        self._rest_cycles = ceil(_BETWEEN_MESSAGES_S * clock_hz)

    def sending_s(self, picture: NDArray[np.uint8]) -> Fraction:
        """How long a frame takes, with the rests after its messages."""
        size = picture.shape[0] * picture.shape[1] * self._plan.window.pixel_bytes
        messages = -(-size // MESSAGE_BYTES)
        return (8 * size + messages * (self._rest_cycles + 2)) / self._clock_hz

    def send(self, picture: NDArray[np.uint8]) -> None:
        """Queue a frame, indexed [y, x, color]. A white that it lacks is dark."""
        missing = self._plan.window.pixel_bytes - picture.shape[2]
        data = np.pad(picture, [(0, 0), (0, 0), (0, missing)]).tobytes()
        for start in range(0, len(data), MESSAGE_BYTES):
            self.send_message(data[start : start + MESSAGE_BYTES])

    def send_message(self, data: bytes) -> None:
        """Queue bytes under one select."""
        self.send_bits(np.unpackbits(np.frombuffer(data, np.uint8)))

    def send_bits(self, bits: NDArray[np.uint8]) -> None:
        self._engine.play("spi", np.concatenate([[_SELECTED], bits | _CLOCKED, [_SELECTED]]))
        self._engine.play("spi", _DESELECTED, self._rest_cycles)

    def rest(self, seconds: Fraction | float) -> None:
        """Queue a silence."""
        self._engine.play("spi", _DESELECTED, ceil(seconds * self._clock_hz))
