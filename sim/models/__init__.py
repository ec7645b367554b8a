"""Models of the driver chips on a panel. They turn a pin trace into light and broken rules.

A model sees only the trace and a `Hardware`. It shares no constant with the card or with the chip's
file, so that a mistake in either shows as a difference.

| Folder | Chips | Who does the PWM |
|---|---|---|
| `spwm` | DP3252, DP3369S and their sisters | The chip, with ROW pulses that never stop |
| `gated` | The ICN2053 and FM6373 groups | The chip, with a scan that stops for commands |
| `my9366` | MY9366 | The chip, from bursts of a gray clock |
| `bcm` | Shift registers, FM6126A, DP3246B | The card, with bit planes and OE |
| `tm512ac` | TM512AC | The fixture, from DMX512 levels |

Each folder's `model.py` lists the steps of its model. To describe another part of one of these
kinds, add an entry to that folder's `PARTS`: `catalog` takes the names from there.

The models are built from `chip_model` (the frame of a model), `bus` (clock, LE and shift
registers), `rows` (row drivers), `pwm` (SRAM and ROW pulses), `rules` and `limits`. The `sdram`
and the `flash` have models too, which judge the card's memory pins. `boot` says which
bitstream an ECP5 starts from a flash.
"""

from rxcard.sim.models.catalog import observe
from rxcard.sim.models.panel import Averaging, Hardware, Led, Observation, Violation
from rxcard.sim.trace import Trace

__all__ = ["Averaging", "Hardware", "Led", "Observation", "Trace", "Violation", "observe"]
