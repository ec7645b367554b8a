"""Puts a component behind a `ParameterFile`, as a universal card does."""

import random

from amaranth import Module, ResetInserter, Signal
from amaranth.hdl import Elaboratable

from rxcard.gateware.parameters import LOAD_CYCLES, ParameterFile
from rxcard.planner.parameters import RECORD_HEADER, WORD_BITS, Declaration
from rxcard.sim.engines.bench import Port


class Loaded(Elaboratable):
    """`make(parameters)` gives the component, which is `part`. It is in reset during a load.

    One compiled bench then serves any number of walls. Give it `play`, and call `load`.
    """

    def __init__(self, blank, make, *, resets_part=True):
        self.file = ParameterFile(blank)
        self.loading = Signal(init=1)
        self.part = make(self.file.parameters)
        self._clearing, self._resets_part = Signal(), resets_part
        words = self.file.words
        self.play = {
            "words": Port(words.payload, valid=words.valid),
            "loading": Port(self.loading, init=1),
            "clearing": Port(self._clearing),
        }

    def elaborate(self, platform):
        m = Module()
        m.submodules.file = ResetInserter(self._clearing)(self.file)
        m.submodules.part = (
            ResetInserter(self.loading)(self.part) if self._resets_part else self.part
        )
        return m


def _noise_records(parameters):
    rng, words = random.Random(0), []
    for index, (_, size, _) in enumerate(parameters.items()):
        if size.depth:
            header = {"item": index, "more_words": size.row_words - 1, "rows": size.depth}
            words.append(Declaration("A record", RECORD_HEADER).packed(header))
            words += [rng.getrandbits(WORD_BITS) for _ in range(size.depth * size.row_words)]
    return words


def load(engine, parameters):
    """Load a `Loaded` whose clock is the bench's first. Its part leaves reset in the next cycle.

    No reset clears a table, so each is first filled with noise, as if by the wall before.
    """
    words = _noise_records(parameters) + parameters.words()
    engine.play("loading", 1)
    engine.play("clearing", [1, 0])
    engine.run_cycles(4)
    engine.play("words", words)
    engine.run_cycles(len(words) + LOAD_CYCLES)
    engine.play("loading", 0)
