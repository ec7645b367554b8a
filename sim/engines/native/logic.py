"""Combinational cells as C++ expressions on 64-bit words."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

WORD_BITS = 64
Nets = Sequence[Any]
Piece = tuple[int, int, int]
"""Some of a cell's outputs, at most a word: the cell's index, the first bit, and the end."""

PLACEHOLDER = re.compile(r"\{(\d+)_(\d+)_(\d+)\}")
ZERO, ONE = "0x0ull", "0x1ull"

_COMPARISONS = ("<", ">", "<=", ">=")
_BITWISE = ("~", "&", "|", "^", "m")
_FOLDS = {"&": int.__and__, "|": int.__or__, "^": int.__xor__}
_FEW_BRANCHES = 8
_DEEPEST = 60
"""How many cells deep an expression is simplified at once, which bounds the recursion."""
_TRIVIAL = re.compile(r"0x\w+|\({0,3}\{\w+\}( (>>|&|\^) \w+\))*")
"""A constant, or some bits of one piece: cheaper to repeat than to keep."""


def literal(value: int) -> str:
    return f"{value:#x}ull"


def mask(width: int) -> str:
    return literal((1 << width) - 1)


def placeholder(piece: Piece) -> str:
    return "{{{}_{}_{}}}".format(*piece)


def pieces_in(text: str) -> list[Piece]:
    return [(int(cell), int(first), int(end)) for cell, first, end in PLACEHOLDER.findall(text)]


def choice(condition: str, chosen: str, other: str) -> str:
    if (known := _value_of(condition)) is not None:
        return chosen if known else other
    return chosen if chosen == other else f"({condition} ? {chosen} : {other})"


def size_for(width: int) -> int:
    """The bits of the smallest C type that holds so many, or of a word."""
    return next((size for size in (8, 16, 32) if width <= size), WORD_BITS)


def kind_of(cell: object) -> str:
    return type(cell).__name__


class Logic:
    """Writes nets and cells as C++ expressions, with constants folded and equal cells shared.

    In an expression, `{cell_first_end}` is a placeholder for the value of that `Piece`. A memory
    is the piece `(cell, 0, 0)`, whose value is its address.
    """

    def __init__(self, cells: Sequence[Any], inputs: Sequence[tuple[int, int]]) -> None:
        self.cells = cells
        self._bounds = {0: sorted({0, *(bit for first, n in inputs for bit in (first, first + n))})}
        self._depth = 0
        self.start_from({})

    def start_from(self, leaves: dict[Piece, str]) -> None:
        """Forget all expressions. `leaves` has the term for each piece that is not logic."""
        self._terms = dict(leaves)
        self._expressions: dict[Piece, str] = {}
        self._shared: dict[str, str] = {}

    def pieces(self, index: int) -> list[Piece]:
        return [(index, first, end) for first, end in pairwise(self._bounds_of(index))]

    def split(self, index: int) -> bool:
        """Make each bit of a cell a piece, to break a false loop. False if that cannot be."""
        cell, bounds = self.cells[index], self._bounds_of(index)
        by_bit = kind_of(cell) in ("AssignmentList", "PriorityMatch")
        if not (by_bit or getattr(cell, "operator", "") in _BITWISE) or len(bounds) > bounds[-1]:
            return False
        self._bounds[index] = list(range(bounds[-1] + 1))
        return True

    def _bounds_of(self, index: int) -> list[int]:
        if index not in self._bounds:
            cell = self.cells[index]
            width = len(cell.output_nets(index))
            bounds = {*range(0, width, WORD_BITS), width}
            if kind_of(cell) == "AssignmentList":
                ends = (end for a in cell.assignments for end in (a.start, a.start + len(a.value)))
                bounds.update(end for end in ends if end < width)
            elif kind_of(cell) == "PriorityMatch" and width <= _FEW_BRANCHES:
                bounds.update(range(width))
            self._bounds[index] = sorted(bounds)
        return self._bounds[index]

    def word(self, nets: Nets) -> str:
        """An expression for up to 64 nets, with the first as the lowest bit."""
        constant, terms, place = 0, [], 0
        while place < len(nets):
            net, length = nets[place], 1
            if net < 2:
                constant |= net << place
                place += 1
                continue
            cell, bit = net.cell, net.bit
            bounds = self._bounds_of(cell)
            number = bisect_right(bounds, bit)
            first, end = bounds[number - 1], bounds[number]
            step = 0 if nets[place + 1 : place + 2] == (net,) else 1
            room = min(len(nets) - place, end - bit if step else WORD_BITS)
            while length < room and nets[place + length] == net + step * length:
                length += 1
            term, taken = self._term((cell, first, end)), length if step else 1
            if (known := _value_of(term)) is not None:
                bits = known >> bit - first if step else -(known >> bit - first & 1)
                constant |= (bits & (1 << length) - 1) << place
            else:
                term = f"({term} >> {bit - first})" if bit > first else term
                term = f"({term} & {mask(taken)})" if bit + taken < end else term
                term = term if step else f"(-{term} & {mask(length)})"
                terms.append(f"({term} << {place})" if place else term)
            place += length
        return _joined("|", [*terms, literal(constant)]) if terms else literal(constant)

    def words(self, nets: Nets) -> list[str]:
        return [self.word(nets[n : n + WORD_BITS]) for n in range(0, len(nets) or 1, WORD_BITS)]

    def row(self, memory: int, address: str, first: int) -> str:
        """Where a memory keeps the word of a row that begins at bit `first`."""
        width = self.cells[memory].width
        if width > WORD_BITS:
            address = f"{address} * {-(-width // WORD_BITS)} + {first // WORD_BITS}"
        return f"((u{size_for(width)} *){placeholder((memory, 0, 0))})[{address}]"

    def read(self, port: Any, first: int, end: int) -> str:
        """The word that a read port's address selects."""
        address, depth = self.word(port.addr), self.cells[port.memory].depth
        row = f"u64({self.row(port.memory, address, first)})"
        return row if depth >> len(port.addr) else f"({address} < {depth} ? {row} : {ZERO})"

    def expression(self, piece: Piece) -> str:
        if piece not in self._expressions:
            self._expressions[piece] = self._spell(piece)
        return self._expressions[piece]

    def _term(self, piece: Piece) -> str:
        """What stands for a piece in the expressions of others."""
        if piece not in self._terms:
            own = self._terms[piece] = placeholder(piece)  # What a loop finds.
            if self._depth < _DEEPEST:
                self._depth += 1
                text = self.expression(piece)
                self._depth -= 1
                is_trivial = _TRIVIAL.fullmatch(text)
                self._terms[piece] = text if is_trivial else self._shared.setdefault(text, own)
        return self._terms[piece]

    def _spell(self, piece: Piece) -> str:
        index, first, end = piece
        spell: Callable[[Any, int, int], str] | None = {
            "Operator": self._operator,
            "Part": self._part,
            "Matches": self._matches,
            "PriorityMatch": self._priority,
            "AssignmentList": self._assignments,
            "AsyncReadPort": self.read,
        }.get(kind_of(self.cells[index]))
        if spell is None:
            raise NotImplementedError(f"cannot simulate {self.cells[index]!r}")
        return spell(self.cells[index], first, end)

    def _operator(self, cell: Any, first: int, end: int) -> str:
        operator, inputs, keep = cell.operator, cell.inputs, mask(end - first)
        if operator == "m":
            chosen, other = (self.word(nets[first:end]) for nets in inputs[1:])
            return choice(self.word(inputs[0]), chosen, other)
        if operator in _BITWISE:
            operands = [self.word(nets[first:end]) for nets in inputs]
            return (
                _joined("^", [*operands, keep]) if operator == "~" else _joined(operator, operands)
            )
        if operator in ("b", "r|"):
            return _negated(self._equal(inputs[0], (0,) * len(inputs[0])))
        if operator == "r^":
            return f"u64(__builtin_parityll({_joined('^', self.words(inputs[0]))}))"
        if operator == "r&":
            return self._equal(inputs[0], (1,) * len(inputs[0]))
        if operator in ("==", "!="):
            return self._equal(*inputs) if operator == "==" else _negated(self._equal(*inputs))
        if operator in ("<<", "u>>", "s>>"):
            stride = -1 if operator == "<<" else 1
            return (
                f"({self._window(inputs[0], operator == 's>>', first, stride, inputs[1])} & {keep})"
            )

        signed, bare = operator.startswith("s"), operator.lstrip("su")
        operands = [self._number(nets, signed) for nets in inputs]
        if bare in _COMPARISONS:
            return f"u64({operands[0]} {bare} {operands[1]})"
        if bare in ("//", "%"):
            result = f"{'quotient' if bare == '//' else 'modulo'}({', '.join(operands)})"
        else:
            result = f"({f' {bare} '.join(operands)})" if operands[1:] else f"(-{operands[0]})"
        return f"(u64({result} >> {first}) & {keep})" if first else f"(u64({result}) & {keep})"

    def _number(self, nets: Nets, signed: bool) -> str:
        if len(nets) > 2 * WORD_BITS:
            raise NotImplementedError(f"cannot simulate arithmetic on {len(nets)} bits")
        low, *high = self.words(nets)
        if high:
            spare = 2 * WORD_BITS - len(nets)
            number = f"(u128({high[0]}) << 64 | {low})"
            return f"(i128({number} << {spare}) >> {spare})" if signed else number
        spare = WORD_BITS - max(len(nets), 1)
        return f"(i64({low} << {spare}) >> {spare})" if signed else low

    def _equal(self, left: Nets, right: Nets) -> str:
        tests = []
        for a, b in zip(self.words(left), self.words(right), strict=True):
            if a == b or None not in (_value_of(a), _value_of(b)):
                tests.append(ONE if a == b else ZERO)
            elif len(left) == 1:
                tests.append(_joined("^", [a, b, ONE]))
            else:
                tests.append(f"u64({a} == {b})")
        return _all(tests)

    def _amount(self, nets: Nets) -> str:
        """A shift, held below what would overflow."""
        if len(nets) <= 32:
            return f"i64({self.word(nets)})"
        return f"({_joined('|', self.words(nets[32:]))} ? 1ll << 32 : i64({self.word(nets[:32])}))"

    def _window(self, nets: Nets, signed: bool, first: int, stride: int, amount: Nets) -> str:
        """The word that begins `stride` times `amount` bits after bit `first` of the nets."""
        farthest = abs(stride) * ((1 << len(amount)) - 1)
        if not (signed or first) and len(nets) <= WORD_BITS and farthest < WORD_BITS:
            direction = ">>" if stride > 0 else "<<"
            return f"({self.word(nets)} {direction} {abs(stride)} * {self.word(amount)})"
        offset = f"{first} + {stride} * {self._amount(amount)}"
        fill = (nets[-1] if signed and nets else 0,)
        padded = tuple(nets) + fill * (-len(nets) % WORD_BITS)
        above = self.word(fill * WORD_BITS)
        return f"window({offset}, {above}, {', '.join(self.words(padded))})"

    def _part(self, cell: Any, first: int, end: int) -> str:
        word = self._window(cell.value, cell.value_signed, first, cell.stride, cell.offset)
        return f"({word} & {mask(end - first)})"

    def _matches(self, cell: Any, first: int, end: int) -> str:
        def tests() -> Iterator[str]:
            for pattern in cell.patterns:
                pairs = zip(cell.value, reversed(pattern), strict=True)
                cared = [(net, int(bit)) for net, bit in pairs if bit != "-"]
                yield self._equal(tuple(n for n, _ in cared), tuple(bit for _, bit in cared))

        return _joined("|", [*tests(), ZERO])

    def _priority(self, cell: Any, first: int, end: int) -> str:
        enabled, here = self.word((cell.en,)), self.word(cell.inputs[first:end])
        if end - first == 1 and first < _FEW_BRANCHES:
            earlier = [_negated(self.word((net,))) for net in cell.inputs[:first]]
            return _all([enabled, here, *earlier])
        beaten = _joined("|", self.words(cell.inputs[:first]))
        return f"({enabled} && !{beaten} ? lowest_bit({here}) : 0ull)"

    def _assignments(self, cell: Any, first: int, end: int) -> str:
        chain = self.word(cell.default[first:end])
        for assignment in cell.assignments:
            start = assignment.start
            if start <= first and end <= start + len(assignment.value):
                value = self.word(assignment.value[first - start : end - start])
                chain = choice(self.word((assignment.cond,)), value, chain)
        return chain


def _value_of(term: str) -> int | None:
    """None unless it is a literal."""
    return int(term[:-3], 16) if term[0] == "0" else None


def _joined(operator: str, operands: Sequence[str]) -> str:
    """A bitwise operation, with its literals folded into one."""
    terms = [term for term in operands if term[0] != "0"]
    if known := [int(term[:-3], 16) for term in operands if term[0] == "0"]:
        constant = reduce(_FOLDS[operator], known)
        if not terms or (operator == "&" and not constant):
            return literal(constant)
        terms += [literal(constant)] * bool(constant)
    return terms[0] if len(terms) == 1 else f"({f' {operator} '.join(terms)})"


def _all(bits: Sequence[str]) -> str:
    return _joined("&", [bit for bit in bits if bit != ONE] or [ONE])


def _negated(bit: str) -> str:
    return _joined("^", [bit, ONE])
