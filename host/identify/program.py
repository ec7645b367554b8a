"""Assembles pin patterns into a program for the probe.

A pattern is a tree of runs and repeats. Its repeated blocks become subroutines, so that a whole
frame fits the probe's small memory.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby, takewhile
from typing import NamedTuple

from rxcard.config.errors import ToolError
from rxcard.planner.probe import COUNT_BITS, MOST_DEPTH, MOST_WORDS, OPERAND_BITS, Op

_MOST_COUNT = 1 << COUNT_BITS


class Part(NamedTuple):
    """Levels for `count` steps, or a block `count` times."""

    what: "int | Block"
    count: int = 1  # pyright: ignore[reportIncompatibleMethodOverride]


@dataclass(frozen=True)
class Block:
    """A sequence of parts, which becomes a subroutine. Equal blocks are stored once."""

    parts: tuple[Part, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.parts)

    @cached_property
    def depth(self) -> int:
        inner = (what.depth for what, _ in self.parts if isinstance(what, Block))
        return 1 + max(inner, default=0)


def join(parts: Iterable[Part], times: int = 1) -> Part:
    """One part after another, with equal neighbors merged and a periodic whole made a loop."""
    alike = groupby((part for part in parts if part.count), lambda part: part.what)
    merged = tuple(Part(what, sum(part.count for part in run)) for what, run in alike)
    if len(merged) == 1:
        return Part(merged[0].what, merged[0].count * times)
    if not merged:
        return Part(0, 0)
    size = len(merged)
    period = next(n for n in range(1, size + 1) if not size % n and merged[n:] == merged[:-n])
    return Part(Block(merged[:period]), size // period * times)


def assemble(setup: Sequence[Part], frame: Part, ending: Part) -> list[int]:
    """Play `setup`, then `frame` for as long as the host wants, and then `ending`."""
    start, loop, end = _pieces(setup), _pieces([frame]), _pieces([ending])
    words = [0] * (len(start) + len(loop) + len(end) + 2)
    places: dict[Block, int] = {}

    def encode(part: Part) -> int:
        what, count = part
        if not isinstance(what, Block):
            return _word(Op.RUN, what, count)
        if what.depth > MOST_DEPTH:
            raise ValueError(f"calls nest {what.depth} deep, and the probe follows {MOST_DEPTH}")
        if what not in places:
            body = [*map(encode, _pieces(what.parts)), _word(Op.RETURN)]
            places[what] = len(words)
            words.extend(body)
        return _word(Op.CALL, places[what], count)

    main = [*map(encode, start + loop), _word(Op.AGAIN, len(start))]
    main += [*map(encode, end), _word(Op.RETURN)]
    words[: len(main)] = main
    if len(words) > MOST_WORDS:
        raise ProgramTooLongError(
            f"the picture takes {len(words)} words, and the probe holds {MOST_WORDS}"
        )
    return words


def fields_of(word: int) -> tuple[int, int, int]:
    """Its `Op`, operand and count."""
    rest, operand = divmod(word, 1 << OPERAND_BITS)
    op, more = divmod(rest, 1 << COUNT_BITS)
    return op, operand, more + 1


def count_steps(words: Sequence[int], frames: int) -> int:
    """Those of a program's setup, and of so many turns of its loop."""
    program = [fields_of(word) for word in words]

    @cache
    def steps(address: int) -> int:
        plays = takewhile(lambda word: word[0] in (Op.RUN, Op.CALL), program[address:])
        return sum(count * (steps(at) if op == Op.CALL else 1) for op, at, count in plays)

    loop = next((at for op, at, _ in program if op == Op.AGAIN), len(program))
    return steps(0) + (frames - 1) * steps(loop)


class ProgramTooLongError(ToolError):
    """A picture has more detail than the probe's memory holds."""


def _pieces(parts: Iterable[Part]) -> list[Part]:
    return [
        Part(what, min(count - done, _MOST_COUNT))
        for what, count in parts
        for done in range(0, count, _MOST_COUNT)
    ]


def _word(op: Op, operand: int = 0, count: int = 1) -> int:
    return (op << COUNT_BITS | count - 1) << OPERAND_BITS | operand
