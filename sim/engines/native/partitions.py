"""Groups equations into partitions, each of which sleeps until something that it reads changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from rxcard.sim.engines.native.equations import LOGIC, Equation
from rxcard.sim.engines.native.logic import Piece

_WAKING_COST = 30
"""What it costs to enter a partition, in operands."""
_IDLE_COST = 20
"""What it costs to pass one by, over the chance that a value changes in a cycle."""
_NEIGHBORS = 6
"""How many of the latest readers of each input an equation may join."""


@dataclass(eq=False)
class Partition:
    phase: int
    number: int
    equations: list[Equation] = field(default_factory=list)
    """Logic comes after the equations that read it."""
    inputs: set[Piece] = field(default_factory=set)
    """What it reads and does not make."""
    made: set[Piece] = field(default_factory=set)
    size: int = 0

    def add(self, equation: Equation) -> None:
        self.equations.append(equation)
        self.made.add(equation.piece)
        self.inputs = self.inputs.union(equation.reads) - self.made
        self.size += _size(equation)

    def added_cost(self, equation: Equation) -> float:
        """How much more a cycle would cost with the equation in here."""
        more = sum(p not in self.inputs and p not in self.made for p in _inputs(equation))
        inputs = len(self.inputs) + more - (equation.piece in self.inputs)
        return _cost(inputs, self.size + _size(equation)) - _cost(len(self.inputs), self.size)


def partitions_of(equations: Sequence[Equation]) -> list[Partition]:
    """Put each equation where it adds the least cost. Logic is returned in the order to run it."""
    partitions: list[Partition] = []
    readers: dict[Piece, dict[Partition, None]] = defaultdict(dict)
    makers: dict[Piece, Partition] = {}
    for equation in equations:
        users = list(readers[equation.piece])
        near = users[-_NEIGHBORS:] + partitions[-1:]
        for piece in equation.reads:
            near += list(readers[piece])[-_NEIGHBORS:]
            near += [makers[piece]] if piece in makers else []
        allowed = [each for each in dict.fromkeys(near) if each.phase == equation.phase]
        if equation.phase == LOGIC:
            # The partitions of logic run from the last made to the first.
            first_user = max((user.number for user in users if user.phase == LOGIC), default=0)
            allowed = [each for each in allowed if each.number >= first_user]
            allowed += users if len(users) == 1 else []
        costs = {each: each.added_cost(equation) for each in allowed}
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] > _cost(len(_inputs(equation)), _size(equation)):
            partitions.append(best := Partition(equation.phase, len(partitions)))
        best.add(equation)
        makers[equation.piece] = best
        for piece in equation.reads:
            readers[piece][best] = None
    return partitions[::-1]


def _inputs(equation: Equation) -> list[Piece]:
    return [piece for piece in equation.reads if piece != equation.piece]


def _size(equation: Equation) -> int:
    return equation.text.count("{") + 2


def _cost(inputs: int, size: int) -> float:
    """As if every input were as likely to change as any other."""
    return _IDLE_COST + inputs * (_WAKING_COST + size)
