"""The folders import each other in one direction only."""

import ast

import pytest

from support.outside import ROOT

MAY_IMPORT = {
    "config": set(),
    "gateware": {"config", "amaranth"},
    "boards": {"config", "gateware", "amaranth"},
    "sim": {"config"},
    "sim/card": {"config", "gateware", "amaranth"},
    "sim/engines": {"config", "amaranth"},
    # A model that shared a constant with the card would share its mistakes.
    "sim/models": set(),
    "cli": {"config", "gateware", "boards", "sim", "amaranth"},
}
OURS = {"config", "gateware", "boards", "sim", "cli"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("top", sorted(OURS))
def test_imports_run_one_way(top):
    wrong, files = [], list((ROOT / top).rglob("*.py"))
    for path in files:
        name = path.relative_to(ROOT).as_posix()
        folder = max((f for f in MAY_IMPORT if name.startswith(f"{f}/")), key=len)
        for module in imported(path):
            first, second, *_ = [*module.split("."), ""]
            assert first not in OURS, f"{name} must import rxcard.{module}"
            needed = second if first == "rxcard" else first
            is_tracked = first in ("rxcard", "amaranth")
            is_error = module.startswith("rxcard.config.errors")
            if is_tracked and not is_error and needed not in {top, *MAY_IMPORT[folder]}:
                wrong.append(f"{name}: {module}")
    assert files
    assert wrong == []
