"""The tree of docs/architecture.md: imports run one way, and a name has one meaning."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from support.outside import ROOT

_BELOW_GATEWARE = {"config", "planner"}
MAY_IMPORT = {
    "config": set(),
    "planner": {"config"},
    "gateware": {*_BELOW_GATEWARE, "amaranth"},
    "boards": {*_BELOW_GATEWARE, "gateware", "amaranth"},
    "sim": _BELOW_GATEWARE,
    "sim/card": {*_BELOW_GATEWARE, "gateware", "amaranth"},
    "sim/engines": {"config", "amaranth"},
    # A model that shared a constant with the card would share its mistakes.
    "sim/models": set(),
    "host": {*_BELOW_GATEWARE, "sim"},
    "api": {*_BELOW_GATEWARE, "gateware", "boards", "sim", "host"},
    "testing": {*_BELOW_GATEWARE, "sim", "api"},
    "cli": {*_BELOW_GATEWARE, "gateware", "boards", "sim", "host", "api"},
}
OURS = sorted({folder.partition("/")[0] for folder in MAY_IMPORT})
MOST_FOLDERS = 3
MOST_LINES = 450


@cache
def modules():
    """The syntax tree of each source file, by its path without the suffix."""
    files = [ROOT / "api.py", ROOT / "testing.py"]
    files += (file for top in OURS for file in (ROOT / top).rglob("*.py"))
    return {
        file.relative_to(ROOT).with_suffix("").parts: ast.parse(file.read_text("utf-8"))
        for file in files
    }


def imported(tree):
    """Each imported name as a path. Those inside functions and for type checking count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((*node.module.split("."), alias.name) for alias in node.names)


def loop_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("top", OURS)
def test_a_folder_imports_only_those_below_it(top):
    wrong, own = [], {path: tree for path, tree in modules().items() if path[0] == top}
    for path, tree in own.items():
        allowed = MAY_IMPORT.get("/".join(path[:2]), MAY_IMPORT[top]) | {top}
        for name in imported(tree):
            assert name[0] not in OURS, f"{'/'.join(path)} must import rxcard.{'.'.join(name)}"
            needed = name[1] if name[0] == "rxcard" else name[0]
            is_error = name[:3] == ("rxcard", "config", "errors")
            if name[0] in ("rxcard", "amaranth") and needed not in allowed and not is_error:
                wrong.append(f"{'/'.join(path)}: {'.'.join(name)}")
    assert own
    assert wrong == []


def test_imports_run_one_way_inside_every_folder():
    """A folder's files and subfolders can be read in an order in which none needs a later one."""
    needs = defaultdict(lambda: defaultdict(set))
    known = {path[:depth] for path in modules() for depth in range(1, len(path) + 1)}
    for path, tree in modules().items():
        for name in (name[1:] for name in imported(tree) if name[0] == "rxcard"):
            same = [ours == theirs for ours, theirs in zip(path, name, strict=False)]
            if not all(same):
                depth = same.index(False)
                # A name that is no file comes from the folder's __init__.py.
                needed = name[depth] if name[: depth + 1] in known else "__init__"
                needs["/".join(path[:depth])][path[depth]].add(needed)
    assert {"", "planner/driver", "gateware/inputs/ethernet"} <= needs.keys()
    assert {folder: loop for folder, graph in needs.items() if (loop := loop_in(graph))} == {}


def test_no_module_of_ours_is_found_by_a_string():
    calls = [
        ast.unparse(node)
        for tree in modules().values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module")
    ]
    assert [call for call in calls if "rxcard" in call or "__package__" in call] == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, tree in modules().items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append("/".join(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_tree_is_shallow_and_each_file_can_be_read_at_a_sitting():
    assert [path for path in modules() if len(path) > MOST_FOLDERS + 1] == []
    lengths = {path: tree.body[-1].end_lineno for path, tree in modules().items()}
    assert {path: lines for path, lines in lengths.items() if lines > MOST_LINES} == {}
