"""Takes out of a circuit what a linter would point at, and changes nothing that it does.

    fold   A gate whose result is known, or which repeats another, is replaced.
    trim   Bits that reach no output go. Amaranth's sums, for one, are a bit wider than their use.
    cut    A vector that feeds its own other bits looks like a loop, so it becomes single bits.

Each can make work for the others, so they are repeated until none has any.
"""

import operator as arithmetic
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rxcard.boards.verilog.circuit import (
    Bit,
    Bits,
    Circuit,
    FlipFlops,
    Gate,
    Node,
    ReadPort,
    clipped,
    constant,
    gate,
    reads_of,
    resolved,
    runs,
    value_of,
)

_BITWISE = ("~", "&", "|", "^", "m")
_CARRYING = ("+", "-", "*", "<<")
"""A bit of their result depends on no higher bit of their operands."""
_ARITHMETIC = {
    "+": arithmetic.add,
    "-": arithmetic.sub,
    "*": arithmetic.mul,
    "u//": lambda a, b: b and a // b,
    "u%": lambda a, b: b and a % b,
}
_ORDERS = {"<": arithmetic.lt, "<=": arithmetic.le, ">": arithmetic.gt, ">=": arithmetic.ge}


def simplify(circuit: Circuit) -> list[Node]:
    """The nodes that are left. Each gate comes after the gates that it reads."""
    while True:
        nodes, looped = _in_order(circuit)
        if not (_fold(nodes) or _trim(circuit, nodes) or _cut(looped)):
            return nodes


def is_combinational(node: Node) -> bool:
    return isinstance(node, Gate) or (isinstance(node, ReadPort) and node.edge is None)


def _sources(node: Node) -> Iterator[Node]:
    """The nodes that a node reads. On the way, its inputs are brought up to date."""
    node.inputs = [resolved(bits) for bits in node.inputs]
    if isinstance(node, FlipFlops):
        node.statements = clipped(node.statements, range(node.width))
    found = {bit[0]: None for bits in node.reads() for bit in bits if isinstance(bit, tuple)}
    return iter([*found, *(node.memory.writers if isinstance(node, ReadPort) else ())])


def _in_order(circuit: Circuit) -> tuple[list[Node], list[Node]]:
    """The nodes that the outputs depend on, and those of them that lie on a loop."""
    circuit.outputs = {name: resolved(bits) for name, bits in circuit.outputs.items()}
    roots = [Node((), 0, list(circuit.outputs.values()))]
    seen, order, looped = set(roots), [], {}
    for root in roots:  # This grows by each register that is found.
        trail = {root: _sources(root)}
        while trail:
            source = next(trail[next(reversed(trail))], None)
            if source is None:
                order.append(trail.popitem()[0])
            elif source not in seen:
                seen.add(source)
                if is_combinational(source):
                    trail[source] = _sources(source)
                else:
                    roots.append(source)
            elif source in trail and is_combinational(source):
                way = list(trail)
                looped |= dict.fromkeys(way[way.index(source) :])
    order.remove(roots[0])
    return order, list(looped)


def _fold(nodes: list[Node]) -> bool:
    known: dict[object, Gate] = {}
    gates = [node for node in nodes if isinstance(node, Gate)]
    for node in gates:
        node.inputs = [resolved(bits) for bits in node.inputs]
        node.replacement = _simpler(node)
        if node.replacement is None:
            twin = known.setdefault((node.scope, node.operator, *node.inputs), node)
            node.replacement = None if twin is node else twin.bits
    return any(node.replacement is not None for node in gates)


def _simpler(node: Gate) -> Bits | None:
    if node.operator == "m":
        return _multiplexer(node)
    if node.operator in _BITWISE:
        found = [_logic(node.operator, *column) for column in zip(*node.inputs, strict=True)]
        known = tuple(bit for bit in found if bit is not None)
        return known if len(known) == node.width else None
    if node.operator in ("r|", "r&", "r^"):
        return _reduction(node)
    if node.operator in ("==", "!="):
        return _equality(node)
    if node.operator[1:] in _ORDERS and node.operator[0] in "us":
        return _comparison(node)
    if node.operator in ("<<", "u>>", "s>>"):
        return _shift(node)
    return _calculation(node)


def _logic(operator: str, a: Bit, b: Bit = 1) -> Bit | None:
    """One bit of a gate's result, if it is a constant or an input. Inverting is `^` with 1."""
    if isinstance(a, int):
        a, b = b, a
    if operator in "&|":
        neutral = int(operator == "&")
        return a if b in (neutral, a) else b if b == 1 - neutral else None
    return 0 if a == b else a if b == 0 else 1 if a == 0 else None


def _multiplexer(node: Gate) -> Bits | None:
    select, chosen, other = node.inputs
    if select == (1,) or chosen == other:
        return chosen
    if select == (0,):
        return other
    if chosen == (1,):
        return gate(node.scope, "|", select, other)
    if chosen == (0,):
        return gate(node.scope, "&", gate(node.scope, "~", select), other)
    return gate(node.scope, "&", select, chosen) if other == (0,) else None


def _reduction(node: Gate) -> Bits | None:
    neutral = int(node.operator == "r&")
    bits = tuple(bit for bit in node.inputs[0] if bit != neutral)
    if node.operator != "r^" and 1 - neutral in bits:
        return (1 - neutral,)
    if value_of(bits) is not None:
        return (len(bits) % 2 ^ neutral,)
    if len(bits) == 1:
        return bits
    return gate(node.scope, node.operator, bits) if bits != node.inputs[0] else None


def _equality(node: Gate) -> Bits | None:
    equal = int(node.operator == "==")
    pairs = [(a, b) for a, b in zip(*node.inputs, strict=True) if a != b]
    if not pairs or (0, 1) in pairs or (1, 0) in pairs:
        return (1 - equal,) if pairs else (equal,)
    if len(pairs) < len(node.inputs[0]):
        return gate(node.scope, node.operator, *zip(*pairs, strict=True))
    if len(pairs) == 1 and isinstance(pairs[0][1], int):
        bit = node.inputs[0]
        return bit if pairs[0][1] == equal else gate(node.scope, "~", bit)
    return None


def _comparison(node: Gate) -> Bits | None:
    """A constant, if the operands' ranges leave only one answer."""
    signed, (left, right) = node.operator[0] == "s", node.inputs
    order = _ORDERS[node.operator[1:]]
    answers = {order(a, b) for a in _bounds(left, signed) for b in _bounds(right, signed)}
    if left == right:
        return (int(order(0, 0)),)
    return (int(answers.pop()),) if len(answers) == 1 else None


def _bounds(bits: Bits, signed: bool) -> tuple[int, int]:
    weights = [-(1 << n) if signed and n == len(bits) - 1 else 1 << n for n in range(len(bits))]
    fixed = sum(weight for weight, bit in zip(weights, bits, strict=True) if bit == 1)
    free = [weight for weight, bit in zip(weights, bits, strict=True) if isinstance(bit, tuple)]
    return fixed + sum(min(w, 0) for w in free), fixed + sum(max(w, 0) for w in free)


def _shift(node: Gate) -> Bits | None:
    value, amount = node.inputs[0], value_of(node.inputs[1])
    if amount is None:
        return value if value_of(value) == 0 else None
    fill = (value[-1] if node.operator == "s>>" else 0,) * min(amount, node.width)
    return (fill + value)[: node.width] if node.operator == "<<" else value[amount:] + fill


def _calculation(node: Gate) -> Bits | None:
    operator, zeros = node.operator, constant(0, node.width)
    left, right = node.inputs if len(node.inputs) == 2 else (zeros, *node.inputs)
    a, b = value_of(left), value_of(right)
    if a is not None and b is not None:
        return constant(_ARITHMETIC[operator](a, b), node.width)
    if operator == "*":
        for factor, other in ((a, right), (b, left)):
            if factor is not None and factor.bit_count() <= 1:
                return (zeros[: factor.bit_length() - 1] + other)[: node.width] if factor else zeros
    if b == 0:
        return left if operator in "+-" else zeros
    return right if a == 0 and operator == "+" else None


def _part(node: Gate, bits: range) -> list[Bits]:
    """The inputs of a gate that gives only these bits of another's result."""
    whole = {"m": 0, "<<": 1}.get(node.operator)
    return [v if n == whole else v[bits.start : bits.stop] for n, v in enumerate(node.inputs)]


def _needs(node: Node, bit: int) -> Sequence[Bits]:
    if isinstance(node, FlipFlops):
        return [*node.inputs, *reads_of(clipped(node.statements, range(bit, bit + 1)))]
    if isinstance(node, Gate) and node.operator in _BITWISE:
        return _part(node, range(bit, bit + 1))
    if isinstance(node, Gate) and node.operator in _CARRYING:
        return [*_part(node, range(bit, bit + 1)), node.bits[bit - 1 : bit]]
    if bit:  # Such a node is needed whole, so its lowest bit can stand for it.
        return [((node, 0),)]
    writers = node.memory.writers if isinstance(node, ReadPort) else ()
    return [*node.inputs, *(bits for writer in writers for bits in writer.inputs)]


def _trim(circuit: Circuit, nodes: list[Node]) -> bool:
    used: dict[Node, set[int]] = defaultdict(set)
    waiting = list(circuit.outputs.values())
    while waiting:
        for bit in waiting.pop():
            if isinstance(bit, tuple) and bit[1] not in used[bit[0]]:
                used[bit[0]].add(bit[1])
                waiting += _needs(*bit)
    for node in nodes:
        divisible = isinstance(node, Gate) and node.operator in (*_BITWISE, *_CARRYING)
        if (divisible or isinstance(node, FlipFlops)) and len(used[node]) < node.width:
            _divide(node, runs(used[node]))
    return any(node.replacement is not None for node in nodes)


def _cut(looped: list[Node]) -> bool:
    """Amaranth has refused true loops, so each of these has a bitwise gate that can be divided."""
    vectors = [n for n in looped if isinstance(n, Gate) and n.operator in _BITWISE and n.width > 1]
    for node in vectors:
        _divide(node, [range(bit, bit + 1) for bit in range(node.width)])
    return bool(vectors)


def _divide(node: Node, parts: list[range]) -> None:
    """Replace a gate or a register by one for each of `parts`. Its other bits become 0."""
    bits: list[Bit] = [0] * node.width
    for part in parts:
        if isinstance(node, FlipFlops):
            init = node.init >> part.start & (1 << len(part)) - 1
            statements = clipped(node.statements, part)
            made = replace(node, width=len(part), init=init, statements=statements).bits
        else:
            assert isinstance(node, Gate)
            made = gate(node.scope, node.operator, *_part(node, part))
        bits[part.start : part.stop] = made
    node.replacement = tuple(bits)
