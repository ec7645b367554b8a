"""Gates and statements as Verilog text.

Verilog widens each operand to suit its surroundings. Here every operand of an operator is as wide
as the others already, and every constant has a size, so nothing is ever widened or cut short.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from rxcard.boards.verilog.circuit import (
    Assign,
    Bits,
    Branch,
    Gate,
    Node,
    Statement,
    value_of,
)
from rxcard.boards.verilog.names import Labels, Namespace, plain

INDENT = "  "
_ASSOCIATIVE = ("&", "|", "^")
_WIDEST_DECIMAL = 16


class Term(NamedTuple):
    """An expression, with its outermost operator if it has one."""

    text: str
    operator: str = ""

    def under(self, operator: str) -> str:
        """The text as an operand of `operator`, in brackets wherever a reader might doubt."""
        bare = self.operator == "" or (self.operator == "~" and operator != "~")
        chained = self.operator == operator and operator in _ASSOCIATIVE
        return self.text if bare or chained else f"({self.text})"

    def inverted(self) -> "Term":
        return Term(self.text[1:]) if self.operator == "~" else Term(f"~{self.under('~')}", "~")


class Chunk(NamedTuple):
    """Neighboring bits of one node, `times` over. Without a node, they are constant."""

    node: Node | None
    bits: Bits
    first: int = 0
    times: int = 1


def chunks(bits: Bits) -> Iterator[Chunk]:
    while bits:
        head = bits[0]
        if isinstance(head, int):
            chunk = Chunk(None, tuple(takewhile(lambda bit: isinstance(bit, int), bits)))
        else:
            node, first = head
            times = next((n for n, bit in enumerate(bits) if bit != head), len(bits))
            run = next((n for n, bit in enumerate(bits) if bit != (node, first + n)), len(bits))
            chunk = Chunk(node, bits[:run], first, times)
        yield chunk
        bits = bits[len(chunk.bits) * chunk.times :]


def literal(value: int, width: int) -> str:
    if width == 1:
        return f"1'b{value}"
    return f"{width}'d{value}" if width <= _WIDEST_DECIMAL else f"{width}'h{value:x}"


def sized(width: int) -> str:
    """The range of a declaration, with a space after it."""
    return f"[{width - 1}:0] " if width > 1 else ""


def sliced(name: str, width: int, first: int, count: int) -> str:
    if count == width:
        return name
    return f"{name}[{first}]" if count == 1 else f"{name}[{first + count - 1}:{first}]"


class Speller:
    """Spells vectors in one module's own names.

    wires: for each node, the names that hold some of its bits.
    inlined: the gates that have no wire, and are written out wherever they are read.
    states: the names that stand for the values of enumerations, as `localparam`s.
    """

    def __init__(self, labels: Labels, names: Namespace) -> None:
        self._labels, self._names = labels, names
        self.wires: dict[Node, dict[range, str]] = defaultdict(dict)
        self.inlined: dict[Node, Term] = {}
        self.states: dict[tuple[str, str], str] = {}

    def text(self, bits: Bits, like: Bits = ()) -> str:
        return self.term(bits, like).text

    def term(self, bits: Bits, like: Bits = ()) -> Term:
        """`like` is what the bits are compared with or assigned to, which may be an enumeration."""
        if (value := value_of(bits)) is not None:
            number = literal(value, len(bits) or 1)
            if (state := self._labels.states.get(like, {}).get(value)) is None:
                return Term(number)
            if (state, number) not in self.states:
                self.states[state, number] = self._names.take(plain(state).upper())
            return Term(self.states[state, number])
        terms = [self._chunk(chunk) for chunk in chunks(bits)]
        if len(terms) == 1:
            return terms[0]
        return Term("{" + ", ".join(term.under(",") for term in reversed(terms)) + "}")

    def _chunk(self, chunk: Chunk) -> Term:
        if chunk.node is None:
            return self.term(chunk.bits)
        if (term := self.inlined.get(chunk.node)) is None:
            held, name = next(w for w in self.wires[chunk.node].items() if chunk.first in w[0])
            count = min(len(chunk.bits), held.stop - chunk.first)
            term = Term(sliced(name, len(held), chunk.first - held.start, count))
            if rest := chunk.bits[count:]:  # A vendor cell has a wire for each of its outputs.
                term = Term(f"{{{self.text(rest)}, {term.text}}}")
        return term if chunk.times == 1 else Term(f"{{{chunk.times}{{{term.text}}}}}")

    def gate(self, node: Gate) -> Term:
        operator, inputs = node.operator, node.inputs
        if operator == "m":
            select, chosen, other = (self.term(bits) for bits in inputs)
            rest = other.text if other.operator == "m" else other.under("m")
            return Term(f"{select.under('m')} ? {chosen.under('m')} : {rest}", "m")
        if len(inputs) == 1:
            kind = "~" if operator == "~" else "unary"
            return Term(operator.removeprefix("r") + self.term(inputs[0]).under("~"), kind)

        symbol = operator.lstrip("us").replace("//", "/")
        left, right = self.term(inputs[0]), self.term(inputs[1], like=inputs[0])
        if operator == "s>>":  # The braces keep an unsigned neighbor from making it unsigned.
            return Term(f"{{$signed({left.text}) >>> {right.under(symbol)}}}")
        # A product's bits are the same either way, but a signed multiplier can be narrower.
        if operator[0] == "s" or (operator == "*" and any(map(_is_sign_extended, inputs))):
            return Term(f"$signed({left.text}) {symbol} $signed({right.text})", symbol)
        return Term(f"{left.under(symbol)} {symbol} {right.under(symbol)}", symbol)

    def statements(self, target: Node, statements: list[Statement]) -> list[str]:
        """The lines that assign a register."""
        lines: list[str] = []
        for statement in statements:
            if isinstance(statement, Assign):
                bits = target.bits[statement.start :][: len(statement.value)]
                lines.append(f"{self.text(bits)} <= {self.text(statement.value, like=bits)};")
                continue
            lines += self._branches(target, statement.branches)
        return lines

    def _branches(self, target: Node, branches: list[Branch]) -> list[str]:
        shared = branches[0].unless
        if shared and branches[1:] and all(b.unless[: len(shared)] == shared for b in branches):
            inner = [branch._replace(unless=branch.unless[len(shared) :]) for branch in branches]
            return block(self._condition(Branch(1, shared, [])), self._branches(target, inner))
        lines: list[str] = []
        for branch in branches:
            head = " ".join(filter(None, ["else" * bool(lines), self._condition(branch)]))
            if lines[-1:] == ["end"]:
                head = f"{lines.pop()} {head}"
            lines += block(head, self.statements(target, branch.body))
        return lines

    def _condition(self, branch: Branch) -> str:
        terms = [self.term((bit,)).inverted() for bit in branch.unless]
        terms += [] if branch.when == 1 else [self.term((branch.when,))]
        texts = [term.under("&&") if len(terms) > 1 else term.text for term in terms]
        return f"if ({' && '.join(texts)})" if terms else ""


def block(head: str, body: list[str]) -> list[str]:
    """`head` and what it governs. Only a plain assignment goes without `begin` and `end`."""
    if len(body) == 1 and not body[0].startswith("if ("):
        return [f"{head} {body[0]}"]
    indented = [line if line.startswith("`") else INDENT + line for line in body]
    return [f"{head} begin", *indented, "end"]


def _is_sign_extended(bits: Bits) -> bool:
    return len(bits) > 1 and bits[-1] == bits[-2] != 0
