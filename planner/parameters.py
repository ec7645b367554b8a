"""Parameters: the numbers and tables that a component takes from its plan, each declared once.

A fixed build gives them to the component as constants, which synthesis folds. A universal card
holds them in registers and RAMs, which a configuration fills. The declaration gives those their
sizes, and so sets the card's capacity, the words of a configuration and the manual's table.

    @dataclass(frozen=True, kw_only=True)
    class StepParameters(Parameters, Generic[NumberT]):
        last_step: NumberT = number(4, "The steps, less one")
        steps: Rows = table(16, {"line": 6, "ticks": 20}, "The steps")
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

from rxcard.config.errors import LimitError

NumberT = TypeVar("NumberT", covariant=True)
"""`int` in a plan, and `int | Value` in the gateware."""
Rows: TypeAlias = Any
"""In a plan, a sequence of numbers or of mappings by column. On a universal card, a RAM."""

WORD_BITS = 32
RECORD_HEADER = {"item": 14, "more_words": 2, "rows": 16}
"""The word before each parameter's rows, from its lowest bit. A number is one row. A row takes
`more_words` + 1 words, the highest first."""


class FixedOnlyError(LimitError):
    """A wall asks for more than a universal card has."""

    def __init__(self, cause: str, key: str = "gateware") -> None:
        remedy = 'Only a fixed build can do that: set gateware = "fixed".'
        super().__init__(cause, remedy=remedy, key=key, changes=[{"gateware": "fixed"}])


class Countdown(int):
    """The width of a time that a `Timer` counts, with a sign bit.

    A plan gives the ticks, and the card holds two less: that is where the timer's count begins.
    """


class Declaration(NamedTuple):
    """A parameter's size on a universal card."""

    about: str
    columns: Mapping[str, int]
    """The bits of each, from the lowest up. A plain number has the one column ""."""
    depth: int | None = None
    """None for a number."""
    signed: bool = False

    @property
    def bits(self) -> int:
        return sum(self.columns.values())

    @property
    def row_words(self) -> int:
        return -(-self.bits // WORD_BITS)

    def packed(self, row: int | Mapping[str, int]) -> int:
        """A row as one number. Columns that it leaves out are zero."""
        cells = row if isinstance(row, Mapping) else {"": row}
        is_whole = not isinstance(row, Mapping) and "" not in self.columns
        columns = {"": self.bits} if is_whole else self.columns
        if unknown := cells.keys() - columns.keys():
            raise ValueError(f"{self.about} has no column {min(unknown)}")
        bits = 0
        for name, width in reversed(list(columns.items())):
            value, lowest = int(cells.get(name, 0)), -(1 << width >> 1) * self.signed
            is_countdown = isinstance(width, Countdown)
            most = lowest + (1 << width - is_countdown) - 1
            if not lowest <= value <= most:
                column = f" as {name}" * bool(name)
                raise self.refusal(f"{value:,}{column}", most if value > 0 else lowest)
            bits = bits << width | (value - 2 * is_countdown) % (1 << width)
        return bits

    def refusal(self, needed: str, most: int) -> FixedOnlyError:
        what = self.about[0].lower() + self.about[1:]
        return FixedOnlyError(
            f"the wall needs {needed} for {what}, where a universal card's limit is {most:,}"
        )


def countdown(bits: int) -> Countdown:
    """The width for a time of fewer than `2 ** bits` ticks, in a `number` or a `table`."""
    return Countdown(bits + 1)


def number(bits: int, about: str, *, blank: int = 0, signed: bool = False) -> Any:
    """Declare a number. `blank` is its value on a card that has no configuration."""
    return field(
        default=blank, metadata={Declaration: Declaration(about, {"": bits}, None, signed)}
    )


def table(depth: int, columns: int | Mapping[str, int], about: str) -> Any:
    """Declare a table. Rows that a configuration does not give keep whatever they held."""
    columns = columns if isinstance(columns, Mapping) else {"": columns}
    return field(default=(), metadata={Declaration: Declaration(about, columns, depth)})


def group(kind: type["Parameters"]) -> Any:
    """Declare the parameters of a part."""
    return field(default_factory=kind)


class Item(NamedTuple):
    """A parameter with its value, or with the register or the RAM that holds that."""

    name: str
    """With those of its groups, as in "driver.rows.lines"."""
    declaration: Declaration
    value: Any


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The base of every group of parameters. An item's number is its place in `items`."""

    def items(self) -> Iterator[Item]:
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, Parameters):
                yield from (i._replace(name=f"{each.name}.{i.name}") for i in value.items())
            else:
                yield Item(each.name, each.metadata[Declaration], value)

    def with_values(self, values: Iterator[Any]) -> Self:
        """The same group, with other values in the order of `items`."""
        found = {each.name: getattr(self, each.name) for each in fields(self)}
        return type(self)(
            **{
                name: old.with_values(values) if isinstance(old, Parameters) else next(values)
                for name, old in found.items()
            }
        )

    def words(self) -> list[int]:
        """The records that load these values, or a FixedOnlyError if one is too large."""
        words = []
        for index, (_, declaration, value) in enumerate(self.items()):
            rows: Sequence[Any] = [value] if declaration.depth is None else value
            if len(rows) > (declaration.depth or 1):
                raise declaration.refusal(f"{len(rows):,} rows", declaration.depth or 1)
            if len(rows):
                header = {"item": index, "more_words": declaration.row_words - 1, "rows": len(rows)}
                words.append(Declaration("A record", RECORD_HEADER).packed(header))
            places = range(WORD_BITS * (declaration.row_words - 1), -1, -WORD_BITS)
            for bits in map(declaration.packed, rows):
                words += [bits >> place & (1 << WORD_BITS) - 1 for place in places]
        return words

    def checked(self) -> Self:
        """These parameters, if a universal card can hold them."""
        self.words()
        return self
