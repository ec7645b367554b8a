"""Small faults in Amaranth source, and putting them into a running interpreter."""

import ast
import copy
import hashlib
import inspect
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

_SWAPS: dict[type, type] = {
    **{ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.BitXor: ast.BitOr},
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.LShift: ast.RShift, ast.RShift: ast.LShift},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq},
    **{ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt},
}
_STATEMENTS = {"eq", "start", "connect", "forward"}
"""Calls that make hardware statements."""
_DECLARATIONS = {"Signal", "In", "Out", "Signature", "StructLayout", "ArrayLayout", "range"}


def _called(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "attr", None) or getattr(node.func, "id", None)


def _faults(node: ast.AST) -> Iterator[ast.AST]:
    """What a slip of the pen could have put in this node's place."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _SWAPS:
            yield ast.BinOp(left, _SWAPS[type(op)](), right)
            if isinstance(op, ast.BitAnd | ast.BitOr):
                yield from (left, right)
        case ast.Compare(left, [op], right) if type(op) in _SWAPS:
            yield ast.Compare(left, [_SWAPS[type(op)]()], right)
        case ast.UnaryOp(ast.Invert() | ast.Not(), operand):
            yield operand
        case ast.Constant(value) if type(value) is int:
            yield ast.Constant(0 if value == 1 else value + 1)
        case ast.Assign([ast.Attribute(attr="next")]):
            yield ast.Pass()
        case ast.Call() if _called(node) in _STATEMENTS:
            yield ast.List([], ast.Load())
        case ast.Call(func, [_]) if _called(node) in ("If", "Elif"):
            yield ast.Call(func, [ast.Constant(1)], [])
        case ast.Call(func, [select, high, low]) if _called(node) == "Mux":
            yield ast.Call(func, [select, low, high], [])


def _places(node: ast.AST, statement: ast.stmt) -> Iterator[tuple[ast.AST, ast.stmt]]:
    """Each node with its statement. Widths, annotations and checks of arguments are left alone."""
    if isinstance(node, ast.If) and isinstance(node.body[0], ast.Raise):
        return
    if isinstance(node, ast.arguments):
        return
    statement = node if isinstance(node, ast.stmt) else statement
    yield node, statement
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Call) and _called(node) in _DECLARATIONS:
        children = node.keywords
    for child in children:
        if child is not getattr(node, "annotation", None):
            yield from _places(child, statement)


def _head(node: ast.AST) -> str:
    return ast.unparse(node).splitlines()[0]


@dataclass(frozen=True)
class Function:
    """A function or method of the gateware, with the source that it was imported from."""

    module: ModuleType
    path: tuple[str, ...]
    tree: ast.FunctionDef

    @property
    def name(self) -> str:
        return f"{self.module.__name__.removeprefix('rxcard.gateware.')}:{'.'.join(self.path)}"

    def statement_key(self, statement: ast.stmt) -> str:
        return f"{self.name}: {_head(statement)}"

    def replace(self, tree: ast.FunctionDef) -> None:
        """Change the code in place, so that everything which has imported it follows."""
        tree = copy.copy(tree)
        tree.decorator_list = []
        # Within a class, `super()` gets the cell that it needs.
        outer = ast.parse("class _: pass")
        outer.body[0].body = [tree]  # pyright: ignore[reportAttributeAccessIssue]
        names = dict(vars(self.module))
        exec(compile(ast.fix_missing_locations(outer), str(self.module.__file__), "exec"), names)
        live: Any = self.module
        for name in self.path:
            live = getattr(live, name)
        inspect.unwrap(live).__code__ = getattr(names["_"], tree.name).__code__

    def report_to(self, reached: set[str]) -> None:
        """Have each statement add its key to `reached` as it runs."""
        vars(self.module)["_reached"] = reached
        tree = copy.deepcopy(self.tree)
        blocks = [getattr(node, part, []) for node in ast.walk(tree) for part in ("body", "orelse")]
        for block in (block for block in blocks if isinstance(block, list)):
            notes = [ast.parse(f"_reached.add({self.statement_key(s)!r})").body[0] for s in block]
            block[:] = [each for pair in zip(notes, block, strict=True) for each in pair]
        self.replace(tree)


@dataclass(frozen=True)
class Mutant:
    function: Function
    node: ast.AST
    fault: ast.AST
    statement: str
    """The key of the statement that holds the fault."""
    name: str
    """It has no line number, so it outlasts edits elsewhere."""

    def rank(self, seed: int) -> bytes:
        return hashlib.sha256(f"{seed} {self.name}".encode()).digest()

    def apply(self) -> None:
        self.function.replace(copy.deepcopy(self.function.tree, {id(self.node): self.fault}))


def functions_of(module_name: str) -> Iterator[Function]:
    module = import_module(module_name)
    for node in ast.parse(inspect.getsource(module)).body:
        owner, members = (
            ((node.name,), node.body) if isinstance(node, ast.ClassDef) else ((), [node])
        )
        for member in members:
            if isinstance(member, ast.FunctionDef):
                yield Function(module, (*owner, member.name), member)


def mutants_of(function: Function) -> Iterator[Mutant]:
    seen: Counter[str] = Counter()
    for first in function.tree.body:
        for node, statement in _places(first, first):
            for fault in _faults(node):
                name = f"{function.name}: {_head(node)} -> {_head(fault)}"
                seen[name] += 1
                name += f" (#{seen[name]})" if seen[name] > 1 else ""
                yield Mutant(function, node, fault, function.statement_key(statement), name)
