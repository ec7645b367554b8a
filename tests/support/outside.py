"""Outside files and programs that some tests need."""

import shutil
from pathlib import Path

import pytest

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
