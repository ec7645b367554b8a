"""The values that a simulation keeps, each with the expression that gives it."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter

from rxcard.sim.engines.native.logic import (
    PLACEHOLDER,
    ZERO,
    Logic,
    Piece,
    choice,
    literal,
    pieces_in,
    placeholder,
)
from rxcard.sim.engines.native.storage import Storage

LOGIC, ASYNC_RESET = -1, -2
"""The phases that are no clock's edge."""
_LONGEST_INLINE = 600


@dataclass(frozen=True, eq=False)
class Equation:
    piece: Piece
    text: str
    phase: int = LOGIC
    """When it is worked out: the number of a clock, `LOGIC` or `ASYNC_RESET`."""

    @cached_property
    def reads(self) -> list[Piece]:
        return list(dict.fromkeys(pieces_in(self.text)))


def equations_of(
    logic: Logic, storage: Storage, outputs: dict[Piece, str], inputs: Collection[Piece]
) -> list[Equation]:
    """All that the outputs and the memories depend on. Logic comes after the logic that reads it.

    What is used once stays inside its user, where a branch may skip it. Raises CycleError.
    """
    roots = [Equation(piece, text) for piece, text in outputs.items()]
    written = [write.statement for write in storage.writes]
    needs: dict[Piece, list[Piece]] = {}
    uses: Counter[Piece] = Counter()
    waiting = _pieces_of([*outputs.values(), *written])
    sources = {*inputs, *storage.memories}
    while waiting:
        piece = waiting.pop()
        uses[piece] += 1
        if uses[piece] > 1 or piece in sources:
            continue
        if register := storage.registers.get(piece):
            reset, init = register.async_reset, literal(register.init)
            found = [Equation(piece, choice(reset, init, register.following), register.clock)]
            if reset != ZERO:
                found.append(Equation(piece, choice(reset, init, placeholder(piece)), ASYNC_RESET))
            roots += found
            waiting += _pieces_of(equation.text for equation in found)
        else:
            needs[piece] = pieces_in(logic.expression(piece))
            waiting += needs[piece]

    inlined: dict[str, str] = {}

    def filled(text: str) -> str:
        return PLACEHOLDER.sub(lambda found: inlined.get(found[0], found[0]), text)

    shared = []
    for piece in TopologicalSorter(needs).static_order():
        if piece in needs:
            text = filled(logic.expression(piece))
            if (uses[piece] > 1 and "{" in text) or len(text) > _LONGEST_INLINE:
                shared.append(Equation(piece, text))
            else:
                inlined[placeholder(piece)] = text
    roots.sort(key=lambda equation: (-equation.phase, equation.piece))
    return [*(replace(root, text=filled(root.text)) for root in roots), *reversed(shared)]


def _pieces_of(texts: Iterable[str]) -> list[Piece]:
    return [piece for text in texts for piece in pieces_in(text)]
