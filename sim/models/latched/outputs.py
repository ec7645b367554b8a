"""What a latched chip makes of its bus: the contents of its output latches and its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rxcard.sim.models.chain import Chains, Counts
from rxcard.sim.models.panel import Led
from rxcard.sim.trace import Times

Flags = NDArray[np.bool_]
FULL_GAIN = 256


@dataclass(frozen=True, eq=False)
class Latches:
    """Each change of the output latches. The first entry is their random state at power-up."""

    times: Times
    """When the change reaches the outputs."""
    counts: Counts
    needs_dark: Flags
    """True for a change that must not reach outputs that are on."""
    line: NDArray[np.intp]
    """The line to which the chips think that the data belongs."""


@dataclass(frozen=True, eq=False)
class Settings:
    """Each state of the configuration. Mappings are by data pin, indexed [state, chip]."""

    times: Times
    written: Flags
    """False until the card has replaced all that was there at power-up."""
    gain: Mapping[str, NDArray[np.int64]]
    """In parts of `FULL_GAIN`."""
    widening_ps: Mapping[str, Times]
    masking: Mapping[str, Flags]
    detecting: Flags

    def at(self, times: Times) -> NDArray[np.intp]:
        """The state that holds at each time."""
        return np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)


@dataclass(frozen=True, eq=False)
class Outputs:
    """All that decides the light, apart from OE and the rows."""

    chains: Chains
    latches: Latches
    settings: Settings
    oe_delay_ps: int = 0
    registers: Mapping[str, Mapping[int, NDArray[np.int64]]] = field(default_factory=dict)
    found_open: frozenset[Led] = frozenset()


def widest(per_pin: Mapping[str, NDArray]) -> NDArray:
    """The largest value of any chip, for each state."""
    return np.max([values.max(axis=1) for values in per_pin.values()], axis=0)
