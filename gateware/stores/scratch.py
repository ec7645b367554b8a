"""Words of SDRAM that a driver has for its own use, such as bit planes."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rxcard.config.store.tiles import WORD_BITS


def scratch_signature(words: int) -> wiring.Signature:
    """As the driver sees it. `reads` come back in order as `words`, which wait to be taken.

    written: every write taken so far is ahead of any later read.
    """
    write = data.StructLayout({"address": range(words), "word": WORD_BITS})
    return wiring.Signature(
        {
            "writes": Out(stream.Signature(write)),
            "reads": Out(stream.Signature(data.StructLayout({"address": range(words)}))),
            "words": In(stream.Signature(WORD_BITS)),
            "written": In(1),
        }
    )
