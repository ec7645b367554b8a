"""What joins a universal card's management to its Ethernet link, its flash and its probe."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.gateware.inputs.ethernet.interface import MAILBOX as MAILBOX
from rxcard.gateware.inputs.ethernet.interface import NETWORK_STATE as NETWORK_STATE
from rxcard.planner.parameters import WORD_BITS
from rxcard.planner.probe import MOST_WORDS

FLASH_PINS = wiring.Signature(
    {"cs_n": Out(1, init=1), "clk": Out(1), "copi": Out(1), "cipo": In(1)}
)
"""An SPI flash in mode 0, as the card sees it. The outputs come from registers.

`clk` runs at a quarter of the core clock, and may pause while it is low. A bit of `cipo` is taken
at the core's edge that lowers `clk`, a whole period after the edge that asked for it. That leaves
57 ns for the ECP5's slow USRMCLK, the flash and the pads, so put no register in the pads.
"""

PROBE_PORT = wiring.Signature(
    {
        "words": Out(
            stream.Signature(
                data.StructLayout({"index": range(MOST_WORDS), "word": WORD_BITS}),
                always_ready=True,
            )
        ),
        "requests": Out(stream.Signature(8, always_ready=True)),
        "playing": In(1),
    }
)
"""The probe of `rxcard identify`, as the management sees it.

`words` fill its program, at most one in four cycles. A request is a `Request` of planner/probe.py,
where LOAD means: start from word 0. Neither a word nor LOAD comes while `playing` is high.
`playing` must rise within `PROBE_CYCLES` of a LOAD that starts the probe.
"""
PROBE_CYCLES = 16
