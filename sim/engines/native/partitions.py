"""Groups nodes into partitions, each of which sleeps until something that it reads changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from rxcard.sim.engines.native.logic import Piece
from rxcard.sim.engines.native.nodes import LOGIC, Node

_WAKING_COST = 30
"""What it costs to enter a partition, in operands."""
_IDLE_COST = 20
"""What it costs to pass one by, over the chance that a value changes in a cycle."""
_NEIGHBORS = 6
"""How many of the latest readers of each input a node may join."""


@dataclass(eq=False)
class Partition:
    phase: int
    number: int
    nodes: list[Node] = field(default_factory=list)
    """Logic comes after the nodes that read it."""
    inputs: set[Piece] = field(default_factory=set)
    """What it reads and does not make."""
    made: set[Piece] = field(default_factory=set)
    size: int = 0

    def add(self, node: Node) -> None:
        self.nodes.append(node)
        self.made.add(node.piece)
        self.inputs = self.inputs.union(node.reads) - self.made
        self.size += _size(node)

    def added_cost(self, node: Node) -> float:
        """How much more a cycle would cost with the node in here."""
        more = sum(p not in self.inputs and p not in self.made for p in _inputs(node))
        inputs = len(self.inputs) + more - (node.piece in self.inputs)
        return _cost(inputs, self.size + _size(node)) - _cost(len(self.inputs), self.size)


def partitions_of(nodes: Sequence[Node]) -> list[Partition]:
    """Put each node where it adds the least cost. Logic is returned in the order to run it."""
    partitions: list[Partition] = []
    readers: dict[Piece, dict[Partition, None]] = defaultdict(dict)
    makers: dict[Piece, Partition] = {}
    for node in nodes:
        users = list(readers[node.piece])
        near = users[-_NEIGHBORS:] + partitions[-1:]
        for piece in node.reads:
            near += list(readers[piece])[-_NEIGHBORS:]
            near += [makers[piece]] if piece in makers else []
        allowed = [each for each in dict.fromkeys(near) if each.phase == node.phase]
        if node.phase == LOGIC:
            # The partitions of logic run from the last made to the first.
            first_user = max((user.number for user in users if user.phase == LOGIC), default=0)
            allowed = [each for each in allowed if each.number >= first_user]
            allowed += users if len(users) == 1 else []
        costs = {each: each.added_cost(node) for each in allowed}
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] > _cost(len(_inputs(node)), _size(node)):
            partitions.append(best := Partition(node.phase, len(partitions)))
        best.add(node)
        makers[node.piece] = best
        for piece in node.reads:
            readers[piece][best] = None
    return partitions[::-1]


def _inputs(node: Node) -> list[Piece]:
    return [piece for piece in node.reads if piece != node.piece]


def _size(node: Node) -> int:
    return node.text.count("{") + 2


def _cost(inputs: int, size: int) -> float:
    """As if every input were as likely to change as any other."""
    return _IDLE_COST + inputs * (_WAKING_COST + size)
