"""Outside files and programs that some tests need."""

import shutil
from pathlib import Path

import pytest

from rxcard.sim.engines.native.library import find_compiler

ROOT = Path(__file__).resolve().parents[2]


def shared(relative):
    """A path in the folder of reference data beside the checkout."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the reference file {relative} is not beside the checkout")
    return path


def program(name):
    """The path of an outside program."""
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def compiler():
    """Skip a test that would take hours on Amaranth's own simulator."""
    return find_compiler() or pytest.skip("no C++ compiler is installed")
